# Written by tools/make_viper.py from _plain/hll.py. Do not edit.
import micropython
from micropython import const
from tinytally._viper.bits import get, put
from tinytally._viper.murmur import murmur

_BUSY = const(0)
_CHANGED = const(1)
_HEAD = const(2)
_TAIL = const(3)
_BAR = const(8)
_SEED_LOW = const(9)
_SEED_HIGH = const(10)
_BITS = const(11)
_FRACTION = const(12)
_HASHES = const(13)
_LEVEL = const(14)
_CURSOR = const(15)


@micropython.viper
def keep(self, key, at: int, size: int, first: int):
    w = ptr32(self._w)
    high = w[_SEED_HIGH]
    row = 0
    while row < w[_HASHES]:
        high = high + 40503 & 65535
        if row:
            first = int(murmur(key, at, size, w[_SEED_LOW], high))
        high = high + 40503 & 65535
        second = 0
        if first < 16384 or w[_FRACTION]:
            second = int(murmur(key, at, size, w[_SEED_LOW], high))
        rank = 1
        x = first
        if first < 16384:
            rank = 17
            x = second | 128
        while x < 536870912:
            x <<= 1
            rank += 1
        mask = (1 << w[_FRACTION]) - 1
        value = rank << w[_FRACTION] | second & mask ^ mask
        if w[_BUSY]:
            self._defer(row << 14 | first & 16383, value)
        else:
            w[_BUSY] = 1
            insert(self, row << 14 | first & 16383, value)
            w[_BUSY] = 0
            if w[_HEAD] != w[_TAIL]:
                self._release()
        row += 1


@micropython.viper
def insert(self, where: int, value: int):
    w = ptr32(self._w)
    state = self.state
    width = 6 + w[_FRACTION]
    count = 1 << w[_BITS]
    at = ((where >> 14) * count + (where & count - 1)) * width
    if value > int(get(state, at, width)):
        put(state, at, width, value)
        w[_CHANGED] = 1
    if w[_HASHES] == 1 and w[_LEVEL] < 16:
        if int(get(state, w[_CURSOR] * width, width)) + 1 >> w[_FRACTION] > w[_LEVEL] + 1:
            w[_CURSOR] = w[_CURSOR] + 1 & count - 1
            if w[_CURSOR] == 0:
                w[_LEVEL] += 1
                w[_BAR] = 1073741823 >> w[_LEVEL]
