"""MurmurHash3 (x86, 32 bits) on 16-bit halves, since a 32-bit word would be a heap object."""

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any


def _high(low: int, high: int, by_low: int, by_high: int) -> int:
    """The high half of a 32-bit product. Each partial product stays under 2**25."""
    a, b = low & 255, low >> 8
    carry = (a * by_low >> 8) + b * by_low >> 8
    cross = a * by_high + ((b * by_high & 255) << 8)
    return carry + cross + (high & 255) * by_low + (((high >> 8) * by_low & 255) << 8) & 0xFFFF


def _low(low: int, by_low: int) -> int:
    return (low & 255) * by_low + (((low >> 8) * by_low & 255) << 8) & 0xFFFF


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
