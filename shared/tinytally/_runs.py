"""The rare updates of a histogram: open a bin, widen the counts, lower the scale.

A count is two limbs, `low` of 20 bits and `high`. The layout is drawn in `tinytally.histogram`.
Boards raise KeyboardInterrupt only at a jump in bytecode, so there is none while a state is torn.
"""

from tinytally._port import const, kernel

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from typing import Any

# From kernels/words.py, by tools/make_kernels.py.
_CHANGED = const(1)
_TORN = const(18)
_LOSS = const(19)
_DROPPED = const(4)
_ZEROS = const(16)
_WRITE = const(1)
_SKIM = const(2)
_ROOM = const(8)
_USED = const(9)
_HOT_LENGTH = const(11)
_RUN_BEFORE = const(13)
_RUN_AFTER = const(14)
_ANY_LOW = const(15)
_ANY_HIGH = const(16)

_bits = kernel("bits")
_kernel = kernel("histogram")


def _length(low: int, high: int) -> int:
    bits = 20 if high else 0
    low = high or low
    while low:
        low >>= 1
        bits += 1
    return bits


def limb(state: bytearray, at: int, size: int) -> "Any":
    return _bits.get(state, at, size) if size > 0 else 0


def count(sketch: "Any", key: int, low: int, high: int) -> None:
    """Add to the zeros, for a key of 0, or to the bin of a key at scale 10."""
    w = sketch._w
    state = sketch.state
    widest = state[1]
    events = (high if high < 1023 else 1023) << 20 | low
    w[_LOSS] += events if events < 0x20000000 - w[_LOSS] else 0x20000000 - w[_LOSS]
    w[_CHANGED] = 1
    while True:
        at = _kernel.find(w, state, key >> state[0]) if key else _ZEROS
        width = state[1] if key else 40
        before = _bits.get(state, at + 20, width - 20) if at and width > 20 else 0
        new_low = low + (at and _bits.get(state, at, width if width < 20 else 20))
        new_high = high + before + (new_low >> 20)
        need = widest if key else 40
        if new_high >> need - 20 if need > 20 else new_high or new_low >> need:
            need = _length(new_low & 0xFFFFF, new_high)
            if need > 40:
                break
        if need != width:
            skim = _SKIM if need <= 20 and 7 * need <= (23 - state[0]) * width else 0
            if need < width or _kernel.rewrite(w, state, 0, need, skim) <= w[_ROOM]:
                _kernel.rewrite(w, state, 0, need, _WRITE)
                continue
        elif at:
            _store(w, state, at, width, new_low, new_high, new_high != before)
            return
        elif _open(w, state, key >> state[0], low, high):
            return
        if state[0] == 20 or widest == 48:
            break
        widest = coarsen(w, state, widest)
    tighten(w, state)
    if w[_LOSS] < 0x20000000:
        w[_LOSS] -= events
    sketch._note(_DROPPED, events)


def _store(w: "Any", state: bytearray, at: int, width: int, low: int, high: int, torn: int) -> None:
    size = min(width, 20)
    w[_TORN] = torn
    _bits.put(w, state, at, size, low)
    _bits.put(w, state, at + 20, width - size, high)
    w[_TORN] = 0


def _open(w: "Any", state: bytearray, key: int, low: int, high: int) -> bool:
    """A new bin, joined to each neighbouring run that is near enough. False if there is no room."""
    size = 23 - state[0]
    width = state[1]
    before = w[_RUN_BEFORE]
    at = header = w[_RUN_AFTER]
    start = key
    stop = key + 1
    grow = width + 2 * size
    gone = 0
    if before:
        first = _bits.get(state, before, size)
        gap = (key - first - _bits.get(state, before + size, size)) * width
        if gap <= 2 * size:
            header = before
            start = first
            grow = gap + width
    if at < w[_USED]:
        first = _bits.get(state, at, size)
        gap = (first - stop) * width
        if gap <= 2 * size:
            stop = first + _bits.get(state, at + size, size)
            gone = size
            grow += gap - 2 * size
    if w[_USED] + grow > w[_ROOM]:
        return False
    w[_TORN] = 1
    _bits.put(w, state, at, gone, 0)
    _bits.put(w, state, at + gone, gone, 0)
    _kernel.move(state, at, w[_USED], grow)
    _bits.put(w, state, header, size, start)
    _bits.put(w, state, header + size, size, stop - start)
    w[_USED] += grow
    w[_HOT_LENGTH] = 0
    _store(w, state, header + 2 * size + (key - start) * width, width, low, high, 1)
    return True


def coarsen(w: "Any", state: bytearray, widest: int) -> int:
    """Lower the scale by one. Returns the widest count: the width may have a bit to spare."""
    _kernel.rewrite(w, state, 1, widest + 1, _WRITE)
    return _length(w[_ANY_LOW], w[_ANY_HIGH])


def tighten(w: "Any", state: bytearray) -> None:
    """Make the width what the largest count needs."""
    _kernel.rewrite(w, state, 0, state[1], 0)
    width = _length(w[_ANY_LOW], w[_ANY_HIGH])
    if width != state[1]:
        _kernel.rewrite(w, state, 0, width, _WRITE)
