"""Fit each event again with all the others out, and place its ends where they are likeliest."""

import numpy as np

from multiscan.data.arrays import Ints
from multiscan.data.panel import Panel
from multiscan.models.base import Noise
from multiscan.scanning.intervals import Lengths
from multiscan.scanning.walks import Walks
from multiscan.search import table
from multiscan.search.ends import End, place_ends
from multiscan.search.remainder import Remainder, some, without_events
from multiscan.search.table import Table


def refine(
    noise: Noise, lengths: Lengths, cutoff: float, panel: Panel, events: Table, first: Ints | int
) -> Table:
    """The events with the ends, ranges and strength of those from the ``first`` slot on."""
    events, slots = events.copy(), np.arange(events.shape[1])
    longest = lengths.longest_in(np.count_nonzero(~np.isnan(panel.values), axis=1))
    pending = table.used(events) & (slots >= np.reshape(first, (-1, 1)))
    for slot in np.flatnonzero(pending.any(axis=0)):
        rows = np.flatnonzero(pending[:, slot])
        # An outlier inside an event stays where it is.
        if len(rows := rows[~table.enclosed(events[rows])[:, slot]]):
            others = table.only(events[rows], slots != slot)
            part = without_events(some(panel, rows), others)
            rest, limits = Remainder(noise, part, noise.fit(part)), (lengths.least, longest[rows])
            events[rows, slot] = _place(rest, events[rows, slot], others, limits, cutoff)
    return events


def _place(
    rest: Remainder, event: Table, others: Table, lengths: tuple[int, Ints], cutoff: float
) -> Table:
    """One event for each series, moved to where it fits ``rest`` best."""
    walks = rest.walks
    low, high = table.room(event, others, rest.panel.values.shape[1])
    start, stop, *room = rest.packed(event["start"], event["stop"], low, high)
    left, right = place_ends(
        rest, event["sign"], (start, stop), (room[0], room[1]), lengths, cutoff
    )
    placed = event.copy()
    for name, position in _as_original(walks, left, right, low, high).items():
        # Too few points may be left to fit: then an end stays, as its own range.
        placed[name] = np.where(walks.n > 0, position, event[name.partition("_")[0]])
    z = event["sign"] * rest.z(left.best[:, None], right.best[:, None])[:, 0]
    placed["strength"] = rest.strength(z, right.best - left.best)
    placed["size"] = z * walks.sigma
    return placed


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
