"""Each counter's estimate and law, from the probabilities that the board really uses."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import lru_cache
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np

from tinytally import counters as device
from tinytally._parse import build
from tinytally.counters import _FIELDS, _STEP, _TOP, _kernel
from tinytally_host.answer import Answer, Question
from tinytally_host.arrays import Floats, Ints
from tinytally_host.errors import TallyError
from tinytally_host.kinds.banks import BankKind, fields
from tinytally_host.kinds.base import Plan, Sketch
from tinytally_host.laws import counters as laws
from tinytally_host.stats.passage import birth_passage, first_passage
from tinytally_host.stats.totals import Term, add_up

if TYPE_CHECKING:
    from tinytally_host.plan.workload import Workload


@lru_cache(64)
def advance(spec: bytes) -> Floats:
    """The probability of an advance from each level."""
    w = build(spec)._w
    odds = np.array([_kernel.odds(w, level) for level in range(w[_TOP])], np.int64)
    return (odds & 0xFFFF) * 0.5 ** (15 + (odds >> 16))


def _worth(bank: Sketch) -> Floats:
    """The count for each level: each advance stands for the events that it is expected to take."""
    return np.cumsum(np.append(0, 1 / advance(bank._spec())))


def _bisect(reached: Any, start: int) -> float:
    """The first n from `start` on that has `reached`, to 1 part in 10**12."""
    low, high = start - 1, start
    while not reached(high) and high < 1 << 70:
        low, high = high, 4 * high
    while high - low > 1 + (high >> 40):
        middle = (low + high) // 2
        low, high = (low, middle) if reached(middle) else (middle, high)
    return float(high)


class MorrisKind(BankKind):
    name = "morris"
    device: ClassVar[Any] = device.Morris

    def levels(self, bank: Sketch) -> Ints:
        return fields(bank)

    def values(self, bank: Sketch) -> Floats:
        values: Floats = _worth(bank)[fields(bank)].sum(1)
        return values

    def variances(self, bank: Sketch) -> Floats:
        wait = 1 / advance(bank._spec())
        variances: Floats = np.cumsum(np.append(0, wait * (wait - 1)))[fields(bank)].sum(1)
        return variances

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
        reach = _worth(sketch)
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

    def _over_waits(self, bank: Sketch, moment: Callable[[Any], Any]) -> Floats:
        """Add up a moment of the wait for so many heads: for each level so far, and for the run."""
        k = self.levels(bank)[:, 0]
        each = moment(np.arange(k.max() + 1))
        total: Floats = np.cumsum(each)[k] + each[fields(bank)[:, 0] - k * (k + 1) // 2]
        return total

    def values(self, bank: Sketch) -> Floats:
        return self._over_waits(bank, lambda heads: 2.0 ** (heads + 1) - 2)

    def variances(self, bank: Sketch) -> Floats:
        return self._over_waits(bank, lambda h: 4.0 ** (h + 1) - (2 * h + 1) * 2.0 ** (h + 1) - 2)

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

    def _terms(self, banks: Sequence[Sketch], question: Question, count: int) -> list[Term]:
        level = min(question.level ** (1 / count), 1 - 1e-9)  # so that all hold at once
        return super()._terms(banks, replace(question, level=level), count)

    def _sum(self, terms: Sequence[Term], question: Question) -> Answer:
        lower, upper = sum(part.lower for part, _ in terms), sum(part.upper for part, _ in terms)
        return replace(add_up(terms, question), lower=lower, upper=upper)
