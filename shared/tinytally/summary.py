"""The count, least, greatest, sum, mean and last of some readings, in whole steps.

    count       C bytes
    sum         V + C bytes, modulo that size
    last        V bytes, likewise
    two ends    V bytes each, likewise

The readings may fill V bytes with a sign or without, and the order of the ends says which. If no
reading is negative the lesser comes first, and otherwise the greater, as they are stored. Where the
two are equal the sum tells.
"""

from tinytally._port import const, kernel
from tinytally._sketch import check
from tinytally._steps import configure, decimal, number, size, steps
from tinytally._timed import Timed

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from typing import Any

    Fields = tuple[int, int, int, int, int]  # count, sum, last, least, greatest

# From kernels/words.py, by tools/make_kernels.py.
_MOST = const(0x3FFFFFFF)
_KIND_SUMMARY = const(9)
_CHANGED = const(1)
_TORN = const(18)
_LOSS = const(19)
_DROPPED = const(4)
_REACH = const(17)
_LIFT = const(0x20000000)
_COUNT_BYTES = const(8)
_VALUE_BYTES = const(9)
_LOWEST = const(10)
_HIGHEST = const(11)

# What stands in the queue in place of a reading.
_TOO_LARGE = const(0)
_NOT_FINITE = const(1)
_ROUNDED = const(2)

_kernel = kernel("summary")


def _find_key(value: "Any", sketch: "Any") -> int:
    """Return a reading in steps, lifted; or what stands in the queue in its place."""
    value = number(value)
    if value != value:
        return _NOT_FINITE
    found = steps(sketch, value)
    if not 4 - _LIFT <= found < _LIFT:
        return _TOO_LARGE if value - value == 0 else _NOT_FINITE
    if sketch._w[_REACH] == _LIFT - 4 and found != value:  # the step is 1
        sketch._offer(_ROUNDED, 1)
    return found + _LIFT


class Summary(Timed):
    """The count, sum, least, greatest and last of some readings, each rounded to the `step`.

    A sixth of `nbytes` (6 to 64) is the width of a reading, and the rest go to the count. So 12
    bytes hold 65,535 readings of 16 bits. A reading that does not fit is counted as dropped.
    """

    _kind = _KIND_SUMMARY
    _notes = 3  # then those not finite; and with a step of 1, those that were rounded
    add = _kernel.add

    def __init__(self, nbytes: int, step: float = 1) -> None:
        self._setup(nbytes, *decimal(step))

    def _setup(self, nbytes: int, digits: int, places: int) -> None:
        check("nbytes", nbytes, 6, 64)
        self._allot(nbytes, digits, places)
        configure(self, digits, places, _LIFT, _LIFT - 4)
        self._find_key = _find_key
        w = self._w
        w[_VALUE_BYTES] = min(nbytes // 6, 4)
        w[_COUNT_BYTES] = min(nbytes // 2 - 2 * w[_VALUE_BYTES], 6)
        self._hot = _kernel.pin(w), _kernel.pin(self.state), int
        self._reload()

    def add_many(self, values: "Any") -> None:
        """Take in every number of a sequence."""
        for value in values:
            self.add(value)

    def _stat(self, i: int) -> "float | None":
        fields = self._held(lambda _: self._fields(self.state))
        return size(self, fields[i]) if fields[0] or i == 1 else None

    @property
    def count(self) -> int:
        """How many readings it holds."""
        return self._held(lambda _: self._fields(self.state))[0]

    @property
    def sum(self) -> "float | None":
        """The sum of the readings."""
        return self._stat(1)

    @property
    def last(self) -> "float | None":
        """The newest reading, or None if there is none."""
        return self._stat(2)

    @property
    def min(self) -> "float | None":
        """The least reading, or None."""
        return self._stat(3)

    @property
    def max(self) -> "float | None":
        """The greatest reading, or None."""
        return self._stat(4)

    @property
    def mean(self) -> "float | None":
        """The mean of the readings, or None."""
        fields = self._held(lambda _: self._fields(self.state))
        return size(self, fields[1]) / fields[0] if fields[0] else None

    def _fits(self, low: int, high: int) -> bool:
        half = min(8 * self._w[_VALUE_BYTES] - 1, 29)
        return low >> half >= -1 and high >> half + (low >= 0) < 1

    def _apply(self, lifted: int, count: int) -> None:
        w = self._w
        state = self.state
        low = min(w[_LOWEST], lifted)
        high = max(w[_HIGHEST], lifted)
        while count and lifted > _ROUNDED and self._fits(low - _LIFT, high - _LIFT):
            full = 255
            for i in range(w[_COUNT_BYTES]):
                full &= state[i]
            if full == 255:
                break
            w[_TORN] = 1
            self._ends(low - _LIFT, high - _LIFT)
            w[_LOWEST] = low
            w[_HIGHEST] = high
            _kernel.fold(w, state, lifted)
            count -= 1
        self._note(_DROPPED + (lifted if lifted <= _ROUNDED else 0), count)

    def _ends(self, low: int, high: int) -> None:
        width = self._w[_VALUE_BYTES]
        at = 2 * (self._w[_COUNT_BYTES] + width)
        if high < 0:
            low, high = high, low
        for i in range(width):
            self.state[at + i] = low >> 8 * i & 255
            self.state[at + width + i] = high >> 8 * i & 255

    def _fields(self, state: "Any") -> "Fields":
        width = 8 * self._w[_VALUE_BYTES]
        wide = 8 * self._w[_COUNT_BYTES]
        rest = int.from_bytes(state, "little")
        span = 1 << width
        count = rest % (1 << wide)
        total = (rest >> wide) % (span << wide)
        rest >>= 2 * wide + width
        last = rest % span
        low = (rest >> width) % span
        high = (rest >> 2 * width) % span
        if low > high or (low == high and total != count * low):
            low, high = sorted(end - span if 2 * end >= span else end for end in (low, high))
        total = count * low + (total - count * low) % (span << wide)
        return count, total, low + (last - low) % span, low, high

    def _set_fields(self, fields: "Fields") -> None:
        width = 8 * self._w[_VALUE_BYTES]
        wide = 8 * self._w[_COUNT_BYTES]
        packed = fields[2] % (1 << width) << width + wide | fields[1] % (1 << width + wide)
        data = (packed << wide | fields[0]).to_bytes(self.nbytes, "little")
        self._w[_TORN] = self._w[_CHANGED] = 1
        self.state[:] = data
        self._ends(fields[3], fields[4])
        self._w[_TORN] = 0
        self._reload()

    def _holds(self, fields: "Fields") -> bool:
        return not fields[0] >> 8 * self._w[_COUNT_BYTES] and self._fits(fields[3], fields[4])

    def _reload(self) -> None:
        count, _, _, low, high = self._fields(self.state)
        if low < 4 - _LIFT or high >= _LIFT:
            self._wipe()
            raise ValueError("the summary's ends are malformed")
        w = self._w
        w[_LOWEST], w[_HIGHEST] = (low + _LIFT, high + _LIFT) if count else (_MOST, 0)
        w[_LOSS] = min(count, 0x20000000)

    def _absorb(self, other: "Any") -> None:
        """The other's last reading becomes the last."""
        a = self._fields(self.state)
        b = other._fields(other.state)
        both = (a[0] + b[0], a[1] + b[1], b[2], min(a[3], b[3]), max(a[4], b[4])) if a[0] else b
        if b[0] and self._holds(both):
            self._set_fields(both)
        else:
            self._note(_DROPPED, b[0])
