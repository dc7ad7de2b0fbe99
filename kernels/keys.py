"""Hash a key, and end there unless it can change the sketch.

Word j of a key's hash is seeded with seed + (j + 1) * 0x9E370000. Seed 0 itself would hash the
empty key to 0. A sketch's bar is the largest first word that may still matter to it.
"""

from tinytally._plain.murmur import murmur
from tinytally._port import const

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

    from tinytally._plain import Bytes, Words

_BAR = const(8)
_SEED_LOW = const(9)
_SEED_HIGH = const(10)

# Found at once here, where a built-in name costs two lookups.
_type, _len, _bytes, _bytearray, _int = type, len, bytes, bytearray, int
_least, _one, _most = -0x3FFFFFFF, 1, 0x3FFFFFFF


def add(self: "Any", key: "Any") -> None:
    """Count a key: bytes-like, str (its UTF-8 bytes) or int (its 8 bytes, little-endian)."""
    kind = _type(key)
    size = -1
    if kind is _bytes or kind is _bytearray:
        size = _len(key)
    elif kind is _int and key >= _least and key <= _most:
        pass
    elif kind is memoryview and getattr(key, "itemsize", _one) == _one:
        size = _len(key)
    else:
        self._add_other(key)
        return
    w: Words = self._w
    data: Bytes = key
    first = murmur(data, 0, size, w[_SEED_LOW], w[_SEED_HIGH] + 0x9E37 & 0xFFFF)  # inline
    if first <= w[_BAR]:
        self._keep(key, 0, size, first)


def add_packed(self: "Any", buffer: "Any", end: int, size: int) -> None:
    w: Words = self._w
    data: Bytes = buffer
    at = 0
    while at < end:
        first = murmur(data, at, size, w[_SEED_LOW], w[_SEED_HIGH] + 0x9E37 & 0xFFFF)  # inline
        if first <= w[_BAR]:
            self._keep(buffer, at, size, first)
        at += size
