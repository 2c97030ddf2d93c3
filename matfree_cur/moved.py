"""Modules that a release had elsewhere. Its pickles, and perhaps programs, still name them so."""

import importlib
import sys

from .surrogates import sampling
from .surrogates.sampling import reading

_SAMPLING = (
    "assembly axis box collection fitted from_steps greedy interval noise peaks polynomial "
    "regression sampler"
)
MOVED = {
    **{f"surrogates.{name}": f"surrogates.sampling.{name}" for name in _SAMPLING.split()},
    "surrogates.lines": "surrogates.sampling.transects",
    "surrogates.projection.run": "surrogates.driver",
    "surrogates.projection.resuming": "surrogates.resuming",
    "operators.algebra.reading": "operators.algebra.traversal",
    "operators.algebra.selection": "operators.algebra.rearranging",
    "operators.algebra.terms": "operators.algebra.expansion",
    "kernels.greedy": "kernels.pursuit",
    "surrogates.projection.growth": "surrogates.projection.projector",
    "surrogates.projection.history": "surrogates.projection.journal",
    "sweeps.executors": "runs.executors",
    "sweeps.store": "sweeps.resuming",
    "trackers.commentary": "trackers.reporting",
    "integration.solver": "integration.stepper",
    "integration.run": "integration.driver",
    "results.folder": "results.keeping",
    "results.single": "loading",
    "integration.lines": "integration.decoupling",
}


def keep_old_paths() -> None:
    """Make each module importable under its old name too."""
    for old, new in MOVED.items():
        module = importlib.import_module(f".{new}", __package__)
        sys.modules[f"{__package__}.{old}"] = module
        parent, _, name = f"{__package__}.{old}".rpartition(".")
        setattr(sys.modules[parent], name, module)
    vars(sampling).update(
        Sample=reading.Sample, read_sample=reading.read_sample
    )  # it was `reading`
