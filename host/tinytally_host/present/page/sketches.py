"""One scope's metrics as the JSON that the page draws: figures in words, and points to chart."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Iterable, Sequence
from datetime import datetime
from typing import Any

import numpy as np

from tinytally_host.answer import Answer
from tinytally_host.query.rows import Metric, Row
from tinytally_host.query.survey import Outlook
from tinytally_host.query.windows import Span, Window
from tinytally_host.stats.bins import Bins
from tinytally_host.words.answers import for_people, number, part_in, rate_text
from tinytally_host.words.figures import figure
from tinytally_host.words.text import plural, printable

Json = dict[str, Any]
VITALS = "boots", "sends", "heap_free", "wifi_rssi", "uptime_s"
_MOST_SLOTS = 12  # that are charted
_MOST_BARS = 48  # in a distribution
_OUTER = 0.001  # the share of the values on each side that a distribution leaves out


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


def _meaning(answer: Answer) -> str:
    """Return what a quantile is, in a few words."""
    if answer.q is None:
        return ""
    return "half are lower" if answer.q == 0.5 else f"{100 * answer.q:.10g}% are lower"


def _caption(metric: Metric) -> str:
    """Return what a metric's figures are of, unless its name says that."""
    if metric.bins:
        values = plural(metric.rows[0].answer.count or 0, "value")
        return f"{values}, in {metric.unit}" if metric.unit else values
    if metric.family == "values":
        return f"readings in {metric.unit}" if metric.unit else "readings"
    noun = "events by key" if metric.family == "commonest" else metric.noun
    return metric.unit or ("" if noun == metric.name else noun)


def _undated_note(outlook: Outlook) -> str:
    first, *others = sorted(outlook.undated)
    devices = f"{first} and {len(others):,} more" if others else first
    return printable(f"{devices}: frames with no time are in the totals, but in no rate or chart")


def _inner(bins: Bins) -> slice:
    """Return the bins that are drawn."""
    up_to = np.cumsum(bins.table[3])
    first, last = np.searchsorted(up_to, [_OUTER * bins.total, (1 - _OUTER) * bins.total])
    return slice(first, last + 1)


def _scale_to_draw(bins: Bins) -> int:
    """Return the finest scale at which a distribution has few enough bars, each of some weight."""
    most = min(_MOST_BARS, 2 + 2 * math.isqrt(bins.total))
    while bins.scale > -4 and len(bins.keys):
        drawn = bins.keys[_inner(Bins(bins.scale, bins.keys, bins.counts))]
        steps = np.minimum(np.diff(drawn), _MOST_BARS // 4)  # a wide gap counts as a few bars
        if steps.sum() < most:
            break
        bins = Bins.join([bins], bins.scale - 1)
    return bins.scale


class Wording:
    """Formats the scopes of one view. `chart` is the window whose steps they have."""

    def __init__(self, chart: Window, outlooks: Iterable[Outlook]) -> None:
        self._chart = chart
        # Distributions of one name share a scale, so that their bars can be compared.
        self._scales: dict[str, int] = {}
        for outlook in outlooks:
            for metric in outlook.totals.metrics if outlook.points is not None else ():
                if len(metric.bins) == 1 and metric.bins[0].total >= 100:
                    scale = _scale_to_draw(metric.bins[0])
                    self._scales[metric.name] = min(scale, self._scales.get(metric.name, scale))

    def time(self, seconds: float) -> str:
        return datetime.fromtimestamp(seconds, self._chart.zone).strftime("%Y-%m-%d %H:%M")

    def _covered(self, span: Span | None, timed: Span | None = None) -> str:
        """Return a span in words. A board's first frame has no start, but its `timed` part has."""
        if not span:
            return ""
        end = self.time(span.end)
        if span.start <= 0 and timed:
            return f"{self._covered(timed)}, and all that a new board had counted before"
        if span.start <= 0:
            return f"from the board's start to {end}"
        start = self.time(span.start)
        return f"from {start} to {end.removeprefix(start[:11])}"

    def _cell(self, metric: Metric, row: Row) -> Json:
        answer = row.answer
        text, bounds = figure(answer)
        fields = "value", "likely", "lower", "upper"
        numbers = {name: _finite(getattr(answer, name)) for name in fields}
        return numbers | {
            "part": printable(part_in(metric, answer)),
            "text": text,
            "bounds": bounds,
        }

    def _total(self, metric: Metric, row: Row, timed: Metric, span: Span | None) -> Json:
        """Return a figure for the whole window. It has its own span if that is not its metric's."""
        cell = self._cell(metric, row)
        cell["level"] = row.answer.level
        cell["meaning"] = _meaning(row.answer)
        if row.span and self._covered(row.span) != self._covered(span):
            cell["covers"] = self._covered(row.span, metric.timed)
        rate = next((own.rate for own in timed.rows if own.answer.label == row.answer.label), None)
        if rate:
            cell["rate"] = rate_text(rate, row.answer, "an hour")
            cell["per_hour"] = 3600 * rate.value
        return cell

    def _point(self, whole: Metric, point: Metric, row: Row) -> Json:
        cell = self._cell(whole, row)
        if not point.step or not row.span:
            label = printable("first" if point.period is None else point.period)
            return cell | {"x": label, "when": f"period {label}"}
        step = self._chart.whole_step(point.step.end)
        middle = self._chart.clipped(step)
        return cell | {
            "x": self.time((middle.start + middle.end) / 2),
            "ms": round(1000 * middle.length),
            "when": self._covered(row.span),
            "until": point.step.end,
        }

    def _distribution(self, metric: Metric) -> Json | None:
        """Return bars, each with its edges, its share of the values, and those in words."""
        if len(metric.bins) != 1 or metric.kinds != ("histogram",) or not metric.bins[0].total:
            return None
        scale = min(_scale_to_draw(metric.bins[0]), self._scales.get(metric.name, 10))
        bins = Bins.join(metric.bins, scale)
        lower, _, upper, counts = (column[_inner(bins)].tolist() for column in bins.table)
        half_step = bins.grid.step / 2 if bins.grid and not bins.grid.rounded else 0
        bars = []
        for low, high, count in zip(lower, upper, counts, strict=True):
            span = " to ".join(dict.fromkeys(number(end, 4) for end in (low, high)))
            text = printable(f"{span} {metric.unit or ''}".rstrip())
            edges = {"lower": _finite(low - half_step), "upper": _finite(high + half_step)}
            words = f"{text}: {plural(count, 'value')}"
            bars.append(edges | {"count": count, "share": count / bins.total, "text": words})
        return {"bars": bars, "log": not bins.grid and 0 < 4 * lower[0] < upper[-1]}

    def _sketch(self, whole: Metric, timed: Metric, points: Sequence[Metric] | None) -> Json:
        lines = defaultdict[str, list[Json]](list)
        for point in points or ():
            if point.unit in (None, whole.unit):
                for row in _charted(whole, point):
                    cell = self._point(whole, point, row)
                    lines[cell.pop("part")].append(cell)
        span = timed.rows[0].span if timed.rows else None
        return {
            "name": printable(whole.name),
            "form": f"{whole.family} {whole.unit or ''}",
            "axis": printable(whole.unit or ""),
            "unit": printable(_caption(whole)),
            "vital": whole.name in VITALS,
            "counts": whole.family == "counts",
            "whole": whole.family in ("commonest", "distinct"),
            "covers": self._covered(span, timed.timed),
            "devices": whole.devices,
            "notes": list(map(printable, whole.notes)),
            "totals": [self._total(whole, row, timed, span) for row in for_people(whole)],
            "lines": list(lines.items()),
            "distribution": None if points is None else self._distribution(whole),
        }

    def scope(self, outlook: Outlook) -> Json:
        """Return all the metrics of one scope."""
        points = defaultdict[tuple[str, str], list[Metric]](list)
        for point in outlook.points or ():
            points[point.name, point.family].append(point)
        timed = {(own.name, own.family, own.unit): own for own in outlook.timed}
        sketches = []
        for metric in outlook.totals.metrics:
            own = None if outlook.points is None else points[metric.name, metric.family]
            with_times = timed.get((metric.name, metric.family, metric.unit), metric)
            sketches.append(self._sketch(metric, with_times, own))
            if outlook.undated and with_times is not metric:
                sketches[-1]["notes"].append(_undated_note(outlook))
        return {
            "devices": outlook.devices,
            "charted": outlook.points is not None,
            "timed": any(point.step for point in outlook.points or ()),
            "sketches": sketches,
        }
