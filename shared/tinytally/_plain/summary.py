# Written by tools/make_kernels.py from kernels/summary.py. Do not edit.
from tinytally._plain.bits import pin
from tinytally._port import const

_MOST = const(0x3FFFFFFF)
_BUSY = const(0)
_BARE = const(1)
_HELD = const(2)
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


def add(self, value):
    """Take in an int or a float."""
    words, state, whole = self._hot
    w = words
    s = state
    x_1 = value if type(value) is whole else _MOST
    x = x_1
    if x >= w[_REACH] or x + w[_REACH] < 0:
        x = self._key(value, self)
    else:
        x = x * w[_PER_UNIT] + _LIFT
    if not w[_BUSY]:
        try:
            w[_BUSY] = _HELD
            if x >= w[_LOWEST] and x <= w[_HIGHEST] and (s[0] < 255):
                fold(w, s, x)
                x = -1
            w[_BUSY] = 0
        except BaseException:
            w[_BUSY] = _BARE
            self._offer(-1, 0)
            raise
        if w[_HEAD] != w[_TAIL]:
            self._offer(-1, 0)
    if x >= 0:
        self._offer(x, 1)


def fold(w, s, lifted):
    """Take a reading into the count, the sum and the last. The count must not be full."""
    w[_TORN] = w[_CHANGED] = 1
    at = 0
    while s[at] == 255:
        s[at] = 0
        at += 1
    s[at] = s[at] + 1
    at = w[_COUNT_BYTES]
    end = at + at + w[_VALUE_BYTES]
    carry = lifted - _LIFT
    while carry and at < end:
        carry += s[at]
        s[at] = carry & 255
        carry >>= 8
        at += 1
    at = end
    end += w[_VALUE_BYTES]
    carry = lifted - _LIFT
    while at < end:
        s[at] = carry & 255
        carry >>= 8
        at += 1
    w[_LOSS] += 1 - (w[_LOSS] >> 29)
    w[_TORN] = 0
