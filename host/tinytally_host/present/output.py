"""A result for people and for programs: a table, JSON lines, or CSV."""

from __future__ import annotations

import csv
import json
import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from datetime import datetime, tzinfo
from decimal import ROUND_CEILING, ROUND_FLOOR
from typing import IO

import numpy as np

from tinytally_host.answer import Answer
from tinytally_host.query.query import Query
from tinytally_host.query.rows import Metric, Result
from tinytally_host.query.windows import Span
from tinytally_host.stats.bins import Bins
from tinytally_host.words import answers as words
from tinytally_host.words.text import align, printable, tags_text

COLUMNS = (
    *("device", "period", "name", "kind", "slot", "slot_name", "q", "value", "lower", "upper"),
    *("level", "method", "count", "relative_error", "saturated", "time"),
    *("dropped", "missing", "count_upper", "why", "key", "stat", "tags"),
    *("since", "until", "start", "end", "rate", "rate_lower", "rate_upper", "unit"),
    *("devices", "left_out", "notes", "likely"),
)
_EVEN = "Histogram(nbytes, step=...) has even bins, which may suit them better"
_BAR_WIDTH = 24
_MOST_NOTES = 20  # beneath a table


def bars(bins: Bins, fancy: bool, unit: str | None = None, rows: int = 8) -> list[str]:
    """Return a small bar chart. The outer 0.1% on each side joins the end rows."""
    lower, value, upper, counts = bins.table
    first, last = np.searchsorted(np.cumsum(counts), [0.001 * bins.total, 0.999 * bins.total])
    inner = value[first : last + 1]
    x = value / np.abs(inner).max(initial=1e-300)
    one_sign = inner[0] * np.sign(inner[-1]) > 0 or inner[0] == 0 < inner[-1]
    if one_sign and not bins.grid:  # then the rows span equal ratios
        sign = np.sign(inner[-1])
        x = sign * np.log(np.maximum(sign * value, np.abs(inner[inner != 0]).min()))
    x = np.clip(x, x[first], x[last]) - x[first]
    row_of = np.minimum((x / (x[last] or 1) * rows).astype(int), rows - 1)
    most = np.bincount(row_of, counts).max()
    digits = max(3, 1 + math.ceil(-math.log10(bins.relative_error)))
    if step := bins.grid.step if bins.grid else None:
        digits = words.digits_of(Answer(0, lower[0], upper[-1], 1.0, "bins", step=step)) or 0
    table = []
    for row in np.flatnonzero(np.bincount(row_of)):  # np.unique would load numpy.ma
        chosen = np.flatnonzero(row_of == row)
        count = int(counts[chosen].sum())
        low = words.number(lower[chosen[0]], digits, ROUND_FLOOR, step)
        high = words.number(upper[chosen[-1]], digits, ROUND_CEILING, step)
        if unit:
            high += f" {printable(unit)}"
        bar = ("█" if fancy else "#") * max(1, round(_BAR_WIDTH * count / most))
        table.append([low, "to", high, bar, f"{count:,}"])
    return align(table, (0, 2, 4))


def _count_text(metric: Metric) -> str:
    """Return the bounds on a histogram's count, and how well each value is known."""
    answer = metric.rows[0].answer
    count = answer.count or 0
    text = words.bounds_text(Answer(count, count, answer.count_upper or count, 1.0, "bounds"))
    bins, *others = metric.bins
    if others:
        text += "; from bins of several forms"
    elif answer.relative_error is not None:
        text += f"; each value to within {100 * answer.relative_error:.2g}%"
    elif bins.grid and bins.half_width:
        text += words.with_unit(f"; each value to within {bins.half_width:g}", answer)
    known = count or answer.count_upper
    return words.with_remarks(text if known else "no data", answer, metric.periods == 1)


def _times(span: Span | None, zone: tzinfo | None) -> list[str]:
    """Return the cells for the two ends of a span, or none."""
    return [
        datetime.fromtimestamp(time, zone).strftime("%Y-%m-%d %H:%M") if time > 0 else "the start"
        for time in span or ()
    ]


def _lines(metric: Metric, query: Query) -> Iterator[list[str]]:
    """Yield the cells of each of a metric's rows, from the times on."""
    name = printable(metric.name)
    rows = words.for_people(metric, query.question.stats)
    if metric.kinds == ("histogram",):  # whose losses go with its count
        count = rows[0].answer.count or 0
        yield [*_times(metric.span, query.zone), f"{name} count", f"{count:,}", _count_text(metric)]
        plain = [r._replace(answer=replace(r.answer, dropped=0, missing=0, why=None)) for r in rows]
        rows = plain if count else []
    for answer, span, _, rate in rows:
        what = f"{name} {printable(words.part_in(metric, answer))}".rstrip()
        text = words.interval_text(answer, alone=metric.periods == 1)
        if rate and rate.value:
            text += f"; {words.rate_text(rate, answer)}"
        yield [*_times(span, query.zone), what, words.estimate_text(answer), text]


def _straddles_zero(bins: Bins) -> bool:
    """Return whether exponential bins have values of both signs, which wastes most of them."""
    _, value, _, _ = bins.table
    return bool(bins.total and not bins.grid and value[0] < 0 < value[-1])


def note_lines(notes: Sequence[str]) -> list[str]:
    """Return the lines that go beneath a table."""
    lines = [f"note: {printable(note)}" for note in notes[:_MOST_NOTES]]
    if len(notes) > _MOST_NOTES:
        lines.append(f"and {len(notes) - _MOST_NOTES:,} more notes, which --json has")
    return lines


def table(result: Result, query: Query, fancy: bool = False) -> str:
    """Return the table that `decode` prints. If `fancy`, its bars are not ASCII."""
    metrics = result.metrics
    has_periods = any(metric.period is not None for metric in metrics)
    has_tags = any(metric.tags for metric in metrics)
    heading = ["device"]
    if has_periods:
        heading.append("period")
    if has_tags:
        heading.append("tags")
    if any(metric.step for metric in metrics):
        heading += "from", "to"
    heading += "sketch", "estimate", "interval"
    has_room = len(metrics) <= 50 and sum(bool(metric.bins) for metric in metrics) <= 6
    rows = [heading]
    for metric in metrics:
        who = ["all" if metric.device is None else printable(metric.device)]
        if has_periods:
            who.append("" if metric.period is None else printable(metric.period))
        if has_tags:
            who.append(printable(tags_text(metric.tags) or "-"))
        rows += [who + cells for cells in _lines(metric, query)]
        if has_room and len(metric.bins) == len(metric.kinds) == 1 and metric.bins[0].total:
            rows += [[f"    {line}"] for line in bars(metric.bins[0], fancy, metric.unit)]
    straddling = dict.fromkeys(m.name for m in metrics if any(map(_straddles_zero, m.bins)))
    advice = [f"{printable(name)}: its values straddle zero; {_EVEN}" for name in straddling]
    lines = align(rows, (heading.index("estimate"),))
    return "\n".join([*lines, *advice, *note_lines(result.warnings)])


def _cell(value: object) -> object:
    """Return a field for CSV. A spreadsheet would run text that begins like a formula."""
    if isinstance(value, dict):
        value = tags_text(value.items())
    if isinstance(value, list):
        value = " | ".join(value)
    if not isinstance(value, str):
        return value
    like_a_formula = value.lstrip().startswith(("=", "+", "-", "@"))
    return "'" + printable(value) if like_a_formula else printable(value)


def write(result: Result, query: Query, form: str, out: IO[str], header: bool = True) -> None:
    """Write a result as a "table", as "json" or as "csv"."""
    if form == "table":
        fancy = "utf" in (getattr(out, "encoding", None) or "").lower()
        print(table(result, query, fancy), file=out)
        return
    records = (record for metric in result.metrics for record in metric.records())
    if form == "json":
        out.writelines(json.dumps(record) + "\n" for record in records)
        return
    writer = csv.writer(out, lineterminator="\n")
    if header:
        writer.writerow(COLUMNS)
    writer.writerows([_cell(record.get(column)) for column in COLUMNS] for record in records)
