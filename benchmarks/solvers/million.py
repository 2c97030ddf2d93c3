"""A million unknowns with hypre: one rank, two ranks, and pyMOR's reduced basis."""

import json
import os
import subprocess
import sys

import numpy as np

import matfree_cur as mc

from ..report import peak_memory, timed
from .cube import as_mat, cube, has_petsc, hypre, solved, worst_error

TOL = 1e-3
SNAPSHOTS = 15  # about the fewest with which pyMOR's true error is within TOL


def by_solving(system, _, ts):
    return 0, [system.outputs @ solved(system, t, 1e-8) for t in ts], ""


def by_projection(system, _, ts):
    def build():
        family = system.family(factorize=lambda K: hypre(K, 1e-2))
        return mc.surrogate(family, system.domain, tol=TOL, scale="log", rng=0)

    seconds, model = timed(build)
    assert model.converged
    checking, bound = timed(lambda: max(model.check(t) for t in ts))
    return seconds, [model(t).toarray() for t in ts], f"{bound:.0e} in {checking:.0f} s"


def by_reduced_basis(system, terms, ts):
    """The weak greedy, on the Euclidean residual: the energy norm takes five times the solves."""
    from pymor.algorithms.greedy import rb_greedy
    from pymor.core.logger import set_log_levels
    from pymor.models.basic import StationaryModel
    from pymor.operators.constructions import IdentityOperator, LincombOperator
    from pymor.operators.numpy import NumpyMatrixOperator as Matrix
    from pymor.parameters.functionals import ProjectionParameterFunctional as Component
    from pymor.reductors.coercive import SimpleCoerciveRBReductor

    class Solved(StationaryModel):
        def _compute(self, quantities, data, mu=None):
            solution = solved(system, mu["a"], 1e-5)
            data["solution"] = self.solution_space.from_numpy(solution[:, None])
            quantities.remove("solution")

    def build():
        operator = LincombOperator(
            list(map(Matrix, terms)), [Component("a", 4, k) for k in range(4)]
        )
        fom = Solved(operator, Matrix(system.inputs.toarray()))
        training = [fom.parameters.parse(t) for t in system.unseen(200)]
        reductor = SimpleCoerciveRBReductor(fom, product=IdentityOperator(fom.solution_space))
        return reductor, rb_greedy(fom, reductor, training, max_extensions=SNAPSHOTS)["rom"]

    set_log_levels({"pymor": "ERROR"})
    seconds, (reductor, rom) = timed(build)
    return seconds, [system.outputs @ reductor.reconstruct(rom.solve(t)).to_numpy() for t in ts], ""


def measure(way, cells):
    """Print what one way found, on as many ranks as run this."""
    from mpi4py.MPI import COMM_WORLD as world

    plain = cube(cells)
    system = plain._replace(terms=list(map(as_mat, plain.terms)))
    seconds, values, checked = globals()[way](system, plain.terms, plain.unseen(3, 2))
    memory = world.allreduce(peak_memory())
    if world.rank == 0:
        print(json.dumps([seconds, memory, np.array(values).tolist(), checked]))


def launched(way, cells, ranks):
    command = ["mpiexec", "-n", str(ranks), sys.executable, "-m", "mpi4py", "-m", __name__]
    single = os.environ | {"OMP_NUM_THREADS": "1"}
    return json.loads(subprocess.check_output([*command, way, str(cells)], env=single))


def run(report):
    if not has_petsc():
        return
    cells, rows = report.size(100, 20), []
    exact = launched("by_solving", cells, 1)[2]
    for name, way, ranks in [
        ("`surrogate`, one rank", "by_projection", 1),
        ("`surrogate`, two ranks", "by_projection", 2),
        (f"pyMOR's `rb_greedy`, {SNAPSHOTS} snapshots", "by_reduced_basis", 1),
    ]:
        seconds, memory, values, checked = launched(way, cells, ranks)
        error = worst_error(values, exact)
        rows.append([name, f"{seconds:.0f}", f"{memory / 1e9:.1f}", f"{error:.0e}", checked])
    report.table("solvers-million", ["Method", "Seconds", "Peak GB", "True error", "`check`"], rows)


if __name__ == "__main__":
    measure(sys.argv[1], int(sys.argv[2]))
