# Written by tools/make_kernels.py from kernels/frequent.py. Do not edit.
from tinytally._viper.bits import pin

_MOST = const(0x3FFFFFFF)
_BUSY = const(0)
_BARE = const(1)
_CHANGED = const(1)
_HEAD = const(2)
_TAIL = const(3)
_TORN = const(18)
_LOSS = const(19)
_DROPPED = const(4)
_KEY_BYTES = const(8)
_BEYOND = const(9)
_END = const(10)
_LIMIT = const(11)


@micropython.viper
def add(self, key):
    words, state, whole, plain = self._hot
    w = ptr32(int(words))
    x_1 = _MOST
    if key.__class__ is whole and key | key is key:
        x_1 = int(key)
    x = x_1
    size = -1
    if x >> 31 or not x - w[_BEYOND] >> 31:
        if key.__class__ is plain:
            size = int(len(key))
        if size - w[_KEY_BYTES]:
            key = self._checked(key)
            size = int(len(key))
    if not w[_BUSY]:
        w[_BUSY] = _BARE
        count(words, state, key, 0, size)
        w[_BUSY] = 0
        if w[_HEAD] ^ w[_TAIL]:
            self._offer(-1, 0)
    else:
        self._park(key, size)


@micropython.viper
def count(w: ptr32, s: ptr8, key, start: int, size: int):
    data = ptr8(key)
    width = w[_KEY_BYTES]
    cell = 4
    end = w[_END]
    byte_1 = 0
    if 0 - size >> 31:
        byte_1 = data[start + 0]
    elif size >> 31 and 0 - 4 >> 31:
        byte_1 = int(data) >> 8 * 0 & 255
    first = byte_1
    while cell - end >> 31:
        if not s[cell] - first:
            i = 1
            while i - width >> 31:
                byte_2 = 0
                if i - size >> 31:
                    byte_2 = data[start + i]
                elif size >> 31 and i - 4 >> 31:
                    byte_2 = int(data) >> 8 * i & 255
                byte = byte_2
                if s[cell + i] - byte:
                    break
                i += 1
            if not i - width:
                break
        cell += width + 3
    w[_CHANGED] = 1
    w[_LOSS] += 1 - (w[_LOSS] >> 29)
    at = cell + width
    if not cell - w[_LIMIT]:
        at = 0
    elif not cell - end:
        w[_TORN] = 1
        i = 0
        while i - width >> 31:
            byte_3 = 0
            if i - size >> 31:
                byte_3 = data[start + i]
            elif size >> 31 and i - 4 >> 31:
                byte_3 = int(data) >> 8 * i & 255
            byte = byte_3
            s[cell + i] = byte
            i += 1
        w[_END] = at + 3
    if not (s[at] & s[at + 1] & s[at + 2]) - 255 and (at or s[3] == 255):
        if w[_DROPPED] - _MOST >> 31:
            w[_DROPPED] += 1
        return
    if not at:
        w[_TORN] = 1
        stride_4 = width + 3
        cell_4 = out_4 = 4
        while cell_4 - w[_LIMIT] >> 31:
            cell_4 += stride_4
            at_4 = cell_4 - 3
            while not s[at_4]:
                s[at_4] = 255
                at_4 += 1
            s[at_4] = s[at_4] - 1
            if s[cell_4 - 3] | s[cell_4 - 2] | s[cell_4 - 1]:
                at_4 = cell_4 - stride_4
                if not at_4 - out_4:
                    at_4 = out_4 = cell_4
                while at_4 - cell_4 >> 31:
                    s[out_4] = s[at_4]
                    out_4 += 1
                    at_4 += 1
        w[_END] = out_4
        while out_4 - cell_4 >> 31:
            s[out_4] = 0
            out_4 += 1
    while not s[at] - 255:
        w[_TORN] = 1
        s[at] = 0
        at += 1
    s[at] = s[at] + 1
    w[_TORN] = 0
