"""The CF attributes, by which an array on disk says that its values are packed or missing.

netCDF4 and xarray unpack properly, and are left to do so. But xarray ignores the valid range, and
netCDF4 any attribute that is more precise than the data. h5py and zarr decode nothing.
"""

import base64
import re
from collections.abc import Mapping
from typing import Any

import numpy as np

from ...arrays.basics import Array
from .containers import is_instance

MARKERS = ("_FillValue", "missing_value")
LIMITS = ("valid_range", "valid_min", "valid_max")
PACKING = ("scale_factor", "add_offset", "_Unsigned")
_NAMES = MARKERS + LIMITS + PACKING
_NUMBER = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?")
_UNWRITTEN = (9.969209968386869e36, -32767, -2147483647)  # netCDF's default fill values
_ROUNDING = 4  # epsilons by which two libraries may differ in unpacking a float


def attributes_of(array: Any) -> Mapping[str, Any]:
    """Return the attributes of a netCDF4 variable, an h5py dataset or a zarr array."""
    if hasattr(array, "ncattrs"):
        return {name: getattr(array, name) for name in array.ncattrs()}
    attributes: Mapping[str, Any] = array.attrs
    return attributes


def coding_of(array: Any) -> "Coding | None":
    """Return what is left to do to the values that indexing gives, or None if nothing is."""
    dtype, unpacked = array.dtype, True
    if np.dtype(dtype).kind not in "iufc":
        return None
    if hasattr(array, "encoding") and hasattr(array, "attrs"):  # xarray
        if {*MARKERS, *PACKING} & array.attrs.keys():  # its user has asked for the stored values
            return None
        attributes, dtype = {**array.attrs, **array.encoding}, array.encoding.get("dtype", dtype)
    elif hasattr(array, "ncattrs"):
        if not (getattr(array, "mask", True) and getattr(array, "scale", True)):  # likewise
            return None
        attributes = dict(attributes_of(array))
    else:
        attributes = {name: array.attrs[name] for name in _NAMES if name in array.attrs}
        attributes, unpacked = {**attributes, **_fill_value(array)}, False
    coding = Coding(attributes, np.dtype(dtype), unpacked)
    return coding if coding.matters else None


def _fill_value(array: Any) -> dict[str, Any]:
    """Return the marker that netCDF keeps in an HDF5 dataset, or xarray in a zarr array."""
    marker = array.attrs.get("_FillValue")
    if not is_instance(array, "zarr", "Array"):
        if marker is None and "DIMENSION_LIST" in array.attrs and array.fillvalue in _UNWRITTEN:
            marker = array.fillvalue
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
        unsigned = "true" in str(attributes.get("_Unsigned")).lower() and stored.kind == "i"
        self._type = np.dtype(f"u{stored.itemsize}") if unsigned else stored
        self._scale, self._offset = (_factor(attributes, name) for name in PACKING[:2])
        self._packed = self._scale is not None or self._offset is not None
        markers = [each for name in MARKERS for each in _numbers(attributes.get(name))]
        if unpacked:  # the library has found all but the markers that are too precise
            markers = [x for x in markers if stored.kind == "f" and self._as_stored(x) != x]
        self._markers = markers
        self._low, self._high = self._range(attributes)
        limited = self._low > -np.inf or self._high < np.inf
        changed = not unpacked and (self._packed or unsigned)
        self.matters = bool(limited or changed or self._markers)

    def decoded(self, values: Any) -> Any:
        """Return the values that are meant, masked where they are missing."""
        plain, missing = np.ma.getdata(values), np.ma.getmask(values)
        if not self._unpacked:
            plain = plain.astype(self._type, copy=False)
        for marker in map(self._as_stored, self._markers):
            missing = missing | (plain == (self._unpack(marker) if self._unpacked else marker))
        if not self._unpacked:
            plain = self._unpack(plain)
        if plain.dtype.kind != "c" and (self._low > -np.inf or self._high < np.inf):
            missing = missing | (plain < self._low) | (plain > self._high)
        return np.ma.masked_array(plain, missing) if np.any(missing) else plain

    def _as_stored(self, number: Any) -> Any:
        """Round a number as the data were, or read it without its sign as they are."""
        with np.errstate(over="ignore"):
            if self._type.kind == "f":
                return self._type.type(number)
        wraps = self._type != self._stored and number < 0
        return np.int64(number).astype(self._type) if wraps else number

    def _unpack(self, values: Any) -> Any:
        with np.errstate(over="ignore"):  # of a marker
            values = values if self._scale is None else values * self._scale
            return values if self._offset is None else values + self._offset

    def _range(self, attributes: Mapping[str, Any]) -> tuple[Any, Any]:
        """Return the least and the greatest valid value, unpacked."""
        limits = list(_numbers(attributes.get("valid_range")))
        if len(limits) != 2:
            ends = zip(LIMITS[1:], (-np.inf, np.inf), strict=True)
            limits = [next(iter(_numbers(attributes.get(name))), end) for name, end in ends]
        finite = [each for each in limits if np.isfinite(each)]
        # Against the conventions, some archives give the range of the unpacked values.
        if self._type.kind == "f" or all(each == np.round(each) for each in finite):
            limits = [self._unpack(self._as_stored(x) if np.isfinite(x) else x) for x in limits]
        if not self._packed:
            return limits[0], limits[1]
        low, high = sorted(map(np.float64, limits))  # the scale may be negative
        if self._type.kind == "f":
            share = _ROUNDING * np.finfo(self._type).eps
            return low - share * abs(low), high + share * abs(high)
        half_step = 0.5 * abs(1 if self._scale is None else self._scale)
        return low - half_step, high + half_step


def _numbers(attribute: Any) -> Array:
    """Return the numbers in an attribute but for NaN, which needs no marking."""
    values = np.ravel([] if attribute is None else attribute)
    if values.dtype.kind not in "iufc":  # text, which may spell numbers
        words = re.split(r"[\s,]+", " ".join(values.astype(str)))
        values = np.array([word for word in words if _NUMBER.fullmatch(word)], float)
    return values[~np.isnan(values)]


def _factor(attributes: Mapping[str, Any], name: str) -> Any:
    if attributes.get(name) is None:
        return None
    values = _numbers(attributes[name])
    if len(values) != 1:
        raise ValueError(f"the attribute {name} must be one number, got {attributes[name]!r}")
    return values[0] if values.dtype.kind == "f" else np.float64(values[0])
