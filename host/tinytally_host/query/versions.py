"""Firmware versions: which one a period has, and their order."""

from __future__ import annotations

import contextlib
import math
import re
from collections import defaultdict
from collections.abc import Collection, Iterable, Iterator, Mapping
from itertools import pairwise
from typing import NamedTuple

from packaging.version import InvalidVersion
from packaging.version import Version as Release

from tinytally_host.device.frames import Tags
from tinytally_host.grammar import DAY
from tinytally_host.history.history import History
from tinytally_host.query.query import Filter, Query
from tinytally_host.query.walk import Ask, Walk
from tinytally_host.query.windows import Span, Window
from tinytally_host.stats.contrast import FEWEST

VERSION_TAGS = "fw", "firmware", "version", "ver", "release", "build"
_DESCRIBED = re.compile(r"(\d+)-g[0-9a-f]+(-dirty)?")  # as `git describe` ends
_HASH = re.compile(r"[0-9a-f]{7,40}")


class Version(NamedTuple):
    """A tag that names a firmware, and its value."""

    tag: str
    value: str

    def __str__(self) -> str:
        return f"{self.tag} {self.value}"


def version_in(tags: Tags) -> Version | None:
    """Return the first of VERSION_TAGS that is among these."""
    values = dict(tags)
    return next((Version(tag, values[tag]) for tag in VERSION_TAGS if tag in values), None)


def _release(text: str) -> Release | None:
    """Read a release. As in semantic versioning, 2.0.0-1 and 2.0.0-SNAPSHOT come before 2.0.0."""
    numbers, _, suffix = text.partition("-")
    spellings = [text, f"{numbers}.dev0"]
    if commits := _DESCRIBED.fullmatch(suffix):
        spellings = [f"{numbers}.post{commits[1]}"]
    elif suffix.isdecimal() and "." in numbers:
        spellings = [f"{numbers}.dev{suffix}"]
    for spelling in spellings if "." in numbers else [text]:
        with contextlib.suppress(InvalidVersion):
            return Release(spelling)
    return None


def _releases(versions: Collection[Version]) -> dict[Version, Release]:
    """Return those that read as releases. A commit's hash may do so by chance, as 1234a56 does."""
    are_numbers = all(version.value.isdecimal() for version in versions)
    found = {}
    for version in versions:
        release = _release(version.value.replace("~", "-"))
        if release and (are_numbers or not _HASH.fullmatch(version.value)):
            found[version] = release
    return found


def _first_heard(history: History, query: Query) -> dict[Version | None, tuple[float, int]]:
    """Return when each version was first heard; and for logs with no times, on which line."""
    walk = Walk(history, Filter())
    first_days: dict[Version | None, Span] = {}
    for _, part in walk.parts([Ask(Window(per=DAY, zone=query.zone))], together=True):
        version = version_in(part.tags)
        if part.step:
            first_days[version] = min(part.step, first_days.get(version, part.step))
    windows: list[Window | None] = [Window(*day) for day in set(first_days.values())]
    found: dict[Version | None, tuple[float, int]] = {}
    for window in windows or [None]:
        for cut in walk.cuts(window):
            first = cut.period.began or math.inf, abs(cut.period.key)
            version = version_in(cut.tags)
            found[version] = min(first, found.get(version, first))
    return found


def in_order(history: History, query: Query, versions: Collection[Version]) -> list[Version]:
    """Return versions as releases are ordered. Any other goes by when it was first heard."""
    releases = _releases(versions)
    ordered = sorted(releases, key=lambda version: (releases[version], version))
    others = [version for version in versions if version not in releases]
    if not others or len(versions) < 2:
        return [*ordered, *others]
    heard = _first_heard(history, query)

    def when(version: Version) -> tuple[tuple[float, int], Version]:
        return heard.get(version, (math.inf, 0)), version

    for version in sorted(others, key=when):
        earlier = [place for place, own in enumerate(ordered) if when(own) < when(version)]
        ordered.insert(max(earlier, default=-1) + 1, version)
    return ordered


def upgrades(
    ordered: Iterable[Version], devices: Mapping[Version, int]
) -> Iterator[tuple[Version, Version]]:
    """Yield each version that has enough devices, after the last such one before it."""
    by_tag = defaultdict[str, list[Version]](list)
    for version in ordered:
        if devices.get(version, 0) >= FEWEST:
            by_tag[version.tag].append(version)
    for versions in by_tag.values():
        yield from pairwise(versions)
