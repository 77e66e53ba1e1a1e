"""Covariates, a reference period, the terms of counts, and fitted_baseline."""

import numpy as np
import oracle
import pandas as pd
import pytest
import xarray as xr
from scipy.interpolate import make_lsq_spline
from scipy.optimize import minimize
from scipy.special import expit

import multiscan as ms

TIME = np.arange(120)


@pytest.fixture
def rng():
    return np.random.default_rng(3)


def test_covariates_are_fitted_for_each_series(rng, no_compute):
    shared = xr.DataArray(rng.standard_normal(120), dims="time")
    own = xr.DataArray(1e6 + rng.standard_normal((3, 120)), dims=("site", "time"))
    y = 3 * own - shared + rng.standard_normal((3, 120))
    noise = ms.Gaussian(covariates=xr.Dataset({"a": shared, "b": own}))
    with no_compute():
        lazy = ms.fitted_baseline(y.T.chunk(site=1, time=50), "time", noise=noise)
    assert (lazy.dims, lazy.chunks) == (("time", "site"), ((50, 50, 20), (1, 1, 1)))
    for site, curve in enumerate(lazy.values.T):
        design = np.c_[np.ones(120), shared, own[site] - 1e6]
        np.testing.assert_allclose(
            curve, design @ np.linalg.lstsq(design, y[site].values)[0], 1e-12
        )
        expected = oracle.statistic("scan", y[site].values - curve)
        assert ms.scan(y, "time", noise=noise)[site] == pytest.approx(expected, 1e-6)


def test_collinear_covariates_flag_their_series_alone(rng):
    covariate = xr.DataArray([TIME * 2.0, rng.standard_normal(120)], dims=("site", "time"))
    y = xr.DataArray(rng.standard_normal((2, 120)), dims=("site", "time"))
    table = ms.to_table(ms.detect(y, "time", noise=ms.Gaussian(trend=True, covariates=covariate)))
    assert table["flag"].tolist() == ["collinear", ""]
    assert table["pvalue"].isna().tolist() == [True, False]


def test_fitted_baseline_leaves_out_significant_intervals(rng):
    y = rng.standard_normal(120) + TIME / 10 + 20 * (abs(TIME - 100) < 10)
    noise = ms.Gaussian(trend=True)
    curve = ms.fitted_baseline(y, noise=noise, without=ms.detect(y, noise=noise))
    quiet = abs(TIME - 100) >= 10
    np.testing.assert_allclose(curve, np.polyval(np.polyfit(TIME[quiet], y[quiet], 1), TIME))


@pytest.mark.parametrize("trials", [None, 40])
def test_terms_multiply_a_rate_or_odds(rng, trials):
    design = np.c_[np.ones(120), TIME / 120, rng.standard_normal(120)]
    exposure = rng.uniform(20, 60, 120)

    def mean(slopes):
        return trials * expit(design @ slopes) if trials else exposure * np.exp(design @ slopes)

    true = mean([-1, 1, 0.4])
    y = rng.binomial(trials, true / trials) if trials else rng.poisson(true)

    def loss(slopes):
        m = mean(slopes)
        return -np.sum(y * np.log(m) + ((trials - y) * np.log(trials - m) if trials else -m))

    terms = {"trend": True, "covariates": design[:, 2]}
    noise = ms.Binomial(trials, **terms) if trials else ms.Poisson(exposure, **terms)
    np.testing.assert_allclose(
        ms.fitted_baseline(y, noise=noise), mean(minimize(loss, [-1, 1, 0]).x), 2e-3
    )


@pytest.mark.parametrize("model", [ms.Gaussian, ms.Ranks, ms.Poisson, ms.Auto])
def test_a_shift_may_fill_all_after_the_reference(rng, model):
    years = pd.date_range("1901", periods=120, freq="YS")
    y = pd.Series(rng.poisson(np.where(TIME < 34, 10, 40)), years)
    result = ms.detect(y, noise=model(reference=slice("1901", "1930")), n_resamples=39)
    assert (bool(result.detected), int(result.stop), int(result.n_valid)) == (True, 120, 90)
    assert int(result.start) == pytest.approx(34, abs=1)
    assert float(result.baseline) == pytest.approx(y[:30].mean(), 0.02)


def test_z_allows_for_the_error_of_the_reference(rng):
    y = rng.standard_normal(120) + (TIME >= 40)
    result = ms.detect(y, noise=ms.Gaussian(sigma=1, reference=slice(0, 40)), min_length=80)
    assert result.zscore == pytest.approx(
        (y[40:].mean() - y[:40].mean()) / np.sqrt(1 / 80 + 1 / 40)
    )


def test_no_interval_crosses_the_reference(rng):
    y = rng.standard_normal(120) + 9 * (abs(TIME - 60) > 20)
    events = ms.find_events(y, noise=ms.Gaussian(reference=slice(40, 81)), n_resamples=99)
    assert ms.to_table(events)[["start", "stop"]].values.tolist() == [[0, 40], [81, 120]]


def test_a_reference_with_too_few_points(rng):
    y = rng.standard_normal((2, 120))
    with pytest.raises(ValueError, match="holds 3 points"):
        ms.detect(y, noise=ms.Gaussian(reference=slice(0, 3)))
    y[0, :29] = np.nan
    flag = ms.detect(y, noise=ms.Gaussian(reference=slice(0, 30)), n_resamples=19).flag
    assert (flag & 1).values.tolist() == [1, 0]


@pytest.mark.parametrize("power", [1, 2])
def test_level_of_overdispersed_seasonal_counts(rng, power):
    mean = 6 * np.exp(np.sin(TIME * np.pi / 6) + TIME / 120)
    scale = 2.0 if power == 1 else 0.3 * mean
    y = rng.poisson(rng.gamma(mean / scale, scale, (300, 120)))
    found = ms.detect(
        y, noise=ms.Poisson(overdispersed=True, trend=True, period=12), n_resamples=9, alpha=0.1
    )
    assert 0.05 < found.detected.mean() < 0.15


@pytest.mark.parametrize("chunked", [False, True])
def test_an_impossible_value_is_named_by_its_labels(chunked):
    labels = {
        "region": ["north", "south"],
        "week": pd.date_range("2020-01-06", periods=9, freq="7D"),
    }
    y = xr.DataArray(np.ones((2, 9)), labels)
    y[1, 2] = -3
    with pytest.raises(ValueError, match="not -3, at region = 'south', week = 2020-01-20"):
        ms.detect(y.chunk(region=1) if chunked else y, noise="poisson").compute()
    with pytest.raises(ValueError, match="not -3, at region = 'south', week = 2020-01-20"):
        ms.Poisson(y)


def test_overdispersed_counts_show_a_step_from_zero(rng):
    y = rng.poisson(20, 120) * (TIME >= 90)
    assert ms.detect(y, noise=ms.Poisson(overdispersed=True), n_resamples=99).pvalue == 0.01


def test_a_smooth_trend_is_the_cubic_spline_of_four_pieces(rng, cli, tmp_path):
    y = rng.standard_normal(120) + np.sin(TIME / 20)
    knots = np.r_[[0] * 3, np.linspace(0, 119, 5), [119] * 3]
    expected = make_lsq_spline(TIME, y, knots)(TIME)
    np.testing.assert_allclose(ms.fitted_baseline(y, noise=ms.Gaussian(trend="smooth")), expected)
    pd.DataFrame({"y": y}).to_csv(tmp_path / "y.csv", index=False)
    assert cli("detect", "y.csv", "--smooth-trend", "-o", "y.zarr").code == 0
    assert ms.load(tmp_path / "y.zarr").attrs["trend"] == "smooth"


@pytest.mark.parametrize(("freq", "day"), [("D", 25), ("D", None), ("B", None)])
def test_a_month_follows_the_calendar(rng, freq, day):
    dates = pd.date_range("2019", "2022-12-31", freq=freq)
    peak = 20.0 * (dates.is_month_end if day is None else dates.day == day)
    y = pd.Series(peak + 0.1 * rng.standard_normal(len(dates)), dates)
    np.testing.assert_allclose(
        ms.fitted_baseline(y, noise=ms.Gaussian(period="month")), peak, atol=0.2
    )


def test_a_reference_may_be_a_mask(rng):
    months = pd.date_range("2000", periods=120, freq="MS")
    y = xr.DataArray(rng.standard_normal(120) + 5 * months.month.isin([7, 8]), {"time": months})
    quiet = y.time.dt.month.isin([3, 4, 5, 10, 11])
    events = ms.find_events(y, noise=ms.Gaussian(reference=quiet), n_resamples=99, alpha=0.01)
    assert float(events.baseline) == pytest.approx(float(y[quiet].mean()))
    assert int(events.n_events) == 10
    assert not (ms.to_mask(y, events) & quiet).any()
    with pytest.raises(ValueError, match="labels are not"):
        ms.detect(y, noise=ms.Gaussian(reference=quiet[1:]))
    with pytest.raises(TypeError, match="not a slice or a boolean mask"):
        ms.Gaussian(reference=TIME)


def test_large_overdispersed_counts_share_a_null(rng):
    mean = 300 * np.exp(0.2 * np.sin(np.arange(256) * np.pi / 6))
    y = rng.poisson(rng.gamma(mean / 1.5, 1.5, (1500, 256)))
    found = ms.detect(y, noise=ms.Poisson(overdispersed=True, trend=True, period=12))
    assert 0.03 < found.detected.mean() < 0.07
    assert len(np.unique(found.pvalue)) > 1400
