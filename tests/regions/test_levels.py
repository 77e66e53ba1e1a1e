"""Error rates, bounded from both sides, and the replicates behind them."""

import numpy as np
import pytest
import xarray as xr
from scipy.ndimage import gaussian_filter
from scipy.stats import binom

import multiscan as ms
from multiscan.search.regions.maps import BinomialMap, PermutationMap

N_MAPS, ALPHA = 60, 0.3
SHAPE = (N_MAPS, 4, 4, 16)


def maps_of(kind, rng):
    """Maps with no shift, and their model."""
    sizes = xr.DataArray(rng.lognormal(0, 2, SHAPE[1:3]), dims=("y", "x"))
    means = sizes.values[..., None] * rng.lognormal(0, 1, SHAPE[-1])
    gaps = np.where(rng.random(SHAPE) < 0.15, np.nan, 0)
    white = rng.standard_normal(SHAPE)
    values, noise = {
        "white": (white, "gaussian"),
        "gaps": (white + gaps + sizes.values[..., None], "gaussian"),
        "smooth": (gaussian_filter(white, (0, 1, 1, 0)), "gaussian"),
        "space alone": (white[..., 0], "gaussian"),
        "exposure": (rng.poisson(sizes.values[..., None], SHAPE), ms.Poisson(sizes)),
        "no exposure": (rng.poisson(means, SHAPE) + gaps, "poisson"),
    }[kind]
    return xr.DataArray(values, dims=("run", "y", "x", "time")[: values.ndim]), noise


@pytest.mark.parametrize(
    ("kind", "method"),
    [
        ("white", "scan"),
        ("gaps", "blocked_scan"),
        ("smooth", "blocked_scan"),
        ("space alone", "scan"),
        ("exposure", "blocked_scan"),
        ("no exposure", "scan"),
    ],
)
def test_level(kind, method):
    maps, noise = maps_of(kind, np.random.default_rng(0))
    options = {"noise": noise, "method": method, "alpha": 0.1}
    found = ms.find_regions(maps, space=("y", "x"), max_events=1, n_resamples=9, **options)
    low, high = binom.interval(0.995, N_MAPS, ALPHA)
    # Cells that are alike make the union bound conservative.
    assert (2 if kind == "smooth" else low) <= (found.overall_pvalue <= ALPHA).sum() <= high


@pytest.mark.parametrize(("mean", "missing"), [(1, 0), (50, 0), (5, 0.2), (1e10, 0)])
def test_shuffled_cases_keep_their_totals_and_expectations(mean, missing):
    rng = np.random.default_rng(0)
    valid = rng.random((6, 7)) >= missing
    counts = rng.poisson(mean * rng.lognormal(0, 0.7, valid.shape)) * valid * 1.0
    shuffled = PermutationMap(counts, valid, 0)
    draws = np.array([PermutationMap(counts, valid, seed).draw(rng) for seed in range(100)])
    assert not draws[:, ~valid].any()
    for axis in (0, 1):
        assert np.all(draws.sum(axis=axis + 1) == counts.sum(axis=axis))
        np.testing.assert_allclose(shuffled.expected.sum(axis=axis), counts.sum(axis=axis))
    assert np.all(np.abs(draws.mean(axis=0) - shuffled.expected) <= 0.5 * shuffled.expected**0.5)


def test_successes_among_very_many_trials_keep_their_total():
    trials, rng = np.array([[3e9], [1e9]]), np.random.default_rng(0)
    found = BinomialMap(trials / 2, trials > 0, trials)
    draws = np.array([found.draw(rng)[:, 0] for _ in range(200)])
    assert np.all(draws.sum(axis=1) == 2e9)
    assert draws[:, 0].var() == pytest.approx(4e9 * 0.5 * 0.5 * 0.75 * 0.25, rel=0.3)
