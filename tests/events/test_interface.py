"""The form of find_events' results, and what it makes of awkward input."""

import dask.array as da
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st

import multiscan as ms


def rough_batch(seed, n, n_series=12):
    """Series with overlapping shifts, wild points, ties and gaps."""
    rng = np.random.default_rng(seed)
    batch = rng.standard_normal((n_series, n)) * rng.choice([0, 1, 1, 1], (n_series, 1))
    for y in batch:
        for _ in range(rng.integers(6)):
            start = rng.integers(n)
            y[start : start + rng.geometric(min(8 / n, 1))] += rng.normal() * rng.choice([3, 30])
        y[rng.random(n) < rng.choice([0, 0.02])] *= 100
        y[rng.random(n) < rng.choice([0, 0.3])] = np.nan
    return batch


OPTIONS = st.sampled_from(
    [
        {},
        {"alternative": "less", "max_events": 2},
        {"alpha": 0.6},
        {"noise": ms.Gaussian(0, 1)},
        {"noise": ms.Gaussian(sigma=1), "alternative": "greater"},
        {"min_length": 3, "max_length": 9, "n_resamples": 39},
    ]
)


@settings(max_examples=50)
@given(st.integers(0, 10**6), st.sampled_from([4, 7, 30, 150]), OPTIONS)
def test_events_are_significant_disjoint_ordered_and_within_limits(seed, n, options):
    batch = rough_batch(seed, n)
    result = ms.find_events(batch, **options)
    sign = {"greater": 1, "less": -1}.get(options.get("alternative"), 0)
    for row, y in enumerate(batch):
        count = int(result.n_events[row])
        by_event = {name: x.values[row] for name, x in result.items() if "event" in x.dims}
        events = {name: x[:count] for name, x in by_event.items()}
        start, stop = events["start"], events["stop"]
        assert (start[1:] >= stop[:-1]).all()
        assert not np.isnan(np.r_[y[start], y[stop - 1], events["effect"], events["zscore"]]).any()
        for length in (np.isfinite(y[a:b]).sum() for a, b in zip(start, stop, strict=True)):
            assert options.get("min_length", 1) <= length <= options.get("max_length", n)
        for end in ("start", "stop"):
            assert (
                np.diff([0 * start, *(events[end + x] for x in ("_min", "", "_max"))], axis=0) >= 0
            ).all()
            assert (events[end + "_max"] <= n).all()
            assert (by_event[end][count:] == -1).all()
        assert ((events["pvalue"] > 0) & (events["pvalue"] <= options.get("alpha", 0.05))).all()
        assert (sign * events["effect"] >= 0).all()
        assert np.isnan([by_event[name][count:] for name in ("pvalue", "zscore", "effect")]).all()


@settings(max_examples=10)
@given(st.integers(0, 10**6), st.integers(1, 5), st.integers(20, 150), OPTIONS)
def test_chunking_changes_nothing(seed, rows, points, options):
    batch = rough_batch(seed, 150, 6)
    lazy = ms.find_events(da.from_array(batch, (rows, points)), **options)
    xr.testing.assert_allclose(lazy.compute(), ms.find_events(batch, **options))


@given(st.integers(0, 10**6))
def test_missing_points_are_left_out(seed):
    y = rough_batch(seed, 150, 1)[0]
    y[::7] = np.nan
    observed = np.flatnonzero(~np.isnan(y))
    gappy, packed = ms.find_events(y), ms.find_events(y[observed])
    count = int(packed.n_events)
    np.testing.assert_array_equal(gappy.start[:count], observed[packed.start[:count]])
    np.testing.assert_array_equal(gappy["last"][:count], observed[packed["last"][:count]])
    for name in ("n_events", "pvalue", "effect", "sigma"):
        np.testing.assert_allclose(gappy[name], packed[name], atol=1e-12)


def test_the_call_is_lazy_and_keeps_labels(y, no_compute):
    time = pd.date_range("2000-01-01", periods=len(y))
    data = xr.DataArray([y, -y], {"site": ["a", "b"], "time": time}, attrs={"units": "K"})
    with no_compute():
        lazy = data.chunk(site=1, time=7).multiscan.find_events("time", max_events=3)
    assert all(isinstance(x.data, da.Array) for x in lazy.values())
    result = lazy.compute()
    assert result.start.dims == ("site", "event")
    assert result.effect.attrs["units"] == "K"
    assert (result.attrs["max_events"], result.attrs["confidence_level"]) == (3, 0.95)
    first = result["first"].sel(site="b").values
    assert first[0] == time[10]
    assert np.isnat(first[1:]).all()


def test_series_that_cannot_be_tested_are_flagged_as_in_detect(y):
    batch = np.stack([y, y * np.nan, y * 0, np.r_[np.inf, y[1:]], np.r_[y[:3], y[3:] * np.nan]])
    before = batch.copy()
    result, single = ms.find_events(batch), ms.detect(batch)
    assert result.n_events.values.tolist() == [1, 0, 0, 0, 0]
    for name in ("flag", "n_valid", "baseline", "sigma"):
        xr.testing.assert_allclose(result[name], single[name])
    np.testing.assert_array_equal(batch, before)


@pytest.mark.parametrize("shape", [(0, 30), (3, 0)])
def test_empty_data_has_no_events(shape):
    result = ms.find_events(np.zeros(shape))
    assert result.start.shape == (shape[0], 32)
    assert not result.n_events.any()


@pytest.mark.parametrize(
    ("options", "error"),
    [
        ({"max_events": 0}, ValueError),
        ({"max_events": 10**12}, ValueError),
        ({"max_events": 2.5}, TypeError),
        ({"confidence_level": 95}, ValueError),
        ({"alpha": 0}, ValueError),
    ],
)
def test_a_wrong_option_is_named(y, options, error):
    ((name, value),) = options.items()
    with pytest.raises(error, match=f"{name}={value}"):
        ms.find_events(y, **options)


def test_a_dimension_called_event_is_refused(y):
    with pytest.raises(ValueError, match="rename"):
        ms.find_events(xr.DataArray([y], dims=("event", "time")), "time")


def test_a_series_too_long_to_gather_is_refused_at_the_call(no_compute):
    with no_compute():
        assert ms.find_events(da.zeros(10**7, chunks=10**6)).start.shape == (32,)
        with pytest.raises(ValueError, match="10,000,000,000 points"):
            ms.find_events(da.zeros(10**10, chunks=10**8))
