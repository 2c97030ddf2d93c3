import json
import shutil
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_array_equal
from scipy.sparse.linalg import LinearOperator

import matfree_cur as mc
from matfree_cur.operators import AffineFamily, SolutionFamily

from .examples import MODES, PORTS, Counted, X, Y, plate, resonant, smooth, worst_error
from .systems import string, vibration

FIXTURES = Path(__file__).parents[1] / "fixtures"
build = partial(mc.surrogate, domain=(0, 1), tol=1e-6, rng=0)


def assert_same(first, second):
    assert repr(first) == repr(second)
    assert first.ts == second.ts
    assert_array_equal(first.costs, second.costs)
    t = np.mean(first.domain, axis=-1)
    np.testing.assert_allclose(first(t).toarray(), second(t).toarray(), rtol=1e-11)


@pytest.mark.filterwarnings("ignore::matfree_cur.ToleranceWarning")
@pytest.mark.parametrize(
    ("family", "options"),
    [(resonant, {}), (smooth, {"max_samples": 2}), (plate, {"domain": [(0, 1)] * 2, "tol": 1e-2})],
)
def test_a_saved_model_opens_as_it_was(tmp_path, family, options):
    model = build(family, **options)
    model.save(tmp_path)
    assert_same(mc.load(tmp_path), model)


@pytest.mark.parametrize("moment", [0, 3, 7, 10])
def test_an_interrupted_run_solves_no_finished_sample_again(tmp_path, moment):
    first, second = Counted(resonant, moment), Counted(resonant)
    with pytest.raises(KeyboardInterrupt):
        build(first, store=tmp_path)
    if moment:
        partial_model = mc.load(tmp_path)
        assert (partial_model.ts, partial_model.converged) == (first.ts, False)
    (tmp_path / ".sample-000099.npz.0.partial").write_bytes(b"cut off")
    model = build(second, store=tmp_path, resume=True)
    assert first.ts + second.ts[bool(moment) :] == model.ts  # one is called to compare it
    assert_same(model, build(resonant))
    assert_same(build(Counted(resonant, 1), store=tmp_path, resume=True), mc.load(tmp_path))
    assert not list(tmp_path.glob(".*"))


def test_a_run_goes_on_with_more_samples_and_an_executor(tmp_path):
    with pytest.warns(mc.ToleranceWarning):
        short = build(smooth, store=tmp_path, max_samples=7)
    family = Counted(smooth)
    with ThreadPoolExecutor(2) as executor:
        model = build(family, store=tmp_path, resume=True, executor=executor)
    assert sorted(short.ts + family.ts[1:]) == sorted(model.ts)
    assert worst_error(mc.load(tmp_path), smooth) <= 1e-6


def test_batch_and_rng_decide_the_result(capsys):
    with ThreadPoolExecutor(2) as executor:
        model = build(smooth, executor=executor, progress=True)
    assert f"{len(model.ts)} samples" in capsys.readouterr().err
    assert_same(model, build(smooth, batch=4))


def test_nothing_is_overwritten_or_mixed_unasked(tmp_path):
    model = build(smooth, store=tmp_path)
    with pytest.raises(FileExistsError, match="already holds"):
        model.save(tmp_path)
    with pytest.raises(FileExistsError):
        mc.adacur(smooth, [0], tol=0.1, store=tmp_path, overwrite=True)
    with pytest.raises(ValueError, match=r"tol=1e-06, not 0\.001"):
        build(smooth, store=tmp_path, resume=True, tol=1e-3)
    with pytest.raises(FileExistsError, match="not empty"):
        model.save(tmp_path.parent, overwrite=True)
    build(resonant, store=tmp_path, overwrite=True)
    assert worst_error(mc.load(tmp_path), resonant) <= 1e-6


def test_damaged_and_newer_files_are_named(tmp_path):
    build(smooth, store=tmp_path)
    for name, action in [
        ("model.npz", partial(mc.load, tmp_path)),
        ("sample-000002.npz", partial(build, smooth, store=tmp_path, resume=True)),
    ]:
        (tmp_path / name).write_bytes((tmp_path / name).read_bytes()[:200])
        with pytest.raises(ValueError, match=f"{name} is damaged"):
            action()
    (tmp_path / "sample-000002.npz").unlink()
    family = Counted(smooth)
    build(family, store=tmp_path, resume=True)
    assert len(family.ts[1:]) == 1
    manifest = tmp_path / "surrogate.json"
    manifest.write_text(json.dumps({**json.loads(manifest.read_text()), "version": 4}))
    with pytest.raises(ValueError, match="upgrade"):
        mc.load(tmp_path)


def kinked(t):
    return (smooth(t) + abs(t - 0.37) * X * Y)[::8, ::8]


@pytest.mark.parametrize(
    ("name", "family", "tol"),
    [("pieces", kinked, 1e-6), ("box", plate, 1e-3), ("interrupted", resonant, 1e-6)],
)
def test_format_version_1_still_opens(name, family, tol):
    model = mc.load(FIXTURES / "surrogate-1" / name)
    assert (model.tol, model.converged) == (tol, name != "interrupted")
    assert worst_error(model, family) <= tol


def test_format_version_1_still_resumes(tmp_path):
    """Samples are resumed by sampling, even if the family has since become a `SolutionFamily`."""
    folder = shutil.copytree(FIXTURES / "surrogate-1" / "interrupted", tmp_path / "copy")
    before, terms = mc.load(folder).ts, [np.diag(MODES + 1e-3j), np.eye(6)]
    family = SolutionFamily(AffineFamily(terms, lambda t: (1, -t)), PORTS.T, PORTS)
    model = build(family, store=folder, resume=True)
    assert (model.ts[:10], model.converged) == (before, True)
    assert worst_error(mc.load(folder), resonant) <= 1e-6


def field(t):
    return smooth(t)[:24:3, :3].reshape(2, 4, 3)


@pytest.mark.parametrize(
    "family", [field, lambda t: smooth(t)[:, 0], lambda t: [1, 1j * t], lambda t: 1 / (1 + t)]
)
def test_a_field_or_a_number_keeps_its_shape(tmp_path, family):
    with pytest.raises(KeyboardInterrupt):
        build(Counted(family, 4), store=tmp_path)
    expected = np.array(family(0.3))
    assert mc.load(tmp_path).shape == expected.shape
    model = build(family, store=tmp_path, resume=True)
    for value in model(0.3), mc.load(tmp_path)(0.3):
        assert type(value) is np.ndarray
        np.testing.assert_allclose(value, expected, rtol=1e-5, strict=True)
    assert model.entries(-1, 0, [0.3]) == pytest.approx([expected.flat[-1]], 1e-5)
    assert model.check(0.3) <= 1e-6


def test_a_value_that_changes_its_kind_is_refused():
    with pytest.raises(ValueError, match=r"expected shape \(3,\), got a matrix"):
        build(lambda t: np.ones(3) if t == 1 else np.ones((3, 1)))


class Interrupted:
    """A solver for the string that counts its solves, and is interrupted at one of them."""

    def __init__(self, at=np.inf):
        self.at, self.solves = at, 0

    def __call__(self, t):
        inverse = np.linalg.inv(string().matrix(t).toarray())

        def solve(b):
            self.solves += 1
            if self.solves > self.at:
                raise KeyboardInterrupt
            return inverse @ b

        return LinearOperator(inverse.shape, solve, dtype=complex)


def project(solver=None, system=None, **options):
    family = (system or string()).family(solver=solver)
    return mc.surrogate(family, (1, 20), tol=1e-6, rng=0, **options)


def test_an_interrupted_projection_loses_one_step_at_most(tmp_path):
    first, second = Interrupted(25), Interrupted()
    with pytest.raises(KeyboardInterrupt):
        project(first, store=tmp_path)
    partial_model = mc.load(tmp_path)
    assert "interrupted" in repr(partial_model)
    assert partial_model(3.0).shape == (3, 2)
    model, steps = project(second, store=tmp_path, resume=True), len(partial_model.ts)
    assert_same(model, project(Interrupted()))
    solves = model.costs.products + model.costs.adjoint_products
    assert solves[: steps + 1].sum() > 25
    assert second.solves == solves[steps:].sum()
    assert_same(project(pytest.fail, store=tmp_path, resume=True), mc.load(tmp_path))


def test_a_projection_is_resumed_only_with_its_own_system_and_whole_steps(tmp_path):
    model = project(store=tmp_path)
    for other in string(0.06), string()._replace(coefficients=lambda w: vibration(1.001 * w)):
        with pytest.raises(ValueError, match="another system"):
            project(system=other, store=tmp_path, resume=True)
    with pytest.raises(ValueError, match="started with a SolutionFamily"):
        build(string().black_box, domain=(1, 20), store=tmp_path, resume=True)
    (tmp_path / "step-000003.npz").write_bytes(b"cut off")
    with pytest.raises(ValueError, match=r"step-000003\.npz is damaged"):
        project(store=tmp_path, resume=True)
    (tmp_path / "step-000003.npz").unlink()
    assert_same(project(store=tmp_path, resume=True), model)
    model.save(tmp_path, overwrite=True)
    assert sorted(file.name for file in tmp_path.iterdir()) == ["model.npz", "surrogate.json"]


SHORT = string(size=16, ports=([2], [5, 12]))._replace(domain=(1, 8))
LOADED = SHORT._replace(
    coefficients=lambda t: (t[1], *vibration(t[0])[1:]), domain=[(1, 8), (1, 2)]
)


def test_a_box_takes_its_coefficients_back(tmp_path):
    model = build(LOADED.family(), domain=LOADED.domain, tol=1e-3)
    model.save(tmp_path)
    assert_same(mc.load(tmp_path, coefficients=LOADED.coefficients), model)
    assert repr(mc.load(tmp_path)) == repr(model)
    with pytest.raises(ValueError, match="coefficients=f"):
        mc.load(tmp_path)((2, 1))
    with pytest.raises(ValueError, match="not the surrogate's coefficients: at t="):
        mc.load(tmp_path, coefficients=lambda t: vibration(t[0]))


def test_format_version_2_still_opens_and_resumes(tmp_path):
    folder = FIXTURES / "surrogate-2"
    np.testing.assert_allclose(mc.load(folder / "field")(0.3), field(0.3), rtol=1e-5, strict=True)
    assert worst_error(mc.load(folder / "interval"), SHORT.dense, SHORT.unseen(5)) <= 1e-6
    box = mc.load(folder / "box", coefficients=LOADED.coefficients)
    assert worst_error(box, LOADED.dense, LOADED.unseen(5)) <= 1e-3
    copy = shutil.copytree(folder / "interrupted", tmp_path / "copy")
    before = mc.load(copy).ts
    model = build(SHORT.family(), domain=SHORT.domain, store=copy, resume=True)
    assert (model.ts[:2], model.converged) == (before, True)
    assert worst_error(model, SHORT.dense, SHORT.unseen(5)) <= 1e-6


def test_atol_is_kept_by_finished_and_unfinished_folders(tmp_path):
    with pytest.raises(KeyboardInterrupt):
        build(Counted(smooth, 5), atol=1e-7, store=tmp_path)
    assert mc.load(tmp_path).atol == 1e-7
    with pytest.raises(ValueError, match=r"atol=1e-07, not 0\.0"):
        build(smooth, store=tmp_path, resume=True)
    build(smooth, atol=1e-7, store=tmp_path, resume=True).save(tmp_path / "copy")
    assert mc.load(tmp_path / "copy").atol == 1e-7


def test_a_projection_survives_a_failure_of_the_sampling_that_follows_it(monkeypatch):
    def failing(*_):
        raise LookupError("no licence")

    monkeypatch.setattr("matfree_cur.surrogates.public.family_of", lambda *_: failing)
    monkeypatch.setattr("matfree_cur.surrogates.routes.Route.samples_after", lambda *_: True)
    with pytest.warns(mc.ToleranceWarning, match="failed with LookupError: no licence"):
        model = project(max_samples=2)
    assert (len(model.ts), model.converged) == (2, False)
