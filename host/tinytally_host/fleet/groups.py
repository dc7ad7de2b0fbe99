"""Combine periods and devices, and answer for each group."""

from __future__ import annotations

import math
import warnings
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from datetime import UTC, datetime
from itertools import groupby
from typing import Any

from tinytally_host.answer import Answer, Question
from tinytally_host.device.frames import Label, Tags, common_tags
from tinytally_host.errors import TallyError, UsageError
from tinytally_host.fleet.history import EVERYTHING, Filter, History
from tinytally_host.fleet.periods import Period
from tinytally_host.kinds import kind_for
from tinytally_host.kinds.base import Kind, Share, Total
from tinytally_host.sources import Source, records
from tinytally_host.sources.frames import Frame

GROUPINGS = (None, "device", "period", "fleet")
MOST_WARNINGS = 10_000


@dataclass(eq=False)
class Group:
    """Sketches of one name that are answered together. A device or period of None means all."""

    device: str | None
    period: Label
    name: str
    kind: Kind
    alike: object
    total: Total
    time: float | None = None
    missing: int = 0
    periods: int = 0
    tags: Tags = ()  # those that all its periods have
    _last: Period | None = None
    _merges: dict[int, int] = field(default_factory=dict)  # for each id, its merged dump's or 0
    _twice: bool = False

    def include(self, period: Period, share: Share, watch: bool) -> None:
        """`watch` says that there are merged dumps about."""
        self.total.include(share, period.device)
        if period is self._last:  # new firmware may add a form
            return
        self.tags = common_tags([self.tags, period.tags]) if self.periods else period.tags
        self._last, self.periods = period, self.periods + 1
        self.missing += period.missing(self.name)
        self.time = max(self.time or 0, period.time or 0) or None
        for part in (period.parts or [period.id]) if watch and self.kind.sums else ():
            holder = period.id if period.parts else 0
            self._twice |= self._merges.setdefault(part, holder) != holder

    def check_apart(self) -> None:
        """Refuse to count a period twice: once by itself, and once inside a merged dump."""
        if self._twice:
            raise TallyError(
                f"{self.name}: a merged dump already holds a period that is here again, which "
                "would count twice; give the merged dump or its parts, not both"
            )

    def answers(self, question: Question) -> list[Answer]:
        self.check_apart()
        found = self.total.answers(question)
        return (
            [replace(answer, missing=self.missing) for answer in found] if self.missing else found
        )

    def records(self, question: Question) -> Iterator[dict[str, Any]]:
        """The answers, as JSON would hold them."""
        time = self.time and datetime.fromtimestamp(self.time, UTC).isoformat(timespec="seconds")
        head: dict[str, Any] = {"device": self.device, "period": self.period, "name": self.name}
        head["kind"] = self.kind.name
        tail = {"time": time} | ({"tags": dict(self.tags)} if self.tags else {})
        for answer in self.answers(question):
            fields = {
                key: None if isinstance(value, float) and not math.isfinite(value) else value
                for key, value in vars(answer).items()
                if value is not None
            }
            yield head | fields | tail


class Grouping:
    """Takes periods one by one, and keeps only their totals."""

    def __init__(self, history: History, by: str | None, apart: bool = True) -> None:
        """Sketches of one kind that cannot be answered together go `apart`."""
        self._tag = by[4:] if by and by.startswith("tag:") else None
        if by not in GROUPINGS and not self._tag:
            raise UsageError(f"group by device, period, fleet or tag:NAME, not {by!r}")
        self._by, self._apart, self._watch = by, apart, history.database.merged
        self._groups: dict[object, Group] = {}
        self._warnings: dict[str, None] = {}

    def add(self, period: Period, names: Iterable[str] | None = None) -> list[Group]:
        """Returns the groups that it went into."""
        device = period.device if self._by in (None, "device") else None
        title, found = period.title if self._by in (None, "period") else None, []
        if period.warnings and len(self._warnings) < MOST_WARNINGS:
            self._warnings |= dict.fromkeys(period.warnings)
        for (name, spec), share in period.shares.items():
            if names is None or name in names:
                kind = kind_for(spec)
                alike = kind.alike(spec) if self._apart or kind.sums else None
                key = device, title, name, kind, alike, self._value(period.tags)
                if key not in self._groups:
                    self._groups[key] = Group(*key[:5], kind.total())
                found.append(self._groups[key])
                found[-1].include(period, share, self._watch)
        return found

    def _value(self, tags: Tags) -> str | None:
        return dict(tags).get(self._tag) if self._tag else None

    @property
    def groups(self) -> list[Group]:
        return list(self._groups.values())

    def warnings(self) -> Iterator[str]:
        yield from self._warnings
        if self._tag and not any(self._tag in dict(group.tags) for group in self.groups):
            yield f"no frame has the tag {self._tag!r}, so all are answered together"
        counts = Counter((g.device, g.period, g.name, self._value(g.tags)) for g in self.groups)
        for name in dict.fromkeys(key[2] for key, count in counts.items() if count > 1):
            yield f"{name}: its sketches differ in kind, size or seed, so each is answered apart"
        for group in self.groups:
            where = group.name + ("" if group.period is None else f", period {group.period}")
            yield from (f"{where}: {text}" for text in group.total.warnings())


def grouped(history: History, by: str | None = None, wanted: Filter = EVERYTHING) -> Grouping:
    grouping = Grouping(history, by)
    for period in history.periods(wanted, together=by not in (None, "device")):
        grouping.add(period)
    return grouping


def newest(history: History, wanted: Filter) -> Grouping:
    """For each device and sketch, its present period; or else the last that is wanted."""
    grouping = Grouping(history, "device")
    for _, same in groupby(history.periods(wanted), lambda period: period.device):
        periods, seen = list(same), set[str]()
        last = {name: period for period in periods for name in period.newest}
        for period in periods:
            # A board that another of its name has outlived by a period was replaced.
            names = {n for n in period.newest if period.title == last[n].title or not period.time}
            grouping.add(period, names)
            seen |= period.newest
        for period in reversed(periods):
            names = {name for name, _ in period.shares} - seen
            grouping.add(period, names)
            seen |= names
    return grouping


def answers(
    *sources: Source,
    by: str | None = None,
    level: float = 0.95,
    quantiles: Sequence[float] = (0.5, 0.9, 0.99),
    layout: Source | Frame | None = None,
    in_order: bool = False,
    tags: Mapping[str, str] | None = None,
    stats: bool = False,
) -> list[dict[str, Any]]:
    """What `tinytally decode --json` prints, as a list: `pandas.DataFrame(answers("logs"))`."""
    question = Question(level, quantiles=tuple(quantiles), stats=stats)
    wanted = Filter(tags=tuple(f"{name}={value}" for name, value in (tags or {}).items()))
    with History(in_order) as history:
        for source in sources:
            history.add(records(source, layout))
        found = grouped(history, by, wanted)
    for text in found.warnings():
        warnings.warn(text, stacklevel=2)
    return [record for group in found.groups for record in group.records(question)]
