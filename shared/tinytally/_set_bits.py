"""Read the set bits of a Legions: for a merge, a code or an estimate. Loaded on first use."""

import math

from tinytally._port import const

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from typing import Any, Iterator

# From kernels/words.py, by tools/make_kernels.py.
_RUNNING = const(1)
_SCALE = const(13)
_TOP_BYTES = const(14)
_STEPS = const(15)
_RING = const(16)
_ESTIMATE_AT = const(46)
_NO_ESTIMATE = const(0xFFFFFF)


def _anchor(w: "Any", state: bytearray) -> int:
    top = w[_TOP_BYTES]
    steps = sum(state[i] or 255 for i in range(top, top + w[_STEPS]))
    return int.from_bytes(state[:top], "little") - 1 - steps


def floor_of(w: "Any", state: bytearray) -> "Any":
    """Return the lowest index that the state still knows."""
    return max(0, _anchor(w, state) - w[_RING])


def rising(w: "Any", state: bytearray) -> "Iterator[int]":
    """Yield the set indices, lowest first."""
    ring = w[_TOP_BYTES] + w[_STEPS]
    index = _anchor(w, state)
    for i in range(floor_of(w, state), index):
        bit = i % w[_RING]
        if state[ring + (bit >> 3)] >> (bit & 7) & 1:
            yield i
    for i in range(ring - 1, w[_TOP_BYTES] - 1, -1):
        if state[i]:
            yield index
        index += state[i] or 255
    if index >= 0:
        yield index


def in_256ths(state: "Any") -> "int | None":
    """Return the running estimate in a state, in 256ths of a key. None after a merge."""
    code = int.from_bytes(state[-3:], "little")
    if code == _NO_ESTIMATE:
        return None
    exponent = max(0, (code >> 19) - 1)
    return code - (exponent << 19) << exponent


def estimate(sketch: "Any") -> int:
    """Return the running estimate, if there is a valid one.

    Otherwise return the count at which as many set bits are expected as there are (Liquid Legions).
    """
    w = sketch._w
    state = sketch.state
    if _RUNNING and w[_ESTIMATE_AT]:
        found = in_256ths(state)
        if found is not None:
            return found + 128 >> 8
    ones = sum(1 for _ in rising(w, state))
    floor = floor_of(w, state)
    scale = w[_SCALE]
    alpha = math.log(2) / scale
    target = ones * alpha  # equals Ein(x), for x keys a bit at the floor
    if target > 2.7:
        x = math.exp(target - 0.5772157)
    else:
        x = target
        for _ in range(8 if ones else 0):  # Newton's method
            term = -1.0
            ein = 0.0
            for k in range(1, 36):
                term *= -x / k
                ein += term / k
            x += (target - ein) * x / (1 - math.exp(-x))
    return round(x * math.exp(alpha * floor) / alpha)  # type: ignore[no-any-return]
