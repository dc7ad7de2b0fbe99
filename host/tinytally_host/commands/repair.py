"""`tinytally repair`: a new database from all that can be read of a damaged one."""

from __future__ import annotations

import os
from argparse import ArgumentParser, Namespace

from tinytally_host.errors import TallyError, UsageError
from tinytally_host.sources.database import is_database, is_ours
from tinytally_host.store.repair import repair
from tinytally_host.words.text import say


def options(parser: ArgumentParser) -> None:
    """Declare the command's options."""
    parser.add_argument("database", metavar="FILE", help="the damaged file, which is not changed")
    parser.add_argument("-o", "--output", required=True, metavar="FILE", help="the new database")


def run(args: Namespace) -> int:
    """Write the new file, and say what was saved and lost. The status is 0 if it was written."""
    if not is_database(args.database):
        raise TallyError(f"{args.database}: there is no such database")
    if not is_ours(args.database):
        raise TallyError(f"{args.database}: this is another program's database, or only a stump")
    for path in args.output, f"{args.output}-wal":
        if os.path.lexists(path):
            raise UsageError(f"{path} is there already: move it away, or give another name")
    if not os.path.isdir(os.path.dirname(os.path.abspath(args.output))):
        raise TallyError(f"{args.output}: there is no such folder")
    outcome = repair(os.path.realpath(args.database), args.output)
    say(f"{args.output}: {outcome}")
    return 0
