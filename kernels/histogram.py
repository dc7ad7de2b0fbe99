"""The usual update of Histogram: find the key, and count it in place if its bin is there."""

from kernels.bits import pin as pin
from kernels.language import class_of, inline, locked, macro, only, viper
from kernels.runs import find
from kernels.words import (
    _BATCHES,
    _CHANGED,
    _EVEN,
    _HOT_AT,
    _HOT_FIRST,
    _HOT_LENGTH,
    _LOSS,
    _MIDDLE,
    _MOST,
    _PER_UNIT,
    _REACH,
    _REDO,
    _REDO_VALUE,
    _ZEROS,
)
from tinytally._log2 import log2

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

    from kernels.language import Bytes, Halves, Pinned, PinnedBytes, Words


@viper
def add(self: "Any", value: "Any") -> None:
    """Count an int or a float."""
    hot = self._hot
    words, state, table, whole = hot
    w: Pinned = words
    s: PinnedBytes = state
    key = -1
    i = end = 0
    x = _word(value, whole)
    if x >= w[_REACH] or x + w[_REACH] < 0:
        if _BATCHES and value is hot:  # integers of 16 bits, signed or not: see `Sketch._many`
            value = self._batch
            data: Halves = value
            end = int(len(value))
        else:
            key = int(self._key(value, self))
    while True:
        if _BATCHES and end:
            x = data[i]
            if x >> 15:
                x = int(value[i])  # a pointer does not know the sign
            i += 1
        if key < 0:
            if _EVEN and w[_PER_UNIT]:
                key = x * w[_PER_UNIT] + _MIDDLE
            else:
                key = _key(x, table)
        if locked(self, w):
            key = _tick(words, state, w, s, key)
        if key >= 0:
            self._offer(key, 1)
        if not _BATCHES or i >= end:
            return
        key = -1


@only("plain")
@macro
def _word(value: "Any", whole: "Any") -> int:
    """The value, if it is an integer; else `_MOST`."""
    x: int = value if class_of(value) is whole else _MOST
    return x


@only("viper", "_word")
@macro
def _word_if_small(value: "Any", whole: "Any") -> int:
    x = _MOST
    if class_of(value) is whole and value | value is value:  # a large one gives a new object
        x = int(value)
    return x


@macro
def _key(x: int, table: "Any") -> int:
    key = 0
    size = x
    if x < 0:
        size = 0 - x
    if size:
        knots: Pinned = table
        key = inline(log2(size, knots))
        key = 0x600000 + (key >> 10)
        if size & size - 1 == 0:
            key -= 1  # a power of two closes the bin beneath it
        if x < 0:
            key ^= 0x7FFFFF
    return key


@macro
def _tick(words: "Any", state: "Any", w: "Words", s: "Bytes", key: int) -> int:
    """Returns -1; or the key, if its count is not there, must widen, or carries past two bytes."""
    at = _ZEROS
    left = 24
    if key:
        at = 0
        left = s[1]
        if key > 3:
            at = (key >> s[0]) - w[_HOT_FIRST]
            if at >= 0 and at < w[_HOT_LENGTH]:
                at = w[_HOT_AT] + at * left
            else:
                at = find(words, state, key >> s[0])
    left += at & 7
    byte = at >> 3
    old = s[byte]
    step = 1 << (at & 7)
    step += old
    if step >> 8 and left > 8:
        old += s[byte + 1] << 8
        step += s[byte + 1] << 8
    if at and (step ^ old) >> left | step >> 16 == 0:
        if step >> 8:
            w[_REDO_VALUE] = step
            w[_REDO] = byte << 8 | 16
            s[byte + 1] = step >> 8
        s[byte] = step & 255
        w[_REDO] = 0
        w[_LOSS] += 1 - (w[_LOSS] >> 29)
        w[_CHANGED] = 1
        key = -1
    return key
