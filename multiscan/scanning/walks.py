"""Walks: series as the kernels see them, without their missing points and as prefix sums.

A *packed* position counts observed points only.
"""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from multiscan.data.arrays import NOTHING, Bools, Floats, Ints
from multiscan.data.flags import Flag
from multiscan.kernels.scores import (
    BINOMIAL,
    EVEN,
    POISSON,
    WEIGHTED,
    Scoring,
    best_by_length,
    pack,
    score_intervals,
)
from multiscan.kernels.summing import accumulate
from multiscan.scanning.intervals import MIN_POINTS


@dataclass(frozen=True)
class Walks:
    """One walk for each series of a panel."""

    #: (series, point): the points before standardising. NaN where missing.
    points: Floats
    #: (series, point + 1): prefix sums of the standardised points, valid up to ``n``.
    sums: Floats
    #: Prefix sums of their weights, or of width 0.
    weights: Floats
    n_valid: Ints
    #: The bits that say why a series cannot be tested.
    flag: Ints
    #: The weight of each series, or infinity where the baseline is given.
    total: Floats
    #: The baseline and sigma that standardised the points. Counts have their rate as the baseline.
    baseline: Floats
    sigma: Floats
    family: int
    #: (series, knot): the variance of a sum of each length, over that of independent points.
    ratios: Floats = field(default_factory=NOTHING.view)
    #: (series, 2 * point): the earliest stop that each packed start allows, then the latest.
    stops: Floats = field(default_factory=NOTHING.view)

    @cached_property
    def n(self) -> Ints:
        """The points in each walk: none if the series cannot be tested."""
        return np.where(self.flag == 0, self.n_valid, 0)

    def flagged(self, where: Bools, flag: Flag) -> Self:
        """These walks, with ``flag`` on those that were testable but for ``where``."""
        return replace(self, flag=np.where(where & (self.flag == 0), int(flag), self.flag))

    def standardised(self) -> Floats:
        """The points less the baseline, in sigmas."""
        return (self.points - self.baseline[:, None]) / self.sigma[:, None]

    def pearson(self) -> Floats:
        """The same, where counts too have a variance of 1 at a weight of 1."""
        rate = self.baseline[:, None]
        variance = {POISSON: rate, BINOMIAL: rate * (1 - rate)}.get(self.family)
        return self.standardised() if variance is None else self.standardised() / np.sqrt(variance)

    def terms(self, side: int = 0, factor: float = 1.0, n: Ints | int | None = None) -> Floats:
        """Each walk's ``Scoring``, packed. It may be part of a series of ``n`` points."""
        fields = (
            self.family,
            self.n if n is None else n + 0 * self.n,
            self.total,
            self.baseline,
            side,
            factor,
        )
        return pack(Scoring._make([*fields, self.ratios, self.stops]))

    def limited(self, earliest: Floats, latest: Floats) -> Self:
        """These walks, where an interval that starts at a point must stop within those two."""
        shape = self.points.shape
        observed = np.argsort(np.isnan(self.points), axis=1, kind="stable")
        # An interval stops just after an observed point, so the earliest holds one more.
        limits = [np.broadcast_to(x, shape).astype(np.int64) for x in (earliest - 1, latest)]
        low, high = (self.to_packed(np.take_along_axis(x, observed, axis=1)) for x in limits)
        return replace(self, stops=np.hstack([low + 1.0, high]))

    def unlimited(self) -> Self:
        """These walks without those limits."""
        return replace(self, stops=self.stops[:, :0])

    def z(self, start: Ints, stop: Ints) -> Floats:
        """The signed z of intervals (series, k) in packed positions. NaN for an impossible one."""
        start, stop = np.broadcast_arrays(start, stop)
        out = np.empty(start.shape)
        score_intervals(self.sums, self.weights, self.terms(), start, stop, out)
        return out

    def best_by_length(self, lengths: Ints) -> tuple[Floats, Ints]:
        """The greatest squared z (series, length) of either sign, and its packed start."""
        shape = len(self.n), len(lengths)
        squares, starts = np.empty(shape), np.empty(shape, np.int64)
        best_by_length(self.sums, self.weights, self.terms(), lengths[None], squares, starts)
        return squares, starts

    @cached_property
    def _observed(self) -> tuple[Ints, Ints, Ints]:
        """Flat places of the observed points; each row's first such point; each row's place."""
        rows, size = self.points.shape
        firsts = np.cumsum(self.n_valid) - self.n_valid
        places = np.flatnonzero(~np.isnan(self.points))
        return places, firsts[:, None], size * np.arange(rows)[:, None]

    def _is_complete(self) -> bool:
        return bool(np.all((self.n_valid == self.points.shape[1]) | (self.n == 0)))

    def to_original(self, start: Ints, stop: Ints) -> tuple[Ints, Ints]:
        """Packed intervals (series, k) as slices of the original series. -1 stays -1."""
        if self._is_complete():
            return start, stop
        places, firsts, rows = self._observed
        return (
            np.where(start < 0, -1, places.take(firsts + start, mode="clip") - rows),
            np.where(stop < 0, -1, places.take(firsts + stop - 1, mode="clip") - rows + 1),
        )

    def to_packed(self, position: Ints) -> Ints:
        """The observed points before each original position (series, k). -1 stays -1."""
        if self._is_complete():
            return position
        places, firsts, rows = self._observed
        return np.where(position < 0, -1, np.searchsorted(places, rows + position) - firsts)


def make_walks(
    points: Floats,
    weights: Floats = NOTHING,
    baseline: ArrayLike = np.nan,
    sigma: ArrayLike = np.nan,
) -> Walks:
    """Standardise and sum each row of ``points``. A baseline or sigma of NaN is estimated.

    ``weights`` should average about 1, and have a row for each series or one for all.
    """
    rows, size = points.shape
    sums, summary = np.empty((rows, size + 1)), np.empty((rows, 4))
    cumulative = np.empty((rows, size + 1 if weights.size else 0))
    given = [np.asarray(x, dtype=np.float64) for x in (baseline, sigma)]
    accumulate(points, weights, *given, sums, cumulative, summary)
    n_valid, spread = summary[:, 0].astype(np.int64), summary[:, 3]
    flag = np.select(
        [np.isinf(spread), n_valid < MIN_POINTS, spread == 0],
        [int(Flag.INFINITE), int(Flag.TOO_SHORT), int(Flag.CONSTANT)],
    )
    total = np.where(np.isnan(given[0]), summary[:, 1], np.inf)
    family = WEIGHTED if weights.size else EVEN
    return Walks(points, sums, cumulative, n_valid, flag, total, summary[:, 2], spread, family)
