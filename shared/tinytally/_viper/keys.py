# Written by tools/make_kernels.py from kernels/keys.py. Do not edit.

_BATCHES = const(1)
_STRIDE = const(23)
_BAR = const(8)
_SEED_LOW = const(9)
_SEED_HIGH = const(10)
_HASH_WORDS = const(11)
_SHORT = const(12)


@micropython.viper
def add(self, key):
    words, _int, _bytes, _bytearray, _len, _least, _most = self._for_keys
    w = ptr32(words)
    kind = key.__class__
    end = size = -1
    if not (kind is _int and key >= _least and (key <= _most)):
        if kind is _bytes or kind is _bytearray:
            pass
        elif _BATCHES and key is words:
            key = self._batch
            size = w[_STRIDE]
        elif self._add_other(key):
            return
        end = int(_len(key))
        if size >> 31:
            size = end
    data = ptr8(key)
    at = word = first = 0
    while True:
        high = w[_SEED_HIGH] + (word + 1) * 40503 & 65535
        at_1 = at
        size_1 = size
        low_1 = w[_SEED_LOW]
        h_1 = uint(high << 16 | low_1)
        mask_1 = uint(-1)
        mask_1 ^= mask_1 << 16 << 16
        left_1 = size_1
        if size_1 >> 31:
            left_1 = 8
        while 0 - left_1 >> 31:
            if size_1 >> 31:
                k_1 = uint(data)
                if not left_1 - 4:
                    k_1 = uint(int(data) >> 30)
            else:
                k_1 = uint(data[at_1])
                if 1 - left_1 >> 31:
                    k_1 |= data[at_1 + 1] << 8
                    if 2 - left_1 >> 31:
                        k_1 |= data[at_1 + 2] << 16
                        if 3 - left_1 >> 31:
                            k_1 |= data[at_1 + 3] << 24
            k_1 = k_1 * -862048943 & mask_1
            h_1 ^= (k_1 << 15 | k_1 >> 17) * 461845907
            if 3 - left_1 >> 31:
                h_1 &= mask_1
                h_1 = (h_1 << 13 | h_1 >> 19) * 5 - 430675100
            at_1 += 4
            left_1 -= 4
        if size_1 >> 31:
            size_1 = 8
        h_1 = (h_1 ^ size_1) & mask_1
        h_1 ^= h_1 >> 16
        h_1 = (h_1 * 561705626 << 2) + h_1 * 3 & mask_1
        h_1 = (h_1 ^ h_1 >> 13) * -1028477387 & mask_1
        x = int((h_1 ^ h_1 >> 16) & 1073741823)
        if not word & 1:
            first = x
            if w[_BAR] - x >> 31:
                word = w[_HASH_WORDS]
            elif w[_SHORT] - x >> 31:
                word += 1
        if word & 1:
            self._keep(first, x, word >> 1)
        word += 1
        if not word - w[_HASH_WORDS] >> 31:
            if not _BATCHES or not at + size - end >> 31:
                return
            if _BATCHES:
                word = 0
                at += size
