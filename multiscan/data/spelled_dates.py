"""Dates in their usual spellings. Where day and month could be swapped, the user is asked."""

import re
import warnings
from collections.abc import Callable
from contextlib import suppress
from typing import Any

import pandas as pd

from multiscan.data.axis import is_monotonic
from multiscan.data.wording import quoted

MONTH = r"(?:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*\.?"
CLOCK = re.compile(r"\d\d?:\d\d(?::\d\d(?:\.\d+)?)?(?: ?[ap]m)?", re.IGNORECASE)
_DATE = re.compile(
    r"(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*,? )?"
    r"(?P<day>\d{1,4}[-/]\d\d?[-/]\d{1,4}|\d\d?\. ?\d\d?\. ?(?:\d\d){1,2}|\d{4}\.\d\d?\.\d\d?"
    r"|\d{4}[-/]\d\d?|\d\d?[-/]\d{4}|(?:19|20)\d\d[01]\d[0-3]\d"
    rf"|(?:\d\d?[-/. ]*)?{MONTH}[-/ ]*(?:\d\d?,? )?(?:\d\d){{1,2}}"
    rf"|\d{{4}}[-/ ]{MONTH}(?:[-/ ]\d\d?)?)"
    rf"(?:,?[T ]+(?P<clock>{CLOCK.pattern}|(?<=\d\d\d\d-\d\d-\d\d[T ])\d\d?) ?"
    # A name such as CST stands for several zones, so its time is taken as local.
    r"(?:(?P<zone>Z|UTC|GMT|[-+]\d\d(?::?\d\d)?)|[A-Z]{2,3}T)?)?",
    re.IGNORECASE,
)
_ISO = re.compile(
    r"\d{4}-\d\d-\d\d(?:(?P<joint>[T ])\d\d:\d\d(?P<seconds>:\d\d(?P<fraction>\.\d+)?)?"
    r"(?P<zone>Z|[-+]\d\d:\d\d)?)?"
)
_ISO_PARTS = {"seconds": ":%S", "fraction": ".%f", "zone": "%z"}
# Formats apply once the parts are joined by spaces, and months' names are cut to three letters.
_PLAIN_FORMATS = (
    "%Y %m %d", "%Y %m", "%m %Y", "%Y%m%d", "%d %b %Y", "%b %d %Y", "%Y %b %d", "%b %Y", "%Y %b",
    "%d %b %y", "%b %d %y", "%b %y",
)  # fmt: skip
ORDERS = {"dmy": ("%d %m %Y", "%d %m %y"), "mdy": ("%m %d %Y", "%m %d %y"), "ymd": ("%y %m %d",)}


def is_date(cell: str) -> bool:
    """Whether the cell is spelled like a date."""
    return _DATE.fullmatch(cell) is not None


def to_iso_dates(cells: Any) -> pd.DatetimeIndex | None:
    """The cells as dates, if all are in one form of ISO 8601, which pandas reads at speed."""
    if found := _ISO.fullmatch(str(cells[0])):
        clock = f"{found['joint']}%H:%M" if found["joint"] else ""
        rest = (form for name, form in _ISO_PARTS.items() if found[name])
        # Older versions of pandas warn of offsets that vary, and give objects.
        with suppress(ValueError, TypeError), warnings.catch_warnings(action="ignore"):
            if isinstance(cells, pd.arrays.ArrowStringArray) and not found["zone"]:
                # Arrow reads its own strings ten times as fast again.
                with suppress(ValueError):
                    times = cells.__arrow_array__().cast("timestamp[us]")
                    return None if times.null_count else pd.DatetimeIndex(times.to_numpy())
            dates = pd.to_datetime(cells, format=f"%Y-%m-%d{clock}{''.join(rest)}", cache=False)
            return dates if isinstance(dates, pd.DatetimeIndex) and not dates.hasnans else None
    return None


def to_dates(cells: list[str], order: str | None, tell: Callable[[str], None]) -> pd.DatetimeIndex:
    """The cells as dates, with NaT for those that are none."""
    if (dates := to_iso_dates(cells)) is not None:
        return dates
    days, clocks, zones = [], [], set[str | None]()
    for found in map(_DATE.fullmatch, cells):
        # Times with a zone and times without cannot be put in order.
        found = None if found and zones and (None in zones) == bool(found["zone"]) else found
        days.append(found["day"] if found else "")
        clock = found and found["clock"] and found["clock"] + ":00" * found["clock"].isdigit()
        clocks.append(f" {clock}{found['zone'] or ''}" if found and clock else "")
        zones |= {found["zone"]} if found else set()
    codes, distinct = pd.Index(days).factorize()
    read = _read_days(list(distinct), order, tell)
    if not any(clocks):
        return read.take(codes)
    # Some write the end of a day as 24:00.
    is_late = pd.Index(clocks).str.startswith(" 24:00")
    read = read.take(codes) + is_late.astype("m8[D]")
    iso = read.strftime("%Y-%m-%d").fillna("") + pd.Index(clocks).str.replace(" 24:00", " 00:00")
    # Offsets that change with the season name no single zone, so they become UTC.
    dates = pd.to_datetime(iso, format="mixed", errors="coerce", utc=len(zones) > 1)
    return dates.where(read.notna())


def _read_days(days: list[str], order: str | None, tell: Callable[[str], None]) -> pd.DatetimeIndex:
    """Distinct days, all in the one format that fits the most."""
    parts = [" ".join(map("".join, re.findall(r"(\d+)|([a-z]{3})[a-z]*", d.lower()))) for d in days]
    formats = dict.fromkeys(_PLAIN_FORMATS, "")
    formats |= {form: name for name in ORDERS if order in (None, name) for form in ORDERS[name]}
    readings = {form: pd.to_datetime(parts, format=form, errors="coerce") for form in formats}
    fewest = min(dates.isna().sum() for dates in readings.values())
    best = [form for form, dates in readings.items() if dates.isna().sum() == fewest]
    if fewest == 0 and formats[best[0]]:
        best = [form for form in best if is_monotonic(readings[form])] or best
        for rival in best[1:]:
            for day, one, other in zip(days, readings[best[0]], readings[rival], strict=True):
                if one != other:
                    raise ValueError(
                        f"The date {quoted(day)} could be {one:%Y-%m-%d} or {other:%Y-%m-%d}. "
                        f"Give --date-order {formats[best[0]]} or --date-order {formats[rival]}."
                    )
    if fewest == 0 and "%y" in best[0]:
        tell("Years of two digits are read as 1969 to 2068.")
    return readings[best[0]]
