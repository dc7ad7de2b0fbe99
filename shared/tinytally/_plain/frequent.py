# Written by tools/make_kernels.py from kernels/frequent.py. Do not edit.
from tinytally._plain.bits import pin
from tinytally._port import const

_MOST = const(0x3FFFFFFF)
_BUSY = const(0)
_BARE = const(1)
_HELD = const(2)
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


def add(self, key):
    """Count a key, of the type that the sketch was made for."""
    words, state, whole, plain = self._hot
    w = words
    x_1 = key if type(key) is whole else _MOST
    x = x_1
    size = -1
    if x < 0 or x >= w[_BEYOND]:
        if type(key) is plain:
            size = len(key)
        if size != w[_KEY_BYTES]:
            key = self._checked(key)
            size = len(key)
    if not w[_BUSY]:
        try:
            w[_BUSY] = _HELD
            count(words, state, key, 0, size)
            w[_BUSY] = 0
        except BaseException:
            w[_BUSY] = _BARE
            self._offer(-1, 0)
            raise
        if w[_HEAD] != w[_TAIL]:
            self._offer(-1, 0)
    else:
        self._park(key, size)


def count(w, s, key, start, size):
    """Count the key that lies at `start` in a buffer. With size -1 it is a small integer."""
    data = key
    width = w[_KEY_BYTES]
    cell = 4
    end = w[_END]
    byte_1 = 0
    if 0 < size:
        byte_1 = data[start + 0]
    elif size < 0 and 0 < 4:
        byte_1 = data >> 8 * 0 & 255
    first = byte_1
    while cell < end:
        if s[cell] == first:
            i = 1
            while i < width:
                byte_2 = 0
                if i < size:
                    byte_2 = data[start + i]
                elif size < 0 and i < 4:
                    byte_2 = data >> 8 * i & 255
                byte = byte_2
                if s[cell + i] != byte:
                    break
                i += 1
            if i == width:
                break
        cell += width + 3
    w[_CHANGED] = 1
    w[_LOSS] += 1 - (w[_LOSS] >> 29)
    at = cell + width
    if cell == w[_LIMIT]:
        at = 0
    elif cell == end:
        w[_TORN] = 1
        i = 0
        while i < width:
            byte_3 = 0
            if i < size:
                byte_3 = data[start + i]
            elif size < 0 and i < 4:
                byte_3 = data >> 8 * i & 255
            byte = byte_3
            s[cell + i] = byte
            i += 1
        w[_END] = at + 3
    if s[at] & s[at + 1] & s[at + 2] == 255 and (at or s[3] == 255):
        if w[_DROPPED] < _MOST:
            w[_DROPPED] += 1
        return
    if at == 0:
        w[_TORN] = 1
        stride_4 = width + 3
        cell_4 = out_4 = 4
        while cell_4 < w[_LIMIT]:
            cell_4 += stride_4
            at_4 = cell_4 - 3
            while s[at_4] == 0:
                s[at_4] = 255
                at_4 += 1
            s[at_4] = s[at_4] - 1
            if s[cell_4 - 3] | s[cell_4 - 2] | s[cell_4 - 1]:
                at_4 = cell_4 - stride_4
                if at_4 == out_4:
                    at_4 = out_4 = cell_4
                while at_4 < cell_4:
                    s[out_4] = s[at_4]
                    out_4 += 1
                    at_4 += 1
        w[_END] = out_4
        while out_4 < cell_4:
            s[out_4] = 0
            out_4 += 1
    while s[at] == 255:
        w[_TORN] = 1
        s[at] = 0
        at += 1
    s[at] = s[at] + 1
    w[_TORN] = 0
