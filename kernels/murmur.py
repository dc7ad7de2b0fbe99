"""MurmurHash3 (x86, 32 bits). Bytecode works on 16-bit halves, since a word would be an object."""

from kernels.language import only, uint

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

PART_OF = "keys"


@only("plain")
def _high(low: int, high: int, by_low: int, by_high: int) -> int:
    """The high half of a 32-bit product. Each partial product stays under 2**25."""
    a, b = low & 255, low >> 8
    carry = (a * by_low >> 8) + b * by_low >> 8
    cross = a * by_high + ((b * by_high & 255) << 8)
    return carry + cross + (high & 255) * by_low + (((high >> 8) * by_low & 255) << 8) & 0xFFFF


@only("plain")
def _low(low: int, by_low: int) -> int:
    return (low & 255) * by_low + (((low >> 8) * by_low & 255) << 8) & 0xFFFF


@only("plain")
def murmur(data: "Any", at: int, size: int, low: int, high: int) -> int:
    """The low 30 bits of the hash of data[at : at + size], seeded with high << 16 | low.

    With size -1, `data` is a small integer, and stands for its 8 bytes.
    """
    left = length = 8 if size < 0 else size
    while left > 0:
        if size < 0:
            word = data if left == 8 else data >> 30
            a, b = word & 0xFFFF, word >> 16 & 0xFFFF
        else:
            a = data[at] | (data[at + 1] << 8 if left > 1 else 0)
            b = (data[at + 2] if left > 2 else 0) | (data[at + 3] << 8 if left > 3 else 0)
        a, b = _low(a, 0x2D51), _high(a, b, 0x2D51, 0xCC9E)
        a, b = (a & 1) << 15 | b >> 1, (b & 1) << 15 | a >> 1
        low ^= _low(a, 0x3593)
        high ^= _high(a, b, 0x3593, 0x1B87)
        if left > 3:
            low, high = (low & 7) << 13 | high >> 3, (high & 7) << 13 | low >> 3
            low = low * 5 + 0x6B64
            low, high = low & 0xFFFF, high * 5 + 0xE654 + (low >> 16) & 0xFFFF
        at += 4
        left -= 4
    high ^= length >> 16
    low ^= length & 0xFFFF ^ high
    low, high = _low(low, 0xCA6B), _high(low, high, 0xCA6B, 0x85EB)
    low, high = low ^ ((high & 0x1FFF) << 3 | low >> 13), high ^ high >> 13
    low, high = _low(low, 0xAE35), _high(low, high, 0xAE35, 0xC2B2)
    return (high & 0x3FFF) << 16 | low ^ high


@only("viper", "murmur")
def murmur_in_words(data: "Any", at: int, size: int, low: int, high: int) -> int:
    """Bits above the 32nd, which a 64-bit machine keeps, are masked off before each right shift.

    Constants are written within 31 bits (negative, or in two parts), or they would be objects.
    """
    h = uint(high << 16 | low)
    mask = uint(-1)
    mask ^= mask << 16 << 16
    left = size
    if size < 0:
        left = 8
    while left > 0:
        if size < 0:
            k = uint(data)
            if left == 4:
                k = uint(int(data) >> 30)
        else:
            k = uint(data[at])
            if left > 1:
                k |= data[at + 1] << 8
                if left > 2:
                    k |= data[at + 2] << 16
                    if left > 3:
                        k |= data[at + 3] << 24
        k = k * -0x3361D2AF & mask
        h ^= (k << 15 | k >> 17) * 0x1B873593
        if left > 3:
            h &= mask
            h = (h << 13 | h >> 19) * 5 - 0x19AB949C
        at += 4
        left -= 4
    if size < 0:
        size = 8
    h = (h ^ size) & mask
    h ^= h >> 16
    h = (h * 0x217AF29A << 2) + h * 3 & mask  # times 0x85EBCA6B
    h = (h ^ h >> 13) * -0x3D4D51CB & mask
    return int((h ^ h >> 16) & 0x3FFFFFFF)
