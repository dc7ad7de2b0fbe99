from __future__ import annotations

import sys
from argparse import Namespace

from tinytally_host.answer import Question
from tinytally_host.present.formatter import MOST_BYTES, script
from tinytally_host.present.output import say
from tinytally_host.sources import layout_frames


def run(args: Namespace) -> int:
    question = Question(args.level, quantiles=args.quantiles)
    sys.stdout.write(text := script(layout_frames(args.layouts), question, args.fport))
    if len(text) > MOST_BYTES:
        say(f"it has {len(text):,} bytes, over the {MOST_BYTES:,} allowed: give fewer layouts")
    return int(len(text) > MOST_BYTES)
