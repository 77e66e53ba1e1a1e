"""The rules of netCDF and CF for missing values, for what xarray leaves of them in attrs."""

from collections.abc import Hashable, Mapping
from contextlib import suppress
from typing import Any

import numpy as np
import xarray as xr
from dask.graph_manipulation import clone

from multiscan.data.codes import DEFAULT_FILLS, is_code
from multiscan.data.wording import warn

_CODES = ("_FillValue", "missing_value")
_LIMITS = ("valid_range", "valid_min", "valid_max")
_PACKING = ("scale_factor", "add_offset")
# A code of this size is no measurement, whatever has been done to the data.
_PLAIN_CODE = 9999


def without_missing(
    array: xr.DataArray, dim: Hashable | None = None, is_as_stored: bool = False
) -> xr.DataArray:
    """The array with NaN for each value that its attrs or its file declare to be missing.

    Unless it ``is_as_stored``, its valid range may be stale, and each series along ``dim`` is
    judged on whether it fits.
    """
    if array.dtype.kind not in "iuf":
        return array
    if array.dtype.kind == "i" and _is_unsigned(array.attrs):
        array = array.copy(deep=False, data=array.data.astype(f"u{array.dtype.itemsize}"))
    if not is_as_stored and has_zero_fill(array.encoding):
        array = array.copy(deep=False, data=_telling_of_zeros(array.data))
    tests = [array.data == code for code in _codes(array) if code == code]
    low, high = valid_range(array)
    if (low, high) != (-np.inf, np.inf) and array.size:
        outside = (array.data < low) | (array.data > high)
        tests.append(outside if is_as_stored else outside & _are_codes(array, dim, low, high))
        if array.chunks is None and not is_as_stored:
            _check_outside(array.data[~tests[-1]], outside[~tests[-1]], low, high)
    if not tests:
        return array
    is_missing = tests[0]
    for test in tests[1:]:
        is_missing = is_missing | test
    if array.chunks is None and not is_missing.any():
        return array
    masked = array.copy(deep=False, data=np.where(is_missing, np.nan, array.data))
    masked.attrs = {k: v for k, v in array.attrs.items() if k not in (*_CODES, *_LIMITS)}
    return masked


def has_zero_fill(encoding: Mapping[Any, Any]) -> bool:
    """Whether xarray took the default fill of Zarr's format 2, which is 0, for a missing value."""
    is_format_2 = "compressors" in encoding and encoding.get("serializer") is None
    return is_format_2 and bool(np.all(encoding.get("_FillValue") == 0))


def _telling_of_zeros(values: Any) -> Any:
    if hasattr(values, "map_blocks"):
        return values.map_blocks(_telling_of_zeros, meta=values._meta)
    if np.isnan(values).any():
        warn(
            "The data's Zarr store has the fill value 0, so xarray has read its zeros as gaps. If "
            "they are zeros, open it with mask_and_scale=False and drop the attr _FillValue, or "
            "give data.fillna(0)."
        )
    return values


def _codes(array: xr.DataArray) -> list[Any]:
    """The values, as they stand in the array, that are declared missing or were never written."""
    stored = stored_type(array)
    given = [x for name in _CODES for x in _declared(array, name)]
    codes = [*given]
    for name in _CODES:
        # xarray misses a code that is text, unsigned, or of another precision than the values.
        written, meant = np.ravel(array.encoding.get(name, [])), _declared(array, name, True)
        if written.tolist() != meant or (stored.kind == "f" and written.dtype != stored):
            codes += meant
    is_netcdf = "source" in array.encoding and "compressors" not in array.encoding
    if is_netcdf and not {"_FillValue"} & {*array.attrs, *array.encoding}:
        codes += [fill for kind, fill in DEFAULT_FILLS.items() if kind == stored.str[1:]]
    if stored.kind == "f":
        with np.errstate(over="ignore"):
            codes = list(np.array(codes, np.float64).astype(stored))
    # An attr beside unpacked values may have been set on them.
    plain = np.array(given, array.dtype if array.dtype.kind == "f" else np.float64)
    return list(dict.fromkeys([*unpacked(array, codes), *plain]))


def _are_codes(array: xr.DataArray, dim: Hashable | None, low: Any, high: Any) -> Any:
    """Where a value that is outside the valid range is a gap.

    Arithmetic keeps the attrs, ``-=`` keeps the encoding too, and joined files keep those of the
    first. Sound values then stray outside and are all different, while a code is one value.
    """
    # A second reading spares Dask from holding every chunk of a series until the last is seen.
    values = array.data if array.chunks is None else clone(array.data)
    axis = array.get_axis_num(dim) if array.sizes.get(dim, 1) > 1 else None
    along: dict[str, Any] = {"axis": axis, "keepdims": True}
    is_stray = ((values < low) | (values > high)) & ~is_code(values)
    least = np.where(is_stray, values, np.inf).min(**along)
    most = np.where(is_stray, values, -np.inf).max(**along)
    has_sound = ((values >= low) & (values <= high)).any(**along)
    has_third = (is_stray & (values != least) & (values != most)).any(**along)
    is_coded = ~has_third & (has_sound | (least == most))
    is_coded &= _is_storable(array, least) & _is_storable(array, most)
    is_plain = is_code(array.data) & ((array.data >= _PLAIN_CODE) | (array.data <= -_PLAIN_CODE))
    return is_coded | (least > most) | is_plain


def _is_storable(array: xr.DataArray, values: Any) -> Any:
    """Whether the array's file could have held these values."""
    stored = stored_type(array)
    if "dtype" not in array.encoding or stored.kind not in "iu":
        return "dtype" in array.encoding
    scale, offset = array.encoding.get("scale_factor", 1), array.encoding.get("add_offset", 0)
    is_unsigned = _is_unsigned(array.encoding | array.attrs)
    ends = np.iinfo(f"u{stored.itemsize}" if is_unsigned else stored)
    whole = np.clip(np.round((values - offset) / scale), ends.min, ends.max)
    return unpacked(array, whole) == values


def _is_unsigned(attrs: Mapping[Any, Any]) -> bool:
    return str(attrs.get("_Unsigned")).lower() == "true"


def stored_type(array: xr.DataArray) -> np.dtype[Any]:
    """The type of the values in the array's file."""
    return np.dtype(array.encoding.get("dtype", array.dtype))


def unpacked(array: xr.DataArray, stored: Any) -> Any:
    """Values of the file as they stand in the array, by the very steps that xarray takes."""
    with np.errstate(all="ignore"):
        values = stored if hasattr(stored, "dask") else np.asarray(stored)
        kind = array.dtype if array.dtype.kind == "f" else np.float64
        values = (values.astype(kind) * array.encoding.get("scale_factor", 1)).astype(kind)
        values = (values + array.encoding.get("add_offset", 0)).astype(kind)
    return values


def valid_range(array: xr.DataArray) -> tuple[Any, Any]:
    """The least and the greatest valid value, in the array's units."""
    both, least, most = (_declared(array, name) for name in _LIMITS)
    if not (both or least or most):
        return -np.inf, np.inf
    limits = both if len(both) == 2 else [*(least or [-np.inf])[:1], *(most or [np.inf])[:1]]
    # Limits are packed like the values, unless they are floats beside packed integers.
    are_floats = all(isinstance(x, float | np.floating) for x in (*both, *least, *most))
    if are_floats and stored_type(array).kind in "iu":
        slack = abs(array.encoding.get("scale_factor", 0)) / 2
        if not any(name in array.attrs for name in _PACKING):
            return limits[0] - slack, limits[1] + slack
        scale, offset = array.attrs.get("scale_factor", 1), array.attrs.get("add_offset", 0)
        limits = np.round((np.array(limits) - offset) / scale).tolist()
    low, high = np.sort(unpacked(array, limits))
    return low, high


def _declared(array: xr.DataArray, name: str, is_decoded: bool = False) -> list[Any]:
    """The numbers of an attr, which some files write as text."""
    values = np.ravel((array.encoding if is_decoded else array.attrs).get(name, []))
    if values.dtype.kind == "i" and _is_unsigned(array.encoding | array.attrs):
        values = np.where(values < 0, values.astype(f"u{stored_type(array).itemsize}"), values)
    if values.dtype.kind in "iuf":
        return list(values)
    with suppress(ValueError):
        words = " ".join(map(str, values)).replace(",", " ").split()
        return [int(x) if x.lstrip("-").isdigit() else float(x.rstrip("f")) for x in words]
    return []


def _check_outside(values: Any, outside: Any, low: float, high: float) -> None:
    inside = values[~outside & np.isfinite(values)]
    if 0 < outside.sum() < len(inside):
        beyond = np.maximum(values[outside] - inside.max(), inside.min() - values[outside])
        if beyond.max() > np.ptp(inside):
            warn(
                f"The data has values far outside the valid range in its attrs, {low:g} to "
                f"{high:g}. They are tested, since the attrs may be left from other data. To leave "
                f"them out, give data.where((data >= {low:g}) & (data <= {high:g}))."
            )
