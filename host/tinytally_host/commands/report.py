"""`tinytally report`: the page, as one file."""

from __future__ import annotations

from argparse import ArgumentParser, Namespace
from pathlib import Path

from tinytally_host.commands import options as shared
from tinytally_host.commands.intake import Intake
from tinytally_host.findings import rules
from tinytally_host.present.page import pages
from tinytally_host.words.text import say


def options(parser: ArgumentParser) -> None:
    """Declare the command's options."""
    parser.add_argument("-o", "--output", default="report.html", help="default: report.html")
    shared.add_alerts(parser.add_argument)
    shared.add_level(parser)
    shared.add_inputs(parser)


def run(args: Namespace) -> int:
    """Write the page."""
    alerts = [rules.rule(text) for text in args.alert]
    intake = Intake(args, remembered=8)
    intake.check_output(args.output)
    if not intake.read(or_nothing=True):
        return 1
    data = pages.saved(intake.history, intake.query, alerts, intake.damage)
    first = data["views"][data["first"]]
    notes = [text for text in first["notes"] if not text.startswith("damaged: ")]  # already said
    if not first["empty"] and not any(scope["sketches"] for scope in first["scopes"].values()):
        raise intake.nothing(notes)
    intake.warn(notes)
    Path(args.output).write_text(pages.html(data, inline=True), "utf-8")
    say(f"wrote {args.output}")
    return intake.status
