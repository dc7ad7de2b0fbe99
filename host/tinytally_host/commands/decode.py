from __future__ import annotations

import contextlib
import os
import sys
import time
from argparse import Namespace
from collections.abc import Iterable, Iterator
from datetime import UTC, datetime
from typing import IO

from tinytally_host.answer import Question
from tinytally_host.commands.intake import Intake
from tinytally_host.device.frames import text_of
from tinytally_host.errors import UsageError
from tinytally_host.kinds import KINDS
from tinytally_host.present import output
from tinytally_host.sources import ports
from tinytally_host.sources.frames import Dump, Record


def _logged(records: Iterable[Record], file: IO[str], live: bool) -> Iterator[Record]:
    """Each line has the frame's arrival, if that is known. It is never the board's own clock."""
    for record in records:
        if isinstance(record, Dump):
            text = text_of(record.data)
            if arrival := record.arrival or live and time.time():
                stamp = datetime.fromtimestamp(arrival, UTC).isoformat(timespec="milliseconds")
                text = f"{stamp} {text}"
            print(text, file=file, flush=True)
        yield record


def run(args: Namespace) -> int:
    question = Question(
        args.level,
        args.method,
        args.side,
        args.quantiles,
        args.all_slots,
        args.total,
        args.stats,
        args.last,
    )
    methods = dict.fromkeys(method for kind in KINDS.values() for method in kind.methods)
    if args.method and args.method not in methods:
        raise UsageError(f"no method is called {args.method!r}: use one of {', '.join(methods)}")
    if args.follow and (len(args.sources) > 1 or args.interrupt or args.scheduler):
        raise UsageError("--follow takes one source, and neither --interrupt nor --scheduler")
    if args.log and (args.layout or args.scheduler):
        raise UsageError(
            "--log saves whole frames, so it goes with neither --layout nor --scheduler"
        )
    if args.follow and (args.since or args.until or args.per):
        raise UsageError("--follow shows each new answer, and takes no window; see `collect`")
    remembered = sys.maxsize * args.follow
    intake = Intake(
        args, args.sources or [ports.only_board()], remembered, bool(remembered or args.log)
    )
    intake.check_output(args.log, appends=True)
    with open(args.log, "a") if args.log else contextlib.nullcontext() as log:
        records = intake.records(args.follow)
        if log:
            records = _logged(records, log, args.follow and not os.path.exists(intake.sources[0]))
        if args.follow:
            from tinytally_host.commands.follow import follow

            return follow(intake, records, question)
        if not intake.read(records):
            return 1
    groups = intake.grouped(args.by).groups
    if args.method and not any(args.method in group.kind.methods for group in groups):
        owners = " or ".join(name for name, kind in KINDS.items() if args.method in kind.methods)
        raise UsageError(f"--method {args.method} is for {owners}, and there is none here")
    zone = intake.wanted.window.zone if intake.wanted.window else None
    output.write(groups, question, args.form or "table", sys.stdout, zone=zone)
    if args.interrupt:
        output.say("the board's program is stopped; its counts are still in RAM, not saved")
    return intake.status
