from __future__ import annotations

import json
import math
from argparse import Namespace
from dataclasses import asdict

from tinytally_host.commands.intake import Intake
from tinytally_host.errors import TallyError, UsageError
from tinytally_host.fleet.ledger import Filter, Stream
from tinytally_host.fleet.overlaps import PARTS, overlap
from tinytally_host.kinds import kind_of
from tinytally_host.kinds.base import Sketch
from tinytally_host.kinds.distinct import DistinctKind
from tinytally_host.present import output

Entry = tuple[tuple[str, str, str], Sketch]  # (device, period, name)


def _entries(streams: list[Stream]) -> list[Entry]:
    return [
        ((stream.frame.device, str(stream.period), name), sketch)
        for stream in streams
        for name, sketch in stream.sketches
        if isinstance(kind_of(sketch), DistinctKind)
    ]


def _union(entries: list[Entry], label: str) -> Sketch:
    names = sorted({name for (_, _, name), _ in entries})
    if not names:
        raise TallyError(
            f"{label}: no distinct counter there; -a and -b take a device, a period or a sketch"
        )
    if len(names) > 1:
        raise UsageError(f"{label} has the sketches {', '.join(names)}: choose one with --name")
    return kind_of(entries[0][1]).joined([sketch for _, sketch in entries])


def _sides(args: Namespace, intakes: list[Intake]) -> list[tuple[str, list[Entry]]]:
    """-a and -b choose; or else two sources do; or else the one thing that comes in two."""
    if args.a or args.b:
        if not (args.a and args.b):
            raise UsageError("give both -a and -b")
        entries = _entries(intakes[0].read())
        return [
            (" + ".join(side), [e for e in entries if any(Filter.passes(x, side) for x in e[0])])
            for side in (tuple(args.a), tuple(args.b))
        ]
    if len(intakes) == 2:
        return [(intake.sources[0], _entries(intake.read())) for intake in intakes]
    entries = _entries(intakes[0].read())
    for i in range(3):
        values = list(dict.fromkeys(key[i] for key, _ in entries))
        if len(values) == 2:
            return [(value, [e for e in entries if e[0][i] == value]) for value in values]
        if len(values) > 2:
            break
    raise UsageError("say what to compare: two sources, or -a and -b with a device or a period")


def run(args: Namespace) -> int:
    apart = len(args.sources) == 2 and not (args.a or args.b)
    intakes = [Intake(args, [source]) for source in args.sources] if apart else [Intake(args)]
    (a, in_a), (b, in_b) = _sides(args, intakes)
    result = overlap(_union(in_a, a), _union(in_b, b), args.level)
    rows = [["keys", "estimate", "interval"]]
    titles = "in either", "in both", f"only in {a}", f"only in {b}", "Jaccard index"
    for part, title in zip(PARTS, titles, strict=True):
        answer, digits = getattr(result, part), 3 if part == "jaccard" else None
        if args.json:
            fields = asdict(answer)
            numbers = {
                k: fields[k] if math.isfinite(fields[k]) else None
                for k in ("value", "lower", "upper", "level")
            }
            print(json.dumps({"a": a, "b": b, "part": part, **numbers, "method": answer.method}))
        texts = output.estimate_text(answer, digits), output.interval_text(answer, digits)
        rows.append([output.printable(title), *texts])
    if not args.json:
        print("\n".join(output.align(rows, (1,))))
    return max(intake.status for intake in intakes)
