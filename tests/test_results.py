"""to_table and to_mask."""

import datetime

import dask.array as da
import dateutil.tz
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st

import multiscan as ms

AXES = {
    "dates": pd.date_range("2020-03-15", periods=40),
    "zoned": pd.date_range("2020-03-15", periods=40, tz="Europe/Berlin"),
    "dateutil": pd.date_range("2020-03-15", periods=40, tz=dateutil.tz.gettz("Asia/Tokyo")),
    "offset": pd.date_range("2020", periods=40, tz=datetime.timezone(datetime.timedelta(hours=-3))),
    "cftime": xr.date_range("0001-02-20", periods=40, calendar="360_day", use_cftime=True),
    "periods": pd.period_range("2020-01", periods=40, freq="M"),
    "strings": pd.Index([f"p{i}" for i in range(40)]),
    "ids": pd.Index(2**63 + np.arange(40, dtype=np.uint64)),
    "descending": pd.Index(np.arange(40.0)[::-1]),
}


@pytest.fixture
def data(y):
    """A shifted series, a quiet one and one that cannot be tested."""
    values = np.stack([y, np.resize([1.0, -1.0, 0.5, 0.0, -0.5], 40), np.full(40, np.nan)])
    return xr.DataArray(values, {"site": ["up", "quiet", "gone"], "time": AXES["dates"]})


def events(start, stop, **coords):
    start, stop = np.array(start, dtype=int), np.array(stop, dtype=int)
    dims = (*coords, "event")
    variables = {
        "start": (dims, start),
        "stop": (dims, stop),
        "n_events": (dims[:-1], (start >= 0).sum(axis=-1)),
    }
    return xr.Dataset(variables, coords, {"multiscan_result": "events", "dim": "time"})


def test_table_has_a_row_for_each_series(data):
    result = ms.detect(data.chunk(site=1))
    table = ms.to_table(result)
    assert type(table) is pd.DataFrame
    assert list(table.columns) == list(result.data_vars)
    assert (table.index.name, list(table.index)) == ("site", ["up", "quiet", "gone"])
    assert table.loc["up", ["start", "stop", "detected"]].tolist() == [10, 15, True]
    assert table.loc["gone", "flag"] == "too_short"
    assert table.loc["gone", "first"] is pd.NaT


def test_flags_are_words():
    table = ms.to_table(xr.Dataset({"flag": ("x", [24, 0, 2, 24])}))
    both = "autocorrelated heavy_tailed"
    assert table["flag"].tolist() == [both, "", "constant", both]


@pytest.mark.parametrize("labels", AXES.values(), ids=AXES)
@pytest.mark.parametrize("lazy", [False, True])
def test_labels_are_exact(data, labels, lazy):
    data = data.assign_coords(time=labels, site=labels[:3])
    data = data.chunk(site=1, time=7) if lazy else data
    result = ms.detect(data, "time")
    table = ms.to_table(result)
    assert list(table.index) == list(labels[:3])
    assert (table["first"].iloc[0], table["last"].iloc[0]) == (labels[10], labels[14])
    assert str(table["first"].iloc[0]) == str(labels[10])
    assert np.flatnonzero(ms.to_mask(data, result)).tolist() == list(range(10, 15))


@pytest.mark.parametrize("sites", [[2], []])
def test_zone_survives_without_any_label(data, sites):
    result = ms.detect(data.assign_coords(time=AXES["zoned"]).isel(site=sites), "time")
    table = ms.to_table(result)
    assert len(table) == len(sites)
    assert list(table.columns) == list(result.data_vars)
    assert str(table["first"].dt.tz) == "Europe/Berlin"


def test_table_equals_xarrays_on_a_grid():
    values = np.random.default_rng(0).normal(size=(3, 30, 2))
    coords = {"lat": [5, -5, 0], "area": (("lon", "lat"), np.arange(6).reshape(2, 3)), "run": "a"}
    grid = xr.DataArray(values, coords, ("lat", "time", "lon"))
    result = ms.detect(grid, "time").drop_vars("flag")
    expected = result.to_dataframe(["lat", "lon"])
    pd.testing.assert_frame_equal(ms.to_table(result), expected, check_like=True)
    stacked = ms.detect(grid.stack(cell=["lat", "lon"]), "time").drop_vars("flag")
    pd.testing.assert_frame_equal(ms.to_table(stacked), expected, check_like=True)


def test_single_series_and_arrays(y, data):
    assert ms.to_table(ms.detect(y))[["start", "stop"]].to_numpy().tolist() == [[10, 15]]
    assert ms.to_table(ms.scan(y)).to_dict("list") == {"scan": [float(ms.scan(y))]}
    blocked = ms.blocked_scan(data)
    table = ms.to_table(blocked)
    assert table.index.names == ["site", "block"]
    np.testing.assert_array_equal(table["blocked_scan"], blocked.values.ravel())
    assert list(ms.to_table(xr.DataArray([1, 2]))) == ["value"]


def test_table_has_the_used_events():
    result = events([[2, 9], [-1, -1], [4, -1]], [[5, 11], [-1, -1], [6, -1]], site=list("cab"))
    for variant in (result, result.transpose(), result.drop_attrs(), result.chunk(site=1)):
        table = ms.to_table(variant)
        assert table.index.names == ["site", "event"]
        assert list(table.index) == [("c", 0), ("c", 1), ("b", 0)]
        assert table.to_numpy().tolist() == [[2, 5, 2], [9, 11, 2], [4, 6, 1]]
    empty = ms.to_table(result.sel(site=["a"]))
    assert empty.empty
    assert empty.dtypes.to_dict() == table.dtypes.to_dict()
    assert ms.to_table(result.sel(site="c")).index.tolist() == [0, 1]


def test_events_that_were_found(data):
    result = ms.find_events(data.chunk(site=2))
    table = ms.to_table(result)
    assert list(table.index) == [("up", 0)]
    assert table.loc["up", 0]["last"] == AXES["dates"][14]
    assert np.flatnonzero(ms.to_mask(data, result)).tolist() == list(range(10, 15))


def test_a_batch_dimension_may_be_called_event(data):
    data = data.rename(site="event")
    result = ms.detect(data, "time")
    assert len(ms.to_table(result)) == 3
    assert int(ms.to_mask(data, result).sum()) == 5


@given(st.integers(0, 2**32), st.integers(1, 3), st.integers(1, 20), st.booleans(), st.booleans())
def test_mask_equals_a_loop(seed, rows, points, lazy_data, lazy_result):
    rng = np.random.default_rng(seed)
    ends = np.sort(rng.integers(0, 21, (3, 4, 2)))
    ends[rng.random((3, 4)) < 0.4] = -1
    expected = np.zeros((20, 3), bool)
    for site, event in np.ndindex(3, 4):
        expected[slice(*ends[site, event]), site] = True
    data = xr.DataArray(np.zeros((20, 3)), {"time": np.arange(20), "site": list("abc")})
    result = events(ends[..., 0], ends[..., 1], site=list("abc"))
    data = data.chunk(site=rows, time=points) if lazy_data else data
    mask = ms.to_mask(data, result.chunk(site=2, event=3) if lazy_result else result)
    assert (mask.chunks is not None) == (lazy_data or lazy_result)
    assert not lazy_data or mask.chunks == data.chunks
    xr.testing.assert_equal(mask, data.copy(data=expected))


def test_mask_is_lazy_and_never_gathers(data, no_compute):
    with no_compute():
        ms.to_mask(data, ms.detect(data.chunk()))
        long = xr.DataArray(da.zeros(10**10, chunks=10**6), dims="time")
        mask = ms.to_mask(long, events([9 * 10**9 - 1], [9 * 10**9 + 2]))
    assert mask[9 * 10**9 - 2 : 9 * 10**9 + 3].values.tolist() == [False, True, True, True, False]


def test_mask_honours_detected(data):
    result = ms.detect(data)
    assert ms.to_mask(data, result).sum("time").values.tolist() == [5, 0, 0]
    assert int(ms.to_mask(data, result.where(result.detected)).sum()) == 5
    result["detected"] = ~result.detected
    quiet = int(result.stop[1] - result.start[1])
    assert ms.to_mask(data, result).sum("time").values.tolist() == [0, quiet, 0]


@pytest.mark.parametrize(
    "wrap",
    [list, np.array, da.from_array, pd.Series, pd.DataFrame, lambda y: xr.DataArray(y, dims=[7])],
)
def test_mask_takes_all_inputs(y, wrap):
    mask = ms.to_mask(wrap(y), ms.detect(wrap(y)))
    assert (mask.shape, mask.dtype) == (np.shape(wrap(y)), bool)
    assert np.flatnonzero(mask).tolist() == list(range(10, 15))


@pytest.mark.parametrize("lazy", [False, True])
def test_mask_of_stacked_and_empty_batches(data, lazy):
    data = data.chunk() if lazy else data
    for batch in (data.expand_dims(run=[1, 2]).stack(cell=["run", "site"]), data[:0]):
        mask = ms.to_mask(batch, ms.detect(batch, "time"))
        assert mask.coords.identical(batch.coords)
        assert int(mask.sum()) == (10 if batch.size else 0)


@pytest.mark.parametrize("lazy", [False, True])
@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda x: x.rename(time="t"), "computed along 'time'"),
        (lambda x: x[:2], "series along"),
        (lambda x: x[0], "series along"),
        (lambda x: x[::-1], "labels of 'site' differ"),
        (lambda x: x[:, :30], "does not fit"),
        (lambda x: x[:, ::-1], "does not fit"),
        (lambda x: x[:, :12].drop_vars("time"), "does not fit"),
    ],
)
def test_mask_refuses_other_data(data, change, message, lazy):
    result = ms.detect(data.chunk() if lazy else data)
    with pytest.raises(ValueError, match=message):
        ms.to_mask(change(data), result).compute()


def test_wrong_arguments(data):
    result = ms.detect(data)
    with pytest.raises(ValueError, match="labels of 'site' differ"):
        ms.to_mask(data[0], result.isel(site=1))
    with pytest.raises(TypeError, match=r"to_mask\(data, result\)"):
        ms.to_mask(result, data)
    with pytest.raises(TypeError, match="is a list"):
        ms.to_table([1])
