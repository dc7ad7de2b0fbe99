"""Text for a terminal: messages, and columns."""

from __future__ import annotations

import re
import sys
from collections.abc import Iterable, Sequence

from tinytally_host.errors import without_passwords

_UNITS = {"day": 86_400, "hour": 3600, "minute": 60}


def printable(text: object) -> str:
    """Return text that a terminal will show, and not obey."""
    return "".join(c if c.isprintable() else ascii(c)[1:-1] for c in str(text))


def say(text: object) -> None:
    """Print a message to stderr."""
    print(f"tinytally: {without_passwords(printable(text))}", file=sys.stderr)


def tags_text(tags: Iterable[tuple[str, str]]) -> str:
    return " ".join(f"{name}={value}" for name, value in tags)


def natural(text: str) -> list[tuple[int, str]]:
    """Return a key that sorts door-9 before door-10."""
    parts = re.findall(r"([0-9]{1,18})|([^0-9]+)", text)
    return [(int(digits or -1), rest) for digits, rest in parts]


def plural(count: int, thing: str) -> str:
    return f"{count:,} {thing}" if count == 1 else f"{count:,} {thing}s"


def span_text(seconds: float) -> str:
    """Return a length of time in words, in the largest unit of which it has two or just one."""
    for unit, size in _UNITS.items():
        if seconds == size:
            return f"1 {unit}"
        if seconds >= 2 * size:
            return f"{seconds / size:.0f} {unit}s"
    return f"{seconds:.2g} seconds" if seconds < 10 else f"{seconds:.0f} seconds"


def pace_text(seconds: float) -> str:
    """Return a length of time as it stands after "every" or "the last"."""
    return span_text(seconds).removeprefix("1 ")


def align(rows: Sequence[Sequence[str]], right: Sequence[int] = ()) -> list[str]:
    """Return rows as lines, with these columns to the right. A row of one cell stays as it is."""
    full = [row for row in rows if len(row) > 1]
    widths = [max(map(len, column)) for column in zip(*full, strict=True)]

    def padded(place: int, cell: str) -> str:
        return cell.rjust(widths[place]) if place in right else cell.ljust(widths[place])

    return [
        "  ".join(map(padded, range(len(row)), row)).rstrip() if len(row) > 1 else row[0].rstrip()
        for row in rows
    ]
