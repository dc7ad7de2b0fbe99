"""Floats without float arithmetic. Their own bits are read, so the result is exact and soon there.

A float of any width is first stored as a double, which changes no value. It is then two words. The
high one has the sign, 11 bits of exponent and the top 20 bits of the mantissa. The low one has the
other 32. `tinytally._steps` has the same rules for bytecode.
"""

from kernels.language import class_of, inline, locked, macro, only, viper
from kernels.words import (
    _CHANGED,
    _EVEN,
    _LIFT,
    _MIDDLE,
    _MOST,
    _REACH,
    _ROUNDINGS,
)

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

    from kernels.language import Bytes, Words


@macro
def bits_of(value: "Any", cell: "Any") -> "tuple[int, int]":
    """Return a float's high and low word. The cell is an array of one double.

    An interrupt may do the same meanwhile, so each puts back what it found.
    """
    both: Words = cell
    old_low = both[0]
    old_high = both[1]
    cell[0] = value
    low = both[0]
    high = both[1]
    both[0] = old_low
    both[1] = old_high
    return high, low


@only("viper")
def quarters(high: int, low: int, places: int) -> int:
    """Return `tinytally._steps.quarters`; or `_MOST` if the float is too large, or not finite."""
    # The mantissa, in limbs of 24 bits. It becomes mantissa * 5**places + slack / 2.
    top = high >> 16 & 15 | 16
    middle = (high & 0xFFFF) << 8 | low >> 24 & 255
    bottom = low & 0xFFFFFF
    exponent = high >> 20 & 2047
    shift = 1050 - exponent - places  # the bits of `middle` and `top` that lie beneath a half
    slack = 0
    while places:
        bottom = bottom * 5 + 2
        middle = middle * 5 + (bottom >> 24)
        top = top * 5 + (middle >> 24)
        bottom &= 0xFFFFFF
        middle &= 0xFFFFFF
        slack = slack * 5 + 4
        places -= 1
    if shift > 24:
        if middle:
            bottom = _MOST  # beyond any slack
        middle = top
        top = 0
        shift -= 24
        if shift > 24:
            shift = 24
    found = _MOST
    if shift >= 0 and top >> shift + 4 == 0:
        found = (top << 24 - shift | middle >> shift) << 1
        if middle & (1 << shift) - 1 or bottom > slack:
            found += 1
        if exponent | high & 0xFFFFF | low == 0:
            found = 0
        if high >> 31:
            found = 0 - found
    return found


@only("viper")
@viper
def key(value: "Any", self: "Any") -> int:
    """Return what the sketch's `_find_key` would, but sooner for a float within its reach."""
    cell, real, digits, places, middle, reach = self._floats
    if class_of(value) is real:
        high, low = bits_of(value, cell)
        x = inline(quarters(high, low, int(places)))
        step = int(digits) << 2
        steps = (x + (step >> 1)) // step
        if x != _MOST and steps < int(reach) and steps + int(reach) >= 0:
            w: Words = self._w
            unmarked = x - steps * step  # not 0 while a rounding has yet to be noted
            if _EVEN and int(middle) == _MIDDLE:
                s: Bytes = self.state
                if s[2]:
                    unmarked = 0
            elif w[_REACH] != _LIFT - 4:  # only a summary with a step of 1 counts them
                unmarked = 0
            elif unmarked and w[_ROUNDINGS] < _MOST:
                if locked(self, w):
                    w[_ROUNDINGS] += 1
                    w[_CHANGED] = 1
                    unmarked = 0
            if unmarked == 0:
                return steps + int(middle)
    return int(self._find_key(value, self))


@only("plain", "key")
def key_in_bytecode(value: "Any", self: "Any") -> "Any":
    """Bytecode cannot read a float's bits without allocating, so it has no quicker way."""
    return self._find_key(value, self)
