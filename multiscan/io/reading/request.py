"""What a user asks of the reader. Messages name its fields as flags, such as --date-order."""

import unicodedata
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property

from multiscan.data.wording import counted, listed


@dataclass(frozen=True)
class Request:
    """The options of ``read``, and where its notes and warnings go."""

    note: Callable[[str], None]
    warn: Callable[[str], None]
    dim: str | None = None
    var: Sequence[str] = ()
    by: Sequence[str] = ()
    na: Sequence[str] = ()
    absent: str | None = None
    #: Columns or variables that are not tested, and come beside the data in ``Source.named``.
    beside: Sequence[str] = ()
    #: Those that give each site's position, and become coordinates of the data.
    space: Sequence[str] = ()
    sheet: str | None = None
    header: int | None = None
    decimal: str | None = None
    date_order: str | None = None
    timezone: str | None = None
    encoding: str | None = None
    aggregate: str | None = None
    sites: Sequence[str] = ()
    stack: bool | None = None

    def names(self, column: str) -> bool:
        """Whether an option names the column, in any letter case."""
        return column.casefold() in self._named

    @cached_property
    def _named(self) -> set[str]:
        named = (self.dim, *self.var, *self.by, *self.beside, *self.space)
        return {unicodedata.normalize("NFC", x.strip()).casefold() for x in named if x}

    def left_out(self, columns: Sequence[str], kind: str) -> None:
        """Tell of any columns that are not tested."""
        if columns:
            self.note(f"Left out {counted(len(columns), 'column')} {kind}: {listed(columns)}.")

    def refuse(self, options: Sequence[str], is_for: str) -> None:
        """Raise if any of these options is given, since it would have no effect."""
        for option in options:
            if getattr(self, option) not in (None, (), []):
                raise ValueError(f"--{option.replace('_', '-')} is for {is_for}. Leave it out.")
