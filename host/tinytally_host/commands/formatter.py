"""`tinytally formatter`: JavaScript that decodes packets in a LoRaWAN network."""

from __future__ import annotations

import sys
from argparse import ArgumentParser, Namespace

from tinytally_host.answer import Question
from tinytally_host.commands import options as shared
from tinytally_host.present.formatter import MOST_BYTES, script
from tinytally_host.sources import layout_frames
from tinytally_host.words.text import say


def options(parser: ArgumentParser) -> None:
    """Declare the command's options."""
    add = parser.add_argument
    add("layouts", nargs="+", metavar="LAYOUT", help="a file with a dump of each firmware")
    text = "ignore uplinks on other ports"
    add("--fport", action="append", default=[], type=shared.fport, help=text)
    shared.add_quantiles(parser)
    shared.add_level(parser)


def run(args: Namespace) -> int:
    """Print the script."""
    question = Question(args.level, quantiles=args.quantiles)
    text = script(layout_frames(args.layouts), question, args.fport)
    sys.stdout.write(text)
    if len(text) > MOST_BYTES:
        say(f"it has {len(text):,} bytes, over the {MOST_BYTES:,} allowed: give fewer layouts")
        return 1
    return 0
