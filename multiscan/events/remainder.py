"""What is left of some series once events are taken out, and how well an interval fits it."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from multiscan.arrays import Floats, Ints
from multiscan.intervals import penalty
from multiscan.kernels.events import blank_intervals
from multiscan.noise.base import Likelihood, Noise, Slab
from multiscan.walks import Walks

# A fit that leaves less than this share of the sum of squares leaves only rounding errors.
_EXACT_FIT = 1e-10


@dataclass(frozen=True)
class Remainder:
    """Series with some intervals missing, and the model fitted to the rest."""

    noise: Noise
    slab: Slab
    walks: Walks

    @classmethod
    def of(cls, noise: Noise, slab: Slab, start: Ints, stop: Ints) -> "Remainder":
        """``slab`` without the intervals (series, k). An unused one is -1."""
        if (start >= 0).any():
            values = np.empty(slab.values.shape)
            blank_intervals(slab.values, start, stop, values)
            slab = Slab(values, slab.arrays)
        return cls(noise, slab, noise.walk(slab))

    @cached_property
    def _likelihood(self) -> Likelihood:
        return self.noise.likelihood(self.slab, self.walks)

    def z(self, start: Ints, stop: Ints) -> Floats:
        """The likelihood's z of packed intervals (series, k), in units of the unrefitted sigma."""
        return self._likelihood.z(start, stop)

    def penalty(self, length: Ints) -> Floats:
        """The penalized scan's penalty for lengths (series, k)."""
        return penalty(length, self.walks.n[:, None], self.noise.estimated_baseline)

    def packed(self, *positions: Ints) -> Ints:
        """Each of the original ``positions`` packed, or -1 in a series that cannot be fitted."""
        return np.where(self.walks.n > 0, self.walks.to_packed(np.stack(positions, axis=1)).T, -1)

    @cached_property
    def _squares(self) -> Floats:
        """The sum of squares in units of an estimated sigma, which bounds z**2."""
        return self.walks.n.astype(np.float64) - self.noise.estimated_baseline

    def _left(self, z: Floats) -> Floats:
        """What an interval of this ``z`` leaves of the sum of squares."""
        return np.maximum(self._squares - z**2, _EXACT_FIT * self._squares)

    def shrinkage(self, z: Floats) -> Floats:
        """How far the variance shrinks, as a ratio, once an interval of this ``z`` is fitted."""
        if not self.noise.estimated_sigma:
            return np.ones(len(z))
        return (self._squares - 1) / self._left(z)

    def strength(self, z: Floats, length: Ints) -> Floats:
        """The penalized score with sigma refitted. Infinite where no noise is left."""
        exact = self.noise.estimated_sigma & (self._left(z) <= _EXACT_FIT * self._squares)
        score = z * np.sqrt(self.shrinkage(z)) - self.penalty(length[:, None])[:, 0]
        return np.where(exact, np.inf, score)

    def worse_by(self, z: Floats, deviance: Floats | float) -> Floats:
        """The z of an interval that fits worse than ``z`` by twice this log likelihood ratio.

        Sigma is refitted for both. It is minus infinity if even no event would fit better.
        """
        loss = deviance
        if self.noise.estimated_sigma:
            loss = self._left(z) * np.expm1(deviance / (self._squares - 1))
        return np.where((z > 0) & (z**2 > loss), np.sqrt(z**2 - loss), -np.inf)
