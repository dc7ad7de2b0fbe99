"""What counter banks share on the host: slots, their exact intervals, and sums of them."""

from __future__ import annotations

import math
from abc import abstractmethod
from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import replace
from functools import lru_cache
from typing import TYPE_CHECKING, Any

import numpy as np

from tinytally._port import mix
from tinytally.counters import _BITS, _FIELDS, _TOP
from tinytally_host.answer import Answer, Question
from tinytally_host.arrays import Floats, Ints, as_sequence, pack, unpack
from tinytally_host.errors import TallyError
from tinytally_host.kinds.base import Kind, Plan, Sketch, clone
from tinytally_host.stats.totals import Term, add_up

if TYPE_CHECKING:
    from tinytally_host.plan.workload import Workload
    from tinytally_host.sources.tables import Column


def fields(bank: Sketch) -> Ints:
    """One row for each slot."""
    return unpack(bank.state, bank._w[_BITS], bank.slots * bank._w[_FIELDS]).reshape(bank.slots, -1)


def slot_names(bank: Sketch) -> list[str]:
    return bank._names.decode(errors="replace").split("\n") if bank._names else []


def _heard(bank: Sketch) -> Any:
    """Which slots are known. Radio packets may bring only some."""
    return getattr(bank, "heard", np.ones(bank.slots, bool))


@lru_cache(256)
def _passages(spec: bytes, chance: float) -> dict[int, float]:
    """Quantiles of T_k that are already known, by level."""
    return {0: 0.0}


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
    def variances(self, bank: Sketch) -> Floats:
        """An estimate of the variance of each slot's estimate."""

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
        if not hasattr(old, "heard") and not hasattr(new, "heard"):
            kept, lead = super().supersede(old, new)
            kept._names = max(old._names, new._names, key=len)
            return kept, lead
        old.whole = max(self._whole(old), self._whole(new))
        ahead = self.levels(new).sum(1) > self.levels(old).sum(1)
        self._write(old, np.where((ahead | ~_heard(old))[:, None], fields(new), fields(old)))
        old.heard = _heard(old) | _heard(new)
        return old, 0

    def _whole(self, bank: Sketch) -> int:
        """The progress of the furthest state that arrived with all its slots."""
        return getattr(bank, "whole", -1 if hasattr(bank, "heard") else self.progress(bank))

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
        if lost := int((~_heard(sketch)).sum()):
            text = f"{lost:,} of {sketch.slots:,} slots are missing: their packets did not arrive"
        elif hasattr(sketch, "heard") and self.progress(sketch) > self._whole(sketch):
            text = "some slots are from an earlier report: their later packets did not arrive"
        else:
            return super().warnings(sketch)
        return [*super().warnings(sketch), text]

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

    def _terms(self, banks: Sequence[Sketch], question: Question, count: int) -> list[Term]:
        """Each slot's answer, fit to be one of so many terms of a sum."""
        terms: list[Term] = []
        for bank in banks:
            variances = self.variances(bank)[_heard(bank)].tolist()
            terms += zip(self.slots(bank, question), variances, strict=True)
        return terms

    def _sum(self, terms: Sequence[Term], question: Question) -> Answer:
        return add_up(terms, question)

    def _total(self, banks: Sequence[Sketch], question: Question) -> Answer:
        count = sum(bank.slots for bank in banks)
        return self._sum(self._terms(banks, question, count), question)

    def answers(self, sketches: Sequence[Sketch], question: Question) -> list[Answer]:
        groups: dict[object, list[Term]] = defaultdict(list)
        for part, variance in self._terms(sketches, question, len(sketches)):
            groups[part.slot_name or part.slot].append((part, variance))
        answers = []
        for terms in groups.values():
            if question.all_slots or any(part.lower > 0 for part, _ in terms):
                first = terms[0][0]
                answer = first if len(terms) == 1 else self._sum(terms, question)
                answers.append(replace(answer, slot=first.slot, slot_name=first.slot_name))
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
