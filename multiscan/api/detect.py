"""One test for each series: is there a shifted stretch, where is it, and how sure is that?"""

from collections.abc import Hashable
from functools import partial
from typing import Any, cast

import numpy as np
import xarray as xr

from multiscan.data.checks import check_number
from multiscan.data.schema import as_dataset, fields
from multiscan.engine.batches import map_series, max_task_points
from multiscan.engine.labels import with_chunked_labels
from multiscan.engine.long import is_long, map_long_series
from multiscan.engine.passes import Outcome
from multiscan.models import Gaussian
from multiscan.models.base import Noise
from multiscan.models.durations import Length
from multiscan.models.options import Alternative, Intervals, check_options
from multiscan.nulls import Calibration, calibrate
from multiscan.search.best import Best, detect_panel, report
from multiscan.search.long import Scanned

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
    min_length: Length = 1,
    max_length: Length | None = None,
    intervals: Intervals | None = None,
    block_offset: float = 10,
) -> xr.Dataset:
    """Test each series for a stretch where the mean is shifted, and describe the best interval.

    The other arguments are those of :func:`scan`.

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
    noise
        "auto" chooses a model for each series, and suits real data. The default is white Gaussian
        noise, and "ranks", "poisson" and "binomial" are the other names. :class:`Auto`,
        :class:`Gaussian`, :class:`Ranks`, :class:`Poisson` and :class:`Binomial` take options.
    min_length, max_length
        Limits on an interval: a number of observed points, or a duration such as "5D".
    block_offset
        The blocked scan's A: block l gets a share of the level proportional to ``(A + l)**-2``.

    Returns
    -------
    Dataset
        Without ``dim``, and lazy if the data is. It holds ``statistic``, ``pvalue`` and
        ``detected``; the best interval, significant or not, as positions (``start``, ``stop``) and
        labels (``first``, ``last``); its ``zscore`` and ``effect``; and ``baseline``, ``sigma``,
        ``n_valid`` and ``flag``. Under auto, ``model`` says what was chosen.

    Examples
    --------
    >>> import multiscan as ms
    >>> result = ms.detect(ms.datasets.nile())
    >>> bool(result.detected), int(result.start), int(result.stop)
    (True, 0, 28)
    """
    options = check_options(method, intervals, noise, alternative, min_length, max_length)
    alpha = check_number("alpha", alpha, 0, 1)
    variables = (*VARIABLES, *options.noise.reported)
    options, batch = options.bind(data, dim, variables)
    size, long = batch.axis.size, is_long(batch, options)
    if long and n_resamples is not None:
        raise ValueError(
            f"n_resamples={n_resamples!r} would draw each null series of {size:,} points in one "
            f"task, and the Dask setting multiscan.max_task_points is {max_task_points():,}. "
            "Leave n_resamples out, or raise the setting to the length of the series."
        )
    calibration = calibrate(options, size, n_resamples, rng, block_offset)
    calibration.check_alpha(alpha)
    layout, prepared = np.dtype(fields(variables)), calibration.prepare()
    if not long:
        arrays = map_series(partial(detect_panel, calibration, alpha), batch, layout, prepared)
    else:
        batch = with_chunked_labels(batch)
        finish = partial(
            _detect_long if options.noise.is_plain else _detect_tiled, calibration, alpha
        )
        arrays = map_long_series(finish, batch, layout, prepared, options=options, locate=True)
    attrs = {**options.attrs("detect"), "alpha": alpha, **calibration.attrs()}
    return as_dataset(arrays, variables, batch, attrs)


def _detect_long(
    calibration: Calibration, alpha: float, outcome: Outcome, prepared: Any
) -> dict[str, Any]:
    noise, fit = cast(Gaussian, calibration.options.noise), outcome.fit
    values = outcome.statistic(calibration.options.procedure)
    statistic, pvalue = calibration.test_lengths(outcome.n, values, prepared)
    n_fitted = (fit.start >= 0) + int(noise.estimated_baseline)
    sigma, flag = noise.diagnose(fit.moments, n_fitted, outcome.sigma)
    best = Best(fit.start, fit.stop, fit.zscore, fit.effect, fit.baseline, sigma, flag)
    return report(alpha, statistic, pvalue, best, outcome.n_valid, outcome.flag)


def _detect_tiled(
    calibration: Calibration, alpha: float, scanned: Scanned, prepared: Any
) -> dict[str, Any]:
    values = scanned.statistic(calibration.options.procedure)
    tested = calibration.test_lengths(
        np.array([calibration.n]), values, prepared, scanned.null_shape
    )
    found = report(alpha, *tested, scanned.best or Best.nothing(), scanned.n_valid, scanned.reason)
    return found | {"model": scanned.model}
