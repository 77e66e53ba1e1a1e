"""One test for each series: is there a shifted stretch, where is it, and how sure is that?"""

from collections.abc import Hashable
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from multiscan.calibration import Calibration, calibrate
from multiscan.checks import check_number
from multiscan.chunked.batches import map_series
from multiscan.flags import Flag
from multiscan.noise.base import Noise, Slab
from multiscan.options import Alternative, Intervals, check_options
from multiscan.schema import as_dataset, fields

VARIABLES = (
    "statistic", "pvalue", "detected", "start", "stop", "first", "last",
    "zscore", "effect", "baseline", "sigma", "n_valid", "flag",
)  # fmt: skip


def detect(
    data: Any,
    dim: Hashable | None = None,
    *,
    method: str = "condensed_alr",
    alpha: float = 0.05,
    n_resamples: int | None = None,
    rng: Any = 0,
    noise: Noise | str = "gaussian",
    alternative: Alternative = "two-sided",
    min_length: int = 1,
    max_length: int | None = None,
    intervals: Intervals | None = None,
    block_offset: float = 10,
) -> xr.Dataset:
    """Test each series for a stretch where the mean is shifted, and describe the best interval.

    Parameters
    ----------
    method
        "condensed_alr", "alr", "scan", "penalized_scan" or "blocked_scan".
    alpha
        The level: ``detected`` is ``pvalue <= alpha``.
    n_resamples
        None calibrates in the cheapest sound way. A number forces that many Monte Carlo replicates.
    rng
        A seed or a ``numpy.random.Generator``. The fixed default makes results repeat.
    block_offset
        The blocked scan's A: block l gets a share of the level proportional to ``(A + l)**-2``.

    The other arguments are those of :func:`scan`.

    Returns
    -------
    Dataset
        Without ``dim``, and lazy if the data is. It holds ``statistic``, ``pvalue`` and
        ``detected``; the best interval, significant or not, as positions (``start``, ``stop``) and
        labels (``first``, ``last``); its ``zscore`` and ``effect``; and ``baseline``, ``sigma``,
        ``n_valid`` and ``flag``.

    Examples
    --------
    >>> import multiscan as ms
    >>> result = ms.detect(ms.datasets.nile())
    >>> bool(result.detected), int(result.start), int(result.stop)
    (True, 0, 28)
    """
    options = check_options(method, intervals, noise, alternative, min_length, max_length)
    alpha = check_number("alpha", alpha, 0, 1)
    options, batch = options.bind(data, dim, VARIABLES)
    calibration = calibrate(options, batch.axis.size, n_resamples, rng, block_offset)
    calibration.check_alpha(alpha)
    test = partial(_detect, calibration, alpha)
    arrays = map_series(test, batch, np.dtype(fields(VARIABLES)), calibration.prepare())
    attrs = {**options.attrs("detect"), "alpha": alpha, **calibration.attrs()}
    return as_dataset(arrays, VARIABLES, batch, attrs)


def _detect(calibration: Calibration, alpha: float, slab: Slab, prepared: Any) -> dict[str, Any]:
    noise, procedure = calibration.options.noise, calibration.options.procedure
    slab = noise.observe(slab)
    walks = noise.walk(slab)
    statistic, pvalue = calibration.test(slab, walks, procedure.statistic(walks), prepared)
    untested = np.isnan(pvalue)
    walks = walks.flagged(untested, Flag.TOO_SHORT)
    packed = [position[:, None] for position in noise.locate(slab, walks, procedure)]
    start, stop = walks.to_original(*packed)
    fit = noise.describe(slab, start, stop)
    return {
        "statistic": statistic,
        "pvalue": pvalue,
        "detected": pvalue <= alpha,
        "start": start[:, 0],
        "stop": stop[:, 0],
        "zscore": walks.z(*packed)[:, 0],
        "effect": fit.effect[:, 0],
        "baseline": np.where(untested, np.nan, fit.baseline[:, 0]),
        "sigma": np.where(untested, np.nan, fit.sigma),
        "n_valid": walks.n_valid,
        "flag": np.where(untested, walks.flag, fit.flag),
    }
