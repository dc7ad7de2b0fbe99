# Written by tools/make_kernels.py from kernels/keys.py. Do not edit.
from tinytally._port import const

_BATCHES = const(1)
_STRIDE = const(23)
_BAR = const(8)
_SEED_LOW = const(9)
_SEED_HIGH = const(10)
_HASH_WORDS = const(11)
_SHORT = const(12)
_len, _bytes, _bytearray, _int = (len, bytes, bytearray, int)
_least, _most = (-1073741823, 1073741823)


def add(self, key):
    """Count a key: bytes-like, str (its UTF-8 bytes) or int (its 8 bytes, little-endian)."""
    words = self._w
    w = words
    kind = type(key)
    end = size = -1
    if not (kind is _int and key >= _least and (key <= _most)):
        if kind is _bytes or kind is _bytearray:
            pass
        elif _BATCHES and key is words:
            key = self._batch
            size = w[_STRIDE]
        elif self._add_other(key):
            return
        end = _len(key)
        if size < 0:
            size = end
    data = key
    at = word = first = 0
    while True:
        high = w[_SEED_HIGH] + (word + 1) * 40503 & 65535
        x = murmur(data, at, size, w[_SEED_LOW], high)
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


def _high(low, high, by_low, by_high):
    """The high half of a 32-bit product. Each partial product stays under 2**25."""
    a, b = low & 255, low >> 8
    carry = (a * by_low >> 8) + b * by_low >> 8
    cross = a * by_high + ((b * by_high & 255) << 8)
    return carry + cross + (high & 255) * by_low + (((high >> 8) * by_low & 255) << 8) & 65535


def _low(low, by_low):
    return (low & 255) * by_low + (((low >> 8) * by_low & 255) << 8) & 65535


def murmur(data, at, size, low, high):
    """The low 30 bits of the hash of data[at : at + size], seeded with high << 16 | low.

    With size -1, `data` is a small integer, and stands for its 8 bytes.
    """
    left = length = 8 if size < 0 else size
    while left > 0:
        if size < 0:
            word = data if left == 8 else data >> 30
            a, b = word & 65535, word >> 16 & 65535
        else:
            a = data[at] | (data[at + 1] << 8 if left > 1 else 0)
            b = (data[at + 2] if left > 2 else 0) | (data[at + 3] << 8 if left > 3 else 0)
        a, b = _low(a, 11601), _high(a, b, 11601, 52382)
        a, b = (a & 1) << 15 | b >> 1, (b & 1) << 15 | a >> 1
        low ^= _low(a, 13715)
        high ^= _high(a, b, 13715, 7047)
        if left > 3:
            low, high = (low & 7) << 13 | high >> 3, (high & 7) << 13 | low >> 3
            low = low * 5 + 27492
            low, high = low & 65535, high * 5 + 58964 + (low >> 16) & 65535
        at += 4
        left -= 4
    high ^= length >> 16
    low ^= length & 65535 ^ high
    low, high = _low(low, 51819), _high(low, high, 51819, 34283)
    low, high = low ^ ((high & 8191) << 3 | low >> 13), high ^ high >> 13
    low, high = _low(low, 44597), _high(low, high, 44597, 49842)
    return (high & 16383) << 16 | low ^ high
