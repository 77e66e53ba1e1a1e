"""Passes over one series that serve the search for several events."""

from typing import Any

import numpy as np

from multiscan.kernels.compiling import row_kernel
from multiscan.kernels.scores import TIE, penalty, unpack


@row_kernel()
def blank_intervals(values: Any, starts: Any, stops: Any, out: Any) -> None:
    """Copy ``values`` with NaN inside the intervals. An unused interval is -1."""
    for i in range(len(values)):
        out[i] = values[i]
    for k in range(len(starts)):
        for i in range(max(starts[k], 0), stops[k]):
            out[i] = np.nan


@row_kernel()
def lowest_stretch(
    sums: Any, weights: Any, total: float, start: int, stop: int, margin: int, out: Any
) -> None:
    """Write the ends of the stretch of an interval that most favours the baseline, or -1.

    It keeps ``margin`` points from both ends. The log likelihood ratio of the baseline against the
    interval's level grows with each point's distance from their midpoint, so this is a maximum
    subarray, by Kadane's algorithm.
    """
    out[0], out[1] = -1, -1
    if start < 0:
        return
    excess = sums[stop] - sums[start]
    inside = weights[stop] - weights[start] if len(weights) else float(stop - start)
    midpoint = (excess / inside - excess / (total - inside)) / 2
    best, peak, peak_place = 0.0, -np.inf, -1
    for i in range(start + margin, stop - margin + 1):
        height = np.sign(excess) * (sums[i] - midpoint * (weights[i] if len(weights) else i))
        if height > peak:
            peak, peak_place = height, i
        elif peak - height > best:
            best, out[0], out[1] = peak - height, peak_place, i


@row_kernel()
def best_end(z: Any, first: int, fixed: int, terms: Any, out: Any) -> None:
    """Write the place of the best penalized score, or -1, and the greatest z.

    ``z[i]`` belongs to the interval between ``fixed`` and ``first + i``, and is NaN if that is not
    allowed. In a tie the earlier place wins, as in the search.
    """
    scoring = unpack(terms)
    near, far = abs(first - fixed), abs(first + len(z) - 1 - fixed)
    least = penalty(1, min(max(near, far), int(scoring.n)), scoring)
    best, place, top = -np.inf, -1, -np.inf
    for i in range(len(z)):
        if z[i] > top:
            top = z[i]
    for i in range(len(z)):
        if z[i] - least > best:
            length = abs(first + i - fixed)
            score = z[i] - penalty(length, length, scoring)
            if score - TIE * abs(score) > best:
                best, place = score, first + i
    out[0], out[1] = place, top
