"""The graph for long series in dependent noise. Its steps are in ``search/long.py``."""

from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

import dask.array as da
import numpy as np

from multiscan.data.inputs import Batch
from multiscan.engine.batches import as_panels, max_task_points, split_fields
from multiscan.models import Auto, Gaussian
from multiscan.models.options import Options
from multiscan.search.long import Scanned, Tiling

# A shorter tile would know its noise less well than the whole series does.
_SHORTEST_TILE, _LONGEST_TILE = 2**18, 2**20


def _tile() -> int:
    return int(np.clip(1 << max_task_points().bit_length() - 1, _SHORTEST_TILE, _LONGEST_TILE))


def can_tile(options: Options, size: int) -> bool:
    """Whether a bound model is dependent noise about a trend and cycles, with nothing given."""
    noise = options.noise
    given = noise.terms.n_covariates or noise.terms.has_reference or noise.arrays()
    is_dependent = isinstance(noise, Gaussian | Auto) and noise.dependence is not None
    return is_dependent and not given and size >= 4 * _tile()


def map_tiled_series(
    function: Callable[..., Mapping[str, Any]],
    batch: Batch,
    fields: np.dtype[Any],
    shared: tuple[Any, ...],
    options: Options,
    offsets: range | None,
    locate: bool,
) -> dict[str, da.Array]:
    """Like ``map_series``, but ``function`` takes the ``Scanned`` of one series."""
    tiling = Tiling(options, batch.axis.size, _tile(), offsets or range(1), locate)
    last, arguments = batch.values.ndim - 1, list[Any]()
    axes = tuple(range(last + 1))
    for array in (batch.values, *batch.arrays.values()):
        tiles = da.asarray(array).rechunk({**dict.fromkeys(axes, 1), last: tiling.chunks})
        arguments += [da.overlap.overlap(tiles, {last: (0, tiling.reach)}, "none"), axes]
    scanned = da.blockwise(
        partial(_scan_tile, tiling, tuple(batch.arrays)),
        axes,
        da.arange(len(tiling.chunks), chunks=1),
        axes[-1:],
        *arguments,
        adjust_chunks={last: 1},
        align_arrays=False,
        token="scan_tile",
        meta=np.empty((0,) * len(axes), object),
    )
    records = da.blockwise(
        partial(_conclude, tiling, function, fields),
        axes[:-1],
        scanned,
        axes,
        *(each for value in shared for each in (value, None)),
        concatenate=True,
        token="conclude",
        meta=np.empty((0,) * last, fields),
    )
    return split_fields(records)


def _scan_tile(tiling: Tiling, names: tuple[str, ...], number: Any, *arrays: Any) -> Any:
    [(_, panel)] = as_panels(names, *arrays)
    out = np.empty((1,) * arrays[0].ndim, object)
    # Series that cannot be tested pass through as NaN and infinity, and are flagged.
    with np.errstate(all="ignore"):
        out.flat[0] = [tiling.scan_tile(int(number[0]), tiling.options.noise.observe(panel))]
    return out


def _conclude(
    tiling: Tiling, function: Any, fields: np.dtype[Any], tiles: Any, *shared: Any
) -> np.ndarray[Any, Any]:
    record, scanned = np.empty(1, fields), list[Scanned](tile for [tile] in tiles.flat)
    with np.errstate(all="ignore"):
        results = function(tiling.conclude(scanned), *shared)
    for name in fields.names or ():
        record[name] = results[name]
    return record.reshape(tiles.shape[:-1])
