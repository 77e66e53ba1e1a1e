"""The search of counts, and of measurements in space alone, against replicates of the whole map."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from multiscan.data.arrays import Bools, Floats, Ints
from multiscan.data.flags import Flag
from multiscan.data.panel import Panel
from multiscan.kernels.cylinders import search_cylinders
from multiscan.models import Binomial, Gaussian, Poisson
from multiscan.models.base import Noise
from multiscan.models.counts import Counts
from multiscan.scanning.intervals import MIN_POINTS
from multiscan.search.regions.discs import Disc, Discs, Geometry, refine, size_penalties
from multiscan.search.regions.maps import (
    BinomialMap,
    GaussianMap,
    Map,
    PermutationMap,
    PoissonMap,
    RankMap,
)
from multiscan.search.regions.search import Findings, Region, Search, Untestable, warn_of_lost_cases
from multiscan.search.regions.sites import Sites

# Replicates that are searched at once, if they fit in so many values.
_MOST_MAPS, _MOST_VALUES = 32, 2**24
# The score before any window is seen. The kernel's arithmetic takes no infinity.
_NO_SCORE = -1e100
# A replicate this close to a score ties with it.
_TIE = 1e-9


class Window(NamedTuple):
    """A disc over an interval, with its log likelihood ratio less its penalties."""

    score: float
    disc: Disc
    start: int
    stop: int
    sign: int


@dataclass(frozen=True)
class Prepared:
    """A map with its discs."""

    map: Map
    geometry: Geometry
    family: list[Discs]
    #: For discs of 1, 2, ... cells.
    size_penalty: Floats
    #: The prefix sums of the map's expectations over time.
    expected: Floats
    #: (2, step): the earliest and the latest stop of an interval with each start.
    stops: Ints


@dataclass(frozen=True)
class ReplicatedSearch(Search):
    """The greatest score of the data is ranked among those of null replicates."""

    noise: Noise
    side: int
    n_steps: int
    shortest: int
    longest: int
    n_resamples: int
    seed: int

    def attrs(self) -> dict[str, Any]:
        return {"calibration": "monte carlo", "n_resamples": self.n_resamples, "seed": self.seed}

    def seconds(self, n_discs: float, n_steps: int) -> float:
        sides = 1 if self.side else 2
        return 1e-9 * n_discs * n_steps * (2 + sides * len(self._lengths)) * self.n_resamples

    @cached_property
    def _lengths(self) -> Ints:
        """Blocks of lengths [shortest, longest], two to each doubling."""
        blocks, shortest = [], self.shortest
        while shortest <= self.longest:
            width = 2 ** max(shortest.bit_length() - 2, 0)
            following = min((shortest // width + 1) * width, self.longest + 1)
            blocks.append((shortest, following - 1))
            shortest = following
        return np.array(blocks, np.int64).reshape(-1, 2)

    @cached_property
    def _length_penalty(self) -> Floats:
        """The log of the number of intervals of each block that fit side by side."""
        return self.blocked * np.log(self.n_steps / self._lengths[:, 0])

    def prepare(self, sites: Sites, cells: Panel, shared: Any) -> Prepared:
        given = cells.values.astype(np.float64)
        cells = self.noise.observe(Panel(given, cells.arrays))
        valid = ~np.isnan(cells.values)
        if isinstance(self.noise, Counts):
            warn_of_lost_cases(given, valid)
        if np.isinf(cells.values).any():
            raise Untestable(Flag.INFINITE)
        if valid.sum() < MIN_POINTS or not len(self._lengths):
            raise Untestable(Flag.TOO_SHORT)
        used = np.flatnonzero(valid.any(axis=1))
        found = self._as_map(cells.take(used), valid[used])
        geometry, family = self.lay_out(sites.take(used), found.sizes)
        penalty = self.blocked * size_penalties(family)
        limits = ("earliest stop", 0), ("latest stop", self.n_steps)
        stops = [np.broadcast_to(cells.arrays.get(*x), (1, self.n_steps))[0] for x in limits]
        return Prepared(
            found,
            geometry,
            family,
            penalty,
            _prefix_sums(found.expected),
            np.array(stops, np.int64),
        )

    def _as_map(self, cells: Panel, valid: Bools) -> Map:
        noise, values = self.noise, np.where(valid, cells.values, 0.0)

        def option(name: str, default: float = 1.0) -> Floats:
            return np.where(valid, cells.arrays.get(name, default), 0.0)

        if isinstance(noise, Binomial):
            return BinomialMap(values, valid, option("trials"))
        if isinstance(noise, Poisson):
            if noise.exposure is None and self.n_steps > 1:
                return PermutationMap(values, valid, self.seed)
            return PoissonMap(values, valid, option("exposure"))
        if isinstance(noise, Gaussian):
            return GaussianMap(
                values - option("baseline", 0.0), option("weights") / option("sigma") ** 2,
                centred=noise.baseline is not None, scaled=noise.sigma is not None,
            )  # fmt: skip
        return RankMap(values)

    def run(self, prepared: Prepared, part: int, n_parts: int) -> Floats:
        found, replicates = prepared.map, range(self.n_resamples)[part::n_parts]
        together = int(np.clip(_MOST_VALUES // found.values.size, 1, _MOST_MAPS))
        scores, signature = [np.empty(0)], found.signature()
        for first in range(0, len(replicates), together):
            # A stream for each replicate, so that the parts do not matter.
            streams = (
                np.random.default_rng([self.seed, signature, k])
                for k in replicates[first:][:together]
            )
            excess = np.stack([_prefix_sums(found.excess(found.draw(x))) for x in streams], 1)
            best = np.full(excess.shape[1], _NO_SCORE)
            for group in prepared.family:
                self._search(prepared, excess, group, prepared.size_penalty, best)
            scores.append(best)
        return np.concatenate(scores)

    def _search(
        self,
        prepared: Prepared,
        excess: Floats,
        group: Discs,
        size_penalty: Floats,
        best: Floats,
        taken: Ints | None = None,
        side: int = 0,
    ) -> Ints:
        """Raise ``best``, and say where in the group it rose."""
        where, side = np.full((len(best), 5), -1), side or self.side
        signs = np.array([side] if side else [1, -1], np.float64)
        search_cylinders(
            excess.reshape(1, len(excess), -1), prepared.expected[None],
            (np.empty((0, 0), np.int64) if taken is None else taken)[None],
            np.array([prepared.map.law], np.float64), signs[None],
            group.cells[None], group.closes[None], size_penalty[None],
            self._lengths[None], self._length_penalty[None], prepared.stops[None],
            best[None], where[None],
        )  # fmt: skip
        return where

    def _best(
        self,
        prepared: Prepared,
        excess: Floats,
        family: list[Discs],
        size_penalty: Floats,
        taken: Bools,
        side: int = 0,
    ) -> Window | None:
        """The data's best window that holds no ``taken`` point."""
        best, window, barred = np.full(1, _NO_SCORE), None, _prefix_sums(taken.astype(np.int64))
        for group in family:
            row, size, *rest = self._search(
                prepared, excess, group, size_penalty, best, barred, side
            )[0]
            if row >= 0:
                window = Window(float(best[0]), group.disc(row, size), *map(int, rest))
        return window

    def _refined(self, prepared: Prepared, excess: Floats, window: Window, taken: Bools) -> Window:
        """The best window near one of the approximating set."""
        reach, steps = window.stop - window.start, np.arange(self.n_steps)
        taken = taken | (steps < window.start - reach) | (steps >= window.stop + reach)

        def move(window: Window, discs: Discs) -> Window:
            no_penalty = np.zeros(discs.cells.shape[1])
            return self._best(prepared, excess, [discs], no_penalty, taken, window.sign) or window

        return refine(prepared.geometry, window, move)

    def select(self, prepared: Prepared, parts: list[Floats]) -> Findings:
        found, null = prepared.map, np.concatenate(parts)
        excess = _prefix_sums(found.excess(found.values))
        taken = np.zeros(found.values.shape, np.bool_)
        regions: list[Region] = []
        windows, overall = [], 1.0
        while len(regions) <= self.max_events:
            window = self._best(prepared, excess, prepared.family, prepared.size_penalty, taken)
            if window is None:
                break
            beaten = np.sum(null >= window.score - _TIE * (1 + abs(window.score)))
            pvalue = (1 + beaten) / (1 + len(null))
            overall = min(overall, pvalue)
            if pvalue > self.alpha:
                break
            if self.blocked:
                window = self._refined(prepared, excess, window, taken)
            inside = np.zeros_like(taken)
            inside[window.disc.cells, window.start : window.stop] = True
            taken |= inside
            windows.append(inside)
            regions.append(self._describe(found, window, inside, pvalue))
        sites = prepared.geometry.sites
        return Findings(overall, found.flag(windows, sites), regions, sites)

    def _describe(self, found: Map, window: Window, inside: Bools, pvalue: float) -> Region:
        """``window`` has no penalty for its size."""
        block = np.searchsorted(self._lengths[:, 1], window.stop - window.start)
        llr = max(window.score + self._length_penalty[block], 0.0)
        return Region(
            window.disc, window.start, window.stop, pvalue, window.sign * np.sqrt(2 * llr),
            found.effect(inside), 0, found.values[inside].sum(), found.expected[inside].sum(), llr,
        )  # fmt: skip


def _prefix_sums(values: Any) -> Any:
    sums = np.zeros((len(values), values.shape[1] + 1), values.dtype)
    np.cumsum(values, axis=1, out=sums[:, 1:])
    return sums
