"""A payload formatter for a LoRaWAN network: the scripts beside this file that the layouts need."""

from __future__ import annotations

import json
import textwrap
from collections.abc import Sequence
from fractions import Fraction
from pathlib import Path
from typing import Any

from tinytally import __version__
from tinytally_host.answer import Question
from tinytally_host.device.frames import packet_code
from tinytally_host.device.sketches import reading_of
from tinytally_host.kinds import kind_for
from tinytally_host.kinds.parts import Formatted, part_of
from tinytally_host.sources.frames import Frame
from tinytally_host.sources.packets import Receiver
from tinytally_host.stats.likelihood import z_score

MOST_BYTES = 40_960  # that The Things Stack takes
_NEEDS = {
    "legions": ("coder", "likelihood"),
    "hll": ("likelihood",),
    "recent": ("likelihood",),
    "histogram": ("coder",),
}
_HEAD = """// tinytally {version}: decodeUplink for The Things Stack and ChirpStack.
// When the firmware's sketches or tags change, run `tinytally formatter` again.
// Intervals are at {level:g}%, or certain. A packet may come twice, so never add packets up.
"""


def _variable(name: str, value: object) -> str:
    """Return a statement that sets a variable. Its lines break only between items."""
    text = json.dumps(value, separators=(",\0", ":")).replace(" ", "\1").replace("\0", " ")
    lines = textwrap.wrap(text, 110, break_long_words=False, break_on_hyphens=False)
    joined = "\n  ".join(line.replace(" ", "") for line in lines).replace("\1", " ")
    return f"var {name} = {joined};\n"


def _quantile(q: float) -> dict[str, Any]:
    """Return a quantile as a fraction, so that the script finds the same rank as the host."""
    share = Fraction(str(q))
    name = f"p{100 * q:.10g}".replace(".", "_")
    return {"name": name, "parts": share.numerator, "whole": share.denominator}


def script(layouts: Sequence[Frame], question: Question, ports: Sequence[int] = ()) -> str:
    """Return the formatter for these layouts. With `ports`, it skips the uplinks on any other."""
    Receiver(layouts)  # refuses layouts that packets cannot tell apart
    known: dict[int, Any] = {}
    curves: list[object] = []
    parts = ["core"]
    for frame in layouts:
        sketches = []
        units = {}
        for name, sketch in frame.sketches.items():
            blank = reading_of(sketch)
            kind = part_of(kind_for(blank.spec), Formatted, "read by a payload formatter")
            about = kind.described(blank, question)
            if "curves" in about:  # they are large, and often the same
                if about["curves"] not in curves:
                    curves.append(about["curves"])
                about["curves"] = curves.index(about["curves"])
            if blank.unit:
                units[name] = blank.unit
            sketches.append({"name": name, "bytes": len(blank.state), **about})
            parts += *_NEEDS.get(about["kind"], ()), about["kind"]
        layout = {"tags": frame.tags, "sketches": sketches}
        if units:
            layout["units"] = units
        known[packet_code(frame.sketches, frame.tags)] = layout
    facts: dict[str, object] = {"LAYOUTS": known, "PORTS": list(ports)}
    if curves:
        facts["CURVES"] = curves
    if "likelihood" in parts:
        facts |= {"TAIL": question.tails[0], "Z": z_score(question.tails[0])}
    if "histogram" in parts:
        facts["QUANTILES"] = list(map(_quantile, question.quantiles))
    head = _HEAD.format(version=__version__, level=100 * question.level)
    code = (Path(__file__).with_name(f"{part}.js").read_text() for part in dict.fromkeys(parts))
    return "\n".join([head, "".join(_variable(*fact) for fact in facts.items()), *code])
