"""Numbers and missing values, as people and spreadsheets write them."""

import math
import re
from collections.abc import Iterable, Mapping, Sequence
from itertools import compress
from numbers import Number
from typing import Any

import numpy as np
import pandas as pd

from multiscan.data.arrays import Floats
from multiscan.data.codes import is_code
from multiscan.data.wording import quoted
from multiscan.io.reading.request import Request

_MISSING = re.compile(
    r"|n/?a|n\.a\.|<na>|-?nan|nat|null|none|nil|missing|\\N|\?|[-\u2013\u2014]+|\*+|\.+"
    r"|#(n/a|nv|div/0!|value!|num!|ref!|name\?|null!)|:( ?[a-z@]{1,3})?|\[[a-z]\]",
    re.IGNORECASE,
)
# What statistical offices write after a number that is provisional, estimated and so on.
FLAG = re.compile(r"(?<=\d)( [bcdefinprsuz]{1,3}| ?[(\[][a-zA-Z]{1,3}[)\]]| ?[*†‡]+| ?[EPRepr])$")
_TRUTH = {"true": 1.0, "false": 0.0}
_ORNAMENTS = str.maketrans(
    {"\u2212": "-", "\u2013": "-", "\u2019": "'", "\xa0": " ", "\u202f": " ", "\u2009": " "}
    | dict.fromkeys("$€£¥%")
    | dict(zip("\uff0b\uff0c\uff0d\uff0e", "+,-.", strict=True))
)
_NUMBER = {
    mark: re.compile(
        rf"(?P<sign>[-+]?)(?P<whole>[1-9]\d{{0,2}}(?:[{group} ']\d{{3}})+|\d*)"
        rf"(?:[{mark}](?P<fraction>\d*))?(?P<exponent>[eE][-+]?\d+)?"
    )
    for mark, group in (".,", ",.")
}


def is_missing(cell: str) -> bool:
    """Whether the cell is a usual spelling of "no value"."""
    return _MISSING.fullmatch(cell) is not None


def is_typed(cells: Any) -> bool:
    """Whether a column holds numbers, and not their spellings."""
    return cells.dtype.kind in "biuf"


def to_number(cell: str, mark: str) -> float | None:
    """The cell's value under this decimal mark, NaN if it is missing, or None if it is text."""
    if "_" not in cell and (mark == "." or "." not in cell):
        try:
            return float(cell.replace(mark, "."))
        except ValueError:
            pass
    if is_missing(cell):
        return math.nan
    plain = FLAG.sub("", cell).translate(_ORNAMENTS).strip()
    # Accountants write -5 as (5) or 5-.
    if plain.endswith("-") or plain[:1] + plain[-1:] == "()":
        plain = "-" + plain[:-1].removeprefix("(")
    found = _NUMBER[mark].fullmatch(plain)
    if found is None or not (found["whole"] or found["fraction"]):
        return _TRUTH.get(cell.lower())
    whole = re.sub(r"\D", "", found["whole"])
    return float(f"{found['sign']}0{whole}.{found['fraction'] or 0}{found['exponent'] or ''}")


def is_number(cell: str) -> bool:
    """Whether the cell is a number under either decimal mark."""
    return not is_missing(cell) and any(to_number(cell, mark) is not None for mark in ".,")


def find_decimal_mark(columns: Iterable[Any], delimiter: str, request: Request) -> str | None:
    """The one decimal mark of a table, if it has one, from each column's first telling cell."""
    telling, doubts, mark = {}, dict[bool, str](), None
    for column in columns:
        # Points that separate thousands leave the numbers below 1.000 bare.
        has_bare = any(cell.lstrip("-").isdigit() for cell in column[:100])
        is_european = delimiter == ";" or (
            delimiter == "\t" and any(map(str.isdigit, column[:100]))
        )
        for cell in (x for x in column if ("." in x or "," in x) and not is_missing(x)):
            marks = [mark for mark in ".," if to_number(cell, mark) is not None]
            mark = "." if marks else mark
            if len(marks) == 1:
                telling[marks[0]] = cell
                break
            if marks and ((is_grave := is_european or "," in cell) or has_bare):
                doubts.setdefault(is_grave, cell)
    fix = "Name the decimal mark with --decimal . or --decimal ,"
    if len(telling) == 2:
        raise ValueError(f"The table has both {telling['.']!r} and {telling[',']!r}. {fix}")
    if doubts and not telling:
        cell = doubts[max(doubts)]
        doubt = f"{quoted(cell)} could be {to_number(cell, '.'):g} or {to_number(cell, ','):g}."
        if max(doubts):
            raise ValueError(f"{doubt} {fix}")
        request.warn(f"{doubt} It is read as the first. {fix}")
    return next(iter(telling), mark)


def read_numbers(cells: Any, mark: str, na: Sequence[str]) -> tuple[Floats, Any]:
    """The values of a ``Sheet``'s column, and the rows that hold text."""
    if is_typed(cells):
        is_numpy, text_rows = isinstance(cells, np.ndarray), np.arange(0)
        values = np.asarray(cells if is_numpy else cells.to_numpy(float, False, np.nan), float)
    else:
        codes, distinct = pd.factorize(cells)
        numbers = [*(_value(cell, mark, na) for cell in distinct.tolist()), math.nan]
        values = np.array(numbers, np.float64)[codes]
        text_rows = np.flatnonzero(np.array([x is None for x in numbers])[codes])
    if na:
        # A code such as -99.9 is rounded as the column's own values were.
        kind = np.float32 if str(cells.dtype).lower() == "float32" else np.float64
        gaps = np.array([to_number(x, ".,"["," in x]) for x in na], kind)
        values = np.where(np.isin(values, gaps), np.nan, values)
    return values, text_rows


def _value(cell: Any, mark: str, na: Sequence[str]) -> float | None:
    if isinstance(cell, Number):
        return float(cell)  # type: ignore[arg-type]
    return math.nan if (text := str(cell).strip()) in na else to_number(text, mark)


def warn_of_codes(columns: Mapping[str, Floats], request: Request) -> None:
    """Warn of extremes such as -99.99, which agencies write for a missing value."""
    suspects: dict[str, str] = {}
    ends = [[f.reduce(x, initial=np.nan) for f in (np.fmin, np.fmax)] for x in columns.values()]
    is_suspect = (is_code(np.array(ends)) | np.isinf(ends)).any(axis=-1)
    for name, values in compress(columns.items(), is_suspect):
        coded = is_code(values)
        rest = values[~coded & np.isfinite(values)].astype(np.float64)
        for code in np.unique(values[coded]):
            # -0.99 or 999 may also be an ordinary value at the edge of the rest.
            if not len(rest) or max(rest.min() - code, code - rest.max()) > rest.std():
                suspects.setdefault(str(code).removesuffix(".0"), name)
    if suspects:
        flags = " ".join(f"--na {code}" for code in suspects)
        found_in = " and ".join(f"{code} in {quoted(name)}" for code, name in suspects.items())
        request.warn(f"{found_in} may stand for missing values. If so, give {flags}")
