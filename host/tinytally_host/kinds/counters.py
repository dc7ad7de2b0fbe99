"""Counter banks on the host. Every law is that of the probabilities which the board really uses."""

from __future__ import annotations

import math
from abc import abstractmethod
from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import replace
from functools import lru_cache
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np

from tinytally import counters as device
from tinytally._parse import build
from tinytally._port import mix
from tinytally.counters import _BITS, _FIELDS, _STEP, _TOP, _kernel
from tinytally_host.answer import Answer, Question
from tinytally_host.arrays import Floats, Ints, as_sequence, pack, unpack
from tinytally_host.errors import TallyError
from tinytally_host.kinds.base import Kind, Plan, Sketch, clone
from tinytally_host.laws import counters as laws
from tinytally_host.stats.passage import birth_passage, first_passage
from tinytally_host.stats.totals import add_up

if TYPE_CHECKING:
    from tinytally_host.tables import Column
    from tinytally_host.workload import Workload


def fields(bank: Sketch) -> Ints:
    """One row for each slot."""
    return unpack(bank.state, bank._w[_BITS], bank.slots * bank._w[_FIELDS]).reshape(bank.slots, -1)


def slot_names(bank: Sketch) -> list[str]:
    return bank._names.decode(errors="replace").split("\n") if bank._names else []


def _heard(bank: Sketch) -> Any:
    """Which slots are known. Radio packets may bring only some."""
    return getattr(bank, "heard", np.ones(bank.slots, bool))


@lru_cache(64)
def advance(spec: bytes) -> Floats:
    """The probability of an advance from each level."""
    w = build(spec)._w
    odds = np.array([_kernel.odds(w, level) for level in range(w[_TOP])], np.int64)
    return (odds & 0xFFFF) * 0.5 ** (15 + (odds >> 16))


@lru_cache(256)
def _passages(spec: bytes, chance: float) -> dict[int, float]:
    """Quantiles of T_k that are already known, by level."""
    return {0: 0.0}


def _bisect(reached: Any, start: int) -> float:
    """The first n from `start` on that has `reached`, to 1 part in 10**12."""
    low, high = start - 1, start
    while not reached(high) and high < 1 << 70:
        low, high = high, 4 * high
    while high - low > 1 + (high >> 40):
        middle = (low + high) // 2
        low, high = (low, middle) if reached(middle) else (middle, high)
    return float(high)


class BankKind(Kind):
    methods = ("exact-law",)
    unit = "events"
    sizes = range(1, 32769)

    @abstractmethod
    def levels(self, bank: Sketch) -> Ints:
        """The level of each field, in a row for each slot."""

    @abstractmethod
    def values(self, bank: Sketch) -> Floats:
        """The estimate for each slot."""

    @abstractmethod
    def passage(self, bank: Sketch, levels: Ints, chances: Floats) -> Floats:
        """For each pair, the first n with P(a slot's levels add up to so much) > chance."""

    def from_column(self, column: Column, nbytes: int, seed: int | None, **params: Any) -> Sketch:
        counts = column.tally()
        numbered = all(text.isascii() and text.isdigit() for text in counts)
        bank = type(self).device(nbytes, rng_seed=seed, **params)
        need = 1 + max(map(int, counts)) if numbered and counts else len(counts)
        if need > bank.slots:
            raise TallyError(f"the data need {need:,} slots, not {bank.slots:,}: raise --bytes")
        try:
            bank._configure(() if numbered else sorted(counts), None)
        except ValueError as error:
            raise TallyError(str(error)) from None
        for i, text in enumerate(sorted(counts)):
            bank.increment(int(text) if numbered else i, counts[text])
        return bank

    def feed(self, sketch: Sketch, values: Iterable[Any]) -> None:
        slots = np.asarray(as_sequence(values))
        if slots.size and slots.dtype.kind not in "iu":
            raise TypeError("a counter bank is fed slot numbers")
        if slots.size and not 0 <= slots.min() <= slots.max() < sketch.slots:
            raise IndexError(f"this bank's slots are 0 to {sketch.slots - 1}")
        for slot, count in zip(*np.unique(slots, return_counts=True), strict=True):
            sketch.increment(int(slot), int(count))

    def check(self, sketch: Sketch) -> bool:
        named = len(slot_names(sketch)) <= sketch.slots
        return bool(named and self.levels(sketch).max() <= sketch._w[_TOP])

    def progress(self, sketch: Sketch) -> int:
        return int(self.levels(sketch).sum())

    def supersede(self, old: Sketch, new: Sketch) -> tuple[Sketch, int]:
        if _heard(old).all() and _heard(new).all():
            kept, lead = super().supersede(old, new)
            kept._names = max(old._names, new._names, key=len)
            return kept, lead
        ahead = self.levels(new).sum(1) > self.levels(old).sum(1)
        self._write(old, np.where((ahead | ~_heard(old))[:, None], fields(new), fields(old)))
        old.heard = _heard(old) | _heard(new)
        return old, 0

    def _write(self, bank: Sketch, rows: Ints) -> None:
        bank.state[:] = pack(rows.ravel(), bank._w[_BITS]).to_bytes(bank.nbytes, "little")

    def from_piece(self, sketch: Sketch, start: int, end: int) -> bool:
        size = sketch._w[_BITS] * sketch._w[_FIELDS]
        at = size * np.arange(sketch.slots)
        sketch.heard = (at >= 8 * start) & (at + size <= 8 * end)
        self._write(sketch, fields(sketch) * sketch.heard[:, None])
        return bool(sketch.heard.any())

    def joined(self, sketches: Sequence[Sketch]) -> Sketch:
        if not all(_heard(bank).all() for bank in sketches):
            raise TallyError("cannot merge: packets with some slots are missing; use decode")
        into = clone(sketches[0])
        into._stir(mix(*(bytes(bank.state) for bank in sketches)))  # the same input, the same dump
        for other in sketches[1:]:
            self.merge(into, other)
        return into

    def warnings(self, sketch: Sketch) -> list[str]:
        lost = int((~_heard(sketch)).sum())
        text = f"{lost:,} of {sketch.slots:,} slots are missing: their packets did not arrive"
        return super().warnings(sketch) + [text] * bool(lost)

    def _quantiles(self, bank: Sketch, *asks: tuple[Ints, float]) -> list[Floats]:
        tables = [_passages(bank._spec(), chance) for _, chance in asks]
        missing = [
            (table, level, chance)
            for table, (levels, chance) in zip(tables, asks, strict=True)
            for level in set(levels.tolist()) - table.keys()
        ]
        if missing:
            _, levels, chances = zip(*missing, strict=True)
            found = self.passage(bank, np.array(levels), np.array(chances))
            for (table, level, _), n in zip(missing, found.tolist(), strict=True):
                table[level] = n
        return [
            np.array([table[level] for level in levels.tolist()])
            for table, (levels, _) in zip(tables, asks, strict=True)
        ]

    def _bounds(self, bank: Sketch, sums: Ints, tails: tuple[float, float]) -> list[Floats]:
        top, (below, above) = bank._w[_TOP] * bank._w[_FIELDS], tails
        none = np.zeros_like(sums)
        # A hair inside each tail, so that rounding never decides a tie against the interval.
        lower, beyond = self._quantiles(
            bank,
            (sums if below else none, below * (1 - 1e-9)),
            (np.minimum(sums + 1, top) if above else none, 1 - above * (1 - 1e-9)),
        )
        return [np.maximum(lower, sums), np.where((sums < top) & (above > 0), beyond - 1, np.inf)]

    def certain(self, bank: Sketch) -> int:
        """The levels below this one are the count itself."""
        return 0

    def slots(self, bank: Sketch, question: Question) -> list[Answer]:
        levels, names, certain = self.levels(bank), slot_names(bank), self.certain(bank)
        sums, full = levels.sum(1), levels.max(1) == bank._w[_TOP]
        lower, upper = self._bounds(bank, sums, question.tails)
        values = self.values(bank)
        # An unbiased estimate can fall just outside; the interval is widened to hold it.
        lower, upper = np.minimum(lower, np.floor(values)), np.maximum(upper, np.ceil(values))
        upper[full] = math.inf
        answers = []
        for slot in np.flatnonzero(_heard(bank)).tolist():
            k, high = int(sums[slot]), float(upper[slot])
            value, low = float(values[slot]), int(lower[slot])
            level, method = question.level, self.methods[0]
            if k < certain:
                value, low, high, level, method = k, k, k, 1.0, "exact"
            name = names[slot] if slot < len(names) else None
            high = int(high) if high < math.inf else high
            answers.append(
                Answer(value, low, high, level, method, slot, name, saturated=bool(full[slot]))
            )
        return answers

    def _parts(self, banks: Sequence[Sketch], question: Question, terms: int) -> list[Answer]:
        """Each slot's answer, fit to be one of so many terms of a sum."""
        return [answer for bank in banks for answer in self.slots(bank, question)]

    def _sum(self, parts: Sequence[Answer], level: float) -> Answer:
        return add_up(parts, level)

    def _total(self, banks: Sequence[Sketch], question: Question) -> Answer:
        terms = sum(bank.slots for bank in banks)
        return self._sum(self._parts(banks, question, terms), question.level)

    def answers(self, sketches: Sequence[Sketch], question: Question) -> list[Answer]:
        groups: dict[object, list[Answer]] = defaultdict(list)
        for part in self._parts(sketches, question, len(sketches)):
            groups[part.slot_name or part.slot].append(part)
        answers = []
        for parts in groups.values():
            if question.all_slots or any(part.lower > 0 for part in parts):
                answer = parts[0] if len(parts) == 1 else self._sum(parts, question.level)
                answers.append(replace(answer, slot=parts[0].slot, slot_name=parts[0].slot_name))
        if question.total or not answers:
            answers.append(self._total(sketches, question))
        return answers

    def estimate(self, sketch: Sketch, question: Question, slot: int | str | None) -> Answer:
        if slot is None:
            return self._total([sketch], question)
        for answer in self.slots(sketch, question):
            if slot in (answer.slot, answer.slot_name):
                return answer
        raise TallyError(f"this bank has no slot {slot!r}")

    def plan(self, nbytes: int, workload: Workload) -> Plan:
        raise TallyError(f"a {self.name} has a fixed accuracy; plan with morris")

    def changes(self, sketch: Sketch, events: Any) -> Any:
        return 0.75 * events  # all but a tail after a tail


class MorrisKind(BankKind):
    name = "morris"
    device: ClassVar[Any] = device.Morris

    def levels(self, bank: Sketch) -> Ints:
        return fields(bank)

    def values(self, bank: Sketch) -> Floats:
        """Each advance stands for the events that it is expected to take."""
        values: Floats = np.cumsum(np.append(0, 1 / advance(bank._spec())))[fields(bank)].sum(1)
        return values

    def certain(self, bank: Sketch) -> int:
        return int((advance(bank._spec()) == 1).sum()) if bank._w[_FIELDS] == 1 else 0

    def passage(self, bank: Sketch, levels: Ints, chances: Floats) -> Floats:
        return birth_passage(advance(bank._spec()), levels, chances)

    def plan(self, nbytes: int, workload: Workload) -> Plan:
        bits, most = min(16, 8 * nbytes // workload.slots), workload.count
        if bits < 3:
            raise TallyError(f"{workload.slots:,} slots need {-(-3 * workload.slots // 8):,} bytes")
        nbytes = -(-bits * workload.slots // 8)
        bank = device.Morris(nbytes, bits, most)
        wait = 1 / advance(bank._spec())
        reach = np.cumsum(wait)
        error = float(np.sqrt(np.cumsum(wait * (wait - 1)) / reach**2)[reach - wait < most].max())
        exact = f"exact below {self.certain(bank):,}" if bank._w[_STEP] else "exact"
        meaning = f"standard error, in {bank.slots:,} slots of up to {most:,} events; {exact}"
        return Plan(bank, f"Morris({nbytes}, bits={bits}, max_count={most:_})", error, meaning)

    def changes(self, sketch: Sketch, events: Any) -> Any:
        count = sketch.slots * sketch._w[_FIELDS]
        reach = np.cumsum(np.append(0, 1 / advance(sketch._spec())))
        return count * np.interp(events / count, reach, np.arange(len(reach)))


class MCounterKind(MorrisKind):
    name = "mcounter"
    device = device.MCounter

    def check(self, sketch: Sketch) -> bool:
        bits, m = sketch._params[:2]
        usual = m == 1 or sketch._params == device.MCounter(sketch.nbytes, bits, m)._params
        return usual and super().check(sketch)

    def passage(self, bank: Sketch, levels: Ints, chances: Floats) -> Floats:
        m, top = bank._w[_FIELDS], bank._w[_TOP]
        if m == 1:
            return super().passage(bank, levels, chances)

        def first(level: int, chance: float) -> float:
            return _bisect(lambda n: laws.random_sum(n, m, top)[level:].sum() > chance, level)

        return np.array([first(*pair) for pair in zip(levels.tolist(), chances, strict=True)])

    plan = BankKind.plan


class CoinKind(BankKind):
    name = "coin"
    device: ClassVar[Any] = device.CoinCounter

    def levels(self, bank: Sketch) -> Ints:
        levels: Ints = ((np.sqrt(8 * fields(bank) + 1) - 1) // 2).astype(np.int64)
        return levels

    def values(self, bank: Sketch) -> Floats:
        """The expected wait for each level so far, and for the current run."""
        k = self.levels(bank)[:, 0]
        run = fields(bank)[:, 0] - k * (k + 1) // 2
        values: Floats = 2.0 ** (k + 2) - 4 - 2 * k + 2.0 ** (run + 1) - 2
        return values

    def passage(self, bank: Sketch, levels: Ints, chances: Floats) -> Floats:
        change, starts = laws.coin_chain(int(levels.max()))
        return first_passage(change, np.array(starts)[levels], chances)


class LongestRunKind(CoinKind):
    """One long run can dwarf the count, so no estimate is unbiased and sums need more care."""

    name = "longest-run"
    device = device.LongestRun

    def values(self, bank: Sketch) -> Floats:
        """Too high as often as too low: between the median waits for this level and the next."""
        k = self.levels(bank)[:, 0]
        reached, left = self._quantiles(bank, (k, 0.499), (k + 1, 0.499))
        return np.sqrt(reached * left)

    def passage(self, bank: Sketch, levels: Ints, chances: Floats) -> Floats:
        def first(heads: int, chance: float) -> float:
            if heads > 30:
                return _bisect(lambda n: laws.run_chance(n, heads) > chance, heads)
            found = first_passage(laws.run_chain(heads), np.array([heads]), np.array([chance]))
            return float(found[0])

        return np.array([first(*pair) for pair in zip(levels.tolist(), chances, strict=True)])

    def _parts(self, banks: Sequence[Sketch], question: Question, terms: int) -> list[Answer]:
        level = min(question.level ** (1 / terms), 1 - 1e-9)  # so that all hold at once
        return super()._parts(banks, replace(question, level=level), terms)

    def _sum(self, parts: Sequence[Answer], level: float) -> Answer:
        lower, upper = sum(part.lower for part in parts), sum(part.upper for part in parts)
        return replace(add_up(parts, level), lower=lower, upper=upper)
