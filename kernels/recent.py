"""The update of Recent. The layout is drawn in `tinytally.recent`."""

from kernels.bits import pin as pin
from kernels.language import inline, locked, viper
from kernels.words import _CELLS, _CHANGED, _SCALE
from tinytally._log2 import log2

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

    from kernels.language import Pinned, PinnedBytes


@viper
def keep(self: "Any", first: int, second: int, row: int) -> None:
    """An index of Legions' kind, wrapped round the cells, has chances that fall along them."""
    words, state, table = self._hot
    w: Pinned = words
    s: PinnedBytes = state
    knots: Pinned = table
    x = inline(log2(first | 1, knots))
    x = (30 << 20) - 1 - x
    cell = (x >> 20) * w[_SCALE] + ((x >> 4 & 0xFFFF) * w[_SCALE] >> 16)
    while cell >= w[_CELLS]:
        cell -= w[_CELLS]
    at = 4 + (cell >> 1)
    x = (cell & 1) << 2
    if s[at] >> x & 15 != 1:
        if locked(self, w):
            s[at] = s[at] & 240 >> x | 1 << x
            w[_CHANGED] = 1
        else:
            self._offer(cell, 0)
