"""Further tables that give each site's position or population, as SaTScan's files do."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from multiscan.data.space import role_of
from multiscan.data.spelled_dates import is_date
from multiscan.data.wording import counted, listed, quoted
from multiscan.io.reading.labels import find_time_columns, read_labels
from multiscan.io.reading.pieces import outline
from multiscan.io.reading.request import Request
from multiscan.io.reading.sheet import Sheet
from multiscan.io.reading.sites import read_sites, steady
from multiscan.io.reading.source import Source
from multiscan.io.reading.tables import read_table, read_values


def with_names(sheet: Sheet, path: str, request: Request) -> Sheet:
    """A table of sites. One with no names has site and position, or site, year and population."""
    if not sheet.is_headless:
        return sheet
    second = sheet.sample(list(sheet.columns)[:2][-1])
    is_timed = all(is_date(x) or (x.isdigit() and len(x) == 4) for x in second)
    is_timed |= sheet.n_distinct(list(sheet.columns)[:1]) <= len(sheet.lines) / 2
    if len(sheet.columns) < 3:
        names = ["population"]
    elif ".pop" in path.lower()[-7:] or (is_timed and ".geo" not in path.lower()[-7:]):
        names = ["year", "population"]
    else:
        names = sorted(request.space or ("lat", "lon"), key=lambda x: role_of(x, {}) != "latitude")
    request.note(f"The columns of {quoted(path)} are read as {listed(['site', *names])}.")
    return replace(sheet, columns=dict(zip(["site", *names], sheet.columns.values(), strict=False)))


def without_theirs(tables: Mapping[str, Sheet], request: Request) -> Request:
    """What is left to ask of the main input."""

    def own(names: Any) -> list[str]:
        return [name for name in names if not any(x.get(name) for x in tables.values())]

    return replace(request, beside=own(request.beside), space=own(request.space))


def read_cases(sheet: Sheet, tables: Mapping[str, Sheet], request: Request) -> Source:
    """The main table, with its sites' positions and populations."""
    own = without_theirs(tables, request)
    if sheet.is_headless and len(sheet.columns) > 1:
        # SaTScan's case file, which has no row for a count of zero, and may have several for one.
        names = list(sheet.columns)[:3]
        if not any(map(own.names, sheet.columns)):
            names = ["site", "cases", "date"][: len(names)]
        request.note(f"The input's columns are read as site, cases and any time: {listed(names)}.")
        columns = dict(zip(names, sheet.columns.values(), strict=False))
        sheet, dim = replace(sheet, columns=columns), request.dim or next(iter(names[2:]), None)
        own = replace(own, by=own.by or names[:1], var=own.var or names[1:2], dim=dim)
        own = replace(own, aggregate=own.aggregate or "sum", absent=own.absent or "zero")
    elif not own.by:
        keys = (sheet.get(next(iter(x.columns))) for x in tables.values())
        own = replace(own, by=list(filter(None, keys))[:1])
    is_long = bool(own.space or (own.by and (request.space or own.aggregate)))
    source = (read_sites if is_long else read_table)(sheet, own)
    is_count = own.absent == "zero" or (own.aggregate == "count" and not own.absent)
    return with_sites(source, tables, request, is_count)


def with_sites(
    source: Source, tables: Mapping[str, Sheet], request: Request, absent_are_zero: bool = False
) -> Source:
    """The source with the tables' columns that are asked for, and any positions or populations."""
    data, named = source.data, dict(source.named)
    found = [_by_site(sheet, data, source.dim, path, request) for path, sheet in tables.items()]
    for across, labels, _ in found if absent_are_zero else ():
        every = data.indexes[across].append(labels).unique().rename(across)
        data = data.reindex({across: every}, fill_value={data.name: 0})
    named = {name: x.reindex_like(data) for name, x in named.items()}
    for (path, sheet), (across, labels, keys) in zip(tables.items(), found, strict=True):
        sites = data.indexes[across]
        if lacking := list(sites.difference(labels, sort=False)):
            request.warn(
                f"{quoted(path)} lacks {counted(len(lacking), 'site')}, which regions and rates "
                f"must leave out: {listed(lacking)}."
            )
        asked = {x: sheet.get(x) for x in (*request.space, *request.beside) if sheet.get(x)}
        others = {x: x for x in sheet.columns if x not in (*keys, *asked.values())}
        columns = asked | {x: x for x in others if role_of(x, {}) or not asked}
        for name in set(asked) & set(data.dims):
            raise ValueError(f"The input and {quoted(path)} both have {name!r}. Use another name.")
        values = read_values(sheet, list(map(str, columns.values())), set(asked.values()), request)
        times = _census_times(sheet, keys[1:], labels, request)
        for name, column in ((x, y) for x, y in columns.items() if y in values):
            rows = pd.Series(values[str(column)], labels)
            if times is None or name in request.space or role_of(name, {}):
                array = xr.Variable(across, steady(rows, name).reindex(sites).to_numpy())
            else:
                array = _over_time(rows, times, data, across, source.dim)
            if name in request.beside or array.ndim > 1:
                named[name] = xr.DataArray(array, {x: data[x].variable for x in array.dims})
            else:
                data = data.assign_coords({name: array})
    return replace(source, data=data, named=named)


def _by_site(
    sheet: Sheet, data: xr.DataArray, dim: Any, path: str, request: Request
) -> tuple[Any, pd.Index, list[str]]:
    """The dimension of the sites, each row's label along it, and the columns of site and time."""
    for across in (x for x in data.dims if x != dim and x in data.indexes):
        key = sheet.get(str(across)) or next(iter(sheet.columns))
        sites, cells = data.indexes[across], sheet.text(key)
        # 7 is the site 007, unless there is a site 7 too.
        known = {outline(x): x for x in sites} | {str(x): x for x in sites}
        labels = pd.Index([known.get(x, known.get(outline(x), x)) for x in cells], dtype=object)
        if labels.isin(sites).any():
            free = [name for name in sheet.columns if name != key]
            times = find_time_columns(sheet, free, labels.factorize()[0])
            return across, labels, [key, *list(times.values())[:1]]
    raise ValueError(
        f"The first column of {quoted(path)} names none of the input's series. Put the sites' "
        "names there, and give the input's column of them with --by."
    )


def _census_times(sheet: Sheet, keys: list[str], labels: pd.Index, request: Request) -> Any:
    if not keys:
        return None
    plain = replace(request, dim=None, timezone=None)
    return read_labels(sheet, {"date": keys[0]}, labels.factorize()[0], plain)


def _in_years(times: pd.Index) -> np.ndarray:
    """A year alone stands for its middle, and one of two digits is of the 1900s."""
    if isinstance(times, pd.PeriodIndex):
        times = times.to_timestamp()
    if isinstance(times, pd.DatetimeIndex | xr.CFTimeIndex):
        return np.asarray(times.year + (times.month - 1) / 12 + (times.day - 1) / 365.25)
    if times.dtype.kind not in "iuf":
        raise ValueError(f"--sites needs dates or years, not {quoted(times[0])}. Correct them.")
    return np.asarray(times + 0.5 * (times.dtype.kind != "f") + 1900 * (times.max() < 100))


def _over_time(rows: pd.Series, times: pd.Index, data: xr.DataArray, across: Any, dim: Any) -> Any:
    """Each site's total at each census, joined by straight lines and level beyond the ends."""
    totals = rows.groupby([rows.index, _in_years(times)]).sum(min_count=1).unstack()
    totals = totals.reindex(data.indexes[across])
    if dim not in data.indexes or totals.shape[1] == 1:
        return xr.Variable(across, totals.mean(axis=1).to_numpy())
    totals = totals.T.interpolate("index", limit_direction="both").T
    steps = _in_years(data.indexes[dim])
    return xr.Variable((across, dim), [np.interp(steps, totals.columns, x) for x in totals.values])
