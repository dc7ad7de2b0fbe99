"""Numbers with no more digits than their bounds support, and the rows of a comparison in words."""

from __future__ import annotations

import math
from collections.abc import Mapping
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

_EXACT = Context(700)  # has room for all the digits of any float


def _place(margin: float, x: float) -> int:
    """Return the place of a margin's first digit. With no margin, that of x's third digit."""
    size = margin if 0 < margin < math.inf else abs(x) / 100 or 1
    return max(-300, math.floor(math.log10(size)))


def _at_place(x: float, place: int, rounding: str = ROUND_HALF_EVEN) -> Decimal:
    if not math.isfinite(x):
        return Decimal(x)
    return Decimal(f"{x:.14g}").quantize(Decimal(1).scaleb(place), rounding, _EXACT)


def _text(number: Decimal) -> str:
    if number.is_infinite():
        return "-∞" if number < 0 else "∞"
    if number.is_nan():
        return "no data"
    if -7 < int(number.as_tuple().exponent) < 12:
        return f"{number + 0:,f}"
    return f"{number.normalize():e}" if number else "0"


def rounded(x: float, margin: float) -> str:
    """Return a number to the place of a margin's first digit; with no margin, to three digits."""
    return _text(_at_place(x, _place(margin, x)))


def figure(answer: Answer) -> tuple[str, str]:
    """Return an answer's estimate, and its bounds rounded outward."""
    margin = (answer.upper - answer.lower) / 2
    if not 0 < margin < math.inf or answer.stat == "others" or answer.why == SEVERAL_BOARDS:
        return estimate_text(answer), interval_text(answer)
    place = _place(min(margin, abs(answer.likely) or margin), answer.likely)
    finest = place - 3
    if answer.q is None and answer.stat in (None, "count"):
        finest = 0
        place = 0 if answer.level == 1 else max(place, 0)
    while place > finest and not answer.lower <= _at_place(answer.likely, place) <= answer.upper:
        place -= 1
    # The bounds of a rounded reading have a hair to spare, which is not worth a whole digit.
    hair = 1e-6 * (answer.step or 0)
    value = _text(_at_place(answer.likely, place))
    low = _text(_at_place(answer.lower + hair, place, ROUND_FLOOR))
    high = _text(_at_place(answer.upper - hair, place, ROUND_CEILING))
    bounds = f"{low} to {with_unit(high, answer)} ({level_text(answer)})"
    return with_unit(value, answer), with_remarks(bounds, answer, False)


class Aspect(NamedTuple):
    """One figure of a metric, in the words for a sentence."""

    what: str  # such as "loop p99"
    unit: str  # such as "ms" or "an hour", or nothing

    @staticmethod
    def of(name: str, unit: str | None, fields: Mapping[str, Any]) -> Aspect:
        """Return the aspect that a row's fields say."""
        stat = fields.get("stat")
        if stat == "rejected":
            return Aspect(f"share of failed {name} readings", "%")
        part = _part(fields)
        if fields.get("key") is not None:
            part = f'"{part}"'
        elif part == "[0]":
            part = ""
        word = {"distinct": "count", "new": "count"}.get(stat or "", stat)
        per = {"rate": "an hour", "distinct": "a period", "new": "a device"}.get(stat or "")
        what = " ".join(filter(None, (name, part, word)))
        return Aspect(what, " ".join(filter(None, (unit, per))))

    def with_unit(self, number: str) -> str:
        return f"{number} {self.unit}".rstrip()


def _part(fields: Mapping[str, Any]) -> str:
    parts: dict[str, Any] = {name: fields.get(name) for name in ("slot", "slot_name", "q", "key")}
    return part_text(Answer(0, 0, 0, 1, "", **parts))


class Words(NamedTuple):
    """The cells of one row of a comparison."""

    what: str
    a: str
    b: str
    change: str
    interval: str
    verdict: str


_STATS = {"rate": "per device-hour", "new": "(new key), per device", "distinct": "per period"}


def _signed(number: Decimal) -> str:
    return f"+{_text(number)}" if number > 0 else _text(number)


def _verdict(row: Mapping[str, Any]) -> str:
    if not row["changed"]:
        return "within chance"
    way = "HIGHER" if row["value"] > 0 else "LOWER"
    ratio = row["ratio"] or 1
    if ratio >= 10:
        return f"{way}, {ratio:,.0f} times"
    if ratio >= 2:
        return f"{way}, {ratio:.1f} times"
    return f"{way} by {abs(ratio - 1):.0%}" if abs(ratio - 1) >= 0.01 else way


def in_words(row: Mapping[str, Any]) -> Words:
    """Return a row of a comparison. Its figures add up, and its interval shows its verdict."""
    stat = row.get("stat") or ""
    what = printable(" ".join(filter(None, (row["name"], _part(row), _STATS.get(stat, stat)))))
    if row.get("unit"):
        what += f" ({printable(row['unit'])})"
    if row["value"] is None:
        return Words(what, "", "", "", "", row["why"])
    low = -math.inf if row["lower"] is None else row["lower"]
    high = math.inf if row["upper"] is None else row["upper"]
    sizes = [abs(row[side]) for side in "ab" if row[side]]
    largest = max(sizes, default=0)
    if high - low < 1e-9 * largest:  # all that is the rounding of floats
        low = row["value"]
        high = low
    margins = [(high - low) / 2 or math.inf, *(max(size, largest / 100) / 10 for size in sizes)]
    if row["changed"]:  # then its nearer bound must not be rounded to 0
        margins.append(min(abs(low), abs(high)))
    place = _place(max(min(margins), largest / 1e6), largest)
    a = _at_place(row["a"], place)
    b = _at_place(row["b"], place)
    change = _signed(_EXACT.subtract(b, a))
    if row["changed"] is None:
        return Words(what, _text(a), _text(b), change, "", row["why"])
    lower = _signed(_at_place(low, place, ROUND_FLOOR))
    upper = _signed(_at_place(high, place, ROUND_CEILING))
    return Words(what, _text(a), _text(b), change, f"{lower} to {upper}", _verdict(row))
