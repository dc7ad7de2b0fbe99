"""Text for a terminal: messages, and columns."""

from __future__ import annotations

import sys
from collections.abc import Iterable, Sequence

from tinytally_host.errors import without_passwords


def printable(text: object) -> str:
    """Return text that a terminal will show, and not obey."""
    return "".join(c if c.isprintable() else ascii(c)[1:-1] for c in str(text))


def say(text: object) -> None:
    """Print a message to stderr."""
    print(f"tinytally: {without_passwords(printable(text))}", file=sys.stderr)


def tags_text(tags: Iterable[tuple[str, str]]) -> str:
    return " ".join(f"{name}={value}" for name, value in tags)


def plural(count: int, thing: str) -> str:
    return f"{count:,} {thing}" if count == 1 else f"{count:,} {thing}s"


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
