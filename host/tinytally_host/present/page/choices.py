"""The filters and groupings that a page offers. None of them leads to nothing."""

from __future__ import annotations

import json
from collections import defaultdict
from collections.abc import Iterable, Sequence
from itertools import combinations
from typing import NamedTuple

from tinytally_host.device.frames import Tags
from tinytally_host.query.census import Census, Resident
from tinytally_host.query.query import Filter, literal
from tinytally_host.query.survey import Scope
from tinytally_host.words.text import natural, printable

MOST_GROUPS = 12  # that have a colour each
BY_DEVICE = "device"


class Side(NamedTuple):
    """One group of a grouping."""

    label: str  # nothing, if all are together
    scope: Scope


def key_of(*parts: object) -> str:
    """Return a key in a view, as the scripts make it too."""
    return json.dumps(parts, ensure_ascii=False, separators=(",", ":"))


def _values(tag_sets: Iterable[Tags]) -> dict[str, list[str]]:
    """Return the values of each tag, in order."""
    found = defaultdict[str, set[str]](set)
    for tags in tag_sets:
        for name, value in tags:
            found[name].add(value)
    return {name: sorted(found[name], key=natural) for name in sorted(found)}


class Choices:
    """What can be chosen in a census, among what a command's own filter takes.

    A board with no period in the window still counts by its last tags, since it may be silent.
    """

    def __init__(self, census: Census, wanted: Filter) -> None:
        self._wanted = wanted
        named = (own for own in census.residents if wanted.takes_device(own.names))
        self.residents = sorted(filter(self._known_tags, named), key=lambda own: natural(own.name))
        self._heard = {tags for own in self.residents for tags in self._heard_tags(own)}
        self._known = {tags for own in self.residents for tags in self._known_tags(own)}
        self.values = _values(self._known)

    def _heard_tags(self, resident: Resident) -> set[Tags]:
        return set(filter(self._wanted.takes_tags, resident.tag_sets))

    def _known_tags(self, resident: Resident) -> set[Tags]:
        return set(filter(self._wanted.takes_tags, {resident.tags, *resident.tag_sets}))

    def among(self, within: Tags) -> list[Resident]:
        """Return the devices that have these tags now, or had them in the window."""
        takes = Filter(tags=within).takes_tags
        return [own for own in self.residents if any(map(takes, self._known_tags(own)))]

    def menus(self, within: Tags) -> dict[str, list[str]]:
        """Return the values that each tag can take, beside the other tags of a filter."""
        found = {}
        for name, values in self.values.items():
            others = Filter(tags=tuple(tag for tag in within if tag[0] != name))
            is_everywhere = all(name in dict(tags) for tags in self._known)
            if len(values) > 1 or not is_everywhere:
                found[name] = _values(filter(others.takes_tags, self._known)).get(name, [])
        return {name: values for name, values in found.items() if values}

    def filters(self, most_tags: int) -> list[Tags]:
        """Return each filter of up to so many tags, from the tags that have few values."""
        names = {name for name, values in self.menus(()).items() if len(values) <= MOST_GROUPS}
        found: set[Tags] = {()}
        for tags in self._known:
            offered = sorted((name, literal(value)) for name, value in tags if name in names)
            for size in range(1, most_tags + 1):
                found.update(combinations(offered, size))
        return sorted(found)

    def _scope(self, tag_sets: Iterable[Tags], device: Resident | None = None) -> Scope:
        """Return a scope that is equal to any other with the same periods."""
        every = self._heard_tags(device) if device else self._heard
        chosen = frozenset(every.intersection(tag_sets))
        return Scope(device.name if device else None, None if chosen == every else chosen)

    def sides(self, within: Tags, by: str) -> list[Side]:
        """Return the groups that have any period. Those that lack the tag are a group too."""
        heard = set(filter(Filter(tags=within).takes_tags, self._heard))
        if by == BY_DEVICE:
            devices = (own for own in self.residents if heard & own.tag_sets)
            return [Side(printable(own.name), self._scope(heard, own)) for own in devices]
        if not by:
            return [Side("", self._scope(heard))] if heard else []
        name = by.removeprefix("tag:")
        found = []
        for value in *_values(heard).get(name, ()), None:
            label = f"no {name}" if value is None else f"{name} {value}"
            if own := [tags for tags in heard if dict(tags).get(name) == value]:
                found.append(Side(printable(label), self._scope(own)))
        return found

    def groupings(self, within: Tags) -> list[str]:
        """Return the groupings that give several groups under a filter, and not too many."""
        every = [*(f"tag:{name}" for name in self.values), BY_DEVICE]
        return [by for by in every if 1 < len(self.sides(within, by)) <= MOST_GROUPS]

    def rivals(self, within: Tags) -> dict[str, Sequence[str]]:
        """Return, for each tag, the groups that can be compared with each other under a filter."""
        values = _values(filter(Filter(tags=within).takes_tags, self._heard))
        return {
            name: [f"{name}={literal(value)}" for value in own]
            for name, own in values.items()
            if len(own) > 1
        }
