# Written by tools/make_kernels.py from kernels/histogram.py. Do not edit.
from tinytally._viper.bits import pin
from tinytally._viper.bits import get, put

_MOST = const(0x3FFFFFFF)
_EVEN = const(1)
_FLOAT_BINS = const(1)
_BUSY = const(0)
_BARE = const(1)
_CHANGED = const(1)
_HEAD = const(2)
_TAIL = const(3)
_TORN = const(18)
_LOSS = const(19)
_REDO = const(20)
_REDO_VALUE = const(21)
_REACH = const(17)
_PER_UNIT = const(23)
_FIRST_RUN = const(56)
_MIDDLE = const(0x400000)
_ZEROS = const(16)
_WRITE = const(1)
_SKIM = const(2)
_ROOM = const(8)
_USED = const(9)
_HOT_FIRST = const(10)
_HOT_LENGTH = const(11)
_HOT_AT = const(12)
_RUN_BEFORE = const(13)
_RUN_AFTER = const(14)
_ANY_LOW = const(15)
_ANY_HIGH = const(16)


@micropython.viper
def add(self, value):
    words, state, table, whole = self._hot
    w = ptr32(int(words))
    s = ptr8(int(state))
    key = -1
    shift = 0
    x_1 = _MOST
    if value.__class__ is whole and value | value is value:
        x_1 = int(value)
    x = x_1
    if not x - w[_REACH] >> 31 or x + w[_REACH] >> 31:
        key = int(self._key(value, self))
        if _FLOAT_BINS and key >> 31:
            bits_2 = -1 - key
            x_2 = bits_2 & 2097151 | 2097152
            if bits_2 >> 29:
                x_2 = 0 - x_2
            x = x_2
            shift = (bits_2 >> 21 & 255) - 149
    elif _EVEN and w[_PER_UNIT]:
        key = x * w[_PER_UNIT] + _MIDDLE
    if key >> 31:
        knots = ptr32(int(table))
        key_3 = 0
        if x:
            size_3 = x
            if x >> 31:
                size_3 = 0 - x
            key_3 = shift + 29
            if not size_3 >> 14:
                size_3 <<= 16
                key_3 -= 16
            if not size_3 >> 22:
                size_3 <<= 8
                key_3 -= 8
            if not size_3 >> 26:
                size_3 <<= 4
                key_3 -= 4
            if not size_3 >> 28:
                size_3 <<= 2
                key_3 -= 2
            if not size_3 >> 29:
                size_3 <<= 1
                key_3 -= 1
            key_3 = key_3 + 6144 << 10
            if not size_3 & size_3 - 1:
                key_3 -= 1
            i_3 = size_3 >> 23 & 63
            base_3 = knots[i_3]
            rise_3 = knots[i_3 + 1] - base_3
            size_3 = size_3 >> 9 & 16383
            log_3 = base_3 + (rise_3 * size_3 >> 14)
            if 976 - (log_3 & 1023) >> 31:
                bend_3 = (rise_3 * (rise_3 * 11 >> 5) >> 20) * (size_3 * (16384 - size_3) >> 14)
                log_3 = base_3 + (rise_3 * size_3 + bend_3 >> 14)
            key_3 += log_3 >> 10
            if x >> 31:
                key_3 ^= 8388607
        key = key_3
    if not w[_BUSY]:
        w[_BUSY] = _BARE
        if 3 - key >> 31:
            width_4 = s[1]
            at_4 = (key >> s[0]) - w[_HOT_FIRST]
            if not at_4 >> 31 and at_4 - w[_HOT_LENGTH] >> 31:
                at_4 = w[_HOT_AT] + at_4 * width_4
            else:
                at_4 = int(self._find(self._w, self.state, key >> s[0]))
        else:
            width_4 = 24
            at_4 = 0
            if not key:
                at_4 = _ZEROS
        if at_4:
            width_4 += at_4 & 7
            old_4 = s[at_4 >> 3]
            new_4 = old_4 + (1 << (at_4 & 7))
            at_4 >>= 3
            if new_4 >> 8 and 8 - width_4 >> 31:
                old_4 += s[at_4 + 1] << 8
                new_4 += s[at_4 + 1] << 8
            if 16 - width_4 >> 31:
                width_4 = 16
            if not (new_4 ^ old_4) >> width_4:
                if new_4 >> 8:
                    w[_REDO_VALUE] = new_4
                    w[_REDO] = at_4 << 8 | 16
                    s[at_4 + 1] = new_4 >> 8
                s[at_4] = new_4 & 255
                w[_REDO] = 0
                w[_LOSS] += 1 - (w[_LOSS] >> 29)
                w[_CHANGED] = 1
                key = -1
        w[_BUSY] = 0
        if w[_HEAD] ^ w[_TAIL]:
            self._offer(-1, 0)
    if not key >> 31:
        self._offer(key, 1)


@micropython.viper
def find(w: ptr32, s: ptr8, key: int) -> int:
    at = _FIRST_RUN
    size = 23 - s[0]
    before = 0
    while at - w[_USED] >> 31:
        at_1 = at
        done_1 = 8 - (at_1 & 7)
        at_1 >>= 3
        value_1 = s[at_1] >> 8 - done_1
        while done_1 - size >> 31:
            at_1 += 1
            value_1 |= s[at_1] << done_1
            done_1 += 8
        first = value_1 & (1 << size) - 1
        if key - first >> 31:
            break
        at_2 = at + size
        done_2 = 8 - (at_2 & 7)
        at_2 >>= 3
        value_2 = s[at_2] >> 8 - done_2
        while done_2 - size >> 31:
            at_2 += 1
            value_2 |= s[at_2] << done_2
            done_2 += 8
        length = value_2 & (1 << size) - 1
        before = at
        at += 2 * size
        if key - (first + length) >> 31:
            if w[_HOT_LENGTH] - length >> 31:
                w[_HOT_FIRST] = first
                w[_HOT_LENGTH] = length
                w[_HOT_AT] = at
            return at + (key - first) * s[1]
        at += length * s[1]
    w[_RUN_BEFORE] = before
    w[_RUN_AFTER] = at
    return 0


@micropython.viper
def move(s: ptr8, start: int, end: int, by: int):
    low = start >> 3
    kept = s[low] & (1 << (start & 7)) - 1
    s[low] ^= kept
    to = end + by - 1 >> 3
    source = to - (by >> 3)
    by = 8 - (by & 7)
    while not to - low >> 31:
        pair = 0
        if not source - low >> 31:
            pair = s[source] << 8
            if low - source >> 31:
                pair |= s[source - 1]
        s[to] = pair >> by & 255
        to -= 1
        source -= 1
    s[low] |= kept


@micropython.viper
def rewrite(words, state, shift: int, width: int, mode: int) -> int:
    w = ptr32(words)
    s = ptr8(state)
    old_size = 23 - s[0]
    old_width = s[1]
    size = old_size - shift
    at = out = _FIRST_RUN
    end = w[_USED]
    clear = 0 - (mode & _WRITE)
    if clear:
        w[_TORN] = 1
        move(state, at, end, w[_ROOM] - end)
        at += w[_ROOM] - end
        end = w[_ROOM]
    w[_ANY_HIGH] = seen = key = left = held = low = high = header = first = stop = 0
    while True:
        found_1 = -1
        low_1 = high_1 = 0
        while at - end >> 31:
            size_1 = old_size
            if 0 - left >> 31:
                size_1 = old_width
                if 20 - size_1 >> 31:
                    high_1 = int(get(state, at + 20, size_1 - 20))
                    if clear:
                        put(words, state, at + 20, size_1 - 20, 0)
                    size_1 = 20
            byte_2 = at >> 3
            mask_2 = (1 << size_1) - 1 << (at & 7)
            value_2 = done_2 = 0
            while True:
                bits_2 = s[byte_2] & mask_2
                s[byte_2] ^= bits_2 & clear
                value_2 |= bits_2 << done_2
                mask_2 >>= 8
                if not mask_2:
                    break
                done_2 += 8
                byte_2 += 1
            low_1 = value_2 >> (at & 7)
            if 0 - left >> 31:
                skip_1 = at
                if low_1 | high_1:
                    if not mode & _SKIM or key - (held + 1) or high_1:
                        at += old_width
                        found_1 = key
                        key += 1
                        left -= 1
                        break
                    high_1 = 1
                    while (
                        not at + left * old_width - ((skip_1 | 7) + 9) >> 31
                        and s[(skip_1 >> 3) + 1]
                    ):
                        skip_1 = (skip_1 | 7) + 1
                byte_3 = s[skip_1 >> 3] >> (skip_1 & 7)
                while not byte_3:
                    skip_1 = (skip_1 | 7) + 1
                    byte_3 = s[skip_1 >> 3]
                while not byte_3 & 1:
                    byte_3 >>= 1
                    skip_1 += 1
                skip_1 -= at
                if skip_1 - old_width >> 31:
                    skip_1 = 0
                elif 1 - old_width >> 31:
                    skip_1 //= old_width
                at += skip_1 * old_width
                key += skip_1
                left -= skip_1
            else:
                at += size_1
                if left:
                    left = low_1
                else:
                    key = low_1
                    left = -1
        found = found_1
        more_low = low_1
        more_high = high_1
        found >>= shift
        if not found - held:
            more_low += low
            more_high += high + (more_low >> 20)
            more_low &= 1048575
        elif low | high:
            seen |= low
            gap = (held - stop) * width
            if gap > size + size and (not high & mode >> 1) or not header:
                if clear:
                    at_4 = out
                    value_4 = held
                    last_4 = header + size
                    length_4 = stop - first
                    while True:
                        at_5 = at_4
                        value_5 = value_4
                        value_5 <<= at_5 & 7
                        at_5 >>= 3
                        while value_5:
                            s[at_5] ^= value_5 & 255
                            value_5 >>= 8
                            at_5 += 1
                        if not at_4 - last_4:
                            break
                        at_4 = last_4
                        value_4 = length_4
                header = out
                first = held
                gap = size + size
            out += gap
            if clear:
                at_6 = out
                value_6 = low
                value_6 <<= at_6 & 7
                at_6 >>= 3
                while value_6:
                    s[at_6] ^= value_6 & 255
                    value_6 >>= 8
                    at_6 += 1
            if high:
                w[_ANY_HIGH] |= high
                if clear:
                    put(words, state, out + 20, width - 20, high)
            out += width
            stop = held + 1
        if found >> 31:
            break
        held = found
        low = more_low
        high = more_high
    w[_ANY_LOW] = seen
    if clear:
        if header:
            put(words, state, header + size, size, stop - first)
        s[0] += shift
        s[1] = width
        w[_USED] = out
        w[_HOT_LENGTH] = w[_TORN] = 0
    return out
