"""Families of intervals, as tables of blocks (paper, section 3).

A table is an int64 array (series, block, [shortest, longest, grid step]). A block holds the
intervals of those lengths with both ends on its grid, and is empty if shortest > longest.
"""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from numpy.typing import ArrayLike

from multiscan.data.arrays import Bools, Floats, Ints

#: The fewest points that can be tested.
MIN_POINTS = 4


@dataclass(frozen=True)
class Lengths:
    """The lengths that an interval may have."""

    shortest: int = 1
    #: None for the default, which depends on the length of the series.
    longest: int | None = None
    #: An estimated baseline needs points outside the interval.
    estimated_baseline: bool = False
    #: The shortest is set by a duration. Then ``shortest`` is the usual number of points in it.
    timed: bool = False

    @property
    def least(self) -> int:
        """The fewest points that any interval may have."""
        return 1 if self.timed else self.shortest

    def searched(self) -> "Lengths":
        """The lengths that a search must visit."""
        return Lengths(self.least, self.longest, self.estimated_baseline)

    def longest_in(self, n: Ints) -> Ints:
        """The greatest length allowed in series of ``n`` points."""
        if self.longest is None:
            longest = n // 2 if self.estimated_baseline else n
        else:
            longest = np.minimum(self.longest, n - self.estimated_baseline)
        return np.where(n >= MIN_POINTS, longest, 0)


def count_blocks(n: ArrayLike) -> Ints:
    """l_max + 1: the number of blocks in a series of ``n`` points."""
    points = np.maximum(n, MIN_POINTS)
    return np.asarray(np.ceil(np.log2(points / np.log(points))) + 1, dtype=np.int64)


def scale_blocks(n: Ints, lengths: Lengths, condensed: bool, n_blocks: int | None = None) -> Ints:
    """The paper's blocks for series of ``n`` points, padded with empty ones to ``n_blocks``."""
    distinct, which = np.unique(n, return_inverse=True)
    return _table(tuple(distinct.tolist()), lengths, condensed, n_blocks)[which]


@lru_cache(maxsize=32)
def _table(n: tuple[int, ...], lengths: Lengths, condensed: bool, n_blocks: int | None) -> Ints:
    distinct = np.array(n, np.int64)
    points = np.maximum(distinct, MIN_POINTS)[:, None]
    last = count_blocks(points)
    block = np.arange(1, (n_blocks or last.max(initial=1)) + 1)
    shortest = np.where(block < last, (points >> block) + 1, 1)
    longest = np.where(block <= last, points >> (block - 1), 0)
    spacing = np.ceil(np.sqrt(points / 2.0**block) * block**0.8 / np.log(points))
    return np.stack(
        [
            np.maximum(shortest, lengths.shortest),
            np.minimum(longest, lengths.longest_in(distinct)[:, None]),
            np.where(condensed & (block < last), spacing, 1).astype(np.int64),
        ],
        axis=-1,
    )


def single_block(n: Ints, lengths: Lengths) -> Ints:
    """All allowed intervals, as one block."""
    return np.stack(np.broadcast_arrays(lengths.least, lengths.longest_in(n), 1), -1)[:, None]


def lag_range(blocks: Ints) -> tuple[Ints, Ints]:
    """Each block's least and greatest length on its grid, in steps."""
    step = blocks[..., 2]
    return -(-blocks[..., 0] // step), blocks[..., 1] // step


def count_intervals(n: Ints, blocks: Ints) -> Floats:
    """The number of intervals in each block. Floats, since n**2 can pass 2**63."""
    first, last = lag_range(blocks)
    grid_points = n[:, None] // blocks[..., 2] + 1
    return np.asarray(np.maximum(last - first + 1, 0) * (grid_points - (first + last) / 2))


def penalty(length: ArrayLike, n: ArrayLike, estimated_baseline: Bools | bool) -> Floats:
    """What the penalized scan subtracts from the z of an interval (paper, section 4)."""
    share = np.divide(length, n)
    return np.sqrt(2 - 2 * np.log(share * (1 - share * estimated_baseline)))
