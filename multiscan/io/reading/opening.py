"""Which reader an input needs, from its first bytes and not from its name."""

import glob
import io
import os
import sys
from collections.abc import Sequence
from contextlib import nullcontext

import numpy as np

from multiscan.data.wording import quoted
from multiscan.io.reading.across import as_long
from multiscan.io.reading.decoding import as_utf8
from multiscan.io.reading.grids import is_store, read_grids
from multiscan.io.reading.parquet import parquet_parts, read_parquet
from multiscan.io.reading.request import Request
from multiscan.io.reading.sheet import Sheet
from multiscan.io.reading.site_tables import read_cases, with_names, with_sites, without_theirs
from multiscan.io.reading.sites import read_sites
from multiscan.io.reading.source import Source
from multiscan.io.reading.tables import read_table
from multiscan.io.reading.text_tables import read_text
from multiscan.io.reading.unpacking import unpack
from multiscan.io.reading.workbooks import read_workbook

_NETCDF = (b"\x89HDF", b"CDF\x01", b"CDF\x02", b"CDF\x05")
_UNREAD = {
    _NETCDF: "is netCDF, which cannot be piped or compressed. Give the path of the plain file",
    (b"\xd0\xcf\x11\xe0",): "is an old or locked workbook. Save the table as xlsx or CSV",
    (b"\x93NUMPY", b"ARROW1"): "is a NumPy or Arrow file. Save the table as Parquet or CSV",
    (b"{", b"[{", b"[\n", b"[\r", b"<!", b"<?xml", b"<html"): (
        "is JSON, XML or a web page, not a table. Convert it to CSV"
    ),
}


def find_paths(patterns: Sequence[str]) -> list[str]:
    """The paths, with each pattern such as ``sst_*.nc`` replaced by its matches."""
    if not patterns:
        raise ValueError("The list of paths is empty. Give at least one.")
    paths = []
    for pattern in patterns:
        pattern = pattern if os.path.exists(pattern) else os.path.expanduser(pattern)
        paths += [pattern] if os.path.exists(pattern) else sorted(glob.glob(pattern)) or [pattern]
    return list(dict.fromkeys(paths))


def open_source(paths: Sequence[str], request: Request) -> Source:
    """The series in the files. The path ``-`` is standard input."""
    plain = Request(request.note, request.warn, by=request.by, na=request.na, sites=request.sites)
    sites = {
        x: with_names(_read_sheet(os.path.expanduser(x), plain), x, request) for x in request.sites
    }
    tables = [x for x in paths if _is_partitioned(x) or not (is_store(x) or _is_netcdf(x))]
    if not tables:
        return with_sites(read_grids(paths, without_theirs(sites, request)), sites, request)
    if len(paths) > 1:
        os.stat(tables[0])
        raise ValueError(
            f"Only netCDF files or Zarr stores are joined into one record, and {quoted(tables[0])} "
            "is neither. Give one table at a time."
        )
    sheet, request = as_long(_read_sheet(paths[0], request), request)
    # Cells such as 1e308 and inf overflow in the checks, which does them no harm.
    with np.errstate(all="ignore"):
        if sites:
            return read_cases(sheet, sites, request)
        return (read_sites if request.space else read_table)(sheet, request)


def _is_netcdf(path: str) -> bool:
    # A pipe can be read only once.
    if path == "-" or not os.path.isfile(path):
        return False
    with open(path, "rb") as file:
        return file.read(4).startswith(_NETCDF)


def _is_partitioned(path: str) -> bool:
    is_zarr = any(os.path.exists(f"{path}/{x}") for x in ("zarr.json", ".zgroup", ".zarray"))
    return os.path.isdir(path) and not is_zarr and bool(parquet_parts(path))


def _read_sheet(path: str, request: Request) -> Sheet:
    if _is_partitioned(path):
        return read_parquet(path, request)
    with nullcontext(sys.stdin.buffer) if path == "-" else open(path, "rb") as file:
        raw = unpack(file)
    if raw.startswith(b"PK\x03\x04"):
        return read_workbook(raw, request)
    # A text table may start with a column named PAR1.
    if raw.startswith((b"PAR1\x15", b"PAR1\x19")) or raw[:4] == raw[-4:] == b"PAR1":
        return read_parquet(raw, request)
    for signatures, problem in _UNREAD.items():
        if raw.startswith(signatures):
            raise ValueError(f"The input {problem}.")
    if raw[257:263] in (b"ustar\0", b"ustar ") and b"\0" in raw[:257]:
        raise ValueError("The input is a tar archive. Unpack the table.")
    request.refuse(("sheet",), "workbooks")
    text, raw = io.BytesIO(as_utf8(raw, request)), b""
    return read_text(text, request)
