# Written by tools/make_kernels.py from kernels/floats.py. Do not edit.

_MOST = const(0x3FFFFFFF)
_EVEN = const(1)
_BUSY = const(0)
_BARE = const(1)
_CHANGED = const(1)
_HEAD = const(2)
_TAIL = const(3)
_ROUNDINGS = const(6)
_REACH = const(17)
_LIFT = const(0x20000000)
_MIDDLE = const(0x400000)


@micropython.viper
def key(value, self) -> int:
    cell, real, digits, places, middle, reach = self._floats
    if value.__class__ is real:
        both_1 = ptr32(cell)
        old_low_1 = both_1[0]
        old_high_1 = both_1[1]
        cell[0] = value
        low_1 = both_1[0]
        high_1 = both_1[1]
        both_1[0] = old_low_1
        both_1[1] = old_high_1
        high = high_1
        low = low_1
        places_2 = int(places)
        top_2 = high >> 16 & 15 | 16
        middle_2 = (high & 65535) << 8 | low >> 24 & 255
        bottom_2 = low & 16777215
        exponent_2 = high >> 20 & 2047
        shift_2 = 1050 - exponent_2 - places_2
        slack_2 = 0
        while places_2:
            bottom_2 = bottom_2 * 5 + 2
            middle_2 = middle_2 * 5 + (bottom_2 >> 24)
            top_2 = top_2 * 5 + (middle_2 >> 24)
            bottom_2 &= 16777215
            middle_2 &= 16777215
            slack_2 = slack_2 * 5 + 4
            places_2 -= 1
        if 24 - shift_2 >> 31:
            if middle_2:
                bottom_2 = _MOST
            middle_2 = top_2
            top_2 = 0
            shift_2 -= 24
            if 24 - shift_2 >> 31:
                shift_2 = 24
        found_2 = _MOST
        if not shift_2 >> 31 and (not top_2 >> shift_2 + 4):
            found_2 = (top_2 << 24 - shift_2 | middle_2 >> shift_2) << 1
            if middle_2 & (1 << shift_2) - 1 or slack_2 - bottom_2 >> 31:
                found_2 += 1
            if not exponent_2 | high & 1048575 | low:
                found_2 = 0
            if high >> 31:
                found_2 = 0 - found_2
        x = found_2
        step = int(digits) << 2
        steps = (x + (step >> 1)) // step
        if x - _MOST and steps - int(reach) >> 31 and (not steps + int(reach) >> 31):
            w = ptr32(self._w)
            unmarked = x - steps * step
            if _EVEN and (not int(middle) - _MIDDLE):
                s = ptr8(self.state)
                if s[2]:
                    unmarked = 0
            elif w[_REACH] - (_LIFT - 4):
                unmarked = 0
            elif unmarked and w[_ROUNDINGS] - _MOST >> 31:
                if not w[_BUSY]:
                    w[_BUSY] = _BARE
                    w[_ROUNDINGS] += 1
                    w[_CHANGED] = 1
                    unmarked = 0
                    w[_BUSY] = 0
                    if w[_HEAD] ^ w[_TAIL]:
                        self._offer(-1, 0)
            if not unmarked:
                return steps + int(middle)
    return int(self._find_key(value, self))
