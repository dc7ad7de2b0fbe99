# Written by tools/make_kernels.py from kernels/recent.py. Do not edit.
from tinytally._viper.bits import pin

_BUSY = const(0)
_BARE = const(1)
_CHANGED = const(1)
_HEAD = const(2)
_TAIL = const(3)
_SCALE = const(13)
_CELLS = const(14)


@micropython.viper
def keep(self, first: int, second: int, row: int):
    words, state, table = self._hot
    w = ptr32(int(words))
    s = ptr8(int(state))
    knots = ptr32(int(table))
    x_1 = first | 1
    whole_1 = 29
    if not x_1 >> 14:
        x_1 <<= 16
        whole_1 = 13
    step_1 = 8
    while step_1:
        i_1 = (x_1 >> 30 - step_1) - 1 >> 16 & step_1
        x_1 <<= i_1
        whole_1 -= i_1
        step_1 >>= 1
    i_1 = x_1 >> 23 & 63
    x_1 = x_1 >> 9 & 16383
    base_1 = knots[i_1]
    rise_1 = knots[i_1 + 1] - base_1
    bend_1 = (rise_1 * (rise_1 * 11 >> 5) >> 20) * (x_1 * (16384 - x_1) >> 14)
    x = (whole_1 << 20) + base_1 + (rise_1 * x_1 + bend_1 >> 14)
    x = (30 << 20) - 1 - x
    cell = (x >> 20) * w[_SCALE] + ((x >> 4 & 65535) * w[_SCALE] >> 16)
    while not cell - w[_CELLS] >> 31:
        cell -= w[_CELLS]
    at = 4 + (cell >> 1)
    x = (cell & 1) << 2
    if (s[at] >> x & 15) - 1:
        if not w[_BUSY]:
            w[_BUSY] = _BARE
            s[at] = s[at] & 240 >> x | 1 << x
            w[_CHANGED] = 1
            w[_BUSY] = 0
            if w[_HEAD] ^ w[_TAIL]:
                self._offer(-1, 0)
        else:
            self._offer(cell, 0)
