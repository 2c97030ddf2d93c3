"""Each of pyMOR's linear operator classes, alone and inside a model, against its own `apply`."""

import pickle

import numpy as np
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose

import matfree_cur as mc
from matfree_cur.operators import as_operator
from matfree_cur.operators.adapters.pymor_adapter import columns_of, vectors_of
from matfree_cur.operators.adapters.pymor_systems import solution_family
from matfree_cur.operators.families.family import as_family

pytest.importorskip("pymor")
from pymor.core.logger import set_log_levels
from pymor.models.iosys import LTIModel
from pymor.operators import block, symplectic
from pymor.operators import constructions as made
from pymor.operators import list as lists
from pymor.operators import numpy as numpys
from pymor.operators.ei import EmpiricalInterpolatedOperator
from pymor.parameters.functionals import ProjectionParameterFunctional
from pymor.vectorarrays.block import BlockVectorSpace
from pymor.vectorarrays.numpy import NumpyVectorSpace

set_log_levels({"pymor": "ERROR"})
Matrix, N, random = numpys.NumpyMatrixOperator, 8, np.random.default_rng(0)
SPACE, THETA = NumpyVectorSpace(N), ProjectionParameterFunctional("theta")
HALVES = BlockVectorSpace([NumpyVectorSpace(N // 2)] * 2)


def draw(*shape):
    return (random.standard_normal(shape) + 1j * random.standard_normal(shape)) / 3


def vectors(count, size=N):
    return vectors_of(draw(size, count), NumpyVectorSpace(size))


def banded(size=N):
    return Matrix(sp.diags([draw(size - 1), 3 + draw(size)], [1, 0], format="csc"))


def low_rank(size=N, inverted=False):
    return made.LowRankOperator(vectors(2, size), draw(2, 2), vectors(2, size), inverted)


def hermitian():
    return Matrix((F := draw(N, N)) @ F.conj().T + np.eye(N))


def generic(A):
    return numpys.NumpyGenericOperator(
        lambda X: along(A, X), lambda X: along(A.conj().T, X), N, N, linear=True
    )


def along(A, X):
    return vectors_of(A @ columns_of(SPACE.make_array(X)), SPACE).to_numpy()


class Doubled(made.ConcatenationOperator):
    def apply(self, U, mu=None):
        return super().apply(U, mu) * 2

    def apply_adjoint(self, V, mu=None):
        return super().apply_adjoint(V, mu) * 2


def half():
    return banded(N // 2)


OPERATORS = {
    "dense": Matrix(draw(N, N)),
    "sparse": banded(),
    "integers": Matrix(sp.coo_matrix(np.tri(N, dtype=int))),
    "list of vectors": lists.NumpyListVectorArrayMatrixOperator(np.tri(N)),
    "generic": generic(draw(N, N)),
    "circulant": numpys.NumpyCirculantOperator(draw(N // 2, 2, 2)),
    "real circulant": numpys.NumpyCirculantOperator(draw(N).real),
    "toeplitz": numpys.NumpyToeplitzOperator(draw(N)),
    "hankel": numpys.NumpyHankelOperator(draw(N).real),
    "identity": made.IdentityOperator(SPACE),
    "zero": made.ZeroOperator(SPACE, SPACE),
    "conversion": made.NumpyConversionOperator(SPACE),
    "components": made.ComponentProjectionOperator([3, 3, 0, 7, 1, 2, 6, 5], SPACE),
    "vectors": made.VectorArrayOperator(vectors(N)),
    "adjoint vectors": made.VectorArrayOperator(vectors(N), adjoint=True),
    "outer product": made.VectorOperator(vectors(1))
    @ made.VectorFunctional(vectors(1), hermitian()),
    "low rank": low_rank(),
    "inverted core": low_rank(inverted=True),
    "updated": made.LowRankUpdatedOperator(banded(), low_rank(), 2j, 1 - 1j),
    "combination": banded() + THETA * Matrix(draw(N, N)) - 2j * low_rank() + 0 * banded(),
    "concatenation": banded() @ (THETA * banded() + low_rank()) @ generic(draw(N, N)),
    "subclass": Doubled([banded(), banded()]),
    "inverse": made.InverseOperator(banded() + THETA * banded()),
    "inverse of an update": made.InverseOperator(banded() + low_rank()),
    "inverse of products": made.InverseOperator(generic(draw(N, N))),
    "inverse adjoint": made.InverseAdjointOperator(banded()),
    "adjoint": made.AdjointOperator(THETA * banded() + low_rank()),
    "weighted adjoint": made.AdjointOperator(banded(), hermitian(), hermitian()),
    "projected": made.ProjectedOperator(banded(), vectors(N), vectors(N), hermitian()),
    "selection": made.SelectionOperator([low_rank(), banded()], THETA, [0.5]),
    "fixed": made.FixedParameterOperator(THETA * banded(), THETA.parameters.parse(3.0)),
    "proxy": made.ProxyOperator(THETA * banded()),
    "declared linear": made.LinearOperator(banded()),
    "blocks": block.BlockOperator([[half() + low_rank(4), None], [half(), THETA * half()]]),
    "diagonal blocks": block.BlockDiagonalOperator([made.InverseOperator(half()), half()]),
    "column and row": block.BlockColumnOperator([half(), half()])
    @ block.BlockRowOperator([half(), half()]),
    "second order": block.SecondOrderModelOperator(0, 1, half(), low_rank(4) + half()),
    "symplectic": symplectic.CanonicalSymplecticFormOperator(HALVES),
}


def applied(operator):
    mu = operator.parameters.parse(0.7) if operator.parametric else None
    return columns_of(operator.apply(vectors_of(np.eye(N), operator.source), mu=mu))


@pytest.mark.parametrize("name", OPERATORS)
def test_an_operator_has_the_rows_and_columns_of_its_apply(name):
    foreign = OPERATORS[name]
    A = as_operator(as_family(foreign)(0.7) if foreign.parametric else foreign)
    for read in A.matmat(np.eye(N)), A.rmatmat(1j * np.eye(N)).conj().T * 1j, A.toarray():
        assert_allclose(read, applied(foreign), atol=1e-12)


@pytest.mark.parametrize("name", OPERATORS)
def test_an_operator_serves_in_every_place_of_a_model(name):
    foreign, A = OPERATORS[name], applied(OPERATORS[name])
    to_numpy = made.NumpyConversionOperator(foreign.source)
    model = LTIModel(foreign, foreign @ to_numpy.H, to_numpy @ foreign)
    t, expected = (2.0, 0.7)[: 1 + model.parameters.dim], A @ np.linalg.solve(2j * np.eye(N) - A, A)
    for family in filter(None, [as_family(model), solution_family(model)]):
        assert_allclose(family(t).matmat(np.eye(N)), expected, atol=1e-11)
        assert_allclose(family(t).rows(range(N)), expected, atol=1e-11)


@pytest.mark.parametrize("blocked", [False, True])
def test_sparse_plus_low_rank_is_never_formed(blocked, monkeypatch):
    size = 3000
    A = low_rank(size) * (1 / size) - banded(size)
    A = block.BlockDiagonalOperator([A, banded()]) if blocked else A
    B = made.VectorArrayOperator(vectors_of(draw(A.source.dim, 2), A.source))
    model = LTIModel(A, B, B.H)
    monkeypatch.setattr(sp.csr_array, "toarray", lambda S: small(S) and S.tocoo().toarray())
    monkeypatch.setattr(mc.operators.Operator, "toarray", small)
    load = columns_of(B.array)
    x = as_family(LTIModel(A, B, made.NumpyConversionOperator(A.source)))(2.0).matmat(np.eye(2))
    assert_allclose(2j * x - columns_of(A.apply(vectors_of(x, A.source))), load, atol=1e-12)
    terms = solution_family(model).linear_system().terms
    assert sum(term.held_numbers() for term in terms) < 20 * size


def small(matrix):
    assert min(matrix.shape) < 100
    return True


def test_a_fixed_operator_is_factored_once_and_its_inverse_pickles():
    inverse = made.InverseOperator(banded())
    assert as_operator(inverse) is as_operator(inverse)
    assert_allclose(pickle.loads(pickle.dumps(as_operator(inverse))).toarray(), applied(inverse))


def test_an_operator_that_solves_for_itself_is_left_to_do_so():
    class Solving(made.ProxyOperator):
        def apply_inverse(self, V, *arguments, **options):
            loads.append(len(V))
            return self.operator.apply_inverse(V)

    loads, K = [], banded()
    inverse = as_operator(made.InverseOperator(Solving(K)))
    assert_allclose(applied(K) @ inverse.cols([0, 1]), np.eye(N, 2), atol=1e-14)
    assert loads == [2]


def test_a_missing_adjoint_is_named():
    forward = numpys.NumpyGenericOperator(lambda X: X, None, N, N, linear=True)
    interpolated = EmpiricalInterpolatedOperator(banded(), np.arange(3), vectors(3), False)
    assert_allclose(as_operator(interpolated) @ np.eye(N), applied(interpolated))
    for foreign in forward, interpolated, made.ProxyOperator(OPERATORS["components"]):
        with pytest.raises(TypeError, match="no adjoint"):
            mc.cur(foreign, tol=1e-6)


def test_an_operator_that_is_not_linear_is_refused():
    constant = made.ConstantOperator(vectors(1), SPACE)
    quadratic = made.QuadraticFunctional(banded())
    for foreign in constant, made.AffineOperator(constant + banded()), quadratic:
        with pytest.raises(ValueError, match="not linear"):
            as_operator(foreign)
