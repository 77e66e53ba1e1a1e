"""Where one event lies: the stretch in which a series is nearer to its level than to the baseline.

A seed is first cut down to one event, at returns to the baseline and at clear steps. Each end then
goes where the likelihood of the event's level against the baseline is greatest.
"""

import numpy as np

from multiscan.constants import CLEAR_STEP, FALSE_SPLITS, LASTING, LONE_SIGMAS
from multiscan.kernels.compiling import inner, row_kernel
from multiscan.kernels.knots import interpolate
from multiscan.kernels.types import Floats, Ints

#: The fields of an outline. The ranges are inclusive, and it is cut if a piece was left out.
START, STOP, START_MIN, START_MAX, STOP_MIN, STOP_MAX, IS_CUT = range(7)
# The upper quartile of the steps of standard white noise.
_USUAL_STEP = 1.627


@inner(allocates=True)
def _steady(points: Floats, weights: Floats) -> Floats:
    """The points, with each lone dip brought up near its neighbours."""
    out = points.copy()
    for i in range(1, len(points) - 1):
        lower = min(points[i - 1], points[i + 1])
        out[i] = max(points[i], lower - LONE_SIGMAS / np.sqrt(weights[i]))
    return out


@inner(allocates=True)
def _own_variance(points: Floats, weights: Floats) -> float:
    """How many times more an event's points vary than the noise, as counts do, or else 1."""
    if len(points) < 2 * LASTING:
        return 1.0
    steps = np.sort(np.abs(points[1:] - points[:-1]) * np.sqrt(weights[1:]))
    return float(max(steps[3 * len(steps) // 4] / _USUAL_STEP, 1.0) ** 2)


@inner()
def _is_step(points: Floats, weights: Floats, place: int, variance: float) -> bool:
    if not LASTING <= place <= len(points) - LASTING:
        return False
    before, after = points[place - LASTING : place], points[place : place + LASTING]
    square = ((after.mean() - before.mean()) / CLEAR_STEP) ** 2
    return bool(square > variance / weights[place] and square > max(before.var(), after.var()))


@inner()
def _square(points: Floats, weights: Floats) -> float:
    """The squared z of a rise over these points."""
    total, weight = 0.0, 0.0
    for i in range(len(points)):
        total, weight = total + weights[i] * points[i], weight + weights[i]
    return float(max(total, 0.0) ** 2 / weight)


@inner()
def _stronger_side(
    points: Floats, weights: Floats, ratios: Floats, level: float, threshold: float
) -> tuple[int, int]:
    """The stronger side of an interval's deepest dip, if two boxes fit far better than one."""
    height, top, peak, depth, low, high = 0.0, -np.inf, 0, 0.0, 0, 0
    for i in range(1, len(points)):
        height += weights[i - 1] * (points[i - 1] - level / 2)
        if height > top:
            top, peak = height, i
        elif top - height > depth and i - peak > 1:
            depth, low, high = top - height, peak, i
    if depth == 0:
        return 0, len(points)
    left, right = _square(points[:low], weights[:low]), _square(points[high:], weights[high:])
    if left + right - _square(points, weights) < threshold * interpolate(ratios, high - low):
        return 0, len(points)
    return (0, low) if left >= right else (high, len(points))


@inner()
def _stronger_stair(points: Floats, weights: Floats, variance: float) -> tuple[int, int]:
    """The stronger side of an interval's first clear step, or else all of it."""
    for place in range(LASTING, len(points)):
        if _is_step(points, weights, place, variance):
            left, right = (
                _square(points[:place], weights[:place]),
                _square(points[place:], weights[place:]),
            )
            return (0, place) if left >= right else (place, len(points))
    return 0, len(points)


@inner()
def _grown(points: Floats, weights: Floats, ratios: Floats, level: float, threshold: float) -> int:
    """How many of the points, from the first on, belong to an event of this level."""
    total, top, peak = 0.0, 0.0, 0
    for i in range(len(points)):
        total += weights[i] * (points[i] - level / 2)
        if total > top:
            top, peak = total, i + 1
        if 2 * level * (top - total) > threshold * interpolate(ratios, max(i + 1 - peak, 1)):
            break
    return peak


@inner()
def _reach(
    gains: Floats, ratios: Floats, end: int, step: int, limit: int, sign: int, cutoff: float
) -> int:
    """How far an end can move before the fit loses ``cutoff``. A ``sign`` of 1 moves it inwards."""
    loss, furthest = 0.0, end
    for place in range(end + step, limit + step, step):
        loss += sign * gains[place - (step > 0)]
        deviance = loss / interpolate(ratios, abs(place - end))
        if deviance > 2 * cutoff:
            break
        furthest = place if deviance <= cutoff else furthest
    return furthest


@row_kernel()
def outline(
    values: Floats,
    all_weights: Floats,
    ratios: Floats,
    seed: Ints,
    room: Ints,
    cutoff: float,
    out: Ints,
) -> None:
    """Write the outline of the event that a ``seed`` interval lies in, within the ``room``.

    ``values`` rise from 0 with a sigma of 1 at a weight of 1, and a sum of them has ``ratios``
    times its variance in white noise. Missing points beside an end are part of its range.
    """
    out[START] = out[START_MIN] = out[START_MAX] = seed[0]
    out[STOP] = out[STOP_MIN] = out[STOP_MAX] = seed[1]
    out[IS_CUT] = 0
    reach = 8 * (seed[1] - seed[0] + 32)
    low, high = max(room[0], seed[0] - reach), min(room[1], seed[1] + reach)
    places = low + np.flatnonzero(np.isfinite(values[low:high]))
    start, stop = np.searchsorted(places, seed[0]), np.searchsorted(places, seed[1])
    if start == stop:
        return
    weights = all_weights[places] if len(all_weights) else np.ones(len(places))
    points = _steady(values[places], weights)
    floor, ceiling = 0, len(points)
    while True:
        level = np.sum(points[start:stop] * weights[start:stop]) / weights[start:stop].sum()
        if not level > 0:
            return
        variance = _own_variance(points[start:stop], weights[start:stop])
        # Noise has more chances to dip in a long event, but only as many as its strength resolves.
        chances = _square(points[start:stop], weights[start:stop]) / variance / 2
        threshold = 2 * np.log(min(max(chances, 1), stop - start) / FALSE_SPLITS) * variance
        capped = np.minimum(points, 2 * level + LONE_SIGMAS * np.sqrt(variance / weights))
        first, last = _stronger_side(
            capped[start:stop], weights[start:stop], ratios, level, threshold
        )
        if last - first == stop - start:
            first, last = _stronger_stair(points[start:stop], weights[start:stop], variance)
        if last - first == stop - start:
            break
        floor, ceiling = (start + first, ceiling) if first else (floor, start + last)
        start, stop, out[IS_CUT] = start + first, start + last, 1
    # Each end is sought from the middle outwards, as far as the next cut or step.
    middle, first, last = (start + stop) // 2, start, stop
    while first > floor and not _is_step(points, weights, first, variance):
        first -= 1
    while last < ceiling and not _is_step(points, weights, last, variance):
        last += 1
    limits = ratios, level, threshold
    stop = middle + max(_grown(capped[middle:last], weights[middle:last], *limits), 1)
    start = middle - _grown(capped[first:middle][::-1], weights[first:middle][::-1], *limits)
    gains = level * weights * (2 * capped - level) / variance
    earliest = _reach(gains, ratios, start, -1, 0, -1, cutoff)
    latest = _reach(gains, ratios, stop, 1, len(gains), -1, cutoff)
    out[START], out[STOP] = places[start], places[stop - 1] + 1
    out[START_MIN] = places[earliest - 1] + 1 if earliest else low
    out[START_MAX] = places[_reach(gains, ratios, start, 1, stop - 1, 1, cutoff)]
    out[STOP_MIN] = places[_reach(gains, ratios, stop, -1, start + 1, 1, cutoff) - 1] + 1
    out[STOP_MAX] = places[latest] if latest < len(places) else high
