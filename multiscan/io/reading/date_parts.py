"""A time that is spread over columns, such as year, month and day.

A name is only a hint. The values must fit it too.
"""

import re
from collections.abc import Sequence

import pandas as pd

from multiscan.data.arrays import Ints
from multiscan.data.spelled_dates import CLOCK, MONTH, is_date
from multiscan.data.spelled_periods import SEASONS, to_periods
from multiscan.io.reading.layout import mostly
from multiscan.io.reading.numbers import is_typed
from multiscan.io.reading.sheet import Sheet

_HOUR = rf"(?:he?[ _]?|hour ?)?([01]?\d|2[0-4])(?: ?h)?|([01]?\d|2[0-4])([0-5]\d)|{CLOCK.pattern}"
# Each part's names, its values, and the parts that may follow it.
_PARTS = {
    "year": ("year|yr|yyyy|yy", r"\d{4}", ("month", "week", "doy", "quarter", "season")),
    "season": ("seas(on)?s?|period|months?", "|".join(SEASONS), ()),
    "quarter": ("quarter|qtr|q", "q?[1-4]", ()),
    "month": ("month|mon|mo|mm", rf"0?[1-9]|1[0-2]|{MONTH}", ("day",)),
    "week": ("week|wk|woy|weekofyear", r"(w(ee)?k? ?)?([0-4]?\d|5[0-3])", ("weekday",)),
    "weekday": ("(week)?day|dow|dayofweek", "[1-7]", ("hour",)),
    "doy": ("doy|dayofyear|[jy]day|julian(day)?|day|ddd", r"[0-3]?\d?\d", ("hour",)),
    "day": ("day|dy|dd|dayofmonth", r"[0-2]?\d|3[01]", ("hour",)),
    "hour": (
        "(hour|hr)(end(ing)?|ofday)?|h[eh]|time|hhmm|hrmn|hora|heure|stunde",
        _HOUR,
        ("minute",),
    ),
    "minute": ("minute|min|mi|mn|mm", r"[0-5]?\d", ("second",)),
    "second": ("second|sec|ss", r"[0-5]?\d", ()),
}
# These are as often rainfall, a heart rate, a minimum, a flow or a duration.
_DOUBTFUL = re.compile(r"mm|hr|he|mi?n|mi|sec|second|ss|q|time", re.IGNORECASE)
_FOREIGN = {
    "year": "jahr|a[nñ]n?o|ann[eé]e",
    "month": "monat|m[eê]se?|mois",
    "week": "woche|kw|semana|semaine",
    "day": "tag|d[ií]a|jour",
}
# Spares the patterns above the names of a very wide table, such as s123.
_NUMBERED = re.compile(r"\d{3}")


def find_parts(sheet: Sheet, free: list[str], series: Ints, date: str | None) -> dict[str, str]:
    """The columns of a year and its finer parts, or of the hour and so on after a ``date``."""
    bare = {name: _bare(name) for name in free if not _NUMBERED.search(name)}
    if date:
        texts = (x for x in free if not is_typed(sheet.columns[x]))
        clocks = [x for x in texts if mostly(map(CLOCK.fullmatch, sheet.sample(x)))]
        if clocks or any(":" in cell for cell in sheet.sample(date)):
            return dict(zip(("date", "hour"), [date, *clocks], strict=False))
    parts = _chain(sheet, bare, series, {"date": date} if date else {})
    if list(parts) == ["year", "month"]:
        # A table of weeks may give their months too.
        weeks = _chain(sheet, {x: bare[x] for x in bare if x != parts["month"]}, series, {})
        return max(parts, weeks, key=lambda x: sheet.n_distinct(list(x.values()), series))
    if parts:
        return parts
    # Names such as report_year and report_week count only together, if they tell the rows apart.
    stem = next((x.replace("year", "") for x in bare.values() if "year" in x), "")
    bare = {name: _in_english(x.replace(stem, "")) for name, x in bare.items()}
    parts = _chain(sheet, bare, series, {})
    return parts if len(parts) > 1 and _are_distinct(sheet, list(parts.values()), series) else {}


def _bare(name: str) -> str:
    return re.sub(
        r"^(iso|epi|mmwr|cdc)|(?<=...)(no|num|number)$", "", re.sub(r"[ _.-]", "", name.lower())
    )


def _in_english(name: str) -> str:
    return next((part for part, names in _FOREIGN.items() if re.fullmatch(names, name)), name)


def _are_distinct(sheet: Sheet, names: list[str], series: Ints) -> bool:
    return sheet.n_distinct(names, series) > 0.9 * len(series)


def _chain(
    sheet: Sheet, bare: dict[str, str], series: Ints, parts: dict[str, str]
) -> dict[str, str]:
    """The parts, with each finer one that a column holds. ``bare`` has the columns' plain names."""
    following: Sequence[str] = ("hour",) if parts else ("year",)
    while found := [
        (part, name)
        for part in following
        for name in bare
        if re.fullmatch(_PARTS[part][0], bare[name])
        if name not in parts.values() and _fits(sheet, name, part)
    ]:
        part, name = found[0]
        parts[part], following = name, _PARTS[part][2]
    # In doubt, a last part counts if it is constant, or if it alone tells the rows apart.
    while len(parts) > 1:
        *coarser, name = parts.values()
        is_added = "date" in parts or "weekday" in parts
        if not (is_added or _DOUBTFUL.fullmatch(name)) or CLOCK.fullmatch(sheet.sample(name)[0]):
            break
        without, with_it = (_are_distinct(sheet, x, series) for x in (coarser, [*coarser, name]))
        if (with_it and not without) or (not is_added and sheet.n_distinct([name]) == 1):
            break
        parts.popitem()
    return parts


def whole_date(sheet: Sheet, name: str, free: list[str], series: Ints) -> dict[str, str]:
    """All the parts of a time if ``name`` is one of several that vary, and otherwise just it."""
    is_dated = mostly([is_date(cell) for cell in sheet.sample(name)])
    parts = find_parts(sheet, [name, *free], series, name if is_dated else None)
    others = [other for other in parts.values() if other != name]
    is_coarsest = name == next(iter(parts.values()), None)
    # The coarsest part is enough if it tells the rows apart.
    if len(others) in (0, len(parts)) or (
        is_coarsest and sheet.n_distinct([name], series) == len(series)
    ):
        return {"date": name}
    return parts if any(sheet.n_distinct([x]) > 1 for x in others) else {"date": name}


def _fits(sheet: Sheet, name: str, part: str) -> bool:
    fits = [re.fullmatch(_PARTS[part][1], x, re.IGNORECASE) for x in _whole(sheet.sample(name))]
    return mostly(fits) and (all(fits) or not _DOUBTFUL.fullmatch(name))


def _whole(cells: list[str]) -> list[str]:
    """The cells with 12.0 as 12. Programs that keep only floats write a date's parts so."""
    return [cell[:-2] if cell[-2:] in (".0", ",0") else cell for cell in cells]


def join_parts(sheet: Sheet, parts: dict[str, str], rows: Ints) -> list[str]:
    """The parts in some rows, each row's spelled as one time."""
    cells = {part: _whole(sheet.text(name, rows)) for part, name in parts.items()}
    days = [day.removesuffix(" 00:00:00") for day in cells.get("date") or cells["year"]]
    if "season" in cells:
        return list(map("{} {}".format, days, cells["season"]))
    for part, joint in zip(("quarter", "week", "weekday", "month", "day"), "QW---", strict=True):
        if part in cells:
            pairs = zip(days, cells[part], strict=True)
            days = [f"{day}{joint}{x.lstrip('qQwWeEkK ')}" for day, x in pairs]
    if "doy" in cells:
        codes, ordinals = pd.Index(map("{}-{:0>3}".format, days, cells["doy"])).factorize()
        dates = to_periods(list(ordinals), "", lambda note: None)
        days = list((ordinals if dates is None else dates.strftime("%Y-%m-%d")).take(codes))
    if "hour" not in cells:
        return days
    hours = [re.sub(r"(?i)^(hour|he?)[ _]?| ?h$", "", x) for x in cells["hour"]]
    if all(map(str.isdigit, hours)) and max(map(len, hours)) in (3, 4):
        hours = [f"{x[:-2] or 0}:{x[-2:]:0>2}" for x in hours]
    cells["hour"] = hours
    clock = [cells.get(part, ["0"] * len(days)) for part in ("hour", "minute", "second")]
    return [
        f"{day} {hour}" if ":" in hour else f"{day} {hour:0>2}:{minute:0>2}:{second:0>2}"
        for day, hour, minute, second in zip(days, *clock, strict=True)
    ]
