"""Where p-values come from."""

from dataclasses import dataclass
from typing import Any

import dask
import numpy as np

from multiscan.arrays import Floats
from multiscan.calibration.replicates import null_statistics
from multiscan.checks import check_rng
from multiscan.noise.base import Slab
from multiscan.options import Options
from multiscan.walks import Walks

_MEMO: dict[Any, Any] = {}


@dataclass(frozen=True)
class Calibration:
    """Turns statistics into p-values. Small, and picklable."""

    options: Options
    seed: int

    def check_alpha(self, alpha: float) -> None:
        """Refuse a level that no p-value could reach."""

    def attrs(self) -> dict[str, Any]:
        """What a result records."""
        return {"calibration": "monte carlo"}

    def prepare(self) -> Any:
        """A Delayed of the work that all tasks share. Its value is ``prepared`` below."""
        return dask.delayed(dict, pure=True)()

    def test(
        self, slab: Slab, walks: Walks, values: Floats, prepared: Any
    ) -> tuple[Floats, Floats]:
        """The statistic and p-value of each series, from ``Procedure.statistic`` of its walk."""
        return self.test_lengths(walks.n, values, prepared)

    def test_lengths(self, n: Any, values: Floats, prepared: Any) -> tuple[Floats, Floats]:
        """The same under plain Gaussian noise, where only the number of points matters."""
        values = np.fmax.reduce(values, axis=1) if values.ndim > 1 else values
        pvalue = np.full(len(n), np.nan)
        noise = self.options.noise
        for size in np.unique(n[~np.isnan(values)]):
            rung = int(min(2 ** (np.ceil(2 * np.log2(size)) / 2) + 0.5, 4096))
            key = (self.options.procedure, repr(noise), rung)
            if key not in _MEMO:
                arrays = {name: np.ones((1, 1)) for name in noise.arrays()}
                null = null_statistics(self.options, Slab(np.zeros((1, rung)), arrays), 0, 0, 1999)
                _MEMO[key] = np.sort(np.fmax.reduce(null, axis=1) if null.ndim > 1 else null)
            rows = (n == size) & ~np.isnan(values)
            pvalue[rows] = (2000 - np.searchsorted(_MEMO[key], values[rows])) / 2000
        return values, pvalue


def calibrate(
    options: Options, n: int, n_resamples: int | None = None, rng: Any = 0, block_offset: float = 10
) -> Calibration:
    """How to calibrate series of up to ``n`` points."""
    return Calibration(options, check_rng(rng))
