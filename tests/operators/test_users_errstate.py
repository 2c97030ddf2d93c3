"""A user's function runs under the user's `np.errstate`, and its exception keeps its type."""

import numpy as np
import pytest
import scipy.sparse as sp

from matfree_cur import integrate
from matfree_cur.operators import EntryOperator, ODEFamily, lazy

STRICT = dict.fromkeys(np.geterr(), "raise")


class OwnError(Exception):
    pass


def watched(seen, shape):
    return EntryOperator(lambda i, j: seen.append(np.geterr()) or 1 / (2.0 + i + j), shape)


def test_in_an_expression_that_leaves_lines_out():
    seen = []
    with np.errstate(**STRICT):
        (sp.eye_array(5, 9, format="csr") @ lazy(watched(seen, (9, 9))))[2]
    assert seen == [STRICT] * max(len(seen), 1)


def test_in_an_operator_that_rhs_holds():
    seen = []
    source = lazy(watched(seen, (6, 5)))
    with np.errstate(over="raise"):
        integrate(lambda t, A: source - A, np.ones((6, 5)), [0, 1], tol=1e-2, rng=0)
    assert {each["over"] for each in seen} == {"raise"}


@pytest.mark.parametrize("method", ["DOP853", "Radau", "BDF", "LSODA"])
def test_in_an_ode_family(method):
    seen = []

    def rhs(t, A):
        seen.append(np.geterr())
        if t > 0.5:
            raise OwnError
        return -A

    jac = None if method == "DOP853" else lambda t, A: seen.append(np.geterr()) or -np.eye(4)
    with np.errstate(**STRICT), pytest.raises(OwnError):
        ODEFamily(rhs, np.ones((2, 2)), method=method, jac=jac, rtol=1e-4)(1)
    assert seen == [STRICT] * len(seen)
