from __future__ import annotations

import json
from argparse import Namespace
from typing import Any

from tinytally import Tally
from tinytally_host.device.sketches import reading_of
from tinytally_host.errors import UsageError
from tinytally_host.kinds import KINDS
from tinytally_host.kinds.base import Values
from tinytally_host.kinds.distinct import DistinctKind
from tinytally_host.kinds.frequency import by_frequency
from tinytally_host.present.output import say
from tinytally_host.sources.tables import Column


def _parameters(settings: list[str]) -> dict[str, Any]:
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
    if args.kind not in KINDS:
        raise UsageError(f"no kind is called {args.kind!r}: use one of {', '.join(KINDS)}")
    kind, params = KINDS[args.kind], _parameters(args.set)
    if args.frequencies is not None and not isinstance(kind, DistinctKind):
        raise UsageError("--frequencies needs a distinct counter: legions or hll")
    if args.counts and not (args.frequencies and args.column):
        raise UsageError("--counts goes with --frequencies and --column")
    name = args.name or args.column or kind.name

    def empty() -> Any:
        return kind.from_column(Values(), args.bytes, args.seed, **params)

    try:  # before any reading, so that a wrong call is told at once
        tally = Tally(1 << 30, args.device, args.period)
        Tally(1 << 30).track(name + " 255+" * bool(args.frequencies), empty())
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
