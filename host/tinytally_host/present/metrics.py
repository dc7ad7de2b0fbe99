"""The newest period of each device, as Prometheus and OpenTelemetry take it."""

from __future__ import annotations

import logging
import math
import sys
import time
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from prometheus_client.core import GaugeMetricFamily, Metric
from prometheus_client.utils import floatToGoString

from tinytally_host.answer import Question
from tinytally_host.errors import TallyError
from tinytally_host.fleet.groups import Group
from tinytally_host.present.output import printable
from tinytally_host.stats.bins import Bins

_MOST_OTLP_BUCKETS = 2048  # they are dense, so a stray value would cost many
_GAUGES = {"value": "estimate", "lower": "lower", "upper": "upper"}


@dataclass
class Snapshot:
    gauges: dict[str, list[tuple[dict[str, str], float]]]
    histograms: list[tuple[dict[str, str], Bins]]


def snapshot(present: Sequence[Group], level: float, scale: int) -> Snapshot:
    """Histograms of one name get one scale, so that their bucket edges agree."""
    groups = {(group.device, group.name): group for group in present}
    result, scales = Snapshot(defaultdict(list), []), dict[str, int]()
    for group in groups.values():
        labels = {"device": printable(group.device), "name": printable(group.name)}
        for answer in group.total.shown(group.answers(Question(level, all_slots=True))):
            sure = answer.q is not None or group.kind.methods[0] in ("exact", "bounds")
            more = {"kind": group.kind.name, "level": f"{1.0 if sure else level:g}"}
            named = {"key": answer.key, "stat": answer.stat}
            more |= {label: printable(text) for label, text in named.items() if text is not None}
            if answer.slot is not None:
                more["slot"] = printable(answer.slot_name or answer.slot)
            if answer.q is not None:
                more["q"] = f"{answer.q:g}"
            for field, metric in _GAUGES.items():
                if not math.isnan(answer.value):
                    result.gauges[metric].append((labels | more, float(getattr(answer, field))))
        result.gauges["dropped"].append((labels, group.total.notes[0]))
        for tag, value in group.tags:
            result.gauges["tag"].append(
                (labels | {"tag": printable(tag), "is": printable(value)}, 1)
            )
        if group.time:
            result.gauges["last_heard_seconds"].append((labels, group.time))
        if (bins := group.total.bins()) is not None:
            result.histograms.append((labels, bins))
            scales[labels["name"]] = min(
                scales.get(labels["name"], 10 if bins.grid else scale), bins.scale
            )
    result.histograms = [
        (labels, Bins.join([bins], scales[labels["name"]])) for labels, bins in result.histograms
    ]
    return result


def _edges(bins: Bins) -> tuple[Any, Any, Any]:
    """(lower edge, upper edge, count) of each bin, zero too."""
    if bins.grid:  # halfway between two steps
        first, last = bins.steps()
        return bins.grid.size(first - 0.5), bins.grid.size(last + 0.5), bins.counts
    sign, index = bins.indices()
    with np.errstate(over="ignore"):
        ends = sign * np.exp2(np.stack([index, index + 1]) * 2.0**-bins.scale)
    zero = bool(bins.zeros)
    lower = np.append(ends.min(0), [-sys.float_info.min] * zero)
    return lower, np.append(ends.max(0), [0.0] * zero), np.append(bins.counts, [bins.zeros] * zero)


def _sum(bins: Bins) -> float:
    return float(bins.table[1] @ bins.table[3])


def prometheus(shot: Snapshot) -> Iterator[Metric]:
    for name, samples in shot.gauges.items():
        family = GaugeMetricFamily(f"tinytally_{name}", f"tinytally: {name.replace('_', ' ')}")
        for labels, value in samples:
            family.add_sample(family.name, labels, value)
        yield family
    # Prometheus interpolates from the edge before, so each bin's lower edge is there too.
    shared = defaultdict[str, set[float]](lambda: {math.inf})
    for labels, bins in shot.histograms:
        shared[labels["name"]].update(np.concatenate(_edges(bins)[:2]).tolist())
    histogram = Metric("tinytally_values", "tinytally: the values in a histogram", "histogram")
    for labels, bins in shot.histograms:
        _, upper, counts = _edges(bins)
        edges = sorted(shared[labels["name"]])
        below = np.cumsum(np.bincount(np.searchsorted(edges, upper), counts, len(edges)))
        for edge, count in zip(edges, below.tolist(), strict=True):
            histogram.add_sample(
                "tinytally_values_bucket", labels | {"le": floatToGoString(edge)}, count
            )
        histogram.add_sample("tinytally_values_count", labels, bins.total)
        histogram.add_sample("tinytally_values_sum", labels, _sum(bins))
    if shot.histograms:
        yield histogram


def _exponential(labels: dict[str, str], bins: Bins, nanos: int) -> Any:
    from opentelemetry.sdk.metrics import export

    while len(bins.keys) and np.ptp(bins.indices()[1]) >= _MOST_OTLP_BUCKETS:
        bins = Bins.join([bins], bins.scale - 1)
    sign, index = bins.indices()

    def buckets(chosen: Any) -> Any:
        offset = int(index[chosen].min()) if chosen.any() else 0
        dense = np.zeros(index[chosen].max(initial=offset - 1) - offset + 1, np.int64)
        dense[index[chosen] - offset] = bins.counts[chosen]
        return export.Buckets(offset, dense.tolist())

    unknown: Any = None  # the least and greatest values are not kept
    return export.ExponentialHistogramDataPoint(
        labels, 0, nanos, bins.total, _sum(bins), bins.scale, bins.zeros,
        buckets(sign > 0), buckets(sign < 0), 0, unknown, unknown,
    )  # fmt: skip


def _explicit(labels: dict[str, str], bins: Bins, nanos: int) -> Any:
    from opentelemetry.sdk.metrics import export

    lower, upper, counts = _edges(bins)
    edges = np.unique(np.concatenate([lower, upper]))
    dense = np.bincount(np.searchsorted(edges, upper), counts, len(edges) + 1).astype(int)
    unknown: Any = None
    return export.HistogramDataPoint(
        labels, 0, nanos, bins.total, _sum(bins), dense.tolist(), edges.tolist(), unknown, unknown
    )


def send_otlp(shot: Snapshot, url: str) -> None:
    from opentelemetry.exporter.otlp.proto.http.metric_exporter import OTLPMetricExporter
    from opentelemetry.sdk.metrics import export
    from opentelemetry.sdk.resources import Resource
    from opentelemetry.sdk.util.instrumentation import InstrumentationScope

    now = time.time_ns()
    metrics = [
        export.Metric(
            f"tinytally.{name}",
            "",
            "",
            export.Gauge(
                [export.NumberDataPoint(labels, 0, now, value) for labels, value in samples]
            ),
        )
        for name, samples in shot.gauges.items()
    ]
    if points := [_explicit(labels, bins, now) for labels, bins in shot.histograms if bins.grid]:
        even = export.Histogram(points, export.AggregationTemporality.CUMULATIVE)
        metrics.append(export.Metric("tinytally.even_values", "", "", even))
    if points := [_exponential(labels, b, now) for labels, b in shot.histograms if not b.grid]:
        data = export.ExponentialHistogram(points, export.AggregationTemporality.CUMULATIVE)
        metrics.append(export.Metric("tinytally.values", "", "", data))
    scope = export.ScopeMetrics(InstrumentationScope("tinytally"), metrics, "")
    resource = export.ResourceMetrics(Resource({"service.name": "tinytally"}), [scope], "")
    logging.getLogger("opentelemetry").setLevel(logging.CRITICAL)  # we say it in one line
    try:
        outcome = OTLPMetricExporter(url, timeout=5).export(export.MetricsData([resource]))
    except OSError:
        outcome = export.MetricExportResult.FAILURE
    if outcome != export.MetricExportResult.SUCCESS:
        raise TallyError(f"{url} did not take the metrics; the path is usually /v1/metrics")
