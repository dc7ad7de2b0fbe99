"""A *census* has all that findings are made from: each device's profiles, tags and last reports."""

from __future__ import annotations

import itertools
import math
import statistics
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

from tinytally_host.device.frames import Tags
from tinytally_host.grammar import DAY
from tinytally_host.history.devices import Device
from tinytally_host.history.history import History
from tinytally_host.query import versions
from tinytally_host.query.metrics import Caveats
from tinytally_host.query.profiles import Profile
from tinytally_host.query.query import Filter, Query
from tinytally_host.query.rolls import Roll
from tinytally_host.query.sides import Sides
from tinytally_host.query.versions import Version
from tinytally_host.query.walk import Walk
from tinytally_host.query.windows import Window
from tinytally_host.store.connection import CASES
from tinytally_host.store.records import Scope

TIMES = 9  # of a device's last reports, which give its usual pace
_MORE_TIMES = 49
_LONGEST_STEP = 2 * DAY  # between two reports of a board that runs ahead of the clock


@dataclass(frozen=True)
class Resident:
    """One device, whether it was heard in the window or not."""

    name: str
    names: frozenset[str]  # former ones too
    tags: Tags  # of its last period
    tag_sets: frozenset[Tags]  # of its periods in the window
    heard: Sequence[float]  # the last times, in order
    profiles: Mapping[Version | None, Profile]  # for each firmware that it ran in the window

    @property
    def version(self) -> Version | None:
        return versions.version_in(self.tags)

    @property
    def first_heard(self) -> float:
        """When its counters were first heard, if that was in the window; or else 0."""
        metrics = (metric for profile in self.profiles.values() for metric in profile.totals)
        new = (own for own in metrics if own.span and own.span.start == -math.inf)
        return min((own.timed.start for own in new if own.timed and own.slots), default=0)

    @property
    def profile(self) -> Profile | None:
        """That of its present firmware."""
        return self.profiles.get(self.version)


@dataclass(frozen=True)
class Census:
    """The fleet in one window, as of the time `now`."""

    now: float
    start: float | None  # of the window; or if later, when the first frame was heard
    residents: Sequence[Resident]
    versions: Sequence[Version]  # in order
    roll: Roll
    notes: Sequence[str]  # on what it could not take
    walk: Walk  # which has settled periods that a survey of the same window can use again
    cases: Sequence[Mapping[str, Any]]  # that a collector has stored: see findings/cases.py

    def among(self, wanted: Filter) -> Census:
        """Return the census of the devices whose last tags pass a filter."""
        return replace(self, residents=[r for r in self.residents if wanted.takes_tags(r.tags)])


def _runs_ahead(times: Sequence[float], clock: float) -> bool:
    """Return whether a board's last times passed the clock by steps. A leap is a false time."""
    steps = itertools.pairwise(times)
    leaps = any(later > max(clock, earlier + _LONGEST_STEP) for earlier, later in steps)
    return times[-1] > clock and not leaps


def present_of(history: History, clock: float) -> float:
    """Return the time at which to judge a fleet.

    That is the clock, unless most boards run ahead of it, as simulated ones do.
    """
    if (history.database.last_time() or 0) <= clock:
        return clock
    heard = [times for device in history.devices() if (times := history.heard(device, TIMES))]
    ahead = [times[-1] for times in heard if _runs_ahead(times, clock)]
    return statistics.median_high(ahead) if 2 * len(ahead) > len(heard) else clock


def _heard(history: History, device: Device, until: float, now: float) -> list[float]:
    """Return a device's last times. One that seems late gets more: it may have been polled."""
    times = history.heard(device, TIMES, until)
    if len(times) == TIMES and now - times[-1] > (times[-1] - times[0]) / (TIMES - 1):
        return history.heard(device, _MORE_TIMES, until)
    return times


def _last_tags(
    history: History, devices: Iterable[Device], heard: Mapping[str, Sequence[float]], now: float
) -> dict[str, Tags]:
    """Return the tags that these devices had when they were last heard."""
    walk = Walk(history, Filter())
    found = {}
    for device in devices:
        last = heard[device.name][-1] if heard[device.name] else None
        scope = Scope(last - 1) if last else None
        periods = [cut.period for cut in walk.whole_periods(device, scope)]
        in_time = [period for period in periods if (period.began or 0) <= now]
        if in_time:
            found[device.name] = max(in_time, key=lambda period: period.rank).tags
    return found


def census(history: History, query: Query, now: float) -> Census:
    """Return the census of the query's window and sketches. It has every device and tag."""
    window: Window | None = replace(query.window, per=None) if query.window else None
    wanted = replace(query.wanted, devices=(), tags=())
    devices = history.devices()

    def sort(_: str, tags: Tags) -> list[Version | None]:
        return [versions.version_in(tags)]

    sides = Sides(history, wanted, window, sort, query.question.level, together=False)
    until = window.until if window else math.inf
    heard = {device.name: _heard(history, device, until, now) for device in devices}
    tags = sides.roll.tags()
    tags |= _last_tags(history, (own for own in devices if own.name not in tags), heard, until)
    tag_sets = defaultdict[str, set[Tags]](set)
    for senders in sides.senders.values():
        for name, own in senders:
            tag_sets[name].add(own)
    residents = []
    for name, names, _ in devices:
        profiles = {version: own[name] for version, own in sides.profiles.items() if name in own}
        if name in tags:
            sets = frozenset(tag_sets[name])
            residents.append(Resident(name, names, tags[name], sets, heard[name], profiles))
    first = history.database.first_heard()
    return Census(
        now=now,
        start=max(first, window.since) if first and window else first,
        residents=residents,
        versions=versions.in_order(history, query, [own for own in sides.profiles if own]),
        roll=sides.roll,
        notes=Caveats.of(sides.walk, bool(window)).notes(),
        walk=sides.walk,
        cases=history.database.fact(CASES) or (),
    )
