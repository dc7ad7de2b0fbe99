"""Read a histogram's bins: for a quantile, a merge or a code. Loaded on first use."""

from tinytally._port import const
from tinytally._runs import coarsen, count, limb, tighten

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from typing import Any, Iterator

# From kernels/words.py, by tools/make_kernels.py.
_EVEN = const(1)
_CHANGED = const(1)
_FIRST_RUN = const(56)


def zeros(state: bytearray) -> int:
    """Return the count of zeros."""
    return int.from_bytes(state[2:7], "little")


def bins(state: bytearray) -> "Iterator[tuple[int, int]]":
    """Yield the key and the count of each bin that is not empty, in the order of the values."""
    at = _FIRST_RUN
    size = 23 - state[0]
    width = state[1]
    while at + 2 * size <= 8 * len(state):
        first = limb(state, at, size)
        length = limb(state, at + size, size)
        if not length:
            return
        at += 2 * size
        for key in range(first, first + length):
            events = limb(state, at, min(width, 20)) | limb(state, at + 20, width - 20) << 20
            if events:
                yield key, events
            at += width


def quantile(sketch: "Any", q: float) -> "float | None":
    """Return the middle of the bin that holds a quantile. None if the histogram is empty."""
    state = sketch.state
    none = 0 if sketch._params else zeros(state)
    middle = 1 << 22 - state[0]
    total = none + sum(events for _, events in bins(state))
    rank = min(total - 1, int((total - 1) * q))
    for key, events in bins(state):
        if key >= middle and rank < none:
            break
        rank -= events
        if rank < (none if key >= middle else 0):
            if _EVEN and sketch._params:
                from tinytally._steps import size

                return size(sketch, (2 * (key - middle) + 1 << state[0]) >> 1)
            step = 2.0 ** (state[0] - 10)
            index = (key if key >= middle else 2 * middle - 1 - key) - middle * 3 // 2
            value: float = 2 ** (index * step) * 2 / (1 + 2**-step)
            return value if key >= middle else -value
    return 0.0 if total else None


def absorb(sketch: "Any", other: bytearray) -> None:
    """Add the bins of another histogram's state."""
    w = sketch._w
    state = sketch.state
    while state[0] < other[0] and state[1] < 48:
        w[_CHANGED] = 1
        coarsen(w, state, state[1])
        tighten(w, state)
    for key, events in bins(other):
        count(sketch, key << other[0], events & 0xFFFFF, events >> 20)
    if zeros(other):
        count(sketch, 0, zeros(other) & 0xFFFFF, zeros(other) >> 20)
