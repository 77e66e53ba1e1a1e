"""The intervals that are searched in all series at once."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from multiscan.data.arrays import Bools, Floats, Ints
from multiscan.kernels.knots import knots_to
from multiscan.scanning.intervals import Lengths

# These lengths add a fifth to the work, and next to nothing to the power.
_SKIPPED = (5, 7)


@dataclass(frozen=True)
class Windows:
    """An approximating set: four lengths to an octave, on a grid of a quarter of the octave.

    A *place* counts the ``steps``. The windows of one length are a *run*.
    """

    #: The positions at which some series has a point to search.
    steps: Ints
    #: How many events have been taken out before each step. No window reaches across one.
    stretch: Ints
    least: int
    longest: int
    #: (2, position): the earliest and the latest stop that each start allows, or of width 0.
    stops: Floats
    #: The positions that no window may hold.
    in_reference: Bools

    @classmethod
    def of(
        cls, observed: Bools, taken: Bools, lengths: Lengths, stops: Floats, in_reference: Bools
    ) -> "Windows":
        """The windows on the ``observed`` positions that no event has ``taken``."""
        steps = np.flatnonzero(observed & ~taken)
        longest = int(lengths.longest_in(np.array([len(steps)]))[0])
        return cls(
            steps,
            np.cumsum(taken.astype(np.int64))[steps],
            lengths.least,
            longest,
            stops,
            in_reference,
        )

    @cached_property
    def runs(self) -> Ints:
        """The length and the grid step of each run, in order of step."""
        lengths = np.setdiff1d(knots_to(max(self.longest, 1)), _SKIPPED)
        ends = [self.least, self.longest]
        if self.stops.size:
            # Durations may allow one length alone.
            usual = np.median(self.stops - np.arange(self.stops.shape[1]), axis=1)
            ends += np.clip(usual, self.least, self.longest).astype(int).tolist()
        narrow = self.longest < 2 * ends[-2]
        lengths = np.union1d(lengths, ends if narrow else ends[::2])
        lengths = lengths[(lengths >= self.least) & (lengths <= self.longest)]
        step = np.gcd(lengths, 2 ** np.maximum(np.log2(lengths).astype(int) - 2, 0))
        return np.stack([lengths, step], axis=1)[np.argsort(step, kind="stable")]

    @cached_property
    def sizes(self) -> Ints:
        """The windows in each run."""
        return (len(self.steps) - self.runs[:, 0]) // self.runs[:, 1] + 1

    @cached_property
    def offsets(self) -> Ints:
        """Where each run begins among the windows."""
        return np.cumsum(self.sizes) - self.sizes

    @cached_property
    def ends(self) -> tuple[Ints, Ints]:
        """The places at which each window starts and stops."""
        length, step = self.runs.repeat(self.sizes, axis=0).T
        start = (np.arange(len(step)) - self.offsets.repeat(self.sizes)) * step
        return start, start + length

    @cached_property
    def allowed(self) -> Bools:
        """Which windows may be an event."""
        return self.allows(*self.ends)

    def positions(self, start: Ints, stop: Ints) -> tuple[Ints, Ints]:
        """Intervals of places, as slices of the data."""
        return self.steps[start], self.steps[stop - 1] + 1

    def allows(self, start: Ints, stop: Ints) -> Bools:
        """Which intervals of places keep to the limits, and clear of events and the reference."""
        first, last = self.positions(start, stop)
        held = np.r_[0, np.cumsum(self.in_reference)]
        allowed = (self.stretch[start] == self.stretch[stop - 1]) & (held[first] == held[last])
        if self.stops.size:
            allowed &= (self.stops[0, first] <= last) & (last <= self.stops[1, first])
        return np.asarray(allowed & (stop - start >= self.least) & (stop - start <= self.longest))
