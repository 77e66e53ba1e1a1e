"""Fit, remove and apply an autoregression, across gaps. It is held as partial autocorrelations."""

from typing import Any

import numpy as np

from multiscan.kernels.compiling import REORDER, inner, row_kernel

# Keeps the innovations of a perfectly predictable series finite.
_MOST_CORRELATION = 1 - 1e-9


@inner(fastmath=REORDER)
def _reflection(forward: Any, backward: Any) -> tuple[float, int]:
    cross, power, pairs = 0.0, 0.0, 0
    for i in range(len(forward)):
        product = forward[i] * backward[i]
        missing = np.isnan(product)
        cross += 0.0 if missing else product
        power += 0.0 if missing else forward[i] * forward[i] + backward[i] * backward[i]
        pairs += 0 if missing else 1
    return 2 * cross / power if power > 0 else 0.0, pairs


@row_kernel(2)
def fit_partials(values: Any, partials: Any, n_pairs: Any) -> None:
    """Burg's estimate from the unbroken runs of centred ``values``, which are of about unit size.

    ``n_pairs[0]`` is the number of terms behind the last estimate.
    """
    forward, backward = values.copy(), values.copy()
    for order in range(1, len(partials) + 1):
        ahead = forward[order:]
        partial, n_pairs[0] = _reflection(ahead, backward)
        partial = max(min(partial, _MOST_CORRELATION), -_MOST_CORRELATION)
        partials[order - 1] = partial
        for i in range(len(ahead) if order < len(partials) else 0):
            error = ahead[i]
            ahead[i] = error - partial * backward[i]
            backward[i] -= partial * error


@inner(allocates=True)
def _levinson(partials: Any) -> tuple[Any, Any, Any]:
    """Row k predicts from k points back. Also each row's error variance, and the correlations."""
    order = len(partials)
    predictors, variances = np.zeros((order + 1, order)), np.ones(order + 1)
    correlations = np.ones(order + 1)
    for k in range(order):
        correlations[k + 1] = partials[k] * variances[k]
        for j in range(k):
            correlations[k + 1] += predictors[k, j] * correlations[k - j]
            predictors[k + 1, j] = predictors[k, j] - partials[k] * predictors[k, k - 1 - j]
        predictors[k + 1, k] = partials[k]
        variances[k + 1] = variances[k] * (1 - partials[k] * partials[k])
    return predictors, variances, correlations


@row_kernel()
def colour(white: Any, partials: Any, out: Any) -> None:
    """A stationary series of variance 1 with the standardised innovations ``white``."""
    predictors, variances, _ = _levinson(partials)
    for i in range(len(white)):
        known = min(i, len(partials))
        value = white[i] * np.sqrt(variances[known])
        for j in range(known):
            value += predictors[known, j] * out[i - 1 - j]
        out[i] = value


@row_kernel()
def whiten(values: Any, partials: Any, out: Any) -> None:
    """Each point's innovation, given the observed ones before it, scaled to the series' variance.

    A Kalman filter bridges the start and the gaps. Its state is the last points, newest first.
    """
    order = len(partials)
    predictors, variances, correlations = _levinson(partials)
    slopes, least = predictors[order], variances[order]
    state, covariance = np.zeros(order + 1), np.zeros((order + 1, order + 1))
    for j in range(order):
        for k in range(order):
            covariance[j, k] = correlations[abs(j - k)]
    run, scale = 0, 1 / np.sqrt(least)
    for i in range(len(values)):
        if run >= order and not np.isnan(values[i]):
            error = values[i]
            for j in range(order):
                error -= slopes[j] * values[i - 1 - j]
            out[i] = error * scale
            continue
        if run >= order:
            for j in range(order):
                state[j] = values[i - 1 - j]
        _predict(state, covariance, slopes, least)
        error, variance = values[i] - state[0], max(covariance[0, 0], least)
        out[i] = error / np.sqrt(variance)
        run = 0 if np.isnan(error) else run + 1
        for j in range(order - 1, -1 if run else order, -1):
            gain = covariance[j, 0] / variance
            state[j] += gain * error
            for k in range(order):
                covariance[j, k] -= gain * covariance[0, k]


@inner()
def _predict(state: Any, covariance: Any, slopes: Any, innovation: float) -> None:
    order = len(slopes)
    for j in range(order, 0, -1):
        state[j] = state[j - 1]
        for k in range(order, 0, -1):
            covariance[j, k] = covariance[j - 1, k - 1]
    state[0], covariance[0, 0] = 0.0, innovation
    for j in range(1, order + 1):
        shared = 0.0
        for k in range(1, order + 1):
            shared += slopes[k - 1] * covariance[j, k]
        covariance[0, j], covariance[j, 0] = shared, shared
        covariance[0, 0] += slopes[j - 1] * shared
        state[0] += slopes[j - 1] * state[j]
