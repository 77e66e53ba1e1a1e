"""Dependent noise that is fitted tile by tile, beside its truth and its fit in memory."""

from functools import partial

import dask
import dask.array as da
import numpy as np
import pytest
import xarray as xr
from scipy.signal import lfilter
from scipy.special import logsumexp

import multiscan as ms
from multiscan.engine import tiles

N = 70_000
AR, AR_TREND = ms.Gaussian(ar=1), ms.Gaussian(ar=1, trend=True)
TIME = np.arange(N) / N


@pytest.fixture(autouse=True)
def short_series_are_long(monkeypatch):
    monkeypatch.setattr(tiles, "_SHORTEST_TILE", 2**14)
    with dask.config.set({"multiscan.max_task_points": 1, "scheduler": "synchronous"}):
        yield


def autoregressive(slope, seed=0, shape=N, draw="normal"):
    rng = np.random.default_rng(seed)
    innovations = rng.standard_t(3, shape) if draw == "t" else rng.standard_normal(shape)
    return lfilter([np.sqrt(1 - slope**2)], [1, -slope], innovations)


def shifted(values, start, length, size):
    values = values.astype(float)
    values[start : start + length] += size
    return values


def with_gaps(values):
    lost = (np.random.default_rng(9).random(N) < 0.1) | ((TIME > 0.7) & (TIME < 0.8))
    return np.where(lost, np.nan, values)


def by_chunks(values, chunks=9000, function=ms.detect, **options):
    return function(da.from_array(values, chunks), "time", **options).compute()


@pytest.mark.parametrize("noise", [AR_TREND, "auto"])
def test_no_dependence_on_chunks(noise):
    values = with_gaps(shifted(autoregressive(0.6, draw="t"), 8990, 700, 1) + 5 * TIME)
    uneven = ((1, 0, 2, 130, 8867, 19_500, 33_000, *[500] * 17),)
    found = by_chunks(values, uneven, noise=noise)
    xr.testing.assert_allclose(found, by_chunks(values, 25_000, noise=noise), rtol=1e-8)
    assert found.detected


CASES = {
    "slow": (shifted(autoregressive(0.9), 8000, 4000, 0.6), AR),
    "alternating": (1e9 + 1e-3 * shifted(autoregressive(-0.5), 16_382, 5, 2.5), AR),
    "trend": (with_gaps(shifted(autoregressive(0.6), 5000, 900, 0.7) + 1e3 * TIME), AR_TREND),
    "spike": (shifted(autoregressive(0.5), 8000, 1, 9), "auto"),
    "chosen trend": (with_gaps(shifted(autoregressive(0.6), 8000, 900, 0.6) + 30 * TIME), "auto"),
    "counts": (np.random.default_rng(3).poisson(shifted(3 + 0 * TIME, 9999, 300, 2)), "auto"),
    "cycle": (
        shifted(autoregressive(0.5), 40_000, 12, 4) + 9 * np.sin(np.arange(N) * np.pi / 12),
        ms.Auto(period=24),
    ),
}


@pytest.mark.parametrize("case", CASES)
def test_close_to_the_answer_in_memory(case):
    values, noise = CASES[case]
    found, expected = by_chunks(values, noise=noise), ms.detect(values, "time", noise=noise)
    assert found.attrs == expected.attrs
    assert found.detected & expected.detected
    slack = 0.1 * (expected.stop - expected.start)
    assert abs(found.start - expected.start) <= slack >= abs(found.stop - expected.stop)
    for name, share in (("zscore", 0.12), ("effect", 0.05), ("sigma", 0.02)):
        assert float(found[name]) == pytest.approx(float(expected[name]), rel=share), name
    assert abs(found.baseline - expected.baseline) < 0.1 * abs(expected.effect)
    assert (found.flag, found.n_valid) == (expected.flag, expected.n_valid)
    # Noise that is nearly white may be called either.
    assert found.get("model", 0) | 512 == expected.get("model", 0) | 512


def test_cycles_of_the_dates_are_fitted_however_long():
    hours = np.arange(N)
    cycles = 5 * np.sin(hours * np.pi / 12) + 8 * np.sin(hours * np.pi / 4383)
    values = shifted(autoregressive(0.5) + cycles, 30_000, 300, 1.5)
    found = ms.detect(
        xr.DataArray(values, {"time": hours.astype("M8[h]")}).chunk(9000), noise="auto"
    )
    row = ms.to_table(found).iloc[0]
    assert row["model"].startswith("daily cycle, yearly cycle")
    assert (row["start"], row["stop"]) == pytest.approx((30_000, 30_300), abs=15)


def test_level():
    found = by_chunks(autoregressive(0.6, 7, (40, N)), (5, 9000), noise=AR, alpha=0.3)
    assert 0.1 <= found.detected.mean() <= 0.5


@pytest.mark.parametrize("length", [1, 7, 20, 45, 300])
def test_z_is_the_sum_over_its_true_spread(length):
    values, lags = autoregressive(0.8, 3), np.arange(1 - length, length)
    variance = np.sum((length - abs(lags)) * 0.8 ** abs(lags)) * (1 - length / N)
    sums = np.convolve(values - values.mean(), np.ones(length), "valid")
    found = by_chunks(values, function=ms.scan, noise=AR, min_length=length, max_length=length)
    assert float(found) == pytest.approx(np.abs(sums).max() / np.sqrt(variance), rel=0.05)


def test_the_scalogram_holds_the_statistic():
    values = shifted(autoregressive(0.5), 50_000, 30, 2)
    cells = by_chunks(values, function=ms.scalogram, noise=AR, n_offsets=7)
    whole = by_chunks(values, function=ms.condensed_alr, noise=AR)
    assert logsumexp(cells.fillna(-np.inf).values) == pytest.approx(float(whole))
    assert cells.max("block").idxmax("offset") in (40_000, 50_000)


@pytest.mark.parametrize("noise", [AR, "auto"])
@pytest.mark.parametrize(("start", "length"), [(8003, 16_000), (8999, 6), (N - 5, 5)])
def test_no_large_shift_hides_in_the_fit(noise, start, length):
    found = by_chunks(shifted(autoregressive(0.8), start, length, 200), noise=noise)
    assert found.pvalue < 1e-6
    assert (found.start, found.stop) == (start, start + length)
    assert (found.effect, found.sigma) == pytest.approx((200, 1), abs=0.03, rel=0.02)


def test_jumps_and_a_hum_are_no_events():
    hum = np.sin(np.arange(N) * 2 * np.pi / 64) * 3
    values = np.vstack([autoregressive(0.9, 4, (5, N), "t"), hum + autoregressive(0)])
    assert by_chunks(values, (6, 25_000), noise="auto").pvalue.min() > 0.01


def test_a_bad_series_is_flagged_and_stops_no_other():
    values = autoregressive(0.5, 5, (8, N))
    values[0], values[1], values[2, 7] = np.nan, 3.0, np.inf
    values[3] = values[3].cumsum()
    values[4, 5000:7000] = values[4, 5000]
    values[6], values[7, 4000:] = np.random.default_rng(0).poisson(0.01, N), np.nan
    found = by_chunks(values, (4, 25_000), noise="auto")
    assert found.flag.values.tolist() == [1, 2, 4, 64, 128, 0, 0, 0]
    assert found.pvalue.isnull().values.tolist() == [True] * 3 + [False] * 5
    slower = autoregressive(0.99) + 3 * autoregressive(0, 1)
    doubtful = np.stack([slower, autoregressive(0.5, draw="t")])
    assert by_chunks(doubtful, (2, 25_000), noise=AR).flag.values.tolist() == [8, 16]


def test_absent_dates_bend_no_trend():
    steps = np.r_[: N // 2, N : N + N // 2]
    data = xr.DataArray(autoregressive(0.5) + steps / 1000, {"time": steps.astype("M8[s]")})
    found = ms.detect(data.chunk(9000), noise=ms.Auto(period=False)).compute()
    assert found.pvalue > 0.05
    assert ms.to_table(found).model.item() == "trend, dependent"


def test_other_models_are_refused_at_the_call(no_compute):
    detect = partial(ms.detect, da.zeros(2 * 10**8, chunks=10**7))
    with no_compute(), dask.config.set({"multiscan.max_task_points": 2**24}):
        assert detect(noise=AR).pvalue.shape == detect(noise="auto").pvalue.shape == ()
        for noise in (ms.Ranks(ar=1), ms.Gaussian(0, ar=1), ms.Auto(exposure=2)):
            with pytest.raises(ValueError, match="whole in one task"):
                detect(noise=noise)
