# Written by tools/make_kernels.py from kernels/exact.py. Do not edit.
from tinytally._plain.bits import get, put
from tinytally._plain.bits import pin
from tinytally._port import const

_BATCHES = const(1)
_BUSY = const(0)
_BARE = const(1)
_HELD = const(2)
_CHANGED = const(1)
_HEAD = const(2)
_TAIL = const(3)
_BITS = const(8)
_SLOTS = const(11)
_LOW_BITS = const(12)


def events(w, s, slot, self):
    """Count one event; or for a slot of -n, those of a batch of n: see `Sketch._many`."""
    changed = i = end = 0
    if _BATCHES and slot < 0:
        slots = self._batch
        end = 0 - slot
    while True:
        if _BATCHES and end:
            slot = slots[i]
            i += 1
        moved = 0
        if slot < w[_SLOTS]:
            if not w[_BUSY]:
                try:
                    w[_BUSY] = _HELD
                    at_1 = slot * w[_BITS]
                    new_1 = s[at_1 >> 3] + (1 << (at_1 & 7))
                    moved_1 = 0
                    if new_1 < 256 and w[_BITS] >= 8:
                        s[at_1 >> 3] = new_1
                        w[_CHANGED] = moved_1 = 1
                    else:
                        new_1 = get(s, at_1, w[_LOW_BITS]) + 1
                        if new_1 >> w[_LOW_BITS] == 0:
                            put(w, s, at_1, w[_LOW_BITS], new_1)
                            w[_CHANGED] = moved_1 = 1
                    moved = moved_1
                    w[_BUSY] = 0
                except BaseException:
                    w[_BUSY] = _BARE
                    self._offer(-1, 0)
                    raise
                if w[_HEAD] != w[_TAIL]:
                    self._offer(-1, 0)
        if moved == 0:
            moved = self._increment(slot, 1)
        changed |= moved
        if not _BATCHES or i >= end:
            return changed != 0
