import json
import runpy
import sys
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import scipy.io
import scipy.sparse as sp

import matfree_cur as mc
from benchmarks.reference import true_errors
from matfree_cur.cli import demo
from matfree_cur.cli.main import main
from matfree_cur.operators import AffineFamily, SolutionFamily
from matfree_cur.problems import cookie

from ..support import cauchy

STACK = np.array([cauchy(t) for t in (0, 0.5, 1)])


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    np.save("stack.npy", STACK)

    def command(line):
        try:
            status = main(line.split())
        except SystemExit as stop:
            status = stop.code
        return status, *capsys.readouterr()

    return command


@pytest.mark.parametrize("flags", ["", "--fast"])
def test_compress_then_extract_reproduces_a_stack(run, flags):
    assert run(f"compress stack.npy --tol 1e-7 -o out {flags}")[::2] == (0, "")
    loaders = {"npy": np.load, "mtx": scipy.io.mmread, "mat": lambda f: scipy.io.loadmat(f)["A"]}
    for step, (suffix, load) in enumerate(loaders.items()):
        assert run(f"extract out {step} -o A.{suffix}") == (0, "", "")
        assert np.linalg.norm(load(f"A.{suffix}") - STACK[step]) <= 1e-7 * np.linalg.norm(
            STACK[step]
        )


def test_info_gives_a_table_json_and_a_plot(run, tmp_path):
    run("compress stack.npy -o out")
    facts = json.loads(run("info out --json --plot out.png")[1])
    assert [step["t"] for step in facts["steps"]] == [0, 1, 2]
    assert all(step["error_bound"] <= facts["tol"] == 1e-6 for step in facts["steps"])
    assert (tmp_path / "out.png").read_bytes().startswith(b"\x89PNG")
    last_row = run("info out")[1].splitlines()[-1].split()
    assert last_row[:3] == ["2", "2", str(facts["steps"][2]["rank"])]


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("compress missing.npy -o new", "missing.npy: No such file"),
        ("compress out -o new", "holds a result"),
        ("compress stack.npy -o out", "already holds"),
        ("compress stack.npy -o out --resume --tol 0.1", "tol=1e-06"),
        ("compress stack.npy -o new --tol 2", "tol must lie in"),
        ("compress stack.npy -o new --tol x", "invalid float"),
        ("compress stack.npy -o new --axis 3", "--axis"),
        ("compress stack.npy -o new --tol 0.1 --rank 3", "not allowed with"),
        ("compress stack.npy -o new --atol 0.1 --rank 3", "not with --rank"),
        ("compress stack.npy -o new --atol -1", "not negative"),
        ("compress u_*.npy -o new", "no file matches u_*.npy"),
        ("compress stack.npy -o new --fast --core optimal", "which --fast avoids"),
        ("compress stack.npy -o new --fill nan", "finite"),
        ("compress stack.npy -o new --header -1", "whole number"),
        ("compress stack.npy -o new --triplets", "for a table in plain text"),
        ("compress stack.npy", "required"),
        ("info new", "holds no result"),
        ("extract out 3 -o A.npy", "no step 3"),
        ("extract out -o A.npy", "either STEP or --at"),
        ("extract out 1 --at 1 -o A.npy", "either STEP or --at"),
        ("extract out --at 0.5 -o A.npy", "no step at t=0.5"),
        ("extract out 0 -o A.txt", "must end in"),
        ("extract out 0 -o stack.npy", "--overwrite"),
        ("", "required"),
    ],
)
def test_errors_are_one_line_and_leave_nothing_behind(run, tmp_path, line, cause):
    run("compress stack.npy -o out")
    status, out, err = run(line)
    assert (status in (1, 2), out, err.count("\n")) == (True, "", 1)
    assert cause in err
    assert {file.name for file in tmp_path.iterdir()} == {"stack.npy", "out"}


def test_the_step_may_follow_the_flags(run):
    run("compress stack.npy -o out")
    assert run("extract out -o A.npy 1")[0] == 0
    assert relative_error(STACK[1], np.load("A.npy")) <= 1e-6


def relative_error(A, B):
    return np.linalg.norm(A - B) / np.linalg.norm(A)


@pytest.mark.parametrize("core", ["intersection", "optimal"])
def test_a_rank_in_place_of_a_tolerance(run, core):
    assert run(f"compress stack.npy -o out --rank 3 --core {core}")[::2] == (0, "")
    facts = json.loads(run("info out --json")[1])
    assert facts["tol"] is None
    assert ("optimal core" in run("info out")[1]) == (core == "optimal")
    for step, error in zip(facts["steps"], true_errors(STACK, mc.load("out")), strict=True):
        assert step["rank"] == 3
        assert error <= step["error_bound"] < 1


def test_an_integrated_path_is_listed_and_extracted_by_its_time(run):
    ts = np.linspace(0, 0.4, 5)
    mc.integrate(lambda t, A: -A, STACK[0], ts, tol=1e-4, rng=0, store=Path("out"))
    assert run("info out")[1].splitlines()[-1].split()[:2] == ["4", "0.4"]
    assert len(json.loads(run("info out --json")[1])["steps"]) == 5
    assert run("extract out --at 0.3 -o A.npy")[0] == 0
    assert relative_error(np.exp(-0.3) * STACK[0], np.load("A.npy")) <= 1e-4


@pytest.mark.parametrize(("domain", "at"), [((0, 1), "0.37"), ([(0, 1), (-1, 0)], "0.5 -0.13")])
def test_a_surrogate_is_described_and_evaluated(run, domain, at):
    def family(t):
        return STACK[0] + np.sum(t) * STACK[2]

    model = mc.surrogate(family, domain, tol=1e-4, rng=0, store=Path("out"))
    assert run("info out") == (0, f"{model}\n", "")
    facts = json.loads(run("info out --json")[1])
    assert (facts["kind"], len(facts["samples"])) == ("surrogate", len(model.ts))
    assert run(f"extract out --at {at} -o A.npy") == (0, "", "")
    assert relative_error(family(0.37), np.load("A.npy")) <= 1e-4
    for where, cause in ("0", "--at T"), (f"--at 7{at}", "outside"):
        status, _, err = run(f"extract out {where} -o B.npy")
        assert (status, cause in err) == (1, True)
    zero = " ".join("0" * len(at.split()))
    assert run(f"extract out --at {at} {zero} -o both.npy") == (0, "", "")
    assert relative_error(np.array([family(0.37), STACK[0]]), np.load("both.npy")) <= 1e-4
    if np.ndim(domain) == 2:
        assert "2 numbers for each point" in run("extract out --at 0 0 0 -o B.npy")[2]


def test_an_absolute_tolerance_spares_the_small_steps(run):
    stack, atol = STACK * [[[1]], [[1e-4]], [[1e-9]]], 1e-5
    np.save("fading.npy", stack)
    assert run(f"compress fading.npy -o out --tol 1e-9 --atol {atol}")[::2] == (0, "")
    facts = json.loads(run("info out --json")[1])
    assert (facts["atol"], "atol 1e-05" in run("info out")[1]) == (atol, True)
    assert facts["steps"][2]["rank"] < facts["steps"][0]["rank"] / 2
    for A, each in zip(stack, mc.load("out"), strict=True):
        assert np.linalg.norm(A - each.toarray()) <= atol
    assert "atol" in run("compress fading.npy -o out --tol 1e-9 --resume")[2]


@pytest.mark.parametrize("shape", [(), (6,), (1, 2, 3)])
def test_a_surrogate_of_a_number_or_a_field_is_extracted_in_its_shape(run, shape):
    field = np.arange(1.0, 1 + np.prod(shape)).reshape(shape)
    mc.surrogate(lambda t: t * field, (1, 2), tol=1e-6, rng=0).save("out")
    assert json.loads(run("info out --json")[1])["shape"] == list(shape)
    assert run("extract out --at 1.5 -o A.npy")[0] == 0
    np.testing.assert_allclose(np.load("A.npy"), 1.5 * field, rtol=1e-6, strict=True)
    status, _, err = run("extract out --at 1.5 -o A.mtx")
    if len(shape) > 2:
        assert (status, "cannot hold" in err, Path("A.mtx").exists()) == (1, True, False)
    else:
        np.testing.assert_allclose(scipy.io.mmread("A.mtx"), 1.5 * field.reshape(-1, 1), rtol=1e-6)


@pytest.mark.parametrize("domain", [(1, 2), [(1, 2), (0, 1)]])
def test_a_projected_system_is_described_and_with_one_parameter_evaluated(run, domain):
    terms = [sp.diags_array(np.arange(1.0, 9)), sp.eye_array(8)]
    family = SolutionFamily(AffineFamily(terms, lambda t: (1, np.sum(t))), np.ones((8, 2)))
    model = mc.surrogate(family, domain, tol=1e-6, rng=0, store=Path("out"))
    assert run("info out") == (0, f"{model}\n", "")
    assert json.loads(run("info out --json")[1])["converged"]
    if np.ndim(domain) == 1:
        assert run("extract out --at 1.5 -o A.npy")[0] == 0
        assert relative_error(np.ones(2) / np.arange(2.5, 10)[:, None], np.load("A.npy")) <= 1e-6
    else:
        status, _, err = run("extract out --at 1.5 0.5 -o A.npy")
        assert (status, "coefficients=" in err) == (1, True)


def test_one_saved_cur_is_described_and_extracted(run):
    approximation = mc.cur(STACK[0], tol=1e-6, rng=0)
    approximation.save("out")
    assert run("info out") == (0, f"{approximation}\n", "")
    facts = json.loads(run("info out --json")[1])
    assert (facts["kind"], facts["col_indices"]) == ("cur", approximation.col_indices.tolist())
    assert run("extract out -o A.npy")[0] == 0
    assert relative_error(STACK[0], np.load("A.npy")) <= 1e-6


def test_a_covariance_keeps_its_symmetry(run):
    np.save("A.npy", covariance := STACK[0] @ STACK[0].T)
    assert run("compress A.npy -o out --core semidefinite")[::2] == (0, "")
    step = json.loads(run("info out --json")[1])["steps"][0]
    assert step["row_indices"] == step["col_indices"]
    assert true_errors([covariance], mc.load("out")).max() <= 1e-6


def test_info_names_the_rows_and_columns_that_each_step_chose(run):
    rows, cols = (
        [f"{kind}, {k}" for k in range(STACK.shape[at])] for at, kind in [(1, "r"), (2, "c")]
    )
    frames = [pd.DataFrame(A, rows, cols) for A in STACK]
    frames[2] = frames[2][::-1]
    for k, frame in enumerate(frames):
        frame.to_csv(f"{k}.csv")
    assert run("compress 0.csv 1.csv 2.csv -o out")[::2] == (0, "")
    steps = json.loads(run("info out --json")[1])["steps"]
    for frame, step, saved in zip(frames, steps, mc.load("out"), strict=True):
        np.testing.assert_allclose(frame.loc[step["row_names"]], saved.R, rtol=1e-12)
        np.testing.assert_allclose(frame[step["col_names"]], saved.C, rtol=1e-12)
    assert f"from step 2, rows: {steps[2]['row_names'][0]!r}, " in run("info out")[1]


def test_a_growing_table_takes_further_files_when_it_is_resumed(run):
    tables = [STACK[k, : 30 + 5 * k, : 20 + k] for k in range(3)]
    for k, table in enumerate(tables):
        np.save(f"{k}.npy", table)
    assert "pass --growing" in run("compress 0.npy 1.npy -o out")[2]
    assert run("compress 0.npy 1.npy -o out --growing")[::2] == (0, "")
    assert run("compress 0.npy 1.npy 2.npy -o out --growing --resume")[::2] == (0, "")
    assert true_errors(tables, mc.load("out")).max() <= 1e-6
    assert run("info out")[1].splitlines()[-1].split()[2] == "40x22"
    assert run("compress 0.npy 2.npy -o out --growing --resume")[0] == 1


def test_a_start_that_failed_does_not_block_the_next_attempt(run):
    np.save("bad.npy", STACK * np.nan)
    assert f"{STACK[0].size} cells are missing" in run("compress bad.npy -o out")[2]
    assert run("compress stack.npy -o out")[0] == 0


def files_in(folder):
    return {file.name: file.read_bytes() for file in Path(folder).iterdir()}


def interrupt(run, flags=""):
    """Leave the first two steps of `stack.npy` in `out`."""
    np.save("stack.npy", STACK * [[[1]], [[1]], [[np.nan]]])
    assert run(f"compress stack.npy -o out {flags}")[0] == 1


@pytest.mark.parametrize("change", ["scaled", "one entry", "transposed"])
def test_resuming_with_other_data_is_refused(run, change):
    interrupt(run)
    before, other, saved = files_in("out"), STACK.copy(), mc.load("out")[1]
    if change == "one entry":  # in none of the saved rows and columns
        i, j = (min({*range(50)} - {*used}) for used in (saved.row_indices, saved.col_indices))
        other[1, i, j] += 2 * saved.error_bound * np.linalg.norm(other[1])
    else:
        other = 2 * other if change == "scaled" else other.mT
    for name in "other.npy", "stack.npy":
        np.save(name, other)
        status, _, err = run(f"compress {name} -o out --resume")
        assert (status, files_in("out")) == (1, before)
        assert "started with other input (it read stack.npy" in err


@pytest.mark.parametrize("flags", ["", "--fast"])
def test_resuming_with_a_mended_copy_of_the_data_goes_on(run, flags):
    interrupt(run, flags)
    np.save("mended.npy", STACK)
    assert run(f"compress mended.npy -o out --resume {flags}")[0] == 0
    assert true_errors(STACK, mc.load("out")).max() <= 2e-6
    assert run(f"compress stack.npy -o out --resume {flags}")[0] == 1


def test_resuming_with_untouched_files_reads_no_finished_step(run, monkeypatch):
    run("compress stack.npy -o out")
    Path("out/step-000002.npz").unlink()
    monkeypatch.setattr("matfree_cur.sweeps.resuming._is_matrix_of", None)
    assert run("compress stack.npy -o out --resume")[0] == 0


def test_a_result_without_a_record_of_its_input_resumes_in_its_own_order(run):
    names = ["u_0.npy", "u_0.0001.npy", "u_5e-05.npy"]
    for name, A in zip(names, STACK, strict=True):
        np.save(name, A)
    mc.adacur(np.load, names, tol=1e-6, rng=0, store=Path("out"))
    Path("out/step-000002.npz").unlink()
    assert run(f"compress {' '.join(names)} -o out --resume")[0] == 0
    assert true_errors(STACK, mc.load("out")).max() <= 1e-6
    np.save(names[1], STACK[0])
    assert "step 1 differs" in run(f"compress {' '.join(names)} -o out --resume")[2]


def test_a_missed_tolerance_has_its_own_status(run):
    status, _, err = run("compress stack.npy -o out --max-rank 2")
    assert (status, err.count("\n")) == (3, 1)
    assert "max_rank=2" in err


def test_the_demo_runs_as_a_module(run, monkeypatch, capsys):
    monkeypatch.setattr(demo, "cookie", partial(cookie, cells=8, samples=11))
    for name, small in {"_GRID": 8, "_CHECKS": 5, "_WAVENUMBERS": (8.0, 9.0)}.items():
        monkeypatch.setattr(demo, name, small)
    monkeypatch.setattr(sys, "argv", ["matfree-cur", "demo", "--steps", "3"])
    with pytest.raises(SystemExit, match=r"^0$"):
        runpy.run_module("matfree_cur", run_name="__main__")
    out, err = capsys.readouterr()
    errors = [float(each.split(",")[0]) for each in out.split("Largest true error:")[1:]]
    assert (errors[0] <= 1e-8, errors[1] <= 1e-6, err) == (True, True, "")
    assert Path("matfree-cur-demo.png").exists()
