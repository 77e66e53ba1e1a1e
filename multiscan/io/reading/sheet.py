"""A table's cells as named columns, whatever its format."""

import re
import unicodedata
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from multiscan.data.arrays import Ints
from multiscan.data.wording import listed, quoted
from multiscan.io.reading.numbers import is_missing, is_typed


@dataclass(frozen=True)
class Sheet:
    """The cells of a table."""

    #: Arrays of NumPy or pandas. One of objects may hold numbers beside text.
    columns: dict[str, Any]
    #: Each row's place in the file, and the word for it.
    lines: Ints
    delimiter: str
    noun: str = "Line"
    #: The decimal mark, if numbers have been read with it already.
    mark: str | None = None
    _coded: dict[str, tuple[Ints, pd.Index]] = field(default_factory=dict, init=False)

    def __post_init__(self) -> None:
        if not len(self.lines):
            raise ValueError("The table has no rows of numbers.")

    @property
    def is_headless(self) -> bool:
        """Whether the file gives its columns no names."""
        return all(re.fullmatch(r"column\d+", name) for name in self.columns)

    def text(self, name: str, rows: Any = slice(None)) -> list[str]:
        """The cells under a name."""
        return spelled(self.columns[name][rows])

    def sample(self, name: str) -> list[str]:
        """The first few values under a name."""
        return [cell for cell in self.text(name, slice(20)) if not is_missing(cell)]

    def coded(self, name: str) -> tuple[Ints, pd.Index]:
        """Each row's place among the column's distinct cells, and those cells."""
        if name not in self._coded:
            codes, cells = pd.factorize(self.columns[name], use_na_sentinel=False)
            self._coded[name] = codes, pd.Index(cells)
        return self._coded[name]

    def groups(self, names: Iterable[str], series: Any = None) -> Ints:
        """A number from 0 for each row, the same where the series and these columns are."""
        for name in names:
            codes, cells = self.coded(name)
            series = codes if series is None else pd.factorize(series * len(cells) + codes)[0]
        return series

    def n_distinct(self, names: Iterable[str], series: Any = None) -> int:
        """How many rows differ in their series or in these columns."""
        return int(self.groups(names, series).max()) + 1

    def take(self, rows: Any) -> "Sheet":
        """Some of the rows."""
        columns = {name: cells[rows] for name, cells in self.columns.items()}
        return replace(self, columns=columns, lines=self.lines[rows])

    def without_empty_rows(self, keys: Sequence[str]) -> "Sheet":
        """The rows that have something in the first of ``keys``, or a value in another column."""
        if not keys or (keep := ~pd.isna(self.columns[keys[0]])).all():
            return self
        others = zip(*(self.text(name, ~keep) for name in self.columns), strict=True)
        keep[~keep] = [not all(map(is_missing, row)) for row in others]
        return self.take(keep)

    def at(self, row: Any) -> str:
        """As in "Line 7"."""
        return f"{self.noun} {self.lines[row]}"

    def get(self, name: str) -> str | None:
        """The column of this name, in another letter case if there is just one."""
        if (name := clean_name(name)) in self.columns:
            return name
        alike = [other for other in self.columns if other.casefold() == name.casefold()]
        return alike[0] if len(alike) == 1 else None

    def find(self, name: str, role: str) -> str:
        """As ``get``, for a column that must be there."""
        if (found := self.get(name)) is None:
            known = listed(list(self.columns), 20)
            raise ValueError(f"{role} {quoted(name)} is not a column. The table has {known}.")
        return found


def spelled(cells: Any) -> list[str]:
    """Cells as text, which is empty for a gap."""
    objects = np.asarray(cells) if is_typed(cells) else np.asarray(cells.astype(object))
    return [
        "" if is_gap else x.strip() if isinstance(x, str) else str(x).removesuffix(".0")
        for x, is_gap in zip(objects, pd.isna(cells), strict=True)
    ]


def first_rows(groups: Ints) -> Ints:
    """Where each group first occurs, if they are numbered in that order."""
    seen = np.maximum.accumulate(groups, dtype=np.int32)
    return np.searchsorted(seen, np.arange(seen[-1] + 1, dtype=np.int32))


def clean_name(name: str) -> str:
    """One spelling for names that look the same."""
    return unicodedata.normalize("NFC", name.strip())
