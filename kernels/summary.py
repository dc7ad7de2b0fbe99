"""The usual update of Summary: a reading between its least and greatest."""

from kernels.bits import pin as pin
from kernels.histogram import word_of
from kernels.language import inline, locked, viper
from kernels.words import (
    _CHANGED,
    _COUNT_BYTES,
    _HIGHEST,
    _LIFT,
    _LOSS,
    _LOWEST,
    _PER_UNIT,
    _REACH,
    _TORN,
    _VALUE_BYTES,
)

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

    from kernels.language import Bytes, Pinned, PinnedBytes, Words


@viper
def add(self: "Any", value: "Any") -> None:
    """Take in an int or a float."""
    words, state, whole = self._hot
    w: Pinned = words
    s: PinnedBytes = state
    x = word_of(value, whole)
    if x >= w[_REACH] or x + w[_REACH] < 0:
        x = int(self._key(value, self))
    else:
        x = x * w[_PER_UNIT] + _LIFT
    if locked(self, w):
        if x >= w[_LOWEST] and x <= w[_HIGHEST] and s[0] < 255:
            inline(fold(w, s, x))
            x = -1
    if x >= 0:
        self._offer(x, 1)


@viper
def fold(w: "Words", s: "Bytes", lifted: int) -> None:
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
