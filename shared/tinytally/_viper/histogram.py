# Written by tools/make_viper.py from _plain/histogram.py. Do not edit.
import micropython
from micropython import const
from tinytally._viper.runs import count, count_zeros

_BUSY = const(0)
_CHANGED = const(1)
_HEAD = const(2)
_TAIL = const(3)
_DROPPED = const(4)
_USED = const(8)
_HOT_FIRST = const(9)
_HOT_LENGTH = const(10)
_HOT_AT = const(11)


@micropython.viper
def pin(words: ptr32) -> ptr32:
    return words


@micropython.viper
def add(self, value):
    words, state, table = self._hot
    x = 1073741823
    if -value is -value:
        whole = int(value)
        x = whole
    if x < 1073741823 and x > -1073741823:
        knots = ptr32(int(table))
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
            if x_2 < 67108864:
                x_2 <<= 4
                whole_2 -= 4
            if x_2 < 268435456:
                x_2 <<= 2
                whole_2 -= 2
            if x_2 < 536870912:
                x_2 <<= 1
                whole_2 -= 1
            i_2 = x_2 >> 23 & 63
            x_2 = x_2 >> 9 & 16383
            base_2 = knots[i_2]
            rise_2 = knots[i_2 + 1] - base_2
            bend_2 = (rise_2 * (rise_2 * 11 >> 5) >> 20) * (x_2 * (16384 - x_2) >> 14)
            key_1 = (whole_2 << 20) + base_2 + (rise_2 * x_2 + bend_2 >> 14)
            key_1 = 6291456 + (key_1 >> 10)
            if size_1 & size_1 - 1 == 0:
                key_1 -= 1
            if x < 0:
                key_1 ^= 8388607
        key = key_1
    else:
        other = int(self._key(value))
        key = other
    w = ptr32(int(words))
    s = ptr8(state)
    if w[_BUSY]:
        self._defer(key, 1)
    else:
        w[_BUSY] = 1
        at_3 = 16
        left_3 = 40
        if key:
            at_3 = 0
            left_3 = s[1]
            if key > 3:
                key_4 = key >> s[0]
                cell_4 = key_4 - w[_HOT_FIRST]
                if cell_4 >= 0 and cell_4 < w[_HOT_LENGTH]:
                    cell_4 = w[_HOT_AT] + cell_4 * s[1]
                else:
                    cell_4 = 0
                    at_4 = 56
                    size_4 = 23 - s[0]
                    while at_4 < w[_USED]:
                        at_5 = at_4
                        value_5 = 0
                        if size_4:
                            done_5 = 8 - (at_5 & 7)
                            at_5 >>= 3
                            value_5 = s[at_5] >> 8 - done_5
                            while done_5 < size_4:
                                at_5 += 1
                                value_5 |= s[at_5] << done_5
                                done_5 += 8
                        first_4 = value_5 & (1 << size_4) - 1
                        at_6 = at_4 + size_4
                        value_6 = 0
                        if size_4:
                            done_6 = 8 - (at_6 & 7)
                            at_6 >>= 3
                            value_6 = s[at_6] >> 8 - done_6
                            while done_6 < size_4:
                                at_6 += 1
                                value_6 |= s[at_6] << done_6
                                done_6 += 8
                        length_4 = value_6 & (1 << size_4) - 1
                        at_4 += 2 * size_4
                        if key_4 < first_4 + length_4:
                            if key_4 >= first_4:
                                cell_4 = at_4 + (key_4 - first_4) * s[1]
                                if length_4 > w[_HOT_LENGTH]:
                                    w[_HOT_FIRST] = first_4
                                    w[_HOT_LENGTH] = length_4
                                    w[_HOT_AT] = at_4
                            break
                        at_4 += length_4 * s[1]
                at_3 = cell_4
        last_3 = at_3 >> 3
        carry_3 = 1 << (at_3 & 7)
        left_3 += at_3 & 7
        while left_3 > 8 and s[last_3] + carry_3 > 255:
            last_3 += 1
            left_3 -= 8
            carry_3 = 1
        if at_3 and (s[last_3] + carry_3 ^ s[last_3]) >> left_3 == 0:
            s[last_3] += carry_3
            while at_3 >> 3 < last_3:
                s[at_3 >> 3] &= (1 << (at_3 & 7)) - 1
                at_3 = (at_3 | 7) + 1
            w[_CHANGED] = 1
        else:
            self._apply(key, 1)
        w[_BUSY] = 0
        if w[_HEAD] != w[_TAIL]:
            self._release()


@micropython.viper
def add_halves(w: ptr32, s: ptr8, knots: ptr32, values, self):
    data = ptr16(values)
    end = int(len(values))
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
            if x_2 < 67108864:
                x_2 <<= 4
                whole_2 -= 4
            if x_2 < 268435456:
                x_2 <<= 2
                whole_2 -= 2
            if x_2 < 536870912:
                x_2 <<= 1
                whole_2 -= 1
            i_2 = x_2 >> 23 & 63
            x_2 = x_2 >> 9 & 16383
            base_2 = knots[i_2]
            rise_2 = knots[i_2 + 1] - base_2
            bend_2 = (rise_2 * (rise_2 * 11 >> 5) >> 20) * (x_2 * (16384 - x_2) >> 14)
            key_1 = (whole_2 << 20) + base_2 + (rise_2 * x_2 + bend_2 >> 14)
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
            at_3 = 16
            left_3 = 40
            if key:
                at_3 = 0
                left_3 = s[1]
                if key > 3:
                    key_4 = key >> s[0]
                    cell_4 = key_4 - w[_HOT_FIRST]
                    if cell_4 >= 0 and cell_4 < w[_HOT_LENGTH]:
                        cell_4 = w[_HOT_AT] + cell_4 * s[1]
                    else:
                        cell_4 = 0
                        at_4 = 56
                        size_4 = 23 - s[0]
                        while at_4 < w[_USED]:
                            at_5 = at_4
                            value_5 = 0
                            if size_4:
                                done_5 = 8 - (at_5 & 7)
                                at_5 >>= 3
                                value_5 = s[at_5] >> 8 - done_5
                                while done_5 < size_4:
                                    at_5 += 1
                                    value_5 |= s[at_5] << done_5
                                    done_5 += 8
                            first_4 = value_5 & (1 << size_4) - 1
                            at_6 = at_4 + size_4
                            value_6 = 0
                            if size_4:
                                done_6 = 8 - (at_6 & 7)
                                at_6 >>= 3
                                value_6 = s[at_6] >> 8 - done_6
                                while done_6 < size_4:
                                    at_6 += 1
                                    value_6 |= s[at_6] << done_6
                                    done_6 += 8
                            length_4 = value_6 & (1 << size_4) - 1
                            at_4 += 2 * size_4
                            if key_4 < first_4 + length_4:
                                if key_4 >= first_4:
                                    cell_4 = at_4 + (key_4 - first_4) * s[1]
                                    if length_4 > w[_HOT_LENGTH]:
                                        w[_HOT_FIRST] = first_4
                                        w[_HOT_LENGTH] = length_4
                                        w[_HOT_AT] = at_4
                                break
                            at_4 += length_4 * s[1]
                    at_3 = cell_4
            last_3 = at_3 >> 3
            carry_3 = 1 << (at_3 & 7)
            left_3 += at_3 & 7
            while left_3 > 8 and s[last_3] + carry_3 > 255:
                last_3 += 1
                left_3 -= 8
                carry_3 = 1
            if at_3 and (s[last_3] + carry_3 ^ s[last_3]) >> left_3 == 0:
                s[last_3] += carry_3
                while at_3 >> 3 < last_3:
                    s[at_3 >> 3] &= (1 << (at_3 & 7)) - 1
                    at_3 = (at_3 | 7) + 1
                w[_CHANGED] = 1
            else:
                self._apply(key, 1)
            w[_BUSY] = 0
            if w[_HEAD] != w[_TAIL]:
                self._release()
        i += 1


@micropython.viper
def apply(self, key: int, events: int):
    if key > 3:
        count(self, key, events & 1048575, events >> 20)
    elif key:
        self._note(_DROPPED + key, events)
    else:
        count_zeros(self, events & 1048575, events >> 20)
