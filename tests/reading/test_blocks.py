"""A large table, which pandas parses in blocks, reads as a small one does. Its limits."""

import gzip

import numpy as np
import pandas as pd
import pytest

from multiscan.io.reading import layout, text_tables, unpacking

N = 300
VALUES = np.random.default_rng(0).integers(10, 99, N)


@pytest.fixture(autouse=True)
def small_blocks(monkeypatch):
    for name, size in ("_BLOCK_BYTES", 512), ("_LEAST_BYTES", 64), ("_COLUMN_BYTES", 1):
        monkeypatch.setattr(text_tables, name, size)
    monkeypatch.setattr(layout, "HEAD_ROWS", 20)


def table(late=None, mark=",", end=""):
    lines = [f"{k}{mark}{x}{mark}ok" for k, x in enumerate(VALUES)]
    lines[200] = lines[200] if late is None else late
    return "\n".join([mark.join(["step", "a", "state"]), *lines, end])


@pytest.mark.parametrize(
    ("late", "value", "told"),
    [
        ("200,n/a,ok", np.nan, ""),
        ("200,7.5 p,ok", 7.5, "'7.5 p'"),
        ('200,"1,234.5",ok', 1234.5, ""),
        ('200,7,"two\nlines"', 7, ""),
        ("200,7", 7, "from line 202 on"),
        ("\n# moved, 3, 4\n200,7,ok", 7, "among the data (line 203"),
    ],
)
@pytest.mark.parametrize("ending", ["\n", "\r\n", "\r"])
def test_an_odd_row_past_the_sample(load, late, value, told, ending):
    data, said = load(table(late, end="Total,1,\n\nSource: us\n").replace("\n", ending))
    np.testing.assert_array_equal(data[0], np.where(np.arange(N) == 200, value, VALUES))
    assert told in said
    assert "2 lines below the data" in said


@pytest.mark.parametrize(
    ("late", "mark", "message"),
    [
        ("200,lost,ok", ",", "Line 202: 'lost'"),
        ("200,7,ok,5", ",", "Line 202 has 4 cells"),
        ("200 7", " ", "Line 202 has 2 cells"),
        ('200,"7,ok', ",", "Line 202 has a quote"),
        ("200;1.250;ok", ";", "could be 1.25 or 1250"),
    ],
)
def test_a_fault_past_the_sample_has_its_line(load, late, mark, message):
    with pytest.raises(ValueError, match=message):
        load(table(late, mark))


@pytest.mark.parametrize("width", [1, 60])
def test_names_stay_text_in_every_block(load, width):
    sites = ["x", "007", "NA", "1.10", "TRUE"]
    rows = pd.DataFrame({"site": np.repeat(sites, 60), "step": np.arange(N) % 60})
    rows = rows.join(pd.DataFrame({f"v{k}": VALUES for k in range(width)}))
    data, _ = load(rows.to_csv(index=False), by="site", var="v0")
    assert list(data["site"].values) == sites
    np.testing.assert_array_equal(data, VALUES.reshape(5, 60))


def test_names_of_two_lines_and_many_empty_rows(load):
    data, told = load(table(end=",,\n" * 999).replace(",a,", ',"rain\n1,mm",'), dim="step")
    assert (data["series"].item(), data.values.tolist()) == ("rain\n1,mm", [list(VALUES)])
    assert "Skipped" not in told


def test_the_limits_on_lines_and_columns(load, monkeypatch):
    monkeypatch.setattr(unpacking, "MAX_COLUMNS", 100)
    with pytest.raises(ValueError, match="over 100 columns"):
        load("1," * 101 + "\n" + "2," * 101)
    with pytest.raises(ValueError, match="a line of over 16 MiB"):
        load(gzip.compress(b"1," * 2**19, 1) * 200)
