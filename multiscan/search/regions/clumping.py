"""How many separate tests a family of overlapping discs amounts to.

When one disc passes a high threshold, so do N others like it. The chance that any passes is the
sum of their chances times the mean of 1 / N, given that a disc picked at random passes (Naiman and
Priebe, 2001). That mean is simulated on independent cells. Cells that are alike clump more.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

from multiscan.data.arrays import Floats, Ints
from multiscan.search.regions.discs import Discs

_THRESHOLDS = np.array([2.0, 3.0, 4.0, 5.0, 6.5, 8.0, 11.0, 16.0, 32.0, 64.0])
_DRAWS = 400
# Discs that are less correlated with the one picked are taken as separate tests.
_LEAST_CORRELATION = 0.3
_DISCS_AT_ONCE = 2**10


@dataclass(frozen=True)
class Clumps:
    """Maps of white noise, each with a disc that is made to pass the thresholds."""

    #: (cell, draw) each: the noise less its part along the picked disc, and its unit vector.
    noise: np.ndarray[tuple[int, int], np.dtype[np.float32]]
    picked: np.ndarray[tuple[int, int], np.dtype[np.float32]]
    #: (draw, threshold): the z of the picked disc.
    heights: Floats
    #: (draw,): the block that each disc was picked from.
    blocks: Ints

    @classmethod
    def draw(cls, family: list[Discs], blocks: Ints, n_cells: int, seed: int) -> Self:
        """Pick as many discs from each block. ``blocks`` has one for each disc of the family."""
        rng = np.random.default_rng(seed)
        filled = np.flatnonzero(np.bincount(blocks))
        drawn, chosen = np.resize(filled, _DRAWS), np.empty(_DRAWS, np.int64)
        for block in filled:
            chosen[drawn == block] = rng.choice(
                np.flatnonzero(blocks == block), np.sum(drawn == block)
            )
        picked = np.zeros((n_cells, _DRAWS), np.float32)
        for group, first in zip(family, np.cumsum([0, *map(len, family)]), strict=False):
            rows, sizes = group.places()
            for k in np.flatnonzero((chosen >= first) & (chosen < first + len(rows))):
                disc = group.disc(rows[chosen[k] - first], sizes[chosen[k] - first])
                picked[disc.cells, k] = len(disc.cells) ** -0.5
        noise = rng.standard_normal(picked.shape, np.float32)
        noise -= picked * np.sum(noise * picked, axis=0)
        # Beyond a high threshold, half the square of a Gaussian is nearly exponential.
        overshoot = -np.log((rng.permutation(_DRAWS) + 0.5) / _DRAWS)
        return cls(noise, picked, np.sqrt(_THRESHOLDS**2 + 2 * overshoot[:, None]), drawn)

    def count(self, group: Discs) -> Ints:
        """(draw, threshold): the discs of a group that pass with the picked one."""
        counts = np.zeros(self.heights.shape, np.int64)
        for discs in group.split(_DISCS_AT_ONCE):
            root = np.sqrt(discs.places()[1])
            overlap = discs.sums(self.picked)
            near, draw = np.nonzero(overlap > _LEAST_CORRELATION * root[:, None])
            noise = discs.sums(self.noise)[near, draw] / root[near]
            correlation = overlap[near, draw] / root[near]
            for k, threshold in enumerate(_THRESHOLDS):
                passes = noise + correlation * self.heights[draw, k] > threshold
                counts[:, k] += np.bincount(draw[passes], minlength=_DRAWS)
        return counts

    def separate_share(self, counts: Ints, blocks: Ints, threshold: Floats) -> Floats:
        """The share of a block's discs that are separate tests, from the sum of ``count``."""
        share = np.empty(len(blocks))
        for block in np.unique(blocks):
            by_threshold = np.mean(1 / np.maximum(counts[self.blocks == block], 1), axis=0)
            rising, inside = np.maximum.accumulate(by_threshold), blocks == block
            share[inside] = np.interp(threshold[inside], _THRESHOLDS, rising)
        return share
