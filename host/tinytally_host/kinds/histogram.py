"""The histogram on the host: the answers from its bins."""

from __future__ import annotations

import itertools
import math
import statistics
from collections.abc import Iterable
from dataclasses import replace
from typing import Any, Self

import numpy as np

from tinytally.histogram import Histogram
from tinytally_host.answer import Answer, Question, in_unit
from tinytally_host.device.sketches import (
    Code,
    Reading,
    Sketch,
    decode_histogram,
    empty,
    note,
    params_of,
    reading_of,
    size_of,
    sketch_of,
    spec_of,
)
from tinytally_host.errors import TallyError
from tinytally_host.kinds.base import DROPPED, VALUES, Growth, Origin, Share, Total, noted, some_of
from tinytally_host.kinds.binning import (
    INFINITIES,
    ZEROS,
    amounts_of,
    bins_of,
    even_keys,
    fine_keys,
    fitted,
    include,
    is_even,
    meant,
    parsed,
    state_of,
    stored_bins,
    unbinned,
)
from tinytally_host.kinds.mixed_values import Facts, Last, Range, ValuesTotal
from tinytally_host.kinds.parts import Coded, Counted, Fed, Formatted, Need, Plan, Planned, Values
from tinytally_host.stats.amounts import NOTHING, Amounts, RunningSum
from tinytally_host.stats.bins import Bins, Intervals, enclose, rank_of

FINEST = 2  # the scale of the finest buckets that never change
_ODD = {1: "NaN", 2: "+inf", 3: "-inf"}  # by their place among the notes, which is their fine key
_BEYOND = "some values lay beyond the reach of this step"
_STATS = "min", "max", "mean"


def rank(sketch: Sketch, value: float) -> Answer:
    """Return how many of a histogram's values are at most `value`. The bounds are certain."""
    if value != value:
        raise TallyError("NaN has no rank")
    bins = bins_of(sketch)
    dropped = unbinned(reading_of(sketch))
    lower, middle, upper, counts = bins.table
    found, least, most = (int(counts[column <= value].sum()) for column in (middle, upper, lower))
    return Answer(found, least, most + dropped, 1.0, "bins", count=bins.total, dropped=dropped)


def mean(sketch: Sketch) -> Answer:
    """Return the mean of a histogram's values. The bounds are certain, unless one was dropped."""
    bins = bins_of(sketch)
    dropped = unbinned(reading_of(sketch))
    lower, value, upper = bins.mean(bins, dropped)
    answer = Answer(value, lower, upper, 1.0, "bins", count=bins.total, dropped=dropped)
    return in_unit(answer, reading_of(sketch).unit)


def _size_and_spec(spec: bytes) -> tuple[int, bytes]:
    return size_of(spec), spec


class HistogramTotal(ValuesTotal):
    """Histograms of one step, or of none. Their bins meet at the coarsest scale."""

    def __init__(self) -> None:
        super().__init__()
        self._sure = RunningSum()
        self._doubt = NOTHING  # values that may have been counted elsewhere
        self._rounded = False
        self._rough = False
        self._spec = b""  # the largest
        self._halvings: dict[str, int] = {}  # the most of each device's bins
        # The place of the last period with values, by device and sequence.
        self._places: dict[tuple[str, int], int] = {}

    def _include(self, share: Share, origin: Origin) -> None:
        for end, least, most in share.growths:
            amounts = amounts_of(end.state)
            self._sure.add(amounts - most if most else amounts)
            if most:
                self._doubt += (amounts & most) - least
            if is_even(end.spec):
                self._rounded |= ZEROS in amounts.counts or bool(end.notes[DROPPED])
                self._rough |= bool(amounts) and not end.exact_steps
                beyond = sum(end.notes[i] - least.counts.get(~i, 0) for i in INFINITIES)
                if beyond:
                    self.uncounted += beyond
                    self._blame((*origin.rank, 1), _BEYOND)  # after the share's own cause
            if amounts:
                self._note_device(origin.device, amounts.coarse)
                self._note_place((origin.device, origin.sequence), origin.place)
        if share.spec != self._spec:
            self._spec = max(self._spec, share.spec, key=_size_and_spec)

    def _note_device(self, device: str, halvings: int) -> None:
        if halvings > self._halvings.get(device, -1):
            self._halvings[device] = halvings

    def _note_place(self, key: tuple[str, int], place: int) -> None:
        if place > self._places.get(key, -1):
            self._places[key] = place

    def _merge(self, other: Self) -> None:
        self._sure.add(other._sure.value())
        self._doubt += other._doubt
        self._rounded |= other._rounded
        self._rough |= other._rough
        self._spec = max(self._spec, other._spec, key=_size_and_spec)
        for device, halvings in other._halvings.items():
            self._note_device(device, halvings)
        for key, place in other._places.items():
            self._note_place(key, place)

    def _sure_and_possible(self) -> tuple[Bins, Bins]:
        (sure,) = self.bins()
        if not self._doubt:
            return sure, sure
        possible = stored_bins(self._sure.value() + self._doubt)
        return sure, meant(possible, self._spec, self._rounded, self._rough)

    def _stored(self) -> Bins:
        return stored_bins(self._sure.value(), self._doubt.coarse)

    def bins(self) -> tuple[Bins, ...]:
        return (meant(self._stored(), self._spec, self._rounded, self._rough),)

    def doubt(self) -> float:
        return self._doubt.total + self.uncounted

    def _quantile(self, sure: Bins, possible: Bins, q: float, question: Question) -> Answer:
        most = possible.total + self.uncounted
        fields: dict[str, Any] = {"q": q, "count": sure.total}
        if most > sure.total:
            fields["count_upper"] = most
        if not sure.total:
            return Answer(math.nan, -math.inf, math.inf, 1.0, "bins", **fields)
        if sure.grid:
            fields["step"] = sure.grid.step
        else:
            fields["relative_error"] = sure.relative_error
        rank = rank_of(q, sure.total)
        lower, value, upper = sure.at_rank(rank)
        fields["refined"] = sure.likely(rank)
        if most > sure.total:
            lower, upper = enclose(q, sure, possible, self.uncounted)
        if question.method != "band":
            return Answer(value, lower, upper, 1.0, "bins", **fields)
        low, high = sure.band(q, question.tails, most - sure.total)
        return Answer(value, min(lower, low), max(upper, high), question.level, "band", **fields)

    def _stats(self, sure: Bins, possible: Bins) -> list[Answer]:
        least = self._quantile(sure, possible, 0, Question())
        most = self._quantile(sure, possible, 1, Question())
        lower, value, upper = sure.mean(possible, self.uncounted)
        mean = replace(least, value=value, lower=lower, upper=upper)
        stats = zip(_STATS, (least, most, mean), strict=True)
        return [replace(answer, q=None, stat=stat, refined=None) for stat, answer in stats]

    def answers(self, question: Question) -> list[Answer]:
        sure, possible = self._sure_and_possible()
        answers = [self._quantile(sure, possible, q, question) for q in question.quantiles]
        if question.stats:
            answers += self._stats(sure, possible)
        return [self._explained(answer, possible.total > sure.total) for answer in answers]

    def facts(self) -> Facts:
        sure, possible = self._sure_and_possible()
        stats = {str(a.stat): Range(a.value, a.lower, a.upper) for a in self._stats(sure, possible)}
        stats["count"] = Range(sure.total, sure.total, possible.total + self.uncounted)
        intervals = Intervals.of(sure, possible)
        total = Range(*intervals.sum())
        stats["sum"] = Range(total.value, -math.inf, math.inf) if self.uncounted else total
        lasts = {}
        if possible.total:  # its last value may be any
            anywhere = intervals.middle.mean(), intervals.lower[0], intervals.upper[-1]
            reading = Range(*map(float, anywhere))
            lasts = {key: Last(place, reading) for key, place in self._places.items()}
        return Facts(stats, intervals, lasts)

    def estimate(self, question: Question, slot: int | str | None) -> Answer:
        if question.stat not in (None, *_STATS):
            raise TallyError(f"a histogram has no {question.stat!r}: use {', '.join(_STATS)} or q=")
        answers = self.answers(replace(question, stats=bool(question.stat)))
        return next(answer for answer in answers if answer.stat == question.stat)

    def reading(self) -> Reading:
        bins = self._stored()
        doubtful = meant(stored_bins(self._doubt), self._spec).total
        if is_even(self._spec):
            bins = replace(bins, zeros=int(self._rounded))
            doubtful -= sum(self.losses[i] for i in INFINITIES)  # which keep their own notes
        notes = self._merged_notes(1 + len(_ODD), doubtful)
        sketch = sketch_of(empty(self._spec)._replace(notes=notes))
        include(sketch, bins)
        return reading_of(sketch)._replace(exact_steps=is_even(self._spec) and not self._rough)

    def _too_coarse(self) -> str | None:
        """The coarsest histogram sets the error of all, so one faulty sensor can ruin it."""
        if len(self._halvings) < 2 or is_even(self._spec):
            return None
        usual = statistics.median_low(self._halvings.values())
        worst = sorted(self._halvings, key=lambda device: (-self._halvings[device], device))
        worst = [device for device in worst if self._halvings[device] >= max(usual + 3, 8)]
        if not worst:
            return None
        error = stored_bins(NOTHING, self._sure.value().coarse).relative_error
        usual_error = stored_bins(NOTHING, usual).relative_error
        return (
            f"the error is {error:.0%} because of {some_of(worst)}, where the usual device has "
            f"{100 * usual_error:.2g}%; look for stray values there, or choose with --device"
        )

    def rejected(self) -> int:
        return sum(self.losses[place] for place in _ODD)

    def remarks(self) -> list[str]:
        found = super().remarks()
        odd = [f"{self.losses[i]:,} {what}" for i, what in _ODD.items() if self.losses[i]]
        if odd:
            found.append(f"left out of the quantiles: {', '.join(odd)}")
        if too_coarse := self._too_coarse():
            found.append(too_coarse)
        return found


class HistogramKind(Fed, Planned, Formatted, Coded, Counted):
    """The distribution of some values, in exponential or even bins."""

    name = "histogram"
    device = Histogram
    family = VALUES
    methods = ("bins", "band")
    sizes = range(16, 4097)

    def check(self, blank: Reading, state: bytes) -> bool:
        """Every bin must also lie among the floats, from 2**-1074 to 2**1024."""
        amounts = parsed(state)
        if amounts is None:
            return False
        keys = [key for key in amounts.counts if key >= 0]
        if not keys:
            return True
        if is_even(blank.spec):  # even bins reach 3 * 2**20 steps either way
            return min(keys) << amounts.coarse >= 1 << 20 and max(keys) << amounts.coarse < 7 << 20
        width = 2.0 ** (amounts.coarse - 10)  # of a bin, in doublings
        middle = 1 << 22 - amounts.coarse  # lower keys are of negative values
        sizes = [key if key >= middle else 2 * middle - 1 - key for key in keys]
        one = middle * 3 // 2  # the key of the bin that begins at 1
        return (min(sizes) - one + 1) * width >= -1074 and (max(sizes) - one) * width < 1024

    def total(self) -> Total:
        return HistogramTotal()

    def amounts(self, reading: Reading) -> Amounts:
        amounts = amounts_of(reading.state)
        return amounts + Amounts(noted(reading)) if any(reading.notes) else amounts

    def holds(self, now: Reading, before: Reading) -> bool:
        """Bins that have merged say less of the values before, if wider than a metric's buckets."""
        halvings = now.state[0]
        return halvings == before.state[0] or not is_even(now.spec) and halvings <= 10 - FINEST

    def alike(self, spec: bytes) -> object:
        return params_of(spec)

    def from_column(self, column: Values, nbytes: int, seed: int | None, **params: Any) -> Sketch:
        return self._fed(Histogram(nbytes, **params), column.numbers())

    def feed(self, sketch: Sketch, values: Iterable[Any]) -> None:
        found = even_keys(sketch, values) if is_even(spec_of(sketch)) else fine_keys(values)
        keys, counts = np.unique(found, return_counts=True)
        binned = keys > max(_ODD)
        include(sketch, Bins(10, keys[binned], counts[binned], int(counts[keys == 0].sum())))
        for key in _ODD:
            note(sketch, key, int(counts[keys == key].sum()))

    def events(self, growth: Growth) -> dict[int | str | None, float]:
        new = amounts_of(growth.end.state) - growth.most
        if is_even(growth.end.spec):  # whose zeros only mark a rounding
            return {None: new.total - new.counts.get(ZEROS, 0)}
        return {None: new.total}

    def described(self, blank: Reading, question: Question) -> dict[str, Any]:
        if not is_even(blank.spec):
            return {"kind": self.name}
        digits, places = params_of(blank.spec)
        return {"kind": self.name, "digits": digits, "places": places}

    def decode(self, spec: bytes, code: Code) -> bytes:
        items = decode_histogram(code)
        nbytes = size_of(spec)
        halvings, zeros = next(items)
        pairs = np.array(list(itertools.islice(items, 8 * nbytes)), np.int64).reshape(-1, 2)
        keys, counts = pairs.T
        state = None
        if halvings <= 20 and (keys < 1 << 23 - halvings).all() and counts.all():
            state = state_of(Bins(10 - halvings, keys, counts, zeros), nbytes)
        if state is None:
            raise TallyError("the coded packet is damaged")
        return state

    def plan(self, nbytes: int, need: Need) -> Plan:
        sketch = Histogram(nbytes)
        fits = sorted((fitted(bins, nbytes) for bins in need.samples), key=lambda b: b.scale)
        typical = fits[len(fits) // 2]
        include(sketch, typical)
        meaning = f"at most, for any quantile of {need.values} (scale {typical.scale})"
        worst = fits[0].relative_error
        if worst > typical.relative_error:
            meaning += f"; with bad luck {100 * worst:.3g}%"
        return Plan(sketch, f"Histogram({nbytes})", typical.relative_error, meaning, worst)
