"""The optimal core at a fixed rank, beside SVDs and another CUR selection."""

import numpy as np
from scipy.sparse.linalg import svds

import matfree_cur as mc
from matfree_cur.approximation import stored_numbers

from .. import datasets
from ..reference import cur_factors
from ..report import in_new_process, peak_memory, timed


def run(report):
    rank = report.size(100, 10)
    sizes = report.size((10**6, 10**5, 2 * 10**7), (20_000, 2000, 400_000))
    # The small matrix is measured in this process, where its memory would say nothing.
    words = datasets.words(report.size(700, 150))
    rows = [["words", method, *measure(words, method, rank)[:-1], "–"] for method in METHODS]
    for method in list(METHODS)[:2]:
        rows.append(["power law", method, *in_new_process(measure_large, sizes, method, rank)])
    header = ["Matrix", "Method", "Seconds", "Numbers stored", "Error", "Peak memory, GB"]
    report.table("sparse-peers", header, rows)


def measure_large(sizes, method, rank):
    return measure(datasets.power_law(*sizes), method, rank)


def measure(A, method, rank):
    METHODS[method](A[:300, :100], 2)  # imports are not timed
    seconds, result = timed(METHODS[method], A, rank)
    memory = peak_memory()
    if isinstance(result, mc.CUR):
        stored, (left, right) = stored_numbers(result), cur_factors(result)
    else:
        stored, left, right = result
    return f"{seconds:.3g}", f"{stored:,}", f"{error(A, left, right):.3f}", f"{memory / 1e9:.2f}"


def error(A, left, right):
    """‖A − left·right‖_F / ‖A‖_F from the expanded square, since A is too large to form."""
    square = A.data @ A.data
    overlap = np.vdot(A.T @ left, right.T)
    return np.sqrt(1 + (np.vdot(left.T @ left, right @ right.T) - 2 * overlap) / square)


def ours(A, rank):
    return mc.cur(A, rank=rank, core="optimal", rng=0)


def scikit_learn(A, rank):
    from sklearn.utils.extmath import randomized_svd

    return svd_factors(*randomized_svd(A, rank, random_state=0))


def arpack(A, rank):
    return svd_factors(*svds(A, rank, rng=0))


def propack(A, rank):
    return svd_factors(*svds(A, rank, solver="propack", rng=0))


def svd_factors(u, s, vh):
    return u.size + s.size + vh.size, u, s[:, None] * vh


def scikit_matter(A, rank):
    """Its columns and rows, which it chooses from a dense copy, with the optimal core."""
    from skmatter import feature_selection, sample_selection

    X = A.toarray()
    C = X[:, feature_selection.CUR(n_to_select=rank).fit(X).selected_idx_]
    R = X[sample_selection.CUR(n_to_select=rank).fit(X).selected_idx_]
    core = np.linalg.pinv(C) @ X @ np.linalg.pinv(R)
    return np.count_nonzero(C) + core.size + np.count_nonzero(R), C, core @ R


METHODS = {
    'core="optimal"': ours,
    "scikit-learn": scikit_learn,
    "svds, ARPACK": arpack,
    "svds, PROPACK": propack,
    "scikit-matter": scikit_matter,
}
