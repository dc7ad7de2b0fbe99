"""Single events for Morris and MCounter, and the random numbers of every counter bank."""

from tinytally._plain.bits import get, put
from tinytally._port import const

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

    from tinytally._plain import Bytes, Words

_BUSY = const(0)
_CHANGED = const(1)
_HEAD = const(2)
_TAIL = const(3)
_RNG_A = const(5)
_RNG_B = const(6)
_BITS = const(8)
_TOP = const(9)
_FIELDS = const(10)
_GROUP = const(11)
_STEP = const(12)
_OFFSET = const(13)
_SLOTS = const(14)
_LIFT = const(0x10000000)


def draw(w: "Words") -> int:
    """29 random bits: xorshift+ on two 29-bit words, with period 2**58 - 1."""
    a = w[_RNG_A]
    b = w[_RNG_B]
    a ^= (a & 0x3FFFF) << 11
    a ^= b ^ a >> 15 ^ b >> 9
    w[_RNG_A] = b
    w[_RNG_B] = a
    return a + b & 0x1FFFFFFF


def below(w: "Words", bound: int) -> int:
    """Uniform from 0 to bound - 1."""
    x = rest = 0x20000000
    while x - rest > 0x20000000 - bound or x == 0x20000000:
        x = draw(w)  # inline
        rest = x % bound
    return rest


def chance(w: "Words", zeros: int, mantissa: int) -> int:
    """1 with probability mantissa / 2**(15 + zeros), else 0."""
    hit = 1
    while hit and zeros >= 0:
        x = draw(w)  # inline
        if zeros > 14:
            if x >> 14:
                hit = 0
        elif x >> 14 - zeros >= mantissa:
            hit = 0
        zeros -= 15
    return hit


def odds(w: "Words", level: int) -> int:
    """The probability of an advance, as zeros << 16 | mantissa. A cubic stands for 2**-f."""
    if w[_GROUP] > 1:
        level //= w[_GROUP]
    x = level * w[_STEP] + w[_OFFSET] - _LIFT
    if x < 0:
        x = 0
    f = x >> 7 & 8191
    return x >> 20 << 16 | 0x8000 - (f * (22661 - (f * (7573 - (f * 1296 >> 13)) >> 13)) >> 13)


def trial(self: "Any", field: int, level: int, passed: int) -> int:
    """The rest of a trial whose first `passed` random bits were all 0. 1 if the field advanced."""
    words = self._w
    w: Words = words
    x = odds(words, level)
    if level >= w[_TOP] or chance(words, (x >> 16) - passed, x & 0xFFFF) == 0:
        return 0
    put(self.state, field * w[_BITS], w[_BITS], level + 1)
    w[_CHANGED] = 1
    return 1


def event(w: "Words", s: "Bytes", slot: int, self: "Any") -> bool:
    """Most events end at the top bits of one random number."""
    moved = 0
    if w[_BUSY] or slot >= w[_SLOTS]:
        self._increment(slot, 1)
    else:
        w[_BUSY] = 1
        x = draw(w)  # inline
        if w[_FIELDS] > 1:
            y = (x & 0x3FFF) * w[_FIELDS]  # Lemire's way to a uniform choice
            while y & 0x3FFF < w[_FIELDS] and y & 0x3FFF < 0x4000 % w[_FIELDS]:
                y = draw(w)  # inline
                y = (y & 0x3FFF) * w[_FIELDS]
            slot = slot * w[_FIELDS] + (y >> 14)
        if w[_BITS] == 8:
            level = s[slot]
        else:
            level = get(s, slot * w[_BITS], w[_BITS])  # inline
        y = level
        if w[_GROUP] > 1:
            y //= w[_GROUP]
        y = y * w[_STEP] + w[_OFFSET] - _LIFT >> 20
        if y > 15:
            y = 15
        elif y < 0:
            y = 0
        if x >> 29 - y == 0:
            advanced: int = self._trial(slot, level, y)
            moved = advanced
        w[_BUSY] = 0
        if w[_HEAD] != w[_TAIL]:
            self._release()
    return moved != 0


def events(w: "Words", s: "Bytes", slots: "Bytes", end: int, self: "Any") -> bool:
    changed = i = 0
    while i < end:
        moved = event(w, s, slots[i], self)  # inline
        if moved:
            changed = 1
        i += 1
    return changed != 0


def increment(self: "Any", slot: "Any" = 0, count: "Any" = 1) -> "Any":
    """Count events in a slot. True if the state changed."""
    if count == 1 and not slot >> 17:
        one, w, s = self._hot
        return one(w, s, slot, self)
    return self._increment(slot, count)
