"""Decide what the report shows, and fill its template."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import jinja2

from tinytally_host.answer import Answer, Question
from tinytally_host.fleet import groups as fleet
from tinytally_host.fleet.groups import Group
from tinytally_host.fleet.ledger import Stream
from tinytally_host.present.output import estimate_text, interval_text, part_text, printable
from tinytally_host.present.report import charts
from tinytally_host.present.report.history import History, when


@dataclass
class Section:
    name: str
    about: str
    headline: list[tuple[str, str, str]]  # (what, estimate, interval)
    figures: list[tuple[str, str]]  # (caption, SVG)
    devices: list[tuple[str, str, str, str]]


def _main(group: Group, question: Question) -> Answer:
    """The count, the bank's total, or the median."""
    answers = group.answers(replace(question, quantiles=(0.5,), total=True))
    return answers[-1]


def _same(group: Group, whole: Group) -> bool:
    alike = group.kind.alike(group.sketches[0]) == whole.kind.alike(whole.sketches[0])
    return group.name == whole.name and group.kind is whole.kind and alike


def _by_dump(whole: Group, history: History, question: Question) -> tuple[str, str] | None:
    """Each device's dumps, as they rose through each period."""
    lines: dict[str, list[charts.Series]] = {}
    timed = all(frame.time for kept in history.frames.values() for frame in kept.values())
    periods = {frame._id for frame, _ in whole.members}
    for device, kept in sorted(history.frames.items()):
        frames = [f for f in kept.values() if whole.name in f.sketches and f._id in periods]
        frames.sort(key=lambda f: (f.time if timed else f._number or 0, f._revision))
        stretches: dict[int, list[tuple[float | None, Answer]]] = defaultdict(list)
        for i, frame in enumerate(frames, 1):
            group = Group(device, None, whole.name, [(frame, frame[whole.name])])
            if _same(group, whole):
                stretches[frame._id].append((frame.time if timed else i, _main(group, question)))
        if stretches:
            lines[printable(device)] = list(stretches.values())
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
        periods = sorted(
            periods,
            key=lambda g: (isinstance(g.period, int) and g.period, g.members[0][0]._number or 0),
        )
        x_is, xs = "period", [printable(group.period or "first") for group in periods]  # type: ignore[misc]
    points = [(x, _main(group, question)) for x, group in zip(xs, periods, strict=True)]
    return "Each period, all devices together", charts.over_time(
        {"": [points]}, whole.kind.unit, x_is
    )


def _section(
    whole: Group, devices: list[Group], periods: list[Group], history: History, question: Question
) -> Section:
    unit, bins = whole.kind.unit, whole.kind.bins(whole.sketches)
    answers = whole.answers(replace(question, total=True))
    slots = [(printable(part_text(a)), a) for a in answers if a.slot is not None]
    rows = [(printable(group.device), _main(group, question)) for group in devices]
    median = " (median)" * (bins is not None)
    figures = [_by_dump(whole, history, question), _by_period(whole, periods, question)]
    if len(rows) > 1:
        figures.append(("Devices side by side", charts.side_by_side(rows, unit, "devices")))
    shown = [(caption + median, svg) for caption, svg in filter(None, figures)]
    if bins is not None and bins.total:
        shown.insert(
            0, (f"Distribution of {bins.total:,} values", charts.distribution(bins, answers))
        )
    if slots:
        shown.insert(0, ("Counters", charts.side_by_side(slots, unit, "slots")))
    return Section(
        printable(whole.name),
        f"{whole.kind.name}, all devices and periods together",
        [
            (part_text(a) or unit, estimate_text(a), interval_text(a))
            for a in answers
            if a.slot is None
        ],
        shown,
        [
            (name, estimate_text(answer), interval_text(answer), when(g.time) if g.time else "")
            for (name, answer), g in zip(rows, devices, strict=True)
        ],
    )


def _saturated(groups: Sequence[Group], question: Question) -> Iterator[str]:
    for group in groups:
        for answer in (
            group.answers(question) if group.kind.bins(group.sketches[:1]) is None else ()
        ):
            if answer.saturated:
                what = f"{group.name} {part_text(answer)}".rstrip()
                yield f"{group.device}, {what}: saturated, so only a lower bound is known"


def render(streams: Sequence[Stream], history: History, warnings: list[str], level: float) -> str:
    question = Question(level)
    wholes, devices, periods = (fleet.groups(streams, by) for by in ("fleet", "device", "period"))
    sections = [
        _section(
            whole,
            [group for group in devices if _same(group, whole)],
            [group for group in periods if _same(group, whole)],
            history,
            question,
        )
        for whole in wholes
    ]
    notes = *history.silent(), *_saturated(devices, question), *fleet.unlike(wholes), *warnings
    times = [stream.frame.time for stream in streams if stream.frame.time]
    template: jinja2.Template = jinja2.Template(
        Path(__file__).with_name("page.html").read_text("utf-8"), autoescape=True
    )
    return template.render(
        sections=sections,
        warnings=[printable(note) for note in notes],
        devices=len({stream.frame.device for stream in streams}),
        last=when(max(times)) if times else None,
        level=f"{100 * level:g}%",
    )
