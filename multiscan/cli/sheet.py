"""Text split into named columns, without the titles, comments and notes around them."""

import csv
import io
import re
import unicodedata
from array import array
from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from itertools import islice
from typing import Any, NamedTuple

import numpy as np

from multiscan.arrays import Ints
from multiscan.cli.dates import CLOCK, is_date
from multiscan.cli.numbers import is_missing, is_number
from multiscan.cli.terminal import counted, quoted, say

# The layout is judged on the first rows, and on the first cells of each.
_HEAD_ROWS, _HEAD_CELLS = 1000, 50
# Cells are packed this many at a time: a Python string takes four times the memory.
_PACK = 2**18
_TOTAL = re.compile(r"(grand )?totals?:?|sum|mean|average", re.IGNORECASE)


class Row(NamedTuple):
    line: int
    cells: list[str]


@dataclass(frozen=True)
class Sheet:
    """The cells of a table, as text."""

    names: dict[str, int]
    #: (row, column), of NumPy's variable-width strings.
    cells: Any
    #: Each row's line in the file.
    lines: Ints
    delimiter: str

    def column(self, name: str, rows: Any = slice(None)) -> list[str]:
        """The cells under a name."""
        return self.cells[rows, self.names[name]].tolist()


def clean_name(name: str) -> str:
    """One spelling for names that look the same."""
    return unicodedata.normalize("NFC", name.strip())


def read_sheet(text: bytes, header_line: int | None, decimal: str | None) -> Sheet:
    """Split UTF-8 text. ``header_line`` counts from 1, is 0 for none, or None to look for it."""
    delimiter = _find_delimiter(text, decimal)
    head = list(islice(_split(text, delimiter), _HEAD_ROWS + (header_line or 0)))
    header, first = _find_header(head, header_line, delimiter)
    above = [
        row
        for row in head
        if row.line < first and row.line != header.line and any(row.cells) and not _is_comment(row)
    ]
    _report_skipped(above, "above the data")
    body = (row for row in _split(text, delimiter) if row.line >= first)
    cells, lines = _pack(_regular(body, len(header.cells), delimiter))
    end = _end_of_data(cells, lines)
    if not end:
        raise ValueError("The table has no rows of numbers.")
    names: dict[str, int] = {}
    for place, name in enumerate(map(clean_name, header.cells)):
        if name in names:
            raise ValueError(
                f"Line {header.line} names two columns {quoted(name)}. Rename one, or give the "
                "line of the names with --header."
            )
        if name or (cells[:end, place] != "").any():
            names[name or f"column{place + 1}"] = place
    return Sheet(names, cells[:end], lines[:end], delimiter)


def _lines(text: bytes) -> Iterator[str]:
    return io.TextIOWrapper(io.BytesIO(text), encoding="utf-8")


def _split(text: bytes, delimiter: str) -> Iterator[Row]:
    # A quote in a comment must not swallow the lines after it.
    lines = (line.replace('"', "") if line[:2] == "# " else line for line in _lines(text))
    if delimiter == " ":
        lines = (line.replace("\t", " ").strip() for line in lines)
    reader, line = csv.reader(lines, delimiter=delimiter, skipinitialspace=True), 1
    unclosed = "has a quote that is never closed, or a very long cell. Correct it."
    try:
        for cells in reader:
            if reader.line_num > line and cells[-1].endswith("\n") and delimiter in cells[-1]:
                raise ValueError(f"Line {line} {unclosed}")
            yield Row(line, [cell.strip() for cell in cells])
            line = reader.line_num + 1
    except csv.Error:
        raise ValueError(f"Line {line} {unclosed}") from None


def _is_value(cell: str) -> bool:
    return is_number(cell) or is_date(cell) or CLOCK.fullmatch(cell) is not None


def _is_comment(row: Row) -> bool:
    """A name such as #1, or the missing value #N/A, starts a row of data instead."""
    first = row.cells[0] if row.cells else ""
    if not first.startswith("#") or is_missing(first):
        return False
    return first[1:2] in ("", " ", "#") or not any(map(_is_value, row.cells[1:]))


def _typical(rows: list[Any]) -> list[Any]:
    """A few rows from past any title."""
    return rows[len(rows) // 3 :: 1 + len(rows) // 40]


def _find_delimiter(text: bytes, decimal: str | None) -> str:
    head = [line.rstrip("\n") for line in islice(_lines(text), _HEAD_ROWS) if line.strip()]
    if not head:
        raise ValueError("The input is empty.")
    if declared := re.fullmatch(r'"?sep=([^"])"?', head[0]):
        return declared[1]
    head = [line for line in head if not line.startswith("# ")]
    sample = [line[:10_000] for line in _typical([x for x in head if re.search(r"\d", x)])]
    if sample and all(re.fullmatch(r"[-+]?\d+(,\d+)?", line) for line in sample):
        pair = next((line for line in sample if "," in line), None)
        named = any(re.search(r"[^\W\d].*,|,.*[^\W\d]", line) for line in head)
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
        if sum(len(row) > 1 for row in rows) > len(rows) / 2:
            cells = [cell.strip() for row in rows for cell in row[:_HEAD_CELLS] if cell.strip()]
            scores[delimiter] = sum(map(_is_value, cells)) / max(len(cells), 1)
    # Commas and spaces also occur within cells, so they must split better than the others do.
    return max(scores, key=lambda mark: scores[mark] + 0.5 * (mark not in ", "), default=",")


def _find_header(head: list[Row], given: int | None, delimiter: str) -> tuple[Row, int]:
    """The row of names, which are empty if the table has none, and the data's first line."""
    rows = [row for row in head if any(row.cells) and not _is_comment(row)]
    typical = _typical([row for row in rows if any(map(_is_value, row.cells))])
    if not typical:
        raise ValueError("The table has no rows of numbers.")
    width = Counter(len(row.cells) for row in typical).most_common(1)[0][0]
    full = [row.cells[:_HEAD_CELLS] for row in typical if len(row.cells) == width]
    valued = [
        place
        for place, cells in enumerate(zip(*full, strict=True))
        if sum(map(_is_value, cells)) > sum(not (_is_value(x) or is_missing(x)) for x in cells)
    ]

    def is_data(row: Row) -> bool:
        cells = [row.cells[place] for place in valued if place < len(row.cells)]
        return len(cells) == len(valued) and all(_is_value(x) or is_missing(x) for x in cells)

    first = next((row for row in rows if is_data(row)), typical[0])
    if given is None:
        header = _likeliest_header(head[: head.index(first)], first, width, delimiter)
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
    units = [
        row.line
        for row in rows
        if header.line < row.line < first.line and not any(map(_is_value, row.cells))
    ]
    return Row(header.line, names), max([header.line, *units]) + 1


def _uncommented(row: Row) -> Row:
    if not _is_comment(row):
        return row
    first = row.cells[0].lstrip("# ")
    return Row(row.line, [first] * bool(first) + row.cells[1:])


def _likeliest_header(above: list[Row], first: Row, width: int, delimiter: str) -> Row | None:
    def merit(row: Row) -> tuple[bool, int, int]:
        names = {cell for cell in row.cells if not is_missing(cell) and cell[0] not in "(["}
        n_words = sum(not _is_value(name) for name in names)
        return len(row.cells) == width, len(names) + (row.cells[0] == ""), n_words

    def fits(row: Row) -> bool:
        n_cells = len(row.cells)
        return n_cells == width or (n_cells > 1 and (delimiter != " " or n_cells == width - 1))

    above = [row for row in above if any(row.cells)]
    # The rows just above the data that are about as wide: names, and perhaps groups or units.
    block: list[Row] = []
    for row in reversed([row for row in above if not _is_comment(row)]):
        if not fits(row) or (block and row.line + 1 < block[0].line):
            break
        block.insert(0, row)
    if block:
        # In a narrow table, titles and details are as wide as the names below them.
        return max(block if width > 2 else block[::-1], key=merit)
    if width > 1 and (first.cells[0] == "" or first.cells == [str(k) for k in range(width)]):
        say(f"Line {first.line} is read as the columns' names. If it is data, give --header 0.")
        return first
    # NumPy and many agencies write the names as a comment.
    if commented := [row for row in map(_uncommented, above[-2:]) if len(row.cells) == width]:
        return max(commented, key=merit)
    say(
        f"The table has no line of {counted(width, 'name')}, so its data starts on line "
        f"{first.line}. If it has one, give its number with --header."
    )
    return None


def _regular(rows: Iterable[Row], width: int, delimiter: str) -> Iterator[Row]:
    """The rows other than comments and blank lines, all of one width."""
    comments, short = [], []
    for row in rows:
        line, cells = row
        if cells and cells[0].startswith("#") and _is_comment(row):
            comments.append(row)
        elif len(cells) == width:
            yield row
        elif any(cells) or width == 1:
            has_values = any(map(_is_value, cells))
            if has_values and (any(cells[width:]) or delimiter == " "):
                raise ValueError(
                    f"Line {line} has {counted(len(cells), 'cell')}, but the table has "
                    f"{counted(width, 'column')}. Correct it, or start it with '# ' to skip it."
                )
            if has_values and len(cells) < width:
                short.append(line)
            yield Row(line, (cells + [""] * width)[:width])
    _report_skipped(comments, "of comments among the data")
    if short:
        say(
            f"Cells that are absent from the end of {counted(len(short), 'row')}, from line "
            f"{short[0]} on, count as missing."
        )


def _pack(rows: Iterable[Row]) -> tuple[Any, Ints]:
    parts, pending, lines = [], [], array("q")
    for line, cells in rows:
        lines.append(line)
        pending += cells
        if len(pending) > _PACK:
            parts.append(np.array(pending, dtype="T"))
            pending = []
    packed = np.concatenate([*parts, np.array(pending, dtype="T")])
    return packed.reshape(len(lines), -1 if lines else 0), np.array(lines, dtype=np.int64)


def _end_of_data(cells: Any, lines: Ints) -> int:
    """The number of rows, less any totals and notes below them."""
    end, below = len(cells), []
    while end:
        row = Row(int(lines[end - 1]), cells[end - 1].tolist())
        filled = [cell for cell in row.cells if cell]
        if filled:
            # In a long table, "total" may be a series like any other.
            is_total = _TOTAL.fullmatch(filled[0]) and (cells == filled[0]).sum() == 1
            if not is_total and any(_is_value(cell) or is_missing(cell) for cell in filled):
                break
            below.append(row)
        end -= 1
    _report_skipped(below[::-1], "below the data")
    return end


def _report_skipped(rows: list[Row], where: str) -> None:
    if rows:
        example = quoted(" ".join(filter(None, rows[0].cells)))
        say(f"Skipped {counted(len(rows), 'line')} {where} (line {rows[0].line}: {example}).")
