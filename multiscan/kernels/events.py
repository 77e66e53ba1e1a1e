"""Passes over one series that serve the search for several events."""

from typing import Any

import numpy as np

from multiscan.kernels.compiling import inner, row_kernel
from multiscan.kernels.scores import TIE, penalty, unpack

#: The fields of an end that is being placed: the interval's other end; the allowed places and the
#: window of them to score next, both inclusive; the best place so far, and its range.
FIXED, LOW, HIGH, FIRST, LAST, BEST, LEAST, GREATEST = range(8)

#: A fit that leaves less than this share of the sum of squares leaves only rounding errors.
EXACT_FIT = 1e-10

# A likelihood is followed until it is this much further below its cut-off, as a deviance. It comes
# back from there with a chance of about exp(-_CLEARANCE / 2).
_CLEARANCE = 10.0
_GROWTH = 4


@row_kernel()
def blank_intervals(values: Any, starts: Any, stops: Any, out: Any) -> None:
    """Copy ``values`` with NaN inside the intervals. An unused interval is -1."""
    for i in range(len(values)):
        out[i] = values[i]
    for k in range(len(starts)):
        for i in range(max(starts[k], 0), stops[k]):
            out[i] = np.nan


@row_kernel(2)
def lay_out_window(end: Any, starts: Any, stops: Any) -> None:
    """Write the intervals between an ``end``'s fixed place and each in its window, then -1."""
    size = max(end[LAST] - end[FIRST] + 1, 0)
    for i in range(size):
        starts[i], stops[i] = min(end[FIRST] + i, end[FIXED]), max(end[FIRST] + i, end[FIXED])
    for i in range(size, len(starts)):
        starts[i], stops[i] = -1, -1


@inner()
def _worse_by(z: float, deviance: float, squares: float) -> float:
    """The z that fits worse than ``z`` by a deviance. An estimated sigma is refitted for both."""
    loss = deviance
    if squares < np.inf:
        loss = max(squares - z * z, EXACT_FIT * squares) * np.expm1(deviance / (squares - 1))
    return float(np.sqrt(z * z - loss)) if z > 0 and z * z > loss else -np.inf


@row_kernel()
def read_window(z: Any, sign: float, terms: Any, squares: float, cutoff: float, end: Any) -> None:
    """Update an ``end`` from the z of its window, then widen the window, or empty it if done.

    The best place has the best penalized score, and in a tie the earlier wins. The range holds it,
    and the places within a deviance of ``cutoff`` of the greatest z. ``squares`` is the sum of
    squares in units of sigma, or infinity if sigma is not estimated.
    """
    first, last, fixed = end[FIRST], end[LAST], end[FIXED]
    size, top = last - first + 1, -np.inf
    end[FIRST], end[LAST] = 0, -1
    for i in range(size):
        if sign * z[i] > top:
            top = sign * z[i]
    if top == -np.inf:
        return
    scoring = unpack(terms)
    least_penalty = penalty(1, max(abs(first - fixed), abs(last - fixed)), scoring)
    floor, best = _worse_by(top, cutoff, squares), -np.inf
    least, greatest = last, first
    for i in range(size):
        if sign * z[i] >= floor:
            least, greatest = min(least, first + i), first + i
        if sign * z[i] - least_penalty > best:
            length = abs(first + i - fixed)
            score = sign * z[i] - penalty(length, length, scoring)
            if score - TIE * abs(score) > best:
                best, end[BEST] = score, first + i
    end[LEAST], end[GREATEST] = min(least, end[BEST]), max(greatest, end[BEST])
    clear = _worse_by(top, cutoff + _CLEARANCE, squares)
    wider_first = max(first - _GROWTH * size, end[LOW]) if sign * z[0] >= clear else first
    wider_last = min(last + _GROWTH * size, end[HIGH]) if sign * z[size - 1] >= clear else last
    if wider_last - wider_first >= size:
        end[FIRST], end[LAST] = wider_first, wider_last
