"""The histogram on the host: between a state and its `Bins`, and the answers from those."""

from __future__ import annotations

import itertools
import math
import statistics
from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import replace
from functools import lru_cache
from typing import Any

import numpy as np

from tinytally.histogram import Histogram
from tinytally_host.answer import Answer, Question
from tinytally_host.arrays import Ints, as_sequence, log2, pack
from tinytally_host.device.sketches import (
    Code,
    Reading,
    Sketch,
    count_bin,
    decode_histogram,
    empty,
    even_key,
    fine_key,
    note,
    params_of,
    reading_of,
    set_state,
    sketch_of,
    spec_of,
)
from tinytally_host.errors import TallyError
from tinytally_host.kinds.base import Kind, Need, Plan, Share, Total, Values, noted
from tinytally_host.stats.bins import Bins, enclose, rank_of
from tinytally_host.stats.levels import NOTHING, Levels
from tinytally_host.stats.steps import Grid

_ODD = "NaN", "+inf", "-inf"  # the notes after `dropped`, and the fine keys from 1
_STATS = "min", "max", "mean"
_ZEROS = ~4  # their key among levels, after those of the notes


def fine_keys(values: Iterable[Any]) -> Ints:
    """`tinytally.histogram.fine_key` of each."""
    items = as_sequence(values)
    if isinstance(items, list) and set(map(type, items)) <= {int, float}:
        items = np.array(items) if all(not abs(item) > 2**53 for item in items) else items
    if not isinstance(items, np.ndarray) or items.dtype.kind not in "fiub" or items.ndim != 1:
        return np.array([fine_key(item) for item in items], np.int64)
    x = items.astype(np.float64)
    fraction, shift = np.frexp(np.where(np.isfinite(x) & (x != 0), np.abs(x), 1))
    logs = log2((fraction * 2**29).astype(np.int64))
    keys = 0x600000 + (shift - 29 << 10) + (logs >> 10) - (fraction == 0.5)
    keys = np.where(x < 0, keys ^ 0x7FFFFF, keys)
    result: Ints = np.select([x == 0, np.isnan(x), x == np.inf, x == -np.inf], [0, 1, 2, 3], keys)
    if items.dtype.kind in "iu":  # a float cannot hold these exactly
        for i in np.flatnonzero(np.abs(x) >= 2**53):
            result[i] = fine_key(int(items[i]))
    return result


def _even_keys(sketch: Sketch, values: Iterable[Any]) -> Ints:
    """By the device's own rule, once for each value; and a 0 if that is the first to be rounded."""
    items, trial = as_sequence(values), sketch_of(reading_of(sketch))
    counts = Counter(items if isinstance(items, list) else items.tolist())
    keys = np.repeat([even_key(trial, value) for value in counts], list(counts.values()))
    return np.append(keys, [0] * (trial.state[2] != sketch.state[2])).astype(np.int64)


@lru_cache(64)
def _parsed(state: bytes) -> Levels | None:
    """The bins and zeros, if the state is the one that a board writes for them."""
    coarse, width, rest = state[0], state[1], int.from_bytes(state[7:], "little")
    if coarse > 20 or width > 48 or bool(width) != bool(rest):
        return None
    size, left, counts, stop = 23 - coarse, 8 * len(state) - 56, dict[int, int](), None
    keys, cell = (1 << size) - 1, (1 << width) - 1
    while rest:
        first, length, rest = rest & keys, rest >> size & keys, rest >> 2 * size
        left -= 2 * size + length * width
        joins = stop is not None and (first - stop) * width <= 2 * size
        if left < 0 or not length or joins or first + length > keys + 1 or not rest & cell:
            return None
        stop = first
        for key in range(first, first + length):
            if count := rest & cell:
                if (key - stop) * width > 2 * size:  # a new run would have been cheaper
                    return None
                counts[key], stop = count, key + 1
            rest >>= width
        if stop != first + length:
            return None
    if max(counts.values(), default=0).bit_length() != width:
        return None
    zeros = int.from_bytes(state[2:7], "little")
    return Levels(counts | {_ZEROS: zeros} if zeros else counts, coarse)


def _bins(levels: Levels, coarse: int = 0) -> Bins:
    coarse = max(coarse, levels.coarse)
    counts = levels.at(coarse)
    pairs = sorted(item for item in counts.items() if item[0] >= 0)
    keys, values = np.array(pairs, np.int64).reshape(-1, 2).T
    return Bins(10 - coarse, keys, values, counts.get(_ZEROS, 0))


def _read(bins: Bins, spec: bytes, rounded: bool = False) -> Bins:
    """What the stored bins stand for. Among even ones, the zeros only mark a rounding."""
    if not spec[3]:
        return bins
    digits, places = params_of(spec)
    return replace(bins, zeros=0, grid=Grid(digits, places, rounded or bool(bins.zeros)))


def _unbinned(reading: Reading) -> int:
    """The values that may lie anywhere: those dropped, or beyond the reach of even bins."""
    return reading.notes[0] + sum(reading.notes[2:]) * bool(reading.spec[3])


def bins_of(sketch: Sketch) -> Bins:
    if not isinstance(sketch, Histogram):
        raise TypeError(f"expected a Histogram, not {type(sketch).__name__}")
    return _read(_bins(_levels(bytes(sketch.state))), spec_of(sketch), bool(sketch.dropped))


def _levels(state: bytes) -> Levels:
    levels = _parsed(state)
    if levels is None:
        raise TallyError("no board writes the state that this histogram has")
    return levels


def _layout(bins: Bins) -> tuple[int, Ints, int]:
    """(count width, the bins that begin a run, bits in all)"""
    if not len(bins.keys):
        return 0, bins.keys, 56
    width, header = int(bins.counts.max()).bit_length(), 2 * (13 + bins.scale)
    gaps = (np.diff(bins.keys) - 1) * width
    bits = 56 + header + width * len(bins.keys) + int(np.minimum(gaps, header).sum())
    return width, np.flatnonzero(np.append(True, gaps > header)), bits


def size_for(bins: Bins) -> int:
    """The bytes that hold them at their scale."""
    return max(16, -(-_layout(bins)[2] // 8))


def fitted(bins: Bins, nbytes: int) -> Bins:
    """At the finest scale that fits, or else the coarsest."""
    while _layout(bins)[2] > 8 * nbytes and bins.scale > -10:
        bins = Bins.join([bins], bins.scale - 1)
    return bins


def _state(bins: Bins, nbytes: int) -> bytes | None:
    width, starts, bits = _layout(bins)
    if bits > 8 * nbytes or width > 48 or bins.zeros >> 40:
        return None
    state, at, size = 10 - bins.scale | width << 8 | bins.zeros << 16, 56, 13 + bins.scale
    for start, end in itertools.pairwise([*starts, len(bins.keys)]):
        first = int(bins.keys[start])
        cells = np.zeros(bins.keys[end - 1] - first + 1, np.int64)
        cells[bins.keys[start:end] - first] = bins.counts[start:end]
        state |= (first | len(cells) << size | pack(cells, width) << 2 * size) << at
        at += 2 * size + width * len(cells)
    return state.to_bytes(nbytes, "little")


def include(sketch: Sketch, bins: Bins) -> None:
    """The bins are as stored."""
    own = _bins(_levels(bytes(sketch.state)))
    state = _state(fitted(Bins.join([own, bins]), sketch.nbytes), sketch.nbytes)
    if state is None:  # nothing holds it all: the device's own code counts what it drops
        for key, count in zip(bins.keys.tolist(), bins.counts.tolist(), strict=True):
            count_bin(sketch, key << 10 - bins.scale, count)
        count_bin(sketch, None, bins.zeros)
    else:
        set_state(sketch, state)


def rank(sketch: Sketch, value: float) -> Answer:
    """How many of a histogram's values are at most `value`. The bounds are certain."""
    if value != value:
        raise TallyError("NaN has no rank")
    bins, dropped = bins_of(sketch), _unbinned(reading_of(sketch))
    lower, middle, upper, counts = bins.table
    found, least, most = (int(counts[column <= value].sum()) for column in (middle, upper, lower))
    return Answer(found, least, most + dropped, 1.0, "bins", count=bins.total, dropped=dropped)


def mean(sketch: Sketch) -> Answer:
    """The mean of a histogram's values. The bounds are certain: one dropped value ends them."""
    bins, dropped = bins_of(sketch), _unbinned(reading_of(sketch))
    lower, value, upper = bins.mean(bins) if bins.total else (0, math.nan, 0)
    if dropped or not bins.total:
        lower, upper = -math.inf, math.inf
    return Answer(value, lower, upper, 1.0, "bins", count=bins.total, dropped=dropped)


class HistogramTotal(Total):
    def __init__(self) -> None:
        super().__init__()
        self._sure = self._doubt = NOTHING
        self._rounded = False
        self._largest = 0, b""  # size and spec
        self._coarse: dict[str, int] = {}  # by device

    def _include(self, share: Share, device: str) -> None:
        for end, least, most in share.growths:
            levels = _levels(end.state)
            self._sure += levels - most if most else levels
            if most:
                self._doubt += (levels & most) - least
            if end.spec[3]:
                self._rounded |= _ZEROS in levels.counts or bool(end.notes[0])
                self.uncounted += _unbinned(end) - end.notes[0]
            self._largest = max(self._largest, (len(end.state), end.spec))
            if levels:
                self._coarse[device] = max(levels.coarse, self._coarse.get(device, 0))

    def bins(self) -> Bins:
        return _read(_bins(self._sure, self._doubt.coarse), self._largest[1], self._rounded)

    def answers(self, question: Question) -> list[Answer]:
        sure = self.bins()
        possible = _bins(self._sure + self._doubt) if self._doubt else sure
        possible = (
            replace(_read(possible, self._largest[1]), grid=sure.grid) if self._doubt else sure
        )
        answers = [self._quantile(sure, possible, q, question) for q in question.quantiles]
        answers += self._stats(sure, possible) if question.stats else []
        return [self._explained(answer, possible.total > sure.total) for answer in answers]

    def _stats(self, sure: Bins, possible: Bins) -> list[Answer]:
        least, most = (self._quantile(sure, possible, q, Question()) for q in (0, 1))
        lower, value, upper = sure.mean(possible) if sure.total else (0, math.nan, 0)
        if self.uncounted or not sure.total:
            lower, upper = -math.inf, math.inf
        mean = replace(least, value=value, lower=lower, upper=upper)
        stats = zip(_STATS, (least, most, mean), strict=True)
        return [replace(answer, q=None, stat=stat) for stat, answer in stats]

    def estimate(self, question: Question, slot: int | str | None) -> Answer:
        if question.stat not in (None, *_STATS):
            raise TallyError(f"a histogram has no {question.stat!r}: use {', '.join(_STATS)} or q=")
        answers = self.answers(replace(question, stats=bool(question.stat)))
        return next(answer for answer in answers if answer.stat == question.stat)

    def _quantile(self, sure: Bins, possible: Bins, q: float, question: Question) -> Answer:
        most = possible.total + self.uncounted
        counts: dict[str, Any] = {"q": q, "count": sure.total}
        counts["count_upper"] = most if most > sure.total else None
        if not sure.total:
            return Answer(math.nan, -math.inf, math.inf, 1.0, "bins", **counts)
        lower, value, upper = sure.at_rank(rank_of(q, sure.total))
        if most > sure.total:
            lower, upper = enclose(q, sure, possible, self.uncounted)
        level, method = 1.0, "bins"
        if question.method == "band":
            low, high = sure.band(q, question.tails, most - sure.total)
            lower, upper, level, method = min(lower, low), max(upper, high), question.level, "band"
        counts |= {"step": sure.grid.step} if sure.grid else {"relative_error": sure.relative_error}
        return Answer(value, lower, upper, level, method, **counts)

    def reading(self) -> Reading:
        spec, bins = self._largest[1], _bins(self._sure, self._doubt.coarse)
        beyond = (self.notes[2] + self.notes[3]) * bool(spec[3])  # these keep their own notes
        notes = self._merged_notes(1 + len(_ODD), _read(_bins(self._doubt), spec).total - beyond)
        sketch = sketch_of(empty(spec)._replace(notes=notes))
        include(sketch, replace(bins, zeros=int(self._rounded)) if spec[3] else bins)
        return reading_of(sketch)

    def warnings(self) -> Iterator[str]:
        """The coarsest histogram sets the error of all, so one faulty sensor can ruin it."""
        if len(self._coarse) < 2 or self._largest[1][3]:
            return
        usual = statistics.median_low(self._coarse.values())
        worst = sorted(self._coarse, key=lambda device: (-self._coarse[device], device))
        worst = [device for device in worst if self._coarse[device] >= max(usual + 3, 8)]
        if worst:
            names = ", ".join(worst[:3]) + f" and {len(worst) - 3:,} more" * (len(worst) > 3)
            now, without = (
                _bins(NOTHING, coarse).relative_error for coarse in (self._sure.coarse, usual)
            )
            yield (
                f"the error is {now:.0%} because of {names}, where the usual device has "
                f"{100 * without:.2g}%; look for stray values there, or choose with --device"
            )


class HistogramKind(Kind):
    name = "histogram"
    device = Histogram
    methods = ("bins", "band")
    unit = "value"
    sizes = range(16, 4097)
    asks = ("stat",)
    headline = "median"

    def from_column(self, column: Values, nbytes: int, seed: int | None, **params: Any) -> Sketch:
        sketch = Histogram(nbytes, **params)
        self.feed(sketch, column.numbers())
        return sketch

    def feed(self, sketch: Sketch, values: Iterable[Any]) -> None:
        found = _even_keys(sketch, values) if spec_of(sketch)[3] else fine_keys(values)
        keys, counts = np.unique(found, return_counts=True)
        include(sketch, Bins(10, keys[keys > 3], counts[keys > 3], int(counts[keys == 0].sum())))
        for key in 1, 2, 3:
            note(sketch, key, int(counts[keys == key].sum()))

    def check(self, blank: Reading, state: bytes) -> bool:
        """Every bin must also lie among the floats, from 2**-1074 to 2**1024."""
        levels = _parsed(state)
        if levels is None:
            return False
        if blank.spec[3]:  # even bins reach 3 * 2**20 steps either way
            return all(1 <= key << levels.coarse >> 20 < 7 for key in levels.counts if key >= 0)
        step, middle = 2.0 ** (levels.coarse - 10), 1 << 22 - levels.coarse
        sizes = [
            key if key >= middle else 2 * middle - 1 - key for key in levels.counts if key >= 0
        ]
        low, high = (pick(sizes, default=middle * 3 // 2) - middle * 3 // 2 for pick in (min, max))
        return (low + 1) * step >= -1074 and high * step < 1024

    def levels(self, reading: Reading) -> Levels:
        levels = _levels(reading.state)
        return levels + Levels(noted(reading)) if any(reading.notes) else levels

    def alike(self, spec: bytes) -> object:
        return params_of(spec)

    def total(self) -> Total:
        return HistogramTotal()

    def warnings(self, notes: Counter[int]) -> list[str]:
        odd = ", ".join(f"{notes[i]:,} {what}" for i, what in enumerate(_ODD, 1) if notes[i])
        return super().warnings(notes) + [f"left out of the quantiles: {odd}"] * bool(odd)

    def decode(self, spec: bytes, code: Code) -> bytes:
        items, nbytes = decode_histogram(code), len(empty(spec).state)
        drop, zeros = next(items)
        pairs = np.array(list(itertools.islice(items, 8 * nbytes)), np.int64).reshape(-1, 2)
        state = None
        if drop <= 20 and (pairs[:, 0] < 1 << 23 - drop).all() and pairs[:, 1].all():
            state = _state(Bins(10 - drop, pairs[:, 0], pairs[:, 1], zeros), nbytes)
        if state is None:
            raise TallyError("the coded packet is damaged")
        return state

    def plan(self, nbytes: int, need: Need) -> Plan:
        sketch = Histogram(nbytes)
        fits = sorted((fitted(bins, nbytes) for bins in need.samples), key=lambda b: b.scale)
        typical = fits[len(fits) // 2]
        include(sketch, typical)
        meaning = f"at most, for any quantile of {need.values} (scale {typical.scale})"
        error, worst = typical.relative_error, fits[0].relative_error
        meaning += f"; with bad luck {100 * worst:.3g}%" * (worst > error)
        return Plan(sketch, f"Histogram({nbytes})", error, meaning, worst)

    def changes(self, spec: bytes, events: Any) -> Any:
        return events
