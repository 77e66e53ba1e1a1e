"""How a table is laid out: what separates its cells, and where its names and its data begin."""

import csv
import io
import re
from collections import Counter
from collections.abc import Iterable
from itertools import accumulate, islice, takewhile
from typing import Any, NamedTuple

from multiscan.data.spelled_dates import CLOCK, is_date
from multiscan.data.spelled_periods import is_period
from multiscan.data.wording import counted, quoted
from multiscan.io.reading.dated_names import line_of_times
from multiscan.io.reading.numbers import is_missing, is_number
from multiscan.io.reading.request import Request

# The layout is judged on the first rows, and on the first cells of each.
HEAD_ROWS, HEAD_CELLS = 1000, 50
# Fewer rows do where they are wide.
_FEWEST_ROWS, _MOST_CELLS = 10, 2**16


class Row(NamedTuple):
    """The cells of a row, and the line on which it starts."""

    line: int
    cells: list[str]


def head_of(rows: Iterable[Row], header: int | None) -> list[Row]:
    """The first rows, up to and past any line of names that is given."""
    head, n_cells, n_wide = [], 0, 0
    for row in rows:
        head.append(row)
        if row.line > (header or 0):
            n_cells, n_wide = (
                n_cells + len(row.cells),
                n_wide + (n_cells > _MOST_CELLS / 2 and has_values(row)),
            )
        is_full = n_cells > _MOST_CELLS and (n_wide > _FEWEST_ROWS or n_cells > 64 * _MOST_CELLS)
        if is_full or len(head) >= HEAD_ROWS + (header or 0):
            break
    return head


def is_value(cell: str) -> bool:
    """Whether the cell is a number, a date, a period or a time of day."""
    return is_number(cell) or is_date(cell) or is_period(cell) or CLOCK.fullmatch(cell) is not None


def has_values(row: Row) -> bool:
    """Whether there is a value near either end of the row."""
    cells = list(filter(None, row.cells))
    return any(map(is_value, cells[-HEAD_CELLS:][::-1] + cells[:-HEAD_CELLS][:HEAD_CELLS]))


def mostly(tests: Iterable[object]) -> bool:
    """Whether over half are true."""
    return sum(1 if test else -1 for test in tests) > 0


def is_comment(row: Row) -> bool:
    """Whether the row starts with a #, other than that of a name such as #1 or of #N/A."""
    first = row.cells[0] if row.cells else ""
    if not first.startswith("#") or is_missing(first):
        return False
    return first[1:2] in ("", " ", "#") or not any(map(is_value, row.cells[1:]))


def _typical(rows: list[Any]) -> list[Any]:
    """A few rows from past any title."""
    return rows[len(rows) // 3 :: 1 + len(rows) // 40]


def find_delimiter(text: bytes, decimal: str | None) -> str:
    """The character between cells. A space stands for any run of spaces and tabs."""
    lines = (line[:10_000].decode(errors="ignore") for line in islice(io.BytesIO(text), HEAD_ROWS))
    head = [line.rstrip("\r\n") for line in lines if line.strip()]
    if not head:
        raise ValueError("The input is empty.")
    if declared := re.fullmatch(r'"?sep=([^"])"?', head[0]):
        return declared[1]
    head = [line for line in head if not line.startswith("# ")]
    sample = _typical([line for line in head if re.search(r"\d", line)])
    if sample and all(re.fullmatch(r"[-+]?\d+(,\d+)?", line) for line in sample):
        pair = next((line for line in sample if "," in line), None)
        named = any("," in line and re.search(r"[^\W\d]", line) for line in head)
        if pair and not named and decimal != ".":
            if decimal is None:
                raise ValueError(
                    f"{quoted(pair)} could be one number or two. Give --decimal , for one column, "
                    "or --decimal . for two."
                )
            return ";"
    scores = {}
    for delimiter in "\t;|, ":
        rows = [next(csv.reader([x], delimiter=delimiter, skipinitialspace=True)) for x in sample]
        if mostly(len(row) > 1 for row in rows):
            cells = [cell.strip() for row in rows for cell in row[:HEAD_CELLS] if cell.strip()]
            scores[delimiter] = sum(map(is_value, cells)) / max(len(cells), 1)
    # Commas and spaces also occur within cells, so they must split better than the others do.
    return max(scores, key=lambda mark: scores[mark] + 0.5 * (mark not in ", "), default=",")


def find_names(head: list[Row], delimiter: str, request: Request) -> tuple[Row, int]:
    """The row of names, which are empty if the table has none, and the data's first line."""
    header, first = _find_header(head, delimiter, request)
    above = [row for row in head if header.line != row.line < first and not is_comment(row)]
    names = list(filter(None, header.cells))
    if len(set(names)) < len(names) and (levels := _levels(head, header, first)):
        header, first = _joined(levels), max(first, levels[-1].line + 1)
        above = [row for row in above if row not in levels]
    # pandas names the columns of labels in a row of their own.
    for row in (x for x in above if x.line > header.line > 0):
        for place, cell in enumerate(row.cells[: len(header.cells)]):
            if request.names(cell) and cell not in header.cells:
                header.cells[place] = cell
    report_skipped(above, "above the data", request)
    return header, first


def report_skipped(rows: list[Row], where: str, request: Request) -> None:
    """Tell of those rows that are not empty."""
    if rows := [row for row in rows if any(row.cells)]:
        example = f"line {rows[0].line}: {quoted(' '.join(filter(None, rows[0].cells)))}"
        request.note(f"Skipped {counted(len(rows), 'line')} {where} ({example}).")


def _levels(head: list[Row], header: Row, first: int) -> list[Row]:
    """The rows that name the columns together, as a group does with its members, if several do."""
    near = [x for x in head if abs(x.line - header.line) < 4 and len(x.cells) == len(header.cells)]
    # pandas ends them with a row that names only the columns of labels.
    ends = [x.line for x in near if x.line > header.line and not any(x.cells[len(x.cells) // 2 :])]
    last = ends[0] if ends and ends[0] > header.line + (first == header.line + 1) else first - 1
    levels = [x for x in near if x.line <= last and (x.line > header.line or any(x.cells[1:]))]
    return levels if len(levels) > 1 else []


def _joined(levels: list[Row]) -> Row:
    *upper, lowest = (row.cells for row in levels)
    is_stub = not any(lowest[len(lowest) // 2 :])
    # A group's name may stand over its first member alone.
    groups = list(accumulate(upper[0], lambda left, cell: str(cell or left), initial=""))[1:]
    rows = [groups, *upper[1:], lowest]
    names = [" ".join(dict.fromkeys(filter(None, cells))) for cells in zip(*rows, strict=True)]
    names = [own if is_stub and own else name for own, name in zip(lowest, names, strict=True)]
    return Row(levels[0].line, names)


def _find_header(head: list[Row], delimiter: str, request: Request) -> tuple[Row, int]:
    rows = [row for row in head if any(row.cells) and not is_comment(row)]
    typical = _typical([row for row in rows if has_values(row)])
    if not typical:
        raise ValueError("The table has no rows of numbers.")
    width = Counter(len(row.cells) for row in typical).most_common(1)[0][0]
    columns = zip(*(x.cells[:HEAD_CELLS] for x in typical if len(x.cells) == width), strict=True)
    filled = ([cell for cell in cells if not is_missing(cell)] for cells in columns)
    valued = [place for place, cells in enumerate(filled) if mostly(map(is_value, cells))]

    def is_data(row: Row) -> bool:
        cells = [row.cells[place] for place in valued if place < len(row.cells)]
        return len(cells) == len(valued) and all(is_value(x) or is_missing(x) for x in cells)

    def is_complete(row: Row) -> bool:
        return len(row.cells) == width and all(row.cells[place] for place in valued)

    # A title or detail that is padded with empty cells looks like data, but names follow it.
    lead = takewhile(lambda row: not (is_data(row) and is_complete(row)), rows)
    named = [row.line for row in lead if is_complete(row) and not has_values(row)]
    after = max(named, default=0)
    first = next((row for row in rows if row.line > after and is_data(row)), typical[0])
    top = {row.line: row.cells for row in rows if len(row.cells) == width}
    given = line_of_times(top) if request.header is None else request.header
    if given is None:
        header = _likeliest_header(head[: head.index(first)], first, width, delimiter)
        if header is None and not request.sites:
            request.note(
                f"The table has no line of {counted(width, 'name')}, so its data starts on line "
                f"{first.line}. If it has one, give its number with --header."
            )
        elif header and has_values(header):
            request.note(
                f"Line {header.line} is read as the columns' names. --header gives another, or 0."
            )
    else:
        header = next((_uncommented(row) for row in head if row.line == given), None)
        if given and not (header and any(header.cells)):
            raise ValueError(f"--header {given} is not a line with names. Lines count from 1.")
    if header is None:
        return Row(0, [""] * width), first.line
    names = header.cells
    if len(names) == width - 1 and delimiter != "," and first.cells[-1]:
        # R leaves out the name of the column of row names.
        names = ["", *names]
    # Rows of units may follow the names. A row with any value is data, however faulty.
    between = (row for row in rows if header.line < row.line < first.line)
    units = [row.line for row in between if not has_values(row)]
    return Row(header.line, names), max([header.line, *units]) + 1


def _uncommented(row: Row) -> Row:
    if not is_comment(row):
        return row
    first = row.cells[0].lstrip("# ")
    return Row(row.line, [first] * bool(first) + row.cells[1:])


def _likeliest_header(above: list[Row], first: Row, width: int, delimiter: str) -> Row | None:
    def merit(row: Row) -> tuple[bool, int, int]:
        names = {
            cell for cell in row.cells[:HEAD_CELLS] if not is_missing(cell) and cell[0] not in "(["
        }
        n_words = sum(not is_value(name) for name in names)
        return len(row.cells) == width, len(names) + (row.cells[0] == ""), n_words

    def fits(row: Row) -> bool:
        n_cells = len(row.cells)
        return n_cells == width or (n_cells > 1 and (delimiter != " " or n_cells == width - 1))

    above = [row for row in above if any(row.cells)]
    # The rows just above the data that are about as wide: names, and perhaps groups or units.
    block: list[Row] = []
    for row in reversed([row for row in above if not is_comment(row)]):
        if not fits(row) or (block and row.line + 1 < block[0].line):
            break
        block.insert(0, row)
    if block:
        # In a narrow table, titles and details are as wide as the names below them.
        return max(block if width > 2 else block[::-1], key=merit)
    if width > 1 and (first.cells[0] == "" or first.cells == [str(k) for k in range(width)]):
        return first
    # NumPy and many agencies write the names as a comment.
    commented = [row for row in map(_uncommented, above[-2:]) if len(row.cells) == width]
    return max(commented, key=merit, default=None)
