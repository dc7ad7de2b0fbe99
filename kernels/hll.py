"""The update of HyperLogLog. The layout is drawn in `tinytally.hll`."""

from tinytally._plain.bits import get, put
from tinytally._plain.murmur import murmur
from tinytally._port import const

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

    from tinytally._plain import Words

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


def keep(self: "Any", key: "Any", at: int, size: int, first: int) -> None:
    """The rank counts zeros in the first word's top 16 bits, then in the second's top 22."""
    w: Words = self._w
    high = w[_SEED_HIGH]
    row = 0
    while row < w[_HASHES]:
        high = high + 0x9E37 & 0xFFFF
        if row:
            first = murmur(key, at, size, w[_SEED_LOW], high)
        high = high + 0x9E37 & 0xFFFF
        second = 0
        if first < 0x4000 or w[_FRACTION]:
            second = murmur(key, at, size, w[_SEED_LOW], high)
        rank = 1
        x = first
        if first < 0x4000:
            rank = 17
            x = second | 0x80
        while x < 0x20000000:
            x <<= 1
            rank += 1
        mask = (1 << w[_FRACTION]) - 1
        value = rank << w[_FRACTION] | second & mask ^ mask
        if w[_BUSY]:
            self._defer(row << 14 | first & 0x3FFF, value)
        else:
            w[_BUSY] = 1
            insert(self, row << 14 | first & 0x3FFF, value)
            w[_BUSY] = 0
            if w[_HEAD] != w[_TAIL]:
                self._release()
        row += 1


def insert(self: "Any", where: int, value: int) -> None:
    w: Words = self._w
    state = self.state
    width = 6 + w[_FRACTION]
    count = 1 << w[_BITS]
    at = ((where >> 14) * count + (where & count - 1)) * width
    if value > get(state, at, width):
        put(state, at, width, value)
        w[_CHANGED] = 1
    # Look at one more register. Once all have passed the level, lower ranks are barred.
    if w[_HASHES] == 1 and w[_LEVEL] < 16:
        if get(state, w[_CURSOR] * width, width) + 1 >> w[_FRACTION] > w[_LEVEL] + 1:
            w[_CURSOR] = w[_CURSOR] + 1 & count - 1
            if w[_CURSOR] == 0:
                w[_LEVEL] += 1
                w[_BAR] = 0x3FFFFFFF >> w[_LEVEL]
