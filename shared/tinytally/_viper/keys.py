# Written by tools/make_viper.py from _plain/keys.py. Do not edit.
import micropython
from micropython import const

_BAR = const(8)
_SEED_LOW = const(9)
_SEED_HIGH = const(10)
_type, _len, _bytes, _bytearray, _int = (type, len, bytes, bytearray, int)
_least, _one, _most = (-1073741823, 1, 1073741823)


@micropython.viper
def add(self, key):
    kind = _type(key)
    size = -1
    if kind is _bytes or kind is _bytearray:
        size = int(_len(key))
    elif kind is _int and key >= _least and (key <= _most):
        pass
    elif kind is memoryview and getattr(key, "itemsize", _one) == _one:
        size = int(_len(key))
    else:
        self._add_other(key)
        return
    w = ptr32(self._w)
    data = ptr8(key)
    at_1 = 0
    size_1 = size
    low_1 = w[_SEED_LOW]
    high_1 = w[_SEED_HIGH] + 40503 & 65535
    h_1 = uint(high_1 << 16 | low_1)
    mask_1 = uint(-1)
    mask_1 ^= mask_1 << 16 << 16
    left_1 = size_1
    if size_1 < 0:
        left_1 = 8
    while left_1 > 0:
        if size_1 < 0:
            k_1 = uint(data)
            if left_1 == 4:
                k_1 = uint(int(data) >> 30)
        else:
            k_1 = uint(data[at_1])
            if left_1 > 1:
                k_1 |= data[at_1 + 1] << 8
                if left_1 > 2:
                    k_1 |= data[at_1 + 2] << 16
                    if left_1 > 3:
                        k_1 |= data[at_1 + 3] << 24
        k_1 = k_1 * -862048943 & mask_1
        h_1 ^= (k_1 << 15 | k_1 >> 17) * 461845907
        if left_1 > 3:
            h_1 &= mask_1
            h_1 = (h_1 << 13 | h_1 >> 19) * 5 - 430675100
        at_1 += 4
        left_1 -= 4
    if size_1 < 0:
        size_1 = 8
    h_1 = (h_1 ^ size_1) & mask_1
    h_1 ^= h_1 >> 16
    h_1 = (h_1 * 561705626 << 2) + h_1 * 3 & mask_1
    h_1 = (h_1 ^ h_1 >> 13) * -1028477387 & mask_1
    first = int((h_1 ^ h_1 >> 16) & 1073741823)
    if first <= w[_BAR]:
        self._keep(key, 0, size, first)


@micropython.viper
def add_packed(self, buffer, end: int, size: int):
    w = ptr32(self._w)
    data = ptr8(buffer)
    at = 0
    while at < end:
        at_1 = at
        size_1 = size
        low_1 = w[_SEED_LOW]
        high_1 = w[_SEED_HIGH] + 40503 & 65535
        h_1 = uint(high_1 << 16 | low_1)
        mask_1 = uint(-1)
        mask_1 ^= mask_1 << 16 << 16
        left_1 = size_1
        if size_1 < 0:
            left_1 = 8
        while left_1 > 0:
            if size_1 < 0:
                k_1 = uint(data)
                if left_1 == 4:
                    k_1 = uint(int(data) >> 30)
            else:
                k_1 = uint(data[at_1])
                if left_1 > 1:
                    k_1 |= data[at_1 + 1] << 8
                    if left_1 > 2:
                        k_1 |= data[at_1 + 2] << 16
                        if left_1 > 3:
                            k_1 |= data[at_1 + 3] << 24
            k_1 = k_1 * -862048943 & mask_1
            h_1 ^= (k_1 << 15 | k_1 >> 17) * 461845907
            if left_1 > 3:
                h_1 &= mask_1
                h_1 = (h_1 << 13 | h_1 >> 19) * 5 - 430675100
            at_1 += 4
            left_1 -= 4
        if size_1 < 0:
            size_1 = 8
        h_1 = (h_1 ^ size_1) & mask_1
        h_1 ^= h_1 >> 16
        h_1 = (h_1 * 561705626 << 2) + h_1 * 3 & mask_1
        h_1 = (h_1 ^ h_1 >> 13) * -1028477387 & mask_1
        first = int((h_1 ^ h_1 >> 16) & 1073741823)
        if first <= w[_BAR]:
            self._keep(buffer, at, size, first)
        at += size
