"""`tinytally decode`: answers from a port, logs, a database, packets or a flash image."""

from __future__ import annotations

import contextlib
import os
import sys
import time
from argparse import ArgumentParser, Namespace
from collections.abc import Iterable, Iterator
from datetime import UTC, datetime
from typing import IO

from tinytally_host.answer import SIDES
from tinytally_host.commands import options as shared
from tinytally_host.commands.intake import Intake
from tinytally_host.device.frames import text_of
from tinytally_host.errors import UsageError
from tinytally_host.kinds import KINDS
from tinytally_host.present import output
from tinytally_host.query.rows import Result
from tinytally_host.sources import ports
from tinytally_host.sources.frames import Dump, Record
from tinytally_host.words.text import say


def options(parser: ArgumentParser) -> None:
    """Declare the command's options."""
    form = parser.add_mutually_exclusive_group().add_argument
    form("--json", dest="form", action="store_const", const="json", help="one object a line")
    form("--csv", dest="form", action="store_const", const="csv", help="one row an answer")
    parser.set_defaults(form="table")
    add = parser.add_argument
    add("--by", help="combine all else: device, period, fleet or tag:NAME")
    shared.add_level(parser)
    add("--method", help="liquid (Legions), chernoff or chernoff-shortest (HLL), band (histogram)")
    add("--side", choices=SIDES, default="both", help="the bounds to give")
    shared.add_quantiles(parser)
    add("--all-slots", action="store_true", help="show untouched counters too")
    add("--total", action="store_true", help="add each counter bank's total")
    add("--stats", action="store_true", help="add histograms' ends and means, and summaries' sums")
    add("--last", type=shared.span, metavar="SPAN", help="only this much of each sliding window")
    add("--follow", action="store_true", help="keep reading, and show each new answer")
    add("--log", metavar="FILE", help="append each frame to this file")
    shared.add_inputs(parser, "*")


def _check(args: Namespace) -> None:
    if args.follow and (len(args.sources) > 1 or args.interrupt or args.scheduler):
        raise UsageError("--follow takes one source, and neither --interrupt nor --scheduler")
    if args.log and (args.layout or args.scheduler):
        raise UsageError(
            "--log saves whole frames, so it goes with neither --layout nor --scheduler"
        )
    if args.follow and (args.since or args.until or args.per):
        raise UsageError("--follow shows each new answer, and takes no window; see `collect`")


def _check_method(method: str, result: Result) -> None:
    owners = [name for name, kind in KINDS.items() if method in kind.methods]
    if not any(kind in owners for metric in result.metrics for kind in metric.kinds):
        raise UsageError(f"--method {method} is for {' or '.join(owners)}, and there is none here")


def _logged(records: Iterable[Record], file: IO[str], live: bool) -> Iterator[Record]:
    """Write each frame with its arrival, if that is known. It is never the board's own clock."""
    for record in records:
        if isinstance(record, Dump):
            text = text_of(record.data)
            if arrival := record.arrival or live and time.time():
                stamp = datetime.fromtimestamp(arrival, UTC).isoformat(timespec="milliseconds")
                text = f"{stamp} {text}"
            print(text, file=file, flush=True)
        yield record


def run(args: Namespace) -> int:
    """Print the answers, once or as they change."""
    _check(args)
    sources = args.sources or [ports.only_board()]
    remembered = sys.maxsize if args.follow else 0
    intake = Intake(args, sources, remembered, streamed=bool(args.follow or args.log))
    intake.check_output(args.log, appends=True)
    with open(args.log, "a") if args.log else contextlib.nullcontext() as log:
        records = intake.records(args.follow)
        if log:
            records = _logged(records, log, live=args.follow and not os.path.exists(sources[0]))
        if args.follow:
            from tinytally_host.commands.follow import follow

            return follow(intake, records)
        if args.scheduler:
            result = intake.result_from_cluster()
        else:
            result = intake.result() if intake.read(records) else None
    if result is None:
        return 1
    if args.method:
        _check_method(args.method, result)
    intake.warn(result.warnings, in_table=args.form == "table")
    output.write(result, intake.query, args.form, sys.stdout)
    if args.interrupt:
        say("the board's program is stopped; its counts are still in RAM, not saved")
    return intake.status
