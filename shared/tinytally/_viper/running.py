# Written by tools/make_kernels.py from kernels/running.py. Do not edit.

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


@micropython.viper
def _tail(index: int, scale: int, octave: int) -> int:
    halvings = index // scale - octave
    if 28 - halvings >> 31:
        return 0
    f = (index % scale << 13) // scale
    return 32768 - (f * (22661 - (f * (7573 - (f * 1296 >> 13)) >> 13)) >> 13) << 13 >> halvings


@micropython.viper
def _chance_anew(words, state, floor: int) -> int:
    w = ptr32(words)
    s = ptr8(state)
    scale = w[_SCALE]
    octave = floor // scale
    anchor = w[_ANCHOR] - _ANCHOR_LIFT
    chance = int(_tail(floor, scale, octave))
    index = floor
    while index - anchor >> 31:
        bit_1 = index % w[_RING]
        is_set = s[w[_TOP_BYTES] + w[_STEPS] + (bit_1 >> 3)] >> (bit_1 & 7) & 1
        if is_set:
            hit = int(_tail(index, scale, octave)) - int(_tail(index + 1, scale, octave))
            chance -= hit
        index += 1
    index = anchor
    at = w[_TOP_BYTES] + w[_STEPS] - 1
    while not at - (w[_TOP_BYTES] - 1) >> 31:
        gap = 1
        if not at - w[_TOP_BYTES] >> 31:
            gap = s[at]
        if gap and (not index >> 31):
            hit = int(_tail(index, scale, octave)) - int(_tail(index + 1, scale, octave))
            chance -= hit
        index += gap | gap - 1 >> 8 & 255
        at -= 1
    return chance


@micropython.viper
def _grown(code: int, chance: int, octave: int) -> int:
    exponent = code >> 19
    if exponent:
        exponent -= 1
    left = 37 + octave - exponent
    rest = 1
    halves = 0
    while 0 - left >> 31:
        if halves >> 27:
            return _NO_ESTIMATE
        rest += rest
        halves += halves
        if not rest - chance >> 31:
            rest -= chance
            halves += 1
        left -= 1
    mantissa = code - (exponent << 19) + (halves + 1 >> 1)
    while mantissa >> 20:
        mantissa = mantissa + 1 >> 1
        exponent += 1
    code = (exponent << 19) + mantissa
    if _NO_ESTIMATE - code >> 31:
        return _NO_ESTIMATE
    return code


@micropython.viper
def before_change(sketch, index: int):
    words = sketch._w
    state = sketch.state
    w = ptr32(words)
    s = ptr8(state)
    at = w[_ESTIMATE_AT]
    code = s[at] | s[at + 1] << 8 | s[at + 2] << 16
    if not code - _NO_ESTIMATE:
        return
    scale = w[_SCALE]
    anchor = w[_ANCHOR] - _ANCHOR_LIFT
    floor = anchor - w[_RING]
    if floor >> 31:
        floor = 0
    octave = floor // scale
    chance = w[_CHANCE]
    i = w[_CHANCE_FLOOR]
    bits = w[_LOWEST_BITS]
    if not chance or i // scale - octave or 28 - (floor - i) >> 31 or (not bits >> floor - i):
        chance = int(_chance_anew(words, state, floor))
        i = floor
    while i - floor >> 31:
        if not bits & 1:
            hit = int(_tail(i, scale, octave)) - int(_tail(i + 1, scale, octave))
            chance -= hit
        bits >>= 1
        i += 1
    code = int(_grown(code, chance, octave))
    bits = 1
    if not index - anchor >> 31 and (not anchor - (floor + 28) >> 31):
        i = floor + 28
        while floor - i >> 31:
            i -= 1
            bit_2 = i % w[_RING]
            is_set = s[w[_TOP_BYTES] + w[_STEPS] + (bit_2 >> 3)] >> (bit_2 & 7) & 1
            bits = bits << 1 | is_set
    hit = int(_tail(index, scale, octave)) - int(_tail(index + 1, scale, octave))
    w[_TORN] = 1
    w[_CHANCE] = chance - hit
    w[_CHANCE_FLOOR] = floor
    w[_LOWEST_BITS] = bits
    s[at] = code & 255
    s[at + 1] = code >> 8 & 255
    s[at + 2] = code >> 16
