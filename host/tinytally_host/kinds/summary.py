"""Summaries on the host: counts and sums add up, and the ends are those of all."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Iterable
from dataclasses import replace
from typing import Any, NamedTuple, Self

import numpy as np

from tinytally.summary import Summary
from tinytally_host.answer import Answer, Question
from tinytally_host.arrays import as_sequence
from tinytally_host.device.sketches import (
    Reading,
    Sketch,
    SummaryFields,
    params_of,
    resized,
    size_of,
    summary_fields,
    summary_state,
)
from tinytally_host.errors import TallyError
from tinytally_host.kinds.base import DROPPED, VALUES, Growth, Origin, Share, Total, noted
from tinytally_host.kinds.mixed_values import (
    NO_DATA,
    STATS,
    Facts,
    Last,
    Range,
    ValuesTotal,
    last_of,
)
from tinytally_host.kinds.parts import (
    Counted,
    Fed,
    Formatted,
    Need,
    Plan,
    Planned,
    Values,
    trial_feed,
)
from tinytally_host.stats.amounts import Amounts
from tinytally_host.stats.bins import Intervals
from tinytally_host.stats.steps import Grid

# The places of its notes.
_NOT_FINITE = 1
_ROUNDED = 2
# One amount holds the count, times this, and the sum. So it rises with each reading.
_EACH = 1 << 96


class _Lasts(NamedTuple):
    """The readings, in steps, that may be the last in one sequence of periods."""

    place: int
    lowest: int
    highest: int


def _count_and_sum(amounts: Amounts) -> tuple[int, int]:
    count, rest = divmod(amounts.counts.get(0, 0) + _EACH // 2, _EACH)
    return count, rest - _EACH // 2


def _possible_lasts(share: Share, states: list[SummaryFields]) -> set[int]:
    """Return the last readings of those states that no other is known to follow."""
    used = [fields for fields in states if fields.count_]
    if share.merged:  # which of its parts came last is not known
        return {reading for fields in used for reading in (fields.last, fields.low, fields.high)}
    if share.latest and (newest := summary_fields(share.latest)).count_:
        return {newest.last}
    if len(used) < 2:
        return {fields.last for fields in used}
    followed = set()
    reached: Counter[tuple[int, int]] = Counter()
    for growth, fields in zip(share.growths, states, strict=True):
        began = _count_and_sum(growth.least)
        if began != (fields.count_, fields.total):
            reached[fields.count_, fields.total] += 1
            if growth.least == growth.most:
                followed.add(began)
    # If two boots came to the same count and sum, only one of them need have been followed.
    followed = {state for state in followed if reached[state] < 2}
    ends = [fields for fields in used if (fields.count_, fields.total) not in followed]
    return {fields.last for fields in ends or used}


class SummaryTotal(ValuesTotal):
    """Summaries of one step. All its figures are in steps until it answers."""

    def __init__(self) -> None:
        super().__init__()
        self._spec = b""  # the largest
        self._rounded = False
        self._rough = False
        self._count = 0  # of the readings that are certain
        self._sum = 0
        self._doubt = 0  # readings that may have been counted elsewhere
        # The true sum is that of these readings, less any of the spare ones among them.
        self._wide_count = 0
        self._wide_sum = 0
        self._spare = 0
        self._ends: tuple[int, int] | None = None
        self._lasts: dict[tuple[str, int], _Lasts] = {}  # by device and sequence

    def _stretch(self, low: int, high: int) -> None:
        if self._ends:
            low = min(low, self._ends[0])
            high = max(high, self._ends[1])
        self._ends = low, high

    def _keep_last(self, key: tuple[str, int], lasts: _Lasts) -> None:
        known = self._lasts.get(key)
        if known is None or lasts.place > known.place:
            self._lasts[key] = lasts
        elif lasts.place == known.place:  # new firmware may add a form
            lowest = min(lasts.lowest, known.lowest)
            self._lasts[key] = _Lasts(lasts.place, lowest, max(lasts.highest, known.highest))

    def _include(self, share: Share, origin: Origin) -> None:
        states = [summary_fields(growth.end) for growth in share.growths]
        for (end, least, most), fields in zip(share.growths, states, strict=True):
            fewest, least_sum = _count_and_sum(least)
            counted, most_sum = _count_and_sum(most)
            self._count += fields.count_ - counted
            self._sum += fields.total - most_sum
            self._doubt += counted - fewest
            if share.mixed and least != most:
                fewest = 0
                least_sum = 0
            self._wide_count += fields.count_ - fewest
            self._wide_sum += fields.total - least_sum
            self._spare += counted - fewest
            if fields.count_:
                self._stretch(fields.low, fields.high)
                self._rough |= not end.exact_steps
            self._rounded |= bool(end.notes[_ROUNDED] or end.notes[DROPPED] or share.unbounded)
        self._spec = max(self._spec, share.spec, key=size_of)
        for fields in map(summary_fields, share.states):  # of the whole period, in a window
            if fields.count_ and self._ends:
                self._stretch(fields.low, fields.high)
        if lasts := _possible_lasts(share, states):
            key = origin.device, origin.sequence
            self._keep_last(key, _Lasts(origin.place, min(lasts), max(lasts)))

    def _merge(self, other: Self) -> None:
        self._spec = max(self._spec, other._spec, key=size_of)
        self._rounded |= other._rounded
        self._rough |= other._rough
        self._count += other._count
        self._sum += other._sum
        self._doubt += other._doubt
        self._wide_count += other._wide_count
        self._wide_sum += other._wide_sum
        self._spare += other._spare
        if other._ends:
            self._stretch(*other._ends)
        for key, lasts in other._lasts.items():
            self._keep_last(key, lasts)

    @property
    def _grid(self) -> Grid:
        digits, places = params_of(self._spec)
        return Grid(digits, places, self._rounded or (digits, places) != (1, 0), self._rough)

    def _in_steps(self) -> dict[str, Range]:
        """Return the stats of the readings that frames brought, as they were rounded."""
        if not self._ends:
            return {"sum": Range(0, 0, 0)}
        low, high = self._ends
        total = self._wide_sum
        count = self._wide_count
        least_sum = total - max(0, self._spare * high)
        most_sum = total - min(0, self._spare * low)
        means: list[float] = [total / count] if count else [low, high]
        if self._spare:
            left = count - self._spare
            means += [(total - self._spare * end) / left if left else end for end in (low, high)]
        least_mean = max(low, min(means))
        most_mean = min(high, max(means))
        mean = self._sum / self._count if self._count else means[0]
        lasts = {
            key: Last(place, Range(highest, lowest, highest))
            for key, (place, lowest, highest) in self._lasts.items()
        }
        return {
            "min": Range(low, low, low),
            "max": Range(high, high, high),
            "sum": Range(min(max(self._sum, least_sum), most_sum), least_sum, most_sum),
            "mean": Range(min(max(mean, least_mean), most_mean), least_mean, most_mean),
            "last": last_of([lasts])[0],
        }

    def _sized(self, stat: str, steps: Range) -> Range:
        """Return a stat in the readings' own unit, allowing for rounding and for dropped ones."""
        grid = self._grid
        if stat in ("sum", "mean"):
            slack = grid.slack(max(map(abs, self._ends or (0,))))
        else:
            slack = grid.slack(max(abs(steps.lower), abs(steps.upper)) if self._ends else 0)
        if stat == "sum":
            slack *= self._count + self._doubt
        lower = -math.inf if self.uncounted and stat != "max" else steps.lower - slack
        upper = math.inf if self.uncounted and stat != "min" else steps.upper + slack
        return Range(grid.size(steps.value), grid.size(lower), grid.size(upper))

    def answers(self, question: Question) -> list[Answer]:
        count = Answer(self._count, self._count, self._count, 1.0, "exact", stat="count")
        found = [self._widened(count, self._count + self._doubt)]
        in_steps = self._in_steps()
        for stat in STATS[1:]:
            steps = in_steps.get(stat, NO_DATA)
            is_wide = stat in in_steps and steps.lower < steps.upper
            figure = self._sized(stat, steps)
            method = "exact" if figure.lower == figure.upper else "bounds"
            answer = Answer(*figure, 1.0, method, stat=stat, step=self._grid.step)
            answer = self._explained(answer, is_wide and bool(self._spare or stat == "last"))
            if stat == "last" and is_wide:
                answer = replace(answer, why=last_of([self.facts().lasts])[1])
            found.append(answer)
        return found

    def facts(self) -> Facts:
        in_steps = self._in_steps()
        stats = {stat: self._sized(stat, in_steps.get(stat, NO_DATA)) for stat in STATS[1:]}
        possible = self._count + self._doubt
        stats["count"] = Range(self._count, self._count, possible + self.uncounted)
        rows = []
        if self._ends:
            grid = self._grid
            low, high = self._ends
            interval = low - grid.slack(low), in_steps["mean"].value, high + grid.slack(high)
            rows.append([*map(grid.size, interval), self._count, possible])
        lasts = {
            key: Last(place, self._sized("last", Range(highest, lowest, highest)))
            for key, (place, lowest, highest) in self._lasts.items()
        }
        return Facts(stats, Intervals(*np.array(rows, float).reshape(-1, 5).T), lasts)

    def estimate(self, question: Question, slot: int | str | None) -> Answer:
        stat = question.stat or "mean"
        if stat not in STATS:
            raise TallyError(f"a summary has no {stat!r}: use one of {', '.join(STATS)}")
        return self.answers(question)[STATS.index(stat)]

    def rejected(self) -> int:
        return self.losses[_NOT_FINITE]

    def remarks(self) -> list[str]:
        found = [f"{text}: too many, too large, or too fast" for text in super().remarks()]
        if odd := self.losses[_NOT_FINITE]:
            found.append(f"left out: {odd:,} not finite")
        return found

    def reading(self) -> Reading:
        if self._spare:
            raise TallyError(f"cannot merge: {self.why}, and no dump can hold that; use decode")
        last = [*self._lasts.values()][-1].highest if self._lasts else 0
        fields = SummaryFields(self._count, self._sum, last, *self._ends or (0, 0))
        for nbytes in range(size_of(self._spec), 65):  # it grows if it must
            spec = resized(self._spec, nbytes)
            if state := summary_state(spec, fields):
                return Reading(spec, b"", state, self._merged_notes(3), None, not self._rough)
        raise TallyError("cannot merge: no summary holds so many readings; use decode")


class SummaryKind(Fed, Planned, Formatted, Counted):
    """The count, the sum and the ends of some readings."""

    name = "summary"
    device = Summary
    family = VALUES
    methods = ("bounds",)
    whole_stats = ("min", "max")
    sizes = range(12, 65)

    def check(self, blank: Reading, state: bytes) -> bool:
        if not any(state):
            return True
        fields = summary_fields(blank._replace(state=state))
        ends = {fields.low, fields.high}
        others = fields.count_ - len(ends)  # the readings beside the ends
        return (
            others >= 0
            and fields.low <= fields.last <= fields.high
            and others * fields.low <= fields.total - sum(ends) <= others * fields.high
            and summary_state(blank.spec, fields) == state
        )

    def total(self) -> Total:
        return SummaryTotal()

    def amounts(self, reading: Reading) -> Amounts:
        fields = summary_fields(reading)
        counts = noted(reading)
        if fields.count_:
            counts[0] = fields.count_ * _EACH + fields.total
        return Amounts(counts)

    def grew(self, before: Reading, now: Reading) -> bool:
        old = summary_fields(before)
        new = summary_fields(now)
        if not old.count_:
            return True
        more = new.count_ - old.count_
        inside = new.low <= old.low <= old.high <= new.high
        return inside and more * new.low <= new.total - old.total <= more * new.high

    def alike(self, spec: bytes) -> object:
        return params_of(spec)

    def from_column(self, column: Values, nbytes: int, seed: int | None, **params: Any) -> Sketch:
        return self._fed(Summary(nbytes, **params), column.numbers())

    def feed(self, sketch: Sketch, values: Iterable[Any]) -> None:
        trial_feed(sketch, as_sequence(values))

    def events(self, growth: Growth) -> dict[int | str | None, float]:
        counted, _ = _count_and_sum(growth.most)
        return {None: summary_fields(growth.end).count_ - counted}

    def described(self, blank: Reading, question: Question) -> dict[str, Any]:
        digits, places = params_of(blank.spec)
        return {"kind": self.name, "digits": digits, "places": places}

    def plan(self, nbytes: int, need: Need) -> Plan:
        nbytes = min(nbytes, 28)
        sketch = Summary(nbytes)
        width = min(nbytes // 6, 4)
        most = 256 ** min(nbytes // 2 - 2 * width, 6) - 1
        if most < need.count:
            raise TallyError(f"{nbytes} bytes count only {most:,} readings: see --count")
        meaning = f"error, for up to {most:,} readings of {min(8 * width, 30)} bits in steps"
        return Plan(sketch, f"Summary({nbytes})", 0, meaning)
