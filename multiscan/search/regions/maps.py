"""Maps whose null can be drawn: counts given their totals, and independent measurements."""

import hashlib
from abc import ABC, abstractmethod
from functools import cached_property

import numpy as np
from scipy.spatial import KDTree

from multiscan.data.arrays import Bools, Floats, Ints
from multiscan.data.flags import Flag
from multiscan.kernels.cylinders import Law
from multiscan.models import diagnostics
from multiscan.models.binomial import draw_successes
from multiscan.search.regions.search import Untestable
from multiscan.search.regions.sites import Sites

# Iterative proportional fitting stops at this relative change, or after so many rounds.
_FITTED, _MOST_FITS = 1e-13, 1000
# How often a replicate of a table with gaps redraws each count, and the most sweeps that it takes.
_REDRAWS, _MOST_SWEEPS = 8, 64


class Map(ABC):
    """Values (cell, step), which are 0 where they are not ``valid``, and their null."""

    values: Floats
    valid: Bools
    #: Expected counts, or the weights of measurements.
    expected: Floats
    law: Law

    @property
    def sizes(self) -> Floats:
        """What ``max_share`` is a share of."""
        return np.ones(len(self.values))

    def signature(self) -> int:
        """Gives each map replicates of its own, the same in any batch, order or units."""
        # The odd threshold keeps clear of the values that counts and ranks take.
        pattern = np.packbits(self.excess(self.values) > 1e-3 * np.pi)
        return int.from_bytes(hashlib.blake2b(pattern.tobytes(), digest_size=8).digest(), "little")

    @abstractmethod
    def excess(self, values: Floats) -> Floats:
        """What each point adds to a window, for these values or for a replicate."""

    @abstractmethod
    def draw(self, rng: np.random.Generator) -> Floats:
        """A replicate of the values under the null."""

    @abstractmethod
    def effect(self, inside: Bools) -> float:
        """The mean of the points of a window less their baseline, in the data's units."""

    @abstractmethod
    def flag(self, windows: list[Bools], sites: Sites) -> int:
        """The flags that the residuals raise, once each window has its own level."""


class CountMap(Map):
    """Counts, set against expectations that have the same total."""

    #: The parameters behind the expectations.
    n_fitted = 1

    def __init__(self, counts: Floats, valid: Bools, sizes: Floats, chance: float = 0.0) -> None:
        total = float(counts.sum())
        if total == 0 or chance == 1:
            raise Untestable(Flag.CONSTANT)
        self.values, self.valid, self.expected = counts, valid, sizes * (total / sizes.sum())
        self.law = Law(True, total, chance)

    def excess(self, values: Floats) -> Floats:
        return values - self.expected

    def effect(self, inside: Bools) -> float:
        observed, expected = self.values[inside].sum(), self.expected[inside].sum()
        ratio_outside = (self.law.total - observed) / (self.law.total - expected)
        return float((observed - ratio_outside * expected) / np.sum(inside & self.valid))

    def flag(self, windows: list[Bools], sites: Sites) -> int:
        mean = self.expected.copy()
        for part in (*windows, ~np.any([np.zeros_like(self.valid), *windows], axis=0)):
            mean[part] *= self.values[part].sum() / self.expected[part].sum()
        variance = mean * (1 - self.law.chance * mean / self.expected)
        used = variance > 0
        moments = diagnostics.measure(((self.values - mean)[used] / np.sqrt(variance[used]))[None])
        kurtosis = 3 + np.sum(1 / variance[used]) / moments.n
        return int(
            diagnostics.overdispersed(moments, np.array(len(windows) + self.n_fitted), kurtosis)[0]
        )


class PoissonMap(CountMap):
    """Cases that fall on the points in proportion to their exposure (Kulldorff, 1997)."""

    @property
    def sizes(self) -> Floats:
        return self.expected.sum(axis=1)

    @cached_property
    def _chances(self) -> Floats:
        return self.expected[self.valid] / self.expected.sum()

    def draw(self, rng: np.random.Generator) -> Floats:
        counts = np.zeros(self.values.shape)
        counts[self.valid] = _multinomial(int(self.law.total), self._chances, rng)
        return counts


def _multinomial(total: int, chances: Floats, rng: np.random.Generator) -> Ints:
    if total > 2 * len(chances):
        return rng.multinomial(total, chances)
    # Few cases are quicker to place one by one.
    edges = np.cumsum(chances)
    points = np.searchsorted(edges, np.sort(rng.random(total)) * edges[-1])
    return np.bincount(points, minlength=len(chances))


class BinomialMap(CountMap):
    """Successes that fall on any of the trials alike (Kulldorff, 1997)."""

    def __init__(self, counts: Floats, valid: Bools, trials: Floats) -> None:
        super().__init__(counts, valid, trials, float(counts.sum() / trials.sum()))
        self._trials = trials.astype(np.int64)

    @property
    def sizes(self) -> Floats:
        return self._trials.sum(axis=1).astype(np.float64)

    def draw(self, rng: np.random.Generator) -> Floats:
        drawn = _successes(self._trials.ravel(), int(self.law.total), rng)
        return drawn.reshape(self.values.shape).astype(np.float64)


def _successes(trials: Ints, total: int, rng: np.random.Generator) -> Ints:
    """Exactly ``total`` successes. Among very many trials, a first draw only comes near it."""
    drawn: Ints = draw_successes(trials, total, rng, 1)[0]
    missing = total - int(drawn.sum())
    if missing > 0:
        return drawn + _successes(trials - drawn, missing, rng)
    return drawn - _successes(drawn, -missing, rng) if missing else drawn


class PermutationMap(CountMap):
    """Cases whose times are shuffled, so that places and times keep their totals.

    Without gaps this is the space-time permutation model of Kulldorff et al. (2005).
    """

    def __init__(self, counts: Floats, valid: Bools, seed: int) -> None:
        by_cell, by_step = counts.sum(axis=1), counts.sum(axis=0)
        if min(np.count_nonzero(by_cell), np.count_nonzero(by_step)) < 2:
            raise Untestable(Flag.CONSTANT)
        self._live = np.ix_(by_cell > 0, by_step > 0)
        self._table, self._open = counts[self._live].astype(np.int64), valid[self._live]
        self.n_fitted = sum(self._table.shape) - 1
        fitted = np.zeros(counts.shape)
        fitted[self._live] = _fit_totals(self._table, self._open)
        super().__init__(counts, valid, fitted)
        if not self._open.all():
            # Chains that all start one chain away from the data are exchangeable with it, however
            # slowly they mix (Besag and Clifford, 1989).
            self._table = _swept(
                self._table, self._open, np.random.default_rng([self.signature(), seed])
            )

    def draw(self, rng: np.random.Generator) -> Floats:
        counts = np.zeros(self.values.shape)
        if self._open.all():
            counts[self._live] = _shuffled(self._table, rng)
        else:
            counts[self._live] = _swept(self._table, self._open, rng)
        return counts


def _fit_totals(table: Ints, is_open: Bools) -> Floats:
    """A product of a cell's and a step's factor, with the table's totals over its open points."""
    by_cell, by_step, mask = table.sum(axis=1), table.sum(axis=0), is_open.astype(np.float64)
    steps = by_step.astype(np.float64)
    for _ in range(_MOST_FITS):
        cells = by_cell / (mask @ steps)
        steps, before = by_step / (cells @ mask), steps
        if np.allclose(steps, before, rtol=_FITTED, atol=0):
            break
    return np.outer(cells, steps) * mask


def _shuffled(table: Ints, rng: np.random.Generator) -> Ints:
    """The table once the cases' times are permuted."""
    by_cell, by_step = table.sum(axis=1), table.sum(axis=0)
    if by_step.sum() <= 4 * table.size:
        cells, steps = (np.repeat(np.arange(len(x)), x) for x in (by_cell, by_step))
        points = cells * len(by_step) + rng.permutation(steps)
        return np.bincount(points, minlength=table.size).reshape(table.shape)
    drawn = np.empty_like(table)
    for step, count in enumerate(by_step):
        drawn[:, step] = _successes(by_cell, int(count), rng)
        by_cell = by_cell - drawn[:, step]
    return drawn


def _swept(table: Ints, is_open: Bools, rng: np.random.Generator) -> Ints:
    """Run a reversible chain: pair cells and steps at random, and redraw each whole 2 × 2 table."""
    flat, is_open, (n_cells, n_steps) = table.ravel().copy(), is_open.ravel(), table.shape
    for _ in range(min(int(_REDRAWS / is_open.mean() ** 3), _MOST_SWEEPS)):
        cells, steps = (rng.permutation(n)[: n - n % 2].reshape(2, -1) for n in (n_cells, n_steps))
        corners = (cells[:, None, :, None] * n_steps + steps[None, :, None, :]).reshape(4, -1)
        corners = corners[:, is_open[corners].all(axis=0)]
        a, b, c, d = flat[corners]
        moved = rng.hypergeometric(a + b, c + d, a + c) - a
        flat[corners] += np.array([[1], [-1], [-1], [1]]) * moved
    return flat.reshape(table.shape)


class GaussianMap(Map):
    """Independent measurements, one to a cell, with variance ``sigma**2 / weights``."""

    def __init__(self, values: Floats, weights: Floats, centred: bool, scaled: bool) -> None:
        """``centred`` and ``scaled`` say that the baseline is known to be 0, and sigma to be 1."""
        if not scaled and np.ptp(values) == 0 and not (centred and values.any()):
            raise Untestable(Flag.CONSTANT)
        self.values, self.valid = values, np.ones(values.shape, np.bool_)
        self.expected, self._sigma = weights / weights.mean(), float(weights.mean() ** -0.5)
        self._centred, self._scaled = centred, scaled
        self.law = Law(False, np.inf if centred else float(self.expected.sum()), 0.0)

    def _mean(self, values: Floats, where: Bools) -> float:
        return float(np.average(values[where], weights=self.expected[where]))

    def excess(self, values: Floats) -> Floats:
        if not self._centred:
            values = values - self._mean(values, self.valid)
        if self._scaled:
            values = values / self._sigma
        else:
            values = values / np.abs(values).max()  # Squares then neither overflow nor vanish.
            values /= np.sqrt(np.sum(self.expected * values**2) / (len(values) - 1 + self._centred))
        return self.expected * values

    def draw(self, rng: np.random.Generator) -> Floats:
        return self._sigma * rng.standard_normal(self.values.shape) / np.sqrt(self.expected)

    def effect(self, inside: Bools) -> float:
        rest = 0.0 if self._centred else self._mean(self.values, ~inside)
        return self._mean(self.values, inside) - rest

    def flag(self, windows: list[Bools], sites: Sites) -> int:
        moments, n_fitted = self._residual_moments(windows, sites), np.array(len(windows) + 1)
        flag = diagnostics.autocorrelated(moments, n_fitted) | diagnostics.heavy_tailed(moments)
        return int((flag | self._scaled * diagnostics.overdispersed(moments, n_fitted, 3.0))[0])

    def _residual_moments(self, windows: list[Bools], sites: Sites) -> diagnostics.Moments:
        """Neighbours here are each cell and the one nearest to it."""
        left, rest = self.values.copy(), ~np.any([~self.valid, *windows], axis=0)
        for part in [*windows, rest] if rest.any() and not self._centred else windows:
            left[part] -= self._mean(left, part)
        left = (left * np.sqrt(self.expected))[:, 0] / self._sigma
        moments = diagnostics.measure(left[None])
        nearest = np.sort(KDTree(sites.points.T).query(sites.points.T, 2)[1], axis=1)
        first, second = left[np.unique(nearest, axis=0).T] / moments.unit
        return moments._replace(pairs=np.array([len(first)]), products=np.array([first @ second]))


class RankMap(GaussianMap):
    """The ranks of exchangeable measurements, one to a cell."""

    def __init__(self, values: Floats) -> None:
        _, which, ties = np.unique(values.ravel(), return_inverse=True, return_counts=True)
        ranks = (np.cumsum(ties) - (ties - 1) / 2)[which, None]
        super().__init__(ranks, np.ones(values.shape), centred=False, scaled=False)
        self._measured = values

    def draw(self, rng: np.random.Generator) -> Floats:
        return rng.permutation(self.values)

    def effect(self, inside: Bools) -> float:
        return float(self._measured[inside].mean() - self._measured[~inside].mean())

    def flag(self, windows: list[Bools], sites: Sites) -> int:
        return super().flag(windows, sites) & Flag.AUTOCORRELATED
