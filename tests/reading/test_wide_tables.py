"""A table gives the same series however it was saved, or a line that settles the doubt."""

import codecs
import re

import numpy as np
import pandas as pd
import pytest

CLEAN = """\
date,north,Zürich
2021-01-11,-0.5,1377.25
2021-01-12,,1431.5
2021-01-13,0.25,987
2021-01-14,8.125,2405.5
2021-01-15,-1,1490
"""
VALUES = [[-0.5, np.nan, 0.25, 8.125, -1], [1377.25, 1431.5, 987, 2405.5, 1490]]
DAYS = pd.date_range("2021-01-11", periods=5)
HEADER, BODY = CLEAN.split("\n", 1)
GERMAN = CLEAN.replace(",", ";").replace(".", ",")


def with_dates(form):
    return re.sub(r"2021-01-\d\d", lambda day: pd.Timestamp(day[0]).strftime(form), CLEAN)


def with_gap(word):
    return CLEAN.replace(",,", f",{word},")


SAME = {
    "clean": CLEAN,
    "bom": CLEAN.encode("utf-8-sig"),
    "utf-16": CLEAN.replace(",", "\t").encode("utf-16"),
    "utf-16 big-endian": codecs.BOM_UTF16_BE + CLEAN.encode("utf-16-be"),
    "utf-16 unmarked": CLEAN.encode("utf-16-le"),
    "utf-32": CLEAN.encode("utf-32"),
    "cp1252": CLEAN.encode("cp1252"),
    "combining accent": CLEAN.replace("ü", "u\u0308"),
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "no last newline": CLEAN.strip(),
    "semicolons": CLEAN.replace(",", ";"),
    "bars": CLEAN.replace(",", "|"),
    "spaces": with_gap("NA").replace(",", "   ").replace("\n", "\n "),
    "spaces and decimal commas": with_gap("NA").replace(",", " ").replace(".", ","),
    "padded": CLEAN.replace(",", " , "),
    "quoted": re.sub(r"[^,\n]+", r'"\g<0>"', CLEAN),
    "declared separator": "sep=;\n" + GERMAN,
    "decimal commas": GERMAN,
    "thousands points": re.sub(r";(\d)(\d{3})", r";\1.\2", GERMAN),
    "thousands spaces": re.sub(r";(\d)(\d{3})", ";\\1\xa0\\2", GERMAN),
    "thousands commas": re.sub(r",(\d)(\d{3}.*)", r',"\1,\2"', CLEAN),
    "other minus signs": CLEAN.replace("-0.5", "(.5)").replace(",-1,", ",\u22121,"),
    "trailing minus": CLEAN.replace("-0.5", "0.5-"),
    "full-width digits": CLEAN.replace("0.25", "\uff10\uff0e\uff12\uff15"),
    "currency": CLEAN.replace(",987", ",$987").replace("-0.5", "-$0.50"),
    "exponent": CLEAN.replace("987", "9.87E+02"),
    "title": "Report, 2021\n\n" + CLEAN,
    "padded title": "Report,,\n,,\n" + CLEAN,
    "details": "Station,Oslo\nLatitude,59.9\n" + CLEAN,
    "padded details": "Latitude,59.9,\nHeight,12,\n" + CLEAN,
    "comments": '# a, b, c\n# 5" of rain\n#\n' + CLEAN.replace("987\n", "987\n# moved, 2021, 3\n"),
    "commented header": "# Rain\n# " + CLEAN,
    "groups above": "When,Where,\n" + CLEAN,
    "units below": f"{HEADER}\nUTC,mm,m\n{BODY}",
    "no units below": f"{HEADER}\n,-,-\n{BODY}",
    "empty rows": CLEAN.replace("987\n", "987\n\n  \n,,\n") + ",,\n\n",
    "trailing separator": CLEAN.replace("\n", ",\n"),
    "totals and notes": CLEAN + "Total,6.875,7691.25\n\nSource: the town\n",
    "fenced": f"```csv\n{CLEAN}```\n",
    **{x: with_gap(x) for x in ("NA", "n/a", "NaN", "NULL", "#N/A", "#DIV/0!", "***", "-")},
    **{
        form: with_dates(form)
        for form in (
            "%d/%m/%Y", "%m/%d/%Y", "%d.%m.%Y", "%Y/%m/%d", "%Y%m%d", "%d %b %Y", "%d-%b-%y",
            '"%B %d, %Y"', "%m/%d/%y", "%Y-%m-%dT00:00:00", "%m/%d/%Y 12:00 AM", "%a %d %b %Y",
        )
    },
}  # fmt: skip


@pytest.mark.parametrize("content", SAME.values(), ids=SAME)
def test_every_spelling_gives_the_same_series(read, content):
    data = read(content).data
    np.testing.assert_array_equal(data, VALUES)
    assert list(data["series"].values) == ["north", "Zürich"]
    assert list(data.indexes["date"]) == list(DAYS)


def test_a_clean_table_is_read_in_silence(read, capsys):
    read(CLEAN)
    assert capsys.readouterr().err == ""


@pytest.mark.parametrize(
    ("content", "told"),
    [
        (SAME["title"], "1 line above the data (line 1: 'Report 2021')"),
        (SAME["units below"], "(line 2: 'UTC mm m')"),
        (SAME["totals and notes"], "2 lines below the data (line 7: 'Total"),
        (SAME["comments"], "among the data (line 8"),
        (SAME["cp1252"], "--encoding"),
        (SAME["%d-%b-%y"], "1969 to 2068"),
        (CLEAN.replace(",987", ""), "from line 4 on, count as missing"),
        (CLEAN.replace("\n", ",ok\n"), "Left out 1 column of text: 'ok'"),
        (with_gap("-99.99"), "--na -99.99"),
        (BODY, "--header"),
        (BODY.replace("-0.5", "low"), "Line 1 is read as the columns' names"),
        ("n,a\n1,5\n2,3\n3,9\n", "Column 'n' labels the points"),
        ("date,a\n44197,5\n44198,3\n", "numbers such as 44197"),
        ("stage,year,a\nearly,1950,5\nlate,1950,3\n", "Line 3 repeats a label of 'year'"),
    ],
)
def test_what_is_left_out_or_guessed_is_told(read, capsys, content, told):
    read(content)
    assert told in capsys.readouterr().err


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "empty"),
        (HEADER, "no rows of numbers"),
        (CLEAN.replace("-0.5", "about 1"), "Line 2: 'about 1' in column 'north'.*--na"),
        (CLEAN.replace("987", "9_87"), "Line 4: '9_87'"),
        (CLEAN.replace("987", "987,5"), "Line 4 has 4 cells"),
        (re.sub(r"(?m)\.(\d+)$|(?<=\d)$", r",5", CLEAN), "Line 2 has 5 cells"),
        (CLEAN.replace(",", " "), "Line 3 has 2 cells"),
        (CLEAN.replace("0.25", '"0.25'), "Line 4 has a quote"),
        (CLEAN.replace("01-13", "13-13"), "Line 4: '2021-13-13'.*not a date"),
        (CLEAN.replace("2021-01-13", ""), "Line 4: ''.*not a date"),
        (CLEAN.replace("01-13", "01-03"), "Line 4 is out of order"),
        (CLEAN + BODY, "Line 7 repeats.*--by"),
        (CLEAN + CLEAN, "Line 7: 'north'"),
        (CLEAN.replace("north", "Zürich"), "two columns 'Zürich'"),
        (CLEAN.encode().replace(b"north", b"n\xf6rd \xc3\xa9"), "Line 1 is not valid.*--encoding"),
        (GERMAN.replace("0,25", "0.25").replace("-0,5", "1"), "both '0.25' and.*--decimal"),
        ("who,a\nx,1\nx,2\ny,3\ny,1\n", "'who' holds text that repeats.*--by"),
        (b"PK\x03\x04\x14\x00", "workbook"),
        ('{"a": [1, 2, 3]}', "JSON"),
        ("a,b\n1,2\n1,7\n1,2\nERR,4\nx,3\n", "Line 5: 'ERR'"),
        (b"\x1f\x8b\x08\x00", "compressed"),
        (bytes(range(256)), "not a text table"),
    ],
)
def test_a_faulty_table_is_refused_with_its_line(read, content, message):
    with pytest.raises(ValueError, match=message):
        read(content)


@pytest.mark.parametrize(
    ("content", "point", "comma"),
    [
        ("year;a\n2001;1.250\n2002;987\n", [[1.25, 987]], [[1250, 987]]),
        ("year\ta\n2001\t1.250\n2002\t987\n", [[1.25, 987]], [[1250, 987]]),
        ('year,a\n2001,"1,250"\n2002,987\n', [[1250, 987]], [[1.25, 987]]),
        ("a\n7,5\n2,25\n", [[7, 2], [5, 25]], [[7.5, 2.25]]),
    ],
)
def test_a_doubtful_decimal_mark_is_asked_for(read, content, point, comma):
    with pytest.raises(ValueError, match=r"could be .*--decimal"):
        read(content)
    np.testing.assert_array_equal(read(content, "--decimal", ".").data, point)
    np.testing.assert_array_equal(read(content, "--decimal", ",").data, comma)


def test_day_or_month_first_is_asked_for(read):
    content = "date,a\n01/02/2024,1\n01/03/2024,5\n"
    with pytest.raises(ValueError, match=r"'01/02/2024' could be.*--date-order dmy.*mdy"):
        read(content)
    for order, last in ("dmy", "2024-03-01"), ("mdy", "2024-01-03"):
        assert read(content, "--date-order", order).data.indexes["date"][1] == pd.Timestamp(last)


@pytest.mark.parametrize(
    ("content", "labels"),
    [
        ("Year,Month,a\n1958,12,5\n1959,1,3\n", ["1958-12-01", "1959-01-01"]),
        ("yr,mon,a\n1958,Dec,5\n1959,Jan,3\n", ["1958-12-01", "1959-01-01"]),
        ("day,month,year,hour,a\n2,1,2000,7,5\n2,1,2000,8,3\n", ["2000-01-02 07", "2000-01-02 08"]),
        ("a,when\n5,2020-01\n3,2020-02\n", ["2020-01-01", "2020-02-01"]),
        ("when,a\nSept 2020,5\nOctober 2020,3\n", ["2020-09-01", "2020-10-01"]),
        ("d t a\n2020-01-01 9:30 5\n2020-01-01 10:00 3\n",
         ["2020-01-01 09:30", "2020-01-01 10:00"]),
        ("t,a\n2020-01-02,5\n2020-01-01 12:00:00.5,3\n", ["2020-01-02", "2020-01-01 12:00:00.5"]),
        ("t,a\n2020-01-01T00:00+02:00,5\n2020-01-01T01:00+02:00,3\n",
         ["2020-01-01 00:00+02:00", "2020-01-01 01:00+02:00"]),
        ("t,a\n2020-10-25 02:30+02:00,5\n2020-10-25 02:00+01:00,3\n",
         ["2020-10-25 00:30Z", "2020-10-25 01:00Z"]),
    ],
)  # fmt: skip
def test_dates_in_parts_and_with_times(read, content, labels):
    source = read(content)
    found = source.data.indexes[source.dim]
    assert [x.isoformat() for x in found] == [pd.Timestamp(x).isoformat() for x in labels]
    np.testing.assert_array_equal(source.data, [[5, 3]])


@pytest.mark.parametrize(
    ("content", "flags", "labels", "series"),
    [
        ("a\n5\n\n3\n\n", [], None, {"a": [5, np.nan, 3]}),
        ("a,b\n5,1\n,\n\n3,2\n", [], None, {"a": [5, np.nan, 3], "b": [1, np.nan, 2]}),
        ("5\n1\n3\n", [], None, {"column1": [5, 1, 3]}),
        ("Rain\nmm\n5\n3\n", [], None, {"mm": [5, 3]}),
        (",0,1\n0,5,7\n1,3,2\n", [], [0, 1], {"0": [5, 3], "1": [7, 2]}),
        ('"a" "b"\n"1" 5 7\n"2" 3 2\n', [], [1, 2], {"a": [5, 3], "b": [7, 2]}),
        ("q,a\n2020Q4,5\n2021Q1,3\n", [], list(pd.period_range("2020Q4", "2021Q1", freq="Q")),
         {"a": [5, 3]}),
        ("Sales,,\nweek,2019,2020\n1,5,7\n2,3,2\n", [], [1, 2], {"2019": [5, 3], "2020": [7, 2]}),
        ("400;500\n5;7\n3;2\n", ["--header", "1"], None, {"400": [5, 3], "500": [7, 2]}),
        ("0;1\n5;7\n3;2\n", ["--header", "0"], None, {"column1": [0, 5, 3], "column2": [1, 7, 2]}),
        ("n,a\n1,5\n2,3\n", ["--var", "n", "--var", "A"], None, {"n": [1, 2], "a": [5, 3]}),
        ("n,a\n1,5\n2,3\n", ["--var", "a"], [1, 2], {"a": [5, 3]}),
        (f"a,id\n5,{2**62}\n3,{2**62 + 1}\n", ["--dim", "id"], [2**62, 2**62 + 1], {"a": [5, 3]}),
        ("a\n-9.990\nlost\n3\n1\n", ["--na", "-9.99", "--na", "lost"], None,
         {"a": [np.nan, np.nan, 3, 1]}),
        ("a\n-1e30\n3\n", ["--na", "-1e30"], None, {"a": [np.nan, 3]}),
        ("ok\nTRUE\nFALSE\n", [], None, {"ok": [1, 0]}),
    ],
)  # fmt: skip
def test_labels_and_series(read, content, flags, labels, series):
    source = read(content, *flags)
    index = source.data.indexes.get(source.dim)
    assert (index if index is None else list(index)) == labels
    assert list(source.data["series"].values) == list(series)
    np.testing.assert_array_equal(source.data, list(series.values()))


def test_numbers_keep_every_digit(read, frame):
    np.testing.assert_array_equal(read(frame.to_csv()).data, frame.T)


@pytest.mark.parametrize(
    ("encoding", "name"),
    [("cp1252", "Température °C"), ("cp1251", "Температура воздуха"), ("cp932", "東京の平均気温")],
)
def test_code_pages(read, encoding, name):
    raw = CLEAN.replace("Zürich", name).encode(encoding)
    assert read(raw, "--encoding", encoding).data["series"][1] == name
    np.testing.assert_array_equal(read(raw).data, VALUES)
