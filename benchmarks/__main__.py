"""Runs the benchmarks. MATFREE_CUR_DATA may name the folder of third-party data."""

import argparse
import importlib
import itertools
import os
import time
import warnings
from pathlib import Path

from .report import Report


def suites():
    """Return the modules that have a function `run`, such as "sweeps.speed"."""
    files = sorted(Path(__file__).parent.glob("*/*.py"))
    runnable = (file for file in files if "\ndef run(report" in file.read_text("utf-8"))
    return [f"{file.parent.name}.{file.stem}" for file in runnable]


if __name__ == "__main__":
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    known = suites()
    listed = f"any of {', '.join(known)}, or a whole group such as sweeps; default: all"
    parser.add_argument("suites", nargs="*", help=listed)
    mode = parser.add_mutually_exclusive_group()
    mode.add_argument("--quick", action="store_true", help="small sizes and few seeds")
    mode.add_argument("--publish", action="store_true", help="write the results into docs/")
    arguments = parser.parse_args()
    chosen = {
        name: [suite for suite in known if name in (suite, suite.partition(".")[0])]
        for name in arguments.suites or known
    }
    if unknown := [name for name, found in chosen.items() if not found]:
        parser.error(f"no such suite: {', '.join(unknown)}")
    os.environ["MPLBACKEND"] = "Agg"
    warnings.filterwarnings("ignore", "the factors are no smaller")
    report = Report(arguments.quick, arguments.publish)
    for suite in itertools.chain(*chosen.values()):
        start = time.perf_counter()
        importlib.import_module(f"benchmarks.{suite}").run(report)
        print(f"{suite} took {time.perf_counter() - start:.0f} s", flush=True)
