"""The update of Legions. The layout is drawn in `tinytally.legions`."""

from kernels.language import inline, locked, macro, viper
from kernels.words import (
    _ANCHOR,
    _ANCHOR_LIFT,
    _BAR,
    _CHANGED,
    _ESTIMATE_AT,
    _RING,
    _RUNNING,
    _SCALE,
    _STEPS,
    _TOP_BYTES,
    _TORN,
)
from tinytally._log2 import log2

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

    from kernels.language import Bytes, Words


@viper
def keep(self: "Any", first: int, second: int, row: "Any") -> None:
    """Take in the two words of a key's hash."""
    w: Words = self._w
    knots: Words = self._knots
    index = index_of(w, knots, first, second)
    if locked(self, w):
        self._apply(index, first)
    else:
        self._offer(index, first)


@macro
def index_of(w: "Words", knots: "Words", x: int, second: int) -> int:
    """Turn a hash into an index: -log2(u) * scale, with u taken to 20 bits or more."""
    bits = 30
    while x >> 20 == 0 and bits < 60:
        x = x << 10 | second >> 50 - bits & 1023
        bits += 10
    x = inline(log2(x | 1, knots))
    x = (bits << 20) - 1 - x
    return (x >> 10) * w[_SCALE] + ((x & 1023) * w[_SCALE] >> 10) >> 10


@viper
def insert(self: "Any", index: int, first: int) -> None:
    """Set the bit of this index. `first` is the first word of the hash that gave it."""
    w: Words = self._w
    s: Bytes = self.state
    start = w[_TOP_BYTES]
    end = start + w[_STEPS]
    anchor = w[_ANCHOR] - _ANCHOR_LIFT
    if index < anchor - w[_RING]:
        if first < w[_BAR]:
            w[_BAR] = first  # any larger hash lands lower still
        return
    bit = 0
    if index < anchor:
        at = index % w[_RING]
        bit = 1 << (at & 7)
        at = end + (at >> 3)
        if s[at] & bit:
            return
    else:
        at, below, gap = _passing(s, start, index)
        if below == index and gap:
            return
    if _RUNNING and w[_ESTIMATE_AT]:
        self._before_change(self, index)
    w[_CHANGED] = 1
    if bit:
        s[at] |= bit
        w[_TORN] = 0
        return
    w[_TORN] = 1
    _enter(w, s, start, end, anchor, at, below, gap, index)
    w[_TORN] = 0


@macro
def _passing(s: "Bytes", start: int, index: int) -> "tuple[int, int, int]":
    """The byte whose step passes the index, where that step ends, and the byte's value.

    The top counts as byte start - 1. A gap of 0 stands for 255: `gap | gap - 1 >> 8 & 255`.
    """
    top = s[0] + (s[1] << 8) + (s[2] * (start & 1) << 16) - 1
    at = start - 1
    gap = 1
    while top > index:
        at += 1
        gap = s[at]
        top -= gap | gap - 1 >> 8 & 255
    return at, top, gap


@macro
def _enter(
    w: "Words",
    s: "Bytes",
    start: int,
    end: int,
    place: int,
    at: int,
    below: int,
    gap: int,
    index: int,
) -> None:
    """End the step of byte `at` on the index. The steps from the next set index on move right."""
    step = (gap | gap - 1 >> 8 & 255) + below - index
    last = at
    while gap == 0 and last + 1 < end:
        last += 1
        gap = s[last]
        below -= gap | gap - 1 >> 8 & 255
    anchor = index - 255 * (end - 1 - at)  # if no other set index stays among the steps
    zeros = (index - below - 1) // 255
    grow = at + 1 + zeros - last
    if gap == 0 or below < 0:
        last = end
    elif last + grow < end:
        anchor = place
        i = end - grow
        while i < end:
            anchor += s[i] | s[i] - 1 >> 8 & 255
            i += 1
    _lift(w, s, end, place, anchor)
    i = end - 1
    while i >= last:
        gap = 1
        if i >= start:
            gap = s[i]
            s[i] = 0
        reach = gap | gap - 1 >> 8 & 255
        if i == last:
            gap = index - below - 255 * zeros
        if i + grow < end:
            s[i + grow] = gap
        elif gap and place >= anchor - w[_RING]:  # pushed off the steps, into the ring
            bit = place % w[_RING]
            s[end + (bit >> 3)] |= 1 << (bit & 7)
        place += reach
        i -= 1
    if at >= start:
        s[at] = step
    else:
        while at >= 0:
            s[at] = index + 1 >> 8 * at & 255
            at -= 1


@macro
def _lift(w: "Words", s: "Bytes", ring: int, i: int, anchor: int) -> None:
    """Raise the anchor from i, clearing the ring's bits that come into view."""
    w[_ANCHOR] = anchor + _ANCHOR_LIFT
    if i < anchor - w[_RING]:
        i = anchor - w[_RING]
    bit = i % w[_RING]
    while i < anchor:
        s[ring + (bit >> 3)] &= 255 ^ 1 << (bit & 7)
        i += 1
        bit += 1
        if bit == w[_RING]:
            bit = 0
