"""`integrate` on small right-hand sides and on stiff products, beside the baseline and a peer."""

import importlib
import itertools
import timeit
from functools import partial

import numpy as np
import scipy.linalg
import scipy.sparse as sp
from scipy.sparse.linalg import splu

import matfree_cur as mc

from ..baseline import baseline_package
from ..report import best_time, timed
from . import equations, transport_peers
from .cost import relative_error

TOL = 1e-4
JUDGED_COLUMNS = 48


def run(report):
    libraries = [baseline_package(), mc]
    small_jobs(report, libraries)
    stiff_products(report, libraries)


def module(library, name):
    return importlib.import_module(f"{library.__name__}.{name}")


def figures(old, new, peer):
    """Return the cells for three times, of which the baseline's may be None."""
    cells = [old, new, old and old / new, peer]
    return ["" if each is None else f"{float(f'{each:.3g}'):g}" for each in cells]


def in_turns(jobs, rounds, number=1):
    """Return the best milliseconds of each job that is not None."""
    times = [[job and timeit.timeit(job, number=number) for job in jobs] for _ in range(rounds)]
    return [each[0] and 1e3 * min(each) / number for each in zip(*times, strict=True)]


def one_evaluation(libraries, transport, rounds, rank=8):
    left, right = np.random.default_rng(0).random((2, rank, len(transport.across)))

    def lazily(library):
        operators, kind = module(library, "operators"), module(library, "operators.kinds.low_rank")
        rhs, lazy = transport.equation.rest, operators.lazy
        return lambda: operators.as_operator(
            rhs(0, lazy(kind.LowRank(left.T, right)))
        ).known_factors()

    def by_hand():
        down = transport.down(right.mean(axis=1) @ left)
        tall = np.hstack([transport.Dx @ left.T, down[:, None] * left.T])
        return tall, np.vstack([right * transport.across, (transport.Dy @ right.T).T])

    assert relative_error(np.matmul(*lazily(mc)()), np.matmul(*by_hand())) < 1e-12
    times = in_turns([*(each and lazily(each) for each in libraries), by_hand], 10 * rounds, 20)
    return ["One call of Landau's `rhs`", *figures(*times), "Its arithmetic", ""]


def landau(libraries, transport, rounds, tol):
    """At `tol=1e-4`, rounding decides whether a run takes 400 calls or 4000: avoid that."""
    equation = transport.equation._replace(initial=transport.equation.initial.toarray())
    exact, paths = [*transport_peers.split_step(transport, 4, 24)], {}

    def error(states):
        return max(relative_error(A, B) for A, B in zip(states, exact, strict=True)) / tol

    def split(steps):
        return [*transport_peers.split_step(transport, 4, steps)]

    def ours(library):
        paths[library] = equation.integrate(library, tol=tol, rng=0)[0]

    steps = next(each for each in itertools.count(1) if error(split(each)) <= 1)
    jobs = [each and partial(ours, each) for each in libraries]
    times = in_turns([*jobs, lambda: split(steps)], rounds)
    missed = error(each.toarray() for each in paths[mc][1:])
    return [f"Landau damping, {tol:.0e}", *figures(*times), "Split-step", f"{missed:.2f}"]


def logistic(libraries, size, rounds, tol=1e-6):
    x = np.linspace(0, 1, size)
    start = 1 / (0.05 + x[:, None] + x) / 20
    equation = equations.Equation(lambda t, A: A - A * A * x, start, [0, 1])

    def ours(library):
        return library.integrate(equation.rest, start, equation.ts, tol=tol, rng=0)[-1]

    jobs = [each and partial(ours, each) for each in libraries]
    times = in_turns([*jobs, lambda: [*equation.dense(rtol=100 * tol)]], 3 * rounds)
    exact = start * np.e / (1 + start * x * (np.e - 1))
    assert relative_error([*equation.dense(rtol=100 * tol)][-1], exact) <= tol
    missed = relative_error(ours(mc).toarray(), exact) / tol
    return [f"A′ = A − A²·x, {tol:.0e}", *figures(*times), "Dense DOP853", f"{missed:.2f}"]


def small_jobs(report, libraries):
    transport, rounds = transport_peers.landau(report.size(256, 160)), report.size(3, 1)
    landaus = [(rounds, 1e-3), (1, 1e-5)]
    rows = [
        one_evaluation(libraries, transport, rounds),
        *(landau(libraries, transport, *each) for each in report.size(landaus, landaus[:1])),
        logistic(libraries, report.size(300, 40), rounds),
    ]
    header = ["Job, tol", "Baseline, ms", "Now, ms", "Speed-up", "Peer, ms", "Peer", "Error / tol"]
    report.table("overhead-rhs", header, rows)


def blocks(side, columns):
    """Heat in four blocks of a square, with one column for each draw of their conductivities."""
    D = (side + 1) * sp.diags_array([1.0, -1], offsets=[0, -1], shape=(side + 1, side))
    unit = sp.eye_array(side)
    gradient = sp.vstack([sp.kron(D, unit), sp.kron(unit, D)], format="csr")
    row, column = np.divmod(abs(gradient).argmax(axis=1), side)
    owners = 2 * (row >= side / 2) + (column >= side / 2)
    draws = np.random.default_rng(0).uniform(0.1, 1, (4, columns))
    terms = [
        (-gradient.T @ sp.diags_array(1.0 * (owners == k)) @ gradient, sp.diags_array(draw))
        for k, draw in enumerate(draws)
    ]
    return equations.Equation(None, sp.csr_array((side**2, columns)), [0, 0.1], terms=terms)


def heated(library, equation, frequency):
    """Integrate from zero, with the load E·1 times 1 + sin(frequency·t) in each column."""
    (m, n), E, lazy = equation.initial.shape, equation.mass[0], module(library, "operators").lazy
    load = lazy((np.ones(m) if E is None else E @ np.ones(m))[:, None])
    equation = equation._replace(
        rest=lambda t, A: load * np.full(n, 1 + np.sin(frequency * t)), initial=sp.csr_array((m, n))
    )
    return equation.integrate(library, tol=TOL, rng=0)[0]


def by_column(equation, frequency, columns, depth):
    """Solve the same with one LU for each column, and a shift-and-invert Krylov space."""
    E, L, end = equation.mass[0], equation.linear[0], equation.ts[-1]
    E = sp.eye_array(equation.initial.shape[0], format="csr") if E is None else E
    # On a common pattern, a column's matrix takes one small product to assemble.
    matrices = [E, 0 * E if L is None else L, *(B for B, _ in equation.terms)]
    K = sp.csc_array(sum(map(abs, matrices)))
    mass, fixed, *data = (sp.csr_array(each)[K.tocoo().coords] for each in matrices)
    values, load = np.array([C.diagonal() for _, C in equation.terms]), E @ np.ones(E.shape[0])

    def solved(j):
        stiffness = -fixed - values[:, j] @ data
        K.data = mass + end / 10 * stiffness
        solve = splu(K, "MMD_AT_PLUS_A", options={"SymmetricMode": True}).solve
        K.data, basis = stiffness, np.zeros((depth, len(load)))
        for k in range(depth):
            vector = solve(E @ basis[k - 1] if k else load)
            for _ in range(2):
                vector -= basis[:k] @ vector @ basis[:k]
            basis[k] = vector / np.linalg.norm(vector)
        rates, modes = scipy.linalg.eigh(basis @ (K @ basis.T), basis @ (E @ basis.T))
        wave = (np.exp(1j * frequency * end) - np.exp(-end * rates)) / (rates + 1j * frequency)
        weights = wave.imag - np.expm1(-end * rates) / rates
        return modes @ (weights * (basis @ load @ modes)) @ basis

    return timed(lambda: np.transpose([solved(j) for j in columns]))


def stiff_products(report, libraries):
    one = np.linspace(0, 100, report.size(2001, 51))
    four = np.transpose([*itertools.product(np.linspace(0, 100, report.size(5, 2)), repeat=4)])
    small, cells = blocks(*report.size((24, 400), (6, 20))), report.size(33, 12)
    cases = [  # with the runs of each; the baseline would take minutes for the last
        ("Four blocks", small, 0, (1, 2)),
        ("Four blocks, varying load", small, 20, (1, 2)),
        ("One conductivity", equations.cookie_elements(cells, one), 0, (3, 3)),
        ("One conductivity", equations.cookie_elements(report.size(101, 16), one), 0, (3, 3)),
        ("Four discs", equations.cookie_elements(cells, four), 0, (0, 1)),
    ]
    rows = []
    for name, equation, frequency, repeats in report.size(cases, cases[1:3]):
        old, now = (partial(heated, library, equation, frequency) for library in libraries)
        old = best_time(old, repeats[0])[0] if repeats[0] and libraries[0] else None
        new, path = best_time(now, repeats[1])
        m, n = equation.initial.shape
        some = np.linspace(0, n - 1, min(n, JUDGED_COLUMNS)).astype(int)
        exact = by_column(equation, frequency, some, 16)[1]
        runs = (by_column(equation, frequency, some[::4], depth) for depth in range(2, 16))
        peer = next(time for time, rough in runs if relative_error(rough, exact[:, ::4]) <= TOL)
        errors = relative_error(path[-1][:, some], exact), path.error_estimates[-1]
        times = figures(old, new, peer * n / len(some[::4]))
        rows.append([name, f"{m:,}×{n}", *times, *(f"{each / TOL:.2f}" for each in errors)])
    header = ["Problem", "Size", "Baseline, s", "Now, s", "Speed-up", "By column, s"]
    report.table("overhead-products", [*header, "Error / tol", "Estimate / tol"], rows)
