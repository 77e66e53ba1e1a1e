"""Run a function of whole series over a batch, in memory or chunk by chunk."""

import math
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from operator import getitem
from typing import Any, TypeAlias

import dask
import dask.array as da
import numpy as np
from dask.base import compute, tokenize
from dask.highlevelgraph import HighLevelGraph
from dask.task_spec import Task, TaskRef

from multiscan.data.arrays import Floats, slabs
from multiscan.data.checks import check_count
from multiscan.data.inputs import Batch
from multiscan.data.names import Names
from multiscan.data.panel import NUMBER, BadValueError, Panel

#: Takes a panel and any shared values, and returns an array (series, ...) for each field.
PanelFunction: TypeAlias = Callable[..., Mapping[str, Any]]

#: The most points of one series that are gathered into a task where it cannot be split.
MOST_GATHERED_POINTS = 2**27


def max_task_points() -> int:
    """The length past which a series is worked on chunk by chunk, from Dask's config."""
    name = "multiscan.max_task_points"
    return check_count(f"The Dask setting {name}", dask.config.get(name, 2**24))


def map_series(
    function: PanelFunction, batch: Batch, fields: np.dtype[Any], *shared: Any
) -> dict[str, Any]:
    """An array over the batch for each of the structured ``fields``, lazy if the batch is.

    ``function`` must pickle. Each of ``shared`` is None or a Dask Delayed, computed only once.
    """
    if batch.names is not None:
        batch = numbered(batch)
    # As one node of the graph, so that no task holds a copy of the labels.
    lazy_names = batch.is_lazy and batch.names is not None
    shared = (
        dask.delayed(batch.names, traverse=False, pure=True) if lazy_names else batch.names,
        *shared,
    )
    task = partial(_map_panels, function, fields, tuple(batch.arrays))
    if not batch.is_lazy:
        known = (batch.names, *compute(*shared[1:]))
        records = task(batch.values, *batch.arrays.values(), *known)
        return {name: np.array(records[name]) for name in fields.names or ()}
    values = gather_series(batch.values)
    axes = tuple(range(values.ndim))
    arguments: list[Any] = [values, axes]
    for array in batch.arrays.values():
        arguments += [chunk_like(array, values), axes]
    for value in shared:
        arguments += [value, None]
    name = getattr(function, "func", function).__name__.strip("_")
    records = da.blockwise(
        task, axes[:-1], *arguments, concatenate=True, align_arrays=False, token=name,
        dtype=fields, meta=np.empty((0,) * len(axes[:-1]), fields),
    )  # fmt: skip
    return split_fields(records)


def numbered(batch: Batch) -> Batch:
    """The batch with the array ``NUMBER``."""
    shape = batch.values.shape[:-1]
    numbers = np.arange(math.prod(shape)).reshape(*shape, 1)
    return replace(batch, arrays={**batch.arrays, NUMBER: numbers})


@contextmanager
def naming_series(names: Names | None, panel: Panel) -> Iterator[None]:
    """Add the labels of its series and its point to an error about a value of a numbered panel."""
    try:
        yield
    except BadValueError as error:
        row, point = error.place
        place = names.of(int(panel.arrays[NUMBER][row or 0, 0]), point) if names else ""
        raise ValueError(f"{error.problem}{place}. {error.fix}") from None


def part_at(array: Any, index: tuple[int, ...]) -> Any:
    """``array[index]``, where an axis of size 1 serves for every place."""
    return array[tuple(k if size > 1 else 0 for k, size in zip(index, array.shape, strict=False))]


def gather_series(values: Any) -> da.Array:
    """A Dask array in which each series lies in one chunk, and no chunk is empty."""
    _check_gatherable(values)
    return _gather(without_empty_chunks(da.asarray(values)))


def split_fields(records: Any) -> dict[str, da.Array]:
    """An array for each field of structured ``records``.

    ``records[name]`` would be blockwise. Where one variable of a Dataset is made from another,
    ``dask.compute`` fuses the two and then misses the first.
    """
    arrays = {}
    for field in records.dtype.names:
        name, kind = f"{field}-{tokenize(records, field)}", records.dtype[field]
        tasks: dict[Any, Task] = {}
        for index in np.ndindex(records.numblocks):
            key = (name, *index, *[0] * kind.ndim)
            tasks[key] = Task(key, getitem, TaskRef((records.name, *index)), field)
        graph = HighLevelGraph.from_collections(name, tasks, [records])
        chunks = (*records.chunks, *((size,) for size in kind.shape))
        arrays[field] = da.Array(graph, name, chunks, meta=np.empty((0,) * len(chunks), kind.base))
    return arrays


def without_empty_chunks(values: da.Array) -> da.Array:
    """The same array. Dask would broadcast an axis of size 1 into each of its empty chunks."""
    return values.rechunk(tuple(tuple(filter(None, sizes)) or (0,) for sizes in values.chunks))


def chunk_like(option: Any, values: da.Array) -> da.Array:
    """An array option in the chunks of ``values``, along the axes where it varies."""
    sizes = zip(option.shape, values.chunks, strict=True)
    chunks = tuple(own if size == sum(own) else (size,) for size, own in sizes)
    if isinstance(option, da.Array):
        return option.rechunk(chunks)
    return da.from_array(option, chunks)


def _check_gatherable(values: Any) -> None:
    size, limit = values.shape[-1], max(MOST_GATHERED_POINTS, max_task_points())
    if isinstance(values, da.Array) and values.numblocks[-1] > 1 and size > limit:
        raise ValueError(
            f"This needs each series whole in one task, and {size:,} points are over the limit of "
            f"{limit:,}. Only the statistics, scalogram and detect work chunk by chunk, and only "
            "with lengths in points: under white Gaussian noise without weights or terms, or "
            "under Gaussian(ar=p) or auto with at most a trend and cycles. "
            "Coarsen the series or cut it into pieces. If a worker has the "
            "memory, raise the Dask setting multiscan.max_task_points to the length of the series."
        )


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
        array = np.ma.filled(array.astype(np.float64), np.nan)
    return np.ascontiguousarray(array, dtype=np.float64)


def _as_rows(array: Any, shape: tuple[int, ...]) -> Any:
    """An option of a chunk with batch ``shape``, as one row for all series or a row for each."""
    if math.prod(array.shape[:-1]) != 1:
        array = np.broadcast_to(array, (*shape, array.shape[-1]), subok=True)
    return array.reshape(math.prod(array.shape[:-1]), array.shape[-1])


def as_panels(names: tuple[str, ...], values: Any, *options: Any) -> Iterator[tuple[slice, Panel]]:
    """Cut a chunk and its options, called ``names``, into slabs of floats, each with its rows."""
    shape, size = values.shape[:-1], values.shape[-1]
    arrays = {name: _as_rows(x, shape) for name, x in zip(names, options, strict=True)}
    chunk = Panel(values.reshape(math.prod(shape), size), arrays)
    for rows in slabs(len(chunk.values), size):
        raw = chunk.take(rows)
        floats = {name: as_floats(x) for name, x in raw.arrays.items()}
        yield rows, Panel(as_floats(raw.values), floats)


def _map_panels(
    function: PanelFunction,
    fields: np.dtype[Any],
    names: tuple[str, ...],
    values: Any,
    *others: Any,
) -> np.ndarray[Any, Any]:
    records = np.empty(math.prod(values.shape[:-1]), fields)
    labels, *shared = others[len(names) :]
    for rows, panel in as_panels(names, values, *others[: len(names)]):
        # Series that cannot be tested pass through as NaN and infinity, and are flagged.
        with naming_series(labels, panel), np.errstate(all="ignore"):
            results = function(panel, *shared)
        for name in fields.names or ():
            records[name][rows] = results[name]
    return records.reshape(values.shape[:-1])
