# Written by tools/make_kernels.py from kernels/coins.py. Do not edit.
from tinytally._viper.bits import pin

_BATCHES = const(1)
_BUSY = const(0)
_BARE = const(1)
_CHANGED = const(1)
_HEAD = const(2)
_TAIL = const(3)
_REDO = const(20)
_REDO_VALUE = const(21)
_RNG_A = const(5)
_RNG_B = const(6)
_BITS = const(8)
_TOP = const(9)
_SLOTS = const(11)
_KEEPS_RUN = const(12)
_LEVEL = const(13)
_TOSSES = const(14)


@micropython.viper
def level_of(w: ptr32, field: int) -> int:
    level = w[_LEVEL]
    while 2 * field - level * (level + 1) >> 31:
        level -= 1
    while level * (level + 3) - 2 * field >> 31:
        level += 1
    w[_LEVEL] = level
    return level


@micropython.viper
def toss(w: ptr32, old: int, heads: int) -> int:
    level_1 = w[_LEVEL]
    while 2 * old - level_1 * (level_1 + 1) >> 31:
        level_1 -= 1
    while level_1 * (level_1 + 3) - 2 * old >> 31:
        level_1 += 1
    w[_LEVEL] = level_1
    level = level_1
    new = old
    if level - w[_TOP] >> 31:
        new = level * (level + 1) >> 1
        if not old - (new + level) and w[_KEEPS_RUN] and level + 1 - w[_TOP] >> 31:
            old += level + 1
        new += (old + 1 - new) * heads
    return new


@micropython.viper
def events(w: ptr32, s: ptr8, slot: int, self, heads: int) -> bool:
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
                heads_1 = heads
                if heads_1 >> 31:
                    heads_1 = w[_TOSSES]
                    if heads_1 - 2 >> 31:
                        a_2 = w[_RNG_A]
                        b_2 = w[_RNG_B]
                        a_2 ^= (a_2 & 262143) << 11
                        a_2 ^= b_2 ^ a_2 >> 15 ^ b_2 >> 9
                        w[_RNG_A] = b_2
                        w[_RNG_B] = a_2
                        heads_1 = a_2 + b_2 & 536870911
                        heads_1 = heads_1 >> 5 | 16777216
                    w[_TOSSES] = heads_1 >> 1
                if not w[_BITS] - 8:
                    old_1 = s[slot]
                else:
                    at_3 = slot * w[_BITS]
                    size_3 = w[_BITS]
                    done_3 = 8 - (at_3 & 7)
                    at_3 >>= 3
                    value_3 = s[at_3] >> 8 - done_3
                    while done_3 - size_3 >> 31:
                        at_3 += 1
                        value_3 |= s[at_3] << done_3
                        done_3 += 8
                    old_1 = value_3 & (1 << size_3) - 1
                old_4 = old_1
                heads_4 = heads_1 & 1
                level_5 = w[_LEVEL]
                while 2 * old_4 - level_5 * (level_5 + 1) >> 31:
                    level_5 -= 1
                while level_5 * (level_5 + 3) - 2 * old_4 >> 31:
                    level_5 += 1
                w[_LEVEL] = level_5
                level_4 = level_5
                new_4 = old_4
                if level_4 - w[_TOP] >> 31:
                    new_4 = level_4 * (level_4 + 1) >> 1
                    if (
                        not old_4 - (new_4 + level_4)
                        and w[_KEEPS_RUN]
                        and level_4 + 1 - w[_TOP] >> 31
                    ):
                        old_4 += level_4 + 1
                    new_4 += (old_4 + 1 - new_4) * heads_4
                new_1 = new_4
                if not w[_BITS] - 8:
                    s[slot] = new_1
                else:
                    at_6 = slot * w[_BITS]
                    size_6 = w[_BITS]
                    value_6 = new_1
                    w[_REDO_VALUE] = value_6
                    w[_REDO] = at_6 << 5 | size_6
                    while 0 - size_6 >> 31:
                        take_6 = 8 - (at_6 & 7)
                        if size_6 - take_6 >> 31:
                            take_6 = size_6
                        byte_6 = s[at_6 >> 3]
                        s[at_6 >> 3] = byte_6 ^ (
                            (byte_6 >> (at_6 & 7) ^ value_6) & (1 << take_6) - 1
                        ) << (at_6 & 7)
                        value_6 >>= take_6
                        size_6 -= take_6
                        at_6 += take_6
                    w[_REDO] = 0
                w[_CHANGED] |= old_1 ^ new_1
                moved = old_1 ^ new_1
                w[_BUSY] = 0
                if w[_HEAD] ^ w[_TAIL]:
                    self._offer(-1, 0)
        if moved >> 31:
            moved = int(self._increment(slot, 1))
        changed |= moved
        if not _BATCHES or not i - end >> 31:
            return changed != 0


@micropython.native
def increment(self, slot=0, count=1, bit=None):
    one, w, s, whole = self._hot
    if count is 1 and slot.__class__ is whole and (not slot >> 17):
        return one(w, s, slot, self, -1 if bit is None else 1 if bit else 0)
    return self._increment(slot, count, bit)
