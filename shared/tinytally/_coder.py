"""Entropy coding of Legions and histograms for the radio: a binary range coder, and two models.

A model is written once, for both directions. It calls `code(p, bit)`, where p is the chance of a
1 in units of 2**-14: the encoder writes the bit, and the host's decoder returns the one it reads.
"""

from tinytally._port import const

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from typing import Any, Callable, Iterator

    Code = Callable[[int, int], int]

# From kernels/words.py, by tools/make_kernels.py.
_KIND_LEGIONS = const(1)
_KIND_HISTOGRAM = const(3)
_RUNNING = const(1)
_SCALE = const(13)
_ESTIMATE_AT = const(46)

# The chance that a bit of Legions is set, when alpha * (the ones from there up) is 0, 1/4, 2/4...
_SET = (0, 3837, 7142, 9903, 12115, 13793, 14970, 15715, 16122, 16304, 16366, 16380, 16380)


class _Encoder:
    def __init__(self, size: int) -> None:
        self.out = bytearray(size)
        self.at = self.low = 0
        self.range = 1 << 28

    def code(self, p: int, bit: int) -> int:
        split = (self.range >> 14) * p
        if bit:
            self.range = split
        else:
            self.low += split
            self.range -= split
        while self.range <= 1 << 20:
            self.shift()
        return bit

    def shift(self) -> None:
        at = self.at
        carry = self.low >> 20
        while carry:  # an IndexError says that the code is no shorter than the state
            carry += self.out[at]
            self.out[at] = carry & 255
            carry >>= 8
            at -= 1
        self.at += 1
        self.low = (self.low & 0xFFFFF) << 8
        self.range <<= 8


def encode(sketch: "Any", state: bytearray) -> "memoryview | None":
    """The code of a state of the sketch, if its kind has one and that is no longer."""
    coder = _Encoder(sketch.nbytes)
    if sketch._kind == _KIND_LEGIONS:
        from tinytally._set_bits import floor_of, rising

        w = sketch._w
        count = sum(1 for _ in rising(w, state))
        items: Any = legions(coder.code, sketch, floor_of(w, state), count, rising(w, state))
    elif sketch._kind == _KIND_HISTOGRAM:
        from tinytally._bins import bins, zeros

        items = histogram(coder.code, state[0], zeros(state), bins(state))
    else:
        return None
    try:
        for _ in items:
            pass
        if _RUNNING and sketch._kind == _KIND_LEGIONS and sketch._w[_ESTIMATE_AT]:
            _fixed(coder.code, 24, int.from_bytes(state[-3:], "little"))
        coder.low += 0xFFFFF  # any value in the range will do: take one that ends in zeros
        coder.shift()
    except IndexError:
        return None
    return memoryview(coder.out)[: coder.at] if coder.at <= sketch.nbytes else None


def _fixed(code: "Code", bits: int, value: int) -> int:
    out = 0
    for i in range(bits - 1, -1, -1):
        out = out << 1 | code(8192, value >> i & 1)
    return out


def legions(code: "Code", sketch: "Any", floor: int, left: int, ones: "Any") -> "Iterator[int]":
    """The floor, the number of ones, then each bit from the floor up. Yields the set indices."""
    scale = sketch._w[_SCALE]
    index = _fixed(code, len(bin(60 * scale)) - 2, floor)
    left = _fixed(code, len(bin(8 * sketch.nbytes)) - 2, left)
    while left:
        y = min(left * 2839 // scale, 11 << 10)  # 4096 * alpha * left
        p = _SET[y >> 10] + ((_SET[(y >> 10) + 1] - _SET[y >> 10]) * (y & 1023) >> 10) + 1
        target = next(ones) if ones else -1
        while not code(p, index == target):
            index += 1
        yield index
        index += 1
        left -= 1


def histogram(code: "Code", drop: int, zeros: int, bins: "Any") -> "Iterator[tuple[int, int]]":
    """Yields (10 - scale, zeros), then each (key, count). A gap of 0 ends the bins.

    A number is its length in bits, as a change from the last of its sort, then those bits.
    """
    odds = [8192] * 8
    lengths = [1, 0]

    def learn(i: int, bit: int) -> int:
        bit = code(odds[i], bit)
        odds[i] += (16000 * bit + 192 - odds[i]) >> 4
        return bit

    def number(sort: int, value: int) -> int:
        wanted = len(bin(value)) - 2 if value else 0
        length = lengths[sort]
        if learn(4 * sort, wanted != length):
            step = 1 if learn(4 * sort + 1, wanted > length) else -1
            length += step
            while 0 < length < 48 and learn(4 * sort + 2, wanted != length):
                length += step
        lengths[sort] = length
        return 1 << length - 1 | _fixed(code, length - 1, value) if length > 0 else 0

    yield _fixed(code, 5, drop), number(1, zeros)
    last = -1
    while True:
        key = last
        count = 0
        for key, count in bins or ():  # noqa: B007 - the next one, if there is one
            break
        gap = number(0, key - last)
        if not gap:
            return
        last += gap
        yield last, number(1, count)
