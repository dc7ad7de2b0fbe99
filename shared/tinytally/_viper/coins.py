# Written by tools/make_viper.py from _plain/coins.py. Do not edit.
import micropython
from micropython import const

_BUSY = const(0)
_CHANGED = const(1)
_HEAD = const(2)
_TAIL = const(3)
_RNG_A = const(5)
_RNG_B = const(6)
_BITS = const(8)
_TOP = const(9)
_KEEPS_RUN = const(11)
_LEVEL = const(12)
_TOSSES = const(13)
_SLOTS = const(14)


@micropython.viper
def level_of(w: ptr32, field: int) -> int:
    level = w[_LEVEL]
    while 2 * field < level * (level + 1):
        level -= 1
    while 2 * field > level * (level + 3):
        level += 1
    w[_LEVEL] = level
    return level


@micropython.viper
def toss(w: ptr32, old: int, heads: int) -> int:
    level_1 = w[_LEVEL]
    while 2 * old < level_1 * (level_1 + 1):
        level_1 -= 1
    while 2 * old > level_1 * (level_1 + 3):
        level_1 += 1
    w[_LEVEL] = level_1
    level = level_1
    new = old
    if level < w[_TOP]:
        new = level * (level + 1) >> 1
        if old == new + level and w[_KEEPS_RUN] and (level + 1 < w[_TOP]):
            old += level + 1
        new += (old + 1 - new) * heads
    return new


@micropython.viper
def event(w: ptr32, s: ptr8, slot: int, heads: int, self) -> bool:
    old = new = 0
    if w[_BUSY] or slot >= w[_SLOTS]:
        self._increment(slot, 1)
    else:
        w[_BUSY] = 1
        if heads < 0:
            heads = w[_TOSSES]
            if heads < 2:
                a_1 = w[_RNG_A]
                b_1 = w[_RNG_B]
                a_1 ^= (a_1 & 262143) << 11
                a_1 ^= b_1 ^ a_1 >> 15 ^ b_1 >> 9
                w[_RNG_A] = b_1
                w[_RNG_B] = a_1
                heads = a_1 + b_1 & 536870911
                heads = heads >> 5 | 16777216
            w[_TOSSES] = heads >> 1
        if w[_BITS] == 8:
            old = s[slot]
        else:
            at_2 = slot * w[_BITS]
            size_2 = w[_BITS]
            value_2 = 0
            if size_2:
                done_2 = 8 - (at_2 & 7)
                at_2 >>= 3
                value_2 = s[at_2] >> 8 - done_2
                while done_2 < size_2:
                    at_2 += 1
                    value_2 |= s[at_2] << done_2
                    done_2 += 8
            old = value_2 & (1 << size_2) - 1
        old_3 = old
        heads_3 = heads & 1
        level_4 = w[_LEVEL]
        while 2 * old_3 < level_4 * (level_4 + 1):
            level_4 -= 1
        while 2 * old_3 > level_4 * (level_4 + 3):
            level_4 += 1
        w[_LEVEL] = level_4
        level_3 = level_4
        new_3 = old_3
        if level_3 < w[_TOP]:
            new_3 = level_3 * (level_3 + 1) >> 1
            if old_3 == new_3 + level_3 and w[_KEEPS_RUN] and (level_3 + 1 < w[_TOP]):
                old_3 += level_3 + 1
            new_3 += (old_3 + 1 - new_3) * heads_3
        new = new_3
        if w[_BITS] == 8:
            s[slot] = new
        else:
            at_5 = slot * w[_BITS]
            size_5 = w[_BITS]
            value_5 = new
            while size_5 > 0:
                take_5 = 8 - (at_5 & 7)
                if take_5 > size_5:
                    take_5 = size_5
                mask_5 = (1 << take_5) - 1 << (at_5 & 7)
                byte_5 = s[at_5 >> 3]
                s[at_5 >> 3] = byte_5 ^ (byte_5 ^ (value_5 & 255) << (at_5 & 7)) & mask_5
                value_5 >>= take_5
                size_5 -= take_5
                at_5 += take_5
        w[_CHANGED] |= old ^ new
        w[_BUSY] = 0
        if w[_HEAD] != w[_TAIL]:
            self._release()
    return new != old


@micropython.viper
def events(w: ptr32, s: ptr8, slots: ptr8, end: int, self) -> bool:
    changed = i = 0
    while i < end:
        slot_1 = slots[i]
        heads_1 = -1
        old_1 = new_1 = 0
        if w[_BUSY] or slot_1 >= w[_SLOTS]:
            self._increment(slot_1, 1)
        else:
            w[_BUSY] = 1
            if heads_1 < 0:
                heads_1 = w[_TOSSES]
                if heads_1 < 2:
                    a_2 = w[_RNG_A]
                    b_2 = w[_RNG_B]
                    a_2 ^= (a_2 & 262143) << 11
                    a_2 ^= b_2 ^ a_2 >> 15 ^ b_2 >> 9
                    w[_RNG_A] = b_2
                    w[_RNG_B] = a_2
                    heads_1 = a_2 + b_2 & 536870911
                    heads_1 = heads_1 >> 5 | 16777216
                w[_TOSSES] = heads_1 >> 1
            if w[_BITS] == 8:
                old_1 = s[slot_1]
            else:
                at_3 = slot_1 * w[_BITS]
                size_3 = w[_BITS]
                value_3 = 0
                if size_3:
                    done_3 = 8 - (at_3 & 7)
                    at_3 >>= 3
                    value_3 = s[at_3] >> 8 - done_3
                    while done_3 < size_3:
                        at_3 += 1
                        value_3 |= s[at_3] << done_3
                        done_3 += 8
                old_1 = value_3 & (1 << size_3) - 1
            old_4 = old_1
            heads_4 = heads_1 & 1
            level_5 = w[_LEVEL]
            while 2 * old_4 < level_5 * (level_5 + 1):
                level_5 -= 1
            while 2 * old_4 > level_5 * (level_5 + 3):
                level_5 += 1
            w[_LEVEL] = level_5
            level_4 = level_5
            new_4 = old_4
            if level_4 < w[_TOP]:
                new_4 = level_4 * (level_4 + 1) >> 1
                if old_4 == new_4 + level_4 and w[_KEEPS_RUN] and (level_4 + 1 < w[_TOP]):
                    old_4 += level_4 + 1
                new_4 += (old_4 + 1 - new_4) * heads_4
            new_1 = new_4
            if w[_BITS] == 8:
                s[slot_1] = new_1
            else:
                at_6 = slot_1 * w[_BITS]
                size_6 = w[_BITS]
                value_6 = new_1
                while size_6 > 0:
                    take_6 = 8 - (at_6 & 7)
                    if take_6 > size_6:
                        take_6 = size_6
                    mask_6 = (1 << take_6) - 1 << (at_6 & 7)
                    byte_6 = s[at_6 >> 3]
                    s[at_6 >> 3] = byte_6 ^ (byte_6 ^ (value_6 & 255) << (at_6 & 7)) & mask_6
                    value_6 >>= take_6
                    size_6 -= take_6
                    at_6 += take_6
            w[_CHANGED] |= old_1 ^ new_1
            w[_BUSY] = 0
            if w[_HEAD] != w[_TAIL]:
                self._release()
        moved = new_1 != old_1
        if moved:
            changed = 1
        i += 1
    return changed != 0


@micropython.native
def increment(self, slot=0, count=1, bit=None):
    if count == 1 and (not slot >> 17):
        one, w, s = self._hot
        return one(w, s, slot, -1 if bit is None else 1 if bit else 0, self)
    return self._increment(slot, count, bit)
