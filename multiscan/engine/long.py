"""The graph for series too long for one task. Its steps are in ``passes``."""

from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import dask.array as da
import numpy as np
from dask.base import tokenize
from dask.task_spec import Task, TaskRef

from multiscan.data.inputs import Batch
from multiscan.data.panel import Panel
from multiscan.engine import passes
from multiscan.engine.batches import (
    as_panels,
    chunk_like,
    max_task_points,
    split_fields,
    without_empty_chunks,
)
from multiscan.engine.graphs import Graph
from multiscan.engine.tiles import can_tile, map_tiled_series
from multiscan.models.base import Noise
from multiscan.models.options import Options
from multiscan.scanning.intervals import count_blocks
from multiscan.scanning.methods import Procedure

# A border that keeps every point takes several times their memory, at both ends of a stretch.
_EXACT_SHARE = 16


def is_long(batch: Batch, options: Options) -> bool:
    """Whether the series are worked on chunk by chunk, and not gathered."""
    noise, size = options.noise, batch.axis.size
    return (
        isinstance(batch.values, da.Array)
        and batch.values.numblocks[-1] > 1
        and batch.values.size > 0
        and size > max_task_points()
        and (noise.is_plain or can_tile(options, size))
        and options.durations == (None, None)
    )


def map_long_series(
    function: Callable[..., Mapping[str, Any]],
    batch: Batch,
    fields: np.dtype[Any],
    *shared: Any,
    options: Options,
    offsets: range | None = None,
    locate: bool = False,
) -> dict[str, da.Array]:
    """Like ``map_series``, but ``function`` takes a ``passes.Outcome`` in place of a panel.

    Its cells begin at ``offsets``. Without any, they serve only to be joined into the statistic.
    In dependent noise it takes the ``Scanned`` of one series.
    """
    if not options.noise.is_plain:
        return map_tiled_series(function, batch, fields, shared, options, offsets, locate)
    procedure, values = options.procedure, without_empty_chunks(batch.values)
    at_once = offsets is None and procedure.method.searches_at_once
    reach = max_task_points() // _EXACT_SHARE
    plan = passes.Plan(
        procedure,
        None if at_once else int(count_blocks(batch.axis.size)),
        offsets or range(1),
        locate,
        reach,
    )
    sources = [values, *(chunk_like(array, values) for array in batch.arrays.values())]
    names = tuple(batch.arrays)
    graph = Graph(tokenize(function, fields, plan, options.noise, names, sources, shared), sources)
    known = [None if value is None else TaskRef(value.key) for value in shared]
    outputs = {}
    for number, index in enumerate(np.ndindex(values.numblocks[:-1])):
        results = _Builder(graph, plan, options.noise, names, sources, index, number).build()
        shape = tuple(sizes[i] for sizes, i in zip(values.chunks, index, strict=False))
        outputs[index] = (_finish, function, procedure, fields, shape, *results, *known)
    delayed = [value for value in shared if value is not None]
    return split_fields(graph.as_array("long", outputs, values.chunks[:-1], fields, delayed))


@dataclass(frozen=True)
class _Builder:
    """Adds the tasks for one chunk of the batch. Each gives a list, with an entry a series."""

    graph: Graph
    plan: passes.Plan
    noise: Noise
    names: tuple[str, ...]
    sources: list[da.Array]
    index: tuple[int, ...]
    number: int

    def build(self) -> tuple[TaskRef, TaskRef, TaskRef | tuple[()]]:
        """The surveys, what the sweeps found, and the fits if there are any."""
        plan, chunks = self.plan, self.chunks
        samples = [
            self._add(passes.sample, (plan.offsets, position), self._read(chunk, 1, None))
            for chunk, position in chunks
        ]
        whole = self._add(passes.survey, (plan,), *samples)
        parts: list[TaskRef] = []
        root = self._stretch(range(len(chunks)), 1, whole, parts)
        parts.append(self._add(passes.findings, (), root))
        found = self.graph.reduce(parts, lambda *some: self._add(passes.join, (), whole, *some))
        if not plan.locates:
            return whole, found, ()
        splits = [
            self._add(passes.split, (chunk, position), whole, found, self._read(chunk, 3, found))
            for chunk, position in chunks
        ]
        estimated = plan.procedure.lengths.estimated_baseline
        return whole, found, self._add(passes.fit, (estimated,), whole, *splits)

    @cached_property
    def chunks(self) -> list[tuple[int, int]]:
        """Each chunk's number, and the original position where it begins."""
        return list(enumerate(np.cumsum([0, *self.sources[0].chunks[-1][:-1]]).tolist()))

    def _stretch(self, chunks: range, depth: int, whole: TaskRef, parts: list[TaskRef]) -> TaskRef:
        """Sweep and merge ``chunks``. Work that is split off from a merge goes to ``parts``."""
        if len(chunks) == 1:
            piece = self._read(chunks[0], 2, whole)
            return self._add(passes.sweep, (chunks[0],), whole, piece)
        halves = chunks[: len(chunks) // 2], chunks[len(chunks) // 2 :]
        left, right = (self._stretch(half, depth + 1, whole, parts) for half in halves)
        # A grid's long blocks hold most of its intervals, and cross the seams near the root.
        # The shares of all depths add up to less than a task a chunk.
        n_parts = 1 if self.plan.procedure.method.searches else 1 + len(chunks) // (2 * depth**2)
        for part in range(1, n_parts):
            parts.append(self._add(passes.cross, (part, n_parts), whole, left, right))
        return self._add(passes.merge, (n_parts,), whole, left, right)

    def _add(self, step: Callable[..., Any], constants: tuple[Any, ...], *inputs: Any) -> TaskRef:
        return self.graph.add(step.__name__, self.number, _each_series, step, constants, *inputs)

    def _read(self, chunk: int, visit: int, after: TaskRef | None) -> Task:
        """The pieces of one chunk, made inside the task that uses them."""
        arrays = []
        for source in self.sources:
            places = zip((*self.index, chunk), source.numblocks, strict=True)
            key = (source.name, *(place if count > 1 else 0 for place, count in places))
            arrays.append(self.graph.read(key, visit, self.number, after))
        return Task(None, _pieces, self.noise, self.names, *arrays)


def _pieces(noise: Noise, names: tuple[str, ...], *arrays: Any) -> Iterator[Panel]:
    for _, panel in as_panels(names, *arrays):
        observed = noise.observe(panel)
        yield from (observed.take(slice(row, row + 1)) for row in range(len(panel.values)))


def _each_series(
    step: Callable[..., Any], constants: tuple[Any, ...], *inputs: Iterable[Any]
) -> list[Any]:
    # Series that cannot be tested pass through as NaN and infinity, and are flagged.
    with np.errstate(all="ignore"):
        return [step(*constants, *entries) for entries in zip(*inputs, strict=True)]


def _finish(
    function: Callable[..., Mapping[str, Any]],
    procedure: Procedure,
    fields: np.dtype[Any],
    shape: tuple[int, ...],
    surveys: list[passes.Survey],
    found: list[passes.Found],
    fits: list[passes.Fit],
    *shared: Any,
) -> np.ndarray[Any, Any]:
    records = np.empty(len(surveys), fields)
    with np.errstate(all="ignore"):
        results = function(passes.conclude(procedure, surveys, found, fits), *shared)
    for name in fields.names or ():
        records[name] = results[name]
    return records.reshape(shape)
