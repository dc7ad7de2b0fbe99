"""Set two groups side by side, and say which changes are more than chance."""

from __future__ import annotations

import math
import re
import warnings
from collections.abc import Iterable, Iterator, Mapping, Sequence
from datetime import tzinfo
from itertools import permutations
from typing import NamedTuple

from tinytally_host import grammar
from tinytally_host.answer import Question
from tinytally_host.device.frames import Tags
from tinytally_host.errors import TallyError, UsageError
from tinytally_host.grammar import Moment, Patterns
from tinytally_host.history.history import History, history_of
from tinytally_host.kinds.base import DISTINCT
from tinytally_host.query import contrasts, versions
from tinytally_host.query.contrasts import Test
from tinytally_host.query.metrics import Caveats
from tinytally_host.query.profiles import Profile, members_of
from tinytally_host.query.query import Filter, Query, literal
from tinytally_host.query.rows import Record
from tinytally_host.query.sides import Sides
from tinytally_host.query.walk import Ask, Walk
from tinytally_host.query.windows import Window, window
from tinytally_host.sources import Layouts, Source
from tinytally_host.stats.contrast import FEWEST, Change

TOO_FEW = f"too few devices: a verdict needs {FEWEST} a side"
_MOST_NOTES = 10
_UNKNOWN = Change(math.nan, math.nan, math.nan, math.nan, None)


class Group(NamedTuple):
    """One side of a comparison."""

    title: str
    profiles: Sequence[Profile]


class Comparison(NamedTuple):
    rows: list[Record]
    warnings: tuple[str, ...]


def _has_verdict(test: Test) -> bool:
    return not test.why and min(len(test.a), len(test.b)) >= FEWEST


def _row(test: Test, miss: float, level: float) -> Record:
    """Run a test, which may raise a false alarm with the chance `miss`."""
    change = _UNKNOWN if test.why else test.run(miss)
    changed: bool | None = change.lower > 0 or change.upper < 0
    why = test.why
    if not _has_verdict(test):
        changed = None
        why = why or TOO_FEW
    elif not math.isfinite(change.lower) and not math.isfinite(change.upper):
        changed = None
        why = "too few values, or too many that were lost"
    numbers = {"a": change.a, "b": change.b, "lower": change.lower, "upper": change.upper}
    numbers["value"] = change.b - change.a
    numbers["ratio"] = change.b / change.a if change.a > 0 and change.b >= 0 else math.nan
    row = {name: value for name, value in test.about.items() if value is not None}
    row |= {name: value if math.isfinite(value) else None for name, value in numbers.items()}
    row |= {"changed": changed, "level": level, "method": change.method}
    row |= {"devices_a": len(test.a), "devices_b": len(test.b)}
    return row | {"why": why, "notes": list(test.notes)}


class Contest:
    """The tests from one group to another, for each of some pairs of groups."""

    def __init__(
        self, pairs: Iterable[tuple[Group, Group]], question: Question, notes: Sequence[str] = ()
    ) -> None:
        self._question = question
        self._notes = notes
        self._warnings: dict[str, None] = {}
        self.tests = [test for a, b in pairs for test in self._tests(a, b)]

    def _tests(self, a: Group, b: Group) -> Iterator[Test]:
        second = set(b.profiles)
        by_subject = members_of([*b.profiles, *a.profiles])
        for subject in sorted(by_subject, key=lambda own: own.family == DISTINCT.name):
            if subject.family not in contrasts.COMPARED:
                continue
            members = by_subject[subject]
            firsts = [member for member in members if member.profile not in second]
            seconds = [member for member in members if member.profile in second]
            metrics = [member.total for member in (*firsts, *seconds)]
            kinds = "+".join(sorted({kind for metric in metrics for kind in metric.kinds}))
            about = {"group_a": a.title, "group_b": b.title}
            about |= {"name": subject.name, "kind": kinds}
            notes = list(dict.fromkeys(text for metric in metrics for text in metric.warnings))
            self._warnings |= dict.fromkeys(notes)
            if (more := len(notes) - _MOST_NOTES) > 0:
                notes[_MOST_NOTES:] = [f"and {more:,} more notes on single devices"]
            if missing := sum(metric.missing for metric in metrics):
                notes.append(f"periods that were never heard: {missing:,}")
            groups = firsts, seconds
            for test in contrasts.tests(subject.family, groups, self._question.quantiles):
                fields = about | {"unit": subject.unit} | test.about
                yield test._replace(about=fields, notes=(*test.notes, *notes, *self._notes))

    def result(self, miss: float | None = None) -> Comparison:
        """Return the rows. Their intervals hold all together, but for the chance `miss`."""
        level = self._question.level if miss is None else 1 - miss
        each = (1 - level) / (sum(map(_has_verdict, self.tests)) or 1)
        rows = [_row(test, each, level) for test in self.tests]
        return Comparison(rows, (*self._warnings, *self._notes))


class _Choice(NamedTuple):
    wanted: Filter
    window: Window | None


def _choice(text: str, query: Query) -> _Choice:
    """Read a group: tags, patterns of devices and a span of time, with commas between them."""
    devices = []
    tags = []
    chosen = query.window
    for part in (part.strip() for part in re.split(r",(?!\])", text)):
        if "=" in part:
            tags.append(part)
        elif ".." in part:
            since, _, until = part.partition("..")
            own = window(since or None, until or None, None, query.zone) or Window()
            chosen = Window(*(chosen or Window()).clipped(own.span))
        else:
            devices.append(part)
    return _Choice(Filter(tuple(devices), tags=grammar.tags(tags)), chosen)


def _share_frames(
    walk: Walk, senders: set[tuple[str, Tags]], a: Window | None, b: Window | None
) -> bool:
    """Return whether any of these devices, with those tags, was heard in both windows at once."""
    both = Window(*a.clipped(b.span)) if a and b else a or b
    if not senders or both and both.span.length <= 1:  # the moment between reading "24h" twice
        return False
    parts = walk.parts([Ask(both, by_device=True)])
    return any((part.device, part.tags) in senders for _, part in parts)


def _compared_choices(
    history: History, query: Query, titles: Sequence[str], choices: Sequence[_Choice]
) -> Comparison:
    """Compare two groups among what the query takes. Each is a filter and a window."""
    names = {device.name: device.names for device in history.devices()}

    def gathered(own: Window | None) -> Sides[int]:
        def sort(device: str, tags: Tags) -> Iterator[int]:
            for side, (wanted, chosen) in enumerate(choices):
                if chosen == own and wanted.takes_tags(tags) and wanted.takes_device(names[device]):
                    yield side

        return Sides(history, query.wanted, own, sort, query.question.level)

    by_window = {own: gathered(own) for own in {choice.window for choice in choices}}
    first, second = (by_window[choice.window] for choice in choices)
    a = Group(titles[0], list(first.profiles[0].values()))
    b = Group(titles[1], list(second.profiles[1].values()))
    for group in a, b:
        if not group.profiles:
            like = "a tag (fw=1.3), a pattern of devices (lab-*) or a span (48h..24h)"
            raise TallyError(f"nothing was heard of {group.title!r}; a group is {like}")
    in_both = first.senders[0] & second.senders[1]
    if _share_frames(first.walk, in_both, choices[0].window, choices[1].window):
        raise UsageError("the two groups share some frames: choose them so that they do not")
    first.walk.undated |= second.walk.undated
    caveats = Caveats.of(first.walk, any(by_window))
    return Contest([(a, b)], query.question, caveats.notes()).result()


def _compared_versions(history: History, query: Query) -> Comparison:
    """Compare each version that has enough devices with the last such one before it."""

    def sort(_: str, tags: Tags) -> list[versions.Version]:
        version = versions.version_in(tags)
        return [version] if version else []

    sides = Sides(history, query.wanted, query.window, sort, query.question.level)
    groups = {
        version: Group("=".join(version), list(profiles.values()))
        for version, profiles in sides.profiles.items()
    }
    sizes = {version: len(group.profiles) for version, group in groups.items()}
    upgrades = versions.upgrades(versions.in_order(history, query, groups), sizes)
    pairs = [(groups[old], groups[new]) for old, new in upgrades]
    if not pairs:
        found = ", ".join(f"{groups[own].title} has {sizes[own]:,}" for own in sorted(sizes))
        cause = found or "no board has a tag such as fw=1.3"
        needs = f"two versions with {FEWEST} devices each"
        raise TallyError(f"this needs {needs}, and {cause}; choose two groups with -a and -b")
    caveats = Caveats.of(sides.walk, bool(query.window))
    return Contest(pairs, query.question, caveats.notes()).result()


def compared(history: History, query: Query, a: str | None, b: str | None) -> Comparison:
    """Compare two groups, as a user wrote them; or with none, the versions of the firmware."""
    if a is None and b is None:
        return _compared_versions(history, query)
    if a is None or b is None:
        raise UsageError("give both groups, or neither to compare the versions of the firmware")
    return _compared_choices(history, query, (a, b), [_choice(text, query) for text in (a, b)])


def compared_values(history: History, query: Query, tag: str) -> dict[tuple[str, str], Comparison]:
    """Return `compared` for each two values of a tag, from one reading. The keys are its groups."""

    def sort(_: str, tags: Tags) -> list[str]:
        return [f"{name}={literal(value)}" for name, value in tags if name == tag]

    sides = Sides(history, query.wanted, query.window, sort, query.question.level)
    groups = [Group(title, list(own.values())) for title, own in sides.profiles.items()]
    notes = Caveats.of(sides.walk, bool(query.window)).notes()
    return {
        (a.title, b.title): Contest([(a, b)], query.question, notes).result()
        for a, b in permutations(groups, 2)
    }


def compare(
    *sources: Source,
    a: str | None = None,
    b: str | None = None,
    level: float | str = 0.95,
    quantiles: Iterable[float] | str = (0.5, 0.9, 0.99),
    layout: Layouts = None,
    tags: Mapping[str, str] | Patterns = None,
    since: Moment = None,
    until: Moment = None,
    zone: str | tzinfo | None = None,
) -> list[Record]:
    """Return the rows that `tinytally compare --json` prints, as a list of dicts.

    With no groups, it compares each version of the firmware with the one before.

        rows = compare("fleet.db", a="fw=1.2", b="fw=1.3")
    """
    window = {"since": since, "until": until, "zone": zone}
    query = Query.of({"level": level, "quantiles": quantiles, "tag": tags, **window})
    with history_of(sources, layout) as history:
        found = compared(history, query, a, b)
    for text in found.warnings:
        warnings.warn(text, stacklevel=2)
    return found.rows
