"""Single events for the counter banks, and their random numbers."""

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
_COINS = const(15)  # 1 in a CoinCounter, 2 in a LongestRun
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


def coin_level(value: int) -> int:
    level = 0
    while value > level:
        level += 1
        value -= level
    return level


def toss(w: "Words", old: int, heads: int) -> int:
    """A coin counter's field after one toss."""
    level = coin_level(old)  # inline
    new = level * (level + 1) >> 1
    if level >= w[_TOP]:
        new = old
    elif heads:
        if w[_COINS] == 2 and old == new + level and level + 1 < w[_TOP]:
            new = old + level + 2
        else:
            new = old + 1  # after a full run, this is the next level with a run of 0
    return new


def events(self: "Any", slots: "Any", end: int) -> bool:
    """One event for each of `end` bytes in `slots`; with end 0, for the one slot that it is.

    End -1 or -2 is like 0, with the caller's toss: tails or heads. No global is named here,
    since that would slow every call.
    """
    w: Words = self._w
    if end <= 0:
        if slots // self.slots:
            self._increment(slots, 1)  # out of range: this raises
        slot: int = slots
    else:
        data: Bytes = slots
    s: Bytes = self.state
    changed = i = 0
    while i < end or i == 0:
        if end > 0:
            slot = data[i]
        at = slot | 0  # on the plain path, a TypeError for a float
        i += 1
        if w[_BUSY] or at >= w[_SLOTS]:
            self._increment(at, 1)
            continue
        w[_BUSY] = 1
        if w[_FIELDS] > 1:
            x = below(w, w[_FIELDS])  # inline
            at = at * w[_FIELDS] + x
        if w[_BITS] == 8:
            old = s[at]
        else:
            old = get(s, at * w[_BITS], w[_BITS])  # inline
        new = old
        if w[_COINS]:
            x = -1 - end
            if x < 0:
                x = draw(w)  # inline
                x >>= 28
            new = toss(w, old, x)  # inline
        elif old < w[_TOP]:
            x = odds(w, old)  # inline
            x = chance(w, x >> 16, x & 0xFFFF)  # inline
            new += x
        if new != old:
            if w[_BITS] == 8:
                s[at] = new
            else:
                put(s, at * w[_BITS], w[_BITS], new)  # inline
            w[_CHANGED] = changed = 1
        w[_BUSY] = 0
        if w[_HEAD] != w[_TAIL]:
            self._release()
    return changed != 0


def increment(self: "Any", slot: "Any" = 0, count: "Any" = 1) -> "Any":
    """Count events in a slot. True if the state changed."""
    if count == 1:
        return events(self, slot, 0)
    return self._increment(slot, count)


def increment_coin(self: "Any", slot: "Any" = 0, count: "Any" = 1, bit: "Any" = None) -> "Any":
    """Count events in a slot. True if the state changed. `bit` is your own toss: 1 is heads."""
    if count == 1:
        return events(self, slot, 0 if bit is None else -2 if bit else -1)
    if bit is not None:
        raise ValueError("one bit is the toss of one event: leave count at 1")
    return self._increment(slot, count)
