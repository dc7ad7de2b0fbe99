"""Legions: the most accurate count of distinct keys that a few bytes can hold.

A key with hash u in (0, 1) sets bit floor(-ln(u) / alpha) of an endless bitmap. The state keeps
the sparse top of that bitmap as gaps, the dense part beneath as bits, and drops the rest:

    top     2 bytes (3 above 905 bytes)    the highest set index, plus 1; 0 when empty
    steps   23% of the bytes               the gap down to the next set index; 0: 255, none there
    ring    the other bytes                the bits beneath the anchor, where the steps end;
                                           index i lives at bit i mod (bits in the ring)

The anchor only rises, so those depend on the set of keys and not on their order. A running
estimate takes the last 3 bytes from the ring; `kernels/running.py` describes it.
"""

from tinytally._distinct import Distinct
from tinytally._log2 import KNOTS
from tinytally._port import const, kernel
from tinytally._sketch import check

# From kernels/words.py, by tools/make_kernels.py.
_MOST = const(0x3FFFFFFF)
_KIND_LEGIONS = const(1)
_RUNNING = const(1)
_LOSS = const(19)
_BAR = const(8)
_SCALE = const(13)
_TOP_BYTES = const(14)
_STEPS = const(15)
_RING = const(16)
_ANCHOR = const(17)
_ANCHOR_LIFT = const(0x100000)
_CHANCE = const(5)

_kernel = kernel("legions")


class Legions(Distinct):
    """Counts distinct keys in `nbytes` (16 to 4,096). Only equal sizes and seeds merge.

    With `running=True` it also counts as it goes. That is more accurate until it is merged.
    """

    _kind = _KIND_LEGIONS
    _knots = KNOTS
    _keep = _kernel.keep
    _apply = _kernel.insert

    def __init__(self, nbytes: int, seed: int = 0, running: bool = False) -> None:
        if _RUNNING and running:
            self._setup(nbytes, seed, 1)
        else:
            self._setup(nbytes, seed)

    def _setup(self, nbytes: int, seed: int, *running: int) -> None:
        check("nbytes", nbytes, 16, 4096)
        self._allot(nbytes, seed, *running)
        self._seed(seed, 1, 0xFFFFF)
        w = self._w
        w[_SCALE] = (nbytes * 217 + 90) // 180  # ln 2 / alpha, for alpha = 4.6 / (8 * nbytes)
        w[_TOP_BYTES] = 2 if nbytes <= 905 else 3
        w[_STEPS] = (nbytes * 23 + 50) // 100
        w[_RING] = 8 * (nbytes - w[_TOP_BYTES] - w[_STEPS])
        if _RUNNING and running:
            from tinytally._running import setup

            setup(self, *running)
        self._reload()

    def estimate(self) -> int:
        """A quick count for a display or an alarm. The host's is better, and has an interval."""
        from tinytally._set_bits import estimate

        return self._held(estimate)

    def _reload(self) -> None:
        w = self._w
        anchor = _ANCHOR_LIFT - 1
        for i in range(w[_TOP_BYTES] + w[_STEPS]):
            anchor += self.state[i] << 8 * i if i < w[_TOP_BYTES] else -(self.state[i] or 255)
        w[_ANCHOR] = anchor
        w[_BAR] = _MOST
        w[_LOSS] = _MOST
        if _RUNNING:
            w[_CHANCE] = 0
