"""Bring z to the Gaussian tails of the replicates, for models whose own null allows for others."""

import numpy as np

from multiscan.data.arrays import Floats, Ints
from multiscan.data.panel import observed_mean
from multiscan.kernels.scores import BINOMIAL
from multiscan.models import Ranks
from multiscan.models.base import Noise
from multiscan.models.counts import Counts
from multiscan.models.fit import Fit
from multiscan.models.sums import deviance_share
from multiscan.scanning.walks import Walks

# Ranks with less skewness than this have too few ties to matter.
_LEAST = 0.05
# Ranks lie within 1.73 sigmas of their mean unless many are tied.
_FAR = 2.0
_SIDES = np.array([-1, 1])


def skewness(noise: Noise, fit: Fit, points: Floats) -> Floats | None:
    """(series, 2): that of a fall and of a rise of one point, beyond what the score allows for."""
    if isinstance(noise, Ranks):
        return _of_ties(fit.walks, points)
    if isinstance(noise, Counts) and noise.overdispersed:
        return _of_overdispersion(fit)
    return None


def _of_ties(walks: Walks, points: Floats) -> Floats:
    squares = points**2
    sigma = np.sqrt(squares.sum(axis=1) / np.maximum(walks.n, np.count_nonzero(points, axis=1)))
    own = np.sum(squares * points, axis=1) / squares.sum(axis=1) / sigma
    # Ties in the middle lengthen both tails. Each is then that of two values, one its extreme.
    far = np.c_[-points.min(axis=1), points.max(axis=1)] / sigma[:, None]
    skew = np.maximum(own[:, None] * _SIDES, np.where(far > _FAR, far - 1 / far, -np.inf))
    return np.where(np.abs(skew) > _LEAST, skew, 0)


def _of_overdispersion(fit: Fit) -> Floats:
    """A negative binomial has 2 - 1 / dispersion times the skewness of a scaled Poisson count."""
    walks = fit.walks
    size = observed_mean(fit.weights, walks.points)
    dispersion = observed_mean(fit.parameters["dispersion"], walks.points)
    rate = walks.baseline[:, None]
    other = 1 - rate * (walks.family == BINOMIAL)
    scored = (2 * other - 1) / np.sqrt(rate * other * size)
    return np.asarray(np.maximum(scored * np.maximum(1 - 1 / dispersion, 0) * _SIDES, 0))


def shrinkage(squares: Floats, skew: Floats, lengths: Ints, shares: Floats) -> Floats:
    """What makes signed squares (series, window) the deviances of counts with that skewness.

    Windows hold ``lengths`` points, which are these ``shares`` of those that fit the baseline.
    """
    excess = np.where(squares < 0, skew[:, :1], skew[:, 1:]) * (1 - 2 * shares)
    excess *= np.sqrt(np.abs(squares) / lengths / (1 - shares))
    return deviance_share(np.maximum(excess, -1))
