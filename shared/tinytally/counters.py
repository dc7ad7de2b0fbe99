"""Banks of approximate counters: a few bits for each thing counted.

The state is fields of `bits` bits, packed from the lowest bit of byte 0. A slot is one field, or
m of them in an MCounter that chooses at random.

Morris, MCounter    A field holds its level k, the advances so far. An event advances it with
                    probability 2**-x, where x = max(0, (k // group) * step + offset).
Coin counters       A field holds k (k + 1) / 2 + run, for a current run of at most k heads.

A field at the top level is saturated, and stays there.
"""

from tinytally._log2 import KNOTS, log2
from tinytally._port import const, entropy, fresh, kernel, mix
from tinytally._sketch import Sketch, check

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any, Sequence

_CHANGED = const(1)
_RNG_A = const(5)
_RNG_B = const(6)
_BITS = const(8)
_TOP = const(9)
_FIELDS = const(10)
_GROUP = const(11)
_STEP = const(12)
_OFFSET = const(13)
_SLOTS = const(14)
_KEEPS_RUN = const(11)
_ONE = const(0x100000)  # steps and offsets are in units of 2**-20
_LIFT = const(0x10000000)  # added to the offset, to keep it positive
_CHUNK = const(0x20000000)

_kernel = kernel("counters")
_coins = kernel("coins")
_get = kernel("bits").get
_put = kernel("bits").put


class _Bank(Sketch):
    _saved_notes = 3
    _rng_seed: "int | None" = None
    _saved_rng: "tuple[int, int] | None" = None  # set on a board with nothing fresh to mix in
    _run: "Any"
    _loops: "Any"  # the kernel
    increment: "Any"

    def _lay_out(self, nbytes: int, fields: int, *params: int) -> None:
        bits = params[0]
        check("bits", bits, 3, 16)
        check("nbytes", nbytes, (bits * fields + 7) // 8, 32768)
        self._allot(nbytes, *params)
        self.slots = self._w[_SLOTS] = 8 * nbytes // (bits * fields)
        self._w[_BITS] = bits
        self._w[_FIELDS] = fields
        self._stir(fresh(id(self)))
        self._reload()

    def _reload(self) -> None:
        self._hot = self._loops.event, self._w, self.state  # one lookup in place of three

    def _configure(self, names: "Sequence[str]", rng_seed: "int | None") -> None:
        if isinstance(names, str) or len(set(names)) != len(names) or len(names) > self.slots:
            raise ValueError("names must be a list of at most %d different names" % self.slots)
        self._names = "\n".join(names).encode()
        if not all(name and "\n" not in name for name in names) or len(self._names) > 65535:
            raise ValueError("a slot's name is one line of text; all take at most 65,535 bytes")
        if rng_seed is not None:
            self._rng_seed = rng_seed
            self._stir(mix(rng_seed))

    def increment_many(self, slots: "Any") -> bool:
        """One event for each slot number given, fastest as bytes. True if the state changed."""
        if type(slots) is bytes or type(slots) is bytearray:
            return bool(slots and self._loops.events(self._w, self.state, slots, len(slots), self))
        changed = False
        for slot in slots:
            changed = self.increment(slot) or changed
        return changed

    def _increment(self, slot: int, count: int, bit: "int | None" = None) -> bool:
        """The general case of `increment`."""
        if not 0 <= slot < self.slots:
            raise IndexError("no such slot in this bank")
        if bit is not None:
            raise ValueError("one bit is the toss of one event: leave count at 1")
        if count < 0 or count >> 22 >> 22:
            raise ValueError("count must lie from 0 to 2**44 - 1")
        slot |= 0  # a TypeError for a float
        return bool(self._offer(slot, count))

    def _apply(self, slot: int, count: int) -> bool:
        changed = False
        while count:
            events = min(count, _CHUNK)
            count -= events
            changed = self._run(slot, events) or changed
        if changed:
            self._w[_CHANGED] = 1
        return changed

    def _unit(self) -> int:
        bits = self._w[_BITS] * self._w[_FIELDS]
        return bits // min(bits & -bits, 8)

    def _field(self, i: int) -> int:
        value: int = _get(self.state, i * self._w[_BITS], self._w[_BITS])
        return value

    def _set(self, i: int, value: int) -> None:
        _put(self.state, i * self._w[_BITS], self._w[_BITS], value)

    def _wait(self, zeros: int, mantissa: int, most: int) -> int:
        """Failures before a success of probability p = mantissa / 2**(15 + zeros), up to `most`.

        Exact, in constant expected time: skip whole blocks of trials, then place the success
        inside its block by rejection.
        """
        block, waited = min(zeros, 29), 0
        while self._all_fail(1 << block, block, zeros, mantissa):
            waited += 1 << block
            if waited >= most:
                return most
        while True:
            more = _kernel.draw(self._w) >> 29 - block
            if self._all_fail(more, block, zeros, mantissa):
                return most if more >= most - waited else waited + more

    def _all_fail(self, trials: int, block: int, zeros: int, mantissa: int) -> bool:
        """True with probability (1 - p)**trials, by von Neumann's walk down its series."""
        w, j = self._w, 0
        while (
            _kernel.draw(w) >> 29 - block < trials - j
            and _kernel.chance(w, zeros - block, mantissa)
            and not _kernel.draw(w) % (j + 1)
        ):
            j += 1
        return not j & 1

    def _stir(self, seed: int) -> None:
        self._w[_RNG_A] = seed & 0x1FFFFFFF
        self._w[_RNG_B] = seed >> 32 & 0x1FFFFFFF | 1

    def _reseed(self, nonce: object) -> None:
        w, new = self._w, entropy() if nonce is None else str(nonce)
        if new:
            self._stir(mix(new, w[_RNG_A], w[_RNG_B]))
        self._saved_rng = None if new else (w[_RNG_A], w[_RNG_B])

    def _pack_notes(self, saving: bool) -> bytes:
        if saving and self._saved_rng:
            return b"\x03" + bytes(self._w[4:7])
        return super()._pack_notes(saving)

    def _changed(self) -> bool:
        rng = self._w[_RNG_A], self._w[_RNG_B]
        if self._saved_rng and self._saved_rng != rng:
            self._saved_rng = rng
            self._w[_CHANGED] = 1
        return super()._changed()

    def _refusal(self, other: "Any") -> str:
        return "this counter has no merge; `tinytally decode --by fleet` adds up the answers"


class _Chain(_Bank):
    _loops = _kernel
    _trial = _kernel.trial
    increment = _kernel.increment

    def _setup(
        self, nbytes: int, bits: int, fields: int, group: int, step: int, offset: int
    ) -> None:
        check("m", fields, 1, 64)
        check("m", group, 1, 32768)
        check("the step", step, 0, 48 * _ONE)
        check("the offset", offset, 0, _LIFT + 48 * _ONE)
        self._lay_out(nbytes, fields, bits, fields, group, step, offset)
        w = self._w
        w[_GROUP], w[_STEP], w[_OFFSET] = group, step, offset
        # No level is needed whose advance is rarer than 2**-60.
        w[_TOP] = min((1 << bits) - 1, ((_LIFT + 60 * _ONE - offset) // (step or 1) + 1) * group)

    def _run(self, slot: int, events: int) -> bool:
        w, changed = self._w, False
        first, fields = slot * w[_FIELDS], w[_FIELDS]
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
            changed = self._advance(first + _kernel.below(w, fields), odds) or changed

    def _advance(self, i: int, given: int) -> bool:
        """Advance field i with its own probability, divided by that of the odds `given`."""
        w, level = self._w, self._field(i)
        if level >= w[_TOP]:
            return False
        odds = _kernel.odds(w, level)
        zeros, bound = (odds >> 16) - (given >> 16), given & 0xFFFF
        if zeros:
            zeros, bound = zeros - 1, bound * 2
        if _kernel.chance(w, zeros, 0x8000) and _kernel.below(w, bound) < odds & 0xFFFF:
            self._set(i, level + 1)
            return True
        return False

    def _refusal(self, other: "Any") -> str:
        if self._w[_FIELDS] > 1:
            return super()._refusal(other)
        if self._spec() != other._spec() or self._names != other._names:
            return "their sizes, parameters or slot names differ; construct them alike"
        if self._rng_seed is not None and self._rng_seed == other._rng_seed:
            return "equal rng_seed= makes their errors alike; give each its own"
        return ""

    def _absorb(self, other: "Any") -> None:
        # Replay the lower counter's advances into the higher: that gives exactly the law of one
        # counter that saw both streams.
        for i in range(self.slots):
            mine, theirs = self._field(i), other._field(i)
            if theirs:
                self._w[_CHANGED] = 1
                self._set(i, max(mine, theirs))
                for level in range(min(mine, theirs, self._w[_TOP])):
                    self._advance(i, _kernel.odds(self._w, level))


def _fit(top: int, max_count: int) -> "tuple[int, int]":
    """(step, offset) of the finest base that `max_count` events saturate less than once in 10**4.

    In integers alone, so that every board picks the same.
    """
    shift = 0
    while max_count >> shift > 0x3FFFFFFF:
        shift += 1
    goal = log2(max_count >> shift, KNOTS) + shift * _ONE
    low, high = 24, 48 * _ONE
    while low < high:
        step = (low + high) // 2
        exact = max(1, 1512775 // step)  # 1 / ln(base) events are counted one by one
        reach = step * (2 * (top - exact) + 1) // 2 + 21526008 - log2(step, KNOTS)  # log2 of it
        spare = reach - goal - step  # must cover 3.9 deviations, of sqrt(step * 0.72) each
        if exact < top and spare > 0 and spare * spare >= 11 * _ONE * step:
            high = step
        else:
            low = step + 1
    return low, _LIFT - (max(1, 1512775 // low) - 1) * low


class Morris(_Chain):
    """`8 * nbytes // bits` counters, exact at first, on the finest base that reaches `max_count`.

    `b` and `d` give the textbook forms instead: C starts at 1 and advances with probability
    d * 2**(-C / b). So `b=1` is Morris's own counter, in base 2.
    """

    _kind = 4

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
            step, offset = _fit(top, max_count) if max_count >= top else (0, _LIFT)
        else:
            b, d = 1 if b is None else b, 1 if d is None else d
            if not (0.25 <= b <= 32768 and 0.001 <= d <= 2 ** (1 / b)):
                raise ValueError("b must lie from 0.25 to 32768, and d from 0.001 to 2**(1/b)")
            step = round(_ONE / b)
            offset = _LIFT + step + 24 * _ONE - log2(int(d * 0x1000000), KNOTS)
        self._setup(nbytes, bits, 1, 1, step, offset)
        self._configure(names, rng_seed)


class MCounter(_Chain):
    """Each slot is the sum of `m` base-2 Morris counters.

    An event goes to one of them at random; each takes `bits` (default 5). With `cyclic`, events
    go to one until it advances, then to the next; only the sum is kept, in `bits` (default 8).
    """

    _kind = 5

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
            self._setup(nbytes, 8 if bits is None else bits, 1, m, _ONE, _LIFT)
        else:
            self._setup(nbytes, 5 if bits is None else bits, m, 1, _ONE, _LIFT + _ONE)
        self._configure(names, rng_seed)


class _Coins(_Bank):
    _loops = _coins
    increment = _coins.increment

    def __init__(
        self, nbytes: int, bits: int = 8, names: "Sequence[str]" = (), rng_seed: "int | None" = None
    ) -> None:
        self._setup(nbytes, bits)
        self._configure(names, rng_seed)

    def _setup(self, nbytes: int, bits: int) -> None:
        self._lay_out(nbytes, 1, bits)
        w = self._w
        while w[_TOP] < 56 and (w[_TOP] + 1) * (w[_TOP] + 2) >> 1 < 1 << bits:
            w[_TOP] += 1
        w[_KEEPS_RUN] = self._kind == LongestRun._kind

    def _run(self, slot: int, events: int) -> bool:
        w = self._w
        before = field = self._field(slot)
        while events:
            level = _coins.level_of(w, field)
            if level >= w[_TOP]:
                break
            base, need = level * (level + 1) >> 1, level + 1
            if need < 13 or events < 4 * need or field != base:
                size = min(events, 28) if field == base else 1
                field = self._toss(field, need, size)
                events -= size
                continue
            # From a run of 0, the wait for this many heads is geometric, to within 1e-4.
            if not _kernel.chance(w, need, 0x8000):
                events -= self._wait(need, 0x4000 + (need >> need - 13), events - need) + 1
            events -= need
            if events < 0:
                events = 0
                while field < base + level and _kernel.draw(w) >> 28:
                    field += 1
            else:
                field = _coins.toss(w, base + level, 1)
        self._set(slot, field)
        return field != before

    def _toss(self, field: int, need: int, size: int) -> int:
        """So many tosses, the highest bit first. Several must start from a run of 0."""
        tosses = runs = _kernel.draw(self._w) >> 29 - size
        length = 1
        while runs and length < need:  # keep the bits at which `length` heads in a row end
            more = min(length, need - length)
            runs &= runs >> more
            length += more
        if size > 1 and not runs:
            while tosses & 1:
                tosses >>= 1
                field += 1
            return field
        while size:
            size -= 1
            field = _coins.toss(self._w, field, tosses >> size & 1)
        return field


class CoinCounter(_Coins):
    """One coin toss an event. Level k advances after k + 1 further heads in a row."""

    _kind = 6


class LongestRun(_Coins):
    """One coin toss an event. The level is the longest run of heads so far."""

    _kind = 7
