"""The update of HyperLogLog. The layout is drawn in `tinytally.hll`."""

from kernels.bits import get, put
from kernels.language import locked, viper
from kernels.words import (
    _BAR,
    _BARRED,
    _CHANGED,
    _CURSOR,
    _FRACTION,
    _HASH_WORDS,
    _INDEX_BITS,
    _MOST,
)

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

    from kernels.language import Words


@viper
def keep(self: "Any", first: int, second: int, row: int) -> None:
    """Turn a hash into a rank: the zeros in its first word's top 16 bits, then in the second."""
    w: Words = self._w
    rank = 1
    x = first
    if first < 0x4000:
        rank = 17
        x = second | 0x80
    while x >> 29 == 0:
        x <<= 1
        rank += 1
    mask = (1 << w[_FRACTION]) - 1
    value = rank << w[_FRACTION] | second & mask ^ mask
    where = row << 14 | first & 0x3FFF
    if locked(self, w):
        insert(self, where, value)
    else:
        self._offer(where, value)


@viper
def insert(self: "Any", where: int, value: int) -> None:
    """Raise a register to this value, if it is lower. `where` has its row and its number."""
    words = self._w
    w: Words = words
    state = self.state
    width = 6 + w[_FRACTION]
    count = 1 << w[_INDEX_BITS]
    at = ((where >> 14) * count + (where & count - 1)) * width
    if value > get(state, at, width):
        put(words, state, at, width, value)
        w[_CHANGED] = 1
    # Look at one more register. Once all have passed a rank, the lower ones are barred.
    if w[_HASH_WORDS] == 2 and w[_BARRED] < 16:
        if get(state, w[_CURSOR] * width, width) + 1 >> w[_FRACTION] > w[_BARRED] + 1:
            w[_CURSOR] = w[_CURSOR] + 1 & count - 1
            if w[_CURSOR] == 0:
                w[_BARRED] += 1
                w[_BAR] = _MOST >> w[_BARRED]
