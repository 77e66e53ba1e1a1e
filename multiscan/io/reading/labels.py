"""Which columns of a table label its points, and those labels."""

import re
from typing import Any

import numpy as np
import pandas as pd

from multiscan.data.arrays import Ints
from multiscan.data.spelled_dates import is_date, to_dates, to_iso_dates
from multiscan.data.wording import counted, quoted
from multiscan.io.reading.clocks import in_360_days, in_zone
from multiscan.io.reading.date_parts import find_parts, join_parts, whole_date
from multiscan.io.reading.layout import mostly
from multiscan.io.reading.numbers import is_number, is_typed, read_numbers
from multiscan.io.reading.request import Request
from multiscan.io.reading.sheet import Sheet, first_rows, spelled
from multiscan.io.reading.time_columns import find_coded, from_numbers, from_periods

# A capital T is more often a temperature.
_LABEL_NAME = re.compile(r"t|(?i:time(stamp)?|date(time)?|year|yr|month|week|day|index|step)")


def find_time_columns(sheet: Sheet, free: list[str], series: Ints) -> dict[str, str]:
    """The columns among ``free`` that hold the time, by the part of it that each holds."""
    for name in (x for x in free if not is_typed(sheet.columns[x])):
        # Eight digits are as likely to be a measurement.
        if mostly(is_date(cell) and not cell.isdigit() for cell in sheet.sample(name)):
            return find_parts(sheet, free, series, name)
    parts = find_parts(sheet, free, series, None)
    if len(parts) > 1:
        return parts
    named = [name for name in free if _LABEL_NAME.fullmatch(name)]
    found = find_coded(sheet, free, series, named) or list(parts.values()) or named
    return whole_date(sheet, found[0], free, series) if found else {}


def find_counter(sheet: Sheet, free: list[str], series: Ints) -> dict[str, str]:
    """The first of several columns, if it plainly labels the points."""
    cells = pd.Series(sheet.columns[free[0]]).dropna()
    if cells.empty:
        return {}
    if not any(map(is_number, sheet.sample(free[0]))):
        is_label = not pd.Index(sheet.groups(free[:1], series)[cells.index]).has_duplicates
    else:
        # A counter rises in even steps, or nearly all of them if some rows are absent.
        numbers = pd.to_numeric(cells if is_typed(cells) else cells.astype(object), errors="coerce")
        steps = numbers.astype(float).groupby(series[cells.index]).diff().dropna()
        is_label = steps.min() > 0 and np.isclose(steps, steps.min(), atol=0).mean() > 0.5
    is_dated = (is_date(str(cell).removesuffix(".0")) for cell in cells)
    return {"date": free[0]} if is_label or all(is_dated) else {}


def without_week_99(
    sheet: Sheet, series: Ints, parts: dict[str, str], request: Request
) -> tuple[Sheet, Ints]:
    """The rows less those of a week 99, which statistical offices keep for unknown dates."""
    name = parts.get("week") or next(iter(parts.values()), "")
    is_weekly = "week" in parts or re.search("w(ee)?k", name, re.IGNORECASE)
    if name and (is_weekly or any("W" in cell.upper() for cell in sheet.sample(name))):
        codes, cells = sheet.coded(name)
        pattern = r"(W?99)" if "week" in parts else r"[12]\d{3}\W?W?99"
        is_unknown = np.array([bool(re.fullmatch(pattern, x, re.I)) for x in spelled(cells)])[codes]
        # A series that has no other week would be left with no row.
        if is_unknown.any() and len(np.unique(series[~is_unknown])) > series.max():
            n_values = counted(int(is_unknown.sum()), "row")
            request.note(f"Week 99 stands for an unknown week, and is left out ({n_values}).")
            return sheet.take(~is_unknown), series[~is_unknown]
    return sheet, series


def read_labels(
    sheet: Sheet, parts: dict[str, str], series: Ints, request: Request
) -> pd.Index | None:
    """A label for each row: times or numbers if the columns hold those, and otherwise text."""
    if not parts:
        return in_zone(None, series, sheet, request)
    name, *finer = parts.values()
    column = sheet.columns[name]
    if not finer and column.dtype.kind in "mM" and not pd.isna(column).any():
        return in_zone(pd.Index(column), series, sheet, request)
    # The labels of a wide table are all distinct, and there is no gain in finding that out.
    if not (finer or series.any()) and (dates := to_iso_dates(column)) is not None:
        return in_zone(dates, series, sheet, request)
    if finer:
        codes = sheet.groups(parts.values())
        cells = pd.Index(join_parts(sheet, parts, first_rows(codes)), dtype=object)
    else:
        codes, cells = sheet.coded(name)
    kind, labels = _parse(cells, " ".join(parts.values()), sheet.mark or ".", request)
    if labels.hasnans:
        row = labels.isna()[codes].argmax()
        cell = spelled(cells)[codes[row]]
        problem = f"{sheet.at(row)}: {quoted(cell)} in column {name!r} is not {kind}."
        if not request.dim:
            raise ValueError(f"{problem} Correct it, or give --dim {name!r} to take it as text.")
        request.warn(f"{problem} So the labels are plain text, and the rows stay in their order.")
        labels = pd.Index(spelled(cells), dtype=object)
    return in_zone(labels.take(codes), series, sheet, request)


def _parse(distinct: Any, name: str, mark: str, request: Request) -> tuple[str, pd.Index]:
    """What kind of label the cells mostly are, and each as one, or as missing if it is none."""
    sample = spelled(distinct[:20])
    # Typed numbers need no spelling, unless they are dates such as 20240131.
    cells = sample if is_typed(distinct) and not is_date(sample[0]) else spelled(distinct)
    if (periods := from_periods(cells, name, request)) is not None:
        return "a period", periods
    if mostly(map(is_date, sample)) and (
        not sample[0].isdigit() or not pd.to_datetime(cells, "coerce", format="%Y%m%d").hasnans
    ):
        dates = to_dates(cells, request.date_order, request.note)
        return "a date like the others", in_360_days(cells, dates) if dates.hasnans else dates
    if not mostly(map(is_number, sample)):
        return "a label", pd.Index([cell or None for cell in cells], dtype=object)
    try:
        # Ids of 64 bits do not survive a float.
        numbers = (
            distinct
            if distinct.dtype == np.int64
            else pd.Index([*map(int, spelled(distinct))], np.int64)
        )
    except (ValueError, OverflowError):
        numbers = pd.Index(read_numbers(distinct, mark, ())[0])
    if re.search("date", name, re.IGNORECASE) and 2e4 < numbers.min() < 6e4:
        request.note(
            f"Column {quoted(name)} holds numbers such as {sample[0]}, which are kept. "
            "To get dates, format the column as dates before you export it."
        )
    times = from_numbers(numbers, name, request)
    return "a number like the others", numbers if times is None else times
