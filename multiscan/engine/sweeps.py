"""Reductions over all intervals of a walk that is seen one stretch at a time.

An interval lies inside one chunk, or else crosses the seam of exactly one merge of neighbouring
stretches. A stretch keeps only its *border*: what intervals that leave it need to know.
Positions count observed points.
"""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from multiscan.data.arrays import NOTHING, Floats, Ints
from multiscan.kernels.grid import LOG_SUM, PENALIZED, reduce_crossing, reduce_grid
from multiscan.kernels.hulls import mark_vertices, search_crossing
from multiscan.kernels.scores import TIE, Scoring, pack
from multiscan.kernels.search import search_blocks
from multiscan.scanning.intervals import lag_range


class Seam(NamedTuple):
    """Where two neighbouring stretches begin, meet and end."""

    first: int
    middle: int
    last: int


@dataclass(frozen=True)
class Sweep(ABC):
    """One reduction of one series. What it finds is (block, cell, ...), with the score first."""

    #: Of this one series.
    scoring: Scoring
    blocks: Ints
    #: Cell ``c`` holds the starts from ``edges[c]`` to ``edges[c + 1]``.
    edges: Ints
    reduction: int

    @cached_property
    def terms(self) -> Floats:
        """The scoring, as the kernels take it."""
        return pack(self.scoring)[0]  # type: ignore[no-any-return]

    @property
    def reach(self) -> Ints:
        """The greatest length in each block, and 0 in an empty one."""
        return np.where(self.blocks[:, 0] <= self.blocks[:, 1], self.blocks[:, 1], 0)

    def _nothing(self, n_fields: int) -> Floats:
        return np.full((len(self.blocks), len(self.edges) - 1, n_fields), -np.inf)

    def _piece(self, sums: Floats, first: int) -> tuple[Any, ...]:
        """The leading arguments of a kernel that reduces one piece of a walk."""
        edges = np.clip(self.edges, first, first + len(sums) - 1)
        return sums[None], NOTHING, first, self.terms[None], self.blocks[None], edges[None]

    @abstractmethod
    def inside(self, sums: Floats, first: int) -> Floats:
        """Reduce the intervals within prefix sums that begin at position ``first``."""

    @abstractmethod
    def border(self, sums: Floats, first: int) -> Any:
        """The border of those prefix sums."""

    @abstractmethod
    def across(self, left: Any, right: Any, seam: Seam, part: int, n_parts: int) -> Floats:
        """Reduce one part of the intervals that cross from one border into the next."""

    @abstractmethod
    def merge(self, left: Any, right: Any, seam: Seam) -> Any:
        """The border of two stretches together."""

    @abstractmethod
    def join(self, found: Sequence[Floats]) -> Floats:
        """Combine what was found among disjoint sets of intervals."""


class Ends(NamedTuple):
    """The prefix sums on one block's grid that are within its reach of a stretch's ends."""

    #: Those after the first position, where intervals from the left stop.
    head: Floats
    #: Those before the last position, where intervals to the right start.
    tail: Floats


@dataclass(frozen=True)
class GridSweep(Sweep):
    """Visits each interval on the blocks' grids. A border is the ``Ends`` of each block."""

    def inside(self, sums: Floats, first: int) -> Floats:
        out = self._nothing(1)
        reduce_grid(*self._piece(sums, first), self.reduction, 0.0, out[None, ..., 0])
        return out

    def border(self, sums: Floats, first: int) -> list[Ends]:
        last, steps = first + len(sums) - 1, self.blocks[:, 2]
        heads = [sums[step - first % step :: step] for step in steps]
        tails = [sums[-first % step : -1 : step] for step in steps]
        return self._trim(heads, tails, first, last)

    def merge(self, left: list[Ends], right: list[Ends], seam: Seam) -> list[Ends]:
        pairs = list(zip(left, right, strict=True))
        heads = [np.concatenate([a.head, b.head]) for a, b in pairs]
        tails = [np.concatenate([a.tail, b.tail]) for a, b in pairs]
        return self._trim(heads, tails, seam.first, seam.last)

    def _trim(self, heads: list[Floats], tails: list[Floats], first: int, last: int) -> list[Ends]:
        step, reach = self.blocks[:, 2], np.minimum(self.reach, last - first)
        in_head = (first + reach) // step - first // step
        in_tail = (last - 1) // step - (last - reach - 1) // step
        # Copies, since a view would keep the whole chunk alive.
        return [
            Ends(head[:n_head].copy(), tail[len(tail) - n_tail :].copy())
            for head, tail, n_head, n_tail in zip(heads, tails, in_head, in_tail, strict=True)
        ]

    def across(
        self, left: list[Ends], right: list[Ends], seam: Seam, part: int, n_parts: int
    ) -> Floats:
        out = self._nothing(1)
        least, greatest = lag_range(self.blocks)
        for block, step in enumerate(self.blocks[:, 2]):
            starts, stops = left[block].tail, right[block].head
            # A grid point on the seam only holds its place: no crossing interval ends there.
            gap = np.zeros(int(seam.middle % step == 0))
            first_stop = len(starts) + len(gap)
            n_lags = min(greatest[block] + 1, first_stop + len(stops)) - least[block]
            lags = [least[block] + n_lags * share // n_parts for share in (part, part + 1)]
            if lags[0] < lags[1] and len(starts) and len(stops):
                edges = (self.edges - 1) // step - (seam.middle - 1) // step + len(starts)
                reduce_crossing(
                    np.concatenate([starts, gap, stops])[None], self.terms[None],
                    np.array([[first_stop, *lags, step]]), np.clip(edges, 0, len(starts))[None],
                    self.reduction, out[None, block, :, 0],
                )  # fmt: skip
        return out

    def join(self, found: Sequence[Floats]) -> Floats:
        return (np.logaddexp if self.reduction == LOG_SUM else np.maximum).reduce(found)


class Points(NamedTuple):
    """Some of a stretch's prefix sums, in order and with both of its ends."""

    positions: Ints
    sums: Floats

    def between(self, first: int, last: int) -> "Points":
        """Those from ``first`` to ``last``, inclusive."""
        begin, end = np.searchsorted(self.positions, [first, last + 1])
        return Points(self.positions[begin:end], self.sums[begin:end])

    def followed_by(self, other: "Points") -> "Points":
        """These and then the others."""
        return Points(*(np.concatenate(pair) for pair in zip(self, other, strict=True)))


@dataclass(frozen=True)
class SearchSweep(Sweep):
    """Finds the score, start and stop of the best interval. A border is ``Points``."""

    #: Up to this reach a border keeps every point, so that no interval is passed over.
    exact_reach: int

    def inside(self, sums: Floats, first: int) -> Floats:
        out = self._nothing(3)
        search_blocks(*self._piece(sums, first), self.reduction == PENALIZED, out[None])
        return out

    def border(self, sums: Floats, first: int) -> Points:
        return self._thin(Points(np.arange(first, first + len(sums)), sums))

    def merge(self, left: Points, right: Points, seam: Seam) -> Points:
        return self._thin(left.followed_by(right.between(seam.middle + 1, seam.last)))

    def _thin(self, points: Points) -> Points:
        first, last, reach = points.positions[0], points.positions[-1], self.reach.max()
        if last - first > 2 * reach:
            head, tail = points.between(first, first + reach), points.between(last - reach, last)
            points = head.followed_by(tail)
        keep = np.full(len(points.sums), reach <= self.exact_reach)
        if reach > self.exact_reach:
            mark_vertices(points.positions[None], points.sums[None], self.edges[None], keep[None])
        return Points(points.positions[keep], points.sums[keep])

    def across(self, left: Points, right: Points, seam: Seam, part: int, n_parts: int) -> Floats:
        out, reach = self._nothing(3), self.reach.max()
        starts = left.between(seam.middle - reach, seam.middle - 1)
        stops = right.between(seam.middle + 1, seam.middle + reach)
        # A search takes little time, so the first part does all of it.
        if part == 0 and len(starts.sums) and len(stops.sums):
            arrays = (*starts, *stops, self.terms, self.blocks, self.edges)
            search_crossing(*(x[None] for x in arrays), self.reduction == PENALIZED, out[None])
        return out

    def join(self, found: Sequence[Floats]) -> Floats:
        score, start, stop = np.moveaxis(np.stack(found), -1, 0)
        top = score.max(axis=0)
        tied = score >= top - TIE * np.abs(top)
        earliest = np.where(tied, start, np.inf).min(axis=0)
        shortest = np.where(tied & (start == earliest), stop, np.inf).min(axis=0)
        return np.stack([top, earliest, shortest], axis=-1)
