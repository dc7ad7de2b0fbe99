"""What to answer for, and how: the same for a command, a web address and a Python call."""

from __future__ import annotations

import re
from collections import defaultdict
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from datetime import tzinfo
from fnmatch import fnmatchcase
from typing import Any

from tinytally_host import grammar
from tinytally_host.answer import Question
from tinytally_host.device.frames import Label, Tags
from tinytally_host.errors import UsageError
from tinytally_host.kinds import KINDS
from tinytally_host.query.windows import Window, window

_FILTERS = "device", "period", "name", "tag"  # these may repeat
_WINDOW = "since", "until", "per", "zone"
_SWITCHES = "total", "stats", "all_slots"
OPTIONS = *_FILTERS, *_WINDOW, "by", "level", "quantiles", *_SWITCHES, "method", "side", "last"


def matches(value: object, patterns: Iterable[str]) -> bool:
    """Return whether a value fits any of these shell-style patterns."""
    return any(str(value) == pattern or fnmatchcase(str(value), pattern) for pattern in patterns)


def literal(text: str) -> str:
    """Return the pattern that fits only this text, also in a list with commas."""
    return re.sub(r"[*?[,]", r"[\g<0>]", text)


@dataclass(frozen=True)
class Filter:
    """Patterns for what to take. Where there is none, everything passes."""

    devices: tuple[str, ...] = ()
    periods: tuple[str, ...] = ()
    names: tuple[str, ...] = ()
    tags: Tags = ()  # of those with one name, any may match
    left_out: frozenset[str] = frozenset()  # the names of sketches, whatever the patterns say

    def takes_device(self, names: Iterable[str]) -> bool:
        """Return whether a device passes, under any name that it has had."""
        return not self.devices or any(matches(name, self.devices) for name in names)

    def takes_name(self, name: str) -> bool:
        return name not in self.left_out and (not self.names or matches(name, self.names))

    def takes_tags(self, tags: Tags) -> bool:
        own = dict(tags)
        return all(
            name in own and matches(own[name], (p for other, p in self.tags if other == name))
            for name, _ in self.tags
        )

    def takes_period(self, title: Label, tags: Tags) -> bool:
        return (not self.periods or matches(title, self.periods)) and self.takes_tags(tags)


def _question(options: Mapping[str, Any]) -> Question:
    methods = dict.fromkeys(method for kind in KINDS.values() for method in kind.methods)
    method = options.get("method")
    if method and method not in methods:
        raise UsageError(f"no method is called {method!r}: use one of {', '.join(methods)}")
    return Question(
        level=grammar.fraction(options.get("level", Question.level)),
        method=method,
        side=options.get("side", Question.side),
        quantiles=grammar.fractions(options.get("quantiles", Question.quantiles)),
        all_slots=grammar.switch(options.get("all_slots", False)),
        total=grammar.switch(options.get("total", False)),
        stats=grammar.switch(options.get("stats", False)),
        last_s=grammar.span(options["last"]) if "last" in options else None,
    )


@dataclass(frozen=True)
class Query:
    """Which frames to take, how to group them, and what to ask of each metric."""

    by: str | None = None  # None is each device and period; in a window, each device
    wanted: Filter = field(default_factory=Filter)
    window: Window | None = None
    question: Question = field(default_factory=Question)
    zone: tzinfo | None = None  # in which to show times

    @staticmethod
    def of(options: Mapping[str, Any], now: float | None = None) -> Query:
        """Read the options that are named in OPTIONS. Any other is ignored, as is a None."""
        given = {name: options[name] for name in OPTIONS if options.get(name) is not None}
        wanted = Filter(
            devices=grammar.patterns(given.get("device")),
            periods=grammar.patterns(given.get("period")),
            names=grammar.patterns(given.get("name")),
            tags=grammar.tags(given.get("tag")),
        )
        asked = window(**{name: given.get(name) for name in _WINDOW}, now=now)
        zone = asked.zone if asked else grammar.zone(given.get("zone"))
        return Query(grammar.grouping(given.get("by")), wanted, asked, _question(given), zone)

    @staticmethod
    def in_address(pairs: Iterable[tuple[str, str]], now: float) -> Query:
        """Read the names and values in a web address. An empty value counts as none."""
        given = defaultdict[str, list[str]](list)
        for name, value in pairs:
            if name.replace("-", "_") not in OPTIONS:
                raise UsageError(f"a question has only these parts: {', '.join(OPTIONS)}")
            if value:
                given[name.replace("-", "_")].append(value)
        last = {name: values if name in _FILTERS else values[-1] for name, values in given.items()}
        return Query.of(last, now)
