"""The ends of one event in each series: where they fit best, and where else they could lie.

Positions are packed, and an array has one entry for each series.
"""

from typing import NamedTuple

import numpy as np

from multiscan.arrays import Floats, Ints
from multiscan.events.remainder import Remainder
from multiscan.kernels.events import best_end

_FIRST_REACH = 24
# A profile is followed until it is this much further below its cut-off, as a deviance. It comes
# back from there with a chance of about exp(-_CLEARANCE / 2).
_CLEARANCE = 10.0


class End(NamedTuple):
    """The profile of one end of an interval, with the other end fixed."""

    #: Where the penalized score is best.
    best: Ints
    #: The range of places whose likelihood is near the greatest, and ``best``.
    least: Ints
    greatest: Ints
    #: The greatest z, in the direction of the event.
    z: Floats


def profile(
    rest: Remainder, sign: Floats, fixed: Ints, near: Ints, limits: tuple[Ints, Ints], cutoff: float
) -> End:
    """Follow the likelihood of an end outwards from ``near``, within inclusive ``limits``.

    The range holds the places within a deviance of ``cutoff``. An end with no allowed place stays
    at ``near``. How far a series is followed depends on that series alone.
    """
    low, high = limits
    end = End(near.copy(), near.copy(), near.copy(), np.full(len(near), np.nan))
    centre, rows = np.clip(near, low, high), np.arange(len(near))
    unsettled, reach = (low <= high) & (rest.walks.n > 0), _FIRST_REACH
    terms, found = rest.walks.terms(), np.empty((len(near), 2))
    while unsettled.any():
        first, last = np.maximum(centre - reach, low), np.minimum(centre + reach, high)
        span = np.where(unsettled, last - first, 0)
        steps = np.arange(span.max() + 1)
        places = np.where(unsettled[:, None] & (steps <= span[:, None]), first[:, None] + steps, -1)
        other = fixed[:, None]
        z = sign[:, None] * rest.z(np.minimum(places, other), np.maximum(places, other))
        best_end(z, first, fixed, terms, found)
        best, top = found[:, 0].astype(np.int64), found[:, 1]
        plausible = z >= rest.worse_by(top, cutoff)[:, None]
        least = first + plausible.argmax(axis=1)
        greatest = first + steps[-1] - plausible[:, ::-1].argmax(axis=1)
        unsettled &= best >= 0
        news = (best, np.minimum(least, best), np.maximum(greatest, best), top)
        for old, new in zip(end, news, strict=True):
            np.copyto(old, new, where=unsettled)
        clear = rest.worse_by(top, cutoff + _CLEARANCE)
        unsettled &= ((first > low) & (z[:, 0] >= clear)) | (
            (last < high) & (z[rows, span] >= clear)
        )
        reach *= 3
    return end


def place_ends(
    rest: Remainder,
    sign: Floats,
    interval: tuple[Ints, Ints],
    room: tuple[Ints, Ints],
    lengths: tuple[int, Ints],
    cutoff: float,
) -> tuple[End, End]:
    """Move each end of ``interval`` in turn to its best place in ``room``, until neither moves."""
    (start, stop), (shortest, longest) = interval, lengths

    def move_start(start: Ints, stop: Ints) -> End:
        limits = np.maximum(room[0], stop - longest), stop - shortest
        return profile(rest, sign, stop, start, limits, cutoff)

    def move_stop(start: Ints, stop: Ints) -> End:
        limits = start + shortest, np.minimum(room[1], start + longest)
        return profile(rest, sign, start, stop, limits, cutoff)

    left = move_start(start, stop)
    right = move_stop(left.best, stop)
    if (right.best != stop).any():
        left = move_start(left.best, right.best)
    return left, right
