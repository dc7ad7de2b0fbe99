"""Numbers with no more digits than their bounds support, and the rows of a comparison in words."""

from __future__ import annotations

import math
from decimal import ROUND_CEILING, ROUND_FLOOR, ROUND_HALF_EVEN, Context, Decimal
from typing import Any, NamedTuple

from tinytally_host.answer import SEVERAL_BOARDS, Answer
from tinytally_host.words.answers import (
    estimate_text,
    interval_text,
    level_text,
    part_text,
    with_remarks,
    with_unit,
)
from tinytally_host.words.text import printable


def rounded(x: float, margin: float, rounding: str = ROUND_HALF_EVEN, finest: int = -300) -> str:
    """To the place of the margin's first digit; with no margin, to three digits."""
    if not math.isfinite(x):
        return "-∞" if x < 0 else "∞"
    size = margin if 0 < margin < math.inf else abs(x) / 100 or 1
    place = max(finest, math.floor(math.log10(size)))
    result = Decimal(f"{x:.14g}").quantize(Decimal(1).scaleb(place), rounding, Context(700)) + 0
    return f"{result:,f}" if -7 < place < 12 else f"{result.normalize():e}" if result else "0"


def figure(answer: Answer) -> tuple[str, str]:
    """The estimate, and its bounds rounded outward."""
    margin = (answer.upper - answer.lower) / 2
    if not 0 < margin < math.inf or answer.stat == "others" or answer.why == SEVERAL_BOARDS:
        return estimate_text(answer), interval_text(answer)
    whole = answer.q is None and answer.stat in (None, "count")
    value, low, high = (
        rounded(x, min(margin, abs(answer.value) or margin), way, 0 if whole else -300)
        for x, way in zip((answer.value, answer.lower, answer.upper), _WAYS, strict=True)
    )
    bounds = f"{low} to {with_unit(high, answer)} ({level_text(answer)})"
    return with_unit(value, answer), with_remarks(bounds, answer, False)


_WAYS = ROUND_HALF_EVEN, ROUND_FLOOR, ROUND_CEILING


class Words(NamedTuple):
    what: str
    a: str
    b: str
    change: str
    interval: str
    verdict: str


def _signed(text: str) -> str:
    return text if text.startswith("-") or not text.strip("0.") else f"+{text}"


def in_words(row: dict[str, Any]) -> Words:
    parts: dict[str, Any] = {name: row.get(name) for name in ("slot", "slot_name", "q", "key")}
    part, stat = part_text(Answer(0, 0, 0, 1, "", **parts)), row.get("stat")
    unit = {"rate": "per device-hour", "new": "(new key), per device"}.get(stat or "", stat or "")
    what = printable(" ".join(filter(None, (row["name"], part, unit))))
    if row.get("unit"):
        what += f" ({printable(row['unit'])})"
    if row["value"] is None:
        return Words(what, "", "", "", "", row["why"])
    low = -math.inf if row["lower"] is None else row["lower"]
    high = math.inf if row["upper"] is None else row["upper"]
    margin = min((high - low) / 2, max(abs(row["a"]), abs(row["b"])) / 10 or math.inf)
    a, b = (rounded(row[side], min(margin, abs(row[side]) / 10 or margin)) for side in "ab")
    change, *ends = (
        _signed(rounded(x, margin, way))
        for x, way in zip((row["value"], low, high), _WAYS, strict=True)
    )
    if row["changed"] is None:
        return Words(what, a, b, change, "", row["why"])
    return Words(what, a, b, change, " to ".join(ends), _verdict(row))


def _verdict(row: dict[str, Any]) -> str:
    if not row["changed"]:
        return "within chance"
    way, ratio = "HIGHER" if row["value"] > 0 else "LOWER", row["ratio"] or 1
    if ratio >= 2:
        return f"{way}, {ratio:,.{ratio < 10:d}f} times"
    return f"{way} by {abs(ratio - 1):.0%}" if abs(ratio - 1) >= 0.01 else way
