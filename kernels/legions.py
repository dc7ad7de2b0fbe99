"""The update of Legions. The layout is drawn in `tinytally.legions`."""

from tinytally._log2 import KNOTS, log2
from tinytally._plain.murmur import murmur
from tinytally._port import const

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

    from tinytally._plain import Bytes, Words

_BUSY = const(0)
_CHANGED = const(1)
_HEAD = const(2)
_TAIL = const(3)
_BAR = const(8)
_SEED_LOW = const(9)
_SEED_HIGH = const(10)
_SCALE = const(11)
_STEPS = const(12)
_RING = const(13)
_ANCHOR = const(14)
_TOP = const(15)
_LIFT = const(0x100000)  # added to the anchor, which starts below zero


def keep(self: "Any", key: "Any", at: int, size: int, first: int) -> None:
    """Turn a hash into an index: -log2(u) * scale, with u taken to 20 bits or more."""
    w: Words = self._w
    x = first
    bits = 30
    if x < 0x100000:
        second = murmur(key, at, size, w[_SEED_LOW], w[_SEED_HIGH] + 0x3C6E & 0xFFFF)
        while x < 0x100000 and bits < 60:
            x = x << 10 | second >> 50 - bits & 1023
            bits += 10
    knots: Words = KNOTS
    x = log2(x | 1, knots)  # inline
    x = (bits << 20) - 1 - x
    index = (x >> 10) * w[_SCALE] + ((x & 1023) * w[_SCALE] >> 10) >> 10
    if w[_BUSY]:
        self._defer(index, first)
        return
    w[_BUSY] = 1
    insert(self, index, first)
    w[_BUSY] = 0
    if w[_HEAD] != w[_TAIL]:
        self._release()


def insert(self: "Any", index: int, first: int) -> None:
    w: Words = self._w
    s: Bytes = self.state
    start = w[_TOP]
    end = start + w[_STEPS]
    anchor = w[_ANCHOR] - _LIFT
    if index < anchor:
        if index < anchor - w[_RING]:
            if first < w[_BAR]:
                w[_BAR] = first  # any larger hash lands lower still
            return
        bit = index % w[_RING]
        at = end + (bit >> 3)
        if s[at] >> (bit & 7) & 1 == 0:
            s[at] |= 1 << (bit & 7)
            w[_CHANGED] = 1
        return

    # Find the byte `at` whose step passes the index. The top counts as byte start - 1.
    top = s[0] + (s[1] << 8) - 1
    if start == 3:
        top += s[2] << 16
    at = start - 1
    below = top
    gap = 1
    while below > index:
        at += 1
        gap = s[at]
        below -= gap
        if gap == 0:
            below -= 255
    if below == index and gap != 0:
        return
    step = gap + below - index
    if gap == 0:
        step += 255

    # Find the next set index below, and its byte. The steps from there on move right.
    last = at
    while gap == 0 and last + 1 < end:
        last += 1
        gap = s[last]
        below -= gap
        if gap == 0:
            below -= 255
    if gap != 0 and below >= 0:
        zeros = (index - below - 1) // 255
        grow = at + 1 + zeros - last
        place = anchor
        i = end - 1
        while i >= last:
            gap = 1
            if i >= start:
                gap = s[i]
                s[i] = 0
            if i + grow < end:
                s[i + grow] = gap
            elif gap != 0:
                _lift(self, place + 1, 1)  # pushed off the steps, into the ring
            place += gap
            if gap == 0:
                place += 255
            i -= 1
        if last + grow < end:
            s[last + grow] = index - below - 255 * zeros

    if at >= start:
        s[at] = step
    else:
        top = index
        s[0] = top + 1 & 255
        s[1] = top + 1 >> 8 & 255
        if start == 3:
            s[2] = top + 1 >> 16
    while start < end:
        top -= s[start]
        if s[start] == 0:
            top -= 255
        start += 1
    _lift(self, top, 0)
    w[_CHANGED] = 1


def _lift(self: "Any", anchor: int, mark: int) -> None:
    """Raise the anchor, clearing the ring's bits that come into view; `mark` sets the last."""
    w: Words = self._w
    s: Bytes = self.state
    ring = w[_TOP] + w[_STEPS]
    i = w[_ANCHOR] - _LIFT
    w[_ANCHOR] = anchor + _LIFT
    if i < anchor - w[_RING]:
        i = anchor - w[_RING]
    if i < 0:
        i = 0
    bit = i % w[_RING]
    while i < anchor:
        i += 1
        at = ring + (bit >> 3)
        s[at] &= 255 ^ 1 << (bit & 7)
        if i == anchor:
            s[at] |= mark << (bit & 7)
        bit += 1
        if bit == w[_RING]:
            bit = 0
