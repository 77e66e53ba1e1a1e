"""Fit each event again with all the others out: place its ends, and split it where it pauses."""

from dataclasses import dataclass

import numpy as np

from multiscan.arrays import Bools, Ints
from multiscan.events import table
from multiscan.events.ends import End, place_ends, profile
from multiscan.events.remainder import Remainder
from multiscan.events.table import Table
from multiscan.intervals import Lengths
from multiscan.kernels.events import lowest_stretch
from multiscan.noise.base import Noise, Slab
from multiscan.walks import Walks

# About the chance that noise splits one event in two.
_FALSE_SPLITS = 0.01


@dataclass(frozen=True)
class Refiner:
    """Places the ends of events that have been found."""

    noise: Noise
    lengths: Lengths
    confidence_level: float

    @property
    def cutoff(self) -> float:
        """The deviance within which an end is plausible (Siegmund, 1988)."""
        return float(-2 * np.log1p(-np.sqrt(self.confidence_level)))

    def refine(self, slab: Slab, events: Table, most: int) -> Table:
        """The events with their ends, ranges and strength. Splits stop at ``most`` a series."""
        events = events.copy()
        longest = self.lengths.longest_in(np.count_nonzero(~np.isnan(slab.values), axis=1))
        slot = np.zeros(len(events), np.int64)
        while len(rows := np.flatnonzero(slot < table.count(events))):
            part, here = slab.take(rows), slot[rows]
            others = table.only(events[rows], np.arange(events.shape[1]) != here[:, None])
            rest = Remainder.of(self.noise, part, others["start"], others["stop"])
            event = self._place(rest, events[rows, here], others, longest[rows])
            pause_start, pause_stop = self._find_pause(rest, event)
            split = (pause_start >= 0) & (table.count(events)[rows] < most)
            right = {"start": pause_stop, "stop": event["stop"], "sign": event["sign"]}
            events = table.append(events, rows[split], **{k: x[split] for k, x in right.items()})
            event["stop"][split] = pause_start[split]
            events[rows, here] = event
            slot[rows] += ~split
        return events

    def _place(self, rest: Remainder, event: Table, others: Table, longest: Ints) -> Table:
        """One event for each series, moved to where it fits ``rest`` best."""
        walks, size = rest.walks, rest.slab.values.shape[1]
        before = others["stop"] <= event["start"][:, None]
        low = np.max(others["stop"], axis=1, where=before, initial=0)
        high = np.min(others["start"], axis=1, where=~before & table.used(others), initial=size)
        start, stop, *room = _packed(walks, event["start"], event["stop"], low, high)
        lengths = self.lengths.shortest, longest
        left, right = place_ends(
            rest, event["sign"], (start, stop), (room[0], room[1]), lengths, self.cutoff
        )
        placed = event.copy()
        for name, position in _as_original(walks, left, right, low, high).items():
            # Too few points may be left to fit: then an end stays, as its own range.
            placed[name] = np.where(walks.n > 0, position, event[name.partition("_")[0]])
        start, stop = left.best[:, None], right.best[:, None]
        z = event["sign"] * rest.z(start, stop)[:, 0]
        placed["strength"] = rest.refitted(z) - rest.penalty(stop - start)[:, 0]
        placed["size"] = z * walks.sigma
        return placed

    def _find_pause(self, rest: Remainder, event: Table) -> tuple[Ints, Ints]:
        """The original ends of a stretch inside each event that is back at the baseline, or -1.

        The walk proposes a stretch. With the weaker side of it taken out, the stronger side must
        then fit far better if it ends before the stretch than if it runs through it.
        """
        walks, shortest, sign = rest.walks, self.lengths.shortest, event["sign"]
        start, stop = _packed(walks, event["start"], event["stop"])
        pause = np.empty((len(event), 2), np.int64)
        lowest_stretch(walks.sums, walks.weights, walks.total, start, stop, shortest, pause)
        out = np.full(pause.shape, -1)
        rows = np.flatnonzero(pause[:, 0] >= 0)
        if not len(rows):
            return out[:, 0], out[:, 1]
        starts, stops = np.c_[start, pause[:, 1]], np.c_[pause[:, 0], stop]
        z = sign[:, None] * rest.z(np.c_[starts, start], np.c_[stops, stop])
        # Noise has more chances to dip in a long event, but only as many as its strength resolves.
        chances = np.clip(rest.refitted(z[:, 2]) ** 2 / 2, 1, stop - start)
        threshold = 2 * np.log(chances / _FALSE_SPLITS)[rows]
        keep_left = z[rows, 0] >= z[rows, 1]
        starts, stops = (x[rows] for x in walks.to_original(starts, stops))
        weaker = np.arange(len(rows)), keep_left.astype(np.int64)
        alone = Remainder.of(
            self.noise, rest.slab.take(rows), starts[weaker][:, None], stops[weaker][:, None]
        )
        first, near_left, near_right, last = _packed(
            alone.walks, starts[:, 0], stops[:, 0], starts[:, 1], stops[:, 1]
        )
        fixed, near = np.where(keep_left, [first, near_left], [last, near_right])
        limits = np.where(keep_left, [first + shortest, last], [first, last - shortest])
        end = profile(alone, sign[rows], fixed, near, (limits[0], limits[1]), 0.0)
        through = sign[rows] * alone.z(first[:, None], last[:, None])[:, 0]
        paused: Bools = through < alone.worse_by(end.z, threshold)
        out[rows[paused]] = np.c_[stops[:, 0], starts[:, 1]][paused]
        return out[:, 0], out[:, 1]


def _packed(walks: Walks, *positions: Ints) -> Ints:
    """Each of the original ``positions`` packed, or -1 in a series that cannot be fitted."""
    return np.where(walks.n > 0, walks.to_packed(np.stack(positions, axis=1)).T, -1)


def _as_original(walks: Walks, left: End, right: End, low: Ints, high: Ints) -> dict[str, Ints]:
    """Ends and their ranges in the original series. A range takes in the gaps beside it."""
    observed, after_observed = walks.to_original(
        np.c_[left.best, left.greatest, np.minimum(right.greatest, walks.n - 1)],
        np.c_[right.best, right.least, np.maximum(left.least, 1)],
    )
    return {
        "start": observed[:, 0],
        "stop": after_observed[:, 0],
        "start_min": np.maximum(np.where(left.least > 0, after_observed[:, 2], 0), low),
        "start_max": observed[:, 1],
        "stop_min": after_observed[:, 1],
        "stop_max": np.minimum(np.where(right.greatest < walks.n, observed[:, 2], high), high),
    }
