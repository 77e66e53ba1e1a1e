"""What find_events finds in series whose events are known."""

import numpy as np
import pytest
from scipy.signal import lfilter
from scipy.special import ndtr

import multiscan as ms

# So low that no false event muddles a test of the true ones.
STRICT = {"alpha": 1e-4}


def shifted(events, n=600, seed=0, noise=1.0):
    y = noise * np.random.default_rng(seed).standard_normal(n)
    for start, stop, shift in events:
        y[start:stop] += shift
    return y


def ends(result):
    count = int(result.n_events)
    return np.c_[result.start, result.stop][:count].tolist()


LAYOUTS = {
    "either sign": [(50, 60, 9), (200, 300, -8), (400, 401, 15)],
    "like neighbours": [(100, 150, 9), (153, 200, 9), (210, 260, 9)],
    "two points apart": [(100, 150, 12), (152, 200, 12)],
    "touching": [(100, 150, 9), (150, 200, -9)],
    "short at both ends": [(0, 3, 10), (595, 600, -10)],
    "long at both ends": [(0, 120, 9), (480, 600, 9)],
    "around a long quiet stretch": [(40, 150, -9), (440, 560, -9)],
    "beside a wild point": [(100, 130, 8), (400, 401, 1e15)],
    "beside a huge event": [(100, 105, 9), (300, 500, 1e6)],
    "around a stronger event": [(100, 140, 9), (140, 160, 90), (160, 200, 9)],
    "a dip between rises": [(100, 150, 20), (160, 165, -9), (175, 230, 20)],
    "a comb": [(start, start + 10, 10) for start in range(100, 340, 20)],
}


@pytest.mark.parametrize("noise", [1.0, 0.0])
@pytest.mark.parametrize("layout", LAYOUTS)
def test_clear_events_are_found_exactly(layout, noise):
    truth = LAYOUTS[layout]
    result = ms.find_events(shifted(truth, noise=noise), **STRICT)
    assert ends(result) == [[start, stop] for start, stop, _ in truth]
    assert not result.truncated


def test_effects_baseline_and_sigma_are_fitted_without_the_events():
    y = 7 + shifted(LAYOUTS["either sign"])
    result = ms.find_events(y, **STRICT)
    parts = [y[start:stop] for start, stop, _ in LAYOUTS["either sign"]]
    rest = np.r_[y[:50], y[60:200], y[300:400], y[401:]]
    squares = sum(len(part) * part.var() for part in (*parts, rest))
    assert result.baseline == pytest.approx(rest.mean())
    assert result.sigma == pytest.approx(np.sqrt(squares / (len(y) - 4)))
    assert result.effect.values[:3] == pytest.approx([part.mean() - rest.mean() for part in parts])


def test_a_lone_event_is_the_interval_of_detect():
    batch = np.stack([shifted([(200, 260, 0.9)], seed=seed) for seed in range(100)])
    events, best = ms.find_events(batch), ms.detect(batch, method="penalized_scan")
    np.testing.assert_array_equal(events.n_events > 0, best.detected)
    lone = (events.n_events == 1).values
    assert lone.sum() > 70
    for name in ("start", "stop", "zscore", "pvalue", "effect"):
        np.testing.assert_allclose(events[name][lone, 0], best[name][lone], rtol=1e-9)


@pytest.mark.parametrize("alternative", ["two-sided", "greater"])
def test_each_pvalue_is_that_of_the_series_without_the_stronger_events(alternative):
    # The two weaker ones make one interval, which scores higher than the strongest.
    by_strength = [(450, 470, 9), (125, 145, 8), (100, 120, 7)]
    y = shifted(by_strength)
    result = ms.find_events(y, alternative=alternative, **STRICT)
    for place, (start, stop, _) in zip((2, 1, 0), by_strength, strict=True):
        expected = ms.detect(y, method="penalized_scan", alternative=alternative).pvalue
        assert np.log(result.pvalue[place]) == pytest.approx(np.log(float(expected)))
        n, length = np.isfinite(y).sum(), stop - start
        spread = np.nanstd(y, ddof=1) * np.sqrt(length * (1 - length / n))
        assert result.zscore[place] == pytest.approx((y[start:stop] - np.nanmean(y)).sum() / spread)
        y[start:stop] = np.nan


@pytest.mark.parametrize("noise", [1.0, 0.0])
@pytest.mark.parametrize("max_events", [1, 2, 3, 4])
def test_the_strongest_are_kept(max_events, noise):
    by_strength = [(450, 470, 12), (125, 145, 11), (100, 120, 10), (300, 320, -8)]
    y = shifted(by_strength, noise=noise)
    result = ms.find_events(y, max_events=max_events, **STRICT)
    assert ends(result) == sorted([start, stop] for start, stop, _ in by_strength[:max_events])
    assert result.truncated == (max_events < 4)
    assert result.sigma == pytest.approx(noise, abs=0.1)


def test_the_strongest_of_very_many_are_kept():
    truth = [(100 * k, 100 * k + 2, (-1) ** k * (20 + 3 * k)) for k in range(60)]
    result = ms.find_events(shifted(truth, 6000), max_events=3, noise=ms.Gaussian(0, 1))
    assert ends(result) == [[5700, 5702], [5800, 5802], [5900, 5902]]
    assert result.truncated


@pytest.mark.parametrize(("alternative", "sign"), [("greater", 1), ("less", -1)])
def test_the_other_sign_is_fitted_but_neither_reported_nor_counted(alternative, sign):
    options = {"alternative": alternative, "max_events": 1, **STRICT}
    dips = [(0, 200, -20 * sign), (300, 310, -30 * sign)]
    assert ends(ms.find_events(shifted(dips), **options)) == []
    result = ms.find_events(shifted([*dips, (400, 410, 8 * sign)]), **options)
    assert ends(result) == [[400, 410]]
    assert not result.truncated
    assert result.baseline == pytest.approx(0, abs=0.2)


@pytest.mark.parametrize("noise", ["gaussian", ms.Gaussian(ar=1), "auto"], ids=str)
@pytest.mark.parametrize("wild", [-1e4, -30, -6, 30, 1e4])
def test_a_wild_point_does_not_cut_an_event(wild, noise):
    result = ms.find_events(shifted([(100, 160, 6), (130, 131, wild)], 500), noise=noise, **STRICT)
    assert ends(result) == [[100, 160]]
    # Under auto the point may pass for noise, and then it counts in the mean.
    assert result.effect[0] == pytest.approx(6, abs=0.8 + (noise == "auto") * abs(wild) / 60)
    assert result.zscore[0] > 4


@pytest.mark.parametrize("noise", ["gaussian", ms.Gaussian(ar=1), "auto"], ids=str)
@pytest.mark.parametrize("height", [4, 20, 200])
@pytest.mark.parametrize("width", [3, 20])
def test_a_smooth_bump_is_one_event(width, height, noise):
    bump = height * np.exp(-(((np.arange(500) - 250) / width) ** 2) / 2)
    batch = np.stack([shifted([], 500, seed) for seed in range(6)]) + bump
    result = ms.find_events(batch, noise=noise, alpha=0.01)
    assert (result.n_events == 1).sum() >= 5
    assert ((result.start <= 250) & (result.stop > 250)).any("event").all()


def test_a_short_event_is_not_swallowed_by_a_faint_neighbour():
    truth = [(100, 104, 5), (125, 275, 0.8)]
    result = ms.find_events(np.stack([shifted(truth, 2000, seed) for seed in range(100)]))
    assert ((result.start == 100) & (result.stop == 104)).any("event").mean() > 0.85


def test_max_length_tiles_a_long_event():
    y = shifted([(100, 160, 20)])
    found = np.array(ends(ms.find_events(y, max_length=25, n_resamples=199, alpha=0.005)))
    assert np.diff(found).max() <= 25
    assert np.concatenate([np.arange(*pair) for pair in found]).tolist() == list(range(100, 160))


def test_a_given_baseline_lets_an_event_fill_the_series():
    assert ends(ms.find_events(shifted([(0, 600, 5)]), noise=ms.Gaussian(0, 1))) == [[0, 600]]


def _models():
    rng, time = np.random.default_rng(5), np.arange(300)
    shift = 1.0 * ((time >= 50) & (time < 80) | (time >= 100) & (time < 125) | (time >= 270))
    white, size = rng.standard_normal(300), rng.uniform(0.5, 2, 300)
    red = lfilter([0.8], [1, -0.6], white)
    return {
        "weights": (ms.Gaussian(weights=size), 15 * shift + white / np.sqrt(size)),
        "ar": (ms.Gaussian(ar=1), 15 * shift + red),
        "trend": (ms.Gaussian(trend=True), 15 * shift + white + time / 10),
        "period": (ms.Gaussian(period=12), 15 * shift + white + 9 * np.sin(time * np.pi / 6)),
        "ranks": (ms.Ranks(), 15 * shift + rng.standard_t(3, 300)),
        "poisson": (ms.Poisson(size), rng.poisson(size * (2 + 40 * shift))),
        "binomial": (ms.Binomial(20), rng.binomial(20, 0.1 + 0.7 * shift)),
    }


@pytest.mark.parametrize("model", _models())
def test_every_noise_model_finds_clear_events(model):
    noise, y = _models()[model]
    result = ms.find_events(y, noise=noise, n_resamples=199, alpha=0.01)
    # Ranks cap a shift, so that its ends are less sharp.
    tolerance = 3 * (model == "ranks")
    np.testing.assert_allclose(ends(result), [[50, 80], [100, 125], [270, 300]], atol=tolerance)
    assert (result.effect[:3] > 10).all()


def test_half_of_the_series_is_not_reported_in_place_of_a_slump():
    jobs = ms.datasets.us_employment().sel(sector="construction")
    events = ms.to_table(ms.find_events(jobs, noise=ms.Gaussian(ar=1)))
    longest = events.loc[(events["stop"] - events["start"]).idxmax()]
    assert longest["start"] <= 17 < 49 <= longest["stop"] <= 60
    assert (events["effect"] < 0).all()


@pytest.mark.parametrize("seed", [5, 8])
def test_a_broad_event_does_not_borrow_the_pvalue_of_a_sharp_one(seed):
    y = shifted([(100, 103, -5), (600, 610, -3)], 800, seed) + 0.7 * np.sin(
        np.pi * np.r_[:800] / 800
    )
    events = ms.to_table(ms.find_events(y, noise=ms.Gaussian(ar=1)))
    assert (events.stop - events.start).max() > 100
    # No search can make an interval rarer than it is alone.
    assert (events.pvalue > 2 * ndtr(-events.zscore.abs())).all()
