"""Run a function of whole series over a batch, in memory or chunk by chunk."""

import math
from collections.abc import Callable, Mapping
from functools import partial
from typing import Any, TypeAlias

import dask
import dask.array as da
import numpy as np

from multiscan.arrays import Floats, slabs
from multiscan.inputs import Batch
from multiscan.noise.base import Slab

#: Takes a slab and any shared values, and returns an array (series, ...) for each field.
SlabFunction: TypeAlias = Callable[..., Mapping[str, Any]]

#: The most points of one series that are gathered into a task where it cannot be split.
MOST_GATHERED_POINTS = 2**27


def map_series(
    function: SlabFunction, batch: Batch, fields: np.dtype[Any], *shared: Any
) -> dict[str, Any]:
    """An array over the batch for each of the structured ``fields``, lazy if the batch is.

    ``function`` must pickle. Each of ``shared`` is a Dask Delayed, computed once for all chunks.
    """
    task = partial(_map_slabs, function, fields, tuple(batch.arrays))
    if not batch.is_lazy:
        known = dask.compute(*shared)
        records = task(batch.values, *batch.arrays.values(), *known)
        return {name: np.array(records[name]) for name in fields.names or ()}
    if batch.axis.size > MOST_GATHERED_POINTS:
        raise ValueError(
            f"A series of {batch.axis.size:,} points is over the limit of {MOST_GATHERED_POINTS:,} "
            "for work that needs it in one task. Test it in pieces, coarsen it, or use detect with "
            "plain Gaussian noise, which works chunk by chunk."
        )
    values = _gather(da.asarray(batch.values))
    axes = tuple(range(values.ndim))
    arguments: list[Any] = [values, axes]
    for array in batch.arrays.values():
        sizes = zip(array.shape, values.chunks, strict=True)
        chunks = tuple(own if size == sum(own) else (size,) for size, own in sizes)
        arguments += [da.asarray(array).rechunk(chunks), axes]
    for value in shared:
        arguments += [value, None]
    name = getattr(function, "func", function).__name__.strip("_")
    records = da.blockwise(
        task, axes[:-1], *arguments, concatenate=True, align_arrays=False, token=name,
        dtype=fields, meta=np.empty((0,) * len(axes[:-1]), fields),
    )  # fmt: skip
    return {name: records[name] for name in fields.names or ()}


def _gather(values: da.Array) -> da.Array:
    """Each series in one chunk. Chunks are split, if need be, to stay near Dask's chunk size."""
    if values.numblocks[-1] == 1:
        return values
    limit = dask.utils.parse_bytes(dask.config.get("array.chunk-size"))
    room = max(limit // (values.dtype.itemsize * max(values.shape[-1], 1)), 1)
    if math.prod(values.chunksize[:-1]) <= room:
        return values.rechunk({-1: -1})
    chunks = {-1: -1}
    for axis in reversed(range(values.ndim - 1)):
        if values.chunksize[axis] > room:
            chunks[axis] = room
        room = max(room // values.chunksize[axis], 1)
    return values.rechunk(chunks)


def as_floats(array: Any) -> Floats:
    """Contiguous float64 in native byte order, with masked values as NaN. Copies only if needed."""
    if isinstance(array, np.ma.MaskedArray):
        array = array.astype(np.float64).filled(np.nan)
    return np.ascontiguousarray(array, dtype=np.float64)


def _as_rows(array: Any, shape: tuple[int, ...]) -> Any:
    """An option of a chunk with batch ``shape``, as one row for all series or a row for each."""
    if math.prod(array.shape[:-1]) != 1:
        array = np.broadcast_to(array, (*shape, array.shape[-1]), subok=True)
    return array.reshape(math.prod(array.shape[:-1]), array.shape[-1])


def _map_slabs(
    function: SlabFunction, fields: np.dtype[Any], names: tuple[str, ...], values: Any, *others: Any
) -> np.ndarray[Any, Any]:
    shape, size = values.shape[:-1], values.shape[-1]
    arrays = {name: _as_rows(x, shape) for name, x in zip(names, others, strict=False)}
    chunk = Slab(values.reshape(math.prod(shape), size), arrays)
    records = np.empty(len(chunk.values), fields)
    for rows in slabs(len(records), size):
        raw = chunk.take(rows)
        slab = Slab(as_floats(raw.values), {name: as_floats(x) for name, x in raw.arrays.items()})
        # Series that cannot be tested pass through as NaN and infinity, and are flagged.
        with np.errstate(all="ignore"):
            results = function(slab, *others[len(names) :])
        for name in fields.names or ():
            records[name][rows] = results[name]
    return records.reshape(shape)
