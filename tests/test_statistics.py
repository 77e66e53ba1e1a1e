"""The five statistics and the scalogram, against the transcription of the paper."""

import csv
from pathlib import Path

import numpy as np
import oracle
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.special import logsumexp

import multiscan as ms

VARIANTS = [(name, {}) for name in oracle.METHODS]
VARIANTS += [(name, {"intervals": "condensed"}) for name in oracle.METHODS[:3]]
MODELS = [(None, None), (0.0, 1.0), (0.3, None), (None, 2.0)]


def assert_equals_oracle(y, baseline=None, sigma=None, **options):
    noise = ms.Gaussian(baseline, sigma)
    for method, extra in VARIANTS:
        found = getattr(ms, method)(y, noise=noise, **options, **extra).values
        expected = oracle.statistic(method, y, baseline=baseline, sigma=sigma, **options, **extra)
        if method == "blocked_scan":
            assert np.isnan(found[len(expected) :]).all()
            found = found[: len(expected)]
        tolerance = 1e-7 if "alr" in method else 1e-9
        np.testing.assert_allclose(found, expected, rtol=1e-11, atol=tolerance, err_msg=method)


@pytest.mark.parametrize("n", [4, 5, 7, 16, 17, 31, 64, 100, 257, 1023, 1500])
@pytest.mark.parametrize(("baseline", "sigma"), MODELS)
def test_awkward_lengths(n, baseline, sigma):
    assert_equals_oracle(np.random.default_rng(n).standard_normal(n), baseline, sigma)


@st.composite
def cases(draw):
    rng = np.random.default_rng(draw(st.integers(0, 2**32)))
    n = int(rng.integers(8, 400))
    y = rng.standard_normal(n)
    start = rng.integers(n)
    y[start : start + rng.integers(1, n)] += draw(st.sampled_from([0, 1, -3, 1000]))
    y[4:][rng.random(n - 4) < draw(st.sampled_from([0, 0.3]))] = np.nan
    shortest = draw(st.sampled_from([1, 2, 5, 37]))
    longest = draw(st.none() | st.integers(shortest, 450))
    alternative = draw(st.sampled_from(["two-sided", "greater", "less"]))
    options = {"alternative": alternative, "min_length": shortest, "max_length": longest}
    return y, *draw(st.sampled_from(MODELS)), options


@settings(max_examples=150)
@given(cases())
def test_gaps_sides_limits_and_huge_shifts(case):
    y, baseline, sigma, options = case
    assert_equals_oracle(y, baseline, sigma, **options)


@pytest.mark.parametrize(
    "y",
    [np.ones(300), np.arange(300.0), np.arange(300) // 7 % 2, 1e6 * (np.arange(300) > 200)],
    ids=["constant", "ramp", "square wave", "step"],
)
def test_inputs_where_little_is_discarded(y):
    for baseline in (None, 0.0):
        assert_equals_oracle(y.astype(float), baseline, 1.0)
        found = ms.detect(y, noise=ms.Gaussian(baseline, 1.0), method="scan", n_resamples=19)
        expected = oracle.best_interval(y.astype(float), baseline=baseline, sigma=1.0)
        assert (found.start, found.stop) == expected


@pytest.mark.parametrize("method", oracle.METHODS)
def test_many_rows_equal_single_rows(method):
    """Over 500 rows run through the gufunc, and fewer run directly."""
    batch = np.random.default_rng(0).standard_normal((600, 30))
    batch[::7, 3:9] = np.nan
    function = getattr(ms, method)
    halves = np.concatenate([function(batch[:300]), function(batch[300:])])
    np.testing.assert_array_equal(function(batch), halves)


@settings(max_examples=40)
@given(cases(), st.sampled_from(VARIANTS), st.sampled_from([1, 7, 512]))
def test_scalogram_cells(case, variant, n_offsets):
    y, baseline, sigma, options = case
    method, extra = variant
    cells = ms.scalogram(
        y,
        method=method,
        n_offsets=n_offsets,
        noise=ms.Gaussian(baseline, sigma),
        **options,
        **extra,
    )
    assert cells.dims == ("block", "offset")
    assert cells.sizes["offset"] <= n_offsets
    condensed = method == "condensed_alr" or bool(extra)
    start, _, block, z, penalty = oracle.scored(
        y, condensed, baseline=baseline, sigma=sigma, **options
    )
    observed = np.flatnonzero(~np.isnan(y))
    cell = np.searchsorted(cells.offset, observed[start], side="right") - 1
    expected = np.full(cells.shape, -np.inf)
    if "alr" in method:
        divisor = max(len(z), 1) if condensed else len(observed) ** 2
        np.logaddexp.at(expected, (block - 1, cell), z**2 / 2 - np.log(divisor))
    else:
        np.maximum.at(expected, (block - 1, cell), z - penalty * (method == "penalized_scan"))
    np.testing.assert_allclose(cells.fillna(-np.inf), expected, rtol=1e-10, atol=1e-7)


def test_scalogram_is_labelled_and_reduces_to_the_statistic(y):
    data = xr.DataArray(y, {"time": xr.date_range("2000", periods=40)})
    cells = ms.scalogram(data, n_offsets=8)
    np.testing.assert_array_equal(cells.time, data.time[::5])
    np.testing.assert_array_equal(cells.block_max_length, [20, 20, 10, 5, 2])
    assert logsumexp(cells.fillna(-np.inf)) == pytest.approx(float(ms.condensed_alr(data)))


def test_full_alr_refuses_a_long_series():
    with pytest.raises(ValueError, match="condensed_alr"):
        ms.alr(np.broadcast_to(0.0, 10**6))


def test_scans_match_stepr():
    """The values are those of computeStat in the R package stepR 2.1-11, over all intervals."""
    rows = list(
        csv.DictReader((Path(__file__).parent / "data/stepr_values.csv").read_text().split())
    )
    assert rows
    for row in rows:
        y = np.random.RandomState(int(row["seed"])).standard_normal(int(row["n"]))
        y[int(row["start"]) : int(row["stop"])] += float(row["shift"])
        for method in ("scan", "penalized_scan"):
            found = getattr(ms, method)(y, noise=ms.Gaussian(0, 1))
            assert float(found) == pytest.approx(float(row[method]), abs=1e-9)


@pytest.mark.parametrize("shift", [1e6, 1e9, 1e30, 1e100])
def test_enormous_shifts_do_not_overflow(y, shift):
    y[10:15] += shift
    assert_equals_oracle(y, 0.0, 1.0)
