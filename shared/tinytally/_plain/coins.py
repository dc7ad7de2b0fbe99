# Written by tools/make_kernels.py from kernels/coins.py. Do not edit.
from tinytally._plain.bits import get, put
from tinytally._plain.bits import pin
from tinytally._plain.counters import draw
from tinytally._port import const

_BATCHES = const(1)
_BUSY = const(0)
_BARE = const(1)
_HELD = const(2)
_CHANGED = const(1)
_HEAD = const(2)
_TAIL = const(3)
_BITS = const(8)
_TOP = const(9)
_SLOTS = const(11)
_KEEPS_RUN = const(12)
_LEVEL = const(13)
_TOSSES = const(14)


def level_of(w, field):
    """Return the level of a field."""
    level = w[_LEVEL]
    while 2 * field < level * (level + 1):
        level -= 1
    while 2 * field > level * (level + 3):
        level += 1
    w[_LEVEL] = level
    return level


def toss(w, old, heads):
    """Return a field as it is after one toss."""
    level = level_of(w, old)
    new = old
    if level < w[_TOP]:
        new = level * (level + 1) >> 1
        if old == new + level and w[_KEEPS_RUN] and (level + 1 < w[_TOP]):
            old += level + 1
        new += (old + 1 - new) * heads
    return new


def events(w, s, slot, self, heads):
    """Count events, as `kernels.counters.events` does. With heads -1, the toss is our own."""
    changed = i = end = 0
    if _BATCHES and slot < 0:
        slots = self._batch
        end = 0 - slot
    while True:
        if _BATCHES and end:
            slot = slots[i]
            i += 1
        moved = -1
        if slot < w[_SLOTS]:
            if not w[_BUSY]:
                try:
                    w[_BUSY] = _HELD
                    heads_1 = heads
                    if heads_1 < 0:
                        heads_1 = w[_TOSSES]
                        if heads_1 < 2:
                            heads_1 = draw(w)
                            heads_1 = heads_1 >> 5 | 16777216
                        w[_TOSSES] = heads_1 >> 1
                    if w[_BITS] == 8:
                        old_1 = s[slot]
                    else:
                        old_1 = get(s, slot * w[_BITS], w[_BITS])
                    new_1 = toss(w, old_1, heads_1 & 1)
                    if w[_BITS] == 8:
                        s[slot] = new_1
                    else:
                        put(w, s, slot * w[_BITS], w[_BITS], new_1)
                    w[_CHANGED] |= old_1 ^ new_1
                    moved = old_1 ^ new_1
                    w[_BUSY] = 0
                except BaseException:
                    w[_BUSY] = _BARE
                    self._offer(-1, 0)
                    raise
                if w[_HEAD] != w[_TAIL]:
                    self._offer(-1, 0)
        if moved < 0:
            moved = self._increment(slot, 1)
        changed |= moved
        if not _BATCHES or i >= end:
            return changed != 0


def increment(self, slot=0, count=1, bit=None):
    """Count events in a slot. True if the state changed. `bit` is your own toss: 1 is heads."""
    one, w, s, whole = self._hot
    if count == 1 and type(slot) is whole and (not slot >> 17):
        return one(w, s, slot, self, -1 if bit is None else 1 if bit else 0)
    return self._increment(slot, count, bit)
