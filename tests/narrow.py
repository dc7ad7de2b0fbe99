"""A model of MicroPython's floats of 32 and of 30 bits: every result is rounded as on a board."""

import math
import operator
import struct


def of_width(bits):
    """Return a class of floats. One of 30 bits is one of 32 whose two lowest bits are cleared."""

    def single(x):
        return struct.unpack("<f", struct.pack("<f", x))[0]

    class Narrow(float):
        def __new__(cls, x):
            (word,) = struct.unpack("<I", struct.pack("<f", x))
            word &= -1 << 32 - bits
            return super().__new__(cls, struct.unpack("<f", struct.pack("<I", word))[0])

        def __abs__(self):
            return Narrow(abs(float(self)))

        def __neg__(self):
            return Narrow(-float(self))

    for name in "add", "sub", "mul", "truediv":
        act = getattr(operator, name)
        setattr(Narrow, f"__{name}__", lambda a, b, act=act: Narrow(act(float(a), single(b))))
        setattr(Narrow, f"__r{name}__", lambda a, b, act=act: Narrow(act(single(b), float(a))))
    return Narrow


def released_steps(value, digits, places):
    """The steps that 6d80a53 makes of a float, in that float's own arithmetic."""
    return math.floor(value * 10**places / digits + 0.5)
