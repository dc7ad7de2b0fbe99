"""Single events for Counter. A slot's lowest 16 bits are counted here, and carries elsewhere."""

from kernels.bits import get, put
from kernels.bits import pin as pin
from kernels.language import inline, locked, macro, only, viper
from kernels.words import _BATCHES, _BITS, _CHANGED, _LOW_BITS, _SLOTS

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

    from kernels.language import Bytes, Words


@viper
def events(w: "Words", s: "Bytes", slot: int, self: "Any") -> bool:
    """Count one event; or for a slot of -n, those of a batch of n: see `Sketch._many`."""
    changed = i = end = 0
    if _BATCHES and slot < 0:
        slots: Bytes = self._batch
        end = 0 - slot
    while True:
        if _BATCHES and end:
            slot = slots[i]
            i += 1
        moved = 0
        if slot < w[_SLOTS]:
            if locked(self, w):
                moved = add_one(w, s, slot)
        if moved == 0:
            moved = int(self._increment(slot, 1))
        changed |= moved
        if not _BATCHES or i >= end:
            return changed != 0


@only("viper")
@macro
def add_one(w: "Words", s: "Bytes", slot: int) -> int:
    """Add 1 to a slot and return 1; or return 0 if that would carry out of its lowest bits."""
    moved = 0
    low = inline(get(s, slot * w[_BITS], w[_LOW_BITS]))
    if low + 1 >> w[_LOW_BITS] == 0:
        inline(put(w, s, slot * w[_BITS], w[_LOW_BITS], low + 1))
        w[_CHANGED] = moved = 1
    return moved


@only("plain", "add_one")
@macro
def add_one_in_bytecode(w: "Words", s: "Bytes", slot: int) -> int:
    """Calls are slow in bytecode, so it makes none if only the slot's first byte changes."""
    at = slot * w[_BITS]
    new = s[at >> 3] + (1 << (at & 7))
    moved = 0
    if new < 256 and w[_BITS] >= 8:
        s[at >> 3] = new
        w[_CHANGED] = moved = 1
    else:
        new = get(s, at, w[_LOW_BITS]) + 1
        if new >> w[_LOW_BITS] == 0:
            put(w, s, at, w[_LOW_BITS], new)
            w[_CHANGED] = moved = 1
    return moved
