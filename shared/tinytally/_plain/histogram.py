"""The update of Histogram: find the key, and count it at once if it lies in the run last used."""

from tinytally._log2 import KNOTS, log2
from tinytally._plain.runs import count, count_zeros
from tinytally._port import const

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

    from tinytally._plain import Bytes, Halves, Words

_BUSY = const(0)
_CHANGED = const(1)
_HEAD = const(2)
_TAIL = const(3)
_DROPPED = const(4)
_HOT_FIRST = const(9)
_HOT_LENGTH = const(10)
_HOT_AT = const(11)

_type, _int, _bits = type, int, 29


def _key(x: int, knots: "Words") -> int:
    key = 0
    size = x
    if x < 0:
        size = 0 - x
    if size:
        key = log2(size, knots)  # inline
        key = 0x600000 + (key >> 10)
        if size & size - 1 == 0:
            key -= 1  # a power of two closes the bin beneath it
        if x < 0:
            key ^= 0x7FFFFF
    return key


def _tick(self: "Any", w: "Words", s: "Bytes", key: int) -> None:
    if w[_BUSY]:
        self._defer(key, 1)
    else:
        w[_BUSY] = 1
        at = (key >> s[0]) - w[_HOT_FIRST]
        end = 0
        if key > 3 and at >= 0 and at < w[_HOT_LENGTH]:
            # Add one in place: find the count's lowest 0 bit, and flip all up to it.
            start = w[_HOT_AT] + at * s[1]
            end = start + s[1]
            at = start
            while at < end and s[at >> 3] >> (at & 7) & 1:
                at += 1
        if end and at < end:
            while at >= start:
                s[at >> 3] ^= 1 << (at & 7)
                at -= 1
            w[_CHANGED] = 1
        else:
            apply(self, key, 1)
        w[_BUSY] = 0
        if w[_HEAD] != w[_TAIL]:
            self._release()


def add(self: "Any", value: "Any") -> None:
    """Count an int or a float."""
    if _type(value) is _int and not (value >> _bits and ~value >> _bits):
        x: int = value
        knots: Words = KNOTS
        key = _key(x, knots)  # inline
        w: Words = self._w
        s: Bytes = self.state
        _tick(self, w, s, key)  # inline
    else:
        self._add_other(value)


def add_halves(self: "Any", values: "Any", end: int) -> None:
    """Count `end` integers of 16 bits, signed or not."""
    data: Halves = values
    knots: Words = KNOTS
    w: Words = self._w
    s: Bytes = self.state
    i = 0
    while i < end:
        x = data[i]
        if x > 0x7FFF:
            exact: int = values[i]  # a pointer does not know the sign
            x = exact
        key = _key(x, knots)  # inline
        _tick(self, w, s, key)  # inline
        i += 1


def offer(self: "Any", key: int) -> None:
    w: Words = self._w
    s: Bytes = self.state
    _tick(self, w, s, key)  # inline


def apply(self: "Any", key: int, events: int) -> None:
    if key > 3:
        count(self, key, events & 0xFFFFF, events >> 20)
    elif key:
        self._note(_DROPPED + key, events)
    else:
        count_zeros(self, events & 0xFFFFF, events >> 20)
