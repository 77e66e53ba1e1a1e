"""Rows that share a series and a label, joined into one."""

import numpy as np
import pandas as pd

from multiscan.data.arrays import Floats, Ints
from multiscan.data.axis import is_time
from multiscan.data.wording import quoted
from multiscan.io.reading.numbers import is_missing
from multiscan.io.reading.request import Request
from multiscan.io.reading.sheet import Sheet

AGGREGATES = ("sum", "mean", "count")


def ones(sheet: Sheet, chosen: list[str], name: str) -> dict[str, Floats]:
    """What a count sums: 1 for each value in the ``chosen`` columns, or else for each row."""
    counts = {x: np.array([0.0 if is_missing(y) else 1.0 for y in sheet.text(x)]) for x in chosen}
    return counts or {name: np.ones(len(sheet.lines))}


def aggregated(
    columns: dict[str, Floats],
    tested: list[str],
    series: Ints,
    labels: pd.Index | None,
    request: Request,
) -> tuple[Ints, pd.Index, dict[str, Floats]]:
    """A row that stands for each group, in order, with the groups' labels and values."""
    if labels is None:
        raise ValueError("--aggregate needs a column of labels. Name it with --dim.")
    is_count = request.aggregate == "count"
    if is_count and isinstance(labels, pd.DatetimeIndex):
        clocks = labels.tz_localize(None)
        # The moments at which cases happen to be logged are no steps.
        if ((clocks - clocks[0]) % pd.Timedelta(minutes=5)).max() > pd.Timedelta(0):
            request.note("The times are not in even steps, so the rows are counted by the day.")
            labels = clocks.normalize()
    position, distinct = labels.factorize(sort=labels.dtype.kind in "iuf" or is_time(labels))
    _, kept, groups = np.unique(series * len(distinct) + position, True, True)
    rows = pd.DataFrame(columns).groupby(groups)
    summed = {"sum": list(columns), "count": tested}.get(str(request.aggregate), [])
    joined = rows.mean().assign(**rows[summed].sum(min_count=1))
    for name in (x for x in columns if x.casefold() in map(str.casefold, request.space)):
        joined[name] = rows[name].min()
        if (rows[name].max() > joined[name]).any():
            raise ValueError(f"Rows of one site differ in {quoted(name)}. Give each one position.")
    return kept, labels[kept], {name: joined[name].to_numpy() for name in columns}
