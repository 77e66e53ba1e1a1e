"""Gaussian noise."""

from dataclasses import KW_ONLY, dataclass
from typing import Any, ClassVar

import numpy as np

from multiscan.arrays import Floats, Ints
from multiscan.noise import doubts
from multiscan.noise.base import Description, Noise, Slab, remove_levels
from multiscan.walks import Walks, make_walks


@dataclass(frozen=True, eq=False)
class Gaussian(Noise):
    """Gaussian noise."""

    baseline: Any = None
    sigma: Any = None
    _: KW_ONLY
    weights: Any = None
    ar: int = 0
    trend: bool = False
    period: float | None = None

    array_options: ClassVar[tuple[str, ...]] = ("baseline", "sigma", "weights")

    @property
    def estimated_baseline(self) -> bool:
        return self.baseline is None

    @property
    def is_plain(self) -> bool:
        return True

    def _deviations(self, slab: Slab) -> Floats:
        return slab.values if self.baseline is None else slab.values - slab.arrays["baseline"]

    def walk(self, slab: Slab) -> Walks:
        sigma = None if self.sigma is None else slab.arrays["sigma"][:, 0]
        return make_walks(
            self._deviations(slab), baseline=None if self.baseline is None else 0, sigma=sigma
        )

    def describe(self, slab: Slab, start: Ints, stop: Ints) -> Description:
        rest = np.nan if self.baseline is None else 0.0
        levels, residuals = remove_levels(self._deviations(slab), start, stop, rest=rest)
        moments = doubts.measure(residuals)
        n_fitted = (start >= 0).sum(axis=1) + self.estimated_baseline
        baseline = levels[:, -1:] + slab.arrays.get("baseline", np.zeros((1, 1)))[:, :1]
        sigma = moments.spread(n_fitted)
        if self.sigma is not None:
            sigma = np.broadcast_to(slab.arrays["sigma"][:, 0], sigma.shape)
        flag = doubts.autocorrelated(moments, n_fitted) | doubts.heavy_tailed(moments)
        effect = levels[:, :-1] - levels[:, -1:]
        return Description(effect, np.broadcast_to(baseline, levels.shape), sigma, flag)

    def draw(self, like: Slab, rng: np.random.Generator, count: int) -> Slab:
        noise = rng.standard_normal((count, like.values.shape[1]))
        noise = noise * like.arrays.get("sigma", 1.0) + like.arrays.get("baseline", 0.0)
        return Slab(noise, like.arrays).without(np.isnan(like.values))
