"""What each cell adds to the series of a disc."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Self

import numpy as np

from multiscan.data.arrays import Floats, Ints, slabs
from multiscan.data.flags import Flag
from multiscan.data.panel import Panel
from multiscan.holdout import usual_baseline
from multiscan.models.base import Noise
from multiscan.scanning.intervals import MIN_POINTS
from multiscan.search.regions.discs import Discs
from multiscan.search.regions.search import Untestable, warn_of_lost_cases


@dataclass(frozen=True)
class Summands:
    """The cells' values, ready to be summed."""

    #: The cells as they were given, with every kind of gap as NaN.
    cells: Panel
    #: (cell, step): weighted values. A gap is 0, or NaN if all cells share it.
    values: Floats
    #: (cell, step or 1): what a shift of 1 adds to each value.
    gains: Floats
    #: (cell, step): the standard deviation of each value. None if the values are as they were
    #: given, with their baselines, since all cells have the same gaps and terms.
    spreads: Floats | None
    #: The arrays of the baseline's terms and of the limits on length.
    along: Mapping[str, Floats]

    @classmethod
    def of(cls, noise: Noise, cells: Panel) -> tuple[Self, Ints]:
        """The summands of the cells that vary, and which cells those are."""
        cells, used = _usable(noise, cells)
        values, arrays, one = cells.values, cells.arrays, np.ones((1, 1))
        along = {name: x for name, x in arrays.items() if name not in noise.rules}
        gains = arrays.get("weights", one) / arrays.get("sigma", one) ** 2
        # A weighted value varies as its weight does, and a count as its size.
        variances = arrays.get("exposure", arrays.get("trials", gains))
        gains, gaps = np.broadcast_to(gains, (len(values), gains.shape[1])), np.isnan(values)
        alike = variances.shape[1] == 1 and all(len(x) == 1 for x in along.values())
        if alike and np.all(gaps == gaps[:1]):
            values = values - arrays["baseline"] if "baseline" in arrays else values
            values = values if np.all(gains == 1) else values * gains
            return cls(cells, values, np.array(gains), None, along), used
        # A cell that comes and goes must not take its baseline with it.
        left, unit = _residuals(noise, cells)
        valid = ~np.isnan(left)
        values, variances = np.where(valid, left * gains, 0.0), np.where(valid, variances, 0.0)
        scale = np.sum(values**2 / variances, axis=1, where=valid) / np.maximum(valid.sum(1), 1)
        spreads = np.sqrt(scale[:, None] * variances)
        return cls(cells, values, np.where(valid, gains / unit, 0.0), spreads, along), used

    def standardised(self, noise: Noise) -> Floats:
        """(cell, step): each cell less its baseline, with a mean square of 1. A gap is 0."""
        if self.spreads is None:
            left = np.nan_to_num(_residuals(noise, self.cells)[0], copy=False)
        else:
            left = np.divide(
                self.values, self.spreads, np.zeros_like(self.spreads), where=self.spreads > 0
            )
        squares = np.einsum("ij,ij->i", left, left, dtype=np.float64)
        left /= np.sqrt(np.where(squares > 0, squares / np.count_nonzero(left, axis=1), 1))[:, None]
        return left

    def series(self, discs: Discs) -> tuple[Panel, Floats]:
        """Each disc's series, and what a shift of 1 in all its cells adds (disc, step or 1)."""
        sums, gains, sizes = discs.sums(self.values), discs.sums(self.gains), discs.places()[1]
        arrays = {
            name: x if len(x) == 1 else discs.sums(np.nan_to_num(x)) / sizes[:, None]
            for name, x in self.along.items()
        }
        if self.spreads is None:
            return Panel(sums, arrays), gains
        # The variance at each step, if all pairs of cells have the correlation that fits the disc.
        alone = discs.sums(self.spreads, squared=True)
        pairs = np.maximum(discs.sums(self.spreads) ** 2 - alone, 0)
        correlation = np.sum(sums**2 - alone, axis=1) / pairs.sum(axis=1)
        variance = alone + np.clip(np.nan_to_num(correlation), 0, 1)[:, None] * pairs
        scale = np.where(variance > 0, variance**-0.5, np.nan)
        return Panel(sums * scale, arrays), gains * scale


def _usable(noise: Noise, cells: Panel) -> tuple[Panel, Ints]:
    """The cells that vary, and their places. Gaps are marked in ``cells`` itself."""
    values = cells.values
    given = values.copy() if cells.arrays.keys() & {"exposure", "trials"} else None
    for rows in slabs(*values.shape):
        values[rows] = noise.observe(_in_double(cells, rows)).values
    if given is not None:
        warn_of_lost_cases(given, ~np.isnan(values))
    if np.isinf(values).any():
        raise Untestable(Flag.INFINITE)
    long_enough = np.sum(~np.isnan(values), axis=1) >= MIN_POINTS
    if not long_enough.any():
        raise Untestable(Flag.TOO_SHORT)
    used = np.flatnonzero(long_enough & (np.fmax.reduce(values, 1) > np.fmin.reduce(values, 1)))
    if not len(used):
        raise Untestable(Flag.CONSTANT)
    return cells.take(used) if len(used) < len(values) else cells, used


def _in_double(cells: Panel, rows: slice) -> Panel:
    return cells.take(rows).with_values(cells.values[rows].astype(np.float64))


def _residuals(noise: Noise, cells: Panel) -> tuple[Floats, float]:
    """Each cell less its own baseline, in a unit whose squares neither overflow nor vanish."""
    left = np.empty_like(cells.values)
    unit = float(np.nanmax(cells.values)) - float(np.nanmin(cells.values))
    for rows in slabs(*cells.values.shape):
        part = _in_double(cells, rows)
        left[rows] = (part.values - usual_baseline(noise, part)) / unit
    return left, unit
