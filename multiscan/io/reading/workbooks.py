"""A sheet of an xlsx workbook, whose titles, names and notes are found as in text."""

import datetime
import io
import warnings
from collections.abc import Iterator
from functools import cache
from itertools import islice, product
from typing import Any

import numpy as np
import pandas as pd

from multiscan.data.wording import listed, quoted
from multiscan.io.reading.body import Body
from multiscan.io.reading.layout import HEAD_ROWS, Row, find_names, head_of
from multiscan.io.reading.numbers import is_number
from multiscan.io.reading.request import Request
from multiscan.io.reading.sheet import Sheet
from multiscan.io.reading.unpacking import CELL_BYTES, check_size, damage_refused, require

#: The values that are there, by row and then by column.
Cells = dict[int, dict[int, Any]]
_MOST_ROWS, _BLOCK_CELLS = 2**20, 2**18


class _Number(str):
    """A typed number, spelled for the search for the layout. No decimal mark applies to it."""


def read_workbook(raw: bytes, request: Request) -> Sheet:
    """The sheet that is asked for, or else the first with rows of numbers."""
    require("openpyxl", "xlsx")
    request.refuse(("encoding",), "text tables")
    import openpyxl

    # openpyxl warns of styles and other things that it would lose in writing.
    with damage_refused("a workbook"), warnings.catch_warnings(action="ignore"):
        book = openpyxl.load_workbook(io.BytesIO(raw), read_only=True, data_only=True)
        sheets = {sheet.title: sheet for sheet in book.worksheets}
        filled = [
            name for name, sheet in sheets.items() if _has_numbers(_read(sheet, HEAD_ROWS)[0])
        ]
        name = request.sheet or next(iter(filled), None)
        cells, formulas, merged = (
            _read(sheets[name], _MOST_ROWS) if name in sheets else ({}, [], [])
        )
    if request.sheet is not None and name not in sheets:
        raise ValueError(
            f"--sheet {quoted(name)} is not in the workbook. It has {listed(list(sheets), 20)}."
        )
    _check_formulas(cells, formulas, book.calculation, request)
    if name is None:
        raise ValueError("The workbook has no sheet with rows of numbers.")
    if request.sheet is None and len(filled) > 1:
        request.note(f"Sheet {quoted(name)} is read, not {listed(filled[1:])}. --sheet names one.")
    places = sorted({place for row in cells.values() for place in row})
    check_size(len(cells) * len(places) * CELL_BYTES)
    _unmerge(cells, merged, places, request)

    def rows(first: int) -> Iterator[Row]:
        empty = [""] * len(places)
        for line in range(first, max(cells, default=0) + 1):
            row = cells.get(line)
            yield Row(line, [_as_text(row.get(place, "")) for place in places] if row else empty)

    @cache
    def n_cells(word: str) -> int:
        return sum(word in row.values() for line, row in cells.items() if line >= first)

    header, first = find_names(head_of(rows(min(cells, default=1)), request.header), ",", request)
    body = Body(header, ",", n_cells)
    data = body.tidy(rows(first))
    while block := list(islice(data, 1 + _BLOCK_CELLS // len(places))):
        check_size((block[-1].line - first) * len(places) * CELL_BYTES)
        columns = zip(*(row.cells for row in block), strict=True)
        body.add([row.line for row in block], map(_typed, columns))
    return body.sheet(request, places)


def _read(sheet: Any, n_rows: int) -> tuple[Cells, list[tuple[int, int]], list[str]]:
    """The cells, those that are formulas, and the ranges that are merged.

    openpyxl's own rows have an item for each empty cell, and tell of neither.
    """
    from openpyxl.worksheet import _reader as xml

    book, cells, formulas, merged = sheet.parent, Cells(), [], []
    styles = book.epoch, book._date_formats, book._timedelta_formats
    parser = xml.WorkSheetParser(None, sheet._shared_strings, True, *styles)
    with sheet._get_source() as source:
        for _, element in xml.iterparse(source):
            if element.tag == xml.MERGE_TAG:
                merged += [part.get("ref") for part in element]
            elif element.tag == xml.ROW_TAG:
                line, parsed = parser.parse_row(element)
                if line > _MOST_ROWS:
                    raise ValueError(f"a row has the number {line:,}")
                if row := {x["column"]: x["value"] for x in parsed if x["value"] is not None}:
                    cells[line] = row
                for part, cell in zip(element, parsed, strict=True):
                    # A formula that gives empty text has the type "str".
                    if part.find(xml.FORMULA_TAG) is not None and part.get("t") != "str":
                        formulas.append((line, cell["column"]))
                element.clear()
                if len(cells) > n_rows:
                    break
    return cells, formulas, merged


def _has_numbers(cells: Cells) -> bool:
    """Whether two rows have a number, which a sheet of notes seldom does."""
    return sum(any(is_number(_as_text(x)) for x in row.values()) for row in cells.values()) > 1


def _check_formulas(cells: Cells, formulas: list[Any], calculation: Any, request: Request) -> None:
    """Programs that cannot compute a formula store nothing or 0, and ask for it to be computed."""
    values = {cells.get(line, {}).get(place) for line, place in formulas}
    if values and values <= {0, None} and calculation and calculation.fullCalcOnLoad:
        for line, place in formulas:
            cells.get(line, {}).pop(place, None)
        values = {None}
    fix = "Open it in a spreadsheet and save it."
    if None in values:
        request.warn(
            f"The workbook has formulas with no saved value, which count as missing. {fix}"
        )
    elif values == {0} and len(formulas) > 1:
        request.warn(f"All of the sheet's formulas give 0, as if they were never computed. {fix}")


def _unmerge(cells: Cells, merged: list[str], places: list[int], request: Request) -> None:
    """Give each cell of a merged range its value. A title, alone in its row, stays one cell."""
    from openpyxl.utils import range_boundaries

    numbers, n_filled = [], 0
    for name in merged:
        left, top, right, bottom = map(int, range_boundaries(name))
        value = cells.get(top, {}).get(left)
        if value is None or (len(cells[top]) == 1 and left == places[0]):
            continue
        numbers += [name] * (isinstance(value, int | float) and not 1800 <= value <= 2200)
        check_size((n_filled := n_filled + (bottom - top + 1) * (right - left + 1)) * 64)
        for line, place in product(range(top, bottom + 1), range(left, right + 1)):
            cells.get(line, {})[place] = value
    if numbers:
        request.note(f"A merged number counts once in each of its cells: {listed(numbers, 3)}.")


def _as_text(value: Any) -> str:
    if type(value) in (int, float):
        return _Number(repr(value).removesuffix(".0"))
    if isinstance(value, datetime.datetime) and value.time() == datetime.time():
        value = value.date()
    return str(value).strip()


def _typed(cells: tuple[str, ...]) -> Any:
    def value(cell: str) -> Any:
        if isinstance(cell, _Number):
            return int(cell) if cell.isdigit() else float(cell)
        return cell or np.nan

    return pd.Series(list(map(value, cells))).values
