"""``multiscan.read``: the reader, with keywords for flags and warnings for notes."""

import os
import re
import warnings
from collections.abc import Iterable
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from multiscan.data.checks import check_choice, check_count, check_switch
from multiscan.data.inputs import DIM_ATTR
from multiscan.data.schema import OUTPUTS
from multiscan.data.spelled_dates import ORDERS
from multiscan.io.reading.aggregating import AGGREGATES
from multiscan.io.reading.opening import find_paths, open_source
from multiscan.io.reading.request import Request

_VALUE = (
    r"""(?:'[^']*'|"[^"]*"|zero|gap|sum|mean|count|dmy|mdy|ymd|[.,](?= |$)|-?\d(?:[\d.e+-]*\d)?)"""
)
# Text in quotes is the user's. A repeated flag is one keyword.
_FLAG = re.compile(rf"(?<!\w)'[^']*'|--(?P<name>[a-z][a-z-]+)(?: {_VALUE}(?: --\1 {_VALUE})*)?")


def read(
    path: str | os.PathLike[str] | Iterable[str | os.PathLike[str]],
    *,
    dim: str | None = None,
    var: str | Iterable[str] | None = None,
    by: str | Iterable[str] | None = None,
    na: float | str | Iterable[float | str] | None = None,
    absent: str | None = None,
    coords: str | Iterable[str] | None = None,
    space: Iterable[str] | None = None,
    sheet: str | None = None,
    header: int | None = None,
    decimal: str | None = None,
    date_order: str | None = None,
    timezone: str | None = None,
    encoding: str | None = None,
    aggregate: str | None = None,
    sites: str | os.PathLike[str] | Iterable[str | os.PathLike[str]] | None = None,
    stack: bool = False,
) -> xr.DataArray:
    """Read a file's series, as the command line does.

    The format, and a table's layout, numbers and dates, are found from the content. What is
    skipped or guessed draws a warning, and what can be read in two ways raises an error. Each
    names the keyword that settles it.

    Parameters
    ----------
    path
        A text table, which may be compressed; an xlsx, Parquet or netCDF file; a folder of
        Parquet files; or a Zarr store.
        Several netCDF files that make one record are a list, or a pattern such as ``"sst_*.nc"``.
    dim
        The dimension to scan, or the column that labels the points. Any column will do. By
        default it is the time, which a table may spread over columns such as year and week.
    var
        The variables or columns to test. By default, the only variable or every column of numbers.
    by
        The columns that name the series of a long table, which has a row for each point of each.
    na
        Values that also mean missing, such as -999.
    absent
        What it means that a table has no row for a time: ``"gap"``, or a count of ``"zero"``.
        The default is a gap, with a warning if the values look like counts without their zeros.
    coords
        Columns or variables to keep as coordinates, untested, such as an exposure or a covariate.
    space
        The columns that give each site's position, such as ``("lat", "lon")``. They become
        coordinates along the sites. The table may then have one row to a site, and no time.
    sheet
        The name of a workbook's sheet. By default, the first that has rows of numbers.
    header
        The line of the columns' names, counted from 1, or 0 if there is none.
    decimal
        The decimal mark, ``"."`` or ``","``.
    date_order
        How to read 01/02/03: ``"dmy"``, ``"mdy"`` or ``"ymd"``.
    timezone
        The zone of a table's times, such as ``"Europe/Berlin"``.
    encoding
        That of a text table, such as ``"cp1252"``.
    aggregate
        Joins rows that share a label, by their ``"sum"`` or ``"mean"``. ``"count"`` turns a row for
        each case into counts, with zeros on the steps between.
    sites
        Further tables that give each site's position or population, which become coordinates.
    stack
        Read a row for each year, with a column for each month or season, as one series.

    Returns
    -------
    DataArray
        With NaN for gaps. netCDF and Zarr are lazy, and keep their dimensions. A wide table has
        the dimensions ``("series", dim)``, and a long one ``(by, dim)``. If the series of a long
        table have unrelated times, those are in the coordinate ``<dim>_label``. The attr
        ``multiscan_dim`` names the dimension to scan, so :func:`detect` needs no ``dim``.

    Raises
    ------
    ValueError
        If the file is faulty or ambiguous, or is a table of over 1 GiB once it is unpacked.
    ImportError
        If its format needs a package that is not installed.

    Examples
    --------
    >>> import pathlib
    >>> import multiscan as ms
    >>> lines = ["area,week,cases", "east,2021-W01,0", "east,2021-W02,7", "west,2021-W02,4"]
    >>> _ = pathlib.Path("cases.csv").write_text("\\n".join(lines))
    >>> cases = ms.read("cases.csv", by="area", absent="zero")
    >>> cases.dims, cases.values.tolist()
    (('area', 'week'), [[0.0, 7.0], [0.0, 4.0]])
    """
    notes: list[str] = []
    for name, value, choices in (
        ("absent", absent, ("gap", "zero")),
        ("aggregate", aggregate, AGGREGATES),
        ("decimal", decimal, ".,"),
        ("date_order", date_order, ORDERS),
    ):
        if value is not None:
            check_choice(name, value, choices)
    request = Request(
        notes.append, notes.append, dim=dim, var=_texts(var), by=_texts(by), na=_texts(na),
        absent=absent, beside=_texts(coords), space=_texts(space), sheet=sheet,
        header=None if header is None else check_count("header", header, 0),
        decimal=decimal, date_order=date_order, timezone=timezone, encoding=encoding,
        aggregate=aggregate, sites=_texts(sites), stack=check_switch("stack", stack) or None,
    )  # fmt: skip
    if hasattr(path, "read"):
        raise TypeError(f"path is a {type(path).__name__}. Give the path of a file.")
    try:
        source = open_source(find_paths(_texts(path)), request)
    except ValueError as error:
        raise ValueError(_with_keywords(str(error))) from None
    data = source.data.assign_coords({key: x.variable for key, x in source.named.items()})
    source = replace(source, data=data).without_clashes(OUTPUTS, notes.append)
    data = source.data
    if source.own_labels:
        labels, offsets = source.own_labels
        places = offsets[:, None] + np.arange(data.sizes[source.dim])
        places[places >= np.append(offsets[1:], len(labels))[:, None]] = -1
        own = labels.to_series().reset_index(drop=True).reindex(places.ravel()).to_numpy()
        name = f"{source.dim}_label"
        data.coords[name] = (data.dims[0], source.dim), own.reshape(places.shape)
        notes.append(f"Results will count each series' own rows, whose labels are in {name!r}.")
    for note in notes:
        warnings.warn(_with_keywords(note), stacklevel=2)
    return data if source.dim is None else data.assign_attrs({DIM_ATTR: source.dim})


def _texts(values: Any) -> list[str]:
    if values is None:
        return []
    is_one = isinstance(values, str | bytes) or not isinstance(values, Iterable)
    return [
        os.fsdecode(x) if isinstance(x, os.PathLike | bytes) else str(x)
        for x in ([values] if is_one else values)
    ]


def _with_keywords(message: str) -> str:
    """The message with ``--absent zero`` as ``absent='zero'``, and so on."""

    def as_keyword(found: re.Match[str]) -> str:
        if not found["name"]:
            return found[0]
        values = [part[1:].strip() for part in found[0].split(f"--{found['name']}")[1:]]
        values = [repr(x) if re.match("[a-z.,]", x) else x for x in values]
        value = values[0] if len(values) == 1 else f"[{', '.join(values)}]"
        return f"{found['name'].replace('-', '_')}={'True' if found[0] == '--stack' else value}"

    return _FLAG.sub(as_keyword, message)
