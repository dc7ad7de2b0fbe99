"""`tinytally sketch`: a dump from your own data."""

from __future__ import annotations

import json
from argparse import ArgumentParser, Namespace
from typing import Any

from tinytally import Tally
from tinytally_host.commands import options as shared
from tinytally_host.device.sketches import reading_of
from tinytally_host.errors import UsageError
from tinytally_host.kinds import KINDS
from tinytally_host.kinds.distinct import DistinctKind
from tinytally_host.kinds.parts import Fed, Values, part_of
from tinytally_host.query.frequency import by_frequency
from tinytally_host.sources.tables import Column
from tinytally_host.words.text import say


def options(parser: ArgumentParser) -> None:
    """Declare the command's options."""
    add = parser.add_argument
    add(
        "kind",
        metavar="KIND",
        help="counter, summary, histogram, legions, frequent, recent, hll...",
    )
    add("file", nargs="?", default="-", metavar="FILE", help="a value a line (default: stdin)")
    add("--bytes", type=int, required=True, metavar="N", help="the size of the state")
    shared.add_table(parser)
    add("--keys", choices=("text", "int", "hex"), default="text", help="as the board adds them")
    add("--name", help="of the sketch (default: the column's, or the kind)")
    add("--device", default="host", help="default: host")
    add("--period", help="a label")
    add("--seed", type=int, help="of a distinct counter's hash, or a counter's generator")
    add("--set", action="append", default=[], metavar="NAME=VALUE", help="such as step=0.1")
    add("--frequencies", type=int, metavar="K", help="count keys seen 1, 2... K or more times")
    add("--counts", metavar="COLUMN", help="with --frequencies: each row's count (default: 1)")


def _parameters(settings: list[str]) -> dict[str, Any]:
    """Read the values of --set."""
    params = {}
    for setting in settings:
        name, _, text = setting.partition("=")
        try:
            value = json.loads(text.lower().replace("_", ""))
        except ValueError:
            raise UsageError(
                f"--set takes a name and a number, such as bits=12: {setting}"
            ) from None
        whole = isinstance(value, float) and value.is_integer()
        params[name.replace("-", "_")] = int(value) if whole else value
    return params


def run(args: Namespace) -> int:
    """Print the dump."""
    if args.kind not in KINDS:
        raise UsageError(f"no kind is called {args.kind!r}: use one of {', '.join(KINDS)}")
    kind: Fed = part_of(KINDS[args.kind], Fed, "made on the host")
    params = _parameters(args.set)
    if args.frequencies is not None and not isinstance(kind, DistinctKind):
        raise UsageError("--frequencies needs a distinct counter: legions or hll")
    if args.counts and not (args.frequencies and args.column):
        raise UsageError("--counts goes with --frequencies and --column")
    name = args.name or args.column or kind.name

    def empty() -> Any:
        return kind.from_column(Values(), args.bytes, args.seed, **params)

    try:  # before any reading, so that a wrong call is told at once
        tally = Tally(1 << 30, args.device, args.period)
        longest_name = f"{name} 255+" if args.frequencies else name
        Tally(1 << 30).track(longest_name, empty())
    except (ValueError, TypeError) as error:
        raise UsageError(f"{kind.name}: {str(error).replace('nbytes', '--bytes')}") from None
    column = Column(args.file, args.column, args.keys, args.decimal, args.missing, args.counts)
    if args.frequencies is None:
        sketches = {name: kind.from_column(column, args.bytes, args.seed, **params)}
    else:
        found = by_frequency(column.counted(), args.frequencies, empty)
        sketches = {f"{name} {times}": sketch for times, sketch in found.items()}
    for label, sketch in sketches.items():
        tally.track(label, sketch)
    for note in column.notes:
        say(note)
    if dropped := sum(reading_of(sketch).notes[0] for sketch in sketches.values()):
        say(f"{dropped:,} values were dropped: too many, or too large for this sketch")
    if not column.taken:
        say(f"{column.source}: there are no values, so the sketch is empty")
    tally.dump()
    return 0
