# Written by tools/make_kernels.py from kernels/summary.py. Do not edit.
from tinytally._viper.bits import pin

_MOST = const(0x3FFFFFFF)
_BUSY = const(0)
_BARE = const(1)
_CHANGED = const(1)
_HEAD = const(2)
_TAIL = const(3)
_TORN = const(18)
_LOSS = const(19)
_REACH = const(17)
_PER_UNIT = const(23)
_LIFT = const(0x20000000)
_COUNT_BYTES = const(8)
_VALUE_BYTES = const(9)
_LOWEST = const(10)
_HIGHEST = const(11)


@micropython.viper
def add(self, value):
    words, state, whole = self._hot
    w = ptr32(int(words))
    s = ptr8(int(state))
    x_1 = _MOST
    if value.__class__ is whole and value | value is value:
        x_1 = int(value)
    x = x_1
    if not x - w[_REACH] >> 31 or x + w[_REACH] >> 31:
        x = int(self._key(value, self))
    else:
        x = x * w[_PER_UNIT] + _LIFT
    if not w[_BUSY]:
        w[_BUSY] = _BARE
        if not x - w[_LOWEST] >> 31 and (not w[_HIGHEST] - x >> 31) and s[0] - 255 >> 31:
            w[_TORN] = w[_CHANGED] = 1
            at_2 = 0
            while not s[at_2] - 255:
                s[at_2] = 0
                at_2 += 1
            s[at_2] = s[at_2] + 1
            at_2 = w[_COUNT_BYTES]
            end_2 = at_2 + at_2 + w[_VALUE_BYTES]
            carry_2 = x - _LIFT
            while carry_2 and at_2 - end_2 >> 31:
                carry_2 += s[at_2]
                s[at_2] = carry_2 & 255
                carry_2 >>= 8
                at_2 += 1
            at_2 = end_2
            end_2 += w[_VALUE_BYTES]
            carry_2 = x - _LIFT
            while at_2 - end_2 >> 31:
                s[at_2] = carry_2 & 255
                carry_2 >>= 8
                at_2 += 1
            w[_LOSS] += 1 - (w[_LOSS] >> 29)
            w[_TORN] = 0
            x = -1
        w[_BUSY] = 0
        if w[_HEAD] ^ w[_TAIL]:
            self._offer(-1, 0)
    if not x >> 31:
        self._offer(x, 1)


@micropython.viper
def fold(w: ptr32, s: ptr8, lifted: int):
    w[_TORN] = w[_CHANGED] = 1
    at = 0
    while not s[at] - 255:
        s[at] = 0
        at += 1
    s[at] = s[at] + 1
    at = w[_COUNT_BYTES]
    end = at + at + w[_VALUE_BYTES]
    carry = lifted - _LIFT
    while carry and at - end >> 31:
        carry += s[at]
        s[at] = carry & 255
        carry >>= 8
        at += 1
    at = end
    end += w[_VALUE_BYTES]
    carry = lifted - _LIFT
    while at - end >> 31:
        s[at] = carry & 255
        carry >>= 8
        at += 1
    w[_LOSS] += 1 - (w[_LOSS] >> 29)
    w[_TORN] = 0
