"""Single events for CoinCounter and LongestRun."""

from tinytally._plain.bits import get, put
from tinytally._plain.counters import draw
from tinytally._port import const

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

    from tinytally._plain import Bytes, Words

_BUSY = const(0)
_CHANGED = const(1)
_HEAD = const(2)
_TAIL = const(3)
_RNG_A = const(5)
_RNG_B = const(6)
_BITS = const(8)
_TOP = const(9)
_KEEPS_RUN = const(11)  # 1 in a LongestRun
_LEVEL = const(12)  # of the field last used: the next is seldom far from it
_TOSSES = const(13)  # random bits in stock, beneath a 1
_SLOTS = const(14)


def level_of(w: "Words", field: int) -> int:
    level = w[_LEVEL]
    while 2 * field < level * (level + 1):
        level -= 1
    while 2 * field > level * (level + 3):
        level += 1
    w[_LEVEL] = level
    return level


def toss(w: "Words", old: int, heads: int) -> int:
    """A field after one toss."""
    level = level_of(w, old)  # inline
    new = old
    if level < w[_TOP]:
        new = level * (level + 1) >> 1
        if old == new + level and w[_KEEPS_RUN] and level + 1 < w[_TOP]:
            old += level + 1
        new += (old + 1 - new) * heads  # after a full run, the next level with a run of 0
    return new


def event(w: "Words", s: "Bytes", slot: int, heads: int, self: "Any") -> bool:
    """With heads -1, the toss is our own."""
    old = new = 0
    if w[_BUSY] or slot >= w[_SLOTS]:
        self._increment(slot, 1)
    else:
        w[_BUSY] = 1
        if heads < 0:
            heads = w[_TOSSES]
            if heads < 2:
                heads = draw(w)  # inline
                heads = heads >> 5 | 0x1000000
            w[_TOSSES] = heads >> 1
        if w[_BITS] == 8:
            old = s[slot]
        else:
            old = get(s, slot * w[_BITS], w[_BITS])  # inline
        new = toss(w, old, heads & 1)  # inline
        if w[_BITS] == 8:
            s[slot] = new
        else:
            put(s, slot * w[_BITS], w[_BITS], new)  # inline
        w[_CHANGED] |= old ^ new
        w[_BUSY] = 0
        if w[_HEAD] != w[_TAIL]:
            self._release()
    return new != old


def events(w: "Words", s: "Bytes", slots: "Bytes", end: int, self: "Any") -> bool:
    changed = i = 0
    while i < end:
        moved = event(w, s, slots[i], -1, self)  # inline
        if moved:
            changed = 1
        i += 1
    return changed != 0


def increment(self: "Any", slot: "Any" = 0, count: "Any" = 1, bit: "Any" = None) -> "Any":
    """Count events in a slot. True if the state changed. `bit` is your own toss: 1 is heads."""
    if count == 1 and not slot >> 17:
        one, w, s = self._hot
        return one(w, s, slot, -1 if bit is None else 1 if bit else 0, self)
    return self._increment(slot, count, bit)
