"""Local times, whose order breaks when the clocks go back, and the calendar of 360 days."""

import re
import zoneinfo
from collections.abc import Iterator
from importlib.util import find_spec
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from multiscan.data.arrays import Bools, Ints
from multiscan.data.wording import quoted
from multiscan.data.zones import find_zone
from multiscan.io.reading.places import is_in_order
from multiscan.io.reading.request import Request
from multiscan.io.reading.sheet import Sheet

_CLOCK = r"(?:[T ]([01]\d|2[0-3]):([0-5]\d)(?::([0-5]\d))?)?"
_HOUR = pd.Timedelta(hours=1)
# Many zones change together. Any of them keeps the times as written, so these come first.
_WELL_KNOWN = (
    "Europe/Berlin", "Europe/London", "Europe/Athens", "America/New_York", "Australia/Sydney",
    "Pacific/Auckland",
)  # fmt: skip


def in_zone(times: pd.Index | None, series: Ints, sheet: Sheet, request: Request) -> Any:
    """Times in the zone that is given, or in one whose change of clocks explains a repeat."""
    if not isinstance(times, pd.DatetimeIndex):
        request.refuse(("timezone",), "tables of dates and times")
        return times
    zone = find_zone(request.timezone) if request.timezone else None
    if request.timezone and zone is None:
        raise ValueError(
            f"--timezone {quoted(request.timezone)} is unknown. Give a name such as Europe/Berlin."
        )
    if times.tz is not None:
        return times.tz_convert(zone) if zone else times
    # Times that only rise within each series have no hour that comes twice.
    if zone is None and (is_in_order(series, times.asi8) or times.is_normalized):
        return times
    # Newest first is common in exports.
    way = -1 if (_steps(times, series) < pd.Timedelta(0)).mean() > 0.5 else 1
    rising, series = times[::way], series[::way]
    steps = _steps(rising, series)
    is_back = (steps <= pd.Timedelta(0)).to_numpy()
    if zone:
        zoned = rising.tz_localize(zone, ~_is_second(rising, series, is_back), "NaT")[::way]
        if zoned.hasnans:
            row = zoned.isna().argmax()
            raise ValueError(
                f"{sheet.at(row)}: the clocks of {request.timezone} skip {times[row]}. Correct it, "
                "or give another --timezone."
            )
        return zoned
    if not is_back.any() or (steps < -_HOUR).any():
        return times
    is_first = ~_is_second(rising, series, is_back)
    for name in _zones_that_repeat(rising[is_back].unique()):
        zoned = rising.tz_localize(name, is_first, "NaT")
        if not zoned.hasnans and not (_steps(zoned, series) <= pd.Timedelta(0)).any():
            request.note(
                f"The clocks go back at {rising[is_back][0]}, so the times are read as local "
                f"times in {name}. --timezone names another zone."
            )
            return zoned[::way]
    return times


def _steps(times: pd.DatetimeIndex, series: Ints) -> pd.Series:
    return pd.Series(times).groupby(series).diff()


def _is_second(times: pd.DatetimeIndex, series: Ints, is_back: Bools) -> Bools:
    """Whether each time is within an hour after a step back in its series."""
    went_back = pd.Series(times).where(is_back).groupby(series).ffill()
    return ((pd.Series(times) - went_back).abs() < _HOUR).to_numpy(dtype=np.bool_)


def _zones_that_repeat(times: pd.DatetimeIndex) -> Iterator[str]:
    moments = times.floor("s").to_pydatetime()
    for name in (*_WELL_KNOWN, *sorted(zoneinfo.available_timezones())):
        zone = zoneinfo.ZoneInfo(name)
        if all(zone.utcoffset(x) > zone.utcoffset(x.replace(fold=1)) for x in moments):  # type: ignore[operator]
            yield name


def in_360_days(cells: list[str], otherwise: pd.Index) -> pd.Index:
    """The cells as ISO dates of a climate model whose months all have 30 days, if they are."""
    pattern = re.compile(r"(\d{4})-(0[1-9]|1[0-2])-(0[1-9]|[12]\d|30)" + _CLOCK)
    found = list(filter(None, map(pattern.fullmatch, cells)))
    # One such day among ordinary ones is a slip of the hand.
    days = {match.group(2, 3) for match in found}
    is_model = ("02", "30") in days and (("02", "29") in days or len({x for _, x in days}) == 1)
    if len(found) < len(cells) or not is_model or not find_spec("cftime"):
        return otherwise
    import cftime

    make: Any = cftime.Datetime360Day
    return xr.CFTimeIndex([make(*map(int, match.groups("0"))) for match in found])
