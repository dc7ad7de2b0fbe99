import json
import socket
import subprocess
import sys
import threading
import time
from http.server import BaseHTTPRequestHandler, HTTPServer
from pathlib import Path
from urllib.parse import quote
from urllib.request import ProxyHandler, build_opener

import numpy as np
import pytest
from opentelemetry.proto.collector.metrics.v1.metrics_service_pb2 import (
    ExportMetricsServiceRequest,
    ExportMetricsServiceResponse,
)
from prometheus_client.parser import text_string_to_metric_families

from helpers import added, gate, holding, line, one_line, records
from tinytally.histogram import Histogram
from tinytally_host import feed
from tinytally_host.board import toolchain

fetch = build_opener(ProxyHandler({})).open


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as server:
        return server.getsockname()[1]


def test_the_text_format_has_bounds_and_keeps_names_as_text(command):
    names = ["<script>", "=1+1", '\x1b[2J"} 1\nup{a="\\']
    Path("log").write_text("".join(line(gate(name)) for name in names))
    assert command("export", "log", "-o", "metrics.prom").status == 0
    text = Path("metrics.prom").read_text()
    assert text.replace("\n", "").isprintable()
    samples = [s for family in text_string_to_metric_families(text) for s in family.samples]
    samples = [sample for sample in samples if "name" in sample.labels]
    assert len({sample.labels["device"] for sample in samples}) == 3
    found = {
        s.name: s.value
        for s in samples
        if (s.labels["device"], s.labels["name"]) == ("=1+1", "visitors")
    }
    assert found["tinytally_lower"] < found["tinytally_estimate"] < found["tinytally_upper"]
    assert found["tinytally_lower"] <= 100 <= found["tinytally_upper"]


def test_a_real_prometheus_sums_the_devices_within_our_bounds(command):
    rng = np.random.default_rng(1)
    with open("log", "w") as log:
        for i, nbytes in enumerate([96, 256, 1024]):  # so their scales differ
            feed(sketch := Histogram(nbytes), rng.lognormal(i, 1, 5000).round(1) - 2 * (i == 0))
            holding(f"node-{i}", rtt=sketch).dump(log)
    ours = records(command("decode", "log", "--by=fleet", "--json", "--quantiles=.1,.5,.9,.99"))
    program, web = toolchain.conda_program("prometheus", "prometheus"), f"127.0.0.1:{free_port()}"
    serve = [sys.executable, "-m", "tinytally_host", "export", "log", "--serve", "0"]
    children = [subprocess.Popen(serve, stderr=subprocess.PIPE, text=True)]

    def query(text):
        try:
            reply = json.load(fetch(f"http://{web}/api/v1/query?query={quote(text)}", timeout=10))
        except OSError:
            return []
        return [float(row["value"][1]) for row in reply["data"]["result"]]

    try:
        target = children[0].stderr.readline().split("/")[2]
        assert target.startswith("127.0.0.1:")
        job = {"job_name": "t", "scrape_interval": "1s", "static_configs": [{"targets": [target]}]}
        Path("prometheus.yml").write_text(json.dumps({"scrape_configs": [job]}))
        children.append(subprocess.Popen([program, f"--web.listen-address={web}"]))
        deadline = time.monotonic() + 90
        while query('sum(tinytally_values_bucket{le="+Inf"})') != [15_000]:
            assert time.monotonic() < deadline, "Prometheus scraped nothing"
            time.sleep(0.3)
        for row in ours:
            (theirs,) = query(
                f"histogram_quantile({row['q']}, sum by (le) (tinytally_values_bucket))"
            )
            assert row["lower"] <= theirs <= row["upper"]
    finally:
        for child in children:
            child.kill()
            child.communicate()


@pytest.fixture
def collector():
    """An OTLP endpoint's address, and the requests that it has taken."""
    taken = []

    class Handler(BaseHTTPRequestHandler):
        def do_POST(self):
            body = self.rfile.read(int(self.headers["Content-Length"]))
            taken.append(ExportMetricsServiceRequest.FromString(body))
            self.send_response(404 if self.path == "/wrong" else 200)
            self.end_headers()
            if self.path == "/picky":
                part = {"rejected_data_points": 2, "error_message": "too old"}
                self.wfile.write(
                    ExportMetricsServiceResponse(partial_success=part).SerializeToString()
                )

        def log_message(self, *_):
            pass

    with HTTPServer(("127.0.0.1", 0), Handler) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        yield f"http://127.0.0.1:{server.server_port}", taken
        server.shutdown()


def test_even_bins_are_exported_with_their_edges(command, collector):
    url, taken = collector
    Path("log").write_text(line(holding(temp=added(Histogram(32, step=1), [-1, 0, 0, 2]))))
    assert command("export", "log", "--otlp", f"{url}/v1/metrics").status == 0
    metrics = {m.name: m for m in taken[0].resource_metrics[0].scope_metrics[0].metrics}
    (point,) = metrics["tinytally.even_values"].histogram.data_points
    assert point.explicit_bounds == [-1.5, -0.5, 0.5, 1.5, 2.5]
    assert (point.bucket_counts, point.sum) == ([0, 1, 2, 0, 1, 0], 1)
    assert 'le="0.5",name="temp"} 3.0' in command("export", "log").out


def test_otlp_gets_a_true_exponential_histogram(command, collector):
    url, taken = collector
    tally = gate(events=0)
    added(tally["rssi"], [0, 0, 1, 2, 2, 3, -4, -100])
    Path("log").write_text(line(tally))
    assert command("export", "log", "--otlp", f"{url}/v1/metrics", "--scale=0").status == 0
    metrics = {m.name: m for m in taken[0].resource_metrics[0].scope_metrics[0].metrics}
    (point,) = metrics["tinytally.values"].exponential_histogram.data_points
    assert (point.scale, point.count, point.zero_count) == (0, 8, 2)
    assert (point.positive.offset, point.positive.bucket_counts) == (-1, [1, 2, 1])
    assert (point.negative.offset, point.negative.bucket_counts) == (1, [1, 0, 0, 0, 0, 1])
    assert metrics["tinytally.lower"].gauge.data_points[0].as_double <= 100
    one_line(command("export", "log", "--otlp", url + "/wrong"), 1, "/v1/metrics")
    one_line(command("export", "log", "--otlp", url + "/picky"), 1, "rejected 2", "too old")


def test_each_period_has_its_own_start_time(command, collector):
    (url, taken), tally, lines = collector, gate(clock=lambda: 1_700_000_000 + len(lines)), []
    for period in range(2):
        lines.append(line(tally))
        Path("log").write_text("".join(lines))
        assert command("export", "log", "--otlp", f"{url}/v1/metrics").status == 0
        metrics = {m.name: m for m in taken[-1].resource_metrics[0].scope_metrics[0].metrics}
        (point,) = metrics["tinytally.values"].exponential_histogram.data_points
        assert point.start_time_unix_nano == (1_700_000_000 + period) * 10**9
        tally.reset(period)


@pytest.mark.parametrize(
    ("values", "scale"), [([1.5], 8), ([10.0**k for k in range(-300, 300, 40)], -4)]
)
def test_otlp_has_a_scale_that_receivers_take(command, collector, values, scale):
    (url, taken), sketch = collector, added(Histogram(16), values)
    Path("log").write_text(line(holding(x=sketch)))
    assert command("export", "log", "--scale=10", "--otlp", f"{url}/v1/metrics").status == 0
    metrics = {m.name: m for m in taken[0].resource_metrics[0].scope_metrics[0].metrics}
    (point,) = metrics["tinytally.values"].exponential_histogram.data_points
    assert not -4 <= 10 - sketch.state[0] <= 8
    assert (point.scale, sum(point.positive.bucket_counts)) == (scale, len(values))
