# Written by tools/make_kernels.py from kernels/halves.py. Do not edit.

_BUSY = const(0)
_BARE = const(1)
_CHANGED = const(1)
_HEAD = const(2)
_TAIL = const(3)
_LOSS = const(19)
_REDO = const(20)
_REDO_VALUE = const(21)
_ZEROS = const(16)
_HOT_FIRST = const(10)
_HOT_LENGTH = const(11)
_HOT_AT = const(12)


@micropython.viper
def add_all(w: ptr32, s: ptr8, knots: ptr32, self, values, count: int):
    data = ptr16(values)
    i = 0
    while True:
        if not i - count >> 31:
            return
        x = data[i]
        if x >> 15:
            x = int(values[i])
        i += 1
        key_1 = 0
        if x:
            size_1 = x
            if x >> 31:
                size_1 = 0 - x
            key_1 = 0 + 29
            if not size_1 >> 14:
                size_1 <<= 16
                key_1 -= 16
            if not size_1 >> 22:
                size_1 <<= 8
                key_1 -= 8
            if not size_1 >> 26:
                size_1 <<= 4
                key_1 -= 4
            if not size_1 >> 28:
                size_1 <<= 2
                key_1 -= 2
            if not size_1 >> 29:
                size_1 <<= 1
                key_1 -= 1
            key_1 = key_1 + 6144 << 10
            if not size_1 & size_1 - 1:
                key_1 -= 1
            i_1 = size_1 >> 23 & 63
            base_1 = knots[i_1]
            rise_1 = knots[i_1 + 1] - base_1
            size_1 = size_1 >> 9 & 16383
            log_1 = base_1 + (rise_1 * size_1 >> 14)
            if 976 - (log_1 & 1023) >> 31:
                bend_1 = (rise_1 * (rise_1 * 11 >> 5) >> 20) * (size_1 * (16384 - size_1) >> 14)
                log_1 = base_1 + (rise_1 * size_1 + bend_1 >> 14)
            key_1 += log_1 >> 10
            if x >> 31:
                key_1 ^= 8388607
        key = key_1
        if not w[_BUSY]:
            w[_BUSY] = _BARE
            if 3 - key >> 31:
                width_2 = s[1]
                at_2 = (key >> s[0]) - w[_HOT_FIRST]
                if not at_2 >> 31 and at_2 - w[_HOT_LENGTH] >> 31:
                    at_2 = w[_HOT_AT] + at_2 * width_2
                else:
                    at_2 = int(self._find(self._w, self.state, key >> s[0]))
            else:
                width_2 = 24
                at_2 = 0
                if not key:
                    at_2 = _ZEROS
            if at_2:
                width_2 += at_2 & 7
                old_2 = s[at_2 >> 3]
                new_2 = old_2 + (1 << (at_2 & 7))
                at_2 >>= 3
                if new_2 >> 8 and 8 - width_2 >> 31:
                    old_2 += s[at_2 + 1] << 8
                    new_2 += s[at_2 + 1] << 8
                if 16 - width_2 >> 31:
                    width_2 = 16
                if not (new_2 ^ old_2) >> width_2:
                    if new_2 >> 8:
                        w[_REDO_VALUE] = new_2
                        w[_REDO] = at_2 << 8 | 16
                        s[at_2 + 1] = new_2 >> 8
                    s[at_2] = new_2 & 255
                    w[_REDO] = 0
                    w[_LOSS] += 1 - (w[_LOSS] >> 29)
                    w[_CHANGED] = 1
                    key = -1
            w[_BUSY] = 0
            if w[_HEAD] ^ w[_TAIL]:
                self._offer(-1, 0)
        if not key >> 31:
            self._offer(key, 1)
