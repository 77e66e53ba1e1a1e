"""Zarr stores and netCDF files, read lazily."""

import os
import warnings
from collections.abc import Hashable, Sequence
from dataclasses import replace
from importlib.util import find_spec
from itertools import pairwise
from typing import Any

import numpy as np
import xarray as xr
from dask.array.core import normalize_chunks, slices_from_chunks

from multiscan.data.axis import is_monotonic, is_time
from multiscan.data.inputs import obvious_dim
from multiscan.data.missing import (
    has_zero_fill,
    stored_type,
    unpacked,
    valid_range,
    without_missing,
)
from multiscan.data.wording import listed, quoted
from multiscan.io.reading.cf_times import with_times
from multiscan.io.reading.numbers import to_number, warn_of_codes
from multiscan.io.reading.pieces import check_grid
from multiscan.io.reading.request import Request
from multiscan.io.reading.source import Source
from multiscan.io.reading.unpacking import damage_refused, require

_TABLE_OPTIONS = (
    "by", "header", "decimal", "date_order", "encoding", "sheet", "timezone", "aggregate", "stack",
)  # fmt: skip
# Codes for missing values are looked for in so many blocks, of so many bytes each.
_SAMPLE_BLOCKS, _BLOCK_BYTES = 8, 2**22
# More distinct values than this outside a valid range are no codes.
_MOST_CODES = 10


def is_store(path: str) -> bool:
    """Whether the path can only be that of a Zarr store."""
    return "://" in path or os.path.isdir(path)


def read_grids(paths: Sequence[str], request: Request) -> Source:
    """The series in one file or store, or in several that follow one another."""
    request.refuse(_TABLE_OPTIONS, "tables")
    # What holds for many files is said once.
    said: list[str] = []
    quiet = replace(request, note=said.append, warn=said.append)
    parts = {path: with_times(_open(path, request), quiet) for path in paths}
    variables = {name: part[name] for part in parts.values() for name in part.variables}
    for name in (*request.var, *request.beside, *request.space):
        if name not in variables:
            known = listed(list(dict.fromkeys(x for p in parts.values() for x in p.data_vars)), 20)
            raise ValueError(f"{quoted(name)} is not a variable. The input has {known}.")
    names = list(dict.fromkeys(request.var)) or [_only_variable(list(parts.values()), request)]
    wanted = list(dict.fromkeys([*names, *request.beside]))
    n_blocks = max(_SAMPLE_BLOCKS // len(parts), 1)
    for path, part in parts.items():
        part = part.set_coords([name for name in request.space if name in part])
        arrays = {x: _with_gaps(part[x], n_blocks, quiet) for x in wanted if x in part.data_vars}
        parts[path] = xr.Dataset(arrays, part.coords)
    for message in dict.fromkeys(said):
        request.warn(message)
    dataset = _joined(parts, request.dim) if len(parts) > 1 else parts[paths[0]]
    if len({dataset[name].dims for name in names}) > 1:
        raise ValueError(f"{listed(names)} differ in their dimensions. Test one at a time.")
    dim = _find_dim(dataset[names[0]], request)
    times = dataset.indexes.get(dim)
    if times is not None and is_time(times) and not (times.hasnans or is_monotonic(times)):
        request.note(f"The times of {quoted(dim)} are out of order, and are sorted.")
        dataset = dataset.sortby(dim)
    data = dataset[names].to_dataarray() if len(names) > 1 else dataset[names[0]]
    if dim is not None:
        check_grid(dataset[names[0]], dim, request)
    return Source(data, dim, {name: dataset[name] for name in request.beside})


def _open(path: str, request: Request) -> xr.Dataset:
    options: dict[str, Any] = {"decode_times": False, "decode_timedelta": False}
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*(multiple fill values|consolidated|not recognized)")
        if not is_store(path):
            request.refuse(("absent",), "tables")
            if not find_spec("h5netcdf"):
                require("netCDF4", "netCDF")
            with damage_refused(f"the netCDF file {path!r}"):
                return xr.open_dataset(path, chunks=None, **options)
        raw = _open_store(path)
        unsure = [x for x in raw.variables.values() if has_zero_fill(x.encoding | x.attrs)]
        request.refuse(() if unsure else ("absent",), "tables")
        for variable in unsure:
            # A label is never missing.
            if request.absent == "zero" or isinstance(variable, xr.IndexVariable):
                del variable.attrs["_FillValue"]
        return xr.decode_cf(raw, **options)


def _open_store(path: str) -> xr.Dataset:
    """A disk lists what is there now. A server may list nothing, and needs the store's index."""
    cause = None
    for consolidated in (None, False) if "://" in path else (False, None):
        try:
            dataset = xr.open_zarr(path, consolidated=consolidated, decode_cf=False, chunks=None)
        except (FileNotFoundError, KeyError) as error:
            cause = error
        else:
            if dataset.variables:
                return dataset
    raise ValueError(
        f"{path!r} is not a Zarr store of a dataset. Give a store that xarray's to_zarr wrote, "
        "consolidated if it is on a web server; a netCDF file; or a table."
    ) from cause


def _only_variable(parts: list[xr.Dataset], request: Request) -> str:
    # CF files keep cell edges and map projections as variables beside the data.
    bounds = [x.attrs.get("bounds") for part in parts for x in part.variables.values()]
    dims = {
        str(name): array.dims
        for part in parts
        for name, array in part.data_vars.items()
        if array.ndim and array.dtype.kind in "biuf"
    }
    names = [name for name in dims if name not in (*bounds, *request.beside, *request.space)]
    along = [name for name in names if request.dim in dims[name]] or names
    if not along:
        raise ValueError("The input has no variable of numbers to test.")
    if len(along) > 1:
        raise ValueError(f"Choose what to test with --var. The input has {listed(along, 20)}.")
    return along[0]


def _find_dim(data: xr.DataArray, request: Request) -> Hashable:
    dims = listed(data.dims)
    if request.dim:
        if request.dim not in data.dims:
            raise ValueError(
                f"--dim {quoted(request.dim)} is not a dimension of the data. It has {dims}."
            )
        return request.dim
    if request.space and not _time_dims(data):
        return None
    try:
        return obvious_dim(data)
    except ValueError:
        raise ValueError(f"Choose the dimension to scan with --dim. The data has {dims}.") from None


def _time_dims(data: xr.DataArray | xr.Dataset) -> list[Hashable]:
    return [x for x in data.dims if x == "time" or (x in data.indexes and is_time(data.indexes[x]))]


def _with_gaps(array: xr.DataArray, n_blocks: int, request: Request) -> xr.DataArray:
    """The variable in Dask chunks, with NaN for all that the file or the user calls missing."""
    stored = array.encoding.get("chunksizes") or array.encoding.get("chunks")

    def chunks(limit: int | None) -> Any:
        # Whole multiples of the file's chunks, which are often as small as one time step.
        return normalize_chunks("auto", array.shape, limit, dtype=float, previous_chunks=stored)

    if array.dtype.kind not in "iuf" or not array.size or not array.ndim:
        return array.chunk()
    small = chunks(_BLOCK_BYTES)
    counts = list(map(len, small))
    picks = np.unique(np.linspace(0, np.prod(counts) - 1, n_blocks).astype(np.int64))
    edges = [slices_from_chunks((sizes,)) for sizes in small]
    with damage_refused("netCDF or Zarr"):
        blocks = [
            array.variable[tuple(edge[k][0] for edge, k in zip(edges, place, strict=True))].values
            for place in zip(*np.unravel_index(picks, counts), strict=True)
        ]
    sample = xr.DataArray(np.concatenate(blocks, axis=None), attrs=array.attrs)
    sample.encoding = array.encoding
    codes = [x for code in request.na for x in _readings(code, sample)]
    low, high = valid_range(sample)
    if len(np.unique(sample.data[(sample.data < low) | (sample.data > high)])) > _MOST_CODES:
        request.warn(
            f"Many values of {quoted(array.name)} lie outside its valid range, {low:g} to "
            f"{high:g}, and are gaps. If they are sound, take that range out of the file."
        )
    if has_zero_fill(array.encoding) and not request.absent and sample.isnull().any():
        request.warn(
            f"{quoted(array.name)} has Zarr's default fill value, 0, so its zeros are gaps. "
            "If they are zeros, give --absent zero; if they are gaps, --absent gap."
        )
    seen = without_missing(sample, is_as_stored=True).data
    seen = seen if seen.dtype.kind == "f" else seen.astype(np.float64)
    seen = seen[~np.isin(seen, codes)]
    warn_of_codes({str(array.name): seen}, request)
    if {"scale_factor", "add_offset"} & set(array.encoding) and stored_type(array).kind in "iu":
        warn_of_codes({f"{array.name}, as it is packed": _packed(seen, array)}, request)

    # A store's own chunks are already the size of a task.
    lazy = array.chunk(
        dict(zip(array.dims, array.encoding.get("chunks") or chunks(None), strict=True))
    )
    lazy = without_missing(lazy, is_as_stored=True)
    for code in codes:
        lazy = lazy.where(lazy != code)
    # Nothing is left to decode, and the rules must not be applied again.
    return lazy.drop_encoding()


def _packed(values: Any, array: xr.DataArray) -> Any:
    scale, offset = array.encoding.get("scale_factor", 1), array.encoding.get("add_offset", 0)
    return np.round((np.asarray(values, np.float64) - offset) / scale)


def _readings(code: str, sample: xr.DataArray) -> list[Any]:
    """The values that --na may mean. In a packed file, it may be written packed or unpacked."""
    number = to_number(code, ".")
    if number is None:
        raise ValueError(f"--na {quoted(code)} is not a number, and the input holds no text.")
    if not {"scale_factor", "add_offset"} & set(sample.encoding):
        return [unpacked(sample, number)[()]]
    packed = _packed(number, sample) if stored_type(sample).kind in "iu" else None
    plain = np.array(number, sample.dtype) if packed is None else unpacked(sample, packed)
    return [plain[()]] + [unpacked(sample, number)[()]] * (not (sample.data == plain).any())


def _joined(parts: dict[str, xr.Dataset], dim: str | None) -> xr.Dataset:
    """Each variable's files, in the order of their labels."""
    arrays = []
    for name in dict.fromkeys(name for part in parts.values() for name in part.data_vars):
        pieces = {path: part[name] for path, part in parts.items() if name in part}
        arrays.append(_end_to_end(pieces, dim))
    try:
        return xr.merge(arrays, join="exact", compat="override", combine_attrs="drop_conflicts")
    except ValueError as error:
        raise ValueError(
            f"The variables {listed([x.name for x in arrays])} differ in their labels. Give the "
            "files of the same times for each."
        ) from error


def _end_to_end(pieces: dict[str, xr.DataArray], given: str | None) -> xr.DataArray:
    first = next(iter(pieces.values()))
    # A file of one time step may have that as a scalar.
    scalars = [x for x, label in first.coords.items() if not label.ndim and x in (given, "time")]
    dims = [x for x in first.dims if x == given] or _time_dims(first) or scalars
    dims = dims or list(first.dims if first.ndim == 1 else ())
    if len(pieces) == 1 or (not dims and all(first.equals(x) for x in pieces.values())):
        return first
    if len(dims) != 1 or any(dims[0] not in piece.coords for piece in pieces.values()):
        raise ValueError(
            f"The files of {quoted(first.name)} have no times that put them in order. Name a "
            "dimension that has labels with --dim."
        )
    dim = dims[0]
    if len(units := {str(piece.attrs.get("units")) for piece in pieces.values()}) > 1:
        raise ValueError(f"The files differ in units: {listed(sorted(units))}. Convert them.")
    pieces = {path: x if dim in x.dims else x.expand_dims(dim) for path, x in pieces.items()}
    try:
        paths = sorted(pieces, key=lambda path: pieces[path].indexes[dim].min())
        spans = {path: pieces[path].indexes[dim] for path in paths}
        overlaps = [(a, b) for a, b in pairwise(paths) if spans[a].max() >= spans[b].min()]
        rising = [
            pieces[x] if spans[x].is_monotonic_increasing else pieces[x].sortby(dim) for x in paths
        ]
        joined = xr.concat(rising, dim, coords="minimal", compat="equals", join="exact")
    except (ValueError, TypeError) as error:
        raise ValueError(
            f"The files differ in their grid or calendar ({error}). Give those of one record."
        ) from error
    if overlaps:
        raise ValueError(
            f"{listed(overlaps[0])} overlap in {quoted(dim)}. Give files that follow one another."
        )
    return joined
