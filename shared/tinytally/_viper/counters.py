# Written by tools/make_viper.py from _plain/counters.py. Do not edit.
import micropython
from micropython import const
from tinytally._viper.bits import put

_BUSY = const(0)
_CHANGED = const(1)
_HEAD = const(2)
_TAIL = const(3)
_RNG_A = const(5)
_RNG_B = const(6)
_BITS = const(8)
_TOP = const(9)
_FIELDS = const(10)
_GROUP = const(11)
_STEP = const(12)
_OFFSET = const(13)
_SLOTS = const(14)
_LIFT = const(268435456)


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
def below(w: ptr32, bound: int) -> int:
    x = rest = 536870912
    while x - rest > 536870912 - bound or x == 536870912:
        a_1 = w[_RNG_A]
        b_1 = w[_RNG_B]
        a_1 ^= (a_1 & 262143) << 11
        a_1 ^= b_1 ^ a_1 >> 15 ^ b_1 >> 9
        w[_RNG_A] = b_1
        w[_RNG_B] = a_1
        x = a_1 + b_1 & 536870911
        rest = x % bound
    return rest


@micropython.viper
def chance(w: ptr32, zeros: int, mantissa: int) -> int:
    hit = 1
    while hit and zeros >= 0:
        a_1 = w[_RNG_A]
        b_1 = w[_RNG_B]
        a_1 ^= (a_1 & 262143) << 11
        a_1 ^= b_1 ^ a_1 >> 15 ^ b_1 >> 9
        w[_RNG_A] = b_1
        w[_RNG_B] = a_1
        x = a_1 + b_1 & 536870911
        if zeros > 14:
            if x >> 14:
                hit = 0
        elif x >> 14 - zeros >= mantissa:
            hit = 0
        zeros -= 15
    return hit


@micropython.viper
def odds(w: ptr32, level: int) -> int:
    if w[_GROUP] > 1:
        level //= w[_GROUP]
    x = level * w[_STEP] + w[_OFFSET] - _LIFT
    if x < 0:
        x = 0
    f = x >> 7 & 8191
    return x >> 20 << 16 | 32768 - (f * (22661 - (f * (7573 - (f * 1296 >> 13)) >> 13)) >> 13)


@micropython.viper
def trial(self, field: int, level: int, passed: int) -> int:
    words = self._w
    w = ptr32(words)
    x = int(odds(words, level))
    if level >= w[_TOP] or int(chance(words, (x >> 16) - passed, x & 65535)) == 0:
        return 0
    put(self.state, field * w[_BITS], w[_BITS], level + 1)
    w[_CHANGED] = 1
    return 1


@micropython.viper
def event(w: ptr32, s: ptr8, slot: int, self) -> bool:
    moved = 0
    if w[_BUSY] or slot >= w[_SLOTS]:
        self._increment(slot, 1)
    else:
        w[_BUSY] = 1
        a_1 = w[_RNG_A]
        b_1 = w[_RNG_B]
        a_1 ^= (a_1 & 262143) << 11
        a_1 ^= b_1 ^ a_1 >> 15 ^ b_1 >> 9
        w[_RNG_A] = b_1
        w[_RNG_B] = a_1
        x = a_1 + b_1 & 536870911
        if w[_FIELDS] > 1:
            y = (x & 16383) * w[_FIELDS]
            while y & 16383 < w[_FIELDS] and y & 16383 < 16384 % w[_FIELDS]:
                a_2 = w[_RNG_A]
                b_2 = w[_RNG_B]
                a_2 ^= (a_2 & 262143) << 11
                a_2 ^= b_2 ^ a_2 >> 15 ^ b_2 >> 9
                w[_RNG_A] = b_2
                w[_RNG_B] = a_2
                y = a_2 + b_2 & 536870911
                y = (y & 16383) * w[_FIELDS]
            slot = slot * w[_FIELDS] + (y >> 14)
        if w[_BITS] == 8:
            level = s[slot]
        else:
            at_3 = slot * w[_BITS]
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
            level = value_3 & (1 << size_3) - 1
        y = level
        if w[_GROUP] > 1:
            y //= w[_GROUP]
        y = y * w[_STEP] + w[_OFFSET] - _LIFT >> 20
        if y > 15:
            y = 15
        elif y < 0:
            y = 0
        if x >> 29 - y == 0:
            advanced = int(self._trial(slot, level, y))
            moved = advanced
        w[_BUSY] = 0
        if w[_HEAD] != w[_TAIL]:
            self._release()
    return moved != 0


@micropython.viper
def events(w: ptr32, s: ptr8, slots: ptr8, end: int, self) -> bool:
    changed = i = 0
    while i < end:
        slot_1 = slots[i]
        moved_1 = 0
        if w[_BUSY] or slot_1 >= w[_SLOTS]:
            self._increment(slot_1, 1)
        else:
            w[_BUSY] = 1
            a_2 = w[_RNG_A]
            b_2 = w[_RNG_B]
            a_2 ^= (a_2 & 262143) << 11
            a_2 ^= b_2 ^ a_2 >> 15 ^ b_2 >> 9
            w[_RNG_A] = b_2
            w[_RNG_B] = a_2
            x_1 = a_2 + b_2 & 536870911
            if w[_FIELDS] > 1:
                y_1 = (x_1 & 16383) * w[_FIELDS]
                while y_1 & 16383 < w[_FIELDS] and y_1 & 16383 < 16384 % w[_FIELDS]:
                    a_3 = w[_RNG_A]
                    b_3 = w[_RNG_B]
                    a_3 ^= (a_3 & 262143) << 11
                    a_3 ^= b_3 ^ a_3 >> 15 ^ b_3 >> 9
                    w[_RNG_A] = b_3
                    w[_RNG_B] = a_3
                    y_1 = a_3 + b_3 & 536870911
                    y_1 = (y_1 & 16383) * w[_FIELDS]
                slot_1 = slot_1 * w[_FIELDS] + (y_1 >> 14)
            if w[_BITS] == 8:
                level_1 = s[slot_1]
            else:
                at_4 = slot_1 * w[_BITS]
                size_4 = w[_BITS]
                value_4 = 0
                if size_4:
                    done_4 = 8 - (at_4 & 7)
                    at_4 >>= 3
                    value_4 = s[at_4] >> 8 - done_4
                    while done_4 < size_4:
                        at_4 += 1
                        value_4 |= s[at_4] << done_4
                        done_4 += 8
                level_1 = value_4 & (1 << size_4) - 1
            y_1 = level_1
            if w[_GROUP] > 1:
                y_1 //= w[_GROUP]
            y_1 = y_1 * w[_STEP] + w[_OFFSET] - _LIFT >> 20
            if y_1 > 15:
                y_1 = 15
            elif y_1 < 0:
                y_1 = 0
            if x_1 >> 29 - y_1 == 0:
                advanced_1 = int(self._trial(slot_1, level_1, y_1))
                moved_1 = advanced_1
            w[_BUSY] = 0
            if w[_HEAD] != w[_TAIL]:
                self._release()
        moved = moved_1 != 0
        if moved:
            changed = 1
        i += 1
    return changed != 0


@micropython.native
def increment(self, slot=0, count=1):
    if count == 1 and (not slot >> 17):
        one, w, s = self._hot
        return one(w, s, slot, self)
    return self._increment(slot, count)
