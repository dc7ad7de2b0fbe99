"""Hash a key, and end there unless it can change the sketch.

Word j of a key's hash is seeded with seed + (j + 1) * 0x9E370000. Seed 0 itself would hash the
empty key to 0. One loop serves every word, of one key or of a batch, so the hash is in RAM once.
"""

from kernels.language import class_of, inline, viper
from kernels.murmur import murmur
from kernels.words import _BAR, _BATCHES, _HASH_WORDS, _SEED_HIGH, _SEED_LOW, _SHORT, _STRIDE

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

    from kernels.language import Bytes, Words


@viper
def add(self: "Any", key: "Any") -> None:
    """Count a key: bytes-like, str (its UTF-8 bytes) or int (its 8 bytes, little-endian)."""
    words, _int, _bytes, _bytearray, _len, _least, _most = self._for_keys
    w: Words = words
    kind = class_of(key)
    end = size = -1
    if not (kind is _int and key >= _least and key <= _most):
        if kind is _bytes or kind is _bytearray:
            pass
        elif _BATCHES and key is words:  # see `Sketch._many`
            key = self._batch
            size = w[_STRIDE]
        elif self._add_other(key):
            return
        end = int(_len(key))
        if size < 0:
            size = end
    data: Bytes = key
    at = word = first = 0
    while True:
        high = w[_SEED_HIGH] + (word + 1) * 0x9E37 & 0xFFFF
        x = inline(murmur(data, at, size, w[_SEED_LOW], high))
        if word & 1 == 0:
            first = x
            if x > w[_BAR]:
                word = w[_HASH_WORDS]
            elif x > w[_SHORT]:
                word += 1
        if word & 1:
            self._keep(first, x, word >> 1)
        word += 1
        if word >= w[_HASH_WORDS]:
            if not _BATCHES or at + size >= end:
                return
            if _BATCHES:
                word = 0
                at += size
