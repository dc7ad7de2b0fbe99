"""An exponential histogram that keeps the finest scale at which its data fit.

At scale s, bin i is (2**(i / 2**s), 2**((i + 1) / 2**s)], as in OpenTelemetry. Its key, of
13 + s bits, is 3 * 2**(11 + s) + i; a negative bin's key is that with every bit flipped. Keys
thus sort by value, and dropping their lowest bit lowers the scale by one.

    byte 0      10 - s
    byte 1      the width of a count, in bits: what the largest needs
    bytes 2-6   the number of zeros
    then runs   first key, number of bins (13 + s bits each), and a count for each bin

A gap stays inside a run unless a new run's header is cheaper. NaN and the infinities are notes.
`tinytally._even` has the keys for bins of even width.
"""

import math
from array import array

from tinytally import _runs
from tinytally._log2 import KNOTS, log2
from tinytally._port import const, kernel
from tinytally._sketch import check
from tinytally._timed import Timed

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from typing import Any

# From kernels/words.py, by tools/make_kernels.py.
_KIND_HISTOGRAM = const(3)
_EVEN = const(1)
_FLOAT_BINS = const(1)
_LOSS = const(19)
_DROPPED = const(4)
_REACH = const(17)
_FIRST_RUN = const(56)
_ZEROS = const(16)
_ROOM = const(8)
_USED = const(9)
_HOT_LENGTH = const(11)

_NUMBERS = int, float, bool
_kernel = kernel("histogram")


def fine_key(value: "Any", sketch: "Any" = None) -> int:
    """Return the key at scale 10; or 0 for zero, 1 for NaN or None, 2 and 3 for the infinities."""
    if value is None or value != value:
        return 1
    if not isinstance(value, _NUMBERS):
        from tinytally._steps import number

        value = int(value) if hasattr(value, "__index__") else number(value)
    if not value:
        return 0
    size = abs(value)
    if isinstance(size, float):
        if _FLOAT_BINS and sketch:
            from tinytally._leading import setup

            setup(sketch, fine_key)
        if math.isinf(size):
            return 2 if value > 0 else 3
        fraction, shift = math.frexp(size)
        size = int(fraction * 0x20000000)
        shift = shift - 29
        power = fraction == 0.5
    else:
        shift = 0
        power = not size & size - 1
        while size > 0x3FFFFFFF:
            size >>= 1
            shift += 1
        if shift > 994:  # beyond any float
            return 2 if value > 0 else 3
    key = 0x600000 + (shift << 10) + (log2(size, KNOTS) >> 10) - power
    return key if value > 0 else key ^ 0x7FFFFF


class Histogram(Timed):
    """The distribution of integers and floats, in `nbytes` (16 to 4,096).

    With a `step`, its bins are of even width. Any two merge that have the same step, or none.
    """

    _kind = _KIND_HISTOGRAM
    _notes = 4
    add = _kernel.add
    _key = staticmethod(fine_key)
    _find = staticmethod(_kernel.find)

    def __init__(self, nbytes: int, step: "float | None" = None) -> None:
        if _EVEN and step is not None:
            from tinytally._steps import decimal

            self._setup(nbytes, *decimal(step))
        else:
            self._setup(nbytes)

    def _setup(self, nbytes: int, *step: int) -> None:
        check("nbytes", nbytes, 16, 4096)
        self._allot(nbytes, *step)
        self._w[_ROOM] = 8 * nbytes
        self._w[_REACH] = 0x20000000
        if _EVEN and step:
            from tinytally._even import setup

            setup(self, *step)
        pin = _kernel.pin
        self._hot = pin(self._w), pin(self.state), pin(KNOTS), int  # one lookup in place of four
        self._reload()

    @property
    def scale(self) -> int:
        """Each doubling of the value spans 2**scale bins; an even bin is 2**(10 - scale) steps."""
        return 10 - self.state[0]

    @property
    def count(self) -> int:
        """How many finite values it holds."""
        return self._held(Histogram._reload)

    def add_many(self, values: "Any") -> None:
        """Add every number of a sequence; fastest from an array of 16-bit integers."""
        try:
            halves = type(values) is array and len(bytes(values[:1])) == 2 and not self._params
        except MemoryError:  # the heap is locked
            halves = False
        if halves:
            from tinytally._halves import add_all

            add_all(self._w, self.state, KNOTS, self, values, len(values))
        else:
            for value in values:
                self.add(value)

    def quantile(self, q: float) -> "float | None":
        """The value of rank 1 + (n - 1) * q, rounded down, to within its bin. None if empty."""
        from tinytally._bins import quantile

        if not 0 <= q <= 1:
            raise ValueError("q must lie from 0 to 1")
        return self._held(lambda _: quantile(self, q))

    def _apply(self, key: int, count: int) -> None:
        if 0 < key < 4:
            self._note(_DROPPED + key, count)
        else:
            _runs.count(self, key, count & 0xFFFFF, count >> 20)

    def _reload(self) -> int:
        """Check the runs, since viper checks no bounds, and return the count."""
        w = self._w
        state = self.state
        limb = _runs.limb
        size = 23 - state[0]
        width = state[1]
        at = _FIRST_RUN
        stop = 0
        count = limb(state, _ZEROS, 20) + (limb(state, _ZEROS + 20, 20) << 20)
        if _EVEN and self._params:
            count = 0
        sound = size >= 3 and width <= 48
        while sound and at + 2 * size <= w[_ROOM] and limb(state, at + size, size):
            first = limb(state, at, size)
            length = limb(state, at + size, size)
            at += 2 * size
            sound = stop <= first <= (1 << size) - length and at + length * width <= w[_ROOM]
            stop = first + length
            last = 0
            for _ in range(length * sound):
                last = limb(state, at, min(width, 20)) + (limb(state, at + 20, width - 20) << 20)
                count += last
                at += width
            sound = last > 0
        if not sound:
            self._wipe()
            raise ValueError("the histogram's runs are malformed")
        w[_USED] = at
        w[_HOT_LENGTH] = 0
        w[_LOSS] = min(count, 0x20000000)
        return int(count)

    def _mend(self) -> None:
        super()._mend()
        _runs.tighten(self._w, self.state)

    def _absorb(self, other: "Histogram") -> None:
        from tinytally._bins import absorb

        absorb(self, other.state)
