"""The text of a file or of standard input, whatever its encoding."""

import codecs
import os
import re
from typing import BinaryIO

from charset_normalizer import from_bytes

from multiscan.cli.terminal import say

MAX_BYTES = 2**30

# UTF-32's little-endian mark begins with UTF-16's.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}
_NOT_TEXT = {
    (b"PK\x03\x04", b"\xd0\xcf\x11\xe0"): "is a workbook or a zip file. Save the table as CSV",
    (b"\x1f\x8b", b"BZh9", b"\xfd7zXZ", b"\x28\xb5\x2f\xfd"): (
        "is compressed. Unpack it, or pipe it in, as in: zcat FILE | multiscan detect -"
    ),
    (b"PAR1", b"\x93NUMPY", b"ARROW1", b"\x89HDF", b"CDF\x01", b"CDF\x02"): (
        "is not text. Give a text table, or the path of a netCDF file or Zarr store"
    ),
    (b"{", b"[{", b"[\n", b"[\r", b"<!", b"<?xml", b"<html"): (
        "is JSON, XML or a web page, not a table. Convert it to CSV"
    ),
}
_CODE_PAGES = [f"cp{page}" for page in (*range(1250, 1259), 874, 932, 949, 950)] + ["gb18030"]
_SAMPLE = 2**16


def read_text(file: BinaryIO, encoding: str | None) -> bytes:
    """All of ``file`` as UTF-8, without a byte-order mark."""
    raw = _read_limited(file)
    for signatures, problem in _NOT_TEXT.items():
        if raw.startswith(signatures):
            raise ValueError(f"The input {problem}.")
    marked = next((name for mark, name in _MARKS.items() if raw.startswith(mark)), None)
    encoding = encoding or marked or _detect(raw)
    try:
        text = raw.decode(encoding)
    except LookupError:
        raise ValueError(f"--encoding {encoding} is unknown. Give one such as cp1252.") from None
    except UnicodeDecodeError as error:
        line = raw.count(b"\n", 0, error.start) + 1
        raise ValueError(
            f"Line {line} is not valid {encoding}: it has the byte {raw[error.start]:#04x}. "
            "Correct it, or name the file's encoding with --encoding."
        ) from None
    # Fixed-width exports pad with NULs, and DOS programs end with Ctrl-Z.
    return text.lstrip("\ufeff").rstrip("\x1a").replace("\0", " ").encode()


def _read_limited(file: BinaryIO) -> bytes:
    size, parts = 0, []
    if file.seekable():
        start = file.tell()
        size = file.seek(0, os.SEEK_END) - start
        file.seek(start)
    read = 0
    while max(size, read) <= MAX_BYTES:
        parts.append(file.read(2**24))
        if not parts[-1]:
            return b"".join(parts)
        read += len(parts[-1])
    raise ValueError(
        f"The table is over {MAX_BYTES / 2**30:g} GiB, the limit for text. Convert it to Zarr, "
        "which is read a chunk at a time and has no limit."
    )


def _detect(raw: bytes) -> str:
    head = raw[:_SAMPLE]
    for name, high_bytes in ("utf-16-le", head[1::2]), ("utf-16-be", head[::2]):
        if high_bytes.count(0) > 0.6 * len(high_bytes):
            return name
    if len(re.findall(rb"[\x01-\x08\x0e-\x19]", head)) > 0.02 * len(head):
        raise ValueError("The input is not a text table, a netCDF file or a Zarr store.")
    if raw.isascii():
        return "utf-8"
    lenient = raw.decode("utf-8", "replace")
    n_foreign = len(lenient) - len(lenient.encode("ascii", "ignore"))
    if 2 * lenient.count("\ufffd") <= n_foreign:
        return "utf-8"
    # Digits say nothing of a code page, and would drown the few words that do.
    words = (word[0] for word in re.finditer(rb"[A-Za-z \x80-\xff]{2,}", raw))
    evidence = b"\n".join(dict.fromkeys(word for word in words if not word.isascii()))
    matches = from_bytes(evidence[:_SAMPLE], cp_isolation=_CODE_PAGES)
    best = matches.best()
    # A few accents fit many code pages equally well, and cp1252 is by far the most common.
    tied = [
        name
        for match in matches
        if best and match.chaos <= best.chaos and match.coherence >= best.coherence - 0.2
        for name in match.could_be_from_charset
    ]
    guess = "cp1252" if best is None or "cp1252" in tied else best.encoding
    say(f"The input is not UTF-8, and is read as {guess}. If names look wrong, give --encoding.")
    return guess
