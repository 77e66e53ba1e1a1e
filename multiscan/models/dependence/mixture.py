"""Noise of unknown kind: a prior over the shapes of spectrum that real series have."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import lru_cache
from itertools import product
from typing import ClassVar

import numpy as np
from scipy.fft import irfft, rfft

from multiscan.constants import MOST_ORDINATES, SLOWEST
from multiscan.data.arrays import Bools, Floats
from multiscan.data.panel import Panel
from multiscan.models.dependence.base import Candidates, Dependence
from multiscan.models.dependence.bins import Bins

#: A candidate is the sum of two parts, and ``share`` is the slow one's variance. The fast part is
#: an AR(2) with a root of size ``fast`` at ``angle``, or an AR(1) if that is NaN. The slow part is
#: an AR(1) with the slope ``radius``, times fractional noise with ``memory`` H - 1/2, averaged
#: over a ``window``.
LABELS = ("fast", "angle", "share", "radius", "memory", "window")
_WHITE = dict(zip(LABELS, (0.0, np.nan, 1.0, 0.0, 0.0, 1.0), strict=True))


def _families(size: int) -> Iterator[list[dict[str, float]]]:
    """Grids that cover each family of spectra. The families weigh the same."""
    slowest = max(size * SLOWEST, 2)
    radii = np.exp(-1 / np.geomspace(slowest, 0.4, round(3 * np.log2(slowest / 0.4)) + 1))
    shares = 1 / (1 + 2.0 ** np.arange(-3, np.log2(slowest) + 1))

    def beside_faster(radii: Floats) -> list[dict[str, float]]:
        grid = product(radii, shares, (0, 0.4, 0.7, 0.9))
        return [{"radius": r, "share": s, "fast": f} for r, s, f in grid if f < r**3]

    yield [{}]
    yield [{"radius": r} for r in radii]
    yield beside_faster(radii[::3])
    memories = np.sqrt(np.linspace(0.01, 0.23, 10))
    yield [{"memory": d} for d in memories]
    yield [{"memory": d, "share": s} for d in memories[2:] for s in (0.25, 0.5, 0.75)]
    # Spectra that do not fall steadily: waves, moving averages, and noise that alternates.
    angles, windows = np.pi / np.geomspace(1, slowest, 16), np.geomspace(2, slowest + 1, 8)
    yield [
        *({"fast": np.exp(-a / q), "angle": a, "share": 0} for a in angles for q in (1, 2, 5)),
        *({"window": w, "radius": r, "share": 0.98} for w in windows for r in (0, 0.6, 0.9)),
        *({"radius": -r} for r in np.arange(0.1, 1, 0.1)),
        *({"memory": -1, "share": 1 - s} for s in np.geomspace(0.6, 0.01, 8)),
    ]
    yield [
        {"fast": np.exp(-a / q), "angle": a, "radius": r, "share": s}
        for a, q, r, s in product(angles[2:9:2], (2, 5), radii[:4:3], (0.05, 0.15, 0.4))
    ]
    walks = np.exp(-np.array([1, 4, 8]) / size)
    yield [*beside_faster(walks), *({"radius": r, "memory": d} for r in walks for d in (0, 0.5, 1))]


@lru_cache(maxsize=128)
def _prior(size: int) -> tuple[Floats, Floats]:
    """Each candidate's labels and log weight."""
    rows = [
        [*(_WHITE | member).values(), -np.log(len(members))]
        for members in _families(size)
        for member in members
    ]
    return np.array(rows)[:, :-1], np.array(rows)[:, -1]


def _spectra(labels: Floats, frequencies: Floats, widths: Floats) -> Floats:
    """(candidate, frequency). Each part is scaled to a variance of 1 over these frequencies."""
    fast, angle, share, radius, memory, window = labels.T[..., None]

    def root(size: Floats, at: Floats | float) -> Floats:
        return 1 / ((1 - size) ** 2 + 4 * size * np.sin((frequencies - at) / 2) ** 2)

    half = np.sin(frequencies / 2)
    quick = np.where(np.isnan(angle), root(fast, 0), root(fast, angle) * root(fast, -angle))
    slow = root(radius, 0) * half ** (-2 * memory) * (np.sin(window * frequencies / 2) / half) ** 2
    quick, slow = (x / np.average(x, axis=1, weights=widths)[:, None] for x in (quick, slow))
    return (1 - share) * quick + share * slow


@lru_cache(maxsize=128)
def _candidates(bins: Bins) -> Candidates:
    labels, log_prior = _prior(bins.size)
    widths = np.repeat(np.diff(bins.edges), bins.nodes.shape[1])
    spectra = _spectra(labels, bins.nodes.ravel(), widths).reshape(len(labels), *bins.nodes.shape)
    return Candidates(spectra.mean(axis=2)[None], log_prior[None], labels[None])


def _are_walks(labels: Floats, n: int) -> Bools:
    """Whether each row of labels is too slow for noise, among candidates for about ``n`` points."""
    return labels[:, LABELS.index("radius")] > np.exp(-1 / np.maximum(1.4 * SLOWEST * n, 2.1))


def is_dependent(labels: Floats) -> Bools:
    """Whether each row of labels is other than white noise."""
    return np.any(np.nan_to_num(labels) != np.nan_to_num([*_WHITE.values()]), axis=1)


@dataclass(frozen=True)
class Mixture(Dependence):
    """The same candidates for every series of a length."""

    most_ordinates: ClassVar[float] = MOST_ORDINATES

    @property
    def least_dof(self) -> int:
        return 6

    @property
    def n_labels(self) -> int:
        return len(LABELS)

    def candidates(self, bins: Bins, residuals: Floats) -> Candidates:
        return _candidates(bins)

    def colour(self, like: Panel, white: Floats, rng: np.random.Generator) -> Floats:
        """Without a fitted candidate, each row draws its own from the prior."""
        count, n = white.shape
        labels, which = like.parameters.get("dependence"), np.zeros(1, np.int64)
        if labels is None:
            labels, log_prior = _prior(n)
            chances = np.exp(log_prior) * ~_are_walks(labels, n)
            drawn = rng.choice(len(labels), count, p=chances / chances.sum())
            distinct, which = np.unique(drawn, return_inverse=True)
            labels = labels[distinct]
        # A circulant of twice the length, so that the two ends are not neighbours.
        frequencies = np.pi / n * np.maximum(np.arange(n + 1), 0.3)
        gains = np.sqrt(_spectra(labels, frequencies, np.ones(n + 1)))[which]
        return irfft(rfft(np.hstack([white, rng.standard_normal(white.shape)])) * gains)[:, :n]
