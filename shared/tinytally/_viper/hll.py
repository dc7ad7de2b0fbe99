# Written by tools/make_kernels.py from kernels/hll.py. Do not edit.
from tinytally._viper.bits import get, put

_MOST = const(0x3FFFFFFF)
_BUSY = const(0)
_BARE = const(1)
_CHANGED = const(1)
_HEAD = const(2)
_TAIL = const(3)
_BAR = const(8)
_HASH_WORDS = const(11)
_INDEX_BITS = const(13)
_FRACTION = const(14)
_BARRED = const(15)
_CURSOR = const(16)


@micropython.viper
def keep(self, first: int, second: int, row: int):
    w = ptr32(self._w)
    rank = 1
    x = first
    if first - 16384 >> 31:
        rank = 17
        x = second | 128
    while not x >> 29:
        x <<= 1
        rank += 1
    mask = (1 << w[_FRACTION]) - 1
    value = rank << w[_FRACTION] | second & mask ^ mask
    where = row << 14 | first & 16383
    if not w[_BUSY]:
        w[_BUSY] = _BARE
        insert(self, where, value)
        w[_BUSY] = 0
        if w[_HEAD] ^ w[_TAIL]:
            self._offer(-1, 0)
    else:
        self._offer(where, value)


@micropython.viper
def insert(self, where: int, value: int):
    words = self._w
    w = ptr32(words)
    state = self.state
    width = 6 + w[_FRACTION]
    count = 1 << w[_INDEX_BITS]
    at = ((where >> 14) * count + (where & count - 1)) * width
    if int(get(state, at, width)) - value >> 31:
        put(words, state, at, width, value)
        w[_CHANGED] = 1
    if not w[_HASH_WORDS] - 2 and w[_BARRED] - 16 >> 31:
        if w[_BARRED] + 1 - (int(get(state, w[_CURSOR] * width, width)) + 1 >> w[_FRACTION]) >> 31:
            w[_CURSOR] = w[_CURSOR] + 1 & count - 1
            if not w[_CURSOR]:
                w[_BARRED] += 1
                w[_BAR] = _MOST >> w[_BARRED]
