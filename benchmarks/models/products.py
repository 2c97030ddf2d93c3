"""A CUR against its own thin factors, and a path against the dense stack, inside a solver."""

import timeit

import numpy as np
import pylops
from pylops.optimization.basic import lsqr

import matfree_cur as mc

from ..report import best_time


def fastest(*functions, number):
    """Take the functions in turns, so that a slow moment of the machine hits them alike."""
    rounds = [[timeit.timeit(each, number=number) for each in functions] for _ in range(15)]
    return np.min(rounds, axis=0) / number


def one_product(size, dtype):
    x = np.linspace(0, 1, size)
    A = 1 / (0.01 + x[:, None] + x)
    if dtype is complex:
        A = A * np.exp(5j * (x[:, None] - x))
    approx = mc.cur(A, tol=1e-10, rng=0)
    left, right = approx.factors()
    v = np.random.default_rng(0).standard_normal(size).astype(dtype)
    first = approx @ v  # before it has kept its factors
    ours, theirs = fastest(lambda: approx @ v, lambda: left @ (right @ v), number=200)
    errors = [np.linalg.norm(y - A @ v) / np.linalg.norm(A @ v) for y in (first, approx @ v)]
    times = f"{1e6 * ours:.1f}", f"{ours / theirs:.2f}"
    return [f"{size}, {dtype.__name__}", approx.rank, *times, *(f"{e:.1e}" for e in errors)]


def deconvolution(size, count):
    """Each slice takes sources on a line to receivers on a parallel one, at one frequency."""
    x = np.linspace(0, 1, size)
    distances = np.hypot(x[:, None] - x, 0.5)
    stack = np.array([np.exp(1j * k * distances) / distances for k in np.linspace(5, 80, count)])
    path = mc.adacur(stack, tol=1e-6, rng=0)
    data = np.einsum("kij,j->ki", stack, np.exp(-100 * (x - 0.4) ** 2)).ravel()
    dense = [
        pylops.signalprocessing.Fredholm1(stack, usematmul=way, saveGt=True, dtype=complex)
        for way in (True, False)
    ]

    def solved(operator):
        start = np.zeros(operator.shape[1], complex)
        seconds, found = best_time(lambda: lsqr(operator, data, x0=start, niter=30)[0], 3)
        residual = np.einsum("kij,kj->ki", stack, found.reshape(count, size)).ravel() - data
        return seconds, np.linalg.norm(residual) / np.linalg.norm(data)

    ours, theirs = solved(path.to_pylops()), min(map(solved, dense))
    times = f"{ours[0]:.3f}", f"{theirs[0] / ours[0]:.1f}"
    residuals = (f"{each[1]:.1e}" for each in (ours, theirs))
    return [f"{count} of {size}×{size}", f"{path.ranks.mean():.0f}", *times, *residuals]


def run(report):
    header = ["Size", "Rank", "`approx @ x`, µs", "Over its factors", "First error", "Later error"]
    sizes = report.size((100, 300, 3000), (300,))
    rows = [one_product(size, dtype) for size in sizes for dtype in (float, complex)]
    report.table("one-product", header, rows)
    header = ["Slices", "Mean rank", "`lsqr`, s", "Faster by", "Residual", "Residual, dense"]
    stacks = report.size(((100, 60), (200, 100), (400, 40)), ((100, 20),))
    report.table("deconvolution", header, [deconvolution(*each) for each in stacks])
