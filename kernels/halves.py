"""A batch of 16-bit integers for a histogram with exponential bins."""

from kernels.histogram import key_of, tick
from kernels.language import locked, viper

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

    from kernels.language import Bytes, Halves, Words


@viper
def add_all(w: "Words", s: "Bytes", knots: "Words", self: "Any", values: "Any", count: int) -> None:
    """Count each value of an array, which may be signed or not."""
    data: Halves = values
    i = 0
    while True:  # older Xtensa emitters cannot branch back over so much code on a condition
        if i >= count:
            return
        x = data[i]
        if x >> 15:
            x = int(values[i])  # a pointer does not know the sign
        i += 1
        key = key_of(x, 0, knots)
        if locked(self, w):
            key = tick(self, w, s, key)
        if key >= 0:
            self._offer(key, 1)
