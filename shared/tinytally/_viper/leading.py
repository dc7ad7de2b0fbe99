# Written by tools/make_kernels.py from kernels/leading.py. Do not edit.


@micropython.viper
def key(value, self) -> int:
    cell, real = self._floats
    if value.__class__ is real:
        both_1 = ptr32(cell)
        old_low_1 = both_1[0]
        old_high_1 = both_1[1]
        cell[0] = value
        low_1 = both_1[0]
        high_1 = both_1[1]
        both_1[0] = old_low_1
        both_1[1] = old_high_1
        high = high_1
        low = low_1
        exponent = (high >> 20 & 2047) - 895
        if not exponent >> 8:
            bits = ((high >> 23 & 256 | exponent) << 20 | high & 1048575) << 1
            if low:
                bits += 1
            return -1 - bits
    return int(self._find_key(value))
