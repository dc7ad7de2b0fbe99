# Written by tools/make_viper.py from _plain/counters.py. Do not edit.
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
_FIELDS = const(10)
_GROUP = const(11)
_STEP = const(12)
_OFFSET = const(13)
_SLOTS = const(14)
_COINS = const(15)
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
def coin_level(value: int) -> int:
    level = 0
    while value > level:
        level += 1
        value -= level
    return level


@micropython.viper
def toss(w: ptr32, old: int, heads: int) -> int:
    value_1 = old
    level_1 = 0
    while value_1 > level_1:
        level_1 += 1
        value_1 -= level_1
    level = level_1
    new = level * (level + 1) >> 1
    if level >= w[_TOP]:
        new = old
    elif heads:
        if w[_COINS] == 2 and old == new + level and (level + 1 < w[_TOP]):
            new = old + level + 2
        else:
            new = old + 1
    return new


@micropython.viper
def events(self, slots, end: int) -> bool:
    w = ptr32(self._w)
    if end <= 0:
        if slots // self.slots:
            self._increment(slots, 1)
        slot = int(slots)
    else:
        data = ptr8(slots)
    s = ptr8(self.state)
    changed = i = 0
    while i < end or i == 0:
        if end > 0:
            slot = data[i]
        at = slot | 0
        i += 1
        if w[_BUSY] or at >= w[_SLOTS]:
            self._increment(at, 1)
            continue
        w[_BUSY] = 1
        if w[_FIELDS] > 1:
            bound_1 = w[_FIELDS]
            x_1 = rest_1 = 536870912
            while x_1 - rest_1 > 536870912 - bound_1 or x_1 == 536870912:
                a_2 = w[_RNG_A]
                b_2 = w[_RNG_B]
                a_2 ^= (a_2 & 262143) << 11
                a_2 ^= b_2 ^ a_2 >> 15 ^ b_2 >> 9
                w[_RNG_A] = b_2
                w[_RNG_B] = a_2
                x_1 = a_2 + b_2 & 536870911
                rest_1 = x_1 % bound_1
            x = rest_1
            at = at * w[_FIELDS] + x
        if w[_BITS] == 8:
            old = s[at]
        else:
            at_3 = at * w[_BITS]
            size_3 = w[_BITS]
            value_3 = 0
            done_3 = 0
            while done_3 < size_3:
                take_3 = 8 - (at_3 & 7)
                if take_3 > size_3 - done_3:
                    take_3 = size_3 - done_3
                value_3 |= (s[at_3 >> 3] >> (at_3 & 7) & (1 << take_3) - 1) << done_3
                done_3 += take_3
                at_3 += take_3
            old = value_3
        new = old
        if w[_COINS]:
            x = -1 - end
            if x < 0:
                a_4 = w[_RNG_A]
                b_4 = w[_RNG_B]
                a_4 ^= (a_4 & 262143) << 11
                a_4 ^= b_4 ^ a_4 >> 15 ^ b_4 >> 9
                w[_RNG_A] = b_4
                w[_RNG_B] = a_4
                x = a_4 + b_4 & 536870911
                x >>= 28
            value_6 = old
            level_6 = 0
            while value_6 > level_6:
                level_6 += 1
                value_6 -= level_6
            level_5 = level_6
            new_5 = level_5 * (level_5 + 1) >> 1
            if level_5 >= w[_TOP]:
                new_5 = old
            elif x:
                if w[_COINS] == 2 and old == new_5 + level_5 and (level_5 + 1 < w[_TOP]):
                    new_5 = old + level_5 + 2
                else:
                    new_5 = old + 1
            new = new_5
        elif old < w[_TOP]:
            level_7 = old
            if w[_GROUP] > 1:
                level_7 //= w[_GROUP]
            x_7 = level_7 * w[_STEP] + w[_OFFSET] - _LIFT
            if x_7 < 0:
                x_7 = 0
            f_7 = x_7 >> 7 & 8191
            x = x_7 >> 20 << 16 | 32768 - (
                f_7 * (22661 - (f_7 * (7573 - (f_7 * 1296 >> 13)) >> 13)) >> 13
            )
            zeros_8 = x >> 16
            mantissa_8 = x & 65535
            hit_8 = 1
            while hit_8 and zeros_8 >= 0:
                a_9 = w[_RNG_A]
                b_9 = w[_RNG_B]
                a_9 ^= (a_9 & 262143) << 11
                a_9 ^= b_9 ^ a_9 >> 15 ^ b_9 >> 9
                w[_RNG_A] = b_9
                w[_RNG_B] = a_9
                x_8 = a_9 + b_9 & 536870911
                if zeros_8 > 14:
                    if x_8 >> 14:
                        hit_8 = 0
                elif x_8 >> 14 - zeros_8 >= mantissa_8:
                    hit_8 = 0
                zeros_8 -= 15
            x = hit_8
            new += x
        if new != old:
            if w[_BITS] == 8:
                s[at] = new
            else:
                at_10 = at * w[_BITS]
                size_10 = w[_BITS]
                value_10 = new
                while size_10 > 0:
                    take_10 = 8 - (at_10 & 7)
                    if take_10 > size_10:
                        take_10 = size_10
                    mask_10 = (1 << take_10) - 1 << (at_10 & 7)
                    byte_10 = s[at_10 >> 3]
                    s[at_10 >> 3] = byte_10 ^ (byte_10 ^ (value_10 & 255) << (at_10 & 7)) & mask_10
                    value_10 >>= take_10
                    size_10 -= take_10
                    at_10 += take_10
            w[_CHANGED] = changed = 1
        w[_BUSY] = 0
        if w[_HEAD] != w[_TAIL]:
            self._release()
    return changed != 0


@micropython.native
def increment(self, slot=0, count=1):
    if count == 1:
        return events(self, slot, 0)
    return self._increment(slot, count)


@micropython.native
def increment_coin(self, slot=0, count=1, bit=None):
    if count == 1:
        return events(self, slot, 0 if bit is None else -2 if bit else -1)
    if bit is not None:
        raise ValueError("one bit is the toss of one event: leave count at 1")
    return self._increment(slot, count)
