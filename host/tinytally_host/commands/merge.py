from __future__ import annotations

from argparse import Namespace

from tinytally_host.commands.intake import Intake
from tinytally_host.fleet import groups as fleet
from tinytally_host.sources.frames import dump_line


def run(args: Namespace) -> int:
    intake = Intake(args)
    if streams := intake.read():
        print(dump_line(fleet.merged(streams, args.title)))
    return intake.status
