"""`tinytally check`: all that needs a look in a fleet."""

from __future__ import annotations

import json
import time
from argparse import ArgumentParser, Namespace

from tinytally_host.commands import options as shared
from tinytally_host.commands.intake import Intake
from tinytally_host.errors import TallyError, UsageError
from tinytally_host.findings import rules
from tinytally_host.findings.checking import checker_for
from tinytally_host.grammar import iso
from tinytally_host.words.text import align, plural, say

FOUND = 3  # the exit status if there is any finding


def options(parser: ArgumentParser) -> None:
    """Declare the command's options."""
    shared.add_alerts(parser.add_argument)
    parser.add_argument("--json", action="store_true", help="one object a line")
    shared.add_level(parser)
    shared.add_inputs(parser)


def run(args: Namespace) -> int:
    """Print the findings."""
    if args.per:
        raise UsageError("findings are of one window: leave --per out")
    alerts = [rules.rule(text) for text in args.alert]
    intake = Intake(args)
    if not intake.read():
        return 1
    checker = checker_for(intake.history, intake.query, alerts, time.time())
    checkup = checker.checkup()
    intake.warn(checker.census.notes)
    if not checkup.last_heard:
        raise TallyError("no device matches: check --device, --tag and --until")
    if args.json:
        lines = [json.dumps(finding.record()) for finding in checkup.findings]
    else:
        lines = align([(finding.kind, finding.text) for finding in checkup.findings])
    for line in lines:
        print(line)
    if lines:
        return FOUND
    if not checker.census.roll.latest:
        raise intake.nothing(checker.census.notes)
    devices = plural(len(checkup.last_heard), "device")
    say(f"nothing needs a look in {devices}, as of {iso(checkup.now)}")
    return intake.status
