"""Columns that hold time without spelling a date: weeks, quarters, and numbers such as 202107.

A name is only a hint. The values must fit it too.
"""

import re
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from multiscan.data.arrays import Floats, Ints
from multiscan.data.axis import is_monotonic
from multiscan.data.spelled_periods import is_period, to_periods
from multiscan.data.wording import quoted
from multiscan.io.reading.date_parts import find_parts
from multiscan.io.reading.layout import mostly
from multiscan.io.reading.numbers import is_typed
from multiscan.io.reading.places import Places
from multiscan.io.reading.request import Request
from multiscan.io.reading.sheet import Sheet

_TIME_WORD = re.compile(
    r"t|ts|when|period|(unix|epoch)\w*|(date)?time(stamp)?|date|y{4}[mdwh]*|doy|quarter|hour|minute"
    r"|(year|yr|epi|iso|mmwr)?(year|yr|month|week|wk)|(week)?day"
)
_OTHER_WORD = re.compile(
    r"of|at|id|no|num|number|index|key|utc|local|decimal|dec|frac|start|end|iso|epi|mmwr|cdc"
    r"|created|updated|[mun]?s"
)
# Unix times from 1979 to 2103, in seconds.
_UNIX_LEAST, _UNIX_MOST = 3e8, 4.2e9
_UNITS = {1: "s", 10**3: "ms", 10**6: "us", 10**9: "ns"}
_COMPACT = {6: "%Y%m", 8: "%Y%m%d", 10: "%Y%m%d%H", 12: "%Y%m%d%H%M", 14: "%Y%m%d%H%M%S"}


def _words(name: str) -> list[str]:
    return re.findall("[a-z]+", re.sub("(?<=[a-z])(?=[A-Z])", " ", name).lower())


def is_time_name(name: str) -> bool:
    """Whether the name speaks of nothing but time, as ``decimal date`` does."""
    words = _words(name)
    rest = [word for word in words if not _OTHER_WORD.fullmatch(word)]
    is_stamp = words[:1] in (["created"], ["updated"])
    # A capital T is more often a temperature.
    return name != "T" and bool(rest or is_stamp) and all(map(_TIME_WORD.fullmatch, rest))


def find_coded(sheet: Sheet, free: list[str], series: Ints, named: list[str]) -> list[str]:
    """The columns of periods or stamps. To beat those ``named`` as labels, one must not repeat."""
    return [
        name
        for name in free
        if is_stamped(sheet, name)
        or (not is_typed(sheet.columns[name]) and mostly(map(is_period, sheet.sample(name))))
        if not named or name in named or sheet.n_distinct([name], series) == len(series)
    ]


def from_periods(cells: list[str], name: str, request: Request) -> pd.Index | None:
    """Weeks, quarters and the like as times. None if the cells are not those."""
    # Under such a name, 2021-07 is no month.
    if re.search("w(ee)?k", name, re.I) and all(re.fullmatch(r"\d{4}[-/_]\d\d?", x) for x in cells):
        return to_periods([f"{x[:4]}W{x[5:]}" for x in cells], name, request.note)
    if not mostly(map(is_period, cells[:20])):
        return None
    if (periods := to_periods(cells, name, request.note)) is None:
        request.warn(
            f"Not all labels in {quoted(name)} are valid times like {quoted(cells[0])}. So they "
            "are plain text, and the rows stay in their order."
        )
    return periods


def from_numbers(numbers: pd.Index, name: str, request: Request | None = None) -> pd.Index | None:
    """Unix times, or digits such as 20210719, as times. None if they or the name do not fit."""
    note = request.note if request else lambda note: None
    is_headless = re.fullmatch(r"column\d+", name) is not None
    is_hinted = any(map(_TIME_WORD.fullmatch, _words(name))) or "at" in _words(name)
    if not (is_time_name(name) or ((is_hinted or is_headless) and is_monotonic(numbers))):
        return None
    if not len(numbers) or not np.isfinite(numbers).all():
        return None
    least, most = numbers.min(), numbers.max()
    width = len(str(int(most)))
    is_compact = least / 10.0 ** (width - 2) >= 18 and most / 10.0 ** (width - 2) < 22
    if is_compact and width < 15 and (numbers % 1 == 0).all() and not (is_headless and width < 8):
        digits = numbers.astype(np.int64).astype(str)
        is_week = width == 6 and re.search("w(ee)?k|ww", name, re.IGNORECASE)
        if is_week or (width == 7 and re.search("date|day|doy", name, re.IGNORECASE)):
            joint = "W" if is_week else "-"
            return to_periods([f"{x[:4]}{joint}{x[4:]}" for x in digits], name, note)
        if width in _COMPACT:
            # Some write the end of a day as its hour 24.
            is_late = np.asarray(digits.str[8:10] == "24")
            digits = digits.where(~is_late, digits.str[:8] + "00" + digits.str[10:])
            dates = pd.to_datetime(digits, format=_COMPACT[width], errors="coerce")
            dates += is_late.astype("m8[D]")
            if not dates.hasnans:
                return dates
    if not (scale := _unix_scale(numbers)):
        return None
    note(f"Column {name!r} is read as Unix times, such as {numbers[0]}, which are in UTC.")
    times = pd.to_datetime(numbers, unit=_UNITS[scale])
    times = times.round("us") if numbers.dtype.kind == "f" else times
    return times.tz_localize("UTC") if request and request.timezone else times


def _unix_scale(numbers: Any) -> int | None:
    """How many of the numbers' units make a second, if they could be Unix times."""
    least, most = numbers.min(), numbers.max()
    return next((x for x in _UNITS if least / x >= _UNIX_LEAST and most / x <= _UNIX_MOST), None)


def is_stamped(sheet: Sheet, name: str) -> bool:
    """Whether a column starts with numbers that are times."""
    cells = sheet.columns[name]
    # The least such time is 180001.
    if cells.dtype in (np.float64, np.int64) and cells[0] < 1e5:
        return False
    numbers = pd.to_numeric(pd.Index(sheet.sample(name), dtype=object), errors="coerce")
    return numbers.dtype.kind in "iuf" and from_numbers(numbers, name) is not None


def wraps_round(name: str, labels: pd.Index, series: Ints) -> bool:
    """Whether the labels are weeks, months or hours that start again, as at a new year."""
    if labels.dtype.kind not in "iuf" or not re.search("week|wk|month|day|doy|hour", name, re.I):
        return False
    steps, span = pd.Series(labels).groupby(series).diff(), labels.max() - labels.min()
    falls = steps[steps < 0]
    # From the last month to the first is the least such fall, and a few rows may be absent.
    return bool(
        len(falls) and 11 <= span <= 366 and (falls < -0.8 * span).all() and steps.median() > 0
    )


def without_times(
    sheet: Sheet,
    columns: Mapping[str, Floats],
    keys: list[str],
    labels: pd.Index,
    places: Places,
    request: Request,
) -> list[str]:
    """The names of the columns, less those that hold time as the columns ``keys`` do."""
    parts = list(find_parts(sheet, [*keys, *columns], places.series, None).values())
    times = [
        name
        for name, values in columns.items()
        if name in parts[len(parts) < 2 :]
        or is_stamped(sheet, name)
        or _repeats_time(name, values, places, labels)
    ]
    if len(times) == len(columns):
        return times
    request.left_out(times, "of times")
    return [name for name in columns if name not in times]


def _repeats_time(name: str, values: Floats, places: Places, labels: pd.Index) -> bool:
    """Whether a column says again what the labels say, as a year does beside a date."""
    scale = (
        values[0] >= _UNIX_LEAST and isinstance(labels, pd.DatetimeIndex) and _unix_scale(values)
    )
    # Unix times within a day of the labels are times under any name.
    if scale and np.median(np.abs(values / scale - labels.as_unit("s").asi8)) < 86_400:
        return True
    if not is_time_name(name) or np.isnan(values).all():
        return False
    order = np.lexsort((places.position, places.series))
    steps = np.diff(values[order])[np.diff(places.series[order]) == 0]
    if not ((steps > 0).any() and (steps < 0).any()):
        return True
    if not isinstance(labels, pd.DatetimeIndex):
        return False
    names = ("quarter", "month", "day", "day_of_year", "day_of_week", "hour", "minute")
    # A week may start on Monday or on Sunday, and a count at 0 or 1.
    next_day = labels + pd.Timedelta(days=1)
    fields = [getattr(labels, name) for name in names] + [next_day.day_of_week]
    fields += [days.isocalendar()["week"] for days in (labels, next_day)]
    offsets = (np.abs(values - np.asarray(field, dtype=float)) for field in fields)
    return any(max((x == 0).mean(), (x == 1).mean()) > 0.9 for x in offsets)
