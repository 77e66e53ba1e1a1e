"""netCDF and Zarr: their times, their missing values, and records in several files."""

import warnings
from functools import partial
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer
from threading import Thread

import cftime
import netCDF4
import numpy as np
import pandas as pd
import pytest
import xarray as xr
import zarr

import multiscan as ms

N = 48
VALUES = np.random.default_rng(0).integers(100, 200, N)
MONTHS = pd.date_range("2010-01", periods=N, freq="MS")


@pytest.fixture
def written(tmp_path):
    """Writes stored values and attrs exactly as they are given."""

    def run(values=VALUES, kind="f4", times=None, time_attrs=(), **attrs):
        with netCDF4.Dataset(tmp_path / "a.nc", "w") as file:
            file.createDimension("time", N)
            time = file.createVariable("time", "f8", "time")
            time[:] = np.arange(N) if times is None else times
            time.setncatts(dict(time_attrs))
            x = file.createVariable("x", kind, "time", fill_value=attrs.pop("_FillValue", None))
            x.set_auto_maskandscale(False)
            x[:] = values
            x.setncatts(attrs)
        return tmp_path / "a.nc"

    return run


def with_code(code):
    return np.where(np.arange(N) % 20 == 7, code, VALUES)


PACKED = {"scale_factor": np.float32(0.01), "add_offset": np.float32(273.15)}
RULES = {
    "fill": ("f4", -1, {"_FillValue": -1}),
    "two codes": ("f4", -2, {"_FillValue": -1, "missing_value": np.float32([-2, -3])}),
    "range": ("f4", 777, {"valid_range": np.float32([100, 199])}),
    "least": ("i4", 99, {"valid_min": np.int32(100)}),
    "greatest": ("f8", 200, {"valid_max": 199.0}),
    "never written": ("f4", netCDF4.default_fillvals["f4"], {}),
    "never written, packed": ("i2", netCDF4.default_fillvals["i2"], PACKED),
    "packed range": ("i2", 200, {"valid_range": np.int16([100, 199]), **PACKED}),
    "falling scale": ("i2", 99, {"valid_min": np.int16(100), "scale_factor": -0.5}),
    "packed code": ("i2", -5, {"missing_value": np.int16(-5), **PACKED}),
}


@pytest.mark.parametrize(("kind", "code", "attrs"), RULES.values(), ids=RULES)
def test_gaps_are_those_of_the_netcdf_library(load, written, kind, code, attrs):
    path = written(with_code(code), kind, **attrs)
    with netCDF4.Dataset(path) as file:
        expected = file["x"][:].astype(float).filled(np.nan)
    assert np.isnan(expected).sum() == 3
    data, told = load(path)
    np.testing.assert_allclose(data, expected, rtol=1e-6)
    assert told == ""


@pytest.mark.filterwarnings("ignore:.*multiple fill values")
@pytest.mark.parametrize("decode", [True, False])
@pytest.mark.parametrize(("kind", "code", "attrs"), RULES.values(), ids=RULES)
def test_detect_obeys_what_is_left_in_attrs(written, kind, code, attrs, decode):
    data = xr.load_dataarray(written(with_code(code), kind, **attrs), mask_and_scale=decode)
    assert ms.detect(data).n_valid == N - 3


def test_limits_that_may_be_stale_rule_out_only_codes():
    attrs = {"valid_range": [100, 200]}
    data = xr.DataArray(with_code(-9999.0), dims="t", attrs=attrs)
    assert ms.detect(data).n_valid == ms.detect(data.chunk(10)).n_valid == N - 3
    assert ms.detect(xr.DataArray(VALUES - 60.0, dims="t", attrs=attrs)).n_valid == N
    with pytest.warns(UserWarning, match=r"data.where\(\(data >= 100\) & \(data <= 200\)\)"):
        ms.detect(data.copy(data=with_code(777.0)))


@pytest.mark.parametrize(
    ("kind", "code", "attrs", "na"),
    [
        ("f4", -9999, {}, -9999),
        ("f4", -99.9, {}, -99.9),
        ("f4", 1e20, {}, 1e20),
        ("i2", -9999, PACKED, -9999),
        ("i2", -9999, {"scale_factor": 0.1}, -999.9),
        ("i2", -9999, {"scale_factor": np.float32(0.1)}, -9999),
    ],
)
def test_an_undeclared_code_draws_a_warning_that_na_settles(load, written, kind, code, attrs, na):
    path = written(with_code(code), kind, **attrs)
    assert "may stand for missing values" in load(path)[1]
    data, told = load(path, na=na)
    np.testing.assert_array_equal(data.isnull(), with_code(0) == 0)
    assert told == ""


@pytest.mark.parametrize(
    ("times", "attrs", "expected"),
    [
        (None, {"units": "months since 2010-01-01"}, MONTHS),
        (np.arange(N) + 600, {"units": "Months since 1960-1"}, MONTHS),
        (np.arange(N) / 12, {"units": "years since 2010-01-01 00:00:00"}, MONTHS),
        (None, {"units": "years since 1-1-1", "calendar": "noleap"},
         [cftime.DatetimeNoLeap(1 + k, 1, 1) for k in range(N)]),
        (np.arange(N) + 0.5, {"units": "months since 1960-01-01", "calendar": "360"},
         [cftime.Datetime360Day(1960 + k // 12, 1 + k % 12, 16) for k in range(N)]),
        (np.arange(N) * 30, {"units": "days since 2000-01-01", "calendar": "360_day"},
         [cftime.Datetime360Day(2000 + k // 12, 1 + k % 12, 1) for k in range(N)]),
        (MONTHS.strftime("%Y%m%d").astype(int), {"units": "day as %Y%m%d.%f"}, MONTHS),
        (MONTHS.as_unit("s").asi8, {}, MONTHS),
        (MONTHS.strftime("%Y%m").astype(int), {}, MONTHS),
        (None, {"units": "sols since landing"}, range(N)),
    ],
)  # fmt: skip
def test_times_that_xarray_will_not_decode(load, written, times, attrs, expected):
    data, _ = load(written(times=times, time_attrs=attrs))
    assert list(data.indexes["time"]) == list(expected)


@pytest.fixture
def record(tmp_path):
    """A record, saved with a file for each year. Their names are not in the order of time."""
    values = np.stack([VALUES, -VALUES], axis=1) / 4
    data = xr.DataArray(values, {"time": MONTHS, "x": [10, 20]}, name="a")
    for name, (year, part) in zip("dbca", data.groupby("time.year"), strict=True):
        packing = {"dtype": "i2", "scale_factor": 0.25, "add_offset": year - 2010, "_FillValue": 0}
        part.to_netcdf(tmp_path / f"{name}.nc", encoding={"a": packing})
    return data


def test_several_files_make_one_record(cli, load, record, tmp_path):
    for path in tmp_path / "*.nc", sorted(tmp_path.glob("*.nc")):
        data, told = load(path)
        assert (data.chunks is not None, told) == (True, "")
        xr.testing.assert_equal(data, record)
    record.to_netcdf("whole.cdf")
    several = cli("detect", "a.nc", "b.nc", "c.nc", "d.nc", "--format=csv")
    assert (several.code, several.out) == (0, cli("detect", "whole.cdf", "--format=csv").out)


def test_files_of_one_step_each(load, record, tmp_path):
    for step in range(4):
        record[step].to_netcdf(tmp_path / f"step{9 - step}.cdf")
    xr.testing.assert_equal(load(tmp_path / "step*")[0], record[:4])


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda x: x.assign_coords(time=MONTHS[:12]), "overlap in 'time'"),
        (lambda x: x.assign_coords(x=[10, 21]), "differ in their grid"),
        (lambda x: x.assign_attrs(units="K"), "differ in units"),
        (lambda x: x.convert_calendar("noleap"), "calendar"),
    ],
)
def test_files_that_are_not_one_record(load, record, tmp_path, change, message):
    change(record[-12:]).to_netcdf(tmp_path / "a.nc")
    with pytest.raises(ValueError, match=message):
        load(tmp_path / "*.nc")


def test_times_out_of_order_are_sorted(load, written):
    order = np.random.default_rng(0).permutation(N)
    path = written(VALUES[order], times=order, time_attrs={"units": "days since 2010-01-01"})
    data, told = load(path)
    np.testing.assert_array_equal(data, VALUES)
    assert "sorted" in told


def test_zarr_follows_the_same_rules(load, tmp_path):
    data = xr.DataArray(with_code(5.0), dims="time", name="x", attrs={"valid_min": 100})
    data["time"] = "time", np.arange(N), {"units": "months since 2010-01-01"}
    data.to_zarr(tmp_path / "a.zarr", consolidated=False)
    found, _ = load(tmp_path / "a.zarr")
    assert list(found.indexes["time"]) == list(MONTHS)
    np.testing.assert_array_equal(found, with_code(np.nan))


def test_joined_files_keep_their_attrs(load, record, tmp_path):
    record["x"].attrs["units"] = "degrees_east"
    for name, part in ("a.cdf", record[:9]), ("b.cdf", record[9:]):
        part.assign_attrs(units="K").to_netcdf(tmp_path / name)
    data, _ = load(tmp_path / "*.cdf")
    assert (data.attrs["units"], data["x"].attrs["units"]) == ("K", "degrees_east")


@pytest.mark.parametrize("n_beyond", [1, 15])
def test_the_packing_of_the_first_file_masks_nothing_in_the_next(tmp_path, n_beyond):
    data = xr.DataArray(VALUES / 100, {"time": MONTHS}, name="a")
    data[30 : 30 + n_beyond] += 5
    for name, part in ("a.nc", data[:24]), ("b.nc", data[24:]):
        packing = {"scale_factor": np.ptp(part.values) / 65530, "dtype": "i2", "_FillValue": -32767}
        packing["add_offset"] = float(part.min() + part.max()) / 2
        part = part.assign_attrs(valid_range=np.int16([-32765, 32765]))
        part.to_netcdf(tmp_path / name, encoding={"a": packing})
    with xr.open_mfdataset(sorted(tmp_path.glob("*.nc"))) as joined:
        for array in joined["a"], joined["a"].compute():
            with warnings.catch_warnings(action="ignore"):
                assert ms.detect(array).n_valid == N


@pytest.mark.filterwarnings("ignore:The data has values far outside")
@pytest.mark.parametrize("kind", ["f4", "i4"])
@pytest.mark.parametrize(
    "change", [lambda x: x.__isub__(20), lambda x: x.__isub__(199), lambda x: x + x // 8]
)
def test_arithmetic_leaves_a_range_that_masks_nothing(written, kind, change):
    data = xr.load_dataarray(written(kind=kind, valid_range=np.array([100, 199], kind)))
    with xr.set_options(keep_attrs=True):
        data = change(data)
    assert ms.detect(data).n_valid == ms.detect(data.chunk(10)).n_valid == N


@pytest.mark.filterwarnings("ignore:.*multiple fill values")
@pytest.mark.parametrize("decode", [True, False])
@pytest.mark.parametrize(
    "attrs",
    [{"_FillValue": -1}, {"missing_value": np.int8(-1)}, {"valid_range": np.int8([0, -6])}],
)
def test_unsigned_codes(load, written, attrs, decode):
    path = written(with_code(255).astype("u1").view("i1"), "i1", _Unsigned="true", **attrs)
    np.testing.assert_array_equal(load(path)[0], with_code(np.nan))
    result = ms.detect(xr.load_dataarray(path, mask_and_scale=decode))
    assert result.statistic == ms.detect(with_code(np.nan)).statistic


@pytest.mark.filterwarnings("ignore:.*missing_value")
@pytest.mark.parametrize("code", [-99.9, "-99.9"])
def test_a_code_of_another_type_than_the_values(load, written, code):
    path = written(with_code(-99.9), missing_value=code)
    np.testing.assert_array_equal(load(path)[0], with_code(np.nan))
    assert ms.detect(xr.load_dataarray(path)).n_valid == N - 3


def test_the_default_fill_of_zarr_2(load, tmp_path):
    group = zarr.create_group(path := tmp_path / "a.zarr", zarr_format=2)
    for name, values in ("x", with_code(0)), ("time", np.arange(N)):
        attrs = {"_ARRAY_DIMENSIONS": ["time"]}
        group.create_array(name, data=values, fill_value=0, attributes=attrs)
    assert "absent='zero'" in load(path)[1]
    data, told = load(path, absent="zero")
    assert (list(data.values), data["time"][0], told) == (list(with_code(0)), 0, "")
    with pytest.warns(UserWarning, match="zeros as gaps"):
        ms.detect(xr.open_zarr(path, consolidated=False)["x"].drop_vars("time")).compute()


def test_versions_that_never_overlap(load, tmp_path):
    values = np.where((np.arange(N) < 40)[:, None] == [True, False], VALUES[:, None], np.nan)
    xr.DataArray(values, {"time": MONTHS, "expver": [1, 5]}).to_netcdf(tmp_path / "a.nc")
    assert "'1' and '5' of 'expver' never overlap" in load(tmp_path / "a.nc")[1]


@pytest.mark.filterwarnings("ignore:Consolidated metadata")
@pytest.mark.parametrize(("zarr_format", "status"), [(2, 403), (3, 404)])
def test_a_server_that_lists_no_folders(tmp_path, zarr_format, status):
    class Handler(SimpleHTTPRequestHandler):
        def list_directory(self, path):
            self.send_error(status)

    data = xr.DataArray(VALUES, {"time": MONTHS}, name="a")
    data.to_zarr(tmp_path / "a.zarr", zarr_format=zarr_format)
    with ThreadingHTTPServer(("127.0.0.1", 0), partial(Handler, directory=tmp_path)) as server:
        Thread(target=server.serve_forever, args=[0.01]).start()
        try:
            xr.testing.assert_equal(ms.read(f"http://127.0.0.1:{server.server_port}/a.zarr"), data)
        finally:
            server.shutdown()
