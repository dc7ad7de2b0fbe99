from __future__ import annotations

from argparse import Namespace
from pathlib import Path

from tinytally_host.commands.intake import Intake
from tinytally_host.present.output import say
from tinytally_host.present.report.history import History
from tinytally_host.present.report.page import render


def run(args: Namespace) -> int:
    output = Path(args.output)
    intake = Intake(args)
    intake.check_output(args.output)
    history = History(intake.ledger.wanted)
    if not (streams := intake.read(history.add)):
        return 1
    warnings = [f"damaged: {text}" for text in intake.damage] + list(intake.ledger.warnings())
    output.write_text(render(streams, history, warnings, args.level), "utf-8")
    say(f"wrote {output}")
    return intake.status
