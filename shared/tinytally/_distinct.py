"""What the distinct counters share: which values are keys, and the seed of the hash."""

import struct
from array import array

from tinytally._port import const, is_bytes, kernel
from tinytally._sketch import Sketch, check

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from typing import Any

# From kernels/words.py, by tools/make_kernels.py.
_MOST = const(0x3FFFFFFF)
_STRIDE = const(23)
_SEED_LOW = const(9)
_SEED_HIGH = const(10)
_HASH_WORDS = const(11)
_SHORT = const(12)

_keys = kernel("keys")


def key_bytes(key: "Any") -> bytes:
    """Return the bytes that stand for a key."""
    if isinstance(key, str):
        return key.encode()
    if isinstance(key, (bytes, bytearray, memoryview, array)):
        return bytes(key)
    if type(key) is not bool and (isinstance(key, int) or hasattr(key, "__index__")):
        number = int(key)
        if not -1 <= number >> 63 <= 1:
            raise ValueError("an integer key must lie from -2**63 to 2**64 - 1")
        return struct.pack("<q" if number < 0 else "<Q", number)
    raise TypeError("a key is bytes-like, str or int, not " + type(key).__name__)


class Distinct(Sketch):
    """A sketch that hashes keys. A kind supplies `_keep`, for each hash that may matter."""

    _sums = False
    add = _keys.add

    def _seed(self, seed: int, hashes: int, short: int) -> None:
        check("seed", seed, 0, 0xFFFFFFFF)
        w = self._w
        self._for_keys = w, int, bytes, bytearray, len, -_MOST, _MOST  # one lookup for them all
        w[_SEED_LOW] = seed & 0xFFFF
        w[_SEED_HIGH] = seed >> 16
        w[_HASH_WORDS] = 2 * hashes
        w[_SHORT] = short

    def _add_other(self, key: "Any") -> bool:
        """Add a key of another type. False for a view of bytes, which the kernel takes."""
        if type(key) is memoryview and is_bytes(key):
            return False
        self.add(key_bytes(key))
        return True

    def add_many(self, buffer: "Any", width: "int | None" = None) -> None:
        """Add keys of `width` bytes each, packed in a buffer; without `width`, any sequence."""
        if width is None:
            for key in buffer:
                self.add(key)
            return
        kind = type(buffer)
        plain = kind is bytes or kind is bytearray or kind is memoryview
        if not plain or not is_bytes(buffer):
            raise TypeError("packed keys come as bytes, a bytearray or a memoryview of bytes")
        if width < 1 or len(buffer) % width:
            raise ValueError("the buffer's length is not a multiple of width")
        if buffer:
            before = self._w[_STRIDE]
            self._w[_STRIDE] = width  # an interrupt's batch may be inside
            self._many(_keys.add, buffer, self._w)
            self._w[_STRIDE] = before
