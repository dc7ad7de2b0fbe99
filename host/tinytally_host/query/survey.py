"""Many queries of one window in one pass. They are all the metrics that the page shows."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

from tinytally_host.answer import Question
from tinytally_host.device.frames import Tags
from tinytally_host.history.history import History as History
from tinytally_host.query.census import Census
from tinytally_host.query.cuts import Cut
from tinytally_host.query.groups import Grouping, Part
from tinytally_host.query.metrics import Caveats, metrics_of, result_of
from tinytally_host.query.query import Query
from tinytally_host.query.rows import Metric, Result
from tinytally_host.query.walk import Ask, Walk
from tinytally_host.query.windows import Window

# The places of the asks.
_TOTALS = 0
_STEPS = 1
_TIMED = 2


class Scope(NamedTuple):
    """Some of a fleet's periods: those of one device or of all, with any of these sets of tags."""

    device: str | None = None
    tag_sets: frozenset[Tags] | None = None  # None stands for all


class Outlook(NamedTuple):
    """The answers for one scope."""

    devices: int
    totals: Result
    timed: Sequence[Metric]  # with no window, the totals again: of what has times, with its rates
    undated: frozenset[str]  # its devices that have frames with no time
    points: Sequence[Metric] | None  # if it is charted: by step; or with no times, by period


def first_heard(history: History) -> float | None:
    return history.database.first_heard()


def last_heard(history: History) -> float | None:
    return history.last_heard()


def has_device(history: History, name: str | None) -> bool:
    return any(name in device.names for device in history.devices())


def is_empty(history: History) -> bool:
    """Return whether no board has been heard at all."""
    return not history.database.last_serial


class _Gathering:
    """The groupings of one scope."""

    def __init__(self, merged: bool, is_charted: bool) -> None:
        self._is_charted = is_charted
        self._by_ask = [Grouping("fleet", merged) for _ in (_TOTALS, _STEPS, _TIMED)]
        self._periods = Grouping("period", merged)  # which are charted if they have no times

    def take(self, place: int, part: Part, walk: Walk) -> None:
        self._by_ask[place].take(part)
        if self._is_charted and isinstance(part, Cut) and not part.step:
            if not part.period.time or part.device in walk.undated:
                self._periods.add(part)

    def outlook(self, question: Question, caveats: Caveats, undated: set[str]) -> Outlook:
        totals, steps, timed = self._by_ask
        points = None
        if self._is_charted:
            grouping = steps if steps.groups else self._periods
            points = list(metrics_of(grouping, replace(question, all_slots=True), Caveats()))
        return Outlook(
            devices=len(totals.devices() | steps.devices()),
            totals=result_of(totals, question, caveats),
            timed=list(metrics_of(timed, question, Caveats())),
            undated=frozenset(undated & totals.devices()),
            points=points,
        )


class _Surveyor:
    """Gathers some scopes. The fleet's come from other stored sums than a device's."""

    def __init__(self, history: History, query: Query, chart: Window, walk: Walk | None) -> None:
        self._walk = walk
        self.gatherings: dict[Scope, _Gathering] = {}
        self.undated: set[str] = set()
        self._history = history
        self._query = query
        self._chart = chart

    def gather(self, scopes: Collection[Scope], is_charted: bool) -> Walk:
        """Gather scopes that are all of the fleet, or each of a device."""
        by_device = defaultdict[str | None, list[Scope]](list)
        for scope in scopes:
            by_device[scope.device].append(scope)
            self.gatherings[scope] = _Gathering(self._history.database.has_merged, is_charted)
        of_the_fleet = None in by_device
        among = [device for device in self._history.devices() if device.name in by_device]
        if self._walk and (of_the_fleet or len(among) == len(self._history.devices())):
            walk = self._walk
        else:
            walk = Walk(self._history, self._query.wanted, None if of_the_fleet else among)
        windows = {_TOTALS: replace(self._query.window, per=None) if self._query.window else None}
        if is_charted:
            windows[_STEPS] = self._chart
        if not self._query.window:
            windows[_TIMED] = Window()
        places = list(windows)
        asks = [Ask(window, by_device=not of_the_fleet) for window in windows.values()]
        # Clones count their common image once in the fleet, but each shows all of it by itself.
        for ask, part in walk.parts(asks, together=of_the_fleet):
            for scope in by_device[None if of_the_fleet else part.device]:
                if scope.tag_sets is None or part.tags in scope.tag_sets:
                    self.gatherings[scope].take(places[ask], part, walk)
        self.undated |= walk.undated
        return walk


def survey(
    history: History,
    query: Query,
    census: Census,
    chart: Window,
    charted: Iterable[Scope],
    listed: Iterable[Scope],
) -> Mapping[Scope, Outlook]:
    """Answer for the query's window. The `charted` scopes get each step of `chart` too."""
    charted = set(charted)
    of_the_fleet = {scope for scope in charted if scope.device is None}
    is_filtered = query.wanted.devices or query.wanted.tags
    surveyor = _Surveyor(history, query, chart, None if is_filtered else census.walk)
    walk = None
    for scopes, is_charted in (
        (of_the_fleet, True),
        (charted - of_the_fleet, True),
        (set(listed) - charted, False),
    ):
        if scopes:
            walk = surveyor.gather(scopes, is_charted)
    if not walk:
        return {}
    walk.undated = surveyor.undated
    caveats = Caveats.of(walk, bool(query.window))
    found = {}
    for scope, gathering in surveyor.gatherings.items():
        own = caveats._replace(undated=caveats.undated_for(scope.device))
        found[scope] = gathering.outlook(query.question, own, surveyor.undated)
    return found
