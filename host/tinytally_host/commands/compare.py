"""`tinytally compare`: what changed between two versions, groups or times."""

from __future__ import annotations

import json
from argparse import ArgumentParser, Namespace
from itertools import groupby

from tinytally_host.commands import options as shared
from tinytally_host.commands.intake import Intake
from tinytally_host.errors import TallyError
from tinytally_host.grammar import iso
from tinytally_host.present.output import note_lines
from tinytally_host.query.answering import each_step
from tinytally_host.query.comparisons import TOO_FEW, compared
from tinytally_host.query.query import Query
from tinytally_host.query.rows import Record
from tinytally_host.words.figures import in_words
from tinytally_host.words.text import align, printable, say

# Exit statuses.
CHANGED = 3
NO_VERDICT = 4
_SIGNS = {"change": {-1, 1}, "rise": {1}, "fall": {-1}}


def options(parser: ArgumentParser) -> None:
    """Declare the command's options."""
    add = parser.add_argument
    like = "a tag (fw=1.2), devices (lab-*) or a span (48h..24h); or several, with commas"
    add("-a", metavar="GROUP", help=like)
    add("-b", metavar="GROUP", help="the same. With neither, it compares the firmware's versions")
    text = "exit with 3 if a row shows that, or with 4 if none has a verdict"
    add("--fail-on", choices=_SIGNS, help=text)
    add("--json", action="store_true", help="one object a line")
    shared.add_quantiles(parser)
    shared.add_level(parser)
    shared.add_inputs(parser)


def _table(rows: list[Record], args: Namespace) -> str:
    a = f"{printable(rows[0]['group_a'])} ({max(row['devices_a'] for row in rows):,})"
    b = f"{printable(rows[0]['group_b'])} ({max(row['devices_b'] for row in rows):,})"
    heading = "sketch", a, b, "change", f"interval ({100 * args.level:g}%)", "verdict"
    lines = align([heading, *map(in_words, rows)], (1, 2, 3))
    notes = (
        f"{row['name']}: {note}" for row in rows for note in row["notes"] if note != row["why"]
    )
    return "\n".join([*lines, *note_lines(list(dict.fromkeys(notes)))])


def _show(intake: Intake, query: Query, times: dict[str, str | None]) -> list[Record]:
    """Print one comparison, and return its rows. `times` are those of its step, if it is one."""
    args = intake.args
    rows, warnings = compared(intake.history, query, args.a, args.b)
    if not rows:
        raise TallyError("nothing to compare: no sketch has data")
    intake.warn(warnings, in_table=not args.json)
    if args.json:
        print("\n".join(json.dumps(row | times) for row in rows))
        return rows
    if times:
        print(f"{times['since']} to {times['until']}")
    pairs = groupby(rows, lambda row: (row["group_a"], row["group_b"]))
    print("\n\n".join(_table(list(own), args) for _, own in pairs))
    return rows


def run(args: Namespace) -> int:
    """Print the comparison; with --per, one for each step."""
    intake = Intake(args)
    every: list[Record] = []
    for query in each_step(intake.history, intake.query) if intake.read() else ():
        times = {}
        if query.window and args.per:
            times = {"since": iso(query.window.since), "until": iso(query.window.until)}
        try:
            every += _show(intake, query, times)
        except TallyError as error:
            if not times:
                raise
            intake.warn([f"until {times['until']}: {error}"])
    if every and all(row["why"] == TOO_FEW for row in every):
        say(TOO_FEW)
    signs = {1 if row["value"] > 0 else -1 for row in every if row["changed"]}
    if args.fail_on and signs & _SIGNS[args.fail_on]:
        return CHANGED
    if args.fail_on and all(row["changed"] is None for row in every):
        return NO_VERDICT
    return intake.status or int(not every)
