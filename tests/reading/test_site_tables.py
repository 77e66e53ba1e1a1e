"""Further tables with the sites' positions and populations."""

import numpy as np
import pandas as pd
import pytest

FILES = {
    "a.cas": "007\t1\t2001/7/4\r\n12\t2\t2001/7/2\r\n007\t3\t2001/7/4\r\n",
    "a.geo": "007 40.75 -73.99\n12 40.72 -73.98\n13 40.7 -74\n",
    "a.pop": "007 2000 60 1\n007 2000 40 2\n007 2002 300 1\n12 2000 50 1\n13 2000 9 1\n",
    "where.csv": "ID,name,Lat,Lon,people\n7,x,40.75,-73.99,90\n12,y,40.72,-73.98,20\n",
}


@pytest.fixture(autouse=True)
def files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name, text in FILES.items():
        (tmp_path / name).write_bytes(text.encode())


@pytest.mark.parametrize("space", [None, ("lat", "lon"), ("lon", "lat")])
def test_satscans_files(load, tmp_path, space):
    data, _ = load(tmp_path / "a.cas", sites=["a.geo", "a.pop"], space=space)
    assert list(data["site"].values) == ["007", "12", "13"]
    assert data.values.tolist() == [[0, 0, 4], [2, 0, 0], [0, 0, 0]]
    assert data["lat"].values.tolist() == [40.75, 40.72, 40.7]
    np.testing.assert_allclose(data["population"].sel(date="2001-07-02"), [200, 50, 9], rtol=2e-3)


def test_satscans_files_without_time(load):
    data, _ = load("007 1\n12 2\n007 3\n", sites=["a.geo", "a.pop"], space=("lat", "lon"))
    assert (data.dims, data.values.tolist()) == (("site",), [4, 2, 0])


def test_regions_from_the_command_line(cli):
    flags = "--sites a.geo --sites a.pop --noise poisson --exposure population --n-resamples 19"
    code, out, err = cli("regions", "a.cas", *flags.split())
    assert (code, "along date" in out, "warning" in err) == (0, True, False)


@pytest.mark.parametrize("is_wide", [False, True])
def test_tables_with_names(load, is_wide):
    table = pd.DataFrame({"id": ["007", "12", "99"] * 2, "year": [2001] * 3 + [2002] * 3, "a": 8.5})
    table = table.set_index(["year", "id"])["a"]
    content = (table.unstack().add_prefix("") if is_wide else table).to_csv()
    options = {"header": 1} if is_wide else {}
    data, told = load(content, sites="where.csv", space=("lat", "lon"), coords="people", **options)
    np.testing.assert_array_equal(data["lat"], [40.75, 40.72, np.nan])
    np.testing.assert_array_equal(data["people"], [90, 20, np.nan])
    assert "lacks 1 site" in told


def test_faults(load, tmp_path):
    with pytest.raises(ValueError, match="names none of the input's series"):
        load("id,year,a\nx,2001,1\nx,2002,5\n", sites="where.csv")
    (tmp_path / "a.geo").write_text(FILES["a.geo"] + "12 41 -73.98\n")
    with pytest.raises(ValueError, match=r"Site '12' has 40.72 and 41.0"):
        load(tmp_path / "a.cas", sites="a.geo")
