"""The CF attributes, by which an array on disk says that its values are packed or missing.

netCDF4 decodes a variable that keeps to the letter of the conventions. xarray unpacks, but finds
neither invalid cells nor those that were never written. h5py and zarr decode nothing.
"""

import base64
import re
from collections.abc import Mapping
from typing import Any

import numpy as np

from ...arrays.basics import Array
from ...trouble import warn_caller

_MARKERS = ("_FillValue", "missing_value")
_LIMITS = ("valid_range", "valid_min", "valid_max")
_PACKING = ("scale_factor", "add_offset", "_Unsigned")
_NAMES = _MARKERS + _LIMITS + _PACKING
_NUMBER = re.compile(r"[-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?")
_ROUNDING = 4  # epsilons by which two libraries may differ in unpacking a number


def attributes_of(array: Any) -> Mapping[str, Any]:
    """Return the attributes of a netCDF4 variable."""
    return {name: getattr(array, name) for name in array.ncattrs()}


def coding_of(array: Any) -> "Coding | None":
    """Return what `read_decoded` must do itself, or None if the array's library does it all."""
    if np.dtype(array.dtype).kind not in "iufc":
        return None
    if hasattr(array, "encoding") and hasattr(array, "attrs"):
        return _xarray_coding(array)
    if hasattr(array, "ncattrs"):
        return _netcdf_coding(array)
    attributes = {name: array.attrs[name] for name in _NAMES if name in array.attrs}
    coding = Coding({**attributes, **_fill_value(array)}, array.dtype, unpacked=False)
    return coding if coding.matters else None


def read_decoded(array: Any, coding: "Coding | None", index: tuple[Any, ...]) -> Any:
    """Return a part of an array on disk, unpacked, and masked where cells are missing."""
    if coding is None:
        return np.asanyarray(array[index])
    if not hasattr(array, "ncattrs"):
        return coding.decoded(np.asarray(array[index]))
    array.set_auto_maskandscale(False)
    try:
        return coding.decoded(array[index])
    finally:
        array.set_auto_maskandscale(True)


def _xarray_coding(array: Any) -> "Coding | None":
    encoding = array.encoding
    if "dtype" not in encoding or {*_MARKERS, *_PACKING} & array.attrs.keys():
        return None  # it is from no file, or its user has asked for the stored values
    stored = np.dtype(encoding["dtype"])
    attributes = {**array.attrs, **encoding}
    if stored.kind != "f":  # xarray misses only a marker that is more precise than the data
        attributes = {name: x for name, x in attributes.items() if name not in _MARKERS}
    if not {"_FillValue", "chunks"} & encoding.keys():  # only zarr has "chunks"
        attributes |= _unwritten(stored)
    coding = Coding(attributes, stored, unpacked=True)
    return coding if coding.matters else None


def _netcdf_coding(variable: Any) -> "Coding | None":
    if not (getattr(variable, "mask", True) and getattr(variable, "scale", True)):
        return None  # its user has asked for the stored values
    attributes, stored = attributes_of(variable), np.dtype(variable.dtype)
    types = {np.asarray(x).dtype for name, x in attributes.items() if name in _MARKERS + _LIMITS}
    if types <= {stored} and stored.itemsize > 1 and "_Unsigned" not in attributes:
        return None
    return Coding({**_unwritten(stored), **attributes}, stored, unpacked=False)


def _unwritten(stored: np.dtype[Any]) -> dict[str, Any]:
    """Return what netCDF puts into new cells by default. In bytes, every value counts as data."""
    if stored.kind == "f" and stored.itemsize > 2:
        return {"_FillValue": stored.type(15 * 2.0**119)}
    if stored.kind not in "iu" or stored.itemsize == 1:
        return {}
    ends, long = np.iinfo(stored), stored.itemsize == 8
    return {"_FillValue": stored.type(ends.min + 1 + long if ends.min else ends.max - long)}


def _fill_value(array: Any) -> dict[str, Any]:
    """Return the marker that netCDF keeps in an HDF5 dataset, or xarray in a zarr array."""
    marker = array.attrs.get("_FillValue")
    if hasattr(array, "fillvalue"):  # h5py
        default = _unwritten(array.dtype).get("_FillValue")
        if marker is None and "DIMENSION_LIST" in array.attrs and array.fillvalue == default:
            marker = default
    elif "_ARRAY_DIMENSIONS" in array.attrs and array.path and marker is None:
        marker = array.fill_value
    elif isinstance(marker, str) and marker.endswith("="):
        marker = np.frombuffer(base64.b64decode(marker), "<f8")
    return {} if marker is None else {"_FillValue": marker}


class Coding:
    """How values of the type `stored` are unpacked, and which of them are missing."""

    def __init__(
        self, attributes: Mapping[str, Any], stored: np.dtype[Any], unpacked: bool
    ) -> None:
        self._stored, self._unpacked = stored, unpacked
        sign = re.search("true|false", str(attributes.get("_Unsigned")).lower())
        self._type = stored
        if sign and stored.kind in "iu":
            self._type = np.dtype(f"{'u' if sign[0] == 'true' else 'i'}{stored.itemsize}")
        self._scale, self._offset = (_factor(attributes, name) for name in _PACKING[:2])
        self._packed = self._scale is not None or self._offset is not None
        self._markers = [each for name in _MARKERS for each in _numbers(attributes.get(name))]
        self._low, self._high = self._range(attributes)
        self._limited = stored.kind != "c" and (self._low > -np.inf or self._high < np.inf)
        changed = not unpacked and (self._packed or self._type != stored)
        self.matters = bool(self._limited or changed or self._markers)

    def decoded(self, values: Array) -> Any:
        """Return the values that are meant, masked where they are missing."""
        if self._unpacked:
            missing = self._marked(values)
        else:
            values = values.astype(self._type, copy=False)
            missing, values = self._marked(values), self._unpack(values)
        return _masked(values, missing | self._invalid(values))

    def checked(self, values: Array) -> Any:
        """Mask the marked cells of unpacked values, which their user may since have converted."""
        missing = self._marked(values)
        if np.any(self._invalid(values) & ~missing):
            warn_caller(
                "the matrix has entries outside the valid range in its attributes, and they are "
                "taken as data: replace them, or pass its .data if the range no longer holds"
            )
        return _masked(values, missing)

    def _marked(self, values: Array) -> Any:
        missing = np.False_
        for marker in map(self._as_stored, self._markers):
            if self._unpacked and self._packed and self._type.kind != "c":
                unpacked = self._unpack(marker)
                low, high = self._widened(unpacked, unpacked, values.dtype)
                missing = missing | ((low <= values) & (values <= high))
            else:
                missing = missing | (values == marker)
        return missing

    def _invalid(self, values: Array) -> Any:
        if not self._limited:
            return np.False_
        low, high = self._low, self._high
        if self._packed:
            low, high = self._widened(low, high, values.dtype)
        return (values < low) | (values > high)

    def _as_stored(self, number: Any) -> Any:
        """Round a number as the data were, or read its sign as theirs is."""
        if self._type.kind == "f":
            with np.errstate(over="ignore"):
                return self._type.type(number)
        if self._type == self._stored or not np.isfinite(number):
            return number
        fits = np.iinfo(self._stored).min <= number <= np.iinfo(self._stored).max
        return self._stored.type(number).astype(self._type) if fits else number

    def _unpack(self, values: Any) -> Any:
        with np.errstate(over="ignore"):  # of a marker
            values = values if self._scale is None else values * self._scale
            return values if self._offset is None else values + self._offset

    def _widened(self, low: Any, high: Any, unpacked: np.dtype[Any]) -> tuple[Any, Any]:
        """Allow for the rounding in packing and in unpacking."""
        low, high = np.float64(low), np.float64(high)
        whole = self._type.kind in "iu"
        step = whole * abs(1 if self._scale is None else self._scale) / 2
        if whole and self._type.itemsize < unpacked.itemsize:  # neighbours stay apart
            return low - step, high + step
        floats = [each for each in (self._type, unpacked) if each.kind == "f"]
        share = _ROUNDING * max(
            (np.finfo(each).eps for each in floats), default=np.finfo(float).eps
        )
        return low - step - share * abs(low), high + step + share * abs(high)

    def _range(self, attributes: Mapping[str, Any]) -> list[Any]:
        """Return the least and the greatest valid value, unpacked."""
        limits = list(_numbers(attributes.get("valid_range")))
        if len(limits) != 2:
            ends = zip(_LIMITS[1:], (-np.inf, np.inf), strict=True)
            limits = [next(iter(_numbers(attributes.get(name))), end) for name, end in ends]
        if not self._are_unpacked(limits):
            limits = [self._unpack(self._as_stored(each)) for each in limits]
        return sorted(limits)  # the scale may be negative

    def _are_unpacked(self, limits: list[Any]) -> bool:
        """Tell limits of the unpacked values, which many archives give, by their being floats."""
        floats = any(isinstance(each, np.floating) and np.isfinite(each) for each in limits)
        if not (floats and self._type.kind in "iu" and self._packed):
            return False
        ends = np.iinfo(self._type)
        least, greatest = sorted(self._unpack(np.array([ends.min, ends.max], float)))
        return bool(min(limits) <= greatest and max(limits) >= least)  # or no value would be valid


def _masked(values: Array, missing: Any) -> Any:
    return np.ma.masked_array(values, missing) if np.any(missing) else values


def _numbers(attribute: Any) -> Array:
    """Return the numbers in an attribute but for NaN, which needs no marking."""
    values = np.ravel([] if attribute is None else attribute)
    if values.dtype.kind not in "iufc":  # text, which may spell numbers
        words = _NUMBER.findall(" ".join(values.astype(str)))
        values = np.array([int(x) if x.lstrip("+-").isdigit() else float(x) for x in words])
    return values[~np.isnan(values)]


def _factor(attributes: Mapping[str, Any], name: str) -> Any:
    if attributes.get(name) is None:
        return None
    values = _numbers(attributes[name])
    if len(values) != 1:
        raise ValueError(f"the attribute {name} must be one number, got {attributes[name]!r}")
    return values[0] if values.dtype.kind == "f" else np.float64(values[0])
