"""Many queries of one window, which are all that the page shows.

A *scope* is some of the fleet: all of it, the periods with certain tags, or one device.
"""

from __future__ import annotations

import re
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

from tinytally_host.answer import Question
from tinytally_host.device.frames import Tags
from tinytally_host.history.history import History as History
from tinytally_host.query.cuts import Cut
from tinytally_host.query.groups import Grouping, Part
from tinytally_host.query.metrics import Caveats, metrics_of, result_of
from tinytally_host.query.query import Query
from tinytally_host.query.rolls import Roll
from tinytally_host.query.rows import Metric, Result
from tinytally_host.query.walk import Ask, Walk
from tinytally_host.query.windows import Window

_TIMES = 9  # of a device's last reports, which give its usual pace
_STEPS = 1  # the place of the ask for a chart, which follows that for the totals


class Scope(NamedTuple):
    tags: Tags
    device: str | None = None


class Wish(NamedTuple):
    """Which scopes a survey is to have."""

    scopes: Callable[[Tags], Iterable[Tags]]  # given a period's tags, those of the scopes to chart
    charted: Callable[[str], bool]  # whether to chart a device
    listed: bool  # whether to have every device's totals
    within: Tags = ()  # all but the choice of tags is of the periods that have these


class Outlook(NamedTuple):
    """The answers for one scope."""

    devices: int
    totals: Result
    points: Sequence[Metric] | None  # if it is charted: by step; or with no times, by period


class Survey(NamedTuple):
    empty: bool  # whether no board has been heard at all
    tags: Mapping[str, Sequence[str]]  # the values of each, in order
    scopes: Mapping[Scope, Outlook]
    roll: Roll  # of the devices that were heard in the window
    heard: Mapping[str, Sequence[float]]  # each device's last times
    warnings: Sequence[str]


def natural(text: str) -> list[tuple[int, str]]:
    """Return a key that sorts 1.9 before 1.10."""
    parts = re.findall(r"([0-9]{1,18})|([^0-9]+)", text)
    return [(int(digits or -1), rest) for digits, rest in parts]


def device_count(history: History) -> int:
    return len(history.devices())


def first_heard(history: History) -> float | None:
    return history.database.first_heard()


def last_heard(history: History) -> float | None:
    return history.last_heard()


def tags_in(history: History, query: Query) -> set[Tags]:
    """Return the tags of each period that the query takes."""
    return {part.tags for _, part in Walk(history, query.wanted).parts([Ask(query.window)])}


class _Gathering:
    """The groupings of one scope."""

    def __init__(self, merged: bool) -> None:
        self.charted = False
        self.totals = Grouping("fleet", merged)
        self.steps = Grouping("fleet", merged)
        self.periods = Grouping("period", merged)  # which are charted if they have no times

    def outlook(self, question: Question, caveats: Caveats) -> Outlook:
        points = None
        if self.charted:
            grouping = self.steps if self.steps.groups else self.periods
            points = list(metrics_of(grouping, replace(question, all_slots=True), Caveats()))
        devices = self.totals.devices() | self.steps.devices()
        return Outlook(len(devices), result_of(self.totals, question, caveats), points)


class _Surveyor:
    """Gathers the scopes of a survey. `whole` is its window without the steps."""

    def __init__(self, history: History, query: Query, chart: Window, wish: Wish) -> None:
        self.history = history
        self.query = query
        self.wish = wish
        self.whole = replace(query.window, per=None) if query.window else None
        self.chart = chart
        self.walk = Walk(history, query.wanted, several_passes=True)
        self.merged = history.database.has_merged
        self.scopes = defaultdict[Scope, _Gathering](lambda: _Gathering(self.merged))
        self.tags = defaultdict[str, set[str]](set)
        self.roll = Roll()

    def _parts(self, walk: Walk, asks: Sequence[Ask], together: bool) -> Iterator[tuple[int, Part]]:
        """Yield the parts that have the wished tags, and note the tags of all."""
        within = set(self.wish.within)
        for place, part in walk.parts(asks, together):
            for name, value in part.tags:
                self.tags[name].add(value)
            if within.issubset(part.tags):
                yield place, part

    def _asks(self, by_device: bool) -> list[Ask]:
        """A stored roll is of all the sketches, so it cannot serve a choice among them."""
        by_period = bool(self.query.wanted.names)
        return [Ask(self.whole, by_device, by_period), Ask(self.chart, by_device)]

    def _gather(self, scope: Scope, place: int, part: Part, walk: Walk, charted: bool) -> None:
        gathering = self.scopes[scope]
        gathering.charted |= charted
        if place == _STEPS:
            gathering.steps.take(part)
            return
        gathering.totals.take(part)
        if charted and isinstance(part, Cut) and not part.step:
            if not part.period.time or part.device in walk.undated:
                gathering.periods.add(part)

    def gather_groups(self) -> None:
        """Gather the fleet, and the scopes of tags."""
        for place, part in self._parts(self.walk, self._asks(by_device=False), together=True):
            for chosen in self.wish.scopes(part.tags):
                self._gather(Scope(chosen), place, part, self.walk, charted=True)
            if place == _STEPS:
                continue
            if isinstance(part, Cut):
                self.roll.add(part, self.chart.since)
            else:
                self.roll.merge(part.roll)

    def gather_devices(self) -> None:
        """Gather each device that is charted or listed. A clone shows all that was in its image."""
        devices = self.history.devices()
        charted = [device for device in devices if self.wish.charted(device.name)]
        listed = [d for d in devices if self.wish.listed and not self.wish.charted(d.name)]
        asks = self._asks(by_device=True)
        for among, own_asks in (charted, asks), (listed, asks[:_STEPS]):
            if not among:
                continue
            is_all = len(among) == len(devices)
            walk = self.walk if is_all else Walk(self.history, self.query.wanted, among)
            for place, part in self._parts(walk, own_asks, together=False):
                scope = Scope(self.wish.within, part.device)
                self._gather(scope, place, part, self.walk, charted=among is charted)


def survey(history: History, query: Query, chart: Window, wish: Wish) -> Survey:
    """Answer for the query's window, and for each step of `chart`."""
    surveyor = _Surveyor(history, query, chart, wish)
    surveyor.gather_groups()
    surveyor.gather_devices()
    caveats = Caveats.of(surveyor.walk, bool(query.window))
    scopes = {}
    for scope in sorted(surveyor.scopes, key=lambda scope: (scope.device or "", scope.tags)):
        own = caveats._replace(undated=caveats.undated_for(scope.device))
        scopes[scope] = surveyor.scopes[scope].outlook(query.question, own)
    fleet = scopes.get(Scope(wish.within))
    by_tags = wish.within or query.wanted.tags
    return Survey(
        empty=not history.database.last_serial,
        tags={name: sorted(values, key=natural) for name, values in sorted(surveyor.tags.items())},
        scopes=scopes,
        roll=surveyor.roll,
        heard={
            device.name: history.heard(device, _TIMES)
            for device in history.devices()
            if query.wanted.takes_device(device.names)
            and (device.name in surveyor.roll.latest or not by_tags)
        },
        warnings=fleet.totals.warnings if fleet else caveats.notes(),
    )
