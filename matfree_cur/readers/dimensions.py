"""Named dimensions and their coordinates, which NetCDF and xarray's zarr stores have alike."""

import posixpath
from collections.abc import Mapping
from contextlib import suppress
from functools import partial
from importlib import import_module
from typing import Any

import numpy as np

from .variable import Names, Variable

# The attributes by which, in the CF conventions, a variable names those that describe it.
_REFERENCES = ("coordinates", "bounds", "climatology", "cell_measures", "ancillary_variables")

Described = tuple[Variable, Mapping[str, Any]]  # with its attributes


def with_coordinates(found: list[Described]) -> list[Variable]:
    """Tell data from what describes it, step along time, and name lines by their coordinates."""
    by_path = {variable.name: (variable, attributes) for variable, attributes in found}
    describing = {
        word
        for _, attributes in found
        for reference in _REFERENCES
        for word in str(attributes.get(reference, "")).split()
    }
    variables = []
    for variable, _ in found:
        coordinates = [_coordinate(by_path, variable.name, each) for each in variable.dimensions]
        times = list(map(_is_time, variable.dimensions, coordinates))
        variables.append(
            variable._replace(
                auxiliary=posixpath.basename(variable.name) in describing,
                step_axis=times.index(True) if any(times) else variable.step_axis,
                names=partial(_names, coordinates, variable.shape) if coordinates else None,
            )
        )
    return variables


def _coordinate(by_path: dict[str, Described], path: str, dimension: str) -> Described | None:
    """Return the variable that is named after a dimension, from the nearest group that has one."""
    while path:
        path = posixpath.dirname(path)
        found = by_path.get(posixpath.join(path, dimension))
        if found and found[0].dimensions[:1] == (dimension,):
            return found
    return None


def _is_time(dimension: str, coordinate: Described | None) -> bool:
    attributes = {} if coordinate is None else coordinate[1]
    return (
        dimension.lower() in ("t", "time", "times", "time_counter", "time_step")
        or str(attributes.get("axis")) == "T"
        or str(attributes.get("standard_name")) == "time"
        or " since " in str(attributes.get("units"))
    )


def _names(coordinates: list[Described | None], shape: tuple[int, ...], axis: int) -> Names:
    if (coordinate := coordinates[axis]) is None:
        return None
    variable, attributes = coordinate
    if variable.read is None:  # text, which names its own lines
        return variable.names(0) if variable.names else None
    if variable.shape != (shape[axis],):
        return None
    values = np.ma.getdata(variable.read(()))
    if " since " in (units := str(attributes.get("units"))):
        with suppress(ImportError, ValueError, OverflowError):  # then the numbers must do
            calendar = attributes.get("calendar", "standard")
            values = import_module("cftime").num2date(values, units, calendar)
    return as_names(values)


def as_names(values: Any) -> list[str]:
    """Return values of any type as text."""
    return [
        each.decode(errors="replace") if isinstance(each, bytes) else str(each) for each in values
    ]
