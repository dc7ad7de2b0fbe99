"""Readings in whole steps, for summaries and even bins. A step is digits / 10**places."""

import math
from array import array

from tinytally._port import const, kernel
from tinytally._sketch import check

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from typing import Any

# From kernels/words.py, by tools/make_kernels.py.
_MOST = const(0x3FFFFFFF)
_EXACT_STEPS = const(16)
_REACH = const(17)
_PER_UNIT = const(23)

_NOT_A_NUMBER = float("nan")
_kernel = kernel("floats")


def decimal(step: float) -> "tuple[int, int]":
    """Return (digits, places). They are the same whether floats have 30, 32 or 64 bits."""
    if (type(step) is int or isinstance(step, float)) and 0 < step <= 1e8:
        for places in range(9):
            scaled = step * 10**places
            is_whole = abs(scaled - round(scaled)) <= scaled * 2.5e-6  # a quarter of a 5th digit
            if is_whole and (scaled < 1e5 or not places):
                return round(scaled), places
    raise ValueError("step must be a positive number of up to 5 digits, such as 0.1 or 25")


def configure(sketch: "Any", digits: int, places: int, middle: int, reach: int) -> None:
    """Give a sketch its step. The key of a value is `middle` plus its steps, within the reach."""
    check("the step", digits, 1, 10**8)
    check("the step", places, 0, 8)
    sketch._digits = digits
    sketch._tens = 10**places
    sketch._rounding = _EXACT_STEPS
    sketch._floats = array("d", (0,)), float, digits, places, middle, reach
    sketch._key = _kernel.key
    # An integer need only be multiplied, if 1 is a whole number of steps.
    sketch._w[_PER_UNIT] = each = max(1, sketch._tens // digits)
    sketch._w[_REACH] = 0 if sketch._tens % digits else reach // each


def quarters(value: float, places: int) -> int:
    """Return a finite float in quarters of 10**-places: an even number, or else the nearest odd.

    It is even if the float is the nearest double to that. So 0.15 is a tie between 0.1 and 0.2,
    as it was written. Only integers are multiplied, so no runtime loses a bit.
    """
    fraction, exponent = math.frexp(abs(value))
    fives: int = 5**places
    scaled = int(math.ldexp(fraction, 53)) * fives + fives // 2
    shift = 52 - exponent - places
    if shift < 0:
        found = scaled << 1 - shift
    else:
        found = scaled >> shift << 1
        found += scaled - (found >> 1 << shift) >= fives
    return -found if value < 0 else found


def number(value: "Any") -> "Any":
    """Return a reading as an int or a float. None is NaN."""
    if isinstance(value, int) or isinstance(value, float):  # noqa: SIM101 - a tuple would allocate
        return value
    if value is None:
        return _NOT_A_NUMBER
    if not hasattr(value, "__float__") and type(value) is not bool:
        raise TypeError("a value is an int or a float, not " + type(value).__name__)
    return float(value)


def steps(sketch: "Any", value: "Any") -> int:
    """Return the nearest whole number of steps, for a number that is not NaN. A tie goes up."""
    digits: int = sketch._digits
    if not isinstance(value, float):
        scaled: int = value * sketch._tens
        return (scaled + digits // 2) // digits
    rough = value * sketch._tens / digits + 0.5
    if not -1e9 < rough < 1e9:
        return _MOST if value > 0 else -_MOST
    found = math.floor(rough)
    if -4096 < found < 4096 and 0.01 < rough - found < 0.99:  # beyond any error of narrow floats
        return found
    return (quarters(value, sketch._params[1]) + 2 * digits) // (4 * digits)


def size(sketch: "Any", count: int) -> float:
    """Return the size of so many steps. It is an integer if the step is."""
    scaled: int = count * sketch._digits
    return scaled if sketch._tens == 1 else scaled / sketch._tens
