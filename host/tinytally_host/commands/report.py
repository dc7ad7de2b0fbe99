from __future__ import annotations

from argparse import Namespace
from pathlib import Path

from tinytally_host.commands.intake import Intake
from tinytally_host.present.output import say
from tinytally_host.present.report.page import Survey, render


def run(args: Namespace) -> int:
    output = Path(args.output)
    intake = Intake(args)
    intake.check_output(args.output)
    if not intake.read():
        return 1
    survey = Survey(intake.history, intake.wanted)
    intake.checked(survey.fleet)
    output.write_text(render(survey, intake.damage, args.level), "utf-8")
    say(f"wrote {output}")
    return intake.status
