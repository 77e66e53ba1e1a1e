"""Null distributions and critical values, for a length of series."""

from typing import Any

import numpy as np
import xarray as xr

from multiscan.calibration.replicates import lazy_null
from multiscan.checks import check_count, check_rng
from multiscan.noise.base import Noise
from multiscan.options import Alternative, Intervals, check_options
from multiscan.schema import block_coords


def null_distribution(
    n: int,
    *,
    method: str = "condensed_alr",
    n_resamples: int = 9999,
    rng: Any = 0,
    noise: Noise | str = "gaussian",
    alternative: Alternative = "two-sided",
    min_length: int = 1,
    max_length: int | None = None,
    intervals: Intervals | None = None,
) -> xr.DataArray:
    """A statistic of ``n_resamples`` series of ``n`` points of pure noise, lazily.

    The result lies along ``replicate``, and ``block`` for the blocked scan. A seed gives the same
    replicates on any scheduler, and asking for more keeps the earlier ones. A model whose null
    depends on the data (counts, ``ar``) is refused. The options are those of :func:`detect`.
    """
    options = check_options(method, intervals, noise, alternative, min_length, max_length)
    count, seed = check_count("n_resamples", n_resamples), check_rng(rng)
    options, like = options.for_length(n)
    chosen = options.procedure.method
    blocks = options.procedure.blocks(np.array([n]))[0]
    attrs = {**options.attrs("null_distribution"), "n": int(n), "n_resamples": count, "seed": seed}
    return xr.DataArray(
        lazy_null(options, like, seed, count),
        block_coords(blocks) if chosen.by_block else {},
        ("replicate", "block")[: 1 + chosen.by_block],
        chosen.name,
        {"long_name": chosen.title, **attrs},
    )
