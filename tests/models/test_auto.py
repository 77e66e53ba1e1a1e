"""The automatic model: what it chooses, its error rate, and what it flags."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy.signal import lfilter

import multiscan as ms

# One length, so that all tests share one null.
N = 256
TIME, SEASON = np.arange(N), np.sin(np.arange(N) * np.pi / 6)


def monthly(rows):
    months = pd.date_range("2000", periods=N, freq="MS")
    return xr.DataArray(np.atleast_2d(rows), {"time": months}, ("series", "time"))


def kinds(count, seed=0):
    rng, shape = np.random.default_rng(seed), (count, N)
    white = rng.standard_normal(shape)
    red = lfilter([0.7], [1, -0.7], rng.standard_normal((count, N + 50)))[:, 50:]
    return {
        "plain": white,
        "dependent": red,
        "trend": white + TIME / 50,
        "yearly cycle": white + 3 * SEASON,
        "varying spread": white * np.exp(0.7 * SEASON),
        "heavy tails": np.exp(white),
        "counts": rng.poisson(rng.gamma(2, 4, shape)).astype(float),
    }


@pytest.mark.parametrize("kind", kinds(1))
def test_what_is_chosen_and_the_level(kind):
    table = ms.to_table(ms.detect(monthly(kinds(250)[kind]), noise="auto", alpha=0.2))
    assert table["model"].str.contains(kind).mean() > 0.6
    assert table["detected"].mean() < 0.3
    assert (table["pvalue"] <= 0.01).mean() < 0.03
    assert (table["flag"] != "").mean() < 0.05


def known_limit(reason):
    """A check that auto does not meet. Each stands under Limits in ``docs/auto.md``."""
    return pytest.mark.xfail(reason=reason, raises=AssertionError, strict=False)


CAUTIOUS = known_limit("p-values are too large in skewed or heavy-tailed noise")


@pytest.mark.parametrize(
    "kind",
    [pytest.param(x, marks=[CAUTIOUS] * (x in ("heavy tails", "counts"))) for x in kinds(1)],
)
def test_the_level_is_not_far_too_low(kind):
    assert ms.detect(monthly(kinds(250)[kind]), noise="auto", alpha=0.2).detected.mean() > 0.06


@pytest.mark.parametrize("kind", kinds(1))
def test_a_clear_shift_is_found_and_placed(kind):
    y = kinds(20)[kind]
    y[:, 100:125] += np.round(5 * np.diff(y).std())
    result = ms.detect(monthly(y), noise="auto")
    placed = result.detected & (abs(result.start - 100) + abs(result.stop - 125) <= 6)
    assert placed.mean() >= 0.85


def test_a_lone_spike_is_found():
    y = kinds(40)["dependent"]
    y[:, 77] += 12
    result = ms.detect(y, noise="auto")
    assert (result.detected & (result.start == 77) & (result.stop == 78)).mean() > 0.85


def test_a_lasting_step_is_not_taken_for_a_trend():
    result = ms.detect(ms.datasets.nile(), noise="auto")
    assert (bool(result.detected), int(result.start), int(result.stop)) == (True, 0, 28)


@pytest.mark.parametrize("function", [ms.detect, ms.find_events])
def test_the_answer_is_the_same_alone_in_chunks_and_in_other_units(function):
    y = np.concatenate([rows for name, rows in kinds(1).items() if name != "counts"])
    y[::2, 60:80] += 8
    y[1, 5:40] = np.nan
    data, names = monthly(y), ["pvalue", "start", "stop", "zscore", "model", "flag"]
    whole = function(data, noise="auto")[names]
    xr.testing.assert_allclose(
        function(data.chunk(series=1), noise="auto")[names], whole, rtol=1e-6
    )
    xr.testing.assert_allclose(function(1e-9 * data + 3e-7, noise="auto")[names], whole, rtol=1e-4)


def test_terms_can_be_forced_or_ruled_out():
    y = monthly(kinds(1)["yearly cycle"] + TIME / 20)
    for options, words in [
        ({}, "trend, yearly cycle"),
        ({"period": False, "trend": False}, "dependent"),
        ({"period": 12, "covariates": TIME**2.0, "trend": True}, "trend, cycle, covariates"),
    ]:
        found = ms.detect(y, noise=ms.Auto(**options), n_resamples=19)
        assert ms.to_table(found)["model"].item() == words


def test_walks_and_stuck_sensors_are_flagged():
    y = kinds(60)["plain"]
    for walks in (y.cumsum(axis=1), abs(y).cumsum(axis=1)):
        result = ms.detect(walks, noise="auto")
        assert (result.flag == 64).mean() > 0.5
        assert (result.detected & (result.flag == 0)).mean() <= 0.1
    y[:, 100:130] = y[:, 100:101]
    assert (ms.detect(y, noise="auto").flag & 128 > 0).all()
    assert not ms.detect((y > 2) * 1.0, noise="auto").flag[y[:, 100] < 2].any()


def test_series_that_cannot_be_tested():
    y = kinds(5)["plain"]
    y[0], y[1], y[2, 3], y[3, 3:] = np.nan, 2.5, np.inf, np.nan
    result = ms.detect(monthly(y), noise="auto")
    assert result.flag.values.tolist() == [1, 2, 4, 1, 0]
    assert result.pvalue.isnull().values.tolist() == [True] * 4 + [False]


@pytest.mark.parametrize(
    "call",
    [
        ms.critical_value,
        ms.null_distribution,
        lambda n, noise: ms.power(n, norm=1, extent=0.1, noise=noise),
    ],
)
def test_functions_without_data_refuse_it(call):
    with pytest.raises(ValueError, match="chooses a model from the data"):
        call(100, noise="auto")


def test_gaps_in_counts_stay_gaps():
    y = np.random.default_rng(0).poisson(20, (5, N + 100)) * 1.0
    y[:, 200:230] += 20
    y[:, :100] = np.nan
    gapped, cut = (ms.detect(x, noise="auto") for x in (y, y[:, 100:]))
    assert (gapped.n_valid == N).all()
    np.testing.assert_allclose(gapped.zscore, cut.zscore, 0.1)


@pytest.mark.parametrize(("size", "length", "count"), [(20, 10, 3), (1000, 1, 3), (7, 10, 4)])
def test_like_events_do_not_hide_each_other(size, length, count):
    y = kinds(12)["plain"]
    for start in range(20, 20 + 60 * count, 60):
        y[:, start : start + length] += size
    assert ms.detect(y, noise="auto").detected.mean() > 0.8


def test_level_of_rare_steps_in_any_unit():
    rng = np.random.default_rng(0)
    white = rng.standard_normal((150, N))
    rain, rounded = np.maximum(white - 0.5, 0) ** 1.5, np.round(0.3 * white) + 20
    for y in (10 * rng.poisson(0.05, white.shape), rng.poisson(0.006, white.shape), rain, rounded):
        pvalue = ms.detect(y, noise="auto").pvalue
        assert (pvalue <= 0.05).mean() < 0.08
        assert pvalue.min() > 1e-4


def test_a_long_running_total_is_flagged():
    result = ms.detect(np.random.default_rng(0).poisson(3, (20, 1000)).cumsum(axis=1), noise="auto")
    assert (result.detected & (result.flag == 0)).mean() <= 0.1


def test_events_of_a_running_total_are_flagged():
    result = ms.find_events(
        np.random.default_rng(0).poisson(5, (6, N)).cumsum(axis=1), noise="auto"
    )
    assert ((result.n_events == 0) | (result.flag == 64)).all()


@pytest.mark.parametrize(
    "noise", ["auto", ms.Gaussian(ar=1, trend=True), ms.Poisson(overdispersed=True)], ids=str
)
@pytest.mark.parametrize("n", [0, 1, 3])
def test_a_tiny_series_is_too_short(n, noise):
    assert (
        ms.detect(np.ones(n), noise=noise).flag == ms.find_events(np.ones(n), noise=noise).flag == 1
    )


def test_a_lone_count_is_no_event_whatever_terms_it_attracts():
    y = np.zeros((N // 4, N))
    y[np.arange(N // 4), np.arange(0, N, 4)] = 1
    assert (ms.detect(monthly(y), noise="auto").pvalue > 0.05).all()


@pytest.mark.parametrize("cases", [[3, 9, 14, 10, 8, 12, 15, 4], [2, 3, 60, 2, 15, 2, 9, 6]])
def test_an_outbreak_in_sparse_counts_is_found(cases):
    y = np.random.default_rng(0).poisson(0.05, (20, N))
    y[:, 100:108] += cases
    result = ms.detect(y, noise="auto")
    assert (result.detected & (result.start >= 95) & (result.stop <= 113)).mean() >= 0.9


@pytest.mark.parametrize("least", [0, pytest.param(0.01, marks=CAUTIOUS)])
def test_level_with_jumps_and_clusters_of_variance(least):
    rng = np.random.default_rng(0)
    jumps = lfilter([1], [1, -0.8], rng.standard_t(3, (250, N + 50)))[:, 50:]
    clusters, variance = rng.standard_normal((N + 50, 250)), 1.0
    for point in clusters:
        point *= np.sqrt(variance)
        variance = 0.05 + 0.1 * point**2 + 0.85 * variance
    for y in (jumps, clusters[50:].T):
        assert least < ms.detect(y, noise="auto").detected.mean() < 0.1


def test_a_clear_event_keeps_its_z_beside_a_sharp_cycle_and_slow_noise():
    rng = np.random.default_rng(0)
    y = lfilter([0.2], [1, -0.98], rng.standard_normal((10, 1024))) + rng.standard_normal(
        (10, 1024)
    )
    y += np.resize(3 * rng.standard_normal(64), 1024)
    y[:, 500:503] += 15
    assert (ms.detect(y, noise=ms.Auto(period=64)).pvalue < 1e-3).all()


@pytest.mark.parametrize(
    "fewest", [8, pytest.param(12, marks=known_limit("half of such peaks are missed"))]
)
def test_a_short_peak_is_not_stretched_over_slow_noise(fewest):
    y = lfilter([0.3], [1, -0.95], np.random.default_rng(0).standard_normal((20, 1024)))
    y[:, 400:650] += 1
    y[:, 500:510] += 6
    result = ms.detect(y, noise="auto")
    lengths = (result.stop - result.start)[result.detected]
    assert len(lengths) > fewest
    assert (lengths < 40).mean() > 0.85


def intervals(y):
    table = ms.to_table(ms.find_events(y, noise="auto", alpha=0.01))
    return table[["start", "stop"]].to_numpy().tolist()


@pytest.mark.parametrize("size", [12, 1000])
def test_stairs_and_a_step_on_a_trend_are_not_taken_for_noise(size):
    y = kinds(1)["plain"][0]
    assert intervals(y + size * (TIME >= 150) + size * (TIME >= 200)) == [[150, 200], [200, N]]
    assert intervals(y + TIME / 12 + size * (TIME >= 165)) == [[165, N]]


@pytest.mark.parametrize(
    "most", [0.25, pytest.param(0.15, marks=known_limit("18% of such spells raise an alarm"))]
)
def test_one_spell_of_high_variance_is_seldom_a_shift(most):
    y = kinds(100)["plain"]
    y[:, 100:130] *= 5
    assert ms.detect(y, noise="auto").detected.mean() < most


def test_events_in_sparse_counts_are_whole_and_no_wider():
    rng = np.random.default_rng(0)
    for y in rng.poisson(np.where((TIME >= 100) & (TIME < 130), 2, 0.02), (4, N)):
        np.testing.assert_allclose(intervals(y), [[100, 130]], atol=5)
    y = rng.poisson(0.05, (10, N))
    y[:, 100] = 50
    result = ms.detect(y, noise="auto")
    assert ((result.start == 100) & (result.stop == 101)).all()


def test_measurements_do_not_become_counts_once_their_events_are_out():
    y = np.round(20 * kinds(1)["plain"][0] + 150)
    y[100:120] -= 400
    assert ms.to_table(ms.find_events(y, noise="auto"))["model"].tolist() == ["plain"]


def test_a_slump_that_deepens_and_eases_is_one_event():
    jobs = ms.datasets.us_employment().sel(sector=["private", "goods_producing"])
    assert ms.find_events(jobs, noise="auto").n_events.values.tolist() == [1, 1]
