"""Projected surrogates whose loads and outputs depend on t."""

from typing import Any, NamedTuple

import numpy as np

import matfree_cur as mc
from matfree_cur.operators import AffineFamily, SolutionFamily

from ..reference import true_error
from . import systems
from .accuracy import extent


class Driven(NamedTuple):
    """A system with a list of terms for its inputs, and one for its outputs."""

    system: systems.System
    load: Any
    reading: Any

    @property
    def domain(self):
        return self.system.domain

    def unseen(self, *arguments, **options):
        return self.system.unseen(*arguments, **options)

    def frozen(self, name, t):
        """The same with constant "inputs" or "outputs": those at `t`."""
        system = self.system._replace(**{name: getattr(self._at(t), name)})
        return self._replace(system=system, **{"load" if name == "inputs" else "reading": None})

    def dense(self, t):
        return self._at(t).dense(t)

    def family(self):
        system = self.system
        ports = (AffineFamily(terms, f) if f else terms for terms, f in self._ports())
        return SolutionFamily(AffineFamily(*system[:2]), *ports, symmetric=system.symmetric)

    def _ports(self):
        return (self.system.inputs, self.load), (self.system.outputs, self.reading)

    def _at(self, t):
        inputs, outputs = (
            sum(a * each for a, each in zip(f(t), terms, strict=True)) if f else terms
            for terms, f in self._ports()
        )
        return self.system._replace(inputs=inputs, outputs=outputs)


def _split(system, above, beside):
    B, C = system.inputs, system.outputs
    m, n = C.shape[0], B.shape[1]
    inputs = [B[:, each] for each in np.split(np.arange(n), beside)]
    return system._replace(
        inputs=inputs, outputs=[C[each] for each in np.split(np.arange(m), above)]
    )


def _lossy(k):
    return 1, -(k**2), -0.02j * k


def _feed(k):
    return 1j * k, 1e12 * np.exp(-2j * k) / (1 + 0.1j * k)


def _probe(k):
    return 1, 1 / (1j * k), np.sqrt(k)


def driven_cavity(cells, ports=(3, 2)):
    """A cavity fed through a line with a delay, and read by probes with an impedance."""
    system = _split(systems.helmholtz(cells, (3 * ports[0], 2 * ports[1]), (4, 8)), 3, 2)
    system.inputs[1] = 1e-12 * system.inputs[1]
    return Driven(system._replace(coefficients=_lossy), _feed, _probe)


def _lifting(conductivities):
    return 1, *conductivities


def _fluxes(conductivities):
    return conductivities


def lifted_blocks(cells):
    """Four conductivities with a source and lifted boundary values, read by their fluxes."""
    system = systems.thermal_blocks(cells, (3, 1), 2)._replace(scale="linear")
    random, size = np.random.default_rng(0), (cells - 1) ** 2
    lifted, tests = (random.random(shape) for shape in [(size, 1), (3, size)])
    inputs = [system.inputs.toarray(), *(-K @ lifted for K in system.terms)]
    outputs = [tests @ K for K in system.terms]
    return Driven(system._replace(inputs=inputs, outputs=outputs), _lifting, _fluxes)


def run(report):
    seeds, count = report.size((range(10), 200), (range(1), 6))
    rows = []
    for name, driven, tol in [
        ("Cavity with a delayed feed", driven_cavity(32), 1e-6),
        ("Thermal, 4 blocks, lifted boundary", lifted_blocks(32), 1e-4),
    ]:
        ts = driven.unseen(count)
        truth = [driven.dense(t) for t in ts]
        models = [mc.surrogate(driven.family(), driven.domain, tol=tol, rng=k) for k in seeds]
        assert all(model.converged for model in models)
        error = max(max(map(true_error, truth, map(model, ts))) for model in models)
        counts = zip(
            *((m._contents.factorizations, m._contents.costs.sum()) for m in models), strict=True
        )
        rows.append([name, f"{tol:.0e}", *map(extent, counts), f"{error / tol:.2f}"])
    header = ["System", "`tol`", "Factorizations", "Solves", "Worst true error / `tol`"]
    report.table("projection-ports", header, rows)
