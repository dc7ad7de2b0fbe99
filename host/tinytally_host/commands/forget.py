"""`tinytally forget`: remove a retired device, or all before a date, for good."""

from __future__ import annotations

import math
import re
import sys
import time
from argparse import ArgumentParser, Namespace

from tinytally_host import grammar
from tinytally_host.commands import options as shared
from tinytally_host.errors import TallyError, UsageError
from tinytally_host.history.history import History
from tinytally_host.kinds.base import some_of
from tinytally_host.query import forgetting
from tinytally_host.query.forgetting import Forgetting
from tinytally_host.query.query import Filter
from tinytally_host.sources.database import is_database
from tinytally_host.store import erasing, repair
from tinytally_host.store.database import Database
from tinytally_host.words.text import plural, say


def options(parser: ArgumentParser) -> None:
    """Declare the command's options."""
    add = parser.add_argument
    add("database", metavar="FILE", help="a collector's database, which may be in use")
    add("--device", action="append", default=[], help="all of this device; * and ? match")
    add("--before", metavar="TIME", help="all before a time, such as 2027-01-01 or 1y")
    shared.add_zone(add)
    add("--yes", action="store_true", help="do not ask")


def in_words(found: Forgetting) -> str:
    """Return what goes, as the object of a sentence."""
    text = f"{plural(found.frames, 'frame')} and {plural(found.packets, 'packet')}"
    if found.devices:
        text += f" of {some_of(found.devices)}"
    if found.removal.before < math.inf:
        text += f", from before {grammar.iso(found.removal.before)}"
    if found.files:
        text += f"; and the damaged files that were set aside: {some_of(found.files)}"
    return text


def _say_what_stays(found: Forgetting) -> None:
    if found.going_on:
        periods = plural(found.going_on, "period")
        say(f"the totals stay of {periods} that began earlier and went on past that time")
    if found.undated:
        say(f"all stays of {plural(found.undated, 'period')} with no time")


def _refuse_unknown_devices(history: History, patterns: list[str]) -> None:
    """Raise for a pattern that matches nothing, unless an earlier removal must be finished."""
    database = history.database
    names = erasing.all_names(database)
    for pattern in patterns:
        if not Filter((pattern,)).takes_device(names) and not erasing.is_unwiped(database):
            text = f"{database.path}: no device matches {pattern!r}, so nothing was removed"
            if files := repair.set_aside(database.path or ""):
                text += f"; it may still be in {some_of(files)}, which you can delete"
            raise TallyError(text)


def _is_confirmed() -> bool:
    print("This cannot be undone. Type yes to go on: ", end="", file=sys.stderr, flush=True)
    return sys.stdin.readline().strip().lower() in ("y", "yes")


def run(args: Namespace) -> int:
    """Say what would be removed, ask, and remove it."""
    if not args.device and not args.before:
        raise UsageError("say what to forget: --device NAME, --before TIME, or both")
    if not is_database(args.database):
        raise TallyError(f"{args.database}: there is no such database")
    now = time.time()
    before = grammar.moment(args.before, grammar.zone(args.zone), now)
    before = math.inf if before is None else before
    if args.before and re.fullmatch(r"\s*[\d.]{1,9}\s*[sm]?\s*", args.before):
        raise UsageError(f"--before {args.before} is seconds or minutes ago; six months are 180d")
    chooses = Filter(grammar.patterns(args.device)).takes_device
    with History(database=Database(args.database, write=True)) as history:
        with history.database.reading():
            _refuse_unknown_devices(history, args.device)
            found = forgetting.plan(history, chooses, before, now)
        _say_what_stays(found)
        if not (found.frames or found.packets or erasing.is_unwiped(history.database)):
            say("nothing is that old, so nothing was removed")
            return 0
        say(f"this removes {in_words(found)}")
        if not args.yes and not _is_confirmed():
            raise TallyError("nothing was removed; --yes goes on without asking")
        forgetting.forget(history, chooses, before, now)
    say("they are gone; `collect` will build the sums again")
    return 0
