"""MurmurHash3 (x86, 32 bits) on machine words. See `_plain.murmur` for the arguments.

Bits above the 32nd, which a 64-bit machine keeps, are masked off before each right shift.
Constants are written within 31 bits (negative, or in two parts), or they would be objects.
"""

import micropython


@micropython.viper
def murmur(data: ptr8, at: int, size: int, low: int, high: int) -> int:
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
