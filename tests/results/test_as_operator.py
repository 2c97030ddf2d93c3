import numpy as np
import pytest
import scipy.linalg
import scipy.sparse as sp

import matfree_cur as mc

from ..support import cauchy, gaussian


def test_a_path_is_the_block_diagonal_of_its_steps(tmp_path):
    A = cauchy(0)[:30, :20]
    slices = [A, (1 + 2j) * A, sp.csr_array(A), 0 * A, gaussian(A.shape), 1e200 * A]
    path = mc.adacur(slices[:-1], tol=1e-10, rng=0, store=tmp_path)
    stack, whole = path.to_pylops(), scipy.linalg.block_diag(*(step.toarray() for step in path))
    assert (stack.dims, stack.dimsd, stack.dtype) == ((5, 20), (5, 30), complex)
    x, Y = gaussian((5, 20)), gaussian((150, 3)) * (1 - 1j)
    np.testing.assert_allclose(stack @ x, (whole @ x.ravel()).reshape(5, 30), atol=1e-11)
    np.testing.assert_allclose(stack.H.matmat(Y), whole.conj().T @ Y, atol=1e-11)
    np.testing.assert_allclose(stack.rmatvec(Y[:, 0]), whole.conj().T @ Y[:, 0], atol=1e-11)
    huge = mc.adacur(slices[-1:], tol=1e-10, rng=0).to_pylops()
    np.testing.assert_allclose(huge @ x[0] / 1e200, A @ x[0], atol=1e-8)


def test_what_is_no_stack_is_refused():
    path = mc.adacur(lambda n: cauchy(0)[:n], [20, 30], tol=1e-6, rng=0, growing=True)
    for part in path, path[:0]:
        with pytest.raises(ValueError, match="steps of one shape"):
            part.to_pylops()
    for product in lambda: path @ np.ones((2, 1)), lambda: np.ones((1, 2)) @ path:
        with pytest.raises(TypeError, match=r"path\.to_pylops\(\) @ X"):
            product()
