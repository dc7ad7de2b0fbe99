"""MurmurHash3 (x86, 32 bits), in the form that suits each target.

Bytecode works on 16-bit halves, since a word would be an object. Viper has one loop, which takes
the least RAM. C has a loop for whole words, in which the compiler can read four bytes at once.
"""

from kernels.language import only, uint

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

PART_OF = "keys"


@only("plain")
def murmur(data: "Any", at: int, size: int, low: int, high: int) -> int:
    """Return the low 30 bits of the hash of data[at : at + size], seeded with high << 16 | low.

    With size -1, `data` is a small integer, and stands for its 8 bytes. Each constant is written as
    two signed halves that are small enough for a product to stay a small integer. The expressions
    are flat and the variables few, since MicroPython puts a larger frame on the heap.
    """
    left = 8 if size < 0 else size
    while left > 0:
        # The next block is b << 16 | a.
        if size < 0:
            a = data if left == 8 else data >> 30
            b = a >> 16 & 0xFFFF
            a &= 0xFFFF
        else:
            a = b = 0
            if left > 1:
                a = data[at + 1] << 8
                if left > 2:
                    if left > 3:
                        b = data[at + 3] << 8
                    b = data[at + 2] | b
            a |= data[at]
        # Times 0xCC9E2D51.
        b = (a * 0x2D51 >> 16) + b * 0x2D51 - a * 0x3362 & 0xFFFF
        a = a * 0x2D51 & 0xFFFF
        # Rotated left by 15, which leaves it as a << 16 | b.
        a |= (b & 1) << 16
        b = (b | (a & 1) << 16) >> 1
        a >>= 1
        # Times 0x1B873593, and into the hash.
        high = (b * 0x1B87 & 0xFFFF) + (b * 0x3593 >> 16) + a * 0x3593 & 0xFFFF ^ high
        low ^= b * 0x3593 & 0xFFFF
        if left > 3:  # the hash is rotated left by 13, and multiplied by 5
            a = ((low & 7) << 13 | high >> 3) * 5 + 0x6B64
            high = ((high & 7) << 13 | low >> 3) * 5 + 0xE654 + (a >> 16) & 0xFFFF
            low = a & 0xFFFF
        at += 4
        left -= 4
    if size < 0:
        size = 8
    high ^= size >> 16
    low ^= size & 0xFFFF ^ high
    # Times 0x85EBCA6B.
    a = low * -0x3595
    high = (low * -0x3D0A & 0x7FFF) * 2 + (a >> 16) - high * 0x3595 & 0xFFFF
    low = (a & 0xFFFF) >> 13 ^ high << 3 ^ a
    low &= 0xFFFF
    high ^= high >> 13
    # Times 0xC2B2AE35. Its low half is too large, so the lowest bit is multiplied apart.
    a = (low >> 1) * -0x51CB
    b = (a & 0x7FFF) * 2 - (low & 1) * 0x51CB
    a = (a >> 15) + (b >> 16) + (high & 0x8000) - low * 0x3D4D & 0xFFFF
    high = a - (high & 0x7FFF) * 0x51CB & 0xFFFF
    return (high & 0x3FFF) << 16 | b & 0xFFFF ^ high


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


@only("c", "murmur")
def murmur_in_c(data: "Any", size: int, seed: int) -> int:
    """Return the low 30 bits of the hash. The arithmetic is unsigned, and wraps at 32 bits."""
    h = uint(seed)
    k = uint(0)
    left = uint(size)
    while left > 3:
        k = data[0] | data[1] << 8 | data[2] << 16 | data[3] << 24
        k *= -0x3361D2AF
        h ^= (k << 15 | k >> 17) * 0x1B873593
        h = (h << 13 | h >> 19) * 5 - 0x19AB949C
        data = data[4:]
        left -= 4
    if left:
        k = 0
        while left:
            left -= 1
            k = k << 8 | data[left]
        k *= -0x3361D2AF
        h ^= (k << 15 | k >> 17) * 0x1B873593
    h ^= size
    h = (h ^ h >> 16) * -0x7A143595
    h = (h ^ h >> 13) * -0x3D4D51CB
    return int((h ^ h >> 16) & 0x3FFFFFFF)
