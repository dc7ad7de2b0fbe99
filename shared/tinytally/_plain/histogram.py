# Written by tools/make_kernels.py from kernels/histogram.py. Do not edit.
from tinytally._plain.bits import pin
from tinytally._plain.bits import get, put
from tinytally._port import const

_EVEN = const(1)
_BUSY = const(0)
_BARE = const(1)
_HELD = const(2)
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


def add(self, value):
    """Count an int or a float."""
    w, s, knots, whole = self._hot
    reach = w[_REACH]
    if type(value) is not whole or value >= reach or value < -reach:
        key = self._key(value, self)
    elif _EVEN and w[_PER_UNIT]:
        key = value * w[_PER_UNIT] + _MIDDLE
    else:
        key_1 = 0
        if value:
            size_1 = value
            if value < 0:
                size_1 = 0 - value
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
            if log_1 & 1023 > 976:
                bend_1 = (rise_1 * (rise_1 * 11 >> 5) >> 20) * (size_1 * (16384 - size_1) >> 14)
                log_1 = base_1 + (rise_1 * size_1 + bend_1 >> 14)
            key_1 += log_1 >> 10
            if value < 0:
                key_1 ^= 8388607
        key = key_1
    if not w[_BUSY]:
        try:
            w[_BUSY] = _HELD
            if key > 3:
                width_2 = s[1]
                at_2 = (key >> s[0]) - w[_HOT_FIRST]
                if at_2 >= 0 and at_2 < w[_HOT_LENGTH]:
                    at_2 = w[_HOT_AT] + at_2 * width_2
                else:
                    at_2 = self._find(self._w, self.state, key >> s[0])
            else:
                width_2 = 24
                at_2 = 0
                if key == 0:
                    at_2 = _ZEROS
            if at_2:
                width_2 += at_2 & 7
                old_2 = s[at_2 >> 3]
                new_2 = old_2 + (1 << (at_2 & 7))
                at_2 >>= 3
                if new_2 >> 8 and width_2 > 8:
                    old_2 += s[at_2 + 1] << 8
                    new_2 += s[at_2 + 1] << 8
                if width_2 > 16:
                    width_2 = 16
                if (new_2 ^ old_2) >> width_2 == 0:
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
        except BaseException:
            w[_BUSY] = _BARE
            self._offer(-1, 0)
            raise
        if w[_HEAD] != w[_TAIL]:
            self._offer(-1, 0)
    if key >= 0:
        self._offer(key, 1)


def find(w, s, key):
    """Return the bit at which a bin's count begins; or 0, with the runs on either side noted."""
    at = _FIRST_RUN
    size = 23 - s[0]
    before = 0
    while at < w[_USED]:
        first = get(s, at, size)
        if key < first:
            break
        length = get(s, at + size, size)
        before = at
        at += 2 * size
        if key < first + length:
            if length > w[_HOT_LENGTH]:
                w[_HOT_FIRST] = first
                w[_HOT_LENGTH] = length
                w[_HOT_AT] = at
            return at + (key - first) * s[1]
        at += length * s[1]
    w[_RUN_BEFORE] = before
    w[_RUN_AFTER] = at
    return 0


def move(s, start, end, by):
    """Shift the bits from start to end upward, a byte at a time, and clear those that they left."""
    low = start >> 3
    kept = s[low] & (1 << (start & 7)) - 1
    s[low] ^= kept
    to = end + by - 1 >> 3
    source = to - (by >> 3)
    by = 8 - (by & 7)
    while to >= low:
        pair = 0
        if source >= low:
            pair = s[source] << 8
            if source > low:
                pair |= s[source - 1]
        s[to] = pair >> by & 255
        to -= 1
        source -= 1
    s[low] |= kept


def rewrite(words, state, shift, width, mode):
    """Lay the bins out anew, their keys shifted and their counts so wide. Returns the bits used.

    Mode 0 only measures that. `_SKIM` does so sooner, for widths at which no
    gap of 14 bits can end a run. `_WRITE` first pushes the old runs to the end of the buffer, so
    that the new ones never overtake them, and clears what it reads, so they only have bits to set.
    """
    w = words
    s = state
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
        while at < end:
            size_1 = old_size
            if left > 0:
                size_1 = old_width
                if size_1 > 20:
                    high_1 = get(state, at + 20, size_1 - 20)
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
                if mask_2 == 0:
                    break
                done_2 += 8
                byte_2 += 1
            low_1 = value_2 >> (at & 7)
            if left > 0:
                skip_1 = at
                if low_1 | high_1:
                    if mode & _SKIM == 0 or key != held + 1 or high_1:
                        at += old_width
                        found_1 = key
                        key += 1
                        left -= 1
                        break
                    high_1 = 1
                    while (skip_1 | 7) + 9 <= at + left * old_width and s[(skip_1 >> 3) + 1]:
                        skip_1 = (skip_1 | 7) + 1
                byte_3 = s[skip_1 >> 3] >> (skip_1 & 7)
                while byte_3 == 0:
                    skip_1 = (skip_1 | 7) + 1
                    byte_3 = s[skip_1 >> 3]
                while byte_3 & 1 == 0:
                    byte_3 >>= 1
                    skip_1 += 1
                skip_1 -= at
                if skip_1 < old_width:
                    skip_1 = 0
                elif old_width > 1:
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
        if found == held:
            more_low += low
            more_high += high + (more_low >> 20)
            more_low &= 1048575
        elif low | high:
            seen |= low
            gap = (held - stop) * width
            if gap > size + size and (not high & mode >> 1) or header == 0:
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
                        if at_4 == last_4:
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
        if found < 0:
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
