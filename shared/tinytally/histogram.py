"""An exponential histogram that keeps the finest scale at which its data fit.

At scale s, bin i is (2**(i / 2**s), 2**((i + 1) / 2**s)], as in OpenTelemetry. Its key, of
13 + s bits, is 3 * 2**(11 + s) + i; a negative bin's key is that with every bit flipped. Keys
thus sort by value, and dropping their lowest bit lowers the scale by one.

    byte 0      10 - s
    byte 1      the width of a count, in bits: what the largest needs
    bytes 2-6   the number of zeros
    then runs   first key, number of bins (13 + s bits each), and a count for each bin

A gap stays inside a run unless a new run's header is cheaper. NaN and the infinities are notes.
"""

import math
from array import array

from tinytally._log2 import KNOTS, log2
from tinytally._port import const, kernel
from tinytally._sketch import Sketch, check

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any, Iterator

_NAN = const(5)
_USED = const(8)
_HOT_LENGTH = const(10)

_ONE = 1.0

_kernel = kernel("histogram")
_runs = kernel("runs")
_get = kernel("bits").get


def fine_key(value: "Any") -> int:
    """The key at scale 10; or 0 for zero, 1 for NaN, 2 for infinity, 3 for minus infinity."""
    if not isinstance(value, (int, float, bool)):
        if not hasattr(value, "__float__"):
            raise TypeError("a value is an int or a float, not " + type(value).__name__)
        value = int(value) if hasattr(value, "__index__") else float(value)
    if value != value:
        return 1
    if not value:
        return 0
    size = abs(value)
    if isinstance(size, float):
        if math.isinf(size):
            return 2 if value > 0 else 3
        fraction, shift = math.frexp(size)
        size, shift, power = int(fraction * 0x20000000), shift - 29, fraction == 0.5
    else:
        shift, power = 0, not size & size - 1
        while size > 0x3FFFFFFF:
            size >>= 1
            shift += 1
        if shift > 994:  # beyond any float
            return 2 if value > 0 else 3
    key = 0x600000 + (shift << 10) + (log2(size, KNOTS) >> 10) - power
    return key if value > 0 else key ^ 0x7FFFFF


class Histogram(Sketch):
    """The distribution of integers and floats, in `nbytes` (16 to 4,096). Any two merge."""

    _kind = 3
    _notes = 4
    add = _kernel.add
    _apply = _kernel.apply
    _key = staticmethod(fine_key)

    if -_ONE is -_ONE:  # floats are no objects here, so viper cannot tell them from integers

        def add(self, value: "Any") -> None:  # type: ignore[misc]
            if type(value) is int:
                _kernel.add(self, value)
            else:
                self._offer(fine_key(value), 1)

    def __init__(self, nbytes: int) -> None:
        self._setup(nbytes)

    def _setup(self, nbytes: int) -> None:
        check("nbytes", nbytes, 16, 4096)
        self._allot(nbytes)
        self._reload()

    @property
    def scale(self) -> int:
        """Each doubling of the value spans 2**scale bins."""
        return 10 - self.state[0]

    @property
    def count(self) -> int:
        """How many finite values it holds."""
        self._hold()
        try:
            return self._total()
        finally:
            self._release()

    def add_many(self, values: "Any") -> None:
        """Add every number of a sequence; fastest from an array of 16-bit integers."""
        try:
            halves = type(values) is array and getattr(memoryview(values), "itemsize", 0) == 2
        except MemoryError:  # the heap is locked
            halves = False
        if halves:
            _kernel.add_halves(self._w, self.state, KNOTS, values, self)
        else:
            for value in values:
                self.add(value)

    def quantile(self, q: float) -> "float | None":
        """The value of rank 1 + (n - 1) * q, rounded down, to within its bin. None if empty."""
        if not 0 <= q <= 1:
            raise ValueError("q must lie from 0 to 1")
        self._hold()
        try:
            zeros, total, middle = self._zeros(), self._total(), 1 << 22 - self.state[0]
            rank = min(total - 1, int((total - 1) * q))
            for key, count in self._bins():
                if key >= middle and rank < zeros:
                    break
                rank -= count
                if rank < (zeros if key >= middle else 0):
                    step = 2.0**-self.scale
                    index = (key if key >= middle else 2 * middle - 1 - key) - middle * 3 // 2
                    value: float = 2 ** (index * step) * 2 / (1 + 2**-step)
                    return value if key >= middle else -value
            return 0.0 if total else None
        finally:
            self._release()

    def _zeros(self) -> int:
        return int.from_bytes(self.state[2:7], "little")

    def _total(self) -> int:
        return self._zeros() + sum(count for _, count in self._bins())

    def _run(self, at: int) -> "tuple[int, int, int]":
        """(first key, number of bins, bit of the first count). Past the last run, no bins."""
        state, size = self.state, 23 - self.state[0]
        if at + 2 * size > 8 * self.nbytes:
            return 0, 0, at
        return _get(state, at, size), _get(state, at + size, size), at + 2 * size

    def _each_run(self) -> "Iterator[tuple[int, int, int]]":
        run = self._run(56)
        while run[1]:
            yield run
            run = self._run(run[2] + run[1] * self.state[1])

    def _bins(self) -> "Iterator[tuple[int, int]]":
        """(key, count) of each bin that is not empty, in the order of the values."""
        state = self.state
        width, low = state[1], min(state[1], 20)
        for first, length, at in self._each_run():
            for key in range(first, first + length):
                count = _get(state, at, low) | _get(state, at + 20, width - low) << 20
                if count:
                    yield key, count
                at += width

    def _reload(self) -> None:
        # Viper checks no bounds, so a state from outside must be shown to stay in its buffer.
        state, used, stop = self.state, 56, 0
        sound = state[0] <= 20 and state[1] <= 48
        while sound:
            first, length, at = self._run(used)
            if not length:
                break
            sound = state[1] > 0 and stop <= first <= (0x800000 >> state[0]) - length
            used, stop = at + length * state[1], first + length
        if not sound or used > 8 * self.nbytes:
            self._wipe()
            raise ValueError("the histogram's runs are malformed")
        self._w[_USED] = used
        self._w[_HOT_LENGTH] = 0
        self._hot = _kernel.pin(self._w), state, _kernel.pin(KNOTS)  # one lookup in place of three

    def _absorb(self, other: "Any") -> None:
        drop = other.state[0]
        while self.state[0] < drop and _runs.coarsen(self):
            pass
        for key, count in other._bins():
            _runs.count(self, key << drop, count & 0xFFFFF, count >> 20)
        _runs.count_zeros(self, other._zeros() & 0xFFFFF, other._zeros() >> 20)
        for note in range(_NAN, _NAN + 3):
            self._note(note, other._w[note])
