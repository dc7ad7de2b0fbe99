"""Single events for Counter. A slot's lowest 16 bits are counted here, and carries elsewhere."""

from kernels.bits import get, put
from kernels.bits import pin as pin
from kernels.language import inline, locked, viper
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
                low = inline(get(s, slot * w[_BITS], w[_LOW_BITS]))
                if low + 1 >> w[_LOW_BITS] == 0:
                    inline(put(w, s, slot * w[_BITS], w[_LOW_BITS], low + 1))
                    w[_CHANGED] = moved = 1
        if moved == 0:
            moved = int(self._increment(slot, 1))
        changed |= moved
        if not _BATCHES or i >= end:
            return changed != 0
