# Written by tools/make_kernels.py from kernels/hll.py. Do not edit.
from tinytally._plain.bits import get, put
from tinytally._port import const

_MOST = const(0x3FFFFFFF)
_BUSY = const(0)
_BARE = const(1)
_HELD = const(2)
_CHANGED = const(1)
_HEAD = const(2)
_TAIL = const(3)
_BAR = const(8)
_HASH_WORDS = const(11)
_INDEX_BITS = const(13)
_FRACTION = const(14)
_BARRED = const(15)
_CURSOR = const(16)


def keep(self, first, second, row):
    """Turn a hash into a rank: the zeros in its first word's top 16 bits, then in the second."""
    w = self._w
    rank = 1
    x = first
    if first < 16384:
        rank = 17
        x = second | 128
    while x >> 29 == 0:
        x <<= 1
        rank += 1
    mask = (1 << w[_FRACTION]) - 1
    value = rank << w[_FRACTION] | second & mask ^ mask
    where = row << 14 | first & 16383
    if not w[_BUSY]:
        try:
            w[_BUSY] = _HELD
            insert(self, where, value)
            w[_BUSY] = 0
        except BaseException:
            w[_BUSY] = _BARE
            self._offer(-1, 0)
            raise
        if w[_HEAD] != w[_TAIL]:
            self._offer(-1, 0)
    else:
        self._offer(where, value)


def insert(self, where, value):
    """Raise a register to this value, if it is lower. `where` has its row and its number."""
    words = self._w
    w = words
    state = self.state
    width = 6 + w[_FRACTION]
    count = 1 << w[_INDEX_BITS]
    at = ((where >> 14) * count + (where & count - 1)) * width
    if value > get(state, at, width):
        put(words, state, at, width, value)
        w[_CHANGED] = 1
    if w[_HASH_WORDS] == 2 and w[_BARRED] < 16:
        if get(state, w[_CURSOR] * width, width) + 1 >> w[_FRACTION] > w[_BARRED] + 1:
            w[_CURSOR] = w[_CURSOR] + 1 & count - 1
            if w[_CURSOR] == 0:
                w[_BARRED] += 1
                w[_BAR] = _MOST >> w[_BARRED]
