"""Our methods and the peers, run on one sweep under the same rules."""

import math
from time import perf_counter
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from .. import reference
from ..reference import cur_factors
from ..report import best_time, timed
from . import peers


class Result(NamedTuple):
    seconds: np.ndarray  # for each step
    rank: float
    error: float  # the largest true error at the steps that were checked


def factored_error(A, left, right):
    """The true error. Where a sparse A has empty lines, it is a norm of the factors alone."""
    if not sp.issparse(A):
        return reference.factored_error(A, left, right)
    A = sp.csr_array(A)
    I, J = np.diff(A.indptr) > 0, np.bincount(A.indices, minlength=A.shape[1]) > 0
    outside = [(left[~I], right), (left[I], right[:, ~J])]
    norms = [np.linalg.norm(X @ np.linalg.qr(Y.T, mode="r").T) for X, Y in outside]
    inside = reference.factored_error(A[I][:, J], left[I], right[:, J])
    return math.hypot(inside, math.hypot(*norms) / sp.linalg.norm(A))


def track(kind, family, ts, tol, checked, **options):
    """Time a tracker's updates, which extract C, U and R."""
    tracker, seconds, ranks, kept, actions = kind(tol=tol, rng=0, **options), [], [], {}, []
    for step, t in enumerate(ts):
        duration, approximation = timed(tracker.update, family(t))
        seconds.append(duration)
        ranks.append(approximation.rank)
        actions.append(tracker.action)
        if step in checked:
            kept[step] = approximation
    errors = [factored_error(family(ts[step]), *cur_factors(each)) for step, each in kept.items()]
    return Result(np.array(seconds), np.mean(ranks), max(errors, default=0)), actions


def sweep_indices(sweep, family, ts, tol, checked):
    """Time a sweep with store="indices", less the time that the family takes."""
    starts, ends = [], []

    def clocked(t):
        ends.append(perf_counter())
        A = family(t)
        starts.append(perf_counter())
        return A

    path = sweep(clocked, ts, tol=tol, rng=0, store="indices", progress=False)
    seconds = np.array([*ends[1:], perf_counter()]) - starts
    errors = [factored_error(family(ts[step]), *cur_factors(path[step])) for step in checked]
    return Result(seconds, path.ranks.mean(), max(errors))


def smallest_rank(error_at, tol, guess, most, decay=None):
    """Search for the least rank that meets `tol`, to within 1%; `most` if none does.

    A known `decay` of ln(error) for each rank saves trials.
    """
    failing, passing, rank = 0, most, min(max(guess, 1), most)
    while True:
        error = error_at(rank)
        failing, passing = (failing, rank) if error <= tol else (rank, passing)
        if passing - failing <= max(1, 0.01 * passing):
            return passing
        if decay:
            step = math.ceil(math.log(error / tol) / decay)
            if error <= tol and -step <= 0.01 * rank:
                return rank
            rank += step or -1
        else:
            # Not too far at once: beyond the true rank, some peers get worse again.
            rank = int(np.clip((failing + passing) // 2, 0.8 * rank, 1.1 * rank + 1))
        rank = min(max(rank, failing + 1), passing - 1)


def peer_step(peer, A, tol, guess, decay=None, repeats=1):
    """Return a peer's best time, rank and error on one matrix, at its smallest rank."""
    runs = {}

    def error_at(rank):
        if rank not in runs:
            seconds, factors = timed(peer, A, rank)
            runs[rank] = seconds, factored_error(A, *factors())
        return runs[rank][1]

    rank = smallest_rank(error_at, tol, guess, min(*A.shape, 3 * guess + 10), decay)
    error = error_at(rank)
    again = [best_time(lambda: peer(A, rank), repeats)[0]] if repeats else []
    return min([runs[rank][0], *again]), rank, error


def integrate(family, ts, rank):
    """Yield the time, the matrix and the factors of each projector-splitting step."""
    previous = np.array(family(ts[0]))
    seconds, state = timed(peers.projector_splitting_start, previous, rank)
    yield seconds, previous, state
    for t in ts[1:]:
        A = family(t)
        seconds, state = timed(peers.projector_splitting_step, state, A - previous)
        previous[:] = A
        yield seconds, A, state


def integrator(family, ts, tol, guess, decay=None):
    """Run the projector-splitting integrator at the smallest rank that meets `tol` throughout."""
    runs = {}

    def error_at(rank):
        if rank not in runs:
            seconds, errors = [], []
            for duration, A, (U, S, V) in integrate(family, ts, rank):
                seconds.append(duration)
                errors.append(factored_error(A, U, S @ V.T))
            runs[rank] = Result(np.array(seconds), rank, max(errors))
        return runs[rank].error

    rank = smallest_rank(error_at, tol, guess, min(family(ts[0]).shape), decay)
    error_at(rank)
    return runs[rank]
