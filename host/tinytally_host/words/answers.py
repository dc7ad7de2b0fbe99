"""An answer in words. Bounds are rounded outward, so that what is printed holds too."""

from __future__ import annotations

import math
from collections.abc import Container
from decimal import ROUND_CEILING, ROUND_FLOOR, ROUND_HALF_EVEN, Context, Decimal

from tinytally_host.answer import SEVERAL_BOARDS, Answer
from tinytally_host.device.sketches import MOST_NOTED
from tinytally_host.query.rows import Metric, Rate, Row
from tinytally_host.words.text import plural, printable

_PACES = {"a second": 1, "a minute": 60, "an hour": 3600, "a day": 86_400}
_MEASURED = "min", "max", "sum", "mean", "last"


def number(
    x: float, digits: int | None = None, rounding: str = ROUND_HALF_EVEN, step: float | None = None
) -> str:
    """Return a count; or, with `digits`, a measured value. A `step` is decimal, unlike a float."""
    if not math.isfinite(x):
        return str(x)
    if digits is None:
        return f"{round(x):,}"
    exact = Decimal(f"{x:.{5 - min(0, math.ceil(math.log10(step)))}f}") if step else Decimal(x)
    rounded = Context(digits, rounding).create_decimal(exact).normalize()
    return f"{rounded:,f}" if not x or 1e-4 <= abs(x) < 1e10 else f"{rounded:e}"


def digits_of(answer: Answer) -> int | None:
    """Return the significant digits that an answer needs; None for a count."""
    if answer.relative_error is not None:
        return max(3, 2 + math.ceil(-math.log10(answer.relative_error)))
    width = answer.upper - answer.lower
    sizes = [abs(x) for x in (answer.value, answer.lower, answer.upper) if math.isfinite(x)]
    if answer.step:  # down to a tenth of the step, or of wide bounds
        unit = max(answer.step, width / 10 if answer.stat == "sum" and width < math.inf else 0)
    elif answer.q is not None or answer.stat in _MEASURED:  # of sketches with different steps
        unit = width if 0 < width < math.inf else max(sizes, default=0) / 1e6 or 1
    else:
        return None
    return 2 + math.ceil(math.log10(max([unit, *sizes]) / unit) + 1e-9)


def with_unit(text: str, answer: Answer) -> str:
    return f"{text} {printable(answer.unit)}" if answer.unit else text


def _range_of_boards(answer: Answer) -> str | None:
    """Return the range of several boards' last readings, which is no one number with bounds."""
    if answer.why != SEVERAL_BOARDS or not math.isfinite(answer.upper - answer.lower):
        return None
    low = answer.lower
    high = answer.upper
    if answer.step:  # as the boards rounded them
        low = math.ceil(low / answer.step - 0.25) * answer.step
        high = math.floor(high / answer.step + 0.25) * answer.step
    digits = digits_of(answer) if answer.step else 4
    return f"{number(low, digits)} to {with_unit(number(high, digits), answer)}"


def estimate_text(answer: Answer, digits: int | None = None) -> str:
    """Return the answer's likely value."""
    if math.isnan(answer.value):
        return "no data"
    if answer.stat == "others":
        return "" if answer.upper else "0"
    if answer.saturated:
        return with_unit(f"at least {number(answer.lower)}", answer)
    value = with_unit(number(answer.likely, digits or digits_of(answer)), answer)
    return _range_of_boards(answer) or value


def level_text(answer: Answer) -> str:
    return "certain" if answer.level == 1 else f"{100 * answer.level:.10g}%"


def bounds_text(answer: Answer, digits: int | None = None) -> str:
    """Return the answer's bounds and their level."""
    if math.isnan(answer.value) or _range_of_boards(answer):
        return ""
    if answer.lower == answer.upper and answer.level == 1:
        return "exact"
    if answer.upper == math.inf and answer.lower == -math.inf:
        return "no bounds"
    digits = digits or digits_of(answer)
    low = number(answer.lower, digits, ROUND_FLOOR, answer.step)
    high = with_unit(number(answer.upper, digits, ROUND_CEILING, answer.step), answer)
    if answer.upper == math.inf:
        text = "saturated" if answer.saturated else f"at least {with_unit(low, answer)}"
    elif answer.lower == -math.inf or (answer.lower == 0 and answer.q is None and not digits):
        text = f"at most {high}"
    else:
        text = f"{low} to {high}"
    return f"{text} ({level_text(answer)})"


def with_remarks(text: str, answer: Answer, alone: bool) -> str:
    """Add the losses, and the cause of any doubt. One period `alone` has no gap inside it."""
    parts = [text.replace("exact", "heard") if answer.missing and not alone else text]
    if answer.missing:
        missing = f"{plural(answer.missing, 'period')} missing"
        parts.append(f"{missing} before it" if alone else missing)
    if answer.dropped:
        count = f"{answer.dropped:,}" if answer.dropped < MOST_NOTED else "an unknown number"
        parts.append(f"{count} dropped")
    parts.append(answer.why or "")
    return "; ".join(filter(None, parts))


def interval_text(answer: Answer, digits: int | None = None, alone: bool = False) -> str:
    """Return the answer's bounds, with their remarks."""
    return with_remarks(bounds_text(answer, digits), answer, alone)


def rate_text(rate: Rate, answer: Answer, pace: str | None = None) -> str:
    """Return a rate, such as "5 an hour". By default its pace is the quickest that has an event."""
    pace = pace or next(
        (own for own, length in _PACES.items() if rate.value * length >= 1), "a day"
    )
    if answer.saturated:
        events = f"at least {number(rate.lower * _PACES[pace], 2, ROUND_FLOOR)}"
    else:
        events = number(rate.value * _PACES[pace], 3 if rate.lower == rate.upper else 2)
    return f"{with_unit(events, answer)} {pace}"


def part_text(answer: Answer) -> str:
    """Return which of its metric's answers it is."""
    if answer.q is not None:
        return "median" if answer.q == 0.5 else f"p{100 * answer.q:.10g}"
    if answer.stat:
        return "each other key" if answer.stat == "others" else answer.stat
    if answer.key is not None:
        return str(answer.key)
    return answer.slot_name or ("" if answer.slot is None else f"[{answer.slot}]")


def part_in(metric: Metric, answer: Answer) -> str:
    """As `part_text`, but a metric that is one plain count needs no word for it."""
    if metric.slots == {0}:
        return ""
    if answer.stat == "others" and not answer.upper:
        return "(none)"
    return part_text(answer) or ("total" if metric.slots else "")


def for_people(metric: Metric, stats: bool = False) -> list[Row]:
    """Return the rows to show. A sum of temperatures means nothing, so it comes only on request."""
    hidden: Container[str] = () if stats else ("sum",)
    return [row for row in metric.brief if row.answer.stat not in hidden]
