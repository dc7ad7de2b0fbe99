"""The running estimate of Legions. Before each change of the state, it grows by 1 / P.

P is the chance that a new key changes the state: the sum of the chances of the clear bits from the
floor up. It is kept in units of 2**-(28 + octave), where the octave is floor // scale. It follows
from the state, so it is the same whether it was kept up or worked out anew after a restore.

The estimate is a float of 3 bytes, in 256ths of a key. With e = max(0, (code >> 19) - 1), a code
stands for (code - (e << 19)) << e.
"""

from kernels.language import macro, viper
from kernels.words import (
    _ANCHOR,
    _ANCHOR_LIFT,
    _CHANCE,
    _CHANCE_FLOOR,
    _ESTIMATE_AT,
    _LOWEST_BITS,
    _NO_ESTIMATE,
    _RING,
    _SCALE,
    _STEPS,
    _TOP_BYTES,
    _TORN,
)

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

    from kernels.language import Bytes, Words


@viper
def _tail(index: int, scale: int, octave: int) -> int:
    """Return the chance that a key lands at this index or above. A cubic stands for 2**-f."""
    halvings = index // scale - octave
    if halvings > 28:
        return 0
    f = (index % scale << 13) // scale
    return 0x8000 - (f * (22661 - (f * (7573 - (f * 1296 >> 13)) >> 13)) >> 13) << 13 >> halvings


@macro
def _hit(index: int, scale: int, octave: int) -> int:
    """Return the chance that a key lands at this index."""
    return _tail(index, scale, octave) - _tail(index + 1, scale, octave)


@macro
def _ring_bit(w: "Words", s: "Bytes", index: int) -> int:
    bit = index % w[_RING]
    return s[w[_TOP_BYTES] + w[_STEPS] + (bit >> 3)] >> (bit & 7) & 1


@viper
def _chance_anew(words: "Any", state: "Any", floor: int) -> int:
    """Return P from the whole state: all from the floor up, less the bits that are set."""
    w: Words = words
    s: Bytes = state
    scale = w[_SCALE]
    octave = floor // scale
    anchor = w[_ANCHOR] - _ANCHOR_LIFT
    chance = _tail(floor, scale, octave)
    index = floor
    while index < anchor:
        is_set = _ring_bit(w, s, index)
        if is_set:
            hit = _hit(index, scale, octave)
            chance -= hit
        index += 1
    index = anchor
    at = w[_TOP_BYTES] + w[_STEPS] - 1
    while at >= w[_TOP_BYTES] - 1:  # the steps from the lowest, and then the top
        gap = 1
        if at >= w[_TOP_BYTES]:
            gap = s[at]
        if gap and index >= 0:
            hit = _hit(index, scale, octave)
            chance -= hit
        index += gap | gap - 1 >> 8 & 255
        at -= 1
    return chance


@viper
def _grown(code: int, chance: int, octave: int) -> int:
    """Return the code of an estimate that has grown by 1 / P, rounded to its last place."""
    exponent = code >> 19
    if exponent:
        exponent -= 1
    # A long division gives 1 / P in halves of that place.
    left = 37 + octave - exponent
    rest = 1
    halves = 0
    while left > 0:
        if halves >> 27:
            return _NO_ESTIMATE
        rest += rest
        halves += halves
        if rest >= chance:
            rest -= chance
            halves += 1
        left -= 1
    mantissa = code - (exponent << 19) + (halves + 1 >> 1)
    while mantissa >> 20:
        mantissa = mantissa + 1 >> 1
        exponent += 1
    code = (exponent << 19) + mantissa
    if code > _NO_ESTIMATE:
        return _NO_ESTIMATE
    return code


@viper
def before_change(sketch: "Any", index: int) -> None:
    """Count the key that is about to set this index. The state is torn until that is done."""
    words = sketch._w
    state = sketch.state
    w: Words = words
    s: Bytes = state
    at = w[_ESTIMATE_AT]
    code = s[at] | s[at + 1] << 8 | s[at + 2] << 16
    if code == _NO_ESTIMATE:
        return
    scale = w[_SCALE]
    anchor = w[_ANCHOR] - _ANCHOR_LIFT
    floor = anchor - w[_RING]
    if floor < 0:
        floor = 0
    octave = floor // scale

    # The last change may have raised the floor past some clear bits.
    chance = w[_CHANCE]
    i = w[_CHANCE_FLOOR]
    bits = w[_LOWEST_BITS]
    if chance == 0 or i // scale != octave or floor - i > 28 or bits >> floor - i == 0:
        chance = _chance_anew(words, state, floor)
        i = floor
    while i < floor:
        if bits & 1 == 0:
            hit = _hit(i, scale, octave)
            chance -= hit
        bits >>= 1
        i += 1
    code = _grown(code, chance, octave)

    # Only a change among the steps raises the floor, and it may wipe the ring's lowest bits.
    bits = 1
    if index >= anchor and anchor >= floor + 28:
        i = floor + 28
        while i > floor:
            i -= 1
            is_set = _ring_bit(w, s, i)
            bits = bits << 1 | is_set
    hit = _hit(index, scale, octave)
    w[_TORN] = 1
    w[_CHANCE] = chance - hit
    w[_CHANCE_FLOOR] = floor
    w[_LOWEST_BITS] = bits
    s[at] = code & 255
    s[at + 1] = code >> 8 & 255
    s[at + 2] = code >> 16
