"""`tinytally notify`: send a test message, to see that findings would arrive."""

from __future__ import annotations

from argparse import ArgumentParser, Namespace

from tinytally_host.errors import UsageError
from tinytally_host.present.messages import TEST
from tinytally_host.present.targets import NOTIFY, UNSENT, targets
from tinytally_host.words.text import say


def options(parser: ArgumentParser) -> None:
    """Declare the command's options."""
    text = f"as for `collect --notify`; those in {NOTIFY} are taken too"
    parser.add_argument("urls", nargs="*", metavar="URL", help=text)


def run(args: Namespace) -> int:
    """Send the message to each target."""
    every = targets(args.urls)
    if not every:
        raise UsageError(f"give a URL such as ntfys://TOPIC, or put it in {NOTIFY}")
    failures = 0
    for target in every:
        is_sent = target.send(TEST)
        say(f"{target.title}: {'sent' if is_sent else UNSENT}")
        failures += not is_sent
    return int(failures > 0)
