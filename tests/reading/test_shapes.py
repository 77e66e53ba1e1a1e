"""Offices' tables, rows that share a label, stacked months, hours, and series in pieces."""

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from pyarrow import parquet

DAYS = pd.date_range("2022-06-01", periods=12, name="date")
MONTHS = pd.date_range("2001", periods=36, freq="MS")
GRID = np.arange(36).reshape(3, 12) / 4


def test_a_table_of_eurostat(load):
    text = (
        "unit,geo\\TIME_PERIOD\t2020-W99 \t2020-W03 \t2020-W02 \t2020-W01 \n"
        "NR,AA\t7 \t900 p\t: c\t902 \nNR,BB\t: \t914.5 ep\t962 \t: \n"
    )
    data, told = load(text)
    assert list(data.indexes["series"]) == [("NR", "AA"), ("NR", "BB")]
    assert data.indexes["date"][0] == pd.Timestamp("2019-12-30")
    np.testing.assert_array_equal(data, [[902, np.nan, 900], [np.nan, 962, 914.5]])
    assert "Week 99" in told
    assert "'900 p'" in told
    np.testing.assert_array_equal(load(text, by="geo")[0].sel(geo="BB"), data[1])


@pytest.mark.parametrize("cell", ["7 p", "7p", "7 (e)", "7 [r]", "7*", "7 E"])
def test_a_flag_after_a_number(load, cell):
    assert load(f"a,wait\n5,3 d\n{cell},2 d\n6,9 d\n")[0].values.tolist() == [[5, 7, 6]]


@pytest.mark.parametrize("form", ["year,week,a|2020,{},", "week,a|2020{},", "when,a|2020-W{},"])
def test_week_99_down_the_rows(load, form):
    names, row = form.split("|")
    rows = [row.format(week) + value for week, value in zip((51, 52, 99, 53), "7869", strict=True)]
    assert load("\n".join([names, *rows]))[0].values.tolist() == [[7, 8, 9]]


CASES = (
    "case,area,onset,age\n1,x,2022-06-04,40\n2,y,2022-06-01,\n3,x,2022-06-04,20\n4,x,2022-06-04,6\n"
)


def test_a_row_for_each_case(load):
    with pytest.raises(ValueError, match="aggregate='count'") as error:
        load(CASES)
    with pytest.raises(ValueError, match="needs a column of labels"):
        load("case,onset\n1,44713\n2,44713\n3,44715\n", aggregate="count")
    assert "dim" not in str(error.value)
    assert "aggregate='count'" in load(CASES, dim="onset")[1]
    assert load(CASES, aggregate="count")[0].values.tolist() == [[1, 0, 0, 3]]
    data, _ = load(CASES, aggregate="count", by="area")
    assert data.values.tolist() == [[0, 0, 0, 3], [1, 0, 0, 0]]
    assert list(data.indexes["onset"]) == list(DAYS[:4])


@pytest.mark.parametrize(("aggregate", "value"), [("sum", 66), ("mean", 22)])
def test_rows_are_joined(load, aggregate, value):
    np.testing.assert_array_equal(load(CASES, aggregate=aggregate, var="age")[0], [[np.nan, value]])


def test_cases_with_only_their_times_are_counted_by_the_day(load):
    data, told = load(
        "when\n2022-06-01 10:03\n2022-06-03 08:00\n2022-06-01 23:59\n", aggregate="count"
    )
    assert (data.values.tolist(), "by the day" in told) == ([[2, 0, 1]], True)


@pytest.mark.parametrize(
    "form",
    [
        "date,hour|{day:%F},{h}",
        "date,HE|{day:%m/%d/%Y},{h}",
        "date,Hour Ending|{day:%F},HE{h:02}",
        "date,time|{day:%F},{h:02}:00",
        "date,time|{day:%Y%m%d},{h:02}00",
        "time|{day:%Y%m%d}{h:02}",
        "time|{day:%Y%m%d}{h:02}00",
        "time|{day:%F}T{h:02}:00:00",
        "time|{day:%F} {h:02}",
        "time|{day:%d.%m.%Y} {h}:00",
        "year,month,day,hour|{day:%Y,%m,%d},{h}",
        "year,doy,hhmm|{day:%Y,%j},{h}00",
    ],
)
def test_hours_from_1_to_24(load, form):
    names, row = form.split("|")
    days, values = pd.date_range("2022-12-31", periods=2), np.arange(48) % 7 + 0.5
    rows = [row.format(day=day, h=h) for day in days for h in range(1, 25)]
    data, _ = load("\n".join([f"{names},a", *map("{},{}".format, rows, values)]))
    assert list(data.indexes[data.dims[1]]) == list(
        pd.date_range("2022-12-31 01:00", periods=48, freq="h")
    )
    np.testing.assert_array_equal(data, [values])


@pytest.mark.parametrize("form", ["%b", "%B", "%m", "M%m"])
def test_a_column_for_each_month(load, form):
    table = pd.DataFrame(GRID, [2001, 2002, 2003], MONTHS[:12].strftime(form)).assign(DJF=1.5)
    content = table.to_csv(index_label="Year")
    assert "give stack=True" in load(content)[1]
    data, told = load(content, stack=True)
    assert (list(data.indexes["date"]), "'DJF'" in told) == (list(MONTHS), True)
    np.testing.assert_array_equal(data, [GRID.ravel()])


@pytest.mark.parametrize(
    ("names", "first"), [("DJF MAM JJA SON", 0), ("Spring Summer Autumn Winter", 3)]
)
def test_seasons_across_or_down(load, names, first):
    table = pd.DataFrame(GRID[:2, :4], pd.Index([2001, 2002], name="YR"), names.split())
    down = table.rename_axis(columns="SEAS").stack().rename("a").to_csv()
    for data, _ in load(table.to_csv(), stack=True), load(down):
        assert list(data.indexes["date"]) == list(MONTHS[first::3][:8])
        np.testing.assert_array_equal(data, [table.to_numpy().ravel()])


def test_numbered_columns_are_stacked_only_if_they_make_a_cycle(load):
    table = pd.DataFrame([np.arange(52) / 2], pd.Index([2021], name="year"), range(1, 53))
    data, _ = load(table.to_csv(), stack=True, header=1)
    assert (data.size, data.indexes["date"][1]) == (52, pd.Timestamp("2021-01-11"))
    with pytest.raises(ValueError, match="needs a column for each month"):
        load(table.iloc[:, :31].to_csv(), stack=True, header=1)


def test_stacked_series_of_several_sites(load):
    index = pd.MultiIndex.from_tuples(
        [("x", 2001), ("x", 2002), ("y", 2002)], names=["site", "year"]
    )
    data, _ = load(pd.DataFrame(GRID, index, range(1, 13)).to_csv(), stack=True, by="site")
    np.testing.assert_array_equal(data.sel(date="2002"), GRID[1:])


@pytest.mark.parametrize("names", [("007", "7"), ("New York", "newyork"), ("old", "new")])
def test_pieces_of_one_series_are_told_before_absent_zeros(load, names):
    table = pd.DataFrame({"site": np.repeat(names, 6), "cases": 2}, DAYS)
    told = load(table.to_csv(), by="site")[1]
    assert 0 < told.find("may be one") < told.find("absent='zero'")
    wide = table.pivot(columns="site", values="cases")
    assert "never overlap" in load(wide.to_csv())[1]


def test_sparse_series_are_not_taken_for_pieces(load):
    rng = np.random.default_rng(0)
    table = pd.DataFrame({"site": rng.integers(60, size=200), "day": rng.integers(30, size=200)})
    assert "overlap" not in load(table.to_csv(index=False), by="site", aggregate="count")[1]


def test_columns_that_are_not_tested_never_matter(load, tmp_path):
    odd = {"tags": [["a"]] * 12, "about": [{"k": 1}] * 12, "blob": [b"\xff"] * 12}
    parquet.write_table(pa.table({"date": DAYS, "a": GRID[0], **odd}), tmp_path / "a.parquet")
    data, told = load(tmp_path / "a.parquet")
    assert (data.values.tolist(), "'tags', 'about', 'blob'" in told) == ([list(GRID[0])], True)
    with pytest.raises(ValueError, match="'tags' holds lists"):
        load(tmp_path / "a.parquet", var="tags")
    assert load("a,flag,b,flag\n1,x,2,y\n4,x,3,z\n", var="b")[0].values.tolist() == [[2, 3]]


def test_a_partitioned_folder(load, tmp_path):
    table = pd.DataFrame({"date": MONTHS, "year": MONTHS.year, "month": MONTHS.month})
    sites = [table.assign(site=site, a=k + GRID.ravel()) for k, site in enumerate(["007", "a b"])]
    pd.concat(sites).to_parquet(
        tmp_path / "t", partition_cols=["site", "year", "month"], index=False
    )
    data, _ = load(tmp_path / "t", by="site")
    assert list(data["site"].values) == ["007", "a b"]
    np.testing.assert_array_equal(data, [GRID.ravel(), 1 + GRID.ravel()])
