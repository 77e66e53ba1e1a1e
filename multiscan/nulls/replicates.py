"""Null replicates of a statistic, the same for a seed on any chunking and scheduler."""

from functools import partial
from typing import Any

import dask
import dask.array as da
import numpy as np

from multiscan.data.arrays import Floats, slab_rows
from multiscan.data.panel import Panel
from multiscan.holdout import fit_for_test
from multiscan.models.options import Options
from multiscan.scanning.intervals import count_blocks, count_intervals

# In a short series, estimates bound the statistic, and float32 would blur the crowd at the bound.
_SHORTEST_IN_FLOAT32 = 128
_GROUP_POINTS = 2**15
# About the work of a second, in intervals.
_TASK_WORK = 2e9


def precision_for(n: int) -> Any:
    """The arithmetic that suffices for null replicates of ``n`` points."""
    return np.float32 if n >= _SHORTEST_IN_FLOAT32 else np.float64


def group_size(n: int) -> int:
    """How many replicates of ``n`` points share a random stream."""
    return max(_GROUP_POINTS // max(n, 128), 1)


def null_statistics(options: Options, like: Panel, seed: int, first: int, last: int) -> Floats:
    """The statistic of replicates ``first`` to ``last``, which are drawn like one series."""
    n = like.values.shape[1]
    size, n_blocks = group_size(n), int(count_blocks(n))
    groups = range(first // size, -(-last // size))
    together = max(slab_rows(n) // size // 4, 1)
    parts = []
    for place in range(0, len(groups), together):
        streams = [np.random.default_rng([seed, group]) for group in groups[place:][:together]]
        drawn = [options.noise.draw(like, rng, size) for rng in streams]
        with np.errstate(all="ignore"):
            walks = fit_for_test(options.noise, Panel(np.concatenate(drawn), like.arrays)).walks
        parts.append(options.procedure.statistic(walks, n_blocks, precision_for(n)))
    return np.concatenate(parts)[first % size :][: last - first]


def replicates_per_task(options: Options, n: int) -> int:
    """How many series of ``n`` points make a task of about a second, in whole groups."""
    points = np.array([n])
    visited = count_intervals(points, options.procedure.blocks(points)).sum()
    work = 200 * n + (0 if options.procedure.method.searches else visited)
    return group_size(n) * max(int(_TASK_WORK / work) // group_size(n), 1)


def lazy_null(options: Options, like: Panel, seed: int, count: int) -> da.Array:
    """``count`` null statistics along the first axis, each chunk drawn in its own task."""
    n = like.values.shape[1]
    blocks = (int(count_blocks(n)),) * options.procedure.method.by_block
    numbers = da.arange(count, chunks=replicates_per_task(options, n))
    # A view of one number travels as its length.
    values = like.values if like.values.strides[1] else n
    template = dask.delayed(_template, pure=True)(values, dict(like.arrays))
    return da.map_blocks(
        partial(_null_chunk, options, seed),
        numbers,
        template,
        new_axis=[1] if blocks else None,
        chunks=(numbers.chunks[0], *blocks),
        meta=np.empty((0,) * (1 + len(blocks))),
    )


def _template(values: Floats | int, arrays: dict[str, Floats]) -> Panel:
    return Panel(np.broadcast_to(0.0, (1, values)) if isinstance(values, int) else values, arrays)


def _null_chunk(options: Options, seed: int, numbers: Any, like: Panel) -> Floats:
    return null_statistics(options, like, seed, int(numbers.min()), int(numbers.max()) + 1)
