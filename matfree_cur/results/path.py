"""The result of a sweep."""

import math
import os
import uuid
from collections import Counter
from collections.abc import Iterator, Sequence
from types import FunctionType
from typing import TYPE_CHECKING, Any, Literal, NoReturn, overload

import numpy as np

from ..approximation import CUR, describe_size, product_factors, stored_numbers
from ..arrays.basics import Array
from ..blocks.metered import cost_table
from ..operators.adapters.containers import plain_label
from ..operators.families.family import Family, as_family
from ..runs.folder import Content, Folder
from ..runs.layout import ONE_CUR, PATHS, numbered
from ..trackers.record import Record
from ..trackers.reporting import held_numbers
from ..trouble import naming_parameter, warn_caller
from ..verdict import warn_of_shortfall
from . import parameters, version_1
from .identity import Label, identity
from .keeping import finished_steps
from .manifest import Manifest, Purpose
from .neighbours import nearest
from .plotting import Summary, plot_path
from .step_file import Address, step_content
from .steps import SavedStep, Step

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from ..surrogates.model import Surrogate


class CURPath(Sequence[CUR]):
    """A sequence of `CUR`, one for each parameter value.

    `adacur`, `fast_adacur`, `integrate` and `load` return one. It has a length and can be iterated
    over, and its repr is a summary. A saved folder leaves the family out. So does a pickle, except
    with ``store="indices"``, where the factors are read from the family.
    """

    def __init__(self, manifest: Manifest, steps: dict[int, Step], family: Family | None) -> None:
        self._manifest, self._family = manifest, family
        self._positions = sorted(steps)
        self._steps = [steps[position] for position in self._positions]
        # Taken now, since the caller may change an object that served as a t.
        self._identities = [identity(t) for t in self._ts]

    def __len__(self) -> int:
        return len(self._steps)

    @overload
    def __getitem__(self, index: int) -> CUR: ...
    @overload
    def __getitem__(self, index: slice) -> "CURPath": ...
    def __getitem__(self, index: int | slice) -> "CUR | CURPath":
        """Return the `CUR` of one step, or a `CURPath` for a slice.

        Parameters
        ----------
        index : int or slice
            A position in `ts`. To look up a value of `t`, use `at`.
        """
        if isinstance(index, slice):
            manifest = self._manifest._replace(ts=self._ts[index], source=None)
            part = CURPath(manifest, dict(enumerate(self._steps[index])), self._family)
            part._identities = self._identities[index]
            return part
        if not hasattr(index, "__index__"):
            raise TypeError(
                f"a path takes a step number or a slice, got {index!r}; for a value of t, use at()"
            )
        if not -len(self) <= index < len(self):
            raise IndexError(f"step {index} is out of range for a path of {len(self)} steps")
        return self._steps[index].read()[1]

    def __iter__(self) -> Iterator[CUR]:
        return (step.read()[1] for step in self._steps)

    def __matmul__(self, other: Any) -> NoReturn:
        raise TypeError(
            "a path is many matrices: write path[k] @ X for one step, or path.to_pylops() @ X to "
            "multiply each row of X by its own step"
        )

    __rmatmul__ = __matmul__
    __array_ufunc__ = None  # or NumPy would multiply by an array of objects

    def __getstate__(self) -> dict[str, Any]:
        indexed = any(hasattr(step, "family") for step in self._steps)
        return {**vars(self), "_family": self._family if indexed else None}

    def __setstate__(self, state: dict[str, Any]) -> None:
        self.__dict__.update(state)
        if "_identities" not in state:  # pickled by an earlier release
            self._identities = [identity(t) for t in self._ts]

    @property
    def ts(self) -> list[Any]:
        """The parameter values, as a list."""
        return [parameters.snapshot(t) for t in self._ts]

    @property
    def tol(self) -> float | None:
        """The tolerance that was asked for; None if a rank was."""
        return self._manifest.options.tol

    @property
    def atol(self) -> float:
        """The absolute error that was allowed in any case."""
        return self._manifest.options.atol

    @property
    def complete(self) -> bool:
        """False for an interrupted sweep, of which this holds the finished steps."""
        return len(self) == len(self._manifest.ts)

    @property
    def converged(self) -> bool:
        """Whether every step converged."""
        return not self._missed

    @property
    def ranks(self) -> Array:
        """The number of columns at each step, as an array."""
        return np.array([len(record.col_indices) for record in self._records], int)

    @property
    def actions(self) -> list[str]:
        """What each step did to the row and column indices, as a list.

        "build" chose the first ones, "reuse" kept them, "repair" added or dropped some, and
        "rebuild" chose new ones from scratch.
        """
        return [record.action for record in self._records]

    @property
    def error_estimates(self) -> Array:
        """Each step's estimated relative error, as an array; NaN where there is none."""
        return np.array([record.error_estimate for record in self._records], float)

    @property
    def error_bounds(self) -> Array:
        """Each step's certified bound on its relative error, as an array; NaN where it has none."""
        return np.array([record.error_bound for record in self._records], float)

    @property
    def costs(self) -> np.recarray[Any, Any]:
        """A record array of each step's ``products``, ``adjoint_products`` and ``entries``.

        These count what the algorithm asked of A(t), though a family may answer from its cache.
        A row or column that takes a product counts as a product.
        """
        return cost_table(record.cost for record in self._records)

    def at(self, t: Any, *, family: Family | None = None) -> CUR:
        """Return the approximation at any `t`; the path itself does not change.

        For a `t` that is not among `ts`, **this calls the family again**, and so costs as much
        as a step of the sweep. It starts from the nearest step's indices, which are checked and
        repaired as in the sweep: the error is certified after `adacur`, and estimated after
        `fast_adacur`. To evaluate without the family, see `CURPath.surrogate`.

        Parameters
        ----------
        t
            A parameter value of the same form as those in `ts`.
        family : callable, optional
            The family that was swept. A loaded or unpickled path needs it for a new `t`.
        """
        family = self._family if family is None else as_family(family)
        known = self._find(t := plain_label(t))
        if known is None and family is None:
            known = self._find_as_printed(t)
        if known is not None:
            return self[known]
        if family is None:
            advice = "list it in ts" if self._manifest.method else "pass family="
            raise ValueError(f"t={t} is not a step of this path: {advice} to compute it")
        closest = nearest(self._ts, t)
        previous = None if closest is None else self._steps[closest].record
        with naming_parameter(t):
            record, approximation = self._manifest.step_aside(family(t), previous, Purpose.AT)
        warn_of_shortfall([record.verdict], self.tol, [t])
        return approximation

    def _find(self, t: Any) -> int | None:
        if (wanted := identity(t)) is not None:
            return self._identities.index(wanted) if wanted in self._identities else None
        if isinstance(t, Label | FunctionType):  # these cannot have changed
            return next((k for k, known in enumerate(self._ts) if known is t), None)
        loaded = self._family is None and all(isinstance(each, SavedStep) for each in self._steps)
        return parameters.find_saved(self._ts, t) if loaded else None  # it may be too large to hash

    def _find_as_printed(self, t: Any) -> int | None:
        """Look for an object of which format version 1 kept nothing but the repr."""
        if not self._manifest.printed_ts:
            return None
        printed = version_1.as_printed(t)
        found = [k for k, known in enumerate(self._ts) if version_1.as_printed(known) == printed]
        if found and not version_1.prints_exactly(t):
            if len(found) > 1:
                return None
            warn_caller(
                f"t={t} prints like step {found[0]}, which is all that this older result can "
                "tell; pass family= to be sure"
            )
        return found[0] if found else None

    def surrogate(
        self, *, tol: float, atol: float = 0.0, scale: Literal["linear", "log"] = "linear"
    ) -> "Surrogate":
        """Return a `Surrogate` of A(t) between the steps, without calling the family at a new `t`.

        Each of `ts` must be a real number. See docs/surrogate.md.

        Parameters
        ----------
        tol : float
            The relative Frobenius error to aim for; about ten times the path's own, or more.
        atol : float
            An absolute error that is allowed in any case, in the units of A.
        scale : {"linear", "log"}
            Whether the model is a function of `t` or of its logarithm.

        Warns
        -----
        ToleranceWarning
            If the steps are too far apart for `tol`.
        """
        from ..surrogates.public import surrogate_of_path  # that layer builds on this one

        return surrogate_of_path(self, tol, atol, scale)

    def save(self, folder: str | os.PathLike[str], *, overwrite: bool = False) -> None:
        """Write the path, with all its factors, to a folder that `load` reads.

        Parameters
        ----------
        folder : str or pathlib.Path
            A new or empty folder.
        overwrite : bool
            Replace a result that the folder holds.
        """
        target = Folder.at(folder, PATHS)
        sources = {step.file.parent for step in self._steps if isinstance(step, SavedStep)}
        if overwrite and target.path.resolve() in {source.resolve() for source in sources}:
            raise ValueError(f"{target.path} is where this path is read from: choose another")
        ts = list(self._manifest.ts)
        for position, swept in zip(self._positions, self._identities, strict=True):
            if identity(ts[position]) != swept:
                ts[position] = Label(f"an earlier state of {ts[position]!r}", swept)
        manifest = self._manifest._replace(ts=ts, id=uuid.uuid4().hex, complete=self.complete)

        def files() -> Iterator[tuple[str, Content]]:
            yield PATHS.manifest, manifest.to_json()
            for position, step in zip(self._positions, self._steps, strict=True):
                record, approximation = step.read()
                record = record._replace(stored=stored_numbers(approximation))
                address = Address(target.path / numbered("step", position), position, manifest.id)
                marks = step.marks if isinstance(step, SavedStep) else {}
                yield address.file.name, step_content(address, record, approximation, marks)

        target.save(files(), overwrite=overwrite)

    def to_pylops(self) -> Any:
        """Return all the steps as one block-diagonal pylops operator; see docs/how-to/pylops.md.

        It has ``dims=(len(path), n)`` and ``dimsd=(len(path), m)``, and multiplies row k by step k.
        It holds the factors of every step in memory.
        """
        from ..operators.adapters.pylops_view import PylopsStack  # importing pylops takes a second

        return PylopsStack(product_factors(step) or step for step in self)

    def plot(self, *, true_errors: Sequence[float] | None = None) -> "Figure":
        """Draw the errors and the ranks, with repairs and rebuilds marked.

        They are curves against `t`, or maps if `ts` is a grid of two parameters. Returns the
        matplotlib figure.

        Parameters
        ----------
        true_errors : sequence of float, optional
            Relative errors that you computed, one for each step, to draw as well.
        """
        if true_errors is not None and len(true_errors) != len(self):
            raise ValueError(f"expected {len(self)} true errors, got {len(true_errors)}")
        ts, title = self._manifest.ts, self._manifest.describe()

        def spread(values: Any, blank: Any = np.nan) -> Array:
            everywhere = np.full(len(ts), blank, object if blank == "" else float)
            everywhere[self._positions] = values
            return everywhere

        errors = {"bound": spread(self.error_bounds), "estimate": spread(self.error_estimates)}
        if true_errors is not None:
            errors["true"] = spread(true_errors)
        if not self.complete:
            title += f"; incomplete: {len(self)} of {len(ts)} steps"
        if missed := self._missed:
            title += f"; missed at {missed} steps"
        ranks, actions = spread(self.ranks), spread(self.actions, "")
        return plot_path(Summary(title, ts, self.tol, errors, ranks, actions))

    def __repr__(self) -> str:
        records = self._records
        count = len(self) if self.complete else f"{len(self)} of {len(self._manifest.ts)}"
        head = f"CURPath: {count} step{'s' * (count != 1)} of {self._manifest.describe()}"
        if not records:
            return head
        ranks, entries = self.ranks, sum(math.prod(record.shape) for record in records)
        shapes = dict.fromkeys("{}x{}".format(*records[end].shape) for end in (0, -1))
        stored = sum(record.stored for record in records)
        held = sum(map(held_numbers, records))
        lines = [
            f"matrix   {' to '.join(shapes)}, {describe_size(stored, entries, held)}",
            f"rank     {ranks.min()} to {ranks.max()}, mean {ranks.mean():.1f}",
            "actions  " + ", ".join(f"{k} {name}" for name, k in Counter(self.actions).items()),
        ]
        if not np.isnan(self.error_bounds).any():
            lines.append(f"error    at most {self.error_bounds.max():.2g}")
        elif not np.isnan(self.error_estimates).any():
            lines.append(f"error    estimated up to {self.error_estimates.max():.2g}")
        if missed := self._missed:
            lines.append(f"missed   tol at {missed} steps")
        return "\n  ".join([head, *lines])

    @property
    def _missed(self) -> int:
        return sum(bool(record.shortfall) for record in self._records)

    @property
    def _ts(self) -> list[Any]:
        return [self._manifest.ts[position] for position in self._positions]

    @property
    def _records(self) -> list[Record]:
        return [step.record for step in self._steps]


def load(folder: str | os.PathLike[str]) -> CURPath:
    """Open the finished steps of a saved path, which are read when they are accessed."""
    source = Folder.at(folder, PATHS)
    manifest = source.read_manifest(Manifest.from_json)
    steps: dict[int, Step] = {**finished_steps(source, manifest)}
    whole = manifest.complete or manifest.method == ONE_CUR
    if whole and (missing := {*range(len(manifest.ts))} - {*steps}):
        file = source.file(numbered("step", min(missing)))
        raise FileNotFoundError(f"{file} is missing; resume the sweep to compute it again")
    return CURPath(manifest, steps, None)


def records_by_position(path: CURPath) -> dict[int, Record]:
    """Return the records by their place in the sweep, which has gaps if it was interrupted."""
    return dict(zip(path._positions, path._records, strict=True))
