"""Text tables. The layout is found on the first rows, and pandas parses the rest in blocks."""

import csv
import io
import re
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cache
from itertools import count, islice
from typing import Any, Self

import numpy as np
import pandas as pd
from pandas.api.types import infer_dtype

from multiscan.io.reading.body import TOTAL, Body
from multiscan.io.reading.layout import (
    HEAD_CELLS,
    Row,
    find_delimiter,
    find_names,
    head_of,
    is_value,
)
from multiscan.io.reading.numbers import find_decimal_mark, is_missing, is_number
from multiscan.io.reading.request import Request
from multiscan.io.reading.sheet import Sheet
from multiscan.io.reading.unpacking import check_columns

# A block that pandas cannot take as it is shrinks to the least size, and is then tidied row by row.
_BLOCK_BYTES, _LEAST_BYTES = 2**23, 2**15
# A block has a cost for each column, so that of a wide table is larger.
_COLUMN_BYTES, _MOST_BYTES = 2**12, 2**24
_BLANKS = b" \t\r\n,;"
_OPTIONS: dict[str, Any] = dict(
    header=None, keep_default_na=False, skip_blank_lines=False, low_memory=False
)
# Older versions lose a float's last digit by default, and newer ones warn of this option.
if tuple(map(int, pd.__version__.split(".")[:2])) < (3, 1):
    _OPTIONS["float_precision"] = "round_trip"


def read_text(file: io.BytesIO, request: Request) -> Sheet:
    """The table in a file of UTF-8, which is closed after."""
    text = file.getvalue()
    delimiter = find_delimiter(text, request.decimal)
    head = head_of(_split(file, delimiter, 1, len(text)), request.header)
    header, line = find_names(head, delimiter, request)
    # The names may take several lines.
    line = next((row.line for row in head if row.line >= line), line)
    width, at = len(header.cells), file.seek(0) + sum(map(len, islice(file, line - 1)))
    sample = [row.cells for row in head if row.line >= line and len(row.cells) == width]
    parser, start = _Parser.of(header.cells, sample, delimiter, request), at
    # This option slows pandas by a third.
    parser.options["skipinitialspace"] = f"{delimiter} ".encode() in text[: at + _LEAST_BYTES]

    @cache
    def n_cells(word: str) -> int:
        return len(re.compile(rb"%b(?! ?\w)" % re.escape(word.encode())).findall(text, start))

    body, most = Body(header, delimiter, n_cells), max(_BLOCK_BYTES, _COLUMN_BYTES * width)
    size = most = min(most, _MOST_BYTES)
    # Spreadsheets may export a million empty rows after the last.
    is_padded = not text[-_LEAST_BYTES:].strip(_BLANKS)
    end = text.find(b"\n", len(text.rstrip(_BLANKS))) + 1 if is_padded else 0
    while at < (end or len(text)):
        stop = text.find(b"\n", at + size, end or None) + 1 or end or len(text)
        columns = None if body.held else _regular(text[at:stop], delimiter, width, parser)
        if columns:
            body.add(np.arange(line, line + len(columns[0])), columns)
            at, line, size = stop, line + len(columns[0]), min(2 * size, most)
        elif size > _LEAST_BYTES:
            size = min(size, stop - at) // 8
        else:
            file.seek(at)
            if rows := list(body.tidy(_split(file, delimiter, line, stop))):
                csv.writer(tidy := io.StringIO(), "excel-tab").writerows(x.cells for x in rows)
                body.add([row.line for row in rows], parser.read(tidy.getvalue().encode(), "\t"))
            at, line, size = file.tell(), line + text.count(b"\n", at, file.tell()), _LEAST_BYTES
    # The columns are joined in the room that the text took.
    text, mark = b"", parser.options["decimal"]
    file.close()
    return body.sheet(request, count(1), mark if mark in ".," else None)


def _split(file: io.BytesIO, delimiter: str, line: int, stop: int) -> Iterator[Row]:
    """The rows that start before the byte ``stop``, with their cells trimmed."""

    def lines() -> Iterator[str]:
        for text in map(bytes.decode, file):
            # A quote in a comment must not swallow the lines after it.
            text = text.replace('"', "") if text[:2] == "# " else text.replace("\r\n", "\n")
            yield text.replace("\t", " ").strip() if delimiter == " " else text

    reader, first = csv.reader(lines(), delimiter=delimiter, skipinitialspace=True), line
    with suppress(csv.Error):
        while file.tell() < stop:
            cells = next(reader)
            check_columns(len(cells))
            if (
                first + reader.line_num > line + 1
                and cells[-1][-1:] == "\n"
                and delimiter in cells[-1]
            ):
                break
            yield Row(line, [cell.strip() for cell in cells])
            line = first + reader.line_num
        else:
            return
    raise ValueError(
        f"Line {line} has a quote that is never closed, or a very long cell. Correct it."
    )


@dataclass
class _Parser:
    """What pandas may take for numbers. What it leaves as text is read cell by cell."""

    options: dict[str, Any]
    #: The columns that must keep their spelling.
    texts: list[int]

    @classmethod
    def of(
        cls, names: list[str], sample: list[list[str]], delimiter: str, request: Request
    ) -> Self:
        places = [k for k, name in enumerate(names) if k < HEAD_CELLS or request.names(name)]
        columns = {k: [row[k] for row in sample] for k in places}
        words = {x for cells in columns.values() for x in cells if not x[-1:].isdigit()}
        gaps = {"", "NA", "NaN", *filter(is_missing, words), *(words & set(request.na))}
        texts, by = [], Request(request.note, request.warn, by=request.by)
        for k, cells in columns.items():
            values = [cell for cell in cells if cell not in gaps]
            # Codes such as 007 are text, as is a first column of 1.1 and 1.10, which may name rows.
            is_code = re.search(
                r"\n0\d" + r"|\." * (k == 0 < len(names) - 1), "\n".join(["", *values])
            )
            if is_code or by.names(names[k]) or not all(map(is_number, values[:5])):
                texts.append(k)
        tested = [x for k, x in columns.items() if not request.var or request.names(names[k])]
        mark, doubts = request.decimal, list[str]()
        with suppress(ValueError):
            mark = mark or find_decimal_mark(
                tested, delimiter, replace(request, warn=doubts.append)
            )
        # While the mark is in doubt, every cell that has one stays text.
        decimal = mark if mark and not doubts else "\x01"
        return cls(_OPTIONS | {"decimal": decimal, "na_values": list(gaps)}, texts)

    def read(self, block: bytes, delimiter: str) -> list[Any]:
        options = self.options | {"sep": delimiter.replace(" ", r"\s+")}
        columns = [cells.values for _, cells in pd.read_csv(io.BytesIO(block), **options).items()]
        # Options for single columns slow pandas, so only text that it may have changed gets them.
        texts = [k for k in self.texts if k < len(columns)]
        if again := [
            k for k in texts if infer_dtype(columns[k]) != "string" or pd.isna(columns[k]).any()
        ]:
            options |= {"usecols": again, "dtype": str, "na_values": [""]}
            for k, cells in pd.read_csv(io.BytesIO(block), **options).items():
                columns[k] = cells.values
        return columns


def _regular(block: bytes, delimiter: str, width: int, parser: _Parser) -> list[Any] | None:
    """The block's columns, if each of its lines is a whole row and the last is plainly data."""

    def n_of(character: str) -> int:
        return int(np.count_nonzero(np.frombuffer(block, np.uint8) == ord(character)))

    n_lines = n_of("\n") + (block[-1:] != b"\n")
    # pandas would pad every line to the width of the first.
    first = block[: block.find(b"\n")].split(None if delimiter == " " else delimiter.encode())
    if n_lines * max(width, len(first)) > len(block) or not delimiter.isascii():
        return None
    last = block[block.rfind(b"\n", 0, -1) + 1 :].decode().split(delimiter.strip(" ") or None)
    last = list(filter(None, (cell.strip('" \t\r\n') for cell in last)))
    if not any(map(is_value, last)) or TOTAL.fullmatch(last[0]):
        return None
    if b"#" in block and re.search(rb'(?m)^[ "]*#', block):
        return None
    try:
        columns = parser.read(block, delimiter)
    except (ValueError, IndexError, OverflowError):
        return None
    if len(columns[0]) != n_lines or len(columns) < width:
        return None
    if pd.isna(columns[-1]).any():
        n_cells = len(block.split()) if delimiter == " " else n_of(delimiter) + n_lines
        if n_cells != n_lines * len(columns):
            return None
    return columns[:width] if all(pd.isna(x).all() for x in columns[width:]) else None
