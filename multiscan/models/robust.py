"""Summaries of rows that a few wild points or gaps do not upset."""

import numpy as np

from multiscan.constants import OFTEN_TIED
from multiscan.data.arrays import Floats

# The interquartile range of a standard normal law.
_QUARTILES_APART = 1.349


def centre_and_sigma(values: Floats) -> tuple[Floats, Floats]:
    """Both (series, 1), from the shortest half of the values. Sigma is 0 if half are equal."""
    count = np.sum(~np.isnan(values), axis=1, keepdims=True)
    ordered, first = np.sort(values), ((count - 1) * np.linspace(0.05, 0.45, 5)).astype(np.int64)
    low, high = (np.take_along_axis(ordered, x, 1) for x in (first, first + count // 2))
    shortest = np.nan_to_num(high - low).argmin(axis=1, keepdims=True)
    low, high = (np.take_along_axis(x, shortest, 1) for x in (low, high))
    return low / 2 + high / 2, (high - low) / _QUARTILES_APART


def least_sigma(values: Floats, points: Floats) -> Floats:
    """A floor for the sigma of ``points`` where the ``values`` often stand still, and else 0.

    Without its few moves such a series would have no noise at all. The floor is the error of
    rounding to its usual small step: the lower quartile of those that it takes.
    """
    if (missing := np.isnan(values)).any():
        order = np.argsort(missing, axis=1, kind="stable")
        values, points = (np.take_along_axis(x, order, axis=1) for x in (values, points))
    out, steps = np.zeros(len(values)), np.abs(np.diff(values))
    rows = np.flatnonzero(np.sum(steps == 0, axis=1) > OFTEN_TIED * np.sum(steps >= 0, axis=1))
    moves = np.sort(np.where(steps[rows] > 0, np.abs(np.diff(points[rows])), np.nan))
    if moves.size:
        quartile = np.sum(moves >= 0, axis=1, keepdims=True) // 4
        out[rows] = np.take_along_axis(moves, quartile, axis=1)[:, 0] / np.sqrt(12)
    return np.nan_to_num(out)
