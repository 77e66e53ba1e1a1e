"""The statistics, as data, and their evaluation on walks."""

from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from multiscan.data.arrays import Bools, Floats, Ints
from multiscan.kernels.grid import LOG_SUM, MAXIMUM, PENALIZED, reduce_grid
from multiscan.kernels.search import search_blocks
from multiscan.scanning.intervals import Lengths, count_intervals, scale_blocks, single_block
from multiscan.scanning.walks import Walks


@dataclass(frozen=True)
class Method:
    """A family of intervals, a reduction over each block, and a rule that joins the blocks."""

    name: str
    title: str
    reduction: int
    #: Uses the paper's approximating set, not all intervals.
    condensed: bool
    #: Keeps its blocks apart until they are calibrated.
    by_block: bool = False

    @property
    def intervals(self) -> str:
        """The value of the ``intervals`` option."""
        return "condensed" if self.condensed else "all"

    @property
    def averages(self) -> bool:
        """Whether it is an average likelihood ratio and not a maximum."""
        return self.reduction == LOG_SUM

    @property
    def searches(self) -> bool:
        """Whether branch and bound finds it without visiting each interval."""
        return not (self.averages or self.condensed)

    @property
    def searches_at_once(self) -> bool:
        """Whether one search can cover all lengths, which discards more than one for each block."""
        return self.searches and not self.by_block


#: The first entry of each name is its default.
METHODS = (
    Method("scan", "scan", MAXIMUM, condensed=False),
    Method("scan", "scan", MAXIMUM, condensed=True),
    Method("penalized_scan", "penalized scan", PENALIZED, condensed=False),
    Method("penalized_scan", "penalized scan", PENALIZED, condensed=True),
    Method("blocked_scan", "blocked scan", MAXIMUM, condensed=False, by_block=True),
    Method("blocked_scan", "blocked scan", MAXIMUM, condensed=True, by_block=True),
    Method("alr", "log average likelihood ratio", LOG_SUM, condensed=False),
    Method("condensed_alr", "log condensed average likelihood ratio", LOG_SUM, condensed=True),
)


@dataclass(frozen=True)
class Procedure:
    """A method with the options that define its statistic."""

    method: Method
    lengths: Lengths
    #: 1 looks for rises, -1 for falls and 0 for both.
    side: int = 0
    #: Whether an interval's length counts in finding the best one.
    penalizes: ClassVar[bool] = True

    def blocks(self, n: Ints, n_blocks: int | None = None) -> Ints:
        """The table of scale blocks for series of ``n`` points."""
        return scale_blocks(n, self.lengths, self.method.condensed, n_blocks)

    def searched_blocks(self, n: Ints, n_blocks: int | None = None) -> Ints:
        """The same, with the few points that can span a least duration across a gap."""
        return scale_blocks(n, self.lengths.searched(), self.method.condensed, n_blocks)

    def filled_blocks(self, n: Ints) -> Bools:
        """Which of those blocks hold an interval."""
        return count_intervals(n, self.blocks(n)) > 0

    def log_divisor(self, n: Ints) -> Floats:
        """What is subtracted from the reductions: for an ALR, the log of its divisor."""
        if not self.method.averages:
            return np.zeros(len(n))
        count = count_intervals(n, self.blocks(n)).sum(axis=1) if self.method.condensed else n**2.0
        return np.log(np.maximum(count, 1))

    def join(self, cells: Floats, axis: int = -1) -> Floats:
        """Reduce cells or blocks further. NaN marks one without intervals."""
        top = np.fmax.reduce(cells, axis=axis, initial=np.nan, keepdims=True)
        if self.method.averages:
            top += np.log(np.maximum(np.nansum(np.exp(cells - top), axis, keepdims=True), 1))
        return top.squeeze(axis)

    def cells(self, walks: Walks, blocks: Ints, edges: Ints, precision: Any = np.float64) -> Floats:
        """The statistic's parts (series, block, cell), for starts between packed ``edges``."""
        cells = self.reduce(walks, blocks, edges, walks.n, precision)
        return cells - self.log_divisor(walks.n)[:, None, None]

    def reduce(
        self, walks: Walks, blocks: Ints, edges: Ints, n: Ints | int, precision: Any = np.float64
    ) -> Floats:
        """The same without the divisor, for walks that are parts of series of ``n`` points."""
        terms = walks.terms(self.side, n=n)
        if self.method.searches:
            out = _search(walks, terms, blocks, edges, self.method.reduction == PENALIZED)[..., 0]
        else:
            out = np.empty((*blocks.shape[:2], edges.shape[1] - 1))
            how = self.method.reduction, precision(0)
            reduce_grid(walks.sums, walks.weights, 0, terms, blocks, edges, *how, out)
        return np.where(out > -np.inf, out, np.nan)

    def statistic(
        self, walks: Walks, n_blocks: int | None = None, precision: Any = np.float64
    ) -> Floats:
        """The statistic (series,), or (series, block) by block. NaN where there is no interval.

        A ``precision`` of float32 is for null replicates only.
        """
        if self.method.searches_at_once:
            blocks = single_block(walks.n, self.lengths)
        else:
            blocks = self.searched_blocks(walks.n, n_blocks)
        by_block = self.cells(walks, blocks, _one_cell(walks), precision)[..., 0]
        return by_block if self.method.by_block else self.join(by_block)

    def best_interval(self, walks: Walks) -> tuple[Floats, Ints, Ints]:
        """The penalized scan over all intervals, and the packed start and stop that attain it.

        They are NaN, -1 and -1 where there is no interval.
        """
        blocks = single_block(walks.n, self.lengths)
        best = _search(walks, walks.terms(self.side), blocks, _one_cell(walks), self.penalizes)
        score, start, stop = best[:, 0, 0].T
        found = score > -np.inf
        return (
            np.where(found, score, np.nan),
            np.where(found, start, -1).astype(np.int64),
            np.where(found, stop, -1).astype(np.int64),
        )


def _search(walks: Walks, terms: Floats, blocks: Ints, edges: Ints, penalized: bool) -> Floats:
    out = np.empty((*blocks.shape[:2], edges.shape[1] - 1, 3))
    search_blocks(walks.sums, walks.weights, 0, terms, blocks, edges, penalized, out)
    return out


def _one_cell(walks: Walks) -> Ints:
    return walks.n[:, None] * np.array([0, 1])
