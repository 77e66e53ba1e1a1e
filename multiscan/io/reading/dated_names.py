"""Columns whose names are times."""

import re
from itertools import islice, pairwise

import numpy as np

from multiscan.data.spelled_dates import is_date
from multiscan.data.spelled_periods import is_period
from multiscan.io.reading.numbers import is_number


def are_times(names: list[str]) -> bool:
    """Whether the names of columns are a run of dates, periods or years."""
    if all(re.fullmatch(r"(1[89]|2[01])\d\d", name) for name in names):
        steps = set(np.diff(list(map(int, names))).tolist())
        return len(names) >= 4 and len(steps) == 1 and abs(min(steps)) in (1, 2, 5, 10)
    # A spreadsheet's serial dates, a day, a week or a month apart.
    if all(re.fullmatch(r"[34]\d{4}", name) for name in names):
        steps = set(np.diff(list(map(int, names))).tolist())
        return len(names) >= 6 and (steps in ({1}, {7}) or steps <= {28, 29, 30, 31})
    are_spelled = all(is_date(name) or is_period(name) for name in names)
    # Eight digits are as likely to be a measurement.
    if are_spelled and names[0].isdigit():
        return len(names) >= 4 and names == sorted(set(names))
    return are_spelled and len(names) >= 3


def line_of_times(rows: dict[int, list[str]]) -> int | None:
    """The line of such names, if one comes before the numbers. It would pass for data."""
    for (line, cells), (_, below) in islice(pairwise(rows.items()), 50):
        # The rows' names stand to the left, and perhaps a total to the right.
        runs = [slice(start, stop) for start in (1, len(cells) // 2) for stop in (None, -1)]
        is_run = any(are_times(cells[run]) and not are_times(below[run]) for run in runs)
        if is_run and not is_number(cells[0]):
            return line
        if sum(map(is_number, some := cells[:: 1 + len(cells) // 50])) >= len(some) / 2:
            break
    return None
