"""The command's arguments, and the way it reports trouble."""

import argparse
import os
import sys
import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NoReturn, get_args

from .. import __version__
from ..trackers.options import CoreName
from .commands import compress, extract
from .demo import demo
from .info import info
from .terminal import report

_TOL_HELP = "the relative Frobenius error allowed (default: %(default)g)"


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        report("error", f"{message} (see {self.prog} --help)")
        self.exit(2)


def _parser() -> argparse.ArgumentParser:
    parser = _Parser(
        prog="matfree-cur",
        description="Low-rank CUR approximation of a sequence of matrices.",
        allow_abbrev=False,  # a later flag would make today's abbreviations ambiguous
    )
    parser.add_argument("--version", action="version", version=__version__)
    commands = parser.add_subparsers(required=True, metavar="COMMAND")

    def command(run: Any) -> argparse.ArgumentParser:
        about = run.__doc__
        sub = commands.add_parser(run.__name__, help=about, description=about, allow_abbrev=False)
        sub.set_defaults(run=run)
        return sub

    _add_compress_arguments(command(compress))

    add = command(info).add_argument
    add("folder", type=_path, metavar="OUT")
    add("--json", action="store_true", help="print JSON, not a table")
    add("--plot", type=_path, metavar="FILE", help="also draw errors and ranks into FILE")

    add = command(extract).add_argument
    add("folder", type=_path, metavar="OUT")
    # Not nargs="?", with which STEP could no longer follow a flag.
    step = add("step", type=int, metavar="[STEP]", help="counted from 0, as info lists them")
    step.required = False
    add(
        "--at",
        type=float,
        nargs="+",
        metavar="T",
        help="in place of STEP: the parameter values; a surrogate takes several points in a row",
    )
    add("-o", "--output", type=_path, required=True, metavar="FILE", help=".npy, .mat or .mtx")
    add("--overwrite", action="store_true", help="replace FILE")

    add = command(demo).add_argument
    add("--tol", type=float, default=1e-8, help=f"for the heat equation, {_TOL_HELP}")
    add("--steps", type=int, default=101, help="the number of times (default: %(default)s)")
    add(
        "--plot",
        type=_path,
        default=Path("matfree-cur-demo.png"),
        metavar="FILE",
        help="where to draw (default: %(default)s)",
    )
    return parser


def _add_compress_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add(
        "inputs",
        nargs="+",
        type=_path,
        metavar="INPUT",
        help="one 3-D stack, one file for each step, or a folder or pattern: NumPy, MATLAB, "
        "HDF5, NetCDF, zarr, AnnData, Matrix Market, Harwell-Boeing, CSV or plain text",
    )
    add("-o", "--output", type=_path, required=True, metavar="OUT", help="the folder to write")
    add("--resume", action="store_true", help="keep the finished steps in OUT, and continue")
    add("--overwrite", action="store_true", help="replace the result in OUT")

    group = parser.add_argument_group("approximation")
    add = group.add_mutually_exclusive_group().add_argument
    add("--tol", type=float, default=1e-6, help=_TOL_HELP)
    add("--rank", type=_count, help="take this many columns, and bound the error that results")
    add = group.add_argument
    add("--atol", type=float, default=0.0, help="an absolute error that is allowed in any case")
    add("--max-rank", type=int, help="the most columns to take")
    add(
        "--core",
        choices=get_args(CoreName),
        default="intersection",
        help="optimal needs fewer rows and columns on sparse or noisy data, and "
        "semidefinite is for covariances (default: %(default)s)",
    )
    add(
        "--fast",
        action="store_true",
        help="use fast_adacur, which reads less and estimates the error",
    )
    add("--growing", action="store_true", help="let later steps have more rows and columns")
    add("--seed", type=int, default=0, help="the random seed (default: 0)")

    add = parser.add_argument_group("reading").add_argument
    add("--variable", metavar="NAME", help="the array to read, such as A or Problem/A")
    add("--axis", type=int, help="the axis of the steps (default: time, or 0; 2 for MATLAB)")
    add("--fill", type=float, metavar="VALUE", help="put VALUE into missing cells")
    add("--header", type=_count, metavar="N", help="pass over the first N lines of a text table")
    add("--labels", type=_count, metavar="N", help="pass over its first N columns")
    add("--decimal", choices=("point", "comma"), help="its decimal mark, where that is ambiguous")
    add("--triplets", action="store_true", help="its lines are a row, a column and a value")


def _count(text: str) -> int:
    if not text.isdecimal():
        raise argparse.ArgumentTypeError(f"expected a whole number from 0 up, got {text!r}")
    return int(text)


def _path(text: str) -> Path:
    """Expand a leading ~, which the shells of Windows leave to the program."""
    path = Path(text)
    return path.expanduser() if text.startswith("~") and path.parts[0] == "~" else path


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command, and return its exit status."""
    parser = _parser()
    arguments = vars(parser.parse_args(argv))
    if arguments["run"] is extract and None not in (arguments["step"], arguments["at"]):
        parser.error("extract takes either STEP or --at T")
    if arguments.get("atol") and arguments["rank"] is not None:
        parser.error("--atol goes with --tol, and not with --rank")
    if arguments.get("fast") and arguments["core"] == "optimal":
        parser.error("--core optimal needs products with the whole matrix, which --fast avoids")
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("default", UserWarning)
            warnings.showwarning = lambda message, *_, **__: report("warning", message)
            status: int = arguments.pop("run")(**arguments)
    except KeyboardInterrupt:
        report("error", "interrupted; compress keeps its finished steps for --resume")
        return 130
    except BrokenPipeError:  # the reader, such as head, has seen enough
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 141
    except (ValueError, TypeError, OSError, ImportError, MemoryError) as error:
        report("error", str(error) or type(error).__name__)
        return 1
    return status
