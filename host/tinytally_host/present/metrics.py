"""A snapshot of the fleet as series, and those in Prometheus's form."""

from __future__ import annotations

import math
import sys
from collections import defaultdict
from collections.abc import Callable, Container, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from types import SimpleNamespace
from typing import Any, NamedTuple

import numpy as np
from prometheus_client import generate_latest
from prometheus_client.core import Metric as Family
from prometheus_client.utils import floatToGoString

from tinytally_host.answer import Answer
from tinytally_host.findings.checking import Checkup
from tinytally_host.findings.finding import KINDS, STATISTICAL
from tinytally_host.query.lifetimes import Lifetime
from tinytally_host.query.rows import Metric
from tinytally_host.query.watch import MOST_SLOTS, Watch
from tinytally_host.stats import buckets
from tinytally_host.stats.bins import Bins
from tinytally_host.words.text import printable

Labels = dict[str, str]
Samples = dict[str, list[tuple[Labels, float]]]  # by the series' name, after "tinytally_"

_SAMPLES_AT_ONCE = 5000
_HELP = {
    "values": "the values in a histogram's present period. Its edges change and it starts again, "
    "so never use rate() or increase() on it: use tinytally_lifetime_values, from --buckets",
    "lifetime_values": "all the values that were heard, in buckets that never change",
    "lifetime_events": "all the events that were heard for certain; it never falls",
    "lifetime_dropped": "all the events that the board could not count; it never falls",
    "finding": "1 for each thing that needs a look, as `tinytally check --since 24h` gives it",
    "finding_is_clear": "1 if a statistical finding would stand at a far stricter level too",
    "findings": "how many findings there are of each kind",
    "too_many_slots": f"a sketch with over {MOST_SLOTS:,} slots, which has no other series",
    "fleet_devices_left_out": "the devices that should be in the fleet's answer, and could not be",
}


class Sample(NamedTuple):
    """One value of one series."""

    name: str
    labels: Labels
    value: float


class Histogram(NamedTuple):
    """One device's present distribution."""

    labels: Labels
    forms: Sequence[Bins]  # several if its period has seen a change of firmware
    start: float | None  # of its period


@dataclass
class Series:
    """All that is exported at one moment."""

    exported: Sequence[Metric]  # each device's own
    lifetimes: Sequence[Lifetime]
    too_wide: frozenset[str]  # the names that are left out
    gauges: Samples = field(default_factory=lambda: defaultdict(list))
    histograms: list[Histogram] = field(default_factory=list)

    def add(self, samples: Iterable[Sample]) -> None:
        for name, labels, value in samples:
            self.gauges[name].append((labels, value))


def labels_of(subject: Metric | Lifetime) -> Labels:
    """Return the labels that say whose sketch it is."""
    labels = {} if subject.device is None else {"device": printable(subject.device)}
    labels["name"] = printable(subject.name)
    if subject.unit:
        labels["unit"] = printable(subject.unit)
    if isinstance(subject, Metric) and subject.apart:
        labels["apart"] = str(subject.apart)
    return labels


def _slot_text(label: int | str, others: Container[object]) -> str:
    """Return a slot's label. One that has no name gets a "#" if another is named as its number."""
    text = str(label)
    while isinstance(label, int) and text in others:
        text = f"#{text}"
    return printable(text)


def _answer_labels(metric: Metric, answer: Answer, level: float) -> Labels:
    labels = labels_of(metric) | {"kind": metric.kind}
    labels["level"] = f"{1 if metric.certain else level:g}"
    if answer.key is not None:
        labels["key"] = printable(answer.key)
    if answer.stat is not None:
        labels["stat"] = answer.stat
    if answer.label is not None:
        labels["slot"] = _slot_text(answer.label, metric.slots)
    if answer.q is not None:
        labels["q"] = f"{answer.q:g}"
    return labels


def _answers(metric: Metric, level: float) -> Iterator[Sample]:
    for answer, *_ in metric.brief:
        if not math.isnan(answer.value):
            labels = _answer_labels(metric, answer, level)
            yield Sample("estimate", labels, float(answer.value))
            yield Sample("lower", labels, float(answer.lower))
            yield Sample("upper", labels, float(answer.upper))
    yield Sample("dropped", labels_of(metric), metric.dropped)


def _present(metric: Metric, level: float, reading_time: float | None) -> Iterator[Sample]:
    yield from _answers(metric, level)
    labels = labels_of(metric)
    for tag, value in metric.tags:
        yield Sample("tag", labels | {"tag": printable(tag), "is": printable(value)}, 1)
    if metric.time:
        yield Sample("last_heard_seconds", labels, metric.time)
    if reading_time:
        yield Sample("last_reading_seconds", labels, reading_time)


def _windowed(metric: Metric, level: float, window: str) -> Iterator[Sample]:
    labels = labels_of(metric)
    span = metric.whole or metric.span
    samples = list(_answers(metric, level))
    samples.append(Sample("missing", labels, metric.missing))
    samples.append(Sample("start_seconds", labels, max(0, span.start) if span else 0))
    prefix = "window"
    if metric.device is None:
        prefix = "fleet"
        samples.append(Sample("devices", labels, metric.devices))
        samples.append(Sample("devices_left_out", labels, metric.left_out))
    for name, own, value in samples:
        yield Sample(f"{prefix}_{name}", own | {"window": window}, value)


def _histograms(metrics: Sequence[Metric], finest: int) -> Iterator[Histogram]:
    """Yield the histograms. Those of one name and step get one scale, so that edges agree."""
    scales: dict[object, int] = {}
    for metric in metrics:
        for bins in metric.bins:
            key = metric.name, bins.grid and bins.grid.step
            scales[key] = min(bins.scale, scales.get(key, 10 if bins.grid else finest))
    for metric in metrics:
        forms = [Bins.join([b], scales[metric.name, b.grid and b.grid.step]) for b in metric.bins]
        if forms:
            yield Histogram(labels_of(metric), forms, metric.began)


def _findings(checkup: Checkup) -> Iterator[Sample]:
    """Yield the findings. Their figures are in no label, since a new label is a new series."""
    for kind in KINDS:
        count = sum(finding.kind == kind for finding in checkup.findings)
        yield Sample("findings", {"finding": kind}, count)
    for finding in checkup.findings:
        labels = {"finding": finding.kind, "device": finding.device, "name": finding.name}
        labels["rule" if finding.kind == "rule" else "upgrade"] = finding.subject
        given = {name: printable(text) for name, text in labels.items() if text}
        yield Sample("finding", given, 1)
        if finding.kind in STATISTICAL:
            yield Sample("finding_is_clear", given, int(finding.is_clear))


class Meter:
    """Turns a watch's snapshots into series. `windows` has the seconds of each, by its name.

    `checkup` is given the time, and returns the findings if they are known.
    """

    def __init__(
        self,
        watch: Watch,
        scale: int,
        windows: Mapping[str, float],
        checkup: Callable[[float], Checkup | None] = lambda _: None,
    ) -> None:
        self.watch = watch
        self._checkup = checkup
        self._scale = scale
        self._windows = windows
        self._samples: dict[Metric, list[Sample]] = {}  # of the devices that have had no news

    def series(self, now: float) -> Series:
        """Return the series as they are now. Call it inside the watch's `reading`."""
        snapshot = self.watch.snapshot(self._windows, now)
        level = self.watch.query.question.level
        self._samples = {
            metric: self._samples.get(metric)
            or list(_present(metric, level, snapshot.reading_times.get(metric)))
            for metric in snapshot.present
        }
        series = Series(snapshot.present, snapshot.lifetimes, snapshot.too_wide)
        for name in sorted(series.too_wide):
            series.add([Sample("too_many_slots", {"name": printable(name)}, 1)])
        series.histograms += _histograms(snapshot.present, self._scale)
        for samples in self._samples.values():
            series.add(samples)
        for name, recently in snapshot.windows.items():
            for metric in *recently.devices, *recently.fleet:
                series.add(_windowed(metric, level, name))
        if checkup := self._checkup(now):
            series.add(_findings(checkup))
        return series


def edges(forms: Sequence[Bins]) -> tuple[Any, Any, Any]:
    """Return the lower edge, the upper edge and the count of each bin, zero too."""
    columns = []
    for bins in forms:
        columns.append((*buckets.ends(bins), bins.counts))
        if bins.zeros:
            columns.append((np.zeros(1), np.zeros(1), np.array([bins.zeros])))
    lower, upper, counts = map(np.concatenate, zip(*columns, strict=True))
    return lower, upper, counts


def counters(series: Series) -> Iterator[tuple[Lifetime, Sample]]:
    """Yield each lifetime's counters."""
    for lifetime in series.lifetimes:
        labels = labels_of(lifetime)
        yield lifetime, Sample("lifetime_dropped", labels, lifetime.dropped)
        for slot, count in lifetime.events.items():
            own = labels if slot is None else labels | {"slot": _slot_text(slot, lifetime.events)}
            yield lifetime, Sample("lifetime_events", own, count)


def _family(name: str, kind: str) -> Family:
    text = _HELP.get(name, name.replace("_", " "))
    return Family(f"tinytally_{name}", f"tinytally: {text}", kind)


def _buckets(
    name: str, labels: Labels, below: Mapping[float, float], total: float
) -> Iterator[Sample]:
    for edge, count in below.items():
        yield Sample(f"{name}_bucket", labels | {"le": floatToGoString(edge)}, count)
    yield Sample(f"{name}_count", labels, below[math.inf])
    yield Sample(f"{name}_sum", labels, total)


def _values(histograms: Sequence[Histogram]) -> Iterator[Sample]:
    shared = defaultdict[str, set[float]](lambda: {math.inf})  # the edges, by name
    for labels, forms, _ in histograms:
        # Prometheus interpolates from the edge before, so each bin's lower edge is there too.
        lower, upper, _ = edges(forms)
        shared[labels["name"]].update(lower.tolist(), upper.tolist())
    for labels, forms, _ in histograms:
        if any(bins.zeros for bins in forms) and min(shared[labels["name"]]) < 0:
            shared[labels["name"]].add(-sys.float_info.min)
    in_order = {name: sorted(own) for name, own in shared.items()}
    for labels, forms, _ in histograms:
        _, upper, counts = edges(forms)
        own = in_order[labels["name"]]
        below = np.cumsum(np.bincount(np.searchsorted(own, upper), counts, len(own))).tolist()
        total = sum(bins.sum for bins in forms)
        yield from _buckets("values", labels, dict(zip(own, below, strict=True)), total)


def _lifetime_values(lifetimes: Sequence[Lifetime]) -> Iterator[Sample]:
    for own in lifetimes:
        if own.below:
            yield from _buckets("lifetime_values", labels_of(own), own.below, own.total)


def _in_parts(name: str, kind: str, samples: Iterable[Sample]) -> Iterator[Family]:
    """Yield a family in parts. No histogram is parted, since an encoder looks at all of it."""
    family = _family(name, kind)
    for own_name, labels, value in samples:
        family.add_sample(f"tinytally_{own_name}", labels, value)
        may_end = kind != "histogram" or own_name.endswith("_sum")
        if may_end and len(family.samples) >= _SAMPLES_AT_ONCE:
            yield family
            family = _family(name, kind)
    if family.samples:
        yield family


def prometheus(series: Series) -> Iterator[Family]:
    """Yield the series as Prometheus's client has them. A large family comes in several parts."""
    for name, pairs in series.gauges.items():
        yield from _in_parts(name, "gauge", (Sample(name, *pair) for pair in pairs))
    by_name = defaultdict[str, list[Sample]](list)
    for _, sample in counters(series):
        by_name[sample.name].append(sample._replace(name=f"{sample.name}_total"))
    for name, samples in by_name.items():
        yield from _in_parts(name, "counter", samples)
    yield from _in_parts("values", "histogram", _values(series.histograms))
    yield from _in_parts("lifetime_values", "histogram", _lifetime_values(series.lifetimes))


def encoded(families: Iterable[Family], encode: Callable[[Any], bytes] = generate_latest) -> bytes:
    """Return the text of some families. Only one part is in memory as samples at any time."""

    def text_of(*some: Family) -> bytes:
        return encode(SimpleNamespace(collect=lambda: some))

    ending = text_of()  # OpenMetrics has one
    text = bytearray()
    name = None
    for family in families:
        part = text_of(family).removesuffix(ending)
        if family.name == name:  # it goes on, so its heading has been written
            heading = text_of(Family(family.name, family.documentation, family.type))
            part = part.removeprefix(heading.removesuffix(ending))
        text += part
        name = family.name
    text += ending
    return bytes(text)
