"""Workbooks: typed cells, formulas, merged cells, and cells far from the rest."""

import io
import re
import tracemalloc
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pytest

DAYS = pd.date_range("2022-06-01", periods=6, name="date")


def workbook(rows, merged=(), **cells):
    book = openpyxl.Workbook()
    for row in rows:
        book.active.append(row)
    for name, value in cells.items():
        book.active[name] = value
    for name in merged:
        book.active.merge_cells(name)
    book.save(file := io.BytesIO())
    return file.getvalue()


def written(table):
    table.to_excel(file := io.BytesIO())
    return file.getvalue()


@pytest.mark.parametrize(
    ("text", "options"), [("1,25", {}), ("1.25", {}), ("1,250", {"decimal": ","})]
)
def test_a_typed_cell_keeps_its_value_beside_text(load, text, options):
    rows = [["depth", "a"], [1.101, 1.101], [1.201, text], [1.301, 1.261]]
    data, _ = load(workbook(rows), dim="depth", **options)
    assert data.values.tolist() == [[1.101, 1.25, 1.261]]
    assert data["depth"].values.tolist() == [1.101, 1.201, 1.301]


def test_typed_cells_under_dates_as_columns(load):
    rows = [["site", *DAYS[:3]], ["x", 1.101, "1,25", 3], ["y", 4, 5.125, 6]]
    assert load(workbook(rows))[0].values.tolist() == [[1.101, 1.25, 3], [4, 5.125, 6]]


@pytest.mark.parametrize(("stored", "expected"), [((0, 0), [np.nan] * 2), ((0, 6), [0, 6])])
def test_formulas_that_are_all_stored_as_zero_were_never_computed(load, stored, expected):
    source = zipfile.ZipFile(io.BytesIO(workbook([["a", "b"], [5, "=A2-5"], [3, "=A3*2"]])))
    values = iter(stored)
    with zipfile.ZipFile(file := io.BytesIO(), "w") as archive:
        for name in source.namelist():
            filled = re.sub(
                rb"<v ?/>|<v></v>", lambda _: b"<v>%d</v>" % next(values), source.read(name)
            )
            archive.writestr(name, filled)
    data, told = load(file.getvalue())
    np.testing.assert_array_equal(data, [[5, 3], expected])
    assert ("formulas with no saved value" in told) == (stored == (0, 0))


def test_merged_labels(load):
    index = pd.MultiIndex.from_product([["x", "y"], [2020, 2021], [1, 2]])
    table = pd.DataFrame({"a": np.arange(8) / 2}, index.set_names(["site", "year", "month"]))
    data, told = load(written(table), by="site")
    np.testing.assert_array_equal(data.sel(site="y"), [2, 2.5, 3, 3.5])
    assert (data.indexes["date"][2], told) == (pd.Timestamp("2021-01"), "")


@pytest.mark.parametrize("write", [written, pd.DataFrame.to_csv])
@pytest.mark.parametrize("names", [None, ["site", "what"]])
@pytest.mark.parametrize("members", [["low", "high"], ["1", "2"]])
def test_names_in_several_rows(load, write, names, members):
    columns = pd.MultiIndex.from_product([["x", "y"], members], names=names)
    table = pd.DataFrame(np.arange(24).reshape(6, 4) / 8 + 0.5, DAYS, columns)
    data, told = load(write(table))
    assert list(data["series"].values) == [" ".join(name) for name in columns]
    assert (list(data.indexes["date"]), told) == (list(DAYS), "")
    np.testing.assert_array_equal(data, table.T)


def test_labels_that_are_named_below_the_groups(load):
    index = pd.MultiIndex.from_product([["n", "s"], DAYS], names=["site", "date"])
    table = pd.DataFrame(1.5, index, pd.MultiIndex.from_product([["x", "y"], ["mm"]]))
    assert load(written(table), by="site")[0].shape == (2, 2, 6)


def test_a_merged_title_above_merged_names(load):
    rows = [["Rain"], ["date", "x", None, "y"], [None, "low", "high", "low", "high"]]
    rows += [[day, k, 2.5, 3, 4] for k, day in enumerate(DAYS)]
    data, _ = load(workbook(rows, ["A1:E1", "A2:A3", "B2:C2", "D2:E2"]))
    assert list(data["series"].values) == ["x low", "x high", "y low", "y high"]
    assert data.sel(date=DAYS[5]).values.tolist() == [5, 2.5, 3, 4]


def test_far_cells_cost_nothing(load):
    raw = workbook([["a"], [5], [3]], XFD1="note", A20000="end")
    tracemalloc.start()
    data, told = load(raw, var="a")
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert (data.values.tolist(), "line 20000: 'end'" in told, peak < 2**25) == (
        [[5, 3]],
        True,
        True,
    )
