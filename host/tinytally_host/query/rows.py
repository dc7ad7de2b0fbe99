"""What a query returns. It is frozen, and all that shows a number takes it from here."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass
from datetime import UTC, datetime
from typing import Any, NamedTuple

from tinytally_host.answer import Answer
from tinytally_host.device.frames import Label, Tags
from tinytally_host.grammar import iso
from tinytally_host.kinds.base import KeyCounts
from tinytally_host.query.windows import Span
from tinytally_host.stats.bins import Bins

Record = dict[str, Any]


class Rate(NamedTuple):
    """In events a second."""

    value: float
    lower: float
    upper: float


class Row(NamedTuple):
    """One answer of a metric."""

    answer: Answer
    span: Span | None = None  # that it really covers, if there is a window
    whole: bool = False  # whether that is the span of whole periods
    rate: Rate | None = None


@dataclass(frozen=True, eq=False, slots=True)
class Metric:
    """All the rows of one name, for one group and step. A device or period of None means all."""

    device: str | None
    period: Label
    name: str
    step: Span | None  # of the window
    tags: Tags  # those that all its periods have
    kinds: tuple[str, ...]  # several while firmware differs
    family: str  # "counts", "values", "commonest", "distinct", "present", or a new kind's own
    noun: str  # what its answers count
    unit: str | None
    certain: bool  # whether its kinds give certain bounds
    apart: int  # if its name has metrics that cannot be combined, which this is, from 1; else 0

    rows: tuple[Row, ...]
    brief: tuple[Row, ...]  # for people and for series: of frequent keys, those that stand out
    bins: tuple[Bins, ...]  # its distribution, for each form that has one
    slots: frozenset[int | str]  # the labels of all its counters' slots

    notes: tuple[str, ...]
    warnings: tuple[str, ...]  # those of its notes that no field shows, each with its subject
    devices: int
    left_out: int  # devices that should be in it, and could not be
    periods: int
    missing: int
    dropped: int
    rejected: int  # readings that were no finite number
    keys: KeyCounts | None  # of frequent keys
    timed_keys: KeyCounts | None  # the same, of only those events that came in its `seconds`
    doubt: float  # how many values there may be beside those in `bins`
    time: float | None  # of its last frame
    began: float | None  # when its last period was first heard
    span: Span | None  # that its pieces cover
    whole: Span | None  # that its whole periods cover
    timed: Span | None  # the part of `span` that is known to have a start
    seconds: float  # of all its boards' time; infinite if some of that is unknown

    @property
    def kind(self) -> str:
        return "+".join(self.kinds)

    def records(self) -> Iterator[Record]:
        """Yield its rows as JSON has them."""
        head = {"device": self.device, "period": self.period, "name": self.name, "kind": self.kind}
        time = self.time and datetime.fromtimestamp(self.time, UTC).isoformat(timespec="seconds")
        for row in self.rows:
            record: Record = head | {
                name: x for name, x in vars(row.answer).items() if x is not None
            }
            record.pop("refined", None)
            record["likely"] = row.answer.likely
            if row.rate:
                record |= zip(("rate", "rate_lower", "rate_upper"), row.rate, strict=True)
            for name, value in record.items():
                if isinstance(value, float) and not math.isfinite(value):
                    record[name] = None
            record["time"] = time
            if self.tags:
                record["tags"] = dict(self.tags)
            if self.step:
                record |= {"since": iso(self.step.start), "until": iso(self.step.end)}
            if self.step and row.span:
                record |= {"start": iso(row.span.start), "end": iso(row.span.end)}
            record["devices"] = self.devices
            if self.left_out:
                record["left_out"] = self.left_out
            record["notes"] = list(self.notes)
            yield record


class Result(NamedTuple):
    """The answer to a query."""

    metrics: tuple[Metric, ...]
    warnings: tuple[str, ...]  # of all its metrics, each once; and on what is in none of them

    def records(self) -> list[Record]:
        return [record for metric in self.metrics for record in metric.records()]
