"""A survey of one window, as the JSON that the page draws."""

from __future__ import annotations

import json
import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from datetime import datetime
from typing import Any

from tinytally_host.findings.finding import Finding
from tinytally_host.grammar import DAY
from tinytally_host.query.query import Query
from tinytally_host.query.rows import Metric, Row
from tinytally_host.query.survey import Outlook, Scope, Survey
from tinytally_host.query.windows import Span, Window
from tinytally_host.words.answers import for_people, part_in, rate_text
from tinytally_host.words.figures import figure
from tinytally_host.words.text import plural, printable, span_text, tags_text

Json = dict[str, Any]
_MOST_NOTES = 200
_MOST_SLOTS = 12  # that are charted
_TITLES = {"silent": "Gone silent", "restarting": "Restarting", "losing": "Losing data"}
_TITLES |= {"rule": "Past a limit", "odd": "Odd", "changed": "Changed"}
_PACES = {300: "5 minutes", 3600: "hour", DAY: "day", 7 * DAY: "week"}


def scope_key(scope: Scope) -> str:
    """Return a scope's key, as the page's script makes it too."""
    return json.dumps([scope.device, sorted(scope.tags)], ensure_ascii=False, separators=(",", ":"))


def _finite(x: float) -> float | None:
    return x if math.isfinite(x) else None


def _charted(whole: Metric, point: Metric) -> list[Row]:
    """Return those of a point's rows that are drawn over time."""
    if whole.family == "commonest":
        return []
    if whole.family == "values":
        quantiles = [row for row in point.rows if row.answer.q is not None]
        return quantiles or [row for row in point.rows if row.answer.stat == "mean"]
    busiest = sorted(whole.rows, key=lambda row: -row.answer.value)[:_MOST_SLOTS]
    labels = {row.answer.label for row in busiest} | {None}
    return [row for row in point.rows if row.answer.label in labels]


class View:
    """Formats a survey. `chart` is the window whose steps it has."""

    def __init__(self, survey: Survey, query: Query, chart: Window) -> None:
        self._survey = survey
        self._query = query
        self._chart = chart

    def _time(self, seconds: float) -> str:
        return datetime.fromtimestamp(seconds, self._chart.zone).strftime("%Y-%m-%d %H:%M")

    def _covered(self, span: Span) -> str:
        start = self._time(span.start) if span.start > 0 else "the start"
        return f"{start} to {self._time(span.end)}"

    def _cell(self, metric: Metric, row: Row) -> Json:
        answer = row.answer
        text, bounds = figure(answer)
        numbers = {name: _finite(getattr(answer, name)) for name in ("value", "lower", "upper")}
        return numbers | {
            "part": printable(part_in(metric, answer)),
            "text": text,
            "bounds": bounds,
        }

    def _total(self, metric: Metric, row: Row) -> Json:
        cell = self._cell(metric, row)
        if row.span and row.whole and self._chart.clipped(row.span) != row.span:
            cell["bounds"] += f"; of whole periods, from {self._covered(row.span)}"
        if row.span and metric.family == "present":
            cell["bounds"] += f"; from {self._covered(row.span)}"
        if row.rate and row.rate.value:
            cell["bounds"] += f"; {rate_text(row.rate, row.answer)}"
        return cell

    def _point(self, whole: Metric, point: Metric, row: Row) -> Json:
        cell = self._cell(whole, row)
        if not point.step or not row.span:
            label = printable("first" if point.period is None else point.period)
            return cell | {"x": label, "when": f"period {label}"}
        step = self._chart.whole_step(point.step.end)
        return cell | {
            "x": self._time((step.start + step.end) / 2),
            "ms": round(1000 * step.length),
            "when": self._covered(row.span),
            "until": point.step.end,
        }

    def _sketch(self, whole: Metric, points: Sequence[Metric]) -> Json:
        lines = defaultdict[str, list[Json]](list)
        for point in points:
            if point.unit in (None, whole.unit):
                for row in _charted(whole, point):
                    cell = self._point(whole, point, row)
                    lines[cell.pop("part")].append(cell)
        caption = printable(whole.unit or whole.noun)
        if whole.bins:
            caption = plural(whole.rows[0].answer.count or 0, "value")
        return {
            "name": printable(whole.name),
            "form": f"{whole.family} {whole.unit if whole.apart else ''}",
            "axis": printable(whole.unit or ""),
            "unit": caption,
            "counts": whole.family == "counts",
            "whole": whole.family in ("commonest", "distinct"),
            "devices": whole.devices,
            "notes": list(map(printable, whole.notes)),
            "totals": [self._total(whole, row) for row in for_people(whole)],
            "lines": list(lines.items()),
        }

    def _scope(self, outlook: Outlook) -> Json:
        points = defaultdict[tuple[str, str], list[Metric]](list)
        for point in outlook.points or ():
            points[point.name, point.family].append(point)
        return {
            "devices": outlook.devices,
            "charted": outlook.points is not None,
            "timed": any(point.step for point in outlook.points or ()),
            "sketches": [self._sketch(m, points[m.name, m.family]) for m in outlook.totals.metrics],
        }

    def _attention(self, findings: Sequence[Finding], damage: Sequence[str]) -> Iterator[Json]:
        notes = [*(f"damaged: {text}" for text in damage), *self._survey.warnings]
        sections: dict[str, list[tuple[str | None, str]]] = {
            title: [] for title in _TITLES.values()
        }
        for finding in findings:
            text = finding.text.removeprefix(f"{printable(finding.device)} ")
            sections[_TITLES[finding.kind]].append((finding.device, text))
        sections["Notes"] = [(None, printable(text)) for text in dict.fromkeys(notes)]
        for title, items in sections.items():
            if items:
                yield {"title": title, "count": len(items), "items": items[:_MOST_NOTES]}

    def json(self, findings: Sequence[Finding], now: float, damage: Sequence[str] = ()) -> Json:
        """Return the whole view."""
        survey = self._survey
        device_tags = survey.roll.tags()
        per = int(self._chart.per or 0)
        zone = datetime.fromtimestamp(now).astimezone(self._chart.zone).tzname()
        return {
            "empty": survey.empty,
            "as_of": f"{self._time(now)} {zone}",
            "per": _PACES.get(per) or span_text(per),
            "level": f"{100 * self._query.question.level:g}%",
            "tags": survey.tags,
            "attention": list(self._attention(findings, damage)),
            "changes": [],
            "scopes": {scope_key(scope): self._scope(own) for scope, own in survey.scopes.items()},
            "devices": [
                [
                    name,
                    printable(tags_text(device_tags.get(name, ()))),
                    self._time(times[-1]) if times else "",
                ]
                for name, times in survey.heard.items()
            ],
        }
