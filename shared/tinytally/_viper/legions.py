# Written by tools/make_viper.py from _plain/legions.py. Do not edit.
import micropython
from micropython import const
from tinytally._log2 import KNOTS
from tinytally._viper.murmur import murmur

_BUSY = const(0)
_CHANGED = const(1)
_HEAD = const(2)
_TAIL = const(3)
_BAR = const(8)
_SEED_LOW = const(9)
_SEED_HIGH = const(10)
_SCALE = const(11)
_STEPS = const(12)
_RING = const(13)
_ANCHOR = const(14)
_TOP = const(15)
_LIFT = const(1048576)


@micropython.viper
def keep(self, key, at: int, size: int, first: int):
    w = ptr32(self._w)
    x = first
    bits = 30
    if x < 1048576:
        second = int(murmur(key, at, size, w[_SEED_LOW], w[_SEED_HIGH] + 15470 & 65535))
        while x < 1048576 and bits < 60:
            x = x << 10 | second >> 50 - bits & 1023
            bits += 10
    knots = ptr32(KNOTS)
    x_1 = x | 1
    whole_1 = 29
    if x_1 < 16384:
        x_1 <<= 16
        whole_1 = 13
    if x_1 < 4194304:
        x_1 <<= 8
        whole_1 -= 8
    if x_1 < 67108864:
        x_1 <<= 4
        whole_1 -= 4
    if x_1 < 268435456:
        x_1 <<= 2
        whole_1 -= 2
    if x_1 < 536870912:
        x_1 <<= 1
        whole_1 -= 1
    i_1 = x_1 >> 23 & 63
    x_1 = x_1 >> 9 & 16383
    base_1 = knots[i_1]
    rise_1 = knots[i_1 + 1] - base_1
    bend_1 = (rise_1 * (rise_1 * 11 >> 5) >> 20) * (x_1 * (16384 - x_1) >> 14)
    x = (whole_1 << 20) + base_1 + (rise_1 * x_1 + bend_1 >> 14)
    x = (bits << 20) - 1 - x
    index = (x >> 10) * w[_SCALE] + ((x & 1023) * w[_SCALE] >> 10) >> 10
    if w[_BUSY]:
        self._defer(index, first)
        return
    w[_BUSY] = 1
    insert(self, index, first)
    w[_BUSY] = 0
    if w[_HEAD] != w[_TAIL]:
        self._release()


@micropython.viper
def insert(self, index: int, first: int):
    w = ptr32(self._w)
    s = ptr8(self.state)
    start = w[_TOP]
    end = start + w[_STEPS]
    anchor = w[_ANCHOR] - _LIFT
    if index < anchor:
        if index < anchor - w[_RING]:
            if first < w[_BAR]:
                w[_BAR] = first
            return
        bit = index % w[_RING]
        at = end + (bit >> 3)
        if s[at] >> (bit & 7) & 1 == 0:
            s[at] |= 1 << (bit & 7)
            w[_CHANGED] = 1
        return
    top = s[0] + (s[1] << 8) - 1
    if start == 3:
        top += s[2] << 16
    at = start - 1
    below = top
    gap = 1
    while below > index:
        at += 1
        gap = s[at]
        below -= gap
        if gap == 0:
            below -= 255
    if below == index and gap != 0:
        return
    step = gap + below - index
    if gap == 0:
        step += 255
    last = at
    while gap == 0 and last + 1 < end:
        last += 1
        gap = s[last]
        below -= gap
        if gap == 0:
            below -= 255
    if gap != 0 and below >= 0:
        zeros = (index - below - 1) // 255
        grow = at + 1 + zeros - last
        place = anchor
        i = end - 1
        while i >= last:
            gap = 1
            if i >= start:
                gap = s[i]
                s[i] = 0
            if i + grow < end:
                s[i + grow] = gap
            elif gap != 0:
                _lift(self, place + 1, 1)
            place += gap
            if gap == 0:
                place += 255
            i -= 1
        if last + grow < end:
            s[last + grow] = index - below - 255 * zeros
    if at >= start:
        s[at] = step
    else:
        top = index
        s[0] = top + 1 & 255
        s[1] = top + 1 >> 8 & 255
        if start == 3:
            s[2] = top + 1 >> 16
    while start < end:
        top -= s[start]
        if s[start] == 0:
            top -= 255
        start += 1
    _lift(self, top, 0)
    w[_CHANGED] = 1


@micropython.viper
def _lift(self, anchor: int, mark: int):
    w = ptr32(self._w)
    s = ptr8(self.state)
    ring = w[_TOP] + w[_STEPS]
    i = w[_ANCHOR] - _LIFT
    w[_ANCHOR] = anchor + _LIFT
    if i < anchor - w[_RING]:
        i = anchor - w[_RING]
    if i < 0:
        i = 0
    bit = i % w[_RING]
    while i < anchor:
        i += 1
        at = ring + (bit >> 3)
        s[at] &= 255 ^ 1 << (bit & 7)
        if i == anchor:
            s[at] |= mark << (bit & 7)
        bit += 1
        if bit == w[_RING]:
            bit = 0
