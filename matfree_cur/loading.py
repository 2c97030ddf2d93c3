"""Opening whatever a folder holds."""

import os
from typing import Any

from .results.path import load as load_path
from .runs.folder import Folder
from .runs.layout import ONE_CUR, SURROGATES
from .surrogates.public import load_surrogate


def load(folder: str | os.PathLike[str], *, coefficients: Any = None) -> Any:
    """Open a saved `CUR`, `CURPath` or `Surrogate`; none needs its family.

    The steps of a path are read when they are accessed. An interrupted sweep gives its finished
    steps, with ``complete=False``.

    Parameters
    ----------
    folder : str or path
        What was given to ``save`` or as ``store``.
    coefficients : callable, optional
        For the surrogate of a `SolutionFamily` with several parameters: the function t -> θ of its
        system, the `SolutionFamily` itself, or its pyMOR model. No function is saved, and the
        model cannot be evaluated without it. See docs/surrogate.md.

    Returns
    -------
    CUR, CURPath or Surrogate
        Whichever the folder holds.

    Raises
    ------
    FileNotFoundError
        If the folder holds no result, or a finished sweep has lost a file.
    ValueError
        Naming a file that is damaged, or that a newer release wrote.
    """
    if (source := Folder.at(folder, SURROGATES)).has(SURROGATES.manifest):
        return load_surrogate(source, coefficients)
    if coefficients is not None:
        raise ValueError(f"coefficients are for a surrogate, and {folder} holds none")
    path = load_path(folder)
    return path[0] if path._manifest.method == ONE_CUR else path
