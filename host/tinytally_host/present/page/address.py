"""What the address of a live page asks for. A part that makes no sense is named and left out."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, field
from datetime import tzinfo

from tinytally_host import grammar
from tinytally_host.device.frames import Tags
from tinytally_host.errors import UsageError
from tinytally_host.query.windows import Window, window

WINDOWS = {"1h": "Last hour", "24h": "Last day", "7d": "Last week", "30d": "Last 30 days"}
WINDOWS |= {"365d": "Last year", "all": "All time"}
FIRST_WINDOW = "24h"
CHOSEN_SPAN = "span"  # in place of a window's name, if the address has `since` or `until`
_WORDS = {"hour": "1h", "day": "24h", "1d": "24h", "week": "7d", "1w": "7d", "month": "30d"}
_WORDS |= {"year": "365d", "1y": "365d"}


@dataclass
class Address:
    """`window` is None for all time."""

    window_name: str
    window: Window | None
    tags: Tags = ()
    by: str = ""  # "device", or "tag:" and a name
    device: str | None = None
    groups: tuple[str, str] | None = None  # to compare
    is_listed: bool = False  # whether the table of devices is open
    problems: list[str] = field(default_factory=list)


def named_window(name: str, zone: tzinfo | None, now: float) -> Window | None:
    """Return the window for "all", or for a span such as "24h" that ends now."""
    return None if name == "all" else Window(now - grammar.span(name), zone=zone)


def _with_its_window(asked: dict[str, str], zone: tzinfo | None, now: float) -> Address:
    try:
        if "since" in asked or "until" in asked:
            chosen = window(asked.get("since"), asked.get("until"), None, zone, now)
            return Address(CHOSEN_SPAN, chosen)
        name = asked.get("window", FIRST_WINDOW)
        name = _WORDS.get(name, name)
        return Address(name, named_window(name, zone, now))
    except UsageError as error:
        problem = f"That window is not understood, so this is the last day: {error}."
        return Address(FIRST_WINDOW, named_window(FIRST_WINDOW, zone, now), problems=[problem])


def read(pairs: Iterable[tuple[str, str]], zone: tzinfo | None, now: float) -> Address:
    """Read the names and values in an address. An empty value counts as none."""
    pairs = [(name, value) for name, value in pairs if value]
    asked = dict(pairs)
    found = _with_its_window(asked, zone, now)
    found.device = asked.get("device")
    if found.device is not None:  # whose page has no other choice, and keeps them for going back
        return found
    tags: set[tuple[str, str]] = set()
    for text in (value for name, value in pairs if name == "tag"):
        try:
            tags.update(grammar.tags(text))
        except UsageError as error:
            found.problems.append(f"A filter is left out: {error}.")
    found.tags = tuple(sorted(tags))
    by = asked.get("by", "fleet")
    if by != "fleet":
        found.by = by if by == "device" or by.startswith("tag:") else f"tag:{by}"
    if "a" in asked and "b" in asked:
        found.groups = asked["a"], asked["b"]
    found.is_listed = "list" in asked
    return found
