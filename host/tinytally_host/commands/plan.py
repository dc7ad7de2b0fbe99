"""`tinytally plan`: what a budget buys, on flash and on the air."""

from __future__ import annotations

import json
import math
from argparse import ArgumentParser, Namespace
from collections.abc import Iterable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from tinytally import Tally
from tinytally_host.arrays import Floats
from tinytally_host.board import c_library
from tinytally_host.commands import options as shared
from tinytally_host.device.frames import PACKET_HEADER_BYTES, packet_code
from tinytally_host.device.sketches import Sketch
from tinytally_host.errors import TallyError, UsageError
from tinytally_host.kinds import KINDS
from tinytally_host.kinds.binning import bins_of
from tinytally_host.kinds.exact import CounterKind
from tinytally_host.kinds.parts import Plan, Planned, part_of
from tinytally_host.plan import airtime, sizes, wear
from tinytally_host.plan.workload import Workload
from tinytally_host.sources import layout_frames
from tinytally_host.sources.frames import Frame
from tinytally_host.sources.tables import Column
from tinytally_host.words.text import align, say

_TOPICS = {"distinct": "legions", "overlap": "legions", "counters": "morris"}
_MOST_SAMPLED = 500_000
_OVERVIEW = "distinct", "overlap", "counters", "histogram"


def options(parser: ArgumentParser) -> None:
    """Declare the command's options."""
    add = parser.add_argument
    topics = (
        "distinct, overlap, counters, histogram, flash, radio, or a kind (default: the first four)"
    )
    add("topic", nargs="?", metavar="TOPIC", help=topics)
    goal = parser.add_mutually_exclusive_group().add_argument
    goal("--bytes", type=shared.count, metavar="N", help="what do so many bytes buy?")
    goal("--error", type=shared.fraction, help="how many bytes for this error, such as 2%%?")
    goal(
        "--payload",
        type=shared.count,
        metavar="N",
        help="what is the best for one such radio packet?",
    )
    goal(
        "--within",
        type=shared.positive,
        metavar="X",
        help="how many for even bins, with this error?",
    )
    add(
        "--count",
        type=shared.count,
        help="distinct keys, values, or most events a slot (default: 1e6)",
    )
    add("--slots", type=shared.count, default=32, help="counters in a bank (default: 32)")
    add(
        "--shared",
        type=shared.fraction,
        default=0.1,
        help="overlap: the share in both (default: 10%%)",
    )
    add("--c", action="store_true", help="print each line for the C library")
    add("--json", action="store_true", help="one object a line")
    group = parser.add_argument_group("histogram")
    data = group.add_mutually_exclusive_group().add_argument
    data("--range", type=float, nargs=2, metavar=("LOW", "HIGH"), help="values spread over this")
    data(
        "--distribution", default="lognormal", help="exponential, pareto:1, lognormal:1, normal:0,1"
    )
    data("--sample", metavar="FILE", help="values like these")
    group.add_argument("--resolution", type=shared.positive, help="values are multiples of this")
    shared.add_table(parser)
    add = parser.add_argument_group("flash").add_argument
    text = "a dump, for radio too (default: Legions of --bytes)"
    add("--layout", action="append", metavar="FILE", help=text)
    add(
        "--rate",
        type=shared.positive,
        default=1,
        help="events a second into each sketch (default: 1)",
    )
    add("--save-every", type=shared.span, default=60, help="default: 60s")
    add("--reset-every", type=shared.span, help="a period's length, such as 1d (default: for ever)")
    add("--blocks", type=shared.count, default=16, help="that the store may wear (default: 16)")
    add("--block-bytes", type=shared.count, default=4096, help="default: 4096")
    add("--program-bytes", type=shared.count, default=256, help="default: 256")
    add(
        "--endurance",
        type=shared.count,
        default=100_000,
        help="erases a block lasts (default: 1e5)",
    )


def _sample(column: Column) -> tuple[Floats, int]:
    """Return its finite values, and their count. Of very many: some at random, and the ends."""
    rng = np.random.default_rng(1)
    kept = np.zeros(0)
    share = 1.0
    count = 0
    ends: list[float] = []
    for batch in column.numbers():
        values = np.array([x for x in batch if abs(x) < 1.79e308], float)
        if len(values):
            ends = [min([values.min(), *ends]), max([values.max(), *ends])]
        count += len(values)
        kept = np.append(kept, values[rng.random(len(values)) < share])
        if len(kept) > _MOST_SAMPLED:
            kept = kept[rng.random(len(kept)) < 0.5]
            share = share / 2
    for note in column.notes:
        say(note)
    if not count:
        raise TallyError(f"{column.source}: there are no numbers in it")
    return kept if share == 1 else np.append(kept, ends), count


def _workload(args: Namespace) -> Workload:
    sample = None
    count = 10**6
    if args.sample:
        column = Column(args.sample, args.column, decimal=args.decimal, missing=args.missing)
        sample, count = _sample(column)
    count = args.count or count
    span = args.range and (args.range[0], args.range[1])
    return Workload(count, args.slots, args.distribution, span, args.resolution, sample)


def _plan(topic: str, args: Namespace, workload: Workload) -> Plan:
    kind: Planned = part_of(KINDS[_TOPICS.get(topic, topic)], Planned, "planned")
    planner = partial(kind.plan, need=workload)
    if topic == "overlap":
        planner = partial(sizes.overlap_plan, workload=workload, shared=args.shared)
    try:
        if args.within:
            return sizes.even_plan(workload, args.within)
        if args.error is not None:
            return sizes.for_error(planner, kind.sizes, args.error)
        if args.payload:
            return sizes.for_payload(planner, args.payload, kind.shrinks and not args.c)
        return planner(args.bytes)
    except UsageError:
        raise
    except ValueError as error:
        budget = "the payload less its 7-byte header" if args.payload else "the budget"
        raise TallyError(f"{topic}: {str(error).replace('nbytes', budget)}") from None


def _exact(args: Namespace, workload: Workload) -> str | None:
    """Return the line for an exact bank, if that fits too."""
    room = args.bytes or (args.payload - PACKET_HEADER_BYTES if args.payload else 32768)
    try:
        return CounterKind().plan(room, workload).line
    except ValueError:
        return None


def _span(plan: Plan, workload: Workload) -> str:
    """Return what the paper's law says of the bins, for the distributions that it covers."""
    from tinytally_host.laws.histograms import occupancy, size_moments

    name, shape = workload.shape
    scale = bins_of(plan.sketch).scale
    if name not in ("exponential", "pareto") or workload.count < 2 or scale < -4:
        return ""
    law = (
        workload.count,
        2 ** (2.0**-scale),
        (shape or [1])[0] if name == "pareto" else None,
    )
    mean, variance = size_moments(*law)
    span = f"{mean:,.0f} ± {math.sqrt(variance):,.0f}"
    return f"the values span {span} bins, and fill {occupancy(*law):,.0f}"


def _airtime(sketches: dict[str, Sketch]) -> list[dict[str, Any]]:
    tally = Tally(1 << 30, "plan", 0)
    for name, sketch in sketches.items():
        tally.track(name, sketch)
    try:
        return list(airtime.rates(lambda most: list(map(len, tally.packets(most)))))
    except ValueError as error:
        raise TallyError(str(error)) from None


def _radio(args: Namespace) -> int:
    if not args.layout:
        raise UsageError(
            "give --layout FILE, from `tinytally build`; or plan a sketch for a --payload"
        )
    layouts = {packet_code(frame.sketches, {}): frame for frame in layout_frames(args.layout)}
    for frame in layouts.values():
        found = _airtime(frame.sketches)
        names = list(frame.sketches)
        if args.json:
            print(*(json.dumps(row | {"sketches": names}) for row in found), sep="\n")
        else:
            if len(layouts) > 1:
                print(f"{frame.where}: {', '.join(names)}")
            print(*_air_table(found), sep="\n")
    return 0


def _air_table(found: Iterable[dict[str, Any]]) -> list[str]:
    rows = [["region", "rate", "packets", "on air", "at a duty cycle of 1%", "in 30 s a day"]]
    for row in found:
        rate = f"DR{row['dr']} (SF{row['sf']})"
        millis = row["ms"]
        pause = f"every {math.ceil(millis / 10):,} s" if row["region"] == "EU868" else ""
        rows.append([row["region"], rate, str(row["packets"]), f"{millis:,.0f} ms", pause])
        rows[-1].append(f"{30_000 // millis:,.0f} reports")
    return align(rows, (2, 3, 4, 5))


def _on_air(payload: int) -> list[dict[str, Any]]:
    """Return the cost of one full packet, at each rate that takes it."""
    rates = airtime.rates(lambda most: [payload] if payload <= most else [])
    return [row for row in rates if row["packets"]]


def _flash(args: Namespace) -> int:
    if args.layout:
        layout = layout_frames(args.layout[-1])[0]
    else:
        args.bytes = args.bytes or 256
        layout = Frame("device", None, None, {"keys": _plan("distinct", args, Workload()).sketch})
    geometry = args.blocks, args.block_bytes, args.program_bytes, args.endurance
    policy = wear.Policy(args.rate, args.save_every, args.reset_every or 10 * wear.YEAR, *geometry)
    for store, erases in wear.erases(layout, policy).items():
        daily = erases / policy.period * 86400
        years = policy.years(erases)
        if args.json:
            print(json.dumps({"store": store, "erases_per_day": daily, "years": years}))
        else:
            life = "over 1,000" if years > 1000 else f"{years:.3g}"
            print(f"{store}: {daily:,.1f} erases a day; {args.blocks} blocks last {life} years")
    return 0


def _show(topic: str, plan: Plan, args: Namespace, workload: Workload) -> None:
    radio = sizes.radio(plan.sketch)
    exact = _exact(args, workload) if topic == "counters" else None
    if args.c:
        plan = replace(plan, line=c_library.declaration(plan.line, topic))
        exact = exact and c_library.declaration(exact, topic)
    size = min(args.payload or 0, plan.sketch.nbytes + PACKET_HEADER_BYTES)
    rates = _on_air(size) if size else []
    if args.json:
        facts = {"topic": topic, "constructor": plan.line, "bytes": plan.sketch.nbytes}
        facts |= {"error": None if args.within else plan.error, "meaning": plan.meaning}
        if rates:
            facts["airtime"] = rates
        facts["radio"] = radio
        if exact:
            facts["exact"] = exact
        print(json.dumps(facts))
        return
    notes = [plan.meaning if args.within else f"{100 * plan.error:.3g}% {plan.meaning}", radio]
    if topic == "histogram" and not args.within:
        notes.append(_span(plan, workload))
    if exact:
        notes.append(f"or exactly: {exact}")
    for region in dict.fromkeys(row["region"] for row in rates):
        own = (f"DR{r['dr']} (SF{r['sf']}) {r['ms']:,.0f}" for r in rates if r["region"] == region)
        notes.append(f"ms on air in {region}: {', '.join(own)}")
    print(f"{topic}: {plan.line}", *filter(None, notes), sep="\n    ")


def run(args: Namespace) -> int:
    """Print a plan for each topic."""
    if args.topic == "flash":
        return _flash(args)
    if args.topic == "radio" or args.layout and not (args.topic or args.bytes or args.error):
        return _radio(args)
    if args.topic and args.topic not in (*_TOPICS, *KINDS):
        raise UsageError(
            f"no topic is called {args.topic!r}: use {', '.join(_OVERVIEW)}, flash, radio or a kind"
        )
    if args.within and args.topic not in (None, "histogram"):
        raise UsageError("--within is for a histogram")
    if not (args.bytes or args.payload or args.within) and args.error is None:
        raise UsageError("give --bytes 200, --error 2% or --payload 51")
    workload = _workload(args)
    status = 1
    about_values = args.within or args.range or args.sample or args.distribution != "lognormal"
    topics = ["histogram"] if about_values else _OVERVIEW
    for topic in [args.topic] if args.topic else topics:
        try:
            _show(topic, _plan(topic, args, workload), args, workload)
        except UsageError:
            raise
        except TallyError as error:
            say(error)
            continue
        status = 0
    return status
