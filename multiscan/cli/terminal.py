"""Messages for a person. Users' text is escaped before it can reach a terminal."""

import re
import sys

# C0 and C1 controls, line separators, marks that reorder text, and undecodable bytes of paths.
_CONTROLS = re.compile("[\x00-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069\ud800-\udfff]")


def printable(text: str, keep: str = "") -> str:
    """``text`` with its control characters, other than ``keep``, as backslash escapes."""
    return _CONTROLS.sub(
        lambda found: found[0] if found[0] in keep else ascii(found[0])[1:-1], text
    )


def say(message: str, kind: str = "note") -> None:
    """One line on standard error."""
    print(f"multiscan: {kind}: {printable(message)}", file=sys.stderr)


def quoted(text: object) -> str:
    """A name or cell in quotes, cut short if it is long."""
    text = str(text)
    return repr(text if len(text) <= 60 else text[:57] + "...")


def listed(names: list[str], most: int = 8) -> str:
    """The first few of ``names``."""
    rest = f" and {len(names) - most:,} more" if len(names) > most else ""
    return ", ".join(map(quoted, names[:most])) + rest


def counted(count: int, noun: str) -> str:
    """As in "1 row" and "1,200 rows"."""
    return f"{count:,} {noun}{'' if count == 1 or noun.endswith('s') else 's'}"
