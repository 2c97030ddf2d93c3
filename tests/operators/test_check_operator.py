import numpy as np
import pytest
from scipy.sparse.linalg import LinearOperator

from matfree_cur.operators import check_operator
from matfree_cur.operators.kinds.low_rank import LowRank

from ..support import Recording, gaussian

A = gaussian((12, 9), complex)


@pytest.mark.parametrize(
    ("method", "named"),
    [("_rmatmat", "adjoint"), ("_rows", "rows"), ("_cols", "cols"), ("_block", "block")],
)
def test_a_slightly_wrong_access_is_named(method, named):
    def wrong(self, *arguments):
        return getattr(Recording, method)(self, *arguments) * (1 + 1e-6)

    faulty = type("Faulty", (Recording,), {method: wrong})(A)
    with pytest.raises(ValueError, match=f"in: {named} "):
        check_operator(faulty, rng=0)
    check_operator(faulty, rtol=1e-4, rng=0)


def test_wrong_entries_are_named():
    faulty = type("Faulty", (Recording,), {"_entries": lambda self, i, j: A[i, j].conj()})(A)
    with pytest.raises(ValueError, match="in: entries"):
        check_operator(faulty, rng=0)


def test_a_transpose_in_place_of_the_adjoint_is_caught():
    with pytest.raises(ValueError, match="adjoint"):
        check_operator(LinearOperator(A.shape, A.dot, A.T.dot), rng=0)


def test_an_affine_map_is_caught():
    with pytest.raises(ValueError, match="linearity"):
        check_operator(LinearOperator((4, 4), lambda x: x + 1.0, np.copy), rng=0)


def test_a_stated_norm_is_compared_with_every_entry():
    def stating(norm):
        return type("Stating", (Recording,), {"_frobenius_norm": lambda self: norm})(A)

    check_operator(stating(np.linalg.norm(A)), rng=0)
    for wrong in np.linalg.norm(A) * (1 + 1e-9), np.nan:
        with pytest.raises(ValueError, match="in: _frobenius_norm"):
            check_operator(stating(wrong), rng=0)


def test_the_stated_norm_of_a_large_matrix_is_compared_with_an_estimate():
    def stating(norm):
        kind = type("Stating", (LowRank,), {"_frobenius_norm": lambda self: norm})
        return kind(np.ones((20_000, 1)), np.ones((1, 20_000)))

    check_operator(stating(20_000), rng=0)
    with pytest.raises(ValueError, match="in: _frobenius_norm"):
        check_operator(stating(20_000**0.5), rng=0)


@pytest.mark.parametrize(
    ("claim", "named"),
    [({"claims": {"symmetric"}}, "symmetry"), ({"_factors": lambda _: (A[:9], A[:9])}, "factors")],
)
def test_false_claims_of_structure_are_named(claim, named):
    with pytest.raises(ValueError, match=f"in: {named}"):
        check_operator(type("Claiming", (Recording,), claim)(A[:9]), rng=0)


def claiming(claim, **methods):
    return type("Claiming", (Recording,), {"claims": {claim}, **methods})(A)


def test_consistency_is_tested_to_rounding_whatever_rtol_is():
    check_operator(claiming("consistent"), rng=0)
    nearly = claiming("consistent", _rows=lambda self, I: A[I] * (1 + 1e-12))
    with pytest.raises(ValueError, match=r"the claim consistent \(rows"):
        check_operator(nearly, rtol=1e-3, rng=0)


def test_a_buffer_that_is_used_again_or_an_input_that_is_changed_is_not_unshared():
    buffer = np.empty((12, 5), complex)

    def into_buffer(self, J):
        return np.take(A, J, 1, buffer)

    def destructive(self, Y):
        product, Y[...] = A.conj().T @ Y, 0
        return product

    check_operator(claiming("unshared"), rng=0)
    for name, method in ("cols", into_buffer), ("rmatmat", destructive):
        check_operator(claiming("consistent", **{f"_{name}": method}), rng=0)
        with pytest.raises(ValueError, match=rf"the claim unshared \({name}"):
            check_operator(claiming("unshared", **{f"_{name}": method}), rng=0)


def test_statements_that_make_no_sense_are_named():
    with pytest.raises(ValueError, match=r"claims must be a set.*'consistant'"):
        check_operator(claiming("consistant"))
    with pytest.raises(ValueError, match="claims to be symmetric"):
        check_operator(claiming("symmetric"))
    with pytest.raises(ValueError, match="_held_numbers"):
        check_operator(claiming("unshared", _held_numbers=lambda self: 0.5))
