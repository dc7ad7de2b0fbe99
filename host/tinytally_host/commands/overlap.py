"""`tinytally overlap`: how two sets of keys overlap."""

from __future__ import annotations

import json
import math
from argparse import ArgumentParser, Namespace
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

from tinytally_host.answer import Answer
from tinytally_host.commands import options as shared
from tinytally_host.commands.intake import Intake
from tinytally_host.errors import TallyError, UsageError
from tinytally_host.grammar import iso
from tinytally_host.present.output import note_lines
from tinytally_host.query.answering import each_step
from tinytally_host.query.keysets import KeySet, key_sets, union
from tinytally_host.query.overlaps import PARTS, overlap
from tinytally_host.query.query import Query
from tinytally_host.words.answers import estimate_text, interval_text
from tinytally_host.words.text import align, printable, say


class _Side(NamedTuple):
    label: str
    sets: list[KeySet]


def options(parser: ArgumentParser) -> None:
    """Declare the command's options."""
    add = parser.add_argument
    text = "A is this device, period or sketch"
    add("-a", action="append", default=[], metavar="WHAT", help=text)
    add("-b", action="append", default=[], metavar="WHAT", help="and B this; both may repeat")
    add("--json", action="store_true", help="one object a line")
    shared.add_level(parser)
    shared.add_inputs(parser)


def _sides(args: Namespace, intakes: Sequence[Intake], query: Query) -> list[_Side]:
    """-a and -b choose; or else two sources do; or else the one thing that comes in two."""
    if len(intakes) == 2:
        return [_Side(intake.sources[0], key_sets(intake.history, query)) for intake in intakes]
    if bool(args.a) != bool(args.b):
        raise UsageError("give both -a and -b")
    sets = key_sets(intakes[0].history, query)
    if args.a:
        return [
            _Side(" + ".join(patterns), [each for each in sets if each.is_called(patterns)])
            for patterns in (args.a, args.b)
        ]
    for field in "device", "period", "name":
        values = list(dict.fromkeys(getattr(each, field) for each in sets))
        if len(values) == 2:
            return [_Side(v, [each for each in sets if getattr(each, field) == v]) for v in values]
        if len(values) > 2:
            break
    raise UsageError("say what to compare: two sources, or -a and -b with a device or a period")


def _fields(answer: Answer) -> dict[str, object]:
    numbers = {name: getattr(answer, name) for name in ("value", "lower", "upper", "level")}
    finite = {name: x if math.isfinite(x) else None for name, x in numbers.items()}
    return finite | {name: getattr(answer, name) for name in ("method", "dropped", "missing")}


def _show(args: Namespace, intakes: Sequence[Intake], query: Query) -> None:
    a, b = _sides(args, intakes, query)
    found = overlap(union(a.sets, a.label), union(b.sets, b.label), args.level)
    every = {id(each): each for each in a.sets + b.sets}.values()
    missing = sum(each.missing for each in every)
    notes = list(dict.fromkeys(note for each in every for note in each.notes))
    answers = {part: replace(getattr(found, part), missing=missing) for part in PARTS}
    times = {}
    if query.window:
        times = {"since": iso(query.window.since), "until": iso(query.window.until)}
    intakes[0].warn(notes, in_table=not args.json)
    if args.json:
        for part, answer in answers.items():
            row = {"a": a.label, "b": b.label, "part": part, **_fields(answer), **times}
            print(json.dumps(row | {"notes": notes}))
        return
    if args.per:
        print(f"{times['since']} to {times['until']}")
    rows = [["keys", "estimate", "interval"]]
    titles = "in either", "in both", f"only in {a.label}", f"only in {b.label}", "Jaccard index"
    for title, (part, answer) in zip(titles, answers.items(), strict=True):
        digits = 3 if part == "jaccard" else None
        rows.append(
            [printable(title), estimate_text(answer, digits), interval_text(answer, digits)]
        )
    print(*align(rows, (1,)), *note_lines(notes), sep="\n")


def run(args: Namespace) -> int:
    """Print the overlap; with --per, one for each step."""
    apart = len(args.sources) == 2 and not (args.a or args.b)
    intakes = [Intake(args, [source]) for source in args.sources] if apart else [Intake(args)]
    for intake in intakes:
        intake.read()
    status = max(intake.status for intake in intakes)
    for query in each_step(intakes[0].history, intakes[0].query):
        try:
            _show(args, intakes, query)
        except TallyError as error:
            if not args.per or not query.window:
                raise
            say(f"until {iso(query.window.until)}: {error}")
            status = 1
    return status
