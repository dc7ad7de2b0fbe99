"""HyperLogLog, and Aletti's generalisation of it with several hashes and fraction bits.

The state is `hashes` * 2**r registers of 6 + `fraction_bits` bits, packed from the lowest bit:

    register = rank << fraction_bits | (2**fraction_bits - 1 - Z)       0 while empty

so that the larger register wins. The rank, 1 to 39, does not depend on r, and the register's
number is the hash's lowest r bits: that is why a larger sketch folds exactly into a smaller one.
"""

from tinytally._distinct import Distinct, keys
from tinytally._port import const, kernel
from tinytally._sketch import check

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

_CHANGED = const(1)
_BAR = const(8)
_BITS = const(11)
_FRACTION = const(12)
_HASHES = const(13)
_LEVEL = const(14)
_CURSOR = const(15)

_kernel = kernel("hll")
_get = kernel("bits").get


class HyperLogLog(Distinct):
    """Counts distinct keys in the largest power-of-two number of registers that fits `nbytes`."""

    _kind = 2
    add = keys.add
    _keep = _kernel.keep
    _apply = _kernel.insert

    def __init__(self, nbytes: int, seed: int = 0, hashes: int = 1, fraction_bits: int = 0) -> None:
        self._setup(nbytes, seed, hashes, fraction_bits)

    def _setup(self, nbytes: int, seed: int, hashes: int, fraction_bits: int) -> None:
        check("hashes", hashes, 1, 64)
        check("fraction_bits", fraction_bits, 0, 8)
        row = hashes * (6 + fraction_bits)
        check("nbytes", nbytes, (row + 7) // 8, 65535)
        self._allot(nbytes, seed, hashes, fraction_bits)
        self._seed(seed)
        w = self._w
        while w[_BITS] < 14 and row << w[_BITS] + 1 <= 8 * nbytes:
            w[_BITS] += 1
        w[_FRACTION] = fraction_bits
        w[_HASHES] = hashes
        self._reload()

    def _reload(self) -> None:
        w = self._w
        w[_BAR] = 0x3FFFFFFF
        w[_LEVEL] = w[_CURSOR] = 0

    def _refusal(self, other: "Any") -> str:
        if self._params[1:] != other._params[1:]:
            return "their hashes= or fraction_bits= differ; make them equal"
        return super()._refusal(other)

    def _absorb(self, other: "Any") -> None:
        if other.nbytes < self.nbytes:
            state, bits = self.state, self._w[_BITS]
            self.state = bytearray(other.nbytes)
            self.nbytes, self._w[_BITS] = other.nbytes, other._w[_BITS]
            self._w[_CHANGED] = 1
            self._reload()
            self._fold(state, bits)
        self._fold(other.state, other._w[_BITS])

    def _fold(self, state: bytearray, bits: int) -> None:
        width = 6 + self._w[_FRACTION]
        for i in range(self._w[_HASHES] << bits):
            self._apply(i >> bits << 14 | i & (1 << bits) - 1, _get(state, i * width, width))
