"""Times for which a table has no row: gaps, or counts of zero."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from multiscan.data.arrays import Floats
from multiscan.data.axis import is_time
from multiscan.data.wording import counted, quoted
from multiscan.io.reading.places import Places
from multiscan.io.reading.request import Request
from multiscan.io.reading.source import Source

# Counts that never fall below this would seldom have been zero.
_SMALL_COUNT = 5
# So many dates with none at a weekend are no accident.
_BUSINESS_DAYS = 20


def with_absent(source: Source, places: Places, request: Request) -> Source:
    """The source with a zero for each absent row if that is asked for, or a note if it may be."""
    labels = source.own_labels[0] if source.own_labels else places.grid
    if request.absent == "zero":
        return _with_zeros(source, places, request)
    if request.absent or labels is None:
        return source
    n_series, columns = int(places.series.max()) + 1, source.data.values
    by_column = columns.swapaxes(0, 1) if columns.ndim == 3 else [columns]
    if any(map(_lacks_zeros, columns if places.names is None else by_column)):
        full = _every_step(labels.unique() if source.own_labels else labels, places.longest)
        if full is not None and (n_absent := n_series * len(full) - len(places.series)) > 0:
            request.note(
                f"No count is zero, and the table lacks {counted(n_absent, 'row')} of the "
                f"{n_series * len(full):,} that would fill it. If an absent row is a count of "
                "zero, give --absent zero; if it is a gap, as it is taken now, --absent gap."
            )
    return source


def _lacks_zeros(values: Floats) -> bool:
    if (values.flat[:100] % 1 > 0).any():
        return False
    return 1 <= np.fmin.reduce(values, axis=None) <= _SMALL_COUNT and not (values % 1 > 0).any()


def _with_zeros(source: Source, places: Places, request: Request) -> Source:
    dim, grid = places.dim, places.grid
    full = None if grid is None else _every_step(grid, places.longest, bool(request.aggregate))
    if grid is None or full is None:
        raise ValueError(
            f"--absent zero needs distinct times or whole numbers in even steps, which {dim!r} "
            "does not hold. Count the rows by day or another step first, or leave it out."
        )
    full = full if grid.is_monotonic_increasing else full[::-1]
    if (place := full.get_indexer(grid)).min() < 0:
        raise ValueError(f"The labels of {dim!r} are not in even steps. Leave out --absent zero.")
    # Only these cells have rows, and all others are filled.
    rows = places._replace(position=place[places.position], grid=full)
    is_present = rows.spread_one("", np.ones(len(rows.series))).notnull().variable

    def filled(array: xr.DataArray, fill: Any) -> xr.DataArray:
        whole = array.drop_vars(dim).isel({dim: grid.get_indexer(full)})
        return whole.where(is_present, fill).assign_coords({dim: (dim, full)})

    named = {}
    for name, array in source.named.items():
        # An exposure that never changes in a series holds for its absent rows too.
        least, most = (x.reduce(array.values, axis=-1) for x in (np.fmin, np.fmax))
        steady = xr.Variable(array.dims[:-1], np.where(least == most, least, np.nan))
        if (steady.isnull() & ~is_present).any():
            request.warn(f"{quoted(name)} varies, so it is missing wherever a row is absent.")
        named[name] = filled(array, steady)
    return replace(source, data=filled(source.data, 0), named=named)


def _every_step(grid: pd.Index, most: int, is_sparse: bool = False) -> pd.Index | None:
    """Distinct labels in order, with all that they skip. None if there is no step, or too many."""
    if grid.has_duplicates or not (grid.dtype.kind in "iuf" or is_time(grid)):
        return None
    grid = grid.sort_values()
    if len(grid) < 2:
        return grid
    if isinstance(grid, xr.CFTimeIndex):
        steps = _evenly(np.array([x.total_seconds() for x in grid - grid[0]], np.int64), most)
        deltas = [] if steps is None else steps.astype("m8[s]").tolist()
        return xr.CFTimeIndex([grid[0] + delta for delta in deltas]) if deltas else None
    if isinstance(grid, pd.PeriodIndex):
        steps = _evenly(grid.asi8, most)
        return None if steps is None else pd.PeriodIndex.from_ordinals(steps, freq=grid.freq)
    if isinstance(grid, pd.DatetimeIndex):
        return _every_date(grid, most, is_sparse)
    if grid.dtype.kind == "f" and not (abs(grid).max() < 2**53 and (grid % 1 == 0).all()):
        return None
    steps = _evenly(grid.to_numpy().astype(np.int64), most)
    return None if steps is None else pd.Index(steps.astype(grid.dtype))


def _evenly(ticks: Any, most: int, is_sparse: bool = False) -> Any:
    """The ticks at their least step, unless some fall between. Sparse ones may lie anywhere."""
    if int(ticks[-1]) - int(ticks[0]) >= 2**63:
        return None
    gaps = np.diff(ticks)
    step = np.gcd.reduce(gaps)
    # The days of a few cases may be all even by chance.
    step = 1 if is_sparse and len(ticks) < 8 and step % 7 else step
    if (
        step < 1
        or (step < gaps.min() / 3 and not is_sparse)
        or (ticks[-1] - ticks[0]) // step >= most
    ):
        return None
    return np.arange(ticks[0], ticks[-1] + 1, step)


def _every_date(grid: pd.DatetimeIndex, most: int, is_sparse: bool) -> pd.Index | None:
    local = grid.tz_localize(None)
    clock = local - local.normalize()
    if clock.nunique() > 1:
        steps = _evenly(grid.asi8, most)
        if steps is None:
            return None
        return grid[0] + pd.TimedeltaIndex((steps - steps[0]).astype(f"m8[{grid.unit}]"))
    # Days and months are not all of one length, so they are counted on the calendar.
    is_monthly = local.is_month_end.all() or (local.day.nunique() == 1 and local.day[0] <= 28)
    unit = "M8[M]" if is_monthly else "M8[D]"
    steps = _evenly(local.to_numpy().astype(unit).astype(np.int64), most, is_sparse)
    if steps is None:
        return None
    if is_monthly:
        is_end = int(local.is_month_end.all())
        days = (steps + is_end).astype(unit).astype("M8[D]") + (0 if is_end else local.day[0]) - 1
    else:
        days = steps.astype(unit)
        if len(grid) >= _BUSINESS_DAYS and local.day_of_week.max() < 5:
            days = days[np.is_busday(days)]
    dates = (pd.DatetimeIndex(days.astype("M8[s]")) + clock[0]).as_unit(grid.unit)
    return dates.tz_localize(grid.tz, np.ones(len(dates), bool), "shift_forward")
