"""The usual update of Histogram: find the key, and count it in place if its bin is there."""

from kernels.bits import pin as pin
from kernels.language import class_of, locked, macro, only, viper
from kernels.words import (
    _CHANGED,
    _EVEN,
    _FLOAT_BINS,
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

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

    from kernels.language import Bytes, Pinned, PinnedBytes, Words


@only("viper")
@viper
def add(self: "Any", value: "Any") -> None:
    """Count an int or a float."""
    words, state, table, whole = self._hot
    w: Pinned = words
    s: PinnedBytes = state
    key = -1
    shift = 0
    x = word_of(value, whole)
    if x >= w[_REACH] or x + w[_REACH] < 0:
        key = int(self._key(value, self))
        if _FLOAT_BINS and key < 0:
            x, shift = unpacked(key)
    elif _EVEN and w[_PER_UNIT]:
        key = x * w[_PER_UNIT] + _MIDDLE
    if key < 0:
        knots: Pinned = table
        key = key_of(x, shift, knots)
    if locked(self, w):
        key = tick(self, w, s, key)
    if key >= 0:
        self._offer(key, 1)


@only("plain", "add")
def add_in_bytecode(self: "Any", value: "Any") -> None:
    """Count an int or a float."""
    w, s, knots, whole = self._hot
    reach = w[_REACH]
    if type(value) is not whole or value >= reach or value < -reach:
        key = self._key(value, self)
    elif _EVEN and w[_PER_UNIT]:
        key = value * w[_PER_UNIT] + _MIDDLE
    else:
        key = key_of(value, 0, knots)
    if locked(self, w):
        key = tick(self, w, s, key)
    if key >= 0:
        self._offer(key, 1)


@only("plain")
@macro
def word_of(value: "Any", whole: "Any") -> int:
    """Return the value, if it is an integer; else `_MOST`."""
    x: int = value if class_of(value) is whole else _MOST
    return x


@only("viper", "word_of")
@macro
def word_if_small(value: "Any", whole: "Any") -> int:
    x = _MOST
    if class_of(value) is whole and value | value is value:  # a large one gives a new object
        x = int(value)
    return x


@macro
def unpacked(key: int) -> "tuple[int, int]":
    """Return x and e for the bits that `kernels.leading` gives. x * 2**e has the float's bin."""
    bits = -1 - key
    x = bits & 0x1FFFFF | 0x200000
    if bits >> 29:
        x = 0 - x
    return x, (bits >> 21 & 255) - 149


@macro
def key_of(x: int, shift: int, knots: "Words") -> int:
    """Return the finest key of x * 2**shift, as `tinytally.histogram.fine_key` does.

    It has the steps of `tinytally._log2.log2`, and skips the last where that cannot matter.
    """
    key = 0
    if x:
        size = x
        if x < 0:
            size = 0 - x
        key = shift + 29  # the whole part of the logarithm
        if not size >> 14:
            size <<= 16
            key -= 16
        if not size >> 22:
            size <<= 8
            key -= 8
        if not size >> 26:
            size <<= 4
            key -= 4
        if not size >> 28:
            size <<= 2
            key -= 2
        if not size >> 29:
            size <<= 1
            key -= 1
        key = key + 0x1800 << 10
        if not size & size - 1:
            key -= 1  # a power of two closes the bin beneath it
        i = size >> 23 & 63
        base = knots[i]
        rise = knots[i + 1] - base
        size = size >> 9 & 0x3FFF
        log = base + (rise * size >> 14)
        if log & 1023 > 976:  # the bend adds at most 46
            bend = (rise * (rise * 11 >> 5) >> 20) * (size * (0x4000 - size) >> 14)
            log = base + (rise * size + bend >> 14)
        key += log >> 10
        if x < 0:
            key ^= 0x7FFFFF
    return key


@macro
def tick(self: "Any", w: "Words", s: "Bytes", key: int) -> int:
    """Add 1 to a key's count, and return -1.

    Return the key instead if its count is not there, must widen, or carries past two bytes.
    """
    if key > 3:
        width = s[1]
        at = (key >> s[0]) - w[_HOT_FIRST]
        if at >= 0 and at < w[_HOT_LENGTH]:
            at = w[_HOT_AT] + at * width
        else:
            at = int(self._find(self._w, self.state, key >> s[0]))
    else:
        width = 24
        at = 0  # for a note, as for a bin that is not there
        if key == 0:
            at = _ZEROS
    if at:
        width += at & 7  # where the count ends, in bits from the start of its first byte
        old = s[at >> 3]
        new = old + (1 << (at & 7))
        at >>= 3
        if new >> 8 and width > 8:
            old += s[at + 1] << 8
            new += s[at + 1] << 8
        if width > 16:
            width = 16
        if (new ^ old) >> width == 0:
            if new >> 8:
                w[_REDO_VALUE] = new
                w[_REDO] = at << 8 | 16
                s[at + 1] = new >> 8
            s[at] = new & 255
            w[_REDO] = 0
            w[_LOSS] += 1 - (w[_LOSS] >> 29)
            w[_CHANGED] = 1
            key = -1
    return key
