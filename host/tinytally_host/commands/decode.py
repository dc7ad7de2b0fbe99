from __future__ import annotations

import contextlib
import sys
import time
from argparse import Namespace
from datetime import UTC, datetime
from typing import IO

from tinytally_host.answer import Question
from tinytally_host.commands.intake import Intake
from tinytally_host.errors import UsageError
from tinytally_host.fleet import groups as fleet
from tinytally_host.kinds import KINDS
from tinytally_host.present import output
from tinytally_host.sources import ports
from tinytally_host.sources.frames import Frame, dump_line


def _log(file: IO[str] | None, frame: Frame) -> None:
    if file:
        stamp = datetime.fromtimestamp(frame.time or time.time(), UTC).isoformat(timespec="seconds")
        print(stamp, dump_line(frame), file=file, flush=True)


def _follow(intake: Intake, args: Namespace, question: Question, log: IO[str] | None) -> int:
    live, header = sys.stdout.isatty() and not args.form, True
    with contextlib.suppress(KeyboardInterrupt):
        for frame in intake.frames(follow=True):
            intake.ledger.add(frame)
            _log(log, frame)
            groups = fleet.groups(intake.ledger.streams(), args.by)
            if live:
                print("\x1b[H\x1b[J" + time.strftime("%H:%M:%S") + "  Ctrl-C stops\n")
            else:
                groups = [g for g in groups if any(f._id == frame._id for f, _ in g.members)]
            output.write(groups, question, args.form or "table", sys.stdout, header)
            if live:
                for text in list(intake.ledger.warnings())[:5] + intake.damage:
                    print(output.printable(text))
            else:
                intake.warn(intake.ledger.warnings())
            sys.stdout.flush()
            header = False
    return int(header)


def run(args: Namespace) -> int:
    question = Question(
        args.level, args.method, args.side, args.quantiles, args.all_slots, args.total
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
    intake = Intake(args, args.sources or [ports.only_board()])
    intake.check_output(args.log, appends=True)
    with open(args.log, "a") if args.log else contextlib.nullcontext() as log:
        if args.follow:
            return _follow(intake, args, question, log)
        groups = fleet.groups(intake.read(lambda frame: _log(log, frame)), args.by)
    if not groups:
        return 1
    if args.method and not any(args.method in group.kind.methods for group in groups):
        owners = " or ".join(name for name, kind in KINDS.items() if args.method in kind.methods)
        raise UsageError(f"--method {args.method} is for {owners}, and there is none here")
    intake.warn(fleet.unlike(groups))
    output.write(groups, question, args.form or "table", sys.stdout)
    if args.interrupt:
        output.say("the board's program is stopped; its counts are still in RAM, not saved")
    return intake.status
