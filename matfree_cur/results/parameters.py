"""What can be done with an opaque `t`: write it as JSON, and find the nearest one."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np


def encode(t: Any) -> Any:
    """Return `t` as JSON data. A kind that the format does not know is kept as its repr."""
    if isinstance(t, np.ndarray) and t.dtype.kind in "biufc":
        return {"array": encode(t.tolist()), "dtype": t.dtype.name}
    if isinstance(t, np.datetime64):
        return {"datetime64": str(t)}
    if isinstance(t, np.bool_ | np.number | np.str_):
        t = t.item()
    if isinstance(t, float) and not np.isfinite(t):
        return {"float": str(t)}
    if t is None or isinstance(t, bool | int | float | str):
        return t
    if isinstance(t, complex):
        return {"complex": encode([t.real, t.imag])}
    if isinstance(t, list):
        return [encode(item) for item in t]
    if isinstance(t, tuple):
        return {"tuple": encode(list(t))}
    if isinstance(t, Mapping):
        return {"dict": [encode([key, value]) for key, value in t.items()]}
    return repr(t)


def decode(data: Any) -> Any:
    """Undo `encode`."""
    match data:
        case list():
            return [decode(item) for item in data]
        case {"array": values, "dtype": dtype}:
            return np.array(decode(values), dtype)
        case {"datetime64": text}:
            return np.datetime64(text)
        case {"float": text}:
            return float(text)
        case {"complex": parts}:
            return complex(*decode(parts))
        case {"tuple": items}:
            return tuple(decode(items))
        case {"dict": pairs}:
            return dict(decode(pairs))
    return data


def find(ts: Sequence[Any], t: Any) -> int | None:
    """Return the position of `t` among `ts`, if it is there."""
    wanted = encode(t)
    return next((k for k, known in enumerate(ts) if encode(known) == wanted), None)


def nearest(ts: Sequence[Any], t: Any) -> int:
    """Return the position of the value nearest to `t`, for numbers and tuples or dicts of them."""
    try:
        differences = np.array([_coordinates(known) - _coordinates(t) for known in ts])
        return int(np.linalg.norm(differences, axis=1).argmin())
    except (TypeError, ValueError) as error:
        raise ValueError(f"cannot tell which step is nearest to t={t!r}: {error}") from error


def _coordinates(t: Any) -> Any:
    if isinstance(t, Mapping):
        return np.concatenate([_coordinates(t[key]) for key in sorted(t)])
    return np.asarray(t, complex).ravel()
