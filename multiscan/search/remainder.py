"""What is left of some series once events are taken out, and how well an interval fits it."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from multiscan.data.arrays import Floats, Ints
from multiscan.data.panel import Panel
from multiscan.kernels.events import EXACT_FIT, blank_intervals
from multiscan.models.base import Noise
from multiscan.models.fit import Fit
from multiscan.scanning.intervals import penalty
from multiscan.scanning.joint import JointFit
from multiscan.scanning.walks import Walks
from multiscan.search import table
from multiscan.search.table import Table


def some(panel: Panel, rows: Ints) -> Panel:
    """The series at ascending ``rows``, which are not copied if they are all."""
    return panel if len(rows) == len(panel.values) else panel.take(rows)


def without_events(panel: Panel, events: Table) -> Panel:
    """The series with the points of their events missing."""
    if not table.used(events).any():
        return panel
    values = np.empty(panel.values.shape)
    blank_intervals(panel.values, events["start"], events["stop"], values)
    return panel.with_values(values)


@dataclass(frozen=True)
class Remainder:
    """Series with some intervals missing, and the model fitted to the rest."""

    noise: Noise
    panel: Panel
    fit: Fit

    @property
    def walks(self) -> Walks:
        """What is tested."""
        return self.fit.walks

    @cached_property
    def _likelihood(self) -> Walks | JointFit:
        return self.fit.likelihood(self.noise.terms, self.panel)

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
    def squares(self) -> Floats:
        """The sum of squares in units of sigma, which bounds z**2. Infinite if sigma is known."""
        degrees = self.walks.n - self.noise.estimated_baseline
        return np.where(self.noise.estimated_sigma, degrees, np.inf)

    def shrinkage(self, z: Floats) -> Floats:
        """The variance before an interval of this ``z`` is fitted, over the variance after."""
        return (1 - 1 / self.squares) / np.maximum(1 - z**2 / self.squares, EXACT_FIT)

    def strength(self, z: Floats, length: Ints) -> Floats:
        """The penalized score with sigma refitted. Infinite where no noise is left."""
        score = z * np.sqrt(self.shrinkage(z)) - self.penalty(length[:, None])[:, 0]
        return np.where(1 - z**2 / self.squares <= EXACT_FIT, np.inf, score)
