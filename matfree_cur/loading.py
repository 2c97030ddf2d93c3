"""Opening whatever a folder holds."""

import os
from typing import Any

from .results.path import load as load_path
from .results.single import holds_cur, load_cur
from .surrogates.public import holds_surrogate, load_surrogate


def load(folder: str | os.PathLike[str]) -> Any:
    """Open a saved `CUR`, `CURPath` or `Surrogate`; none needs its family.

    The steps of a path are read when they are accessed. An interrupted sweep gives its finished
    steps, with ``complete=False``.

    Parameters
    ----------
    folder : str or path
        What was given to ``save`` or as ``store``.

    Raises
    ------
    FileNotFoundError
        If the folder holds no result, or a finished sweep has lost a file.
    ValueError
        Naming a file that is damaged, or that a newer release wrote.
    """
    if holds_surrogate(folder):
        return load_surrogate(folder)
    return load_cur(folder) if holds_cur(folder) else load_path(folder)
