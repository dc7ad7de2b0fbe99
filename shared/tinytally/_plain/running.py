# Written by tools/make_kernels.py from kernels/running.py. Do not edit.
from tinytally._port import const

_TORN = const(18)
_SCALE = const(13)
_TOP_BYTES = const(14)
_STEPS = const(15)
_RING = const(16)
_ANCHOR = const(17)
_ANCHOR_LIFT = const(0x100000)
_ESTIMATE_AT = const(46)
_CHANCE = const(5)
_CHANCE_FLOOR = const(6)
_LOWEST_BITS = const(7)
_NO_ESTIMATE = const(0xFFFFFF)


def _tail(index, scale, octave):
    """Return the chance that a key lands at this index or above. A cubic stands for 2**-f."""
    halvings = index // scale - octave
    if halvings > 28:
        return 0
    f = (index % scale << 13) // scale
    return 32768 - (f * (22661 - (f * (7573 - (f * 1296 >> 13)) >> 13)) >> 13) << 13 >> halvings


def _chance_anew(words, state, floor):
    """Return P from the whole state: all from the floor up, less the bits that are set."""
    w = words
    s = state
    scale = w[_SCALE]
    octave = floor // scale
    anchor = w[_ANCHOR] - _ANCHOR_LIFT
    chance = _tail(floor, scale, octave)
    index = floor
    while index < anchor:
        bit_1 = index % w[_RING]
        is_set = s[w[_TOP_BYTES] + w[_STEPS] + (bit_1 >> 3)] >> (bit_1 & 7) & 1
        if is_set:
            hit = _tail(index, scale, octave) - _tail(index + 1, scale, octave)
            chance -= hit
        index += 1
    index = anchor
    at = w[_TOP_BYTES] + w[_STEPS] - 1
    while at >= w[_TOP_BYTES] - 1:
        gap = 1
        if at >= w[_TOP_BYTES]:
            gap = s[at]
        if gap and index >= 0:
            hit = _tail(index, scale, octave) - _tail(index + 1, scale, octave)
            chance -= hit
        index += gap | gap - 1 >> 8 & 255
        at -= 1
    return chance


def _grown(code, chance, octave):
    """Return the code of an estimate that has grown by 1 / P, rounded to its last place."""
    exponent = code >> 19
    if exponent:
        exponent -= 1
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


def before_change(sketch, index):
    """Count the key that is about to set this index. The state is torn until that is done."""
    words = sketch._w
    state = sketch.state
    w = words
    s = state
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
    chance = w[_CHANCE]
    i = w[_CHANCE_FLOOR]
    bits = w[_LOWEST_BITS]
    if chance == 0 or i // scale != octave or floor - i > 28 or (bits >> floor - i == 0):
        chance = _chance_anew(words, state, floor)
        i = floor
    while i < floor:
        if bits & 1 == 0:
            hit = _tail(i, scale, octave) - _tail(i + 1, scale, octave)
            chance -= hit
        bits >>= 1
        i += 1
    code = _grown(code, chance, octave)
    bits = 1
    if index >= anchor and anchor >= floor + 28:
        i = floor + 28
        while i > floor:
            i -= 1
            bit_2 = i % w[_RING]
            is_set = s[w[_TOP_BYTES] + w[_STEPS] + (bit_2 >> 3)] >> (bit_2 & 7) & 1
            bits = bits << 1 | is_set
    hit = _tail(index, scale, octave) - _tail(index + 1, scale, octave)
    w[_TORN] = 1
    w[_CHANCE] = chance - hit
    w[_CHANCE_FLOOR] = floor
    w[_LOWEST_BITS] = bits
    s[at] = code & 255
    s[at + 1] = code >> 8 & 255
    s[at + 2] = code >> 16
