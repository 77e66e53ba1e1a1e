"""Dates in their usual spellings. Where day and month could be swapped, the user is asked."""

import re

import pandas as pd

from multiscan.cli.terminal import quoted, say

_MONTH = r"(?:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*\.?"
CLOCK = re.compile(r"\d\d?:\d\d(?::\d\d(?:\.\d+)?)?(?: ?[ap]m)?", re.IGNORECASE)
_DATE = re.compile(
    r"(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*,? )?"
    r"(?P<day>\d{1,4}[-/]\d\d?[-/]\d{1,4}|\d\d?\. ?\d\d?\. ?(?:\d\d){1,2}|\d{4}\.\d\d?\.\d\d?"
    r"|\d{4}[-/]\d\d?|\d\d?[-/]\d{4}|(?:19|20)\d\d[01]\d[0-3]\d"
    rf"|(?:\d\d?[-/. ]*)?{_MONTH}[-/ ]*(?:\d\d?,? )?(?:\d\d){{1,2}}"
    rf"|\d{{4}}[-/ ]{_MONTH}(?:[-/ ]\d\d?)?)"
    rf"(?:,?[T ]+(?P<clock>{CLOCK.pattern}) ?(?P<zone>Z|UTC|GMT|[-+]\d\d(?::?\d\d)?)?)?",
    re.IGNORECASE,
)
# Formats apply once the parts are joined by spaces, and months' names are cut to three letters.
_PLAIN_FORMATS = (
    "%Y %m %d", "%Y %m", "%m %Y", "%Y%m%d", "%d %b %Y", "%b %d %Y", "%Y %b %d", "%b %Y", "%Y %b",
    "%d %b %y", "%b %d %y", "%b %y",
)  # fmt: skip
_ORDERS = {"dmy": ("%d %m %Y", "%d %m %y"), "mdy": ("%m %d %Y", "%m %d %y"), "ymd": ("%y %m %d",)}


def is_date(cell: str) -> bool:
    """Whether the cell is spelled like a date."""
    return _DATE.fullmatch(cell) is not None


def to_dates(cells: list[str], order: str | None) -> pd.DatetimeIndex:
    """The cells as dates, with NaT for those that are none."""
    days, clocks, zones = [], [], set()
    for cell in cells:
        found = _DATE.fullmatch(cell)
        days.append(found["day"] if found else "")
        clocks.append(f" {found['clock']}{found['zone'] or ''}" if found and found["clock"] else "")
        if found:
            zones.add(found["zone"])
    codes, distinct = pd.Index(days).factorize()
    read = _read_days(list(distinct), order)
    if not any(clocks):
        return read.take(codes)
    if None in zones and len(zones) > 1:
        raise ValueError("Some times have a time zone and some have none. Write all in one way.")
    iso = read.strftime("%Y-%m-%d").fillna("").take(codes) + pd.Index(clocks)
    # Offsets that change with the season name no single zone, so they become UTC.
    dates = pd.to_datetime(iso, format="mixed", errors="coerce", utc=len(zones) > 1)
    return dates.where(read.take(codes).notna())


def _read_days(days: list[str], order: str | None) -> pd.DatetimeIndex:
    """Distinct days, all in the one format that fits the most."""
    parts = [" ".join(map("".join, re.findall(r"(\d+)|([a-z]{3})[a-z]*", d.lower()))) for d in days]
    formats = dict.fromkeys(_PLAIN_FORMATS, "")
    formats |= {form: name for name in _ORDERS if order in (None, name) for form in _ORDERS[name]}
    readings = {form: pd.to_datetime(parts, format=form, errors="coerce") for form in formats}
    fewest = min(dates.isna().sum() for dates in readings.values())
    best = [form for form, dates in readings.items() if dates.isna().sum() == fewest]
    if fewest == 0 and formats[best[0]]:
        best = [form for form in best if _is_sorted(readings[form])] or best
        for rival in best[1:]:
            for day, one, other in zip(days, readings[best[0]], readings[rival], strict=True):
                if one != other:
                    raise ValueError(
                        f"The date {quoted(day)} could be {one:%Y-%m-%d} or {other:%Y-%m-%d}. "
                        f"Give --date-order {formats[best[0]]} or --date-order {formats[rival]}."
                    )
    if fewest == 0 and "%y" in best[0]:
        say("Years of two digits are read as 1969 to 2068.")
    return readings[best[0]]


def _is_sorted(dates: pd.DatetimeIndex) -> bool:
    return dates.is_monotonic_increasing or dates.is_monotonic_decreasing
