"""The quick way from a float to its exponential bin."""

from kernels.floats import bits_of
from kernels.language import class_of, only, viper

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any


@only("viper")
@viper
def key(value: "Any", self: "Any") -> int:
    """Return what the sketch's `_find_key` would; or for most floats their bits, negated.

    From the lowest, those are: whether any further bit is set, 20 bits of the mantissa, 8 of the
    exponent plus 128, and the sign. `kernels.histogram.add` makes them into a key.
    """
    cell, real = self._floats
    if class_of(value) is real:
        high, low = bits_of(value, cell)
        exponent = (high >> 20 & 2047) - 895
        if exponent >> 8 == 0:
            bits = ((high >> 23 & 256 | exponent) << 20 | high & 0xFFFFF) << 1
            if low:
                bits += 1
            return -1 - bits
    return int(self._find_key(value))


@only("plain", "key")
def key_in_bytecode(value: "Any", self: "Any") -> "Any":
    """Bytecode cannot read a float's bits without allocating, so it has no quicker way."""
    return self._find_key(value)
