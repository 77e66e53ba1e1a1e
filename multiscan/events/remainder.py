"""What is left of some series once events are taken out, and how well an interval fits it."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from multiscan.arrays import Floats, Ints
from multiscan.intervals import penalty
from multiscan.kernels.events import blank_intervals
from multiscan.kernels.scores import BINOMIAL, POISSON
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

    @cached_property
    def _squares(self) -> Floats | None:
        """The sum of squares in units of sigma, which bounds z**2. None if sigma is known."""
        if "sigma" in self.slab.arrays or self.walks.family in (POISSON, BINOMIAL):
            return None
        return self.walks.n - float(self.noise.estimated_baseline)

    def refitted(self, z: Floats) -> Floats:
        """Each series' ``z`` with sigma estimated after its interval is fitted."""
        if self._squares is None:
            return z
        left = self._squares - z**2
        return z * np.sqrt(
            (self._squares - 1) / np.where(left > _EXACT_FIT * self._squares, left, 0)
        )

    def worse_by(self, z: Floats, deviance: Floats | float) -> Floats:
        """The z of an interval that fits worse than ``z`` by twice this log likelihood ratio.

        Sigma is refitted for both. It is minus infinity if even no event would fit better.
        """
        loss = deviance
        if self._squares is not None:
            left = np.maximum(self._squares - z**2, _EXACT_FIT * self._squares)
            loss = left * np.expm1(deviance / (self._squares - 1))
        return np.where((z > 0) & (z**2 > loss), np.sqrt(z**2 - loss), -np.inf)
