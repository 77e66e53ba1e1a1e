"""Null replicates that keep the correlation between series: all are rotated alike in time.

Gaussian noise that is independent in time keeps its law under any such rotation. Dependent noise is
rotated within bands of frequencies, so that slow and fast parts each keep their own correlation.
"""

from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from typing import Any

import numpy as np
from scipy import fft

from multiscan.data.arrays import Floats, Ints
from multiscan.kernels.pooling import TOGETHER, pool_null, shuffle_coefficients
from multiscan.search.shared.windows import Windows

# The coefficients in the lowest band. With fewer, a shift would fill the band and hide in the null.
_LOWEST_BAND = 64
# The points that are transformed at once, to stay in the processor's cache.
_TILE_POINTS = 2**16
_SHORT = 40


def _any_rotation(rng: np.random.Generator, size: int) -> Floats:
    """An orthogonal matrix that, once its columns have random signs, is uniform among all."""
    return np.asarray(np.linalg.qr(rng.standard_normal((size, size)))[0])


@dataclass(frozen=True)
class Rotations:
    """Acts on the real Fourier coefficients of series on the steps of some windows."""

    windows: Windows
    dependent: bool
    #: Whether each series' mean is fitted. Then it is no part of the noise.
    centred: bool

    @property
    def n(self) -> int:
        """The points in a series."""
        return len(self.windows.steps)

    @cached_property
    def edges(self) -> Ints:
        """The bands are octaves, and the last takes in what is left."""
        edges = _LOWEST_BAND * 2 ** np.arange(self.n.bit_length() * self.dependent)
        return np.r_[int(self.centred), edges[1.5 * edges <= self.n], self.n]

    @cached_property
    def _sines(self) -> Floats:
        """Half of what differencing multiplies each coefficient but the mean's by."""
        return np.sin(np.pi * (np.arange(2, self.n + 1) // 2) / self.n)

    @cached_property
    def _gains(self) -> Floats:
        """(run, band): the variance of a window's sum, for each unit of energy in the band."""
        angles = np.pi * (np.arange(2, self.n + 1) // 2) / self.n
        lengths = self.windows.runs[:, :1]
        gains = np.hstack([lengths, np.sin(lengths * angles) / self._sines]) ** 2
        return np.asarray(np.add.reduceat(gains, self.edges[:-1], 1) / np.diff(self.edges) / self.n)

    def coefficients(self, points: Floats) -> Floats:
        """The orthonormal coefficients (series, n): the mean's, then by rising frequency."""
        parts = np.ascontiguousarray(fft.rfft(points, norm="ortho")).view(np.float64)
        parts[:, 2 : self.n + self.n % 2] *= np.sqrt(2)
        return np.hstack([parts[:, :1], parts[:, 2 : self.n + 1]])

    def _variances(self, coefficients: Floats) -> Floats:
        """(series, run, band): each band's part of the variance of a window's sum."""
        return np.add.reduceat(coefficients**2, self.edges[:-1], axis=1)[:, None] * self._gains

    def dimensions(self, points: Floats) -> Floats:
        """(series, run): the dimensions of the sphere on which a rotated z has its kurtosis."""
        if len(self.edges) == 2:
            return np.full((len(points), len(self.windows.runs)), np.diff(self.edges)[0], float)
        parts = self._variances(self.coefficients(points)) + 1e-300
        shares = parts / parts.sum(axis=2, keepdims=True)
        return np.asarray(1 / np.sum(shares**2 / np.diff(self.edges), axis=2))

    def pool(self, coefficients: Floats, side: int, seed: list[int], out: Any) -> None:
        """Add the pooled scores of replicates to ``out`` (replicate, statistic, window)."""
        rng, n = np.random.default_rng(seed), self.n
        signs = rng.choice([-1.0, 1.0], n)
        # A short series has too few shuffles, so it gets any rotation at all.
        free = slice(self.edges[0], n)
        turns = [_any_rotation(rng, n - free.start) for _ in out] if n <= _SHORT else []
        orders, factors = self._shuffles(rng, len(out))
        rows = TOGETHER * max(_TILE_POINTS // (TOGETHER * n), 1)
        for first in range(0, len(coefficients), rows):
            tile = coefficients[first : first + rows]
            tile = np.pad(tile, ((0, -len(tile) % TOGETHER), (0, 0)))
            variance = self._variances(tile).sum(axis=2).T
            scales = np.where(variance > 1e-30, 1 / np.maximum(variance, 1e-30), 0)
            arguments = scales.astype(np.float32, order="C")[None], self.windows.runs[None], side
            mixed = self._mixed(tile, signs).astype(np.float32)[None]
            spectrum = np.empty((1, len(tile), orders.shape[1]), np.float32)
            for k in range(len(out)):
                if turns:
                    mixed[0, :, free] = tile[:, free] @ turns[k]
                shuffle_coefficients(mixed, orders[k : k + 1], factors[k : k + 1], spectrum)
                slopes = spectrum[..., 0].copy()
                spectrum[..., 0] = 0
                bridges = fft.irfft(spectrum.view(np.complex64), n, norm="forward")
                pool_null(bridges, slopes, *arguments, out[k : k + 1])

    def _mixed(self, coefficients: Floats, signs: Floats) -> Floats:
        """Spread each coefficient over its band. A shuffle alone would keep a large one whole."""
        mixed = coefficients.copy()
        for low, high in pairwise(self.edges):
            mixed[:, low:high] = fft.dct(mixed[:, low:high] * signs[low:high], norm="ortho")
        return mixed

    def _shuffles(self, rng: np.random.Generator, count: int) -> tuple[Any, Any]:
        """Signed permutations within bands, laid out as the spectrum of a series' prefix sums."""
        n = self.n
        slots = np.r_[0, 2 : n + 1]
        orders = np.zeros((count, n // 2 * 2 + 2), np.uint32)
        for low, high in pairwise(self.edges):
            band = np.tile(np.arange(low, high), (count, 1))
            orders[:, slots[low:high]] = rng.permuted(band, axis=1)
        gain = np.r_[not self.centred, 1 / (2 * self._sines)] / np.sqrt(n)
        gain[1 : n - 1 + n % 2] /= np.sqrt(2)
        factors = np.zeros(orders.shape, np.float32)
        factors[:, slots] = gain * rng.choice([-1.0, 1.0], (count, n))
        return orders, factors
