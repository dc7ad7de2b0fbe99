# Written by tools/make_viper.py from _plain/histogram.py. Do not edit.
import micropython
from micropython import const
from tinytally._log2 import KNOTS
from tinytally._viper.runs import count, count_zeros

_BUSY = const(0)
_CHANGED = const(1)
_HEAD = const(2)
_TAIL = const(3)
_DROPPED = const(4)
_HOT_FIRST = const(9)
_HOT_LENGTH = const(10)
_HOT_AT = const(11)
_type, _int, _bits = (type, int, 29)


@micropython.viper
def add(self, value):
    if _type(value) is _int and (not (value >> _bits and ~value >> _bits)):
        x = int(value)
        knots = ptr32(KNOTS)
        key_1 = 0
        size_1 = x
        if x < 0:
            size_1 = 0 - x
        if size_1:
            x_2 = size_1
            whole_2 = 29
            if x_2 < 16384:
                x_2 <<= 16
                whole_2 = 13
            if x_2 < 4194304:
                x_2 <<= 8
                whole_2 -= 8
            while x_2 < 536870912:
                x_2 <<= 1
                whole_2 -= 1
            i_2 = x_2 >> 23 & 63
            x_2 = x_2 >> 9 & 16383
            base_2 = knots[i_2]
            rise_2 = knots[i_2 + 1] - base_2
            rise_2 += (rise_2 * (rise_2 * 11 >> 5) >> 20) * (16384 - x_2) >> 14
            key_1 = (whole_2 << 20) + base_2 + (rise_2 * x_2 >> 14)
            key_1 = 6291456 + (key_1 >> 10)
            if size_1 & size_1 - 1 == 0:
                key_1 -= 1
            if x < 0:
                key_1 ^= 8388607
        key = key_1
        w = ptr32(self._w)
        s = ptr8(self.state)
        if w[_BUSY]:
            self._defer(key, 1)
        else:
            w[_BUSY] = 1
            at_3 = (key >> s[0]) - w[_HOT_FIRST]
            end_3 = 0
            if key > 3 and at_3 >= 0 and (at_3 < w[_HOT_LENGTH]):
                start_3 = w[_HOT_AT] + at_3 * s[1]
                end_3 = start_3 + s[1]
                at_3 = start_3
                while at_3 < end_3 and s[at_3 >> 3] >> (at_3 & 7) & 1:
                    at_3 += 1
            if end_3 and at_3 < end_3:
                while at_3 >= start_3:
                    s[at_3 >> 3] ^= 1 << (at_3 & 7)
                    at_3 -= 1
                w[_CHANGED] = 1
            else:
                apply(self, key, 1)
            w[_BUSY] = 0
            if w[_HEAD] != w[_TAIL]:
                self._release()
    else:
        self._add_other(value)


@micropython.viper
def add_halves(self, values, end: int):
    data = ptr16(values)
    knots = ptr32(KNOTS)
    w = ptr32(self._w)
    s = ptr8(self.state)
    i = 0
    while i < end:
        x = data[i]
        if x > 32767:
            exact = int(values[i])
            x = exact
        key_1 = 0
        size_1 = x
        if x < 0:
            size_1 = 0 - x
        if size_1:
            x_2 = size_1
            whole_2 = 29
            if x_2 < 16384:
                x_2 <<= 16
                whole_2 = 13
            if x_2 < 4194304:
                x_2 <<= 8
                whole_2 -= 8
            while x_2 < 536870912:
                x_2 <<= 1
                whole_2 -= 1
            i_2 = x_2 >> 23 & 63
            x_2 = x_2 >> 9 & 16383
            base_2 = knots[i_2]
            rise_2 = knots[i_2 + 1] - base_2
            rise_2 += (rise_2 * (rise_2 * 11 >> 5) >> 20) * (16384 - x_2) >> 14
            key_1 = (whole_2 << 20) + base_2 + (rise_2 * x_2 >> 14)
            key_1 = 6291456 + (key_1 >> 10)
            if size_1 & size_1 - 1 == 0:
                key_1 -= 1
            if x < 0:
                key_1 ^= 8388607
        key = key_1
        if w[_BUSY]:
            self._defer(key, 1)
        else:
            w[_BUSY] = 1
            at_3 = (key >> s[0]) - w[_HOT_FIRST]
            end_3 = 0
            if key > 3 and at_3 >= 0 and (at_3 < w[_HOT_LENGTH]):
                start_3 = w[_HOT_AT] + at_3 * s[1]
                end_3 = start_3 + s[1]
                at_3 = start_3
                while at_3 < end_3 and s[at_3 >> 3] >> (at_3 & 7) & 1:
                    at_3 += 1
            if end_3 and at_3 < end_3:
                while at_3 >= start_3:
                    s[at_3 >> 3] ^= 1 << (at_3 & 7)
                    at_3 -= 1
                w[_CHANGED] = 1
            else:
                apply(self, key, 1)
            w[_BUSY] = 0
            if w[_HEAD] != w[_TAIL]:
                self._release()
        i += 1


@micropython.viper
def offer(self, key: int):
    w = ptr32(self._w)
    s = ptr8(self.state)
    if w[_BUSY]:
        self._defer(key, 1)
    else:
        w[_BUSY] = 1
        at_1 = (key >> s[0]) - w[_HOT_FIRST]
        end_1 = 0
        if key > 3 and at_1 >= 0 and (at_1 < w[_HOT_LENGTH]):
            start_1 = w[_HOT_AT] + at_1 * s[1]
            end_1 = start_1 + s[1]
            at_1 = start_1
            while at_1 < end_1 and s[at_1 >> 3] >> (at_1 & 7) & 1:
                at_1 += 1
        if end_1 and at_1 < end_1:
            while at_1 >= start_1:
                s[at_1 >> 3] ^= 1 << (at_1 & 7)
                at_1 -= 1
            w[_CHANGED] = 1
        else:
            apply(self, key, 1)
        w[_BUSY] = 0
        if w[_HEAD] != w[_TAIL]:
            self._release()


@micropython.viper
def apply(self, key: int, events: int):
    if key > 3:
        count(self, key, events & 1048575, events >> 20)
    elif key:
        self._note(_DROPPED + key, events)
    else:
        count_zeros(self, events & 1048575, events >> 20)
