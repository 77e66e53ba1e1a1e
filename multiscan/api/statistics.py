"""The five statistics and the scalogram, as labelled operations."""

from collections.abc import Hashable
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from multiscan.data.arrays import Floats, Ints
from multiscan.data.checks import check_count
from multiscan.data.inputs import Batch
from multiscan.data.panel import Panel
from multiscan.data.schema import BLOCK_COORDS, block_coords
from multiscan.engine.batches import map_series
from multiscan.engine.labels import with_chunked_labels
from multiscan.engine.long import is_long, map_long_series
from multiscan.engine.passes import Outcome
from multiscan.holdout import fit_for_test
from multiscan.models.base import Noise
from multiscan.models.durations import Length
from multiscan.models.options import Alternative, Intervals, Options, check_options
from multiscan.search.long import Scanned


def scan(
    data: Any,
    dim: Hashable | None = None,
    *,
    noise: Noise | str = "gaussian",
    alternative: Alternative = "two-sided",
    min_length: Length = 1,
    max_length: Length | None = None,
    intervals: Intervals = "all",
) -> xr.DataArray:
    """The scan M_n: the largest ``|z|`` of any interval (Chan and Walther, section 2).

    Parameters
    ----------
    data
        A DataArray, a NumPy or Dask array, a pandas Series, or a DataFrame with a series in each
        column. Missing values are left out.
    dim
        The dimension to scan along. Every other is a batch. It may be left out where it is obvious.
    noise
        A noise model, or its name. "auto" chooses one for each series, and suits real data.
        "gaussian" is white noise, "ranks" any independent noise, and "poisson" and "binomial" are
        for counts. :class:`Auto`, :class:`Gaussian`, :class:`Ranks`, :class:`Poisson` and
        :class:`Binomial` take options, such as a trend, cycles or an exposure.
    alternative
        "greater" looks for rises only and "less" for falls only. An estimated baseline sets an
        interval against the rest, so a dip can make its flank "greater".
    min_length, max_length
        Limits on the observed points in an interval, or durations such as "5D". By default it may
        span half of the series, or all of it if the baseline is given or has a reference.
    intervals
        "all" gives the exact maximum, and "condensed" that over the paper's approximating set.

    Returns
    -------
    DataArray
        Without ``dim``, and lazy if the data is. NaN for a series that cannot be tested.

    Examples
    --------
    >>> import multiscan as ms
    >>> float(ms.scan([0, 0, 2, 2, 2, 2, 0, 0], noise=ms.Gaussian(0, 1)))
    4.0
    """
    options = check_options("scan", intervals, noise, alternative, min_length, max_length)
    return _statistic(data, dim, options)


def penalized_scan(
    data: Any,
    dim: Hashable | None = None,
    *,
    noise: Noise | str = "gaussian",
    alternative: Alternative = "two-sided",
    min_length: Length = 1,
    max_length: Length | None = None,
    intervals: Intervals = "all",
) -> xr.DataArray:
    """The penalized scan P_n: the largest ``|z| - sqrt(2 log(e n / L))`` (section 4).

    With an estimated baseline, ``L / n`` becomes ``t (1 - t)`` for ``t = L / n``. The arguments
    are those of :func:`scan`.
    """
    options = check_options("penalized_scan", intervals, noise, alternative, min_length, max_length)
    return _statistic(data, dim, options)


def blocked_scan(
    data: Any,
    dim: Hashable | None = None,
    *,
    noise: Noise | str = "gaussian",
    alternative: Alternative = "two-sided",
    min_length: Length = 1,
    max_length: Length | None = None,
    intervals: Intervals = "all",
) -> xr.DataArray:
    """The largest ``|z|`` in each block of lengths, M_{n,l}, along ``block`` (section 4).

    Block l holds the lengths above ``n / 2**l`` and up to twice that, and the last block all that
    are shorter. A block with no interval is NaN. The coordinates of ``block`` describe a series
    without gaps. The arguments are those of :func:`scan`.
    """
    options = check_options("blocked_scan", intervals, noise, alternative, min_length, max_length)
    return _statistic(data, dim, options)


def alr(
    data: Any,
    dim: Hashable | None = None,
    *,
    noise: Noise | str = "gaussian",
    alternative: Alternative = "two-sided",
    min_length: Length = 1,
    max_length: Length | None = None,
) -> xr.DataArray:
    """log A_n: the log of ``sum(exp(z**2 / 2)) / n**2`` over all intervals (section 2).

    Its cost is quadratic in n, and it refuses more than 10**11 intervals a series. The arguments
    are those of :func:`scan`.
    """
    options = check_options("alr", None, noise, alternative, min_length, max_length)
    return _statistic(data, dim, options)


def condensed_alr(
    data: Any,
    dim: Hashable | None = None,
    *,
    noise: Noise | str = "gaussian",
    alternative: Alternative = "two-sided",
    min_length: Length = 1,
    max_length: Length | None = None,
) -> xr.DataArray:
    """log A_{n,cond}: the log mean of ``exp(z**2 / 2)`` over the approximating set (section 3).

    The arguments are those of :func:`scan`.
    """
    options = check_options("condensed_alr", None, noise, alternative, min_length, max_length)
    return _statistic(data, dim, options)


def scalogram(
    data: Any,
    dim: Hashable | None = None,
    *,
    method: str = "condensed_alr",
    n_offsets: int = 512,
    noise: Noise | str = "gaussian",
    alternative: Alternative = "two-sided",
    min_length: Length = 1,
    max_length: Length | None = None,
    intervals: Intervals | None = None,
) -> xr.DataArray:
    """A statistic before its last reduction, along ``(..., block, offset)``.

    A cell covers the intervals of its block that start from its offset up to the next. It holds
    their maximum (the scans) or the log of their share of the average (the ALRs), and NaN if there
    are none. So the maximum or the log-sum-exp of the cells is the statistic.

    The other arguments are those of :func:`scan`.

    Parameters
    ----------
    method
        The name of one of the five statistics.
    n_offsets
        The most positions that ``offset`` may have. Their labels are the coordinate ``dim``.
    """
    options = check_options(method, intervals, noise, alternative, min_length, max_length)
    n_offsets = check_count("n_offsets", n_offsets)
    options, batch = options.bind(data, dim, ["scalogram", "block", "offset", *BLOCK_COORDS])
    axis = batch.axis
    blocks = options.procedure.blocks(np.array([axis.size]))[0]
    grid = range(0, axis.size, max(-(-axis.size // n_offsets), 1))
    offsets = np.array(grid, dtype=np.int64)
    fields = np.dtype([("cells", np.float64, (len(blocks), len(offsets)))])
    if is_long(batch, options):
        axis = with_chunked_labels(batch).axis
        arrays = map_long_series(_long_cells, batch, fields, options=options, offsets=grid)
    else:
        arrays = map_series(partial(_cells, options, len(blocks), offsets), batch, fields)
    coords = block_coords(blocks)
    coords["offset"] = ("offset", offsets, {"long_name": "position where the cell's starts begin"})
    if axis.labels is not None:
        labels = xr.Variable(("offset",), axis.labels_at(offsets), axis.attrs, fastpath=True)
        coords[axis.name] = labels  # type: ignore[index]
    result = _label(arrays["cells"], batch, ("block", "offset"), options, "scalogram")
    return result.assign_coords(coords).rename("scalogram")


def _statistic(data: Any, dim: Hashable | None, options: Options) -> xr.DataArray:
    method = options.procedure.method
    inner_dims = ("block",) * method.by_block
    outputs = [method.name, *inner_dims, *(BLOCK_COORDS if method.by_block else ())]
    options, batch = options.bind(data, dim, outputs)
    blocks = options.procedure.blocks(np.array([batch.axis.size]))[0]
    fields = np.dtype([("statistic", np.float64, (len(blocks),) * method.by_block)])
    if is_long(batch, options):
        arrays = map_long_series(partial(_evaluate_long, options), batch, fields, options=options)
    else:
        arrays = map_series(partial(_evaluate, options, len(blocks)), batch, fields)
    result = _label(arrays["statistic"], batch, inner_dims, options, "statistic")
    return result.assign_coords(block_coords(blocks)) if method.by_block else result


def _label(
    values: Any, batch: Batch, inner_dims: tuple[str, ...], options: Options, kind: str
) -> xr.DataArray:
    method = options.procedure.method
    attrs = {"long_name": method.title, **options.attrs(kind), "dim": str(batch.axis.name)}
    return xr.DataArray(values, batch.coords, (*batch.dims, *inner_dims), method.name, attrs)


def _evaluate(options: Options, n_blocks: int, panel: Panel) -> dict[str, Floats]:
    walks = fit_for_test(options.noise, options.noise.observe(panel)).walks
    return {"statistic": options.procedure.statistic(walks, n_blocks)}


def _cells(options: Options, n_blocks: int, offsets: Ints, panel: Panel) -> dict[str, Floats]:
    walks = fit_for_test(options.noise, options.noise.observe(panel)).walks
    edges = np.tile(np.append(offsets, panel.values.shape[1]), (len(walks.n), 1))
    edges = np.minimum(walks.to_packed(edges), walks.n[:, None])
    blocks = options.procedure.searched_blocks(walks.n, n_blocks)
    return {"cells": options.procedure.cells(walks, blocks, edges)}


def _evaluate_long(options: Options, outcome: Outcome | Scanned) -> dict[str, Floats]:
    return {"statistic": outcome.statistic(options.procedure)}


def _long_cells(outcome: Outcome | Scanned) -> dict[str, Floats]:
    return {"cells": outcome.cells}
