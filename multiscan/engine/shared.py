"""The steps of a search, run at once on series in one chunk, or as tasks on many chunks."""

import math
from collections.abc import Callable, Hashable
from functools import partial
from typing import Any

import dask.array as da
import numpy as np
from dask.base import tokenize
from dask.highlevelgraph import HighLevelGraph
from dask.task_spec import DataNode, Task, TaskRef

from multiscan.data.inputs import Batch
from multiscan.data.names import Names
from multiscan.data.panel import Panel
from multiscan.engine.batches import (
    as_panels,
    chunk_like,
    gather_series,
    naming_series,
    numbered,
    part_at,
    split_fields,
)
from multiscan.search.shared import factors, joining, parts, reporting, search
from multiscan.search.shared.plan import Plan, Settings

# How many contributions one task merges.
_FAN_IN = 4


def _steps(
    call: Callable[..., Any],
    settings: Settings,
    across: tuple[int, ...],
    given: Any,
    chunks: list[Any],
) -> Any:
    """The record of one group. ``call`` applies a function, or makes a task that will.

    A graph cannot know how many events there are, so it has every round, and a round after the
    last does nothing. ``given`` stands for the settings.
    """

    def total(function: Callable[..., Any], plan: Any, each: list[Any], *more: Any) -> Any:
        sums = [call(function, plan, one, *more) for one in each]
        while len(sums) > 1:
            sums = [call(parts.merge, *sums[k : k + _FAN_IN]) for k in range(0, len(sums), _FAN_IN)]
        return sums[0]

    plan = call(search.begin, given, total(parts.count, given, chunks))
    for _ in range(settings.n_rounds):
        if isinstance(plan, Plan) and plan.done:
            break
        fitted = [call(parts.fit, plan, chunk) for chunk in chunks]
        if settings.residual_noise is not None:
            first = total(factors.sketch, plan, fitted, None)
            plan = call(factors.choose, plan, first, total(factors.sketch, plan, fitted, first))
            for _ in range(factors.N_REFITS):
                plan = call(factors.refit, plan, total(factors.normal_equations, plan, fitted))
        views, taming = [call(factors.views, plan, each) for each in fitted], None
        if settings.allows_heavy_tails:
            taming = call(parts.tame, total(parts.spread, plan, views))
        sums = total(parts.scan, plan, views, taming)
        for stage, tasks in enumerate(settings.stages):
            plan = call(search.look, plan, sums) if stage else plan
            replicates = [
                call(search.null_maxima, plan, total(parts.simulate, plan, views, taming, task))
                for task in tasks
            ]
            plan = call(search.add_replicates, plan, *replicates)
        plan = call(search.decide, plan, sums)
        plan = call(search.place, plan, total(parts.probe, plan, views))
    plan = call(joining.disjoin, plan)
    plan = call(joining.join, plan, total(joining.compare, plan, chunks))
    described = [call(reporting.describe, plan, chunk) for chunk in chunks]
    return call(reporting.record, plan, across, *described)


def _apply(function: Callable[..., Any], *arguments: Any) -> Any:
    # Series that cannot be tested pass through as NaN and infinity, and are flagged.
    with np.errstate(all="ignore"):
        return function(*arguments)


def _read(
    index: tuple[int, ...], settings: Settings, names: Any, labels: Names | None, *blocks: Any
) -> list[Panel]:
    """One group's part of a chunk of the data and of its array options, as checked panels."""
    panels = []
    for _, panel in as_panels(names, *(part_at(x, index) for x in blocks)):
        with naming_series(labels, panel), np.errstate(all="ignore"):
            panels.append(settings.noise.observe(panel))
    return panels


def _search_groups(
    n_outer: int, settings: Settings, names: tuple[str, ...], labels: Names | None, *blocks: Any
) -> Any:
    """The records of a block that holds its groups whole."""
    outer, across = blocks[0].shape[:n_outer], blocks[0].shape[n_outer:-1]
    records = np.empty(outer, reporting.layout(settings, across))
    for index in np.ndindex(outer):
        chunk = _read(index, settings, names, labels, *blocks)
        records[index] = _steps(_apply, settings, across, settings, [chunk])
    return records


def _as_block(shape: tuple[int, ...], *records: Any) -> Any:
    return np.stack(records).reshape(shape)


def map_groups(settings: Settings, batch: Batch, across: tuple[Hashable, ...]) -> dict[str, Any]:
    """An array over the groups for each field of the record. Lazy if the batch is."""
    order = [k for k, dim in enumerate(batch.dims) if dim not in across]
    n_outer, arrays = len(order), numbered(batch).arrays
    order += [*(batch.dims.index(dim) for dim in across), len(batch.dims)]
    values, *options = (x.transpose(order) for x in (batch.values, *arrays.values()))
    given = settings, tuple(arrays), batch.names
    if not batch.is_lazy:
        records = _search_groups(n_outer, *given, values, *options)
        return {name: np.array(records[name]) for name in records.dtype.names}
    values = gather_series(values)
    return split_fields(
        _lazy_records(n_outer, given, [values, *(chunk_like(x, values) for x in options)])
    )


def _lazy_records(n_outer: int, given: tuple[Any, ...], arrays: list[da.Array]) -> da.Array:
    values, settings = arrays[0], given[0]
    token, across = tokenize(n_outer, given, arrays), values.shape[n_outer:-1]
    name, tasks = f"find_shared_events-{token}", dict[Any, Any]()

    def call(function: Callable[..., Any], *arguments: Any) -> TaskRef:
        key = f"{getattr(function, 'func', function).__name__.strip('_')}-{token}", len(tasks)
        tasks[key] = Task(key, partial(_apply, function), *arguments)
        return TaskRef(key)

    def blocks(index: tuple[int, ...]) -> list[TaskRef]:
        places = (np.minimum((*index, 0), np.subtract(x.numblocks, 1)).tolist() for x in arrays)
        return [TaskRef((x.name, *place)) for x, place in zip(arrays, places, strict=True)]

    for k, value in enumerate(given):
        tasks[f"settings-{token}", k] = DataNode((f"settings-{token}", k), value)
    shared = [TaskRef(key) for key in tasks]
    inner = list(np.ndindex(values.numblocks[n_outer:-1]))
    for outer in np.ndindex(values.numblocks[:n_outer]):
        key, shape = (name, *outer), tuple(values.chunks[k][i] for k, i in enumerate(outer))
        if not math.prod(shape):
            tasks[key] = DataNode(key, np.empty(shape, reporting.layout(settings, across)))
            continue
        if len(inner) == 1:
            tasks[key] = Task(key, _search_groups, n_outer, *shared, *blocks(outer + inner[0]))
            continue
        records = []
        for index in np.ndindex(shape):
            chunks = [call(partial(_read, index), *shared, *blocks(outer + each)) for each in inner]
            records.append(_steps(call, settings, across, shared[0], chunks))
        tasks[key] = Task(key, partial(_as_block, shape), *records)
    graph = HighLevelGraph.from_collections(name, tasks, list[Any](arrays))
    meta = np.empty((0,) * n_outer, reporting.layout(settings, across))
    return da.Array(graph, name, values.chunks[:n_outer], meta=meta)
