import numpy as np
import pandas as pd
import pytest
import xarray as xr
from matplotlib.dates import date2num

import multiscan as ms


@pytest.fixture
def grid(y):
    """Rises everywhere, but for a fall, a cell of land and a quiet one."""
    values = np.tile(y, (3, 2, 1))
    values[0, 1] *= -2
    values[1, 0] = np.nan
    values[2, 1, 10:15] -= 8
    coords = {
        "lon": ("lon", [10.0, 20.0, 30.0], {"units": "degrees_east"}),
        "lat": [5.0, -5.0],
        "time": pd.date_range("2020-01-01", periods=40),
    }
    return xr.DataArray(values, coords, ("lon", "lat", "time"), attrs={"units": "$K$"})


def bars(ax):
    corners = np.array([path.vertices for path in ax.collections[0].get_paths()])
    return np.c_[corners[:, 0, 0], corners[:, 2, 0], corners[:, :2, 1].mean(axis=1)]


@pytest.mark.parametrize("test", ["detect", "find_events"])
def test_map(grid, test, texts):
    ax = ms.plot.overview(getattr(ms, test)(grid.chunk(lon=1)))
    ground, mesh = (each.get_array() for each in ax.collections)
    effect = float(ms.detect(grid[0, 0]).effect)
    expected = [[effect, np.nan, effect], [-2 * effect, effect, np.nan]]
    np.testing.assert_allclose(mesh.filled(np.nan), expected)
    assert ground.tolist() == [[0, 1, 0], [0, 0, 0]]
    assert (ax.get_xlim(), ax.get_ylim()) == ((5, 35), (-10, 10))
    for text in ("lon [degrees_east]", "effect [$K$]", "a shift in 4 of 5 series", "not tested"):
        assert text in texts(ax)


def test_a_corrected_or_masked_result_is_honoured(grid, texts):
    result = ms.detect(grid)
    assert "in 1 of 5" in texts(ms.plot.overview(result.assign(detected=result.effect < -10)))
    assert "in 2 of 2" in texts(ms.plot.overview(result.where(result.lon < 15)))


@pytest.mark.parametrize("test", ["detect", "find_events"])
def test_timeline(grid, test, texts):
    data = grid.stack(cell=("lon", "lat"))
    result = getattr(ms, test)(data)
    ax = ms.plot.overview(result, hue="zscore")
    left, right = date2num(grid.time.values[[10, 15]]) - 0.5
    np.testing.assert_allclose(bars(ax), [[left, right, row] for row in (0, 1, 3, 4)], atol=1e-6)
    assert np.sign(ax.collections[0].get_array()).tolist() == [1, -1, 1, 1]
    np.testing.assert_allclose(ax.get_xlim(), [left - 10, right + 25])
    assert "10, -5" in texts(ax).splitlines()


@pytest.mark.parametrize(
    "time",
    [
        None,
        [f"${k}$" for k in range(40)],
        pd.date_range("2020", periods=40, tz="Europe/Paris"),
        xr.date_range("2020", periods=40, calendar="360_day", use_cftime=True),
    ],
    ids=["none", "text", "zoned", "cftime"],
)
def test_timelines_with_other_labels(y, time, texts):
    data = xr.DataArray([y, y[::-1]], {"shop": ["$a$", "b"]}, ("shop", "time"))
    data = data if time is None else data.assign_coords(time=time)
    ax = ms.plot.overview(ms.detect(data, "time"))
    edges = bars(ax)[:, :2]
    np.testing.assert_allclose(edges - edges[0, 0], [[0, 5], [15, 20]], atol=1e-6)
    assert "$a$" in texts(ax).splitlines()


def test_one_series_and_no_events(y, texts):
    assert bars(ms.plot.overview(ms.detect(y))).tolist() == [[9.5, 14.5, 0]]
    assert "in 0 of 2" in texts(ms.plot.overview(ms.find_events(np.tile(y[15:], (2, 1)))))


def test_a_batch_may_be_called_event(y):
    data = xr.DataArray([y, y[::-1]], dims=("event", "time"))
    result = ms.detect(data)
    assert bars(ms.plot.overview(result)).tolist() == [[9.5, 14.5, 0], [24.5, 29.5, 1]]
    with pytest.raises(ValueError, match="Pick it with sel"):
        ms.plot.series(y, result)


def test_refusals(grid):
    with pytest.raises(ValueError, match="shows one or two"):
        ms.plot.overview(ms.detect(grid.expand_dims(depth=2)))
    with pytest.raises(ValueError, match="no series"):
        ms.plot.overview(ms.detect(grid[:0]))
    with pytest.raises(ValueError, match="hue='pvalue'"):
        ms.plot.overview(ms.detect(grid), hue="pvalue")
    with pytest.raises(TypeError, match="detect or find_events"):
        ms.plot.overview(grid)
