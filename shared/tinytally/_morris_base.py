"""Morris's `b` and `d`, as a step and an offset. Loaded on first use."""

import math

from tinytally._log2 import KNOTS, log2
from tinytally._port import const

# From kernels/words.py, by tools/make_kernels.py.
_ONE = const(0x100000)
_OFFSET_LIFT = const(0x10000000)


def chain(b: "float | None", d: "float | None") -> "tuple[int, int]":
    """Return the step and the offset. They are the same whatever the width of floats."""
    b = 1 if b is None else b
    d = 1 if d is None else d
    if not (0.25 <= b <= 32768 and 0.001 <= d <= 2 ** (1 / b)):
        raise ValueError("b must lie from 0.25 to 32768, and d from 0.001 to 2**(1/b)")
    fraction, exponent = math.frexp(b)
    step = ((_ONE << 54 - exponent) // int(math.ldexp(fraction, 53)) + 1) // 2
    return step, _OFFSET_LIFT + step + 24 * _ONE - log2(int(d * 0x1000000), KNOTS)
