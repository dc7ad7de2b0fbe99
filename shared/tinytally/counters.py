"""Banks of counters: a few bits for each thing counted.

The state is fields of `bits` bits, packed from the lowest bit of byte 0. A slot is one field, or
m of them in an MCounter that chooses at random.

Counter             A field holds its count.
Morris, MCounter    A field holds its level k, the advances so far. An event advances it with
                    probability 2**-x, where x = max(0, (k // group) * step + offset).
Coin counters       A field holds k (k + 1) / 2 + run, for a current run of at most k heads.

A field at the top level is saturated, and stays there.
"""

from tinytally._bank import Bank
from tinytally._log2 import KNOTS, log2
from tinytally._port import const, kernel
from tinytally._sketch import check

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from typing import Any, Sequence

# From kernels/words.py, by tools/make_kernels.py.
_KIND_MORRIS = const(4)
_KIND_MCOUNTER = const(5)
_KIND_COINCOUNTER = const(6)
_KIND_LONGESTRUN = const(7)
_KIND_COUNTER = const(8)
_MORRIS_BASE = const(1)
_OPTIONS = const(1)
_TOP = const(9)
_FIELDS = const(10)
_GROUP = const(12)
_STEP = const(13)
_OFFSET = const(14)
_ONE = const(0x100000)
_OFFSET_LIFT = const(0x10000000)

_kernel = kernel("counters")


class Counter(Bank):
    """`8 * nbytes // bits` exact counters. One that reaches 2**bits - 1 stays there."""

    _kind = _KIND_COUNTER
    increment = _kernel.increment

    def __init__(self, nbytes: int, bits: int = 32, names: "Sequence[str]" = ()) -> None:
        self._setup(nbytes, bits)
        if _OPTIONS:
            self._configure(names, None)

    def _setup(self, nbytes: int, bits: int) -> None:
        from tinytally._exact_counts import setup  # so that only its own users pay for the code

        setup(Counter, self, nbytes, bits)


class _Chain(Bank):
    _trial = _kernel.trial
    increment = _kernel.increment

    def _setup(
        self, nbytes: int, bits: int, fields: int, group: int, step: int, offset: int
    ) -> None:
        check("m", fields, 1, 64)
        check("m", group, 1, 32768)
        check("the step", step, 0, 48 * _ONE)
        check("the offset", offset, 0, _OFFSET_LIFT + 48 * _ONE)
        self._lay_out(
            _kernel.events, _kernel.pin, nbytes, fields, bits, fields, group, step, offset
        )
        w = self._w
        w[_GROUP] = group
        w[_STEP] = step
        w[_OFFSET] = offset
        # No level is needed whose advance is rarer than 2**-60.
        w[_TOP] = min(
            (1 << bits) - 1, ((_OFFSET_LIFT + 60 * _ONE - offset) // (step or 1) + 1) * group
        )

    def _loop(self, slot: int) -> "Any":
        return _kernel.events(self._w, self.state, slot, self)

    def _run(self, slot: int, events: int) -> bool:
        w = self._w
        changed = False
        first = slot * w[_FIELDS]
        fields = w[_FIELDS]
        while True:
            # Wait at the rate of the slot's lowest field, then thin for the field that is chosen.
            level = w[_TOP]
            for i in range(first, first + fields):
                level = min(level, self._field(i))
            if level == w[_TOP]:
                return changed
            odds = _kernel.odds(w, level)
            events -= self._wait(odds >> 16, odds & 0xFFFF, events) + 1
            if events < 0:
                return changed
            changed = self._advance(first + self._below(fields), odds) or changed

    def _advance(self, i: int, given: int) -> bool:
        """Advance field i with its own probability, divided by that of the odds `given`."""
        w = self._w
        level = self._field(i)
        if level >= w[_TOP]:
            return False
        odds = _kernel.odds(w, level)
        zeros = (odds >> 16) - (given >> 16)
        bound = given & 0xFFFF
        if zeros:
            zeros = zeros - 1
            bound = bound * 2
        if _kernel.chance(w, zeros, 0x8000) and self._below(bound) < odds & 0xFFFF:
            self._set(i, level + 1)
            return True
        return False

    def _below(self, bound: int) -> int:
        """Uniform from 0 to bound - 1."""
        while True:
            x: int = _kernel.draw(self._w)
            if x - x % bound <= 0x20000000 - bound:
                return x % bound

    def _absorb(self, other: "Any") -> None:
        from tinytally._merge import replay

        replay(self, other, _kernel.odds)


def _fit(top: int, max_count: int) -> "tuple[int, int]":
    """(step, offset) of the finest base that `max_count` events saturate less than once in 10**4.

    In integers alone, so that every board picks the same.
    """
    shift = 0
    while max_count >> shift > 0x3FFFFFFF:
        shift += 1
    goal = log2(max_count >> shift, KNOTS) + shift * _ONE
    low = 24
    high = 48 * _ONE
    while low < high:
        step = (low + high) // 2
        exact = max(1, 1512775 // step)  # 1 / ln(base) events are counted one by one
        # log2 of the events that reach the top: about base**levels / ln(base). The constant is
        # 2**20 * log2(2**20 / ln 2).
        reach = step * (2 * (top - exact) + 1) // 2 + 21526008 - log2(step, KNOTS)
        spare = reach - goal - step  # must cover 3.9 deviations, of sqrt(step * 0.72) each
        if exact < top and spare > 0 and spare * spare >= 11 * _ONE * step:
            high = step
        else:
            low = step + 1
    return low, _OFFSET_LIFT - (max(1, 1512775 // low) - 1) * low


class Morris(_Chain):
    """`8 * nbytes // bits` counters, exact at first, on the finest base that reaches `max_count`.

    `b` and `d` give the textbook forms instead: C starts at 1 and advances with probability
    d * 2**(-C / b). So `b=1` is Morris's own counter, in base 2.
    """

    _kind = _KIND_MORRIS

    def __init__(
        self,
        nbytes: int,
        bits: int = 8,
        max_count: int = 1000000,
        b: "float | None" = None,
        d: "float | None" = None,
        names: "Sequence[str]" = (),
        rng_seed: "int | None" = None,
    ) -> None:
        check("bits", bits, 3, 16)
        check("max_count", max_count, 1, 10**12)
        if b is None and d is None:
            top = (1 << bits) - 1
            step, offset = _fit(top, max_count) if max_count >= top else (0, _OFFSET_LIFT)
        elif _MORRIS_BASE:
            from tinytally._morris_base import chain

            step, offset = chain(b, d)
        self._setup(nbytes, bits, 1, 1, step, offset)
        if _OPTIONS:
            self._configure(names, rng_seed)


class MCounter(_Chain):
    """Each slot is the sum of `m` base-2 Morris counters.

    An event goes to one of them at random; each takes `bits` (default 5). With `cyclic`, events
    go to one until it advances, then to the next; only the sum is kept, in `bits` (default 8).
    """

    _kind = _KIND_MCOUNTER

    def __init__(
        self,
        nbytes: int,
        bits: "int | None" = None,
        m: int = 8,
        cyclic: bool = False,
        names: "Sequence[str]" = (),
        rng_seed: "int | None" = None,
    ) -> None:
        if cyclic:
            self._setup(nbytes, 8 if bits is None else bits, 1, m, _ONE, _OFFSET_LIFT)
        else:
            self._setup(nbytes, 5 if bits is None else bits, m, 1, _ONE, _OFFSET_LIFT + _ONE)
        if _OPTIONS:
            self._configure(names, rng_seed)


class _Coins(Bank):
    def __init__(
        self, nbytes: int, bits: int = 8, names: "Sequence[str]" = (), rng_seed: "int | None" = None
    ) -> None:
        self._setup(nbytes, bits)
        if _OPTIONS:
            self._configure(names, rng_seed)

    def _setup(self, nbytes: int, bits: int) -> None:
        from tinytally._coins import setup  # so that only their own users pay for the code

        setup(_Coins, self, nbytes, bits)


class CoinCounter(_Coins):
    """One coin toss an event. Level k advances after k + 1 further heads in a row."""

    _kind = _KIND_COINCOUNTER


class LongestRun(_Coins):
    """One coin toss an event. The level is the longest run of heads so far."""

    _kind = _KIND_LONGESTRUN
