"""A grid of whole numbers with four knots to an octave: 1, 2, ... 8, 10, 12, 14, 16, 20, ...

It holds the lengths at which a sum's variance is fitted, and the edges of bins of frequencies.
"""

import numpy as np

from multiscan.kernels.compiling import inner, row_kernel
from multiscan.kernels.types import Floats, Ints


def knots_to(limit: int) -> Ints:
    """The knots up to the first that is at least ``limit``."""
    place = np.arange(4, 4 * int(limit).bit_length() + 4)
    knots = np.r_[1:4, (place % 4 + 4) << (place // 4 - 1)]
    return knots[: np.searchsorted(knots, limit) + 1]


@inner()
def _place(length: int) -> tuple[int, int]:
    """The last knot that is at most ``length``, and the log to base 2 of the step to the next."""
    octave = 0
    while length >> octave >= 8:
        octave += 1
    return 4 * octave + (length >> octave) - 1, octave


@inner()
def interpolate(at_knots: Floats, length: int) -> float:
    """The value at any length, linearly from those at the knots. It is 1 if there are none."""
    if not len(at_knots):
        return 1.0
    below, octave = _place(length)
    below = min(below, len(at_knots) - 1)
    above = min(below + 1, len(at_knots) - 1)
    share = (length & ((1 << octave) - 1)) / (1 << octave)
    return float(at_knots[below] + share * (at_knots[above] - at_knots[below]))


@inner()
def least_between(at_knots: Floats, short: int, long: int) -> float:
    """The least that :func:`interpolate` gives from one length to another, inclusive."""
    if not len(at_knots):
        return 1.0
    least = min(interpolate(at_knots, short), interpolate(at_knots, long))
    for knot in range(_place(short)[0] + 1, min(_place(long)[0] + 1, len(at_knots))):
        least = min(least, at_knots[knot])
    return float(least)


@row_kernel()
def interpolate_rows(at_knots: Floats, lengths: Ints, out: Floats) -> None:
    """Write what :func:`interpolate` gives at each of the lengths."""
    for k in range(len(out)):
        out[k] = interpolate(at_knots, lengths[k])
