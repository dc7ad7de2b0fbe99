"""The update of Histogram: find the key, and count it in place if its bin is there."""

from tinytally._log2 import log2
from tinytally._plain import is_small
from tinytally._plain.bits import get
from tinytally._plain.runs import count, count_zeros
from tinytally._port import const

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

    from tinytally._plain import Bytes, Halves, Pinned, Words

_BUSY = const(0)
_CHANGED = const(1)
_HEAD = const(2)
_TAIL = const(3)
_DROPPED = const(4)
_USED = const(8)
_HOT_FIRST = const(9)  # the longest run, as far as is known
_HOT_LENGTH = const(10)
_HOT_AT = const(11)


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


def _find(w: "Words", s: "Bytes", key: int) -> int:
    """The bit at which a bin's count begins, or 0 if no run holds it."""
    cell = key - w[_HOT_FIRST]
    if cell >= 0 and cell < w[_HOT_LENGTH]:
        cell = w[_HOT_AT] + cell * s[1]
    else:
        cell = 0
        at = 56
        size = 23 - s[0]
        while at < w[_USED]:
            first = get(s, at, size)  # inline
            length = get(s, at + size, size)  # inline
            at += 2 * size
            if key < first + length:
                if key >= first:
                    cell = at + (key - first) * s[1]
                    if length > w[_HOT_LENGTH]:
                        w[_HOT_FIRST] = first
                        w[_HOT_LENGTH] = length
                        w[_HOT_AT] = at
                break
            at += length * s[1]
    return cell


def _tick(self: "Any", w: "Words", s: "Bytes", key: int) -> None:
    if w[_BUSY]:
        self._defer(key, 1)
    else:
        w[_BUSY] = 1
        at = 16  # the zeros
        left = 40
        if key:
            at = 0
            left = s[1]
            if key > 3:
                at = _find(w, s, key >> s[0])  # inline
        # Find the byte that takes the carry. If that leaves the count's bits, it must widen.
        last = at >> 3
        carry = 1 << (at & 7)
        left += at & 7
        while left > 8 and s[last] + carry > 255:
            last += 1
            left -= 8
            carry = 1
        if at and (s[last] + carry ^ s[last]) >> left == 0:
            s[last] += carry
            while at >> 3 < last:
                s[at >> 3] &= (1 << (at & 7)) - 1
                at = (at | 7) + 1
            w[_CHANGED] = 1
        else:
            self._apply(key, 1)
        w[_BUSY] = 0
        if w[_HEAD] != w[_TAIL]:
            self._release()


def pin(words: "Words") -> "Pinned":
    return words


def add(self: "Any", value: "Any") -> None:
    """Count an int or a float."""
    words, state, table = self._hot
    x = 0x3FFFFFFF
    if is_small(value):
        whole: int = value
        x = whole
    if x < 0x3FFFFFFF and x > -0x3FFFFFFF:
        knots: Pinned = table
        key = _key(x, knots)  # inline
    else:
        other: int = self._key(value)
        key = other
    w: Pinned = words
    s: Bytes = state
    _tick(self, w, s, key)  # inline


def add_halves(w: "Words", s: "Bytes", knots: "Words", values: "Any", self: "Any") -> None:
    """Count integers of 16 bits, signed or not."""
    data: Halves = values
    end: int = len(values)
    i = 0
    while i < end:
        x = data[i]
        if x > 0x7FFF:
            exact: int = values[i]  # a pointer does not know the sign
            x = exact
        key = _key(x, knots)  # inline
        _tick(self, w, s, key)  # inline
        i += 1


def apply(self: "Any", key: int, events: int) -> None:
    if key > 3:
        count(self, key, events & 0xFFFFF, events >> 20)
    elif key:
        self._note(_DROPPED + key, events)
    else:
        count_zeros(self, events & 0xFFFFF, events >> 20)
