"""A sparse factor of a lazy product, which is wrapped only when more than products is asked."""

import pickle

import numpy as np
import pytest
import scipy.sparse as sp

from matfree_cur.operators import as_operator, lazy

from ..support import gaussian

TALL, WIDE = gaussian((20, 2)), gaussian((2, 20), complex)


@pytest.mark.parametrize("kind", [sp.csr_array, sp.csc_array, sp.csr_matrix, sp.csc_matrix])
@pytest.mark.parametrize("repeated", [False, True])
def test_every_access_after_the_owner_has_moved_on(kind, repeated):
    indices = np.repeat(np.arange(10), 2) if repeated else np.arange(20)[::-1]
    S = kind((np.arange(20.0), indices, np.arange(0, 21, 1 + repeated).repeat(1 + repeated)[:21]))
    S.resize(20, 20)
    expected, A = S.toarray() @ TALL @ WIDE @ S.toarray(), S @ (lazy(TALL) @ WIDE) @ S
    S.data = 0 * S.data
    for each in map(as_operator, (pickle.loads(pickle.dumps(A)), A)):
        assert np.allclose(np.matmul(*each.known_factors()), expected)
        assert np.allclose(each.rmatmat(TALL), expected.conj().T @ TALL)
        assert np.allclose(each.rows([3, 7]), expected[[3, 7]])
