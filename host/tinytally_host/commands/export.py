"""`tinytally export`: metrics for Prometheus or OpenTelemetry."""

from __future__ import annotations

import contextlib
import itertools
import os
import sys
import time
from argparse import ArgumentParser, Namespace
from collections.abc import Callable, Iterable
from pathlib import Path

from tinytally_host import grammar
from tinytally_host.commands import options as shared
from tinytally_host.commands.intake import Intake
from tinytally_host.errors import TallyError, UsageError
from tinytally_host.findings import rules
from tinytally_host.findings.checking import Checkup, checker_for, watched
from tinytally_host.history.history import History
from tinytally_host.present import metrics
from tinytally_host.query.metrics import bad_rows_text
from tinytally_host.query.query import Query
from tinytally_host.query.watch import MOST_SLOTS, REMEMBERED, Watch
from tinytally_host.sources import Item, each_item, received
from tinytally_host.sources.logs import Tail
from tinytally_host.words.text import say

_FRESH_S = 10


def options(parser: ArgumentParser) -> None:
    """Declare the command's options."""
    text = "write Prometheus's text format (default: stdout)"
    parser.add_argument("-o", "--output", metavar="FILE", help=text)
    shared.add_alerts(parser.add_argument)
    shared.add_metrics(parser)
    shared.add_inputs(parser)


def meter_for(
    args: Namespace, history: History, query: Query, checkup: Callable[[float], Checkup | None]
) -> metrics.Meter:
    """Return the meter that the options of `add_metrics` ask for. `Meter` explains `checkup`."""
    if not -10 <= args.scale <= 10:
        raise UsageError("--scale lies from -10 to 10")
    limits = None
    if args.buckets:
        low, high = args.buckets
        limits = low, high
        if not -1e300 < low < high < 1e300:
            raise UsageError("--buckets takes the least value of interest, then the greatest")
    names = [name.strip() for text in args.window for name in text.split(",")]
    windows = {name: grammar.span(name) for name in names}
    return metrics.Meter(Watch(history, query, limits), args.scale, windows, checkup)


class _Checkups:
    """Gives the findings of the last day, or of the window. It keeps them while they are fresh."""

    def __init__(self, intake: Intake) -> None:
        self._intake = intake
        self._rules = [rules.rule(text) for text in intake.args.alert]
        self._last: Checkup | None = None
        self._made_at: object = None

    def __call__(self, now: float) -> Checkup | None:
        intake = self._intake
        if intake.query.window:
            return checker_for(intake.history, intake.query, self._rules, now).checkup()
        moment = intake.history.database.last_write, now // _FRESH_S
        if moment != self._made_at:
            self._last = watched(intake.history, intake.query, self._rules, now)
            self._made_at = moment
            if self._last.refusals and not intake.args.serve:
                raise UsageError("; ".join(self._last.refusals))
            intake.warn(self._last.refusals)
        return self._last


def _take(items: Iterable[Item], intake: Intake, watch: Watch) -> None:
    records = intake.sorted_out(items)
    while batch := list(itertools.islice(records, 1000)):
        with watch.lock:
            intake.history.add(batch)


def _serve(intake: Intake, meter: metrics.Meter, args: Namespace) -> None:
    """Serve the metrics, and read on as the sources grow, until Ctrl-C."""
    from tinytally_host.present import server

    if args.otlp or args.output or args.scheduler or intake.query.window:
        raise UsageError("--serve goes without --otlp, -o, --scheduler, --since and --until")
    reader = intake.reader()
    watch = meter.watch
    sources = [] if intake.history.database.path else intake.sources
    logs = [source for source in sources if os.path.isfile(source) or os.path.isdir(source)]
    others = [source for source in sources if source not in logs]
    tails = [Tail(source, reader) for source in logs]
    address = server.serve(server.listen(args.serve, False), server.Service(meter), False)
    say(f"serving {address}/metrics")
    with contextlib.suppress(KeyboardInterrupt):
        while True:
            polls = (tail.poll(None, not watch.ready) for tail in tails)
            news = (item for poll in polls for delivery in poll for item in delivery.items)
            _take(received(news, reader.receiver, ends=False), intake, watch)
            _take(each_item(others, reader), intake, watch)
            with watch.reading():
                watch.standings()
            watch.ready = True
            time.sleep(args.every)


def _write_whole(path: Path, data: bytes) -> None:
    """Write a file so that a scraper never sees half of it."""
    unfinished = path.with_name(f"{path.name}.{os.getpid()}")
    try:
        unfinished.write_bytes(data)
        unfinished.replace(path)
    finally:
        unfinished.unlink(missing_ok=True)


def run(args: Namespace) -> int:
    """Write, send or serve the metrics."""
    if args.per:
        raise UsageError("a metric has one value at a time: use --window in place of --per")
    intake = Intake(args, remembered=REMEMBERED if args.serve else 0)
    intake.check_output(args.output)
    meter = meter_for(args, intake.history, intake.query, _Checkups(intake))
    if args.serve:
        intake.history.database.end()
        _serve(intake, meter, args)
        return 0
    if not intake.read():
        return 1
    series = meter.series(time.time())
    if series.too_wide:
        names = ", ".join(map(repr, sorted(series.too_wide)))
        limit = f"a sketch may have {MOST_SLOTS:,} slots, since each makes four series"
        raise TallyError(f"{names}: {limit}; choose the others with --name, or use decode --csv")
    if not series.exported:
        raise intake.nothing(intake.result().warnings)
    intake.warn(warning for metric in series.exported for warning in metric.warnings)
    if bad_rows := intake.history.database.known_bad_rows():
        intake.warn([bad_rows_text(bad_rows)])
    if args.output:
        _write_whole(Path(args.output), metrics.encoded(metrics.prometheus(series)))
    elif not args.otlp:
        sys.stdout.write(metrics.encoded(metrics.prometheus(series)).decode())
    if args.otlp:
        from tinytally_host.present import otlp

        otlp.send(series, args.otlp)
    return intake.status
