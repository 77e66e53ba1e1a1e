"""Runs of points that stand out, or that do not move."""

import numpy as np

from multiscan.kernels.compiling import row_kernel
from multiscan.kernels.types import Floats, Ints


@row_kernel()
def window_scores(values: Floats, weights: Floats, width: int, out: Floats) -> None:
    """Write the sum over the root of the weight of the ``width`` points about each one.

    It is NaN where a point is, or most of its window.
    """
    total, weight, count, lead = 0.0, 0.0, 0, width // 2
    for i in range(-lead, len(values)):
        for place, sign in ((i + lead, 1), (i + lead - width, -1)):
            if 0 <= place < len(values) and not np.isnan(values[place]):
                own = sign * (weights[place] if len(weights) else 1.0)
                total, weight, count = total + own * values[place], weight + own, count + sign
        if i >= 0:
            is_known = 2 * count >= width and not np.isnan(values[i])
            out[i] = total / np.sqrt(weight) if is_known else np.nan


@row_kernel()
def mark_peaks(scores: Floats, least: float, points: Floats, high: float, marks: Floats) -> None:
    """Write its sign on each peak of the scores beyond ``least``, down to half of its height.

    A mark goes on over ``points`` beyond ``high``.
    """
    peaks = np.flatnonzero(np.abs(scores) >= least)
    for peak in peaks[np.argsort(-np.abs(scores[peaks]))]:
        if marks[peak]:
            continue
        marks[peak] = sign = np.sign(scores[peak])
        for step in (-1, 1):
            i = peak + step
            while 0 <= i < len(marks) and not marks[i]:
                if sign * scores[i] <= abs(scores[peak]) / 2 and not sign * points[i] > high:
                    break
                if np.isnan(scores[i]) and not np.isnan(points[i]) and sign * points[i] <= high:
                    break
                marks[i], i = sign, i + step


@row_kernel()
def longest_constant_run(values: Floats, out: Ints) -> None:
    """Write its length; then, outside it, the pairs of neighbours and how many are equal; then the
    same for the pairs that begin with its value.
    """
    packed = values[~np.isnan(values)]
    length, end, run, ties = 1, 0, 1, 0
    for i in range(1, len(packed)):
        run = run + 1 if packed[i] == packed[i - 1] else 1
        ties += run > 1
        if run > length:
            length, end = run, i
    begun, repeated = 0, 0
    for i in range(1, len(packed) if length > 1 else 0):
        if packed[i - 1] == packed[end] and not end - length < i - 1 <= end:
            begun, repeated = begun + 1, repeated + (packed[i] == packed[end])
    out[0], out[1], out[2] = length, max(len(packed) - length, 0), ties - length + 1
    out[3], out[4] = begun, repeated
