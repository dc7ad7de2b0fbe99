"""Single events for Morris and MCounter."""

from kernels.bits import get, put
from kernels.bits import pin as pin
from kernels.dice import chance, draw
from kernels.language import class_of, inline, locked, macro, native, same, viper
from kernels.words import (
    _BATCHES,
    _BITS,
    _CHANGED,
    _FIELDS,
    _GROUP,
    _OFFSET,
    _OFFSET_LIFT,
    _SLOTS,
    _SPLIT_SLOTS,
    _STEP,
    _TOP,
)

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

    from kernels.language import Bytes, Words


@viper
def odds(w: "Words", level: int) -> int:
    """Return the chance of an advance, as zeros << 16 | mantissa. A cubic stands for 2**-f."""
    x = _exponent(w, level)
    f = x >> 7 & 8191
    return x >> 20 << 16 | 0x8000 - (f * (22661 - (f * (7573 - (f * 1296 >> 13)) >> 13)) >> 13)


@macro
def _exponent(w: "Words", level: int) -> int:
    if _SPLIT_SLOTS and w[_GROUP] > 1:
        level //= w[_GROUP]
    x = level * w[_STEP] + w[_OFFSET] - _OFFSET_LIFT
    if x < 0:
        x = 0
    return x


@viper
def trial(self: "Any", field: int, level: int, passed: int) -> int:
    """Finish a trial whose first `passed` random bits were all 0. Return 1 if it advanced."""
    _, words, state, _ = self._hot
    w: Words = words
    x = odds(words, level)
    if level >= w[_TOP] or chance(words, (x >> 16) - passed, x & 0xFFFF) == 0:
        return 0
    put(words, state, field * w[_BITS], w[_BITS], level + 1)
    w[_CHANGED] = 1
    return 1


@macro
def _event(self: "Any", w: "Words", s: "Bytes", field: int) -> int:
    """Count one event, and return 1 if its field advanced. Most end at one random number."""
    x = y = inline(draw(w))
    if _SPLIT_SLOTS and w[_FIELDS] > 1:
        y = (y & 0x3FFF) * w[_FIELDS]  # Lemire's way to a uniform choice
        while y & 0x3FFF < w[_FIELDS] and y & 0x3FFF < 0x4000 % w[_FIELDS]:
            y = inline(draw(w))
            y = (y & 0x3FFF) * w[_FIELDS]
        field = field * w[_FIELDS] + (y >> 14)
    if w[_BITS] == 8:
        level = s[field]
    else:
        level = inline(get(s, field * w[_BITS], w[_BITS]))
    y = _exponent(w, level)
    y >>= 20
    if y > 15:
        y = 15
    moved = 0
    if x >> 29 - y == 0:
        moved = int(self._trial(field, level, y))
    return moved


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
        moved = -1
        if slot < w[_SLOTS]:
            if locked(self, w):
                moved = _event(self, w, s, slot)
        if moved < 0:
            moved = int(self._increment(slot, 1))
        changed |= moved
        if not _BATCHES or i >= end:
            return changed != 0


@native
def increment(self: "Any", slot: "Any" = 0, count: "Any" = 1) -> "Any":
    """Count events in a slot. True if the state changed."""
    one, w, s, whole = self._hot
    if same(count, 1) and class_of(slot) is whole and not slot >> 17:
        return one(w, s, slot, self)
    return self._increment(slot, count)
