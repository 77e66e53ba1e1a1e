"""Trends and long events, which only a joint fit can tell apart.

Both are fitted to the means of a few blocks. Beside each trend, boxes and bumps are added
greedily by least squares. The fit that is kept has the least penalized deviance in AR(1) noise.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from multiscan.constants import CURVE_PENALTY, LINE_PENALTY, N_BLOCKS
from multiscan.data.arrays import Floats, Ints, groups
from multiscan.data.panel import take_rows
from multiscan.kernels.knots import knots_to
from multiscan.kernels.pursuit import pursue
from multiscan.models.baseline import fit_weights, label_sums
from multiscan.models.diagnostics import measure
from multiscan.models.terms import TRENDS, WITH_ROOM


class Slow(NamedTuple):
    """Each array has a row for each series."""

    #: The trend's number of columns, and its value (series, point) up to a constant.
    trend: Ints
    curve: Floats
    #: (series, point): 1 or -1 in a long rise or fall.
    marks: Floats


@lru_cache(maxsize=N_BLOCKS)
def _shapes(n: int) -> Ints:
    """Trapezoids of up to half of ``n`` blocks: where each rises and falls, and over how many."""
    found = {ends for k in range(1, n // 2 + 1) for ends in ((0, k, 1), (n - k, n, 1))}
    for length in knots_to(max(n // 2, 1)).tolist():
        step = max(length // 4, 1)
        for start in range(0, n - length + 1, step):
            found.add((start, start + length, 1))
            # A soft one is back at the baseline within the series, or it would be a bend.
            for ramp in {length // 2, length}:
                if ramp > 1 and start > 0 and start + length + ramp <= n and length + ramp <= n / 2:
                    found.add((start, start + length, ramp))
    return np.array(sorted(found), np.int64).reshape(-1, 3)


def fit_slow(
    points: Floats, weights: Floats, columns: Floats, n: Ints, trends: tuple[int, ...]
) -> Slow:
    """Choose one of the ``trends`` for each series, with the long events beside it.

    Each has ``n`` points, which come first. ``columns`` (series or 1, column, point) are those of
    the greatest trend.
    """
    n_blocks, unit = np.clip(n, 1, N_BLOCKS), measure(points).unit[:, None]
    block = np.arange(points.shape[1]) * n_blocks[:, None] // np.maximum(n, 1)[:, None]
    block = np.minimum(block[: len(columns)], N_BLOCKS)
    sums, totals = label_sums(points / unit, fit_weights(points, weights), block, N_BLOCKS + 1)
    each = (
        label_sums(x, np.ones((1, points.shape[1])), block, N_BLOCKS + 1)
        for x in columns.swapaxes(0, 1)
    )
    design = np.stack([np.divide(*x) for x in each], axis=1)
    penalties = np.array(
        [[LINE_PENALTY * (x > 0) + CURVE_PENALTY * max(x - 1.0, 0) for x in trends]]
    )
    trend, slopes, shifts = (
        np.empty(len(n), np.int64),
        np.empty((len(n), 1, design.shape[1])),
        0 * totals,
    )
    for (count,), rows in groups(n_blocks[:, None]):
        total = totals[rows, :count]
        means, shares = (
            np.nan_to_num(sums[rows, :count] / total),
            total / total.mean(axis=1, keepdims=True),
        )
        found = (
            np.empty((len(rows), 1), np.int64),
            np.empty((len(rows), design.shape[1])),
            np.empty(means.shape),
        )
        choices = (
            take_rows(design, rows)[..., :count],
            np.array([trends]),
            penalties,
            _shapes(count)[None],
        )
        pursue(means, shares, *choices, *found)
        trend[rows], slopes[rows, 0], shifts[rows, :count] = found[0][:, 0], found[1], found[2]
    curve = unit * (slopes[..., 1:] @ columns[:, 1:])[:, 0] if trend.any() else np.zeros((1, 1))
    marks = np.take_along_axis(np.sign(shifts), block, axis=1)
    return Slow(trend if len(trends) == 1 else _with_room(trend, n), curve, marks)


def _with_room(trend: Ints, n: Ints) -> Ints:
    richer = np.take(WITH_ROOM, np.searchsorted(TRENDS, trend))
    return np.where(n > 5 * (richer + 1), richer, trend)
