"""HyperLogLog, and Aletti's generalisation of it with several hashes and fraction bits.

The state is `hashes` * 2**r registers of 6 + `fraction_bits` bits, packed from the lowest bit:

    register = rank << fraction_bits | (2**fraction_bits - 1 - Z)       0 while empty

so that the larger register wins. The rank, 1 to 39, does not depend on r, and the register's
number is the hash's lowest r bits: that is why a larger sketch folds exactly into a smaller one.
"""

from tinytally._distinct import Distinct
from tinytally._port import const, kernel
from tinytally._sketch import check

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from typing import Any

# From kernels/words.py, by tools/make_kernels.py.
_MOST = const(0x3FFFFFFF)
_KIND_HYPERLOGLOG = const(2)
_CHANGED = const(1)
_LOSS = const(19)
_BAR = const(8)
_INDEX_BITS = const(13)
_FRACTION = const(14)
_BARRED = const(15)
_CURSOR = const(16)

_kernel = kernel("hll")
_bits = kernel("bits")


class HyperLogLog(Distinct):
    """Counts distinct keys in the largest power-of-two number of registers that fits `nbytes`."""

    _kind = _KIND_HYPERLOGLOG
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
        self._seed(seed, hashes, _MOST if fraction_bits else 0x3FFF)
        w = self._w
        while w[_INDEX_BITS] < 14 and row << w[_INDEX_BITS] + 1 <= 8 * nbytes:
            w[_INDEX_BITS] += 1
        w[_FRACTION] = fraction_bits
        self._reload()

    def _reload(self) -> None:
        w = self._w
        w[_BAR] = w[_LOSS] = _MOST
        w[_BARRED] = w[_CURSOR] = 0

    def _absorb(self, other: "Any") -> None:
        if other.nbytes < self.nbytes:
            smaller = HyperLogLog(other.nbytes, *self._params)
            smaller._fold(self)
            self._w[_CHANGED] = 1
            try:
                self._become(smaller)
            except BaseException:
                self._become(smaller)  # or its size would not fit its state
                raise
        self._fold(other)

    def _become(self, other: "Any") -> None:
        self.state = other.state
        self.nbytes = other.nbytes
        self._w[_INDEX_BITS] = other._w[_INDEX_BITS]
        self._reload()

    def _fold(self, other: "Any") -> None:
        width = 6 + self._w[_FRACTION]
        bits = other._w[_INDEX_BITS]
        for i in range(self._params[1] << bits):
            value = _bits.get(other.state, i * width, width)
            self._apply(i >> bits << 14 | i & (1 << bits) - 1, value)
