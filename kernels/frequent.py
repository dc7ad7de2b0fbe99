"""The update of Frequent. The layout is drawn in `tinytally.frequent`."""

from kernels.bits import pin as pin
from kernels.histogram import word_of
from kernels.language import class_of, locked, macro, viper
from kernels.words import (
    _BEYOND,
    _CHANGED,
    _DROPPED,
    _END,
    _KEY_BYTES,
    _LIMIT,
    _LOSS,
    _MOST,
    _TORN,
)

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

    from kernels.language import Bytes, Pinned, Words


@viper
def add(self: "Any", key: "Any") -> None:
    """Count a key, of the type that the sketch was made for."""
    words, state, whole, plain = self._hot
    w: Pinned = words
    x = word_of(key, whole)
    size = -1
    if x < 0 or x >= w[_BEYOND]:
        if class_of(key) is plain:
            size = int(len(key))
        if size != w[_KEY_BYTES]:
            key = self._checked(key)
            size = int(len(key))
    if locked(self, w):
        count(words, state, key, 0, size)
    else:
        self._park(key, size)


@macro
def _byte(data: "Any", at: int, size: int, i: int) -> int:
    """Return byte i of a key that is padded with zeros. With size -1, it is a small integer."""
    byte = 0
    if i < size:
        byte = data[at + i]
    elif size < 0 and i < 4:
        byte = int(data) >> 8 * i & 255
    return byte


@viper
def count(w: "Words", s: "Bytes", key: "Any", start: int, size: int) -> None:
    """Count the key that lies at `start` in a buffer. With size -1 it is a small integer."""
    data: Bytes = key
    width = w[_KEY_BYTES]
    cell = 4
    end = w[_END]
    first = _byte(data, start, size, 0)
    while cell < end:
        if s[cell] == first:
            i = 1
            while i < width:
                byte = _byte(data, start, size, i)
                if s[cell + i] != byte:
                    break
                i += 1
            if i == width:
                break
        cell += width + 3
    w[_CHANGED] = 1
    w[_LOSS] += 1 - (w[_LOSS] >> 29)
    at = cell + width
    if cell == w[_LIMIT]:
        at = 0
    elif cell == end:
        w[_TORN] = 1
        i = 0
        while i < width:
            byte = _byte(data, start, size, i)
            s[cell + i] = byte
            i += 1
        w[_END] = at + 3
    if s[at] & s[at + 1] & s[at + 2] == 255 and (at or s[3] == 255):
        if w[_DROPPED] < _MOST:
            w[_DROPPED] += 1
        return
    if at == 0:
        w[_TORN] = 1
        _thin(w, s, width + 3)
    while s[at] == 255:
        w[_TORN] = 1
        s[at] = 0
        at += 1
    s[at] = s[at] + 1
    w[_TORN] = 0


@macro
def _thin(w: "Words", s: "Bytes", stride: int) -> None:
    """Take one off every count, and close up the cells that this leaves."""
    cell = out = 4
    while cell < w[_LIMIT]:
        cell += stride
        at = cell - 3
        while s[at] == 0:
            s[at] = 255
            at += 1
        s[at] = s[at] - 1
        if s[cell - 3] | s[cell - 2] | s[cell - 1]:
            at = cell - stride
            if at == out:
                at = out = cell
            while at < cell:
                s[out] = s[at]
                out += 1
                at += 1
    w[_END] = out
    while out < cell:
        s[out] = 0
        out += 1
