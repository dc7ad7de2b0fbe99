from __future__ import annotations

import contextlib
import itertools
import sys
import threading
import time
from argparse import Namespace
from collections.abc import Iterator

import prometheus_client
from prometheus_client.core import Metric
from prometheus_client.registry import Collector

from tinytally_host.commands.intake import Intake
from tinytally_host.errors import TallyError, UsageError
from tinytally_host.fleet.groups import Grouping, newest
from tinytally_host.present import metrics
from tinytally_host.present.output import say


class _Collector(Collector):
    def __init__(self, intake: Intake, args: Namespace) -> None:
        self.intake, self.args = intake, args
        self.lock = threading.Lock()
        self._present: tuple[int, Grouping] | None = None

    def present(self) -> Grouping:
        """Worked out again only when something has been read."""
        history = self.intake.history
        with self.lock:
            if not self._present or self._present[0] != history.database.lines:
                self._present = history.database.lines, newest(history, self.intake.wanted)
            return self._present[1]

    def snapshot(self) -> metrics.Snapshot:
        return metrics.snapshot(self.present().groups, self.args.level, self.args.scale)

    def collect(self) -> Iterator[Metric]:
        return metrics.prometheus(self.snapshot())


def _serve(
    collector: _Collector, registry: prometheus_client.CollectorRegistry, args: Namespace
) -> None:
    host, _, port = args.serve.rpartition(":")
    if not port.isdigit() or int(port) > 65535 or args.otlp or args.output or args.scheduler:
        raise UsageError("--serve takes [HOST:]PORT, and goes without --otlp, -o and --scheduler")
    try:
        server, _ = prometheus_client.start_http_server(
            int(port), host.strip("[]") or "127.0.0.1", registry
        )
    except OSError as error:
        raise TallyError(f"cannot listen on {args.serve} ({error.strerror}); try another") from None
    say(f"serving http://{host or '127.0.0.1'}:{server.server_port}/metrics")
    with contextlib.suppress(KeyboardInterrupt):
        while True:  # reading a source again changes nothing but what is new
            start = time.monotonic()
            records = collector.intake.records()
            while batch := list(itertools.islice(records, 1000)):
                with collector.lock:
                    collector.intake.history.add(batch)
            time.sleep(max(args.every, 4 * (time.monotonic() - start)))


def run(args: Namespace) -> int:
    if not -10 <= args.scale <= 10:
        raise UsageError("--scale lies from -10 to 10")
    intake, registry = Intake(args), prometheus_client.CollectorRegistry()
    intake.check_output(args.output)
    collector = _Collector(intake, args)
    registry.register(collector)
    if args.serve:
        _serve(collector, registry, args)
        return 0
    if not intake.read():
        return 1
    intake.checked(collector.present())
    if args.otlp:
        metrics.send_otlp(collector.snapshot(), args.otlp)
    if args.output:
        prometheus_client.write_to_textfile(args.output, registry)
    elif not args.otlp:
        sys.stdout.write(prometheus_client.generate_latest(registry).decode())
    return intake.status
