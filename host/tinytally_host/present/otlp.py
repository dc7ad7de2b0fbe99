"""A snapshot's metrics as OpenTelemetry takes them."""

from __future__ import annotations

import contextlib
import logging
import math
import re
import time
from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import requests
from google.protobuf.message import DecodeError
from opentelemetry.exporter.otlp.proto.http.metric_exporter import OTLPMetricExporter
from opentelemetry.proto.collector.metrics.v1 import metrics_service_pb2 as service
from opentelemetry.sdk.metrics import export
from opentelemetry.sdk.resources import Resource
from opentelemetry.sdk.util.instrumentation import InstrumentationScope

from tinytally_host.errors import TallyError
from tinytally_host.present.metrics import Labels, Series, counters, edges, labels_of
from tinytally_host.stats.bins import Bins

_MOST_BUCKETS = 2048  # they are dense, so a stray value would cost many
# The scales that receivers take.
_COARSEST = -4
_FINEST = 8
_UNKNOWN: Any = None  # the least and greatest values are not kept
_CUMULATIVE = export.AggregationTemporality.CUMULATIVE


def _exponential(labels: Labels, bins: Bins, times: tuple[int, int]) -> Any:
    """Return the point for exponential bins. `times` are its start and its end, in nanoseconds."""
    total = bins.sum
    bins = Bins.join([bins], _FINEST)
    while len(bins.keys) and np.ptp(bins.indices()[1]) >= _MOST_BUCKETS:
        bins = Bins.join([bins], bins.scale - 1)
    sign, index = bins.indices()
    scale = max(bins.scale, _COARSEST)
    index = index << scale - bins.scale  # a wider bin goes where its value lies, at its near end

    def buckets(chosen: Any) -> Any:
        offset = int(index[chosen].min()) if chosen.any() else 0
        dense = np.zeros(index[chosen].max(initial=offset - 1) - offset + 1, np.int64)
        dense[index[chosen] - offset] = bins.counts[chosen]
        return export.Buckets(offset, dense.tolist())

    return export.ExponentialHistogramDataPoint(
        labels, *times, bins.total, total, scale, bins.zeros,
        buckets(sign > 0), buckets(sign < 0), 0, _UNKNOWN, _UNKNOWN,
    )  # fmt: skip


def _explicit(
    labels: Labels, bounds: Any, counts: Any, total: float, times: tuple[int, int]
) -> Any:
    """Return the point for counts between these bounds."""
    dense = np.asarray(counts).astype(int).tolist()
    return export.HistogramDataPoint(
        labels, *times, sum(dense), total, dense, list(bounds), _UNKNOWN, _UNKNOWN
    )


def _even(labels: Labels, forms: Sequence[Bins], times: tuple[int, int]) -> Any:
    """Return the point for even bins, of one step or of several."""
    lower, upper, counts = edges(forms)
    bounds = np.unique(np.concatenate([lower, upper]))
    dense = np.bincount(np.searchsorted(bounds, upper), counts, len(bounds) + 1)
    return _explicit(labels, bounds.tolist(), dense, sum(bins.sum for bins in forms), times)


def _data(series: Series, now: int) -> Iterator[tuple[str, Any]]:
    """Yield each metric's name and its points."""

    def since(start: float | None) -> tuple[int, int]:
        return min(int(start * 1e9), now) if start and start < math.inf else now, now

    point = export.NumberDataPoint
    for name, samples in series.gauges.items():
        yield name, export.Gauge([point(labels, now, now, value) for labels, value in samples])
    sums = defaultdict[str, list[Any]](list)
    for lifetime, (name, labels, value) in counters(series):
        sums[name].append(point(labels, *since(lifetime.born), value))
    for name, points in sums.items():
        yield name, export.Sum(points, _CUMULATIVE, True)
    even = []
    exponential = []
    for labels, forms, start in series.histograms:
        if with_steps := [bins for bins in forms if bins.grid]:
            even.append(_even(labels, with_steps, since(start)))
        if others := [bins for bins in forms if not bins.grid]:
            exponential.append(_exponential(labels, Bins.join(others), since(start)))
    yield "even_values", export.Histogram(even, _CUMULATIVE)
    yield "values", export.ExponentialHistogram(exponential, _CUMULATIVE)
    fixed = []
    for lifetime in series.lifetimes:
        if lifetime.below:
            bounds = list(lifetime.below)[:-1]
            counts = np.diff([0, *lifetime.below.values()])
            times = since(lifetime.born)
            fixed.append(_explicit(labels_of(lifetime), bounds, counts, lifetime.total, times))
    yield "lifetime_values", export.Histogram(fixed, _CUMULATIVE)


def _refusal(reply: requests.Response) -> str | None:
    """Return what the receiver did not take, if anything."""
    if not reply.ok:
        path = "; the path is usually /v1/metrics" if reply.status_code in (404, 405) else ""
        return f"did not take the metrics (status {reply.status_code}){path}"
    with contextlib.suppress(DecodeError):
        part = service.ExportMetricsServiceResponse.FromString(reply.content).partial_success
        if part.rejected_data_points:
            return f"rejected {part.rejected_data_points:,} points: {part.error_message[:300]}"
    return None


def send(series: Series, url: str) -> None:
    """Send the series to an OTLP/HTTP endpoint. Raise a TallyError if it does not take them all."""
    found = _data(series, time.time_ns())
    metrics = [
        export.Metric(f"tinytally.{n}", "", "", data) for n, data in found if data.data_points
    ]
    scope = export.ScopeMetrics(InstrumentationScope("tinytally"), metrics, "")
    resource = export.ResourceMetrics(Resource({"service.name": "tinytally"}), [scope], "")
    logging.getLogger("opentelemetry").setLevel(logging.CRITICAL)  # we say it in one line
    refusals: list[str | None] = ["does not answer; check the address"]
    with requests.Session() as session, contextlib.suppress(OSError):
        session.hooks["response"].append(lambda reply, **_: refusals.append(_refusal(reply)))
        OTLPMetricExporter(url, timeout=5, session=session).export(export.MetricsData([resource]))
    if refusals[-1]:
        public = re.sub(r"(?<=//)[^/]*@|\?.*", "", url)
        raise TallyError(f"{public} {refusals[-1]}")
