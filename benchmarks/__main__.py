"""Runs the benchmarks. MATFREE_CUR_DATA may name the folder of third-party data."""

import argparse
import importlib
import os
import time
import warnings

from .report import Report

SUITES = (
    *("speed", "elsewhere", "repairs", "grid", "scaling", "operators", "files"),
    *("accuracy", "scoreboard", "paper", "sparse", "sparse_peers", "tables"),
    *("covariance", "covariance_accuracy", "projection", "projection_accuracy"),
    *("surrogates", "surrogate_accuracy", "honesty", "surrogate_scoreboard"),
    *("integration", "integration_accuracy", "integration_honesty", "integration_scoreboard"),
    *("integration_elements", "integration_transport", "transport_race"),
)

if __name__ == "__main__":
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    parser.add_argument("suites", nargs="*", help=f"any of {', '.join(SUITES)}; default: all")
    mode = parser.add_mutually_exclusive_group()
    mode.add_argument("--quick", action="store_true", help="small sizes and few seeds")
    mode.add_argument("--publish", action="store_true", help="write the results into docs/")
    arguments = parser.parse_args()
    if unknown := {*arguments.suites} - {*SUITES}:
        parser.error(f"no such suite: {', '.join(unknown)}")
    os.environ["MPLBACKEND"] = "Agg"
    warnings.filterwarnings("ignore", "the factors are no smaller")
    report = Report(arguments.quick, arguments.publish)
    for suite in arguments.suites or SUITES:
        start = time.perf_counter()
        importlib.import_module(f"benchmarks.{suite}").run(report)
        print(f"{suite} took {time.perf_counter() - start:.0f} s", flush=True)
