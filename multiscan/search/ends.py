"""The ends of one event in each series: where they fit best, and where else they could lie.

Positions are packed, and an array has one entry for each series.
"""

from typing import NamedTuple

import numpy as np

from multiscan.data.arrays import Floats, Ints
from multiscan.kernels.events import BEST, FIRST, LAST, lay_out_window, read_window
from multiscan.search.remainder import Remainder

_FIRST_REACH = 32


class End(NamedTuple):
    """One end of an interval, with the other end fixed."""

    #: Where the penalized score is best.
    best: Ints
    #: The range of places whose likelihood is near the greatest, and ``best``.
    least: Ints
    greatest: Ints


def profile(
    rest: Remainder,
    sign: Floats,
    fixed: Ints,
    near: Ints,
    limits: tuple[Ints, Ints],
    cutoff: Floats | float,
) -> End:
    """Follow the likelihood of an end outwards from ``near``, within inclusive ``limits``.

    The range holds the places within a deviance of ``cutoff``. An end with no allowed place stays
    at ``near``. How far a series is followed depends on that series alone.
    """
    low, high = limits
    centre = np.clip(near, low, high)
    window = np.maximum(centre - _FIRST_REACH, low), np.minimum(centre + _FIRST_REACH, high)
    ends = np.stack([fixed, *limits, *window, near, near, near], axis=1)
    terms = rest.walks.terms()
    while (width := (ends[:, LAST] - ends[:, FIRST]).max() + 1) > 0:
        starts, stops = np.empty((2, len(ends), width), np.int64)
        lay_out_window(ends, starts, stops)
        read_window(rest.z(starts, stops), sign, terms, rest.squares, cutoff, ends)
    return End(*ends[:, BEST:].T)


def place_ends(
    rest: Remainder,
    sign: Floats,
    interval: tuple[Ints, Ints],
    room: tuple[Ints, Ints],
    lengths: tuple[int, Ints],
    cutoff: float,
) -> tuple[End, End]:
    """Move the start of ``interval`` to its best place in ``room``, then the stop, and back."""
    (start, stop), (shortest, longest) = interval, lengths

    def move_start(start: Ints, stop: Ints, highest: Ints) -> End:
        return profile(
            rest, sign, stop, start, (np.maximum(room[0], stop - longest), highest), cutoff
        )

    left = move_start(start, stop, stop - shortest)
    limits = left.best + shortest, np.minimum(room[1], left.best + longest)
    right = profile(rest, sign, left.best, stop, limits, cutoff)
    moved = right.best != stop
    again = move_start(left.best, right.best, np.where(moved, right.best - shortest, -1))
    return End(*np.where(moved, again, left)), right
