# Written by tools/make_kernels.py from kernels/counters.py. Do not edit.
from tinytally._viper.bits import put
from tinytally._viper.bits import pin

_BATCHES = const(1)
_SPLIT_SLOTS = const(1)
_BUSY = const(0)
_BARE = const(1)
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


@micropython.viper
def odds(w: ptr32, level: int) -> int:
    level_1 = level
    if _SPLIT_SLOTS and 1 - w[_GROUP] >> 31:
        level_1 //= w[_GROUP]
    x_1 = level_1 * w[_STEP] + w[_OFFSET] - _OFFSET_LIFT
    if x_1 >> 31:
        x_1 = 0
    x = x_1
    f = x >> 7 & 8191
    return x >> 20 << 16 | 32768 - (f * (22661 - (f * (7573 - (f * 1296 >> 13)) >> 13)) >> 13)


@micropython.viper
def trial(self, field: int, level: int, passed: int) -> int:
    _, words, state, _ = self._hot
    w = ptr32(words)
    x = int(odds(words, level))
    if not level - w[_TOP] >> 31 or not int(chance(words, (x >> 16) - passed, x & 65535)):
        return 0
    put(words, state, field * w[_BITS], w[_BITS], level + 1)
    w[_CHANGED] = 1
    return 1


@micropython.viper
def events(w: ptr32, s: ptr8, slot: int, self) -> bool:
    changed = i = end = 0
    if _BATCHES and slot >> 31:
        slots = ptr8(self._batch)
        end = 0 - slot
    while True:
        if _BATCHES and end:
            slot = slots[i]
            i += 1
        moved = -1
        if slot - w[_SLOTS] >> 31:
            if not w[_BUSY]:
                w[_BUSY] = _BARE
                field_1 = slot
                a_2 = w[_RNG_A]
                b_2 = w[_RNG_B]
                a_2 ^= (a_2 & 262143) << 11
                a_2 ^= b_2 ^ a_2 >> 15 ^ b_2 >> 9
                w[_RNG_A] = b_2
                w[_RNG_B] = a_2
                x_1 = y_1 = a_2 + b_2 & 536870911
                if _SPLIT_SLOTS and 1 - w[_FIELDS] >> 31:
                    y_1 = (y_1 & 16383) * w[_FIELDS]
                    while (y_1 & 16383) - w[_FIELDS] >> 31 and (y_1 & 16383) - 16384 % w[
                        _FIELDS
                    ] >> 31:
                        a_3 = w[_RNG_A]
                        b_3 = w[_RNG_B]
                        a_3 ^= (a_3 & 262143) << 11
                        a_3 ^= b_3 ^ a_3 >> 15 ^ b_3 >> 9
                        w[_RNG_A] = b_3
                        w[_RNG_B] = a_3
                        y_1 = a_3 + b_3 & 536870911
                        y_1 = (y_1 & 16383) * w[_FIELDS]
                    field_1 = field_1 * w[_FIELDS] + (y_1 >> 14)
                if not w[_BITS] - 8:
                    level_1 = s[field_1]
                else:
                    at_4 = field_1 * w[_BITS]
                    size_4 = w[_BITS]
                    done_4 = 8 - (at_4 & 7)
                    at_4 >>= 3
                    value_4 = s[at_4] >> 8 - done_4
                    while done_4 - size_4 >> 31:
                        at_4 += 1
                        value_4 |= s[at_4] << done_4
                        done_4 += 8
                    level_1 = value_4 & (1 << size_4) - 1
                level_5 = level_1
                if _SPLIT_SLOTS and 1 - w[_GROUP] >> 31:
                    level_5 //= w[_GROUP]
                x_5 = level_5 * w[_STEP] + w[_OFFSET] - _OFFSET_LIFT
                if x_5 >> 31:
                    x_5 = 0
                y_1 = x_5
                y_1 >>= 20
                if 15 - y_1 >> 31:
                    y_1 = 15
                moved_1 = 0
                if not x_1 >> 29 - y_1:
                    moved_1 = int(self._trial(field_1, level_1, y_1))
                moved = moved_1
                w[_BUSY] = 0
                if w[_HEAD] ^ w[_TAIL]:
                    self._offer(-1, 0)
        if moved >> 31:
            moved = int(self._increment(slot, 1))
        changed |= moved
        if not _BATCHES or not i - end >> 31:
            return changed != 0


@micropython.native
def increment(self, slot=0, count=1):
    one, w, s, whole = self._hot
    if count is 1 and slot.__class__ is whole and (not slot >> 17):
        return one(w, s, slot, self)
    return self._increment(slot, count)


@micropython.viper
def draw(w: ptr32) -> int:
    a = w[_RNG_A]
    b = w[_RNG_B]
    a ^= (a & 262143) << 11
    a ^= b ^ a >> 15 ^ b >> 9
    w[_RNG_A] = b
    w[_RNG_B] = a
    return a + b & 536870911


@micropython.viper
def chance(w: ptr32, zeros: int, mantissa: int) -> int:
    while not zeros >> 31:
        a_1 = w[_RNG_A]
        b_1 = w[_RNG_B]
        a_1 ^= (a_1 & 262143) << 11
        a_1 ^= b_1 ^ a_1 >> 15 ^ b_1 >> 9
        w[_RNG_A] = b_1
        w[_RNG_B] = a_1
        x = a_1 + b_1 & 536870911
        if 14 - zeros >> 31:
            if x >> 14:
                return 0
        elif not (x >> 14 - zeros) - mantissa >> 31:
            return 0
        zeros -= 15
    return 1
