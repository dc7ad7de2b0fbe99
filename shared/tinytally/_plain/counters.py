# Written by tools/make_kernels.py from kernels/counters.py. Do not edit.
from tinytally._plain.bits import get, put
from tinytally._plain.bits import pin
from tinytally._port import const

_BATCHES = const(1)
_SPLIT_SLOTS = const(1)
_BUSY = const(0)
_BARE = const(1)
_HELD = const(2)
_CHANGED = const(1)
_HEAD = const(2)
_TAIL = const(3)
_RNG_A = const(5)
_RNG_B = const(6)
_BITS = const(8)
_TOP = const(9)
_FIELDS = const(10)
_SLOTS = const(11)
_GROUP = const(12)
_STEP = const(13)
_OFFSET = const(14)
_OFFSET_LIFT = const(0x10000000)


def odds(w, level):
    """Return the chance of an advance, as zeros << 16 | mantissa. A cubic stands for 2**-f."""
    level_1 = level
    if _SPLIT_SLOTS and w[_GROUP] > 1:
        level_1 //= w[_GROUP]
    x_1 = level_1 * w[_STEP] + w[_OFFSET] - _OFFSET_LIFT
    if x_1 < 0:
        x_1 = 0
    x = x_1
    f = x >> 7 & 8191
    return x >> 20 << 16 | 32768 - (f * (22661 - (f * (7573 - (f * 1296 >> 13)) >> 13)) >> 13)


def trial(self, field, level, passed):
    """Finish a trial whose first `passed` random bits were all 0. Return 1 if it advanced."""
    _, words, state, _ = self._hot
    w = words
    x = odds(words, level)
    if level >= w[_TOP] or chance(words, (x >> 16) - passed, x & 65535) == 0:
        return 0
    put(words, state, field * w[_BITS], w[_BITS], level + 1)
    w[_CHANGED] = 1
    return 1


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
        moved = -1
        if slot < w[_SLOTS]:
            if not w[_BUSY]:
                try:
                    w[_BUSY] = _HELD
                    field_1 = slot
                    x_1 = y_1 = draw(w)
                    if _SPLIT_SLOTS and w[_FIELDS] > 1:
                        y_1 = (y_1 & 16383) * w[_FIELDS]
                        while y_1 & 16383 < w[_FIELDS] and y_1 & 16383 < 16384 % w[_FIELDS]:
                            y_1 = draw(w)
                            y_1 = (y_1 & 16383) * w[_FIELDS]
                        field_1 = field_1 * w[_FIELDS] + (y_1 >> 14)
                    if w[_BITS] == 8:
                        level_1 = s[field_1]
                    else:
                        level_1 = get(s, field_1 * w[_BITS], w[_BITS])
                    level_2 = level_1
                    if _SPLIT_SLOTS and w[_GROUP] > 1:
                        level_2 //= w[_GROUP]
                    x_2 = level_2 * w[_STEP] + w[_OFFSET] - _OFFSET_LIFT
                    if x_2 < 0:
                        x_2 = 0
                    y_1 = x_2
                    y_1 >>= 20
                    if y_1 > 15:
                        y_1 = 15
                    moved_1 = 0
                    if x_1 >> 29 - y_1 == 0:
                        moved_1 = self._trial(field_1, level_1, y_1)
                    moved = moved_1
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


def increment(self, slot=0, count=1):
    """Count events in a slot. True if the state changed."""
    one, w, s, whole = self._hot
    if count == 1 and type(slot) is whole and (not slot >> 17):
        return one(w, s, slot, self)
    return self._increment(slot, count)


def draw(w):
    """Return 29 random bits: xorshift+ on two 29-bit words, with period 2**58 - 1."""
    a = w[_RNG_A]
    b = w[_RNG_B]
    a ^= (a & 262143) << 11
    a ^= b ^ a >> 15 ^ b >> 9
    w[_RNG_A] = b
    w[_RNG_B] = a
    return a + b & 536870911


def chance(w, zeros, mantissa):
    """Return 1 with probability mantissa / 2**(15 + zeros), and else 0."""
    while zeros >= 0:
        x = draw(w)
        if zeros > 14:
            if x >> 14:
                return 0
        elif x >> 14 - zeros >= mantissa:
            return 0
        zeros -= 15
    return 1
