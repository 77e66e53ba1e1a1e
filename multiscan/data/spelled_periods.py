"""Time as a year and a count within it: 2021-W29, 2021Q3, 2021M07, 2021 DJF and 2021-200."""

import re
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

_UNIT = r"(?P<unit>e?w(?:k|eek)?|q(?:tr|uarter)?|m)[-. ]?(?P<count>\d\d?)"
_YEAR = r"(?P<year>[12]\d{3})"
_INITIALS = "jfmamjjasond" * 2
#: The middle month of each season, from 1, which is the one that its year belongs to.
SEASONS = {
    **{_INITIALS[k : k + n]: (k + n // 2) % 12 + 1 for n in range(2, 7) for k in range(12)},
    **{
        x[:n]: 3 * k + 1
        for k, x in enumerate(("winter", "spring", "summer", "autumn"))
        for n in (3, 6)
    },
    "fall": 10,
}
_SEASON = f"(?P<unit>)(?P<season>{'|'.join(SEASONS)})"
_SPELLINGS = [
    re.compile(pattern, re.IGNORECASE)
    for pattern in (
        rf"{_YEAR}[-/_:. ]{{0,2}}{_UNIT}(?:-?(?P<weekday>[1-7]))?",
        rf"{_UNIT}[-/_, ]{{1,2}}{_YEAR}",
        rf"(?P<count>[1-4])(?P<unit>q)[- ]?{_YEAR}",
        rf"{_YEAR}(?P<unit>-)(?P<count>[0-3]\d\d)",
        rf"{_YEAR}[-/_ ]{_SEASON}",
        rf"{_SEASON}[-/_ ]{_YEAR}",
    )
]
# Week 1 starts on this weekday, on or before this day of January. The first two systems keep
# weeks whole, and the others cut them at the new year.
_WEEKS = {
    "ISO weeks, from Monday": ("Mon", 4),
    "epidemiological weeks, from Sunday": ("Sun", 4),
    "weeks from the year's first Monday": ("Mon", 7),
    "weeks from the year's first Sunday": ("Sun", 7),
    "weeks from 1 January": ("1111111", 1),
}


def _match(cell: str) -> re.Match[str] | None:
    return next(filter(None, (spelling.fullmatch(cell) for spelling in _SPELLINGS)), None)


def is_period(cell: str) -> bool:
    """Whether the cell is spelled like a week, quarter, month or day of a year."""
    return _match(cell) is not None


def to_periods(cells: list[str], name: str, tell: Callable[[str], None]) -> pd.Index | None:
    """Quarters as periods and the rest as their first days, or None unless all cells are valid.

    ``name`` is that of the column, which may tell the kind of week.
    """
    found = [match.groupdict() for match in map(_match, cells) if match]
    units = {parts["unit"].lower().removeprefix("e")[:1] for parts in found}
    if len(found) < len(cells) or len(units) != 1:
        return None
    year, count, weekday = (
        np.array([int(parts.get(key) or 1) for parts in found])
        for key in ("year", "count", "weekday")
    )
    years = (year - 1970).astype("M8[Y]")
    if units == {""}:
        months = np.array([SEASONS[parts["season"].lower()] for parts in found])
        # A winter that is listed after its year's autumn runs into the next year.
        is_last = ((year[1:] == year[:-1]) & (months[:-1] == 10) & (months[1:] == 1)).sum()
        months += 12 * ((months == 1) & (2 * is_last > (months == 1).sum()))
        return pd.DatetimeIndex((years + (months - 1).astype("m8[M]")).astype("M8[s]"))
    if units == {"w"}:
        is_epi = (
            re.search("epi|mmwr|cdc", name, re.IGNORECASE) or "e" in found[0]["unit"][0].lower()
        )
        days = _weeks(years, count, bool(is_epi), tell)
        return None if days is None else pd.DatetimeIndex((days + weekday - 1).astype("M8[s]"))
    step = {"q": np.timedelta64(3, "M"), "m": np.timedelta64(1, "M"), "-": np.timedelta64(1, "D")}
    starts = years + (count - 1) * step[min(units)]
    if (starts.astype("M8[Y]") != years).any():
        return None
    dates = pd.DatetimeIndex(starts.astype("M8[s]"))
    return dates.to_period("Q") if units == {"q"} else dates


def _weeks(years: Any, weeks: Any, is_epi: bool, tell: Callable[[str], None]) -> Any:
    """The weeks' first days, in the first system that has them all, or None."""

    def first_week(years: Any, weekday: str, day: int) -> Any:
        return np.busday_offset(years.astype("M8[D]") + day - 1, 0, "backward", weekday)

    fitting = {}
    for system, (weekday, day) in _WEEKS.items():
        days = first_week(years, weekday, day) + 7 * (weeks - 1)
        if day == 4:
            if ((weeks > 0) & (days < first_week(years + 1, weekday, day))).all():
                fitting[system] = days
        elif not fitting and ((days + 6 >= years) & (days < years + 1)).all():
            fitting[system] = np.maximum(days, years)
    if not fitting:
        return None

    def n_absent(system: str) -> int:
        return int((np.diff(np.unique(fitting[system])) > np.timedelta64(7, "D")).sum())

    # The two whole systems have a week 53 in different years, so the wrong one leaves a hole.
    system = list(fitting)[-1] if is_epi else min(fitting, key=n_absent)
    if system != list(_WEEKS)[is_epi]:
        tell(f"The weeks are read as {system}, since those fit their numbers.")
    return fitting[system]
