"""Which geometry positions have, and those that are missing, repeated or false."""

import numpy as np
import pytest
import xarray as xr

import multiscan as ms

RNG = np.random.default_rng(0)
LAT, LON = RNG.uniform(58, 66, 40), (RNG.uniform(172, 188, 40) + 180) % 360 - 180
VALUES = RNG.standard_normal((24, 40))
VALUES[8:14, np.hypot(LAT - 62, (LON % 360 - 180) / 2) < 2.5] += 4


def sites(**positions):
    coords = {k: x if isinstance(x, tuple) else ("site", x) for k, x in positions.items()}
    return xr.DataArray(VALUES, coords, ("time", "site"))


def find(data):
    return ms.find_regions(data, space=tuple(data.coords), max_events=1)


@pytest.fixture(scope="module")
def expected():
    return find(sites(lat=LAT, lon=LON))


def assert_same(result, expected):
    assert (result.attrs["geometry"], expected.n_events) == ("sphere", 1)
    np.testing.assert_array_equal(result.member, expected.member)
    np.testing.assert_allclose(result.radius, expected.radius)


def test_radians(expected):
    lat, lon = (("site", np.radians(x), {"units": "radian"}) for x in (LAT, LON))
    assert_same(find(sites(lonCell=lon, latCell=lat)), expected)


def test_degrees_under_other_names(expected):
    with pytest.warns(UserWarning, match="'INTPTLAT' as the latitude"):
        assert_same(find(sites(INTPTLAT=LAT, INTPTLONG=LON)), expected)
    with pytest.warns(UserWarning, match="in a plane, but look like degrees"):
        assert find(sites(north=LAT, east=LON)).attrs["geometry"] == "plane"


def test_positions_that_repeat_over_time(expected):
    lat, lon = ((("time", "site"), np.tile(x, (24, 1))) for x in (LAT, LON))
    data = sites(lat=lat, lon=lon)
    assert_same(find(data.chunk(time=5)).compute(), expected)
    assert ms.to_mask(data, find(data)).sum() == 6 * expected.n_cells[0]
    data["lat"].values[3, 0] += 1
    with pytest.raises(ValueError, match="stay in one place"):
        find(data)


def test_a_missing_position_is_a_gap():
    data = sites(lat=np.r_[np.nan, LAT[1:]], lon=LON)
    with pytest.warns(UserWarning, match="1 site with data and no position"):
        found = find(data)
    assert_same(found.isel(site=slice(1, None)), find(data[:, 1:]))


def test_many_sites_at_the_origin():
    with pytest.warns(UserWarning, match="5 sites are at 0, 0"):
        find(sites(lat=np.r_[[0] * 5, LAT[5:]], lon=np.r_[[0] * 5, LON[5:]]))
