"""Single events for CoinCounter and LongestRun."""

from kernels.bits import get, put
from kernels.bits import pin as pin
from kernels.dice import draw
from kernels.language import class_of, inline, locked, macro, native, same, viper
from kernels.words import _BATCHES, _BITS, _CHANGED, _KEEPS_RUN, _LEVEL, _SLOTS, _TOP, _TOSSES

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

    from kernels.language import Bytes, Words


@viper
def level_of(w: "Words", field: int) -> int:
    """Return the level of a field."""
    level = w[_LEVEL]
    while 2 * field < level * (level + 1):
        level -= 1
    while 2 * field > level * (level + 3):
        level += 1
    w[_LEVEL] = level
    return level


@viper
def toss(w: "Words", old: int, heads: int) -> int:
    """Return a field as it is after one toss."""
    level = inline(level_of(w, old))
    new = old
    if level < w[_TOP]:
        new = level * (level + 1) >> 1
        if old == new + level and w[_KEEPS_RUN] and level + 1 < w[_TOP]:
            old += level + 1
        new += (old + 1 - new) * heads  # after a full run, the next level with a run of 0
    return new


@macro
def _event(w: "Words", s: "Bytes", slot: int, heads: int) -> int:
    """Toss a coin for a slot. Return 0 if nothing changed."""
    if heads < 0:
        heads = w[_TOSSES]
        if heads < 2:
            heads = inline(draw(w))
            heads = heads >> 5 | 0x1000000
        w[_TOSSES] = heads >> 1
    if w[_BITS] == 8:
        old = s[slot]
    else:
        old = inline(get(s, slot * w[_BITS], w[_BITS]))
    new = inline(toss(w, old, heads & 1))
    if w[_BITS] == 8:
        s[slot] = new
    else:
        inline(put(w, s, slot * w[_BITS], w[_BITS], new))
    w[_CHANGED] |= old ^ new
    return old ^ new


@viper
def events(w: "Words", s: "Bytes", slot: int, self: "Any", heads: int) -> bool:
    """Count events, as `kernels.counters.events` does. With heads -1, the toss is our own."""
    changed = i = end = 0
    if _BATCHES and slot < 0:
        slots: Bytes = self._batch
        end = 0 - slot
    while True:
        if _BATCHES and end:
            slot = slots[i]
            i += 1
        moved = -1
        if slot < w[_SLOTS]:
            if locked(self, w):
                moved = _event(w, s, slot, heads)
        if moved < 0:
            moved = int(self._increment(slot, 1))
        changed |= moved
        if not _BATCHES or i >= end:
            return changed != 0


@native
def increment(self: "Any", slot: "Any" = 0, count: "Any" = 1, bit: "Any" = None) -> "Any":
    """Count events in a slot. True if the state changed. `bit` is your own toss: 1 is heads."""
    one, w, s, whole = self._hot
    if same(count, 1) and class_of(slot) is whole and not slot >> 17:
        return one(w, s, slot, self, -1 if bit is None else 1 if bit else 0)
    return self._increment(slot, count, bit)
