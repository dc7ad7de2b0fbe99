"""The histogram on the host: between a state and its `Bins`, and the answers from those."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from tinytally import _coder
from tinytally._sketch import _DROPPED
from tinytally.histogram import _NAN, Histogram, _runs, fine_key
from tinytally_host.answer import Answer, Question
from tinytally_host.arrays import Ints, as_sequence, log2, pack, unpack
from tinytally_host.errors import TallyError
from tinytally_host.kinds.base import Kind, Plan, Sketch, clone, set_state
from tinytally_host.stats.bins import Bins

if TYPE_CHECKING:
    from tinytally_host.plan.workload import Workload
    from tinytally_host.sources.tables import Column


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


def bins_of(sketch: Sketch) -> Bins:
    runs, width = list(sketch._each_run()), sketch.state[1]
    none = [np.zeros(0, np.int64)]
    keys = np.concatenate([first + np.arange(length) for first, length, _ in runs] or none)
    counts = np.concatenate([unpack(sketch.state, width, n, at) for _, n, at in runs] or none)
    return Bins(sketch.scale, keys[counts > 0], counts[counts > 0], sketch._zeros())


def _layout(bins: Bins) -> tuple[int, Ints, int]:
    """(count width, the bins that begin a run, bits in all)"""
    if not len(bins.keys):
        return 0, bins.keys, 56
    width, header = int(bins.counts.max()).bit_length(), 2 * (13 + bins.scale)
    gaps = (np.diff(bins.keys) - 1) * width
    bits = 56 + header + width * len(bins.keys) + int(np.minimum(gaps, header).sum())
    return width, np.flatnonzero(np.append(True, gaps > header)), bits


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
    state = _state(fitted(Bins.join([bins_of(sketch), bins]), sketch.nbytes), sketch.nbytes)
    if state is None:  # nothing holds it all: the device's own code counts what it drops
        for key, count in zip(bins.keys.tolist(), bins.counts.tolist(), strict=True):
            _runs.count(sketch, key << 10 - bins.scale, count & 0xFFFFF, count >> 20)
        _runs.count_zeros(sketch, bins.zeros & 0xFFFFF, bins.zeros >> 20)
    else:
        set_state(sketch, state)


def _filled(sketch: Sketch) -> Bins:
    if getattr(sketch, "_kind", None) != Histogram._kind:
        raise TypeError(f"expected a Histogram, not {type(sketch).__name__}")
    return bins_of(sketch)


def rank(sketch: Sketch, value: float) -> Answer:
    """How many of a histogram's values are at most `value`. The bounds are certain."""
    if value != value:
        raise TallyError("NaN has no rank")
    bins = _filled(sketch)
    lower, middle, upper, counts = bins.table
    found = (int(counts[column <= value].sum()) for column in (middle, upper, lower))
    return Answer(next(found), next(found), next(found), 1.0, "bins", count=bins.total)


def mean(sketch: Sketch) -> Answer:
    """The mean of a histogram's values. The bounds are certain."""
    bins = _filled(sketch)
    if not bins.total:
        return Answer(math.nan, -math.inf, math.inf, 1.0, "bins", count=0)
    lower, middle, upper, counts = bins.table
    share = counts / bins.total
    rounding = 1e-12 * float(np.abs(middle) @ share) + 5e-324 * len(bins.keys)
    low, high = float(lower @ share) - rounding, float(upper @ share) + rounding
    return Answer(float(middle @ share), low, high, 1.0, "bins", count=bins.total)


class HistogramKind(Kind):
    name = "histogram"
    device = Histogram
    methods = ("bins", "band")
    unit = "value"
    sizes = range(16, 4097)

    def from_column(self, column: Column, nbytes: int, seed: int | None, **params: Any) -> Sketch:
        sketch = Histogram(nbytes, **params)
        self.feed(sketch, column.numbers())
        return sketch

    def feed(self, sketch: Sketch, values: Iterable[Any]) -> None:
        keys, counts = np.unique(fine_keys(values), return_counts=True)
        include(sketch, Bins(10, keys[keys > 3], counts[keys > 3], int(counts[keys == 0].sum())))
        for key in 1, 2, 3:
            sketch._note(_NAN - 1 + key, int(counts[keys == key].sum()))

    def check(self, sketch: Sketch) -> bool:
        bins = bins_of(sketch)
        index = bins.indices()[1] * 2.0**-bins.scale
        real = ((index < 1024) & (index + 2.0**-bins.scale >= -1074)).all()
        return bool(real and _state(bins, sketch.nbytes) == sketch.state)

    def joined(self, sketches: Sequence[Sketch]) -> Sketch:
        largest, *others = sorted(sketches, key=lambda sketch: -sketch.nbytes)
        into = clone(largest)
        if others:
            include(into, self.bins(others))
        for other, note in itertools.product(others, range(_DROPPED, _NAN + 3)):
            into._note(note, other._w[note])
        return into

    def progress(self, sketch: Sketch) -> int:
        return bins_of(sketch).total + int(sum(sketch._w[_NAN : _NAN + 3]))

    def bins(self, sketches: Sequence[Sketch]) -> Bins:
        return Bins.join([bins_of(sketch) for sketch in sketches])

    def answers(self, sketches: Sequence[Sketch], question: Question) -> list[Answer]:
        bins = self.bins(sketches)
        return [self._quantile(bins, q, question) for q in question.quantiles]

    def _quantile(self, bins: Bins, q: float, question: Question) -> Answer:
        if not bins.total:
            return Answer(math.nan, -math.inf, math.inf, 1.0, "bins", q=q, count=0)
        lower, value, upper = bins.at_rank(bins.rank_of(q))
        level, method = 1.0, "bins"
        if question.method == "band":
            low, high = bins.band(q, question.tails)
            lower, upper, level, method = min(lower, low), max(upper, high), question.level, "band"
        error = bins.relative_error
        return Answer(
            value, lower, upper, level, method, q=q, count=bins.total, relative_error=error
        )

    def warnings(self, sketch: Sketch) -> list[str]:
        counts = zip(sketch._w[_NAN : _NAN + 3], ("NaN", "+inf", "-inf"), strict=True)
        odd = ", ".join(f"{count:,} {what}" for count, what in counts if count)
        return super().warnings(sketch) + [f"left out of the quantiles: {odd}"] * bool(odd)

    def decode(self, sketch: Sketch, code: _coder.Code) -> None:
        items = _coder.histogram(code, 0, 0, None)
        drop, zeros = next(items)
        pairs = np.array(list(itertools.islice(items, 8 * sketch.nbytes)), np.int64).reshape(-1, 2)
        state = None
        if drop <= 20 and (pairs[:, 0] < 1 << 23 - drop).all() and pairs[:, 1].all():
            state = _state(Bins(10 - drop, pairs[:, 0], pairs[:, 1], zeros), sketch.nbytes)
        if state is None:
            raise TallyError("the coded packet is damaged")
        sketch.state[:] = state

    def plan(self, nbytes: int, workload: Workload) -> Plan:
        sketch = Histogram(nbytes)
        fits = sorted((fitted(bins, nbytes) for bins in workload.samples), key=lambda b: b.scale)
        typical = fits[len(fits) // 2]
        include(sketch, typical)
        meaning = f"at most, for any quantile of {workload.values} (scale {typical.scale})"
        error, worst = typical.relative_error, fits[0].relative_error
        meaning += f"; with bad luck {100 * worst:.3g}%" * (worst > error)
        return Plan(sketch, f"Histogram({nbytes})", error, meaning, worst)

    def changes(self, sketch: Sketch, events: Any) -> Any:
        return events
