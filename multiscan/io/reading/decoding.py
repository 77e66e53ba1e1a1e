"""Text as UTF-8, whatever its encoding."""

import re

from charset_normalizer import from_bytes

from multiscan.io.reading.request import Request

# UTF-32's little-endian mark begins with UTF-16's.
_MARKED = ("utf-32-le", "utf-32-be", "utf-16-le", "utf-16-be", "utf-8")
_CODE_PAGES = [f"cp{page}" for page in (*range(1250, 1259), 874, 932, 949, 950)] + ["gb18030"]
_SAMPLE = 2**16


def as_utf8(raw: bytes, request: Request) -> bytes:
    """The text without a byte-order mark, and with a line feed at the end of every line."""
    marked = next((name for name in _MARKED if raw.startswith("\ufeff".encode(name))), None)
    encoding = request.encoding or marked or _detect(raw, request)
    try:
        is_plain = encoding == "utf-8" and raw.isascii()
        text = raw if is_plain else raw.decode(encoding).lstrip("\ufeff").encode()
    except LookupError:
        raise ValueError(f"The encoding {encoding} is unknown. Give one such as cp1252.") from None
    except UnicodeDecodeError as error:
        line = raw.count(b"\n", 0, error.start) + 1
        raise ValueError(
            f"Line {line} is not valid {encoding}: it has the byte {raw[error.start]:#04x}. "
            "Correct it, or name the file's encoding with --encoding."
        ) from None
    # Fixed-width exports pad with NULs, and DOS programs end with Ctrl-Z.
    text = text.rstrip(b"\x1a").replace(b"\0", b" ")
    return re.sub(rb"\r(?!\n)", b"\n", text) if b"\r" in text else text


def _detect(raw: bytes, request: Request) -> str:
    head = raw[:_SAMPLE]
    for name, high_bytes in ("utf-16-le", head[1::2]), ("utf-16-be", head[::2]):
        if high_bytes.count(0) > 0.6 * len(high_bytes):
            return name
    if len(re.findall(rb"[\x01-\x08\x0e-\x19]", head)) > 0.02 * len(head):
        raise ValueError("The input is not a text table, a netCDF file or a Zarr store.")
    lenient = "" if raw.isascii() else raw.decode("utf-8", "replace")
    if 2 * lenient.count("\ufffd") <= len(lenient) - len(lenient.encode("ascii", "ignore")):
        return "utf-8"
    # Digits say nothing of a code page, and would drown the few words that do.
    words = (word[0] for word in re.finditer(rb"[A-Za-z \x80-\xff]{2,}", raw))
    evidence = b"\n".join(dict.fromkeys(word for word in words if not word.isascii()))
    matches = from_bytes(evidence[:_SAMPLE], cp_isolation=_CODE_PAGES)
    best = matches.best()
    # A few accents fit many code pages equally well, and cp1252 is by far the most common.
    tied = [x for x in matches if best and x.chaos <= best.chaos]
    tied = [x for x in tied if best and x.coherence >= best.coherence - 0.2]
    is_western = any("cp1252" in match.could_be_from_charset for match in tied)
    guess = "cp1252" if best is None or is_western else best.encoding
    request.note(
        f"The input is not UTF-8, and is read as {guess}. If names look wrong, give --encoding."
    )
    return guess
