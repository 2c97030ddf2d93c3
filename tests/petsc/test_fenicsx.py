"""What dolfinx assembles, in its own formats and in PETSc's."""

import re
import runpy
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
from numpy.testing import assert_allclose

from matfree_cur.operators import SolutionOperator, as_operator, check_operator

from .support import SCALAR, WORLD, ksp

pytest.importorskip("dolfinx")
import ufl
from dolfinx import fem, la, mesh
from dolfinx.fem import petsc

MESH = mesh.create_unit_square(WORLD, 3, 3)
SPACE = fem.functionspace(MESH, ("Lagrange", 1, (2,)))
u, v = ufl.TrialFunction(SPACE), ufl.TestFunction(SPACE)
FORM = fem.form((ufl.inner(ufl.grad(u), ufl.grad(v)) + ufl.inner(u + u.dx(0), v)) * ufl.dx)
LOAD = fem.form(ufl.inner(ufl.SpatialCoordinate(MESH), v) * ufl.dx)


def assembled():
    own, mat = fem.assemble_matrix(FORM), petsc.assemble_matrix(FORM)
    own.scatter_reverse()
    mat.assemble()
    return own, mat


def test_its_own_matrix_is_the_one_that_petsc_holds():
    own, mat = map(as_operator, assembled())
    check_operator(own, rng=0)
    assert own.shape == (32, 32)
    assert_allclose(own.toarray(), mat.matmat(np.eye(32)), atol=1e-14)


def test_its_vectors_and_functions_are_loads():
    (own, mat), load, solution = assembled(), fem.assemble_vector(LOAD), fem.Function(SPACE)
    load.scatter_reverse(la.InsertMode.add)
    ksp(mat).solve(load.petsc_vec, solution.x.petsc_vec)
    work = load.petsc_vec.tDot(solution.x.petsc_vec)
    for operator in (
        SolutionOperator(own, load, load.petsc_vec),
        SolutionOperator(mat, [load], [load], factorize=ksp),
        SolutionOperator(np.eye(32), solution, load),
    ):
        assert_allclose(operator[0, 0], work)


@pytest.mark.skipif(WORLD.size == 1, reason="needs mpiexec")
def test_a_matrix_whose_shared_rows_were_not_sent_is_refused():
    with pytest.raises(ValueError, match="scatter_reverse"):
        as_operator(fem.assemble_matrix(FORM))


def test_a_form_is_no_matrix():
    with pytest.raises(TypeError, match="assemble it first"):
        as_operator(FORM)


def test_the_how_to_runs_and_agrees_with_direct_solves(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    text = (Path(__file__).parents[2] / "docs/how-to/fenicsx.md").read_text("utf-8")
    Path("page.py").write_text("\n".join(re.findall(r"```python\n(.*?)```", text, re.S)), "utf-8")
    page = SimpleNamespace(**runpy.run_path("page.py"))
    assert page.model.converged
    assert Path("fenicsx.png").exists() == (WORLD.rank == 0)
    weights = [fem.Constant(page.plate, SCALAR.type(1)) for _ in page.forms]
    direct = petsc.LinearProblem(
        sum(weight * form for weight, form in zip(weights, page.forms, strict=True)),
        ufl.inner(fem.Constant(page.plate, SCALAR.type(0)), page.v) * ufl.dx,
        bcs=page.bcs,
        petsc_options_prefix="direct",
        petsc_options={
            "ksp_type": "preonly",
            "pc_type": "lu",
            "pc_factor_mat_solver_type": "mumps",
        },
    )
    for t in (0.01, 1), (0.01, 10), (100, 1), (100, 10), (0.7, 3), (0.02, 2):
        for weight, value in zip(weights, page.weights(t), strict=True):
            weight.value = value
        solution = direct.solve().x
        exact = np.concatenate(WORLD.allgather(solution.petsc_vec.array))
        assert np.linalg.norm(page.model(t)[:, 0] - exact) <= 1e-5 * np.linalg.norm(exact)
    assert_allclose(page.temperature.x.array, solution.array, atol=1e-4)  # ghosts too
