# Written by tools/make_kernels.py from kernels/recent.py. Do not edit.
from tinytally._plain.bits import pin
from tinytally._log2 import log2
from tinytally._port import const

_BUSY = const(0)
_BARE = const(1)
_HELD = const(2)
_CHANGED = const(1)
_HEAD = const(2)
_TAIL = const(3)
_SCALE = const(13)
_CELLS = const(14)


def keep(self, first, second, row):
    """An index of Legions' kind, wrapped round the cells, has chances that fall along them."""
    words, state, table = self._hot
    w = words
    s = state
    knots = table
    x = log2(first | 1, knots)
    x = (30 << 20) - 1 - x
    cell = (x >> 20) * w[_SCALE] + ((x >> 4 & 65535) * w[_SCALE] >> 16)
    while cell >= w[_CELLS]:
        cell -= w[_CELLS]
    at = 4 + (cell >> 1)
    x = (cell & 1) << 2
    if s[at] >> x & 15 != 1:
        if not w[_BUSY]:
            try:
                w[_BUSY] = _HELD
                s[at] = s[at] & 240 >> x | 1 << x
                w[_CHANGED] = 1
                w[_BUSY] = 0
            except BaseException:
                w[_BUSY] = _BARE
                self._offer(-1, 0)
                raise
            if w[_HEAD] != w[_TAIL]:
                self._offer(-1, 0)
        else:
            self._offer(cell, 0)
