"""Decide what the report shows, and fill its template."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import jinja2

from tinytally_host.answer import Answer, Question
from tinytally_host.fleet.groups import Group, Grouping, grouped
from tinytally_host.fleet.history import Filter, History
from tinytally_host.kinds import kind_for
from tinytally_host.present.output import (
    estimate_text,
    interval_text,
    part_text,
    printable,
    tags_text,
)
from tinytally_host.present.report import charts
from tinytally_host.present.report.timeline import Timeline, when


class Survey:
    """All that the page is drawn from."""

    def __init__(self, history: History, wanted: Filter) -> None:
        self.devices = grouped(history, "device", wanted)
        self.fleet, self.periods = Grouping(history, "fleet"), Grouping(history, "period")
        self.timeline = Timeline(history.database)
        for period in history.periods(wanted, together=True):
            self.periods.add(period)
            if self.fleet.add(period):
                self.timeline.add(period)


@dataclass
class Section:
    name: str
    about: str
    headline: list[tuple[str, str, str]]  # (what, estimate, interval)
    figures: list[tuple[str, str]]  # (caption, SVG)
    devices: list[tuple[str, str, str, str]]


def _main(group: Group, question: Question) -> Answer:
    group.check_apart()
    return replace(group.total.main(question), missing=group.missing)


def _same(group: Group, whole: Group) -> bool:
    return (group.name, group.kind, group.alike) == (whole.name, whole.kind, whole.alike)


def _by_dump(whole: Group, timeline: Timeline, question: Question) -> tuple[str, str] | None:
    """Each device's dumps, as they rose through each period."""
    lines: dict[str, list[charts.Series]] = {}
    timed = all(point.time for points in timeline.points.values() for point in points)
    for device, points in sorted(timeline.points.items()):
        stretches: dict[object, list[tuple[float | None, Answer]]] = defaultdict(list)
        for i, point in enumerate((p for p in points if whole.name in p.readings), 1):
            reading = point.readings[whole.name]
            kind = kind_for(reading.spec)
            if kind is whole.kind and kind.alike(reading.spec) == whole.alike:
                answer = kind.together([reading]).main(question)
                stretches[point.stretch].append((point.time if timed else i, answer))
        if stretches:
            lines[printable(device)] = [
                sorted(s, key=lambda p: p[0] or 0) for s in stretches.values()
            ]
    if not any(len(points) > 1 for stretches in lines.values() for points in stretches):
        return None
    svg = charts.over_time(lines, whole.kind.unit, "time" if timed else "dump")
    return "Over time, within each period", svg


def _by_period(whole: Group, periods: list[Group], question: Question) -> tuple[str, str] | None:
    if len(periods) < 2:
        return None
    if all(group.time for group in periods):
        periods = sorted(periods, key=lambda group: group.time or 0)
        x_is, xs = "time", [group.time for group in periods]
    else:
        periods = sorted(periods, key=lambda group: isinstance(group.period, int) and group.period)
        x_is, xs = "period", [printable(group.period or "first") for group in periods]  # type: ignore[misc]
    points = [(x, _main(group, question)) for x, group in zip(xs, periods, strict=True)]
    return "Each period, all devices together", charts.over_time(
        {"": [points]}, whole.kind.unit, x_is
    )


def _section(
    whole: Group, devices: list[Group], periods: list[Group], timeline: Timeline, question: Question
) -> Section:
    unit, bins = whole.kind.unit, whole.total.bins()
    answers = whole.total.shown(whole.answers(replace(question, total=True)))
    parts = [a for a in answers if a.slot is not None or a.key is not None]
    slots = [(printable(part_text(a)), a) for a in parts]
    rows = [
        (printable(f"{group.device} {tags_text(group.tags)}".rstrip()), _main(group, question))
        for group in devices
    ]
    which = f" ({whole.kind.headline})" * bool(whole.kind.headline)
    figures = [_by_dump(whole, timeline, question), _by_period(whole, periods, question)]
    if len(rows) > 1:
        figures.append(("Devices side by side", charts.side_by_side(rows, unit, "devices")))
    shown = [(caption + which, svg) for caption, svg in filter(None, figures)]
    if bins is not None and bins.total:
        shown.insert(
            0, (f"Distribution of {bins.total:,} values", charts.distribution(bins, answers))
        )
    if slots:
        caption = "Counters" if parts[0].key is None else "Commonest keys"
        shown.insert(0, (caption, charts.side_by_side(slots, unit, "slots")))
    return Section(
        printable(whole.name),
        f"{whole.kind.name}, all devices{'' if whole.kind.lasts else ' and periods'} together",
        [
            (part_text(a) or unit, estimate_text(a), interval_text(a))
            for a in answers
            if a not in parts
        ],
        shown,
        [
            (name, estimate_text(answer), interval_text(answer), when(g.time) if g.time else "")
            for (name, answer), g in zip(rows, devices, strict=True)
        ],
    )


def _saturated(groups: Sequence[Group], question: Question) -> Iterator[str]:
    for group in groups:
        for answer in group.answers(question) if group.total.bins() is None else ():
            if answer.saturated:
                what = f"{group.name} {part_text(answer)}".rstrip()
                yield f"{group.device}, {what}: saturated, so only a lower bound is known"


def render(survey: Survey, damage: list[str], level: float) -> str:
    question = Question(level)
    wholes, devices, periods = survey.fleet.groups, survey.devices.groups, survey.periods.groups
    sections = [
        _section(
            whole,
            [group for group in devices if _same(group, whole)],
            [group for group in periods if _same(group, whole)],
            survey.timeline,
            question,
        )
        for whole in wholes
    ]
    notes = [*survey.timeline.silent(), *_saturated(devices, question)]
    notes += [*(f"damaged: {text}" for text in damage), *survey.fleet.warnings()]
    times = [group.time for group in wholes if group.time]
    template: jinja2.Template = jinja2.Template(
        Path(__file__).with_name("page.html").read_text("utf-8"), autoescape=True
    )
    return template.render(
        sections=sections,
        warnings=[printable(note) for note in notes],
        devices=len({group.device for group in devices}),
        last=when(max(times)) if times else None,
        level=f"{100 * level:g}%",
    )
