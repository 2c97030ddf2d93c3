"""The command's arguments, and the way it reports trouble."""

import argparse
import os
import sys
import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NoReturn

from .. import __version__
from .commands import compress, extract, info
from .demo import demo


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        self.exit(2, f"matfree-cur: error: {message} (see {self.prog} --help)\n")


def _parser() -> argparse.ArgumentParser:
    parser = _Parser(
        prog="matfree-cur",
        description="Low-rank CUR approximation of a sequence of matrices.",
        allow_abbrev=False,  # a later flag would make today's abbreviations ambiguous
    )
    parser.add_argument("--version", action="version", version=__version__)
    commands = parser.add_subparsers(required=True, metavar="COMMAND")

    def command(run: Any) -> Any:
        about = run.__doc__
        sub = commands.add_parser(run.__name__, help=about, description=about, allow_abbrev=False)
        sub.set_defaults(run=run)
        return sub.add_argument

    tol_help = "the relative Frobenius error allowed (default: %(default)g)"
    add = command(compress)
    add(
        "inputs",
        nargs="+",
        type=Path,
        metavar="INPUT",
        help="one file for each step, or one 3-D stack: .npy, .npz, Matrix Market, .mat or HDF5",
    )
    add("-o", "--output", type=Path, required=True, metavar="OUT", help="the folder to write")
    add("--tol", type=float, default=1e-6, help=tol_help)
    add("--variable", metavar="NAME", help="the array to read, if a file holds several")
    add("--axis", type=int, help="the parameter axis of a stack (default: 0; 2 for MATLAB)")
    add("--max-rank", type=int, help="the most columns to take")
    add("--fast", action="store_true", help="use fast_adacur, which gives no error bound")
    add("--seed", type=int, default=0, help="the random seed (default: 0)")
    add("--resume", action="store_true", help="keep the finished steps in OUT, and continue")
    add("--overwrite", action="store_true", help="replace the result in OUT")

    add = command(info)
    add("folder", type=Path, metavar="OUT")
    add("--json", action="store_true", help="print JSON, not a table")
    add("--plot", type=Path, metavar="FILE", help="also draw errors and ranks into FILE")

    add = command(extract)
    add("folder", type=Path, metavar="OUT")
    add("step", type=int, metavar="STEP", help="counted from 0, as info lists them")
    add("-o", "--output", type=Path, required=True, metavar="FILE", help=".npy, .mat or .mtx")
    add("--overwrite", action="store_true", help="replace FILE")

    add = command(demo)
    add("--tol", type=float, default=1e-8, help=tol_help)
    add("--steps", type=int, default=101, help="the number of times (default: %(default)s)")
    add(
        "--plot",
        type=Path,
        default=Path("matfree-cur-demo.png"),
        metavar="FILE",
        help="where to draw (default: %(default)s)",
    )
    return parser


def _report(level: str, message: object) -> None:
    print(f"matfree-cur: {level}: {' '.join(str(message).split())}", file=sys.stderr)


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command, and return its exit status."""
    arguments = vars(_parser().parse_args(argv))
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("default", UserWarning)
            warnings.showwarning = lambda message, *_, **__: _report("warning", message)
            status: int = arguments.pop("run")(**arguments)
        sys.stdout.flush()
    except KeyboardInterrupt:
        _report("error", "interrupted; compress keeps its finished steps for --resume")
        return 130
    except BrokenPipeError:  # the reader, such as head, has seen enough
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 141
    except (ValueError, TypeError, OSError, ImportError, MemoryError) as error:
        _report("error", str(error) or type(error).__name__)
        return 1
    return status
