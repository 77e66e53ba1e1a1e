"""Where each row of a table goes: its series, and its position along the axis."""

from typing import Any

import numpy as np
import pandas as pd

from multiscan.data.arrays import Ints
from multiscan.data.axis import is_monotonic, is_time
from multiscan.data.wording import listed, quoted
from multiscan.io.reading.pieces import warn_of_like_names
from multiscan.io.reading.places import is_in_order
from multiscan.io.reading.request import Request
from multiscan.io.reading.sheet import Sheet, clean_name, first_rows, spelled
from multiscan.io.reading.time_columns import is_stamped, wraps_round

#: Each row's position, and the labels of the positions if all series share them.
Placed = tuple[Ints, pd.Index | None]
# Past this share, repeats are no slip, and rows taken as they stand would make no series.
_FEW_REPEATS = 0.2
_BY_HINT = "If a column names the series, give it with --by."


def read_names(sheet: Sheet, by: list[str], request: Request) -> tuple[Ints, pd.Index | None]:
    """Each row's series, and the series' names in their order of appearance."""
    if not by:
        return np.zeros(len(sheet.lines), dtype=np.int64), None
    series, levels = sheet.groups(by), []
    rows = first_rows(series)
    for name in by:
        codes, cells = sheet.coded(name)
        spellings = pd.Index(list(map(clean_name, spelled(cells))))
        if "" in spellings:
            where = sheet.at((spellings == "")[codes].argmax())
            raise ValueError(f"{where} has nothing in column {quoted(name)}. Fill it in.")
        warn_of_like_names(spellings.unique(), f"column {quoted(name)}", request)
        levels.append(spellings.take(codes[rows]))
    codes, names = (levels[0] if len(by) == 1 else pd.MultiIndex.from_arrays(levels)).factorize()
    return series if len(names) == len(rows) else codes[series], names.set_names(by)


def place_wide(
    sheet: Sheet, labels: pd.Index | None, keys: list[str], text: list[str], request: Request
) -> Placed:
    """The rows in order. ``keys`` are the columns of the labels, and ``text`` those of words."""
    as_they_stand = np.arange(len(sheet.lines))
    groups = (name for name in text if 1 < sheet.n_distinct([name]) <= len(sheet.lines) / 2)
    if labels is None:
        for group in groups:
            raise ValueError(
                f"Column {group!r} holds text that repeats. If it names the series, give "
                f"--by {group!r}. If not, choose the columns to test with --var."
            )
        return as_they_stand, None
    name, is_dated = repr(keys[0]), is_time(labels)
    if labels.has_duplicates:
        by, where = _missing_key(sheet, labels.factorize()[0]), labels.duplicated()
        problem = f"{sheet.at(where.argmax())} repeats a label of {name}."
        problem += _advice(by, where, keys[0], request)
        # Seasons may well share their year, and the entries of a log their Unix time.
        may_repeat = not is_dated or (len(keys) == 1 and is_stamped(sheet, keys[0]))
        if not request.dim and not (may_repeat and labels.is_monotonic_increasing):
            raise ValueError(problem)
        if not request.dim or (is_dated and (by or where.mean() > _FEW_REPEATS)):
            request.warn(problem)
    if is_monotonic(labels) or (not is_dated and (request.dim or labels.dtype.kind not in "iuf")):
        return as_they_stand, labels
    breaks = min(labels[1:] < labels[:-1], labels[1:] > labels[:-1], key=np.sum)
    problem = f"{sheet.at(1 + breaks.argmax())} is out of order in {name}."
    if labels.has_duplicates:
        request.warn(f"{problem} As times repeat, the labels are plain text, in the rows' order.")
        return as_they_stand, pd.Index(sheet.text(keys[0]), dtype=object)
    # One time out of place is more likely a slip than a shuffle.
    if not request.dim and (not is_dated or any(groups) or breaks.sum() == 1):
        fix = f", or give --dim {name} to {'have them sorted' if is_dated else 'keep their order'}"
        raise ValueError(f"{problem} Correct the rows{fix * (len(keys) == 1)}. {_BY_HINT}")
    request.note(f"{problem} The rows are sorted by it.")
    return labels.factorize(sort=True)


def place_long(
    sheet: Sheet, labels: pd.Index | None, keys: list[str], series: Ints, request: Request
) -> Placed:
    """The rows on one axis if they have times or numbers, and otherwise in their own order."""

    def own() -> Ints:
        return pd.Series(series).groupby(series).cumcount().to_numpy()

    if labels is None or not (labels.dtype.kind in "iuf" or is_time(labels)):
        return own(), None
    position, grid = labels.factorize()
    if not grid.is_monotonic_increasing:
        position, grid = labels.factorize(sort=True)
    name, rank = repr(keys[0]), own
    # Rows that are in order, by series or by time, need no hashing and no sorting.
    if not (is_in_order(series, position) or is_in_order(position, series)):
        places = series * len(grid) + position
        if (is_repeat := pd.Index(places).duplicated()).any():
            one, other = sheet.lines[places == places[is_repeat][0]][:2]
            problem = f"{sheet.noun}s {one} and {other} have the same series and the same {name}."
            by = _missing_key(sheet, places)
            if not request.dim or (by and is_time(labels)):
                raise ValueError(problem + _advice(by, is_repeat, keys[0], request))
            advice = _advice(by, is_repeat, keys[0], request)
            request.warn(f"{problem} So each series keeps its rows, in their order.{advice}")
            return own(), None
        ranks = pd.Series(position).groupby(series).rank().to_numpy(np.int64) - 1
        if (ranks != own()).any():
            if wraps_round(keys[0], labels, series):
                return own(), None
            request.note(f"The rows of each series are sorted by {listed(keys)}.")
        rank = ranks.copy
    # Series share an axis if they fill most of it, and then an absent row is a gap. Otherwise
    # each has its own points, or unrelated times would need a cell in every series.
    is_shared = (
        request.absent
        or request.space
        or request.sites
        or 2 * len(series) > (series.max() + 1) * len(grid)
    )
    return (position, grid) if is_shared else (rank(), None)


def _missing_key(sheet: Sheet, places: Any) -> str | None:
    """A column that tells apart the rows that share a place, if most do."""
    if pd.Index(places).duplicated(keep=False).mean() <= 0.5:
        return None
    # A column of measurements may do so too, but has far more values than it takes.
    most = min(2 * pd.Index(places).value_counts().max(), len(places) / 2)
    groups = (name for name in sheet.columns if sheet.n_distinct([name]) <= most)
    return next((name for name in groups if sheet.n_distinct([name], places) == len(places)), None)


def _advice(key: str | None, is_repeat: Any, dim: str, request: Request) -> str:
    """The ways to tell apart, join or keep rows that share a label."""
    also = "also " * bool(request.by)
    by = f"If {key!r} names the series, {also}give --by {key!r}." if key else _BY_HINT
    if key or is_repeat.mean() <= _FEW_REPEATS or is_repeat.sum() == 1:
        keep = f" To take them as they stand, give --dim {dim!r}." * (not (key or request.dim))
        return f" {by} To join such rows, give --aggregate with sum, mean or count.{keep}"
    return (
        " If each row is a case, give --aggregate count. To join their values, give "
        f"--aggregate sum or --aggregate mean. {by}"
    )
