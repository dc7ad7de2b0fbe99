"""A *profile* has one device's metrics in one group. Profiles give figures to set side by side."""

from __future__ import annotations

import math
import re
import statistics
from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from tinytally_host.answer import Answer
from tinytally_host.kinds.base import COMMONEST, COUNTS, DISTINCT, PRESENT, VALUES, KeyCounts
from tinytally_host.query.metrics import only_unit
from tinytally_host.query.rows import Metric
from tinytally_host.stats.bins import Bins, Intervals, rank_of
from tinytally_host.stats.figure import Curve, Figure

_LINE = re.compile(r":\d+$")
_NEARLY = 0.9  # a period of this much of the usual length counts as a whole one


@dataclass(eq=False)
class Profile:
    """Each list has a metric for each name, and more where a name's sketches are apart."""

    device: str
    totals: list[Metric] = field(default_factory=list)
    timed: list[Metric] = field(default_factory=list)  # what it counted in a known time
    periods: list[Metric] = field(default_factory=list)  # of distinct keys: the last few, each


class Subject(NamedTuple):
    """Equal for the metrics that can be set side by side."""

    name: str
    family: str
    unit: str | None


@dataclass(eq=False)
class Member:
    """What one profile has of one subject."""

    profile: Profile
    total: Metric
    timed: Metric | None = None
    periods: list[Metric] = field(default_factory=list)

    @property
    def hours(self) -> float | None:
        """The time for which it is known to have been heard."""
        return self.total.timed.length / 3600 if self.total.timed else None


class Column(NamedTuple):
    """One figure for each of some profiles."""

    about: dict[str, Any]  # the fields of a row that say which figure it is
    figures: dict[Profile, Figure]
    counts: bool = False  # whether each is a number of events over its hours


def members_of(profiles: Sequence[Profile]) -> dict[Subject, list[Member]]:
    """Sort the profiles' metrics by subject. One with no unit has that of all the others."""
    units = defaultdict[tuple[str, str], set[str | None]](set)
    for profile in profiles:
        for metric in profile.totals:
            units[metric.name, metric.family].add(metric.unit)

    def subject(metric: Metric) -> Subject:
        unit = metric.unit or only_unit(units[metric.name, metric.family])
        return Subject(metric.name, metric.family, unit)

    found = defaultdict[Subject, list[Member]](list)
    for profile in profiles:
        members = {subject(metric): Member(profile, metric) for metric in profile.totals}
        for metric in profile.timed:
            if metric.seconds and subject(metric) in members:
                members[subject(metric)].timed = metric
        for metric in profile.periods:
            if subject(metric) in members:
                members[subject(metric)].periods.append(metric)
        for own, member in members.items():
            found[own].append(member)
    return dict(found)


# Summaries and histograms


def count_of(metric: Metric) -> int:
    """Return how many values a metric of summaries or histograms surely has."""
    first = metric.rows[0].answer
    return int(first.value if first.count is None else first.count)


def _stat(metric: Metric, stat: str) -> Answer:
    return next(row.answer for row in metric.rows if row.answer.stat == stat)


def _mean(member: Member) -> Figure:
    mean = _stat(member.total, "mean")
    swing = _stat(member.total, "max").value - _stat(member.total, "min").value
    count = count_of(member.total)
    skew = swing / (3 * count)  # by which the mean of a few skewed values usually errs
    noise = swing / (4 * math.sqrt(count))
    return Figure(mean.value, mean.lower - skew, mean.upper + skew, noise, member.hours, swing)


def _quantiles(member: Member, quantiles: Sequence[float]) -> Iterator[Figure]:
    """A device with bins of several forms has a figure that lies among those of its forms."""
    curves = [Curve(bins, member.total.doubt) for bins in member.total.bins if bins.total]
    curves.sort(key=lambda curve: -curve.count)
    for q in quantiles:
        figures = [curve.quantile(q) for curve in curves]
        lower = min(figure.lower for figure in figures)
        upper = max(figure.upper for figure in figures)
        yield figures[0]._replace(lower=lower, upper=upper, hours=member.hours)


def of_values(members: Sequence[Member], quantiles: Sequence[float]) -> Iterator[Column]:
    """Yield the quantiles, if every member with values has a histogram; and then the mean."""
    members = [member for member in members if count_of(member.total)]
    if members and all(member.total.kinds == ("histogram",) for member in members):
        figures = {member.profile: list(_quantiles(member, quantiles)) for member in members}
        for place, q in enumerate(quantiles):
            yield Column({"q": q}, {profile: own[place] for profile, own in figures.items()})
    if members:
        yield Column({"stat": "mean"}, {member.profile: _mean(member) for member in members})


def _pooled(metrics: Sequence[Metric], q: float | None, scale: int) -> float:
    by_step = defaultdict[object, list[Bins]](list)
    for bins in (bins for metric in metrics for bins in metric.bins if bins.total):
        by_step[bins.grid and bins.grid.step].append(bins)
    forms = [Bins.join(parts, scale) for parts in by_step.values()]
    count = sum(map(count_of, metrics))
    if len(forms) == 1 and forms[0].total == count:
        return forms[0].sum / count if q is None else forms[0].likely(rank_of(q, count))
    if q is None:
        return sum(_stat(metric, "mean").value * count_of(metric) for metric in metrics) / count
    columns = zip(*(Intervals.of(bins, bins) for bins in forms), strict=True)
    return Intervals(*map(np.concatenate, columns)).quantile(q, 0)[0]


def pooled(groups: Sequence[Sequence[Member]], q: float | None) -> tuple[float, ...]:
    """Return a quantile of all of each group's values together; or with None, their mean."""
    sides = [[member.total for member in group if count_of(member.total)] for group in groups]
    every = [bins for side in sides for metric in side for bins in metric.bins]
    are_alike = len({bins.grid and bins.grid.step for bins in every}) == 1
    scale = min(bins.scale for bins in every) if are_alike else 10
    return tuple(_pooled(side, q, scale) for side in sides)


def _of_rejections(members: Sequence[Member]) -> Column:
    """Return the percentage of the readings that were no number. It is a rate of events too."""
    figures = {}
    for member in members:
        rejected = member.total.rejected
        if hundreds := (count_of(member.total) + rejected) / 100:
            share = rejected / hundreds
            figures[member.profile] = Figure(share, share, share, hours=hundreds)
    return Column({"stat": "rejected"}, figures, counts=True)


# Counters and frequent keys


def _rate(events: Figure, hours: float | None) -> Figure:
    """Return some events over their hours. With none, they stay a count."""
    value, lower, upper = (count / (hours or 1) for count in events[:3])
    return Figure(value, lower, upper, hours=hours, swing=2 * value)


def _counted(answer: Answer | None) -> Figure:
    """A counter's own chance shows in the spread between devices. What it lost does not."""
    if answer is None:
        return Figure(0, 0, 0)
    if answer.saturated:
        return Figure(answer.lower, answer.lower, answer.upper)
    is_doubtful = answer.dropped or answer.why
    return Figure(answer.value, answer.value, answer.upper if is_doubtful else answer.value)


def slots_of(metric: Metric) -> dict[int | str | None, Answer]:
    return {row.answer.label: row.answer for row in metric.rows}


def of_slots(members: Sequence[Member], timed: bool = True) -> Iterator[Column]:
    """Yield each slot's events an hour; or unless `timed`, its events. A missing slot has 0."""
    metrics = {own.profile: own.timed if timed else own.total for own in members}
    slots = {profile: slots_of(metric) for profile, metric in metrics.items() if metric}
    hours = {own.profile: own.timed.seconds / 3600 for own in members if timed and own.timed}
    known = {label: answer for own in slots.values() for label, answer in own.items()}
    for label, answer in known.items():
        about = {"slot": answer.slot, "slot_name": answer.slot_name}
        figures = {
            profile: _rate(_counted(own.get(label)), hours.get(profile))
            for profile, own in slots.items()
        }
        yield Column(about | {"stat": "rate" if timed else "count"}, figures, counts=True)


def _topic(name: str, key: int | str) -> int | str:
    """Return a key as it is compared. An error's line moves with any edit, so that is left out."""
    return _LINE.sub("", key) if name == "errors" and isinstance(key, str) else key


def key_totals(members: Iterable[Member]) -> Counter[int | str]:
    """Return the events that each frequent key surely has, among these members."""
    totals = Counter[int | str]()
    for member in members:
        for key, (least, _) in member.total.keys.held.items() if member.total.keys else ():
            if least:
                totals[_topic(member.total.name, key)] += round(least)
    return totals


def _key_events(name: str, counts: KeyCounts, key: int | str | None) -> Figure:
    if key is None:
        bounds = [counts.every]
    else:
        held = (own for other, own in counts.held.items() if _topic(name, other) == key)
        bounds = list(held) or [(0, counts.rest)]
    least, most = map(sum, zip(*bounds, strict=True))
    return Figure(least, least, most)


def of_key(members: Sequence[Member], key: int | str | None, timed: bool) -> Column:
    """Return a key's events an hour; or unless `timed`, its events. None stands for all keys."""
    figures = {}
    for member in members:
        metric = member.total
        if counts := metric.timed_keys if timed else metric.keys:
            hours = metric.seconds / 3600 if timed else None
            figures[member.profile] = _rate(_key_events(metric.name, counts, key), hours)
    return Column({"key": key, "stat": "rate" if timed else "count"}, figures, counts=True)


# Distinct keys


def _average(answers: Sequence[Answer], hours: float | None) -> Figure:
    values = [answer.value for answer in answers]
    value = statistics.fmean(values)
    lower = statistics.fmean(answer.lower for answer in answers)
    upper = statistics.fmean(answer.upper for answer in answers)
    noise = math.sqrt(max(value, 1) / len(answers))
    return Figure(value, lower, upper, noise, hours, swing=max(values) - min(values))


def _length(period: Metric) -> float | None:
    return period.seconds if 0 < period.seconds < math.inf else None


def usual_length(members: Sequence[Member]) -> float:
    """Return the seconds that these members' periods usually last, or 0 if that is unknown."""
    lengths = (_length(period) for member in members for period in member.periods)
    return statistics.median_high([*filter(None, lengths)] or [0])


def of_periods(members: Sequence[Member], length: float) -> Column:
    """Return the distinct keys in a period of this length. A shorter period would have fewer."""
    figures = {}
    for member in members:
        whole = [own for own in member.periods if (_length(own) or 0) >= _NEARLY * length]
        if whole:
            answers = [period.rows[0].answer for period in whole]
            figures[member.profile] = _average(answers, len(whole) * length / 3600 or None)
    return Column({"stat": "distinct"}, figures)


# Any metric

_KEYS = 10  # the commonest, which get a column each


def _has_times(members: Sequence[Member], seconds: Callable[[Member], float]) -> bool:
    return 2 * sum(0 < seconds(member) < math.inf for member in members) >= len(members)


def columns(family: str, members: Sequence[Member], quantiles: Sequence[float]) -> list[Column]:
    """Return the figures by which the devices of one group can be set beside each other."""
    if family == VALUES.name:
        return [*of_values(members, quantiles), _of_rejections(members)]
    if family == COUNTS.name:
        timed = _has_times(members, lambda member: member.timed.seconds if member.timed else 0)
        return list(of_slots(members, timed))
    if family == COMMONEST.name:
        timed = _has_times(members, lambda member: member.total.seconds)
        keys: list[int | str | None] = [key for key, _ in key_totals(members).most_common(_KEYS)]
        if len(keys) != 1:
            keys.append(None)
        return [of_key(members, key, timed) for key in keys]
    if family == DISTINCT.name:
        return [of_periods(members, usual_length(members))]
    if family == PRESENT.name:
        latest = {own.profile: own.total.rows[0].answer for own in members}
        return [Column({}, {profile: _average([own], None) for profile, own in latest.items()})]
    return []
