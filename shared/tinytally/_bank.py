"""What counter banks share: slots of packed fields, their names, and a generator of their own."""

from tinytally._port import const, entropy, fresh, kernel, mix
from tinytally._sketch import Sketch, check

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from typing import Any, Sequence

# From kernels/words.py, by tools/make_kernels.py.
_MOST = const(0x3FFFFFFF)
_KIND_COUNTER = const(8)
_CHANGED = const(1)
_LOSS = const(19)
_RNG_A = const(5)
_RNG_B = const(6)
_BITS = const(8)
_FIELDS = const(10)
_SLOTS = const(11)

_CHUNK = const(0x20000000)

_bits = kernel("bits")
_dice = kernel("counters")


class Bank(Sketch):
    """A kind supplies `increment`, `_run` for many events at once, and `_loop` for a batch."""

    _rng_seed: "int | None" = None
    _labels: "Any" = ()  # the slots' names, as text
    _run: "Any"
    _loop: "Any"
    increment: "Any"

    def _lay_out(self, events: object, pin: "Any", nbytes: int, fields: int, *params: int) -> None:
        bits = params[0]
        if self._kind == _KIND_COUNTER:
            check("bits", bits, 1, 32)
        else:
            check("bits", bits, 3, 16)
        check("nbytes", nbytes, (bits * fields + 7) // 8, 32768)
        self._allot(nbytes, *params)
        w = self._w
        self.slots = w[_SLOTS] = 8 * nbytes // (bits * fields)
        w[_BITS] = bits
        w[_FIELDS] = fields
        self._hot: Any = events, pin(w), pin(self.state), int  # one lookup for four
        self._stir(fresh(id(self)))
        self._reload()

    def _reload(self) -> None:
        self._w[_LOSS] = _MOST

    def _configure(self, names: "Sequence[str]", rng_seed: "int | None") -> None:
        self._labels = tuple(names)
        self._names = "\n".join(names).encode()
        sound = {name for name in names if name and "\n" not in name}
        fits = len(sound) == len(names) <= self.slots and len(self._names) <= 65535
        if isinstance(names, str) or not fits:
            raise ValueError("names are a list of up to %d different lines, in 64 KiB" % self.slots)
        if rng_seed is not None:
            self._rng_seed = rng_seed
            self._stir(mix(rng_seed))

    def value(self, slot: "int | str" = 0) -> int:
        """The events in a slot: exact in a `Counter`, and else a quick estimate."""
        from tinytally._slot_value import value

        return value(self, slot)

    def increment_many(self, slots: "Any") -> bool:
        """Count one event for each slot number, fastest as bytes. True if the state changed."""
        if type(slots) is bytes or type(slots) is bytearray:
            return bool(slots and self._many(type(self)._loop, slots, -len(slots)))
        changed = False
        for slot in slots:
            changed = self.increment(slot) or changed
        return changed

    def _increment(self, slot: "Any", count: int, bit: "int | None" = None) -> bool:
        """Count events in any slot, by its number or its name."""
        if slot in self._labels:
            slot = self._labels.index(slot)
        try:
            slot = slot | 0
            count = count | 0 if count != 1 else 1
        except TypeError:
            raise TypeError("give a slot by its number or one of its names, and an int")
        if not 0 <= slot < self.slots:
            raise IndexError("no such slot; to count n events, call increment(slot, n)")
        if bit is not None:
            if count == 1:
                return bool(self.increment(int(slot), 1, bit))
            raise ValueError("one bit is the toss of one event: leave count at 1")
        if count < 0 or count >> 22 >> 22:
            raise ValueError("count must lie from 0 to 2**44 - 1")
        return bool(self._offer(int(slot), count))

    def _apply(self, slot: int, count: int) -> bool:
        changed = False
        while count:
            events = min(count, _CHUNK)
            count -= events
            changed = self._run(slot, events) or changed
        return changed

    def _field(self, i: int) -> int:
        value: int = _bits.get(self.state, i * self._w[_BITS], self._w[_BITS])
        return value

    def _set(self, i: int, value: int) -> None:
        self._w[_CHANGED] = 1
        _bits.put(self._w, self.state, i * self._w[_BITS], self._w[_BITS], value)

    def _wait(self, zeros: int, mantissa: int, most: int) -> int:
        """Return the failures before a success of p = mantissa / 2**(15 + zeros), up to `most`.

        Exact, in constant expected time: skip whole blocks of trials, then place the success
        inside its block by rejection.
        """
        block = min(zeros, 29)
        waited = 0
        while self._all_fail(1 << block, block, zeros, mantissa):
            waited += 1 << block
            if waited >= most:
                return most
        while True:
            more = _dice.draw(self._w) >> 29 - block
            if self._all_fail(more, block, zeros, mantissa):
                return most if more >= most - waited else waited + more

    def _all_fail(self, trials: int, block: int, zeros: int, mantissa: int) -> bool:
        """True with probability (1 - p)**trials, by von Neumann's walk down its series."""
        w = self._w
        j = 0
        while (
            _dice.draw(w) >> 29 - block < trials - j
            and _dice.chance(w, zeros - block, mantissa)
            and not _dice.draw(w) % (j + 1)
        ):
            j += 1
        return not j & 1

    def _stir(self, seed: int) -> None:
        self._w[_RNG_A] = seed & 0x1FFFFFFF
        self._w[_RNG_B] = seed >> 32 & 0x1FFFFFFF | 1

    def _reseed(self, nonce: object) -> None:
        """Stir the generator after a restore. With nothing fresh to stir in, it must be saved."""
        w = self._w
        new = entropy() if nonce is None else str(nonce)
        if new:
            self._stir(mix(new, w[_RNG_A], w[_RNG_B]))
        self._saved_rng = None if new else (w[_RNG_A], w[_RNG_B])

    def _changed(self) -> int:
        w = self._w
        if self._saved_rng and self._saved_rng != (w[_RNG_A], w[_RNG_B]):
            w[_CHANGED] = 1
            self._saved_rng = w[_RNG_A], w[_RNG_B]
        return w[_CHANGED]
