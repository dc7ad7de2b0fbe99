"""Legions: the most accurate count of distinct keys that a few bytes can hold.

A key with hash u in (0, 1) sets bit floor(-ln(u) / alpha) of an endless bitmap. The state keeps
the sparse top of that bitmap as gaps, the dense part beneath as bits, and drops the rest:

    top     2 bytes (3 above 905 bytes)    the highest set index, plus 1; 0 when empty
    steps   23% of the bytes               the gap down to the next set index; 0: 255, none there
    ring    the other bytes                the bits beneath the anchor, where the steps end;
                                           index i lives at bit i mod (bits in the ring)

The anchor only rises, so the state depends on the set of keys and not on their order.
"""

from tinytally._distinct import Distinct, keys
from tinytally._port import const, kernel
from tinytally._sketch import check

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any, Iterator

_BAR = const(8)
_SCALE = const(11)
_STEPS = const(12)
_RING = const(13)
_ANCHOR = const(14)
_TOP = const(15)
_LIFT = const(0x100000)

_kernel = kernel("legions")


class Legions(Distinct):
    """Counts distinct keys in `nbytes` (16 to 4,096). Only equal sizes and seeds merge."""

    _kind = 1
    add = keys.add
    _keep = _kernel.keep
    _apply = _kernel.insert

    def __init__(self, nbytes: int, seed: int = 0) -> None:
        self._setup(nbytes, seed)

    def _setup(self, nbytes: int, seed: int) -> None:
        check("nbytes", nbytes, 16, 4096)
        self._allot(nbytes, seed)
        self._seed(seed)
        w = self._w
        w[_SCALE] = (nbytes * 217 + 90) // 180  # ln 2 / alpha, for alpha = 4.6 / (8 * nbytes)
        w[_TOP] = 2 if nbytes <= 905 else 3
        w[_STEPS] = (nbytes * 23 + 50) // 100
        w[_RING] = 8 * (nbytes - w[_TOP] - w[_STEPS])
        self._reload()

    def estimate(self) -> int:
        """A quick count for a display or an alarm. The host's is better, and has an interval."""
        from tinytally._liquid import liquid

        self._hold()
        try:
            return liquid(sum(1 for _ in self._ones()), self._floor(), self._w[_SCALE])
        finally:
            self._release()

    def _top(self) -> int:
        return int.from_bytes(self.state[: self._w[_TOP]], "little") - 1

    def _floor(self) -> int:
        """The lowest index that the state still knows."""
        return max(0, self._w[_ANCHOR] - _LIFT - self._w[_RING])

    def _ones(self) -> "Iterator[int]":
        """The set indices, highest first."""
        w, state, index = self._w, self.state, self._top()
        if index < 0:
            return
        yield index
        ring = w[_TOP] + w[_STEPS]
        for i in range(w[_TOP], ring):
            index -= state[i] or 255
            if state[i]:
                yield index
        for i in range(index - 1, self._floor() - 1, -1):
            bit = i % w[_RING]
            if state[ring + (bit >> 3)] >> (bit & 7) & 1:
                yield i

    def _reload(self) -> None:
        w, anchor = self._w, self._top()
        for i in range(w[_TOP], w[_TOP] + w[_STEPS]):
            anchor -= self.state[i] or 255
        w[_ANCHOR] = anchor + _LIFT
        w[_BAR] = 0x3FFFFFFF

    def _refusal(self, other: "Any") -> str:
        if self.nbytes != other.nbytes:
            return "Legions of %d and %d bytes; use one size" % (self.nbytes, other.nbytes)
        return super()._refusal(other)

    def _absorb(self, other: "Any") -> None:
        for index in other._ones():
            self._apply(index, 0x3FFFFFFF)
