"""Edit a histogram's runs in place. The layout is drawn in `tinytally.histogram`.

A count is two limbs, `low` of 20 bits and `high`. Lowering the scale takes two bits off each
run's header, which pays for the one bit that its counts may gain. So a coarser state is never
longer, at any point along the way, and needs no second buffer.
"""

from tinytally._plain.bits import get, put
from tinytally._port import const

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

    from tinytally._plain import Bytes, Words

_CHANGED = const(1)
_DROPPED = const(4)
_USED = const(8)
_HOT_LENGTH = const(10)
_WIDEST = const(12)
_START = const(56)


def _length(low: int, high: int) -> int:
    bits = 0
    if high:
        bits = 20
        low = high
    while low:
        low >>= 1
        bits += 1
    return bits


def _lose(self: "Any", low: int, high: int) -> None:
    if high > 1023:
        high = 1023
    self._note(_DROPPED, high << 20 | low)


def _move(state: "Any", start: int, end: int, by: int) -> None:
    """Shift the bits from start to end upward."""
    while end > start:
        size = end - start
        if size > 23:
            size = 23
        end -= size
        put(state, end + by, size, get(state, end, size))


def count_zeros(self: "Any", low: int, high: int) -> None:
    state = self.state
    w: Words = self._w
    sum_low = get(state, 16, 20) + low
    sum_high = get(state, 36, 20) + high + (sum_low >> 20)
    if sum_high >> 20:
        _lose(self, low, high)
    elif low | high:
        put(state, 16, 20, sum_low)
        put(state, 36, 20, sum_high)
        w[_CHANGED] = 1


def count(self: "Any", fine: int, low: int, high: int) -> None:
    """Add to the bin of a key at scale 10, making room as needed."""
    state = self.state
    s: Bytes = state
    w: Words = self._w
    room: int = self.nbytes
    room *= 8
    while True:
        key = fine >> s[0]
        size = 23 - s[0]
        head = 2 * size
        width = s[1]
        narrow = width
        if narrow > 20:
            narrow = 20
        used = w[_USED]
        at = _START
        before = before_end = first = length = 0
        while at < used:
            first = get(state, at, size)
            length = get(state, at + size, size)
            if key < first + length:
                break
            before = at
            before_end = first + length
            at += head + length * width
        cell = 0
        sum_low = low
        sum_high = high
        if at < used and key >= first:
            cell = at + head + (key - first) * width
            sum_low += get(state, cell, narrow)
            sum_high += get(state, cell + 20, width - narrow) + (sum_low >> 20)
        need = _length(sum_low & 0xFFFFF, sum_high)

        if need > width:
            if need > 40:
                break
            if _rewrite(self, 0, need, 0) <= room:
                _rewrite(self, 0, need, 1)
                continue
        elif cell:
            put(state, cell, narrow, sum_low)
            put(state, cell + 20, width - narrow, sum_high)
            w[_CHANGED] = 1
            return
        else:
            # Open an empty bin, joined to each neighbouring run that is near enough.
            header = cut = at
            start = key
            stop = key + 1
            grow = width + head
            if before and (key - before_end) * width <= head:
                header = before
                start = get(state, before, size)
                grow = width * (stop - before_end)
            if at < used and (first - stop) * width <= head:
                grow += (first - stop) * width - head
                stop = first + length
                cut += head
            if used + grow <= room:
                _move(state, cut, used, grow)
                put(state, at, cut + grow - at, 0)
                put(state, header, size, start)
                put(state, header + size, size, stop - start)
                w[_USED] = used + grow
                w[_HOT_LENGTH] = 0
                continue
        if coarsen(self) == 0:
            break
    _lose(self, low, high)


def coarsen(self: "Any") -> int:
    """Lower the scale by one. Returns 0 if it can go no lower."""
    s: Bytes = self.state
    w: Words = self._w
    if s[0] == 20 or s[1] == 48:
        return 0
    _rewrite(self, 1, 1, 0)
    _rewrite(self, 1, w[_WIDEST], 1)
    return 1


def _rewrite(self: "Any", shift: int, new_width: int, write: int) -> int:
    """Lay the bins out anew, their keys shifted, and return the bits used.

    Without `write`, only measure that, and the widest count. With it, first push the old runs
    to the end of the buffer, so that the new ones never overtake them.
    """
    state = self.state
    s: Bytes = state
    w: Words = self._w
    size = 23 - s[0]
    new_size = size - shift
    width = s[1]
    narrow = width
    if narrow > 20:
        narrow = 20
    at = out = _START
    end = w[_USED]
    if write:
        room: int = self.nbytes
        end = 8 * room
        at += end - w[_USED]
        _move(state, _START, w[_USED], end - w[_USED])
    key = left = held = low = high = all_low = all_high = header = first = stop = 0
    while True:
        # Read the next old bin; then write the one held, unless the two join.
        if left == 0 and at < end:
            key = get(state, at, size) - 1
            left = get(state, at + size, size)
            at += 2 * size
        next_key = -1
        next_low = next_high = 0
        if left:
            key += 1
            left -= 1
            next_key = key >> shift
            next_low = get(state, at, narrow)
            if width > 20:
                next_high = get(state, at + 20, width - 20)
            at += width
        if next_key != held:
            if low | high:
                all_low |= low
                all_high |= high
                gap = (held - stop) * new_width
                start = out
                if header == 0 or gap > 2 * new_size:
                    header = out
                    first = held
                    gap = 2 * new_size
                out += gap + new_width
                stop = held + 1
                if write:
                    put(state, start, out - start, 0)
                    put(state, header, new_size, first)
                    put(state, header + new_size, new_size, stop - first)
                    put(state, start + gap, _length(low, 0), low)
                    put(state, start + gap + 20, new_width - 20, high)
            if next_key < 0:
                break
            held = next_key
            low = high = 0
        low += next_low
        high += next_high + (low >> 20)
        low &= 0xFFFFF
    w[_WIDEST] = _length(all_low, all_high)
    if write:
        put(state, out, end - out, 0)
        s[0] += shift
        s[1] = new_width
        w[_USED] = out
        w[_HOT_LENGTH] = 0
        w[_CHANGED] = 1
    return out
