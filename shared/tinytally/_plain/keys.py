# Written by tools/make_kernels.py from kernels/keys.py. Do not edit.
from tinytally._port import const

_BATCHES = const(1)
_STRIDE = const(23)
_BAR = const(8)
_SEED_LOW = const(9)
_SEED_HIGH = const(10)
_HASH_WORDS = const(11)
_SHORT = const(12)


def add(self, key):
    """Count a key: bytes-like, str (its UTF-8 bytes) or int (its 8 bytes, little-endian)."""
    words, _int, _bytes, _bytearray, _len, _least, _most = self._for_keys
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


def murmur(data, at, size, low, high):
    """Return the low 30 bits of the hash of data[at : at + size], seeded with high << 16 | low.

    With size -1, `data` is a small integer, and stands for its 8 bytes. Each constant is written as
    two signed halves that are small enough for a product to stay a small integer. The expressions
    are flat and the variables few, since MicroPython puts a larger frame on the heap.
    """
    left = 8 if size < 0 else size
    while left > 0:
        if size < 0:
            a = data if left == 8 else data >> 30
            b = a >> 16 & 65535
            a &= 65535
        else:
            a = b = 0
            if left > 1:
                a = data[at + 1] << 8
                if left > 2:
                    if left > 3:
                        b = data[at + 3] << 8
                    b = data[at + 2] | b
            a |= data[at]
        b = (a * 11601 >> 16) + b * 11601 - a * 13154 & 65535
        a = a * 11601 & 65535
        a |= (b & 1) << 16
        b = (b | (a & 1) << 16) >> 1
        a >>= 1
        high = (b * 7047 & 65535) + (b * 13715 >> 16) + a * 13715 & 65535 ^ high
        low ^= b * 13715 & 65535
        if left > 3:
            a = ((low & 7) << 13 | high >> 3) * 5 + 27492
            high = ((high & 7) << 13 | low >> 3) * 5 + 58964 + (a >> 16) & 65535
            low = a & 65535
        at += 4
        left -= 4
    if size < 0:
        size = 8
    high ^= size >> 16
    low ^= size & 65535 ^ high
    a = low * -13717
    high = (low * -15626 & 32767) * 2 + (a >> 16) - high * 13717 & 65535
    low = (a & 65535) >> 13 ^ high << 3 ^ a
    low &= 65535
    high ^= high >> 13
    a = (low >> 1) * -20939
    b = (a & 32767) * 2 - (low & 1) * 20939
    a = (a >> 15) + (b >> 16) + (high & 32768) - low * 15693 & 65535
    high = a - (high & 32767) * 20939 & 65535
    return (high & 16383) << 16 | b & 65535 ^ high
