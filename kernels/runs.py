"""Walk and rearrange a histogram's runs in place. The layout is drawn in `tinytally.histogram`.

A count is two limbs, `low` of 20 bits and `high`. Lowering the scale takes two bits off each
run's header, which pays for the one bit that its counts may gain. So a coarser state is never
longer, at any point along the way, and needs no second buffer.
"""

from kernels.bits import get, put
from kernels.language import inline, macro, viper
from kernels.words import (
    _ANY_HIGH,
    _ANY_LOW,
    _FIRST_RUN,
    _HOT_AT,
    _HOT_FIRST,
    _HOT_LENGTH,
    _ROOM,
    _RUN_AFTER,
    _RUN_BEFORE,
    _SKIM,
    _TORN,
    _USED,
    _WRITE,
)

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

    from kernels.language import Bytes, Words

PART_OF = "histogram"


@viper
def find(w: "Words", s: "Bytes", key: int) -> int:
    """Return the bit at which a bin's count begins; or 0, with the runs on either side noted."""
    at = _FIRST_RUN
    size = 23 - s[0]
    before = 0
    while at < w[_USED]:
        first = inline(get(s, at, size))
        if key < first:
            break
        length = inline(get(s, at + size, size))
        before = at
        at += 2 * size
        if key < first + length:
            if length > w[_HOT_LENGTH]:
                w[_HOT_FIRST] = first
                w[_HOT_LENGTH] = length
                w[_HOT_AT] = at
            return at + (key - first) * s[1]
        at += length * s[1]
    w[_RUN_BEFORE] = before
    w[_RUN_AFTER] = at
    return 0


@viper
def move(s: "Bytes", start: int, end: int, by: int) -> None:
    """Shift the bits from start to end upward, a byte at a time, and clear those that they left."""
    low = start >> 3
    kept = s[low] & (1 << (start & 7)) - 1
    s[low] ^= kept
    to = end + by - 1 >> 3
    source = to - (by >> 3)
    by = 8 - (by & 7)
    while to >= low:
        pair = 0
        if source >= low:
            pair = s[source] << 8
            if source > low:
                pair |= s[source - 1]
        s[to] = pair >> by & 255
        to -= 1
        source -= 1
    s[low] |= kept


@viper
def rewrite(words: "Any", state: "Any", shift: int, width: int, mode: int) -> int:
    """Lay the bins out anew, their keys shifted and their counts so wide. Returns the bits used.

    Mode 0 only measures that. `_SKIM` does so sooner, for widths at which no
    gap of 14 bits can end a run. `_WRITE` first pushes the old runs to the end of the buffer, so
    that the new ones never overtake them, and clears what it reads, so they only have bits to set.
    """
    w: Words = words
    s: Bytes = state
    old_size = 23 - s[0]
    old_width = s[1]
    size = old_size - shift
    at = out = _FIRST_RUN
    end = w[_USED]
    clear = 0 - (mode & _WRITE)  # all bits, or none
    if clear:
        w[_TORN] = 1
        move(state, at, end, w[_ROOM] - end)
        at += w[_ROOM] - end
        end = w[_ROOM]
    w[_ANY_HIGH] = seen = key = left = held = low = high = header = first = stop = 0
    while True:
        # Read the next old bin that is not empty; then write the one held, unless the two join.
        at, key, left, found, more_low, more_high = _read(
            words, state, s, at, end, key, left, held, old_size, old_width, clear, mode
        )
        found >>= shift
        if found == held:
            more_low += low
            more_high += high + (more_low >> 20)
            more_low &= 0xFFFFF
        elif low | high:
            seen |= low
            gap = (held - stop) * width
            if (gap > size + size and not high & mode >> 1) or header == 0:
                if clear:
                    _head(s, out, held, header + size, stop - first)
                header = out
                first = held
                gap = size + size
            out += gap
            if clear:
                _flip(s, out, low)
            if high:
                w[_ANY_HIGH] |= high
                if clear:
                    put(words, state, out + 20, width - 20, high)
            out += width
            stop = held + 1
        if found < 0:
            break
        held = found
        low = more_low
        high = more_high
    w[_ANY_LOW] = seen
    if clear:
        if header:
            put(words, state, header + size, size, stop - first)
        s[0] += shift
        s[1] = width
        w[_USED] = out
        w[_HOT_LENGTH] = w[_TORN] = 0
    return out


@macro
def _head(s: "Bytes", at: int, value: int, last: int, length: int) -> None:
    """Write the first key of a new run, and the length of the last. Before the first that is 0."""
    while True:
        _flip(s, at, value)
        if at == last:
            break
        at = last
        value = length


@macro
def _read(
    words: "Any",
    state: "Any",
    s: "Bytes",
    at: int,
    end: int,
    key: int,
    left: int,
    held: int,
    key_size: int,
    width: int,
    clear: int,
    mode: int,
) -> "tuple[int, int, int, int, int, int]":
    """(at, key, left) from there on; and the next bin's key, or -1, and its count.

    `left` is the run's bins that remain: 0 before its header, and -1 in the middle of that.
    """
    found = -1
    low = high = 0
    while at < end:
        size = key_size
        if left > 0:
            size = width
            if size > 20:
                high = get(state, at + 20, size - 20)
                if clear:
                    put(words, state, at + 20, size - 20, 0)
                size = 20
        low = _take(s, at, size, clear)
        if left > 0:
            skip = at
            if low | high:
                if mode & _SKIM == 0 or key != held + 1 or high:
                    at += width
                    found = key
                    key += 1
                    left -= 1
                    break
                high = 1  # says that no gap on the way holds a byte of zeros
                while (skip | 7) + 9 <= at + left * width and s[(skip >> 3) + 1]:
                    skip = (skip | 7) + 1
            skip = _bins_before(s, at, skip, width)
            at += skip * width
            key += skip
            left -= skip
        else:
            at += size
            if left:
                left = low
            else:
                key = low
                left = -1
    return at, key, left, found, low, high


@macro
def _take(s: "Bytes", at: int, size: int, clear: int) -> int:
    byte = at >> 3
    mask = (1 << size) - 1 << (at & 7)
    value = done = 0
    while True:
        bits = s[byte] & mask
        s[byte] ^= bits & clear
        value |= bits << done
        mask >>= 8
        if mask == 0:
            break
        done += 8
        byte += 1
    return value >> (at & 7)


@macro
def _bins_before(s: "Bytes", at: int, bit: int, width: int) -> int:
    """How many lie between `at` and the first set bit from `bit` on. A run ends in one."""
    byte = s[bit >> 3] >> (bit & 7)
    while byte == 0:
        bit = (bit | 7) + 1
        byte = s[bit >> 3]
    while byte & 1 == 0:
        byte >>= 1
        bit += 1
    bit -= at
    if bit < width:
        bit = 0
    elif width > 1:
        bit //= width
    return bit


@macro
def _flip(s: "Bytes", at: int, value: int) -> None:
    value <<= at & 7
    at >>= 3
    while value:
        s[at] ^= value & 255
        value >>= 8
        at += 1
