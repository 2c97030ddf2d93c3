"""A resumed run takes its own input however it was assembled, and no other."""

import numpy as np
import pytest
import scipy.sparse as sp
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.sparse.linalg import aslinearoperator

import matfree_cur as mc
from benchmarks.reference import true_errors
from matfree_cur.operators import AffineFamily, ODEFamily, SolutionFamily, as_operator
from matfree_cur.runs import comparing
from matfree_cur.runs.marks import differing, equation_marks

from .kinds import PORTS, SMOOTH, STIFFNESS, X

PENALISED = STIFFNESS.toarray() + np.diag(1e30 * (X == 0))
pytestmark = pytest.mark.filterwarnings("ignore::matfree_cur.ToleranceWarning")


class Subclass(AffineFamily):
    pass


def affine(A, w):
    return Subclass([SMOOTH, A], lambda t: (1, w * t))


def system(K, w, load=PORTS):
    return SolutionFamily(Subclass([K, np.eye(10)], lambda t: (1, w * t)), load, PORTS.T)


def swept(family, sweep=mc.adacur):
    return lambda A, w, **keeping: sweep(family(A, w), [1, 2, 3], tol=1e-2, **keeping)


def modelled(family):
    return lambda A, w, **more: mc.surrogate(family(A, w), (1, 3), tol=1e-2, max_samples=2, **more)


def integrated(arguments):
    def run(A, w, **keeping):
        given = {"initial": SMOOTH, **arguments(A, w)}
        return mc.integrate(lambda t, A: -A, ts=[0], tol=1e-2, **given, **keeping)

    return run


def varying_load(b, w):
    return system(STIFFNESS, 1, AffineFamily([PORTS, b], lambda t: (1, w * t)))


INPUTS = {
    "list": (swept(lambda A, w: [SMOOTH, A, w * SMOOTH]), SMOOTH),
    "list, fast": (swept(lambda A, w: [SMOOTH, A, w * SMOOTH], mc.fast_adacur), SMOOTH),
    "affine": (swept(affine), SMOOTH),
    "system": (swept(system), PENALISED),
    "sampled": (modelled(affine), SMOOTH),
    "projected": (modelled(system), PENALISED),
    "load": (modelled(lambda b, w: system(PENALISED, w, b)), SMOOTH[:, :5]),
    "load in t": (modelled(varying_load), SMOOTH[:, :1]),
    "initial": (integrated(lambda A, w: {"initial": w * A}), SMOOTH),
    "linear": (integrated(lambda L, w: {"linear": (-L, -w * np.eye(10))}), PENALISED),
    "mass": (integrated(lambda E, w: {"mass": (E, w * np.eye(10))}), PENALISED),
    "terms": (integrated(lambda B, w: {"linear_terms": [(-B, w * np.eye(10))]}), PENALISED),
}


@pytest.mark.parametrize(("run", "A"), INPUTS.values(), ids=INPUTS)
def test_the_seventh_digit_of_one_entry_is_another_input_and_rounding_is_not(tmp_path, run, A):
    keeping = {"rng": 0, "store": tmp_path, "resume": True}
    run(A, 1, **keeping)
    other, j = A.copy(), min(4, A.shape[1] - 1)
    other[4, j] *= 1 + 1e-7
    for changed in (other, 1), (A, 1 + 1e-7):
        with pytest.raises(ValueError, match=r"cannot resume.*other"):
            run(*changed, **keeping)
    noise = np.cos(np.add.outer(*map(np.arange, A.shape)))
    run(sp.csr_array(A * (1 + 4e-16 * noise) + 1e-16 * noise), 1 + 2e-16, **keeping)


@settings(max_examples=20)
@given(units=st.integers(-30, 30), of_rows=st.booleans(), entry=st.integers(0, 399))
def test_no_choice_of_units_hides_an_entry(units, of_rows, entry):
    scales = np.where(np.arange(400) < 100, 10.0**units, 1)
    K = sp.diags_array([-1.0, 2.1, -1], offsets=[-1, 0, 1], shape=(400, 400), format="lil")

    def marks(factor):
        changed = K.copy()
        changed[entry, entry] *= factor
        scaled = changed.multiply(scales[:, None] ** of_rows).multiply(scales)
        return {"K": equation_marks([as_operator(scaled)], np.ones(1), summed=False)}

    assert differing(marks(1), marks(1 + 1e-7)) == ["another K"]
    assert not differing(marks(1), marks(1 + 1e-15))


def test_the_terms_of_a_sweep_may_come_in_another_order(tmp_path):
    for terms, order in ([SMOOTH, STIFFNESS], 1), ([STIFFNESS, SMOOTH], -1):
        family = AffineFamily(terms, lambda t, order=order: (1, t)[::order])
        assert mc.adacur(family, [1, 2], tol=1e-9, store=tmp_path, resume=True).complete


def stopped(folder, family, tol=1e-6):
    """Return a function that resumes a sweep of which the last step is missing."""
    mc.adacur(family, [0, 1, 2, 3], tol=tol, store=folder)
    (folder / "step-000003.npz").unlink()
    return lambda family: mc.adacur(family, [0, 1, 2, 3], tol=tol, store=folder, resume=True)


@pytest.mark.parametrize("form", [np.array, sp.csr_array, aslinearoperator])
def test_a_function_is_refused_for_one_entry_outside_the_factors(tmp_path, form, monkeypatch):
    monkeypatch.setattr(comparing, "_ALWAYS_FORMED", 0)
    A = np.pad(SMOOTH, (0, 30))
    resume = stopped(tmp_path, lambda t: form((1 + t) * A))
    A[-1, -1] = 1e-4
    with pytest.raises(ValueError, match="at t=2, the family does not give what was saved"):
        resume(lambda t: form((1 + t) * A))


def test_a_rough_ode_resumes_and_another_equation_does_not(tmp_path):
    def ode(rate):
        return ODEFamily(lambda t, A: rate * np.cos(A), SMOOTH, method="RK23", rtol=1e-3)

    resume = stopped(tmp_path, used := ode(1), tol=1e-9)
    with pytest.raises(ValueError, match="other data"):
        resume(ode(1.001))
    fresh = ode(1)
    assert true_errors(map(fresh, [0, 1, 2, 3]), resume(used)).max() <= 1e-9


def test_a_family_that_cannot_go_back_resumes_with_a_warning(tmp_path):
    class Stepper:
        now = 0

        def __call__(self, t):
            self.now = max(self.now, t)
            return (1 + self.now) * SMOOTH

    def deleted(t):
        return {3: 4 * SMOOTH}[t]

    resume = stopped(tmp_path, stepper := Stepper())
    for family, cause in (stepper, "one matrix at every finished t"), (deleted, "KeyError"):
        with pytest.warns(UserWarning, match=f"without knowing.*{cause}") as caught:
            path = resume(family)
        assert caught[0].filename == __file__
        assert true_errors(np.multiply.outer([1, 2, 3, 4], SMOOTH), path).max() <= 1e-6
        (tmp_path / "step-000003.npz").unlink()


def test_a_noisy_family_is_the_same_and_a_noisy_other_one_is_not(tmp_path):
    rng = np.random.default_rng(0)

    def run(size, max_samples):
        def family(t):
            return size * t * SMOOTH + 1e-4 * rng.standard_normal(SMOOTH.shape)

        keeping = {"store": tmp_path, "resume": True, "max_samples": max_samples}
        return mc.surrogate(family, (1, 2), tol=1e-6, rng=0, **keeping)

    assert run(1, 3).ts == run(1, 4).ts[:3]
    with pytest.raises(ValueError, match="other data"):
        run(1.1, 5)


def test_a_folder_that_cannot_be_written_still_gives_its_finished_path(tmp_path, monkeypatch):
    resume = stopped(tmp_path / "stopped", lambda t: SMOOTH)
    mc.adacur([SMOOTH], tol=1e-6, store=tmp_path / "finished")
    monkeypatch.setattr("os.access", lambda *_: False)
    assert mc.adacur([SMOOTH], tol=1e-6, store=tmp_path / "finished", resume=True).complete
    with pytest.raises(PermissionError, match="read-only"):
        resume(lambda t: SMOOTH)
