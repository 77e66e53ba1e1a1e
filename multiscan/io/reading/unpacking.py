"""The bytes of a table, unpacked if they are compressed, within the limit on size."""

import bz2
import gzip
import io
import lzma
import os
import re
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from importlib.util import find_spec
from typing import Any

from multiscan.data.wording import listed

MAX_BYTES, MAX_LINE_BYTES, MAX_COLUMNS = 2**30, 2**24, 250_000
#: What a cell of xlsx or Parquet counts, since empty and repeated ones take no room in a file.
CELL_BYTES = 8
_MOST_LAYERS, _PART = 3, 2**20


class TooLargeError(ValueError):
    """A table is over the limit."""


def check_size(n_bytes: int) -> None:
    """Refuse a table that is, or will be, this large in memory."""
    if n_bytes > MAX_BYTES:
        raise TooLargeError(
            f"The table is over {MAX_BYTES / 2**30:g} GiB unpacked, the limit for tables. Convert "
            "it to Zarr, which is read a chunk at a time and has no limit."
        )


def check_columns(n_columns: int) -> None:
    """Refuse a table that is too wide."""
    if n_columns > MAX_COLUMNS:
        raise TooLargeError(
            f"The table has over {MAX_COLUMNS:,} columns, the limit. Give it a row for each point "
            "of each series, or convert it to Zarr."
        )


def require(package: str, kind: str) -> None:
    """Name the command that installs what a kind of file needs."""
    if not find_spec(package):
        raise ImportError(f"Reading {kind} needs the {package} package: pip install {package}")


@contextmanager
def damage_refused(kind: str) -> Iterator[None]:
    """One error for a damaged file, for which libraries raise exceptions of every type."""
    try:
        yield
    except (TooLargeError, ImportError, MemoryError):
        raise
    except Exception as error:
        raise ValueError(
            f"The input cannot be read as {kind} ({error or type(error).__name__}). It may be "
            "damaged or cut short: fetch or export it again."
        ) from error


def unpack(file: Any) -> bytes:
    """All of a file, or of the one file inside it. A workbook stays as it is."""
    if file.seekable():
        start = file.tell()
        check_size(file.seek(0, os.SEEK_END) - start)
        file.seek(start)
    raw = read_all(file)
    for _ in range(_MOST_LAYERS):
        inner = _from_zip(raw) if raw.startswith(b"PK\x03\x04") else _decompressed(raw)
        if inner is raw:
            return raw
        raw = inner
    raise ValueError("The input is compressed many times over. Unpack it first.")


def read_all(file: Any) -> bytes:
    """The rest of a file, unless that or one of its lines is over the limit."""
    content, line, is_binary = io.BytesIO(), 0, False
    while part := file.read(_PART):
        check_size(content.tell() + len(part))
        is_binary |= not content.tell() and part.startswith((b"PK\x03\x04", b"PAR1"))
        content.write(part)
        end = part.rfind(b"\n") + 1 or part.rfind(b"\r") + 1
        line = len(part) - end if end else line + len(part)
        if line > MAX_LINE_BYTES and not is_binary:
            raise TooLargeError(
                f"The input has a line of over {MAX_LINE_BYTES >> 20} MiB, the limit. Check that "
                "it is a table, with a line for each row."
            )
    return content.getvalue()


def _decompressed(raw: bytes) -> bytes:
    with damage_refused("compressed text"):
        if raw.startswith(b"\x1f\x8b"):
            _check_gzip(raw)
            return read_all(gzip.open(io.BytesIO(raw)))
        if re.match(rb"BZh\d1AY&SY", raw):
            return read_all(bz2.open(io.BytesIO(raw)))
        if raw.startswith(b"\xfd7zXZ"):
            return read_all(lzma.open(io.BytesIO(raw)))
        if raw.startswith(b"\x28\xb5\x2f\xfd"):
            require("pyarrow", "Zstandard")
            import pyarrow

            return read_all(pyarrow.input_stream(pyarrow.py_buffer(raw), compression="zstd"))
    return raw


def _check_gzip(raw: bytes) -> None:
    """Refuse at once a file that ends with a size over the limit, and starts as if that is so."""
    stated, head, stream = int.from_bytes(raw[-4:], "little"), raw[:_PART], zlib.decompressobj(31)
    ratio = len(stream.decompress(head, _PART)) / (len(head) - len(stream.unconsumed_tail))
    # A file that is cut short ends in any four bytes.
    if stated < 2 * ratio * len(raw):
        check_size(stated)


def _from_zip(raw: bytes) -> bytes:
    with damage_refused("a workbook or a zip file"):
        archive = zipfile.ZipFile(io.BytesIO(raw))
        # No member is read past the size that it states.
        check_size(sum(member.file_size for member in archive.infolist()))
        names = [x for x in archive.namelist() if not x.endswith("/") and "__MACOSX" not in x]
        if "xl/workbook.xml" in names:
            return raw
        if len(names) == 1:
            return read_all(archive.open(names[0]))
    raise ValueError(
        f"The input is a zip file of {listed(names) or 'nothing'}. Unpack the table, or if it is "
        "a workbook, save it as xlsx or CSV."
    )
