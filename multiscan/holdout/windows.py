"""Proposals of short events: windows that stand out from the others of their width."""

import numpy as np

from multiscan.constants import FEWEST_WINDOWS, KEPT_SIGMA, PROPOSED, PROPOSED_SHARE
from multiscan.data.arrays import Floats, Ints
from multiscan.kernels.runs import mark_peaks, window_scores
from multiscan.models.robust import centre_and_sigma


def standing_out(points: Floats, weights: Floats, n: Ints, least_sigma: Floats) -> Floats:
    """(series, point): 1 or -1 in the windows that stand out most, at each series' best width."""
    points, single = points - centre_and_sigma(points)[0], None
    bar = np.sqrt(PROPOSED * np.log(np.sum(~np.isnan(points), axis=1, keepdims=True) / 4))
    narrower = np.zeros((1, 1))
    top, best = np.zeros(len(points)), np.zeros(points.shape)
    for octave in range((int(n.max()) // FEWEST_WINDOWS + 1).bit_length()):
        scores = np.empty(points.shape)
        window_scores(points, weights, 2**octave, scores)
        sample = scores[:, :: max(2**octave // 2, 1)]
        centre, sigma = centre_and_sigma(sample)
        sigma = np.maximum(np.maximum(sigma, KEPT_SIGMA * narrower), least_sigma[:, None])
        narrower = sigma
        highest, lowest = (x.reduce(scores, axis=1, keepdims=True) for x in (np.fmax, np.fmin))
        greatest = (np.maximum(highest - centre, centre - lowest) / sigma)[:, 0]
        single = (scores - centre) / sigma if single is None else single
        rows = np.flatnonzero(
            (greatest > np.maximum(top, bar[:, 0]))
            & (sigma[:, 0] > 0)
            & (FEWEST_WINDOWS * (2**octave - 1) < n)
        )
        top[rows], best[rows] = greatest[rows], (scores[rows] - centre[rows]) / sigma[rows]
    marks, least = np.zeros(points.shape), np.maximum(PROPOSED_SHARE * top, bar[:, 0])
    mark_peaks(best, least, single, bar[:, 0], marks)
    return marks
