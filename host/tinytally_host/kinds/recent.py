"""The sliding window on the host. It is that of the newest frame, and never adds up over time."""

from __future__ import annotations

import math
import time
from collections.abc import Iterable, Iterator, Sequence
from functools import lru_cache
from typing import Any

import numpy as np

from tinytally.recent import Recent
from tinytally_host.answer import Answer, Question
from tinytally_host.arrays import Floats, Ints, batches, hash_word, log2, pack, unpack
from tinytally_host.device.sketches import (
    Reading,
    Sketch,
    params_of,
    reading_of,
    set_state,
    spec_of,
)
from tinytally_host.errors import TallyError
from tinytally_host.kinds.base import Kind, Need, Plan, Share, Total, Values, some_of
from tinytally_host.stats.likelihood import Cells, count

SLICES = 15


def _clock(reading: Reading) -> int:
    return int.from_bytes(reading.state[:4], "little")


def _ages(reading: Reading) -> Ints:
    return unpack(reading.state, 4, 2 * len(reading.state) - 8, 32)


def _state(clock: int, ages: Ints) -> bytes:
    return (clock | pack(ages, 4) << 32).to_bytes(4 + len(ages) // 2, "little")


@lru_cache(64)
def _chances(spec: bytes) -> Floats:
    cells = 2 * int.from_bytes(spec[1:3], "little") - 8
    weights: Floats = 0.5 ** (np.arange(cells) / params_of(spec)[2])
    weights /= weights.sum()
    return weights


def _united(readings: Sequence[Reading], clock: int) -> Reading:
    """As of that slice. A state from a later one is left out."""
    best = np.full(len(_chances(readings[0].spec)), SLICES + 1)
    for reading in readings:
        if 0 <= (behind := clock - _clock(reading)) < SLICES:
            ages = _ages(reading)
            best = np.where(ages > 0, np.minimum(best, ages + behind), best)
    return readings[0]._replace(state=_state(clock, best % (SLICES + 1)))


class RecentTotal(Total):
    def __init__(self) -> None:
        super().__init__()
        self._windows: dict[tuple[str, int], Reading] = {}  # the newest, by device and stream
        self._places: dict[tuple[str, int], int] = {}

    def _include(self, share: Share, device: str) -> None:
        key = device, share.stream
        clock = _clock(share.latest) if share.latest else max(map(_clock, share.states))
        other = [w for w in [self._windows.get(key)] if w and w.spec == share.spec]
        if share.place >= self._places.get(key, 0):
            self._windows[key] = _united([*share.states, *other], clock)
            self._places[key] = share.place
        elif other:
            self._windows[key] = _united([*share.states, *other], _clock(other[0]))

    def reading(self) -> Reading:
        windows = list(self._windows.values())
        if len({window.spec for window in windows}) > 1:
            raise TallyError("cannot merge: their sizes, spans or seeds differ; make them alike")
        united = _united(windows, max(map(_clock, windows)))
        return united._replace(notes=self._merged_notes(1))

    def answers(self, question: Question) -> list[Answer]:
        reading = self.reading()
        ages, chances, span = _ages(reading), _chances(reading.spec), params_of(reading.spec)[1]
        if not 0 < (seconds := question.last_s or span) <= span:
            raise TallyError(f"this window reaches back at most {span:,} seconds")
        hit = (ages > 0) & (ages <= math.ceil(seconds * SLICES / span))
        answer = count(
            Cells(chances[hit], float(chances[~hit].sum()), 1, bool(hit.all())), question
        )
        return [self._widened(answer, answer.upper)]

    def warnings(self) -> Iterator[str]:
        clocks = dict(sorted((key[0], _clock(window)) for key, window in self._windows.items()))
        newest = max(clocks, key=clocks.__getitem__)
        if late := sorted(d for d, clock in clocks.items() if clocks[newest] - clock >= SLICES):
            names = some_of(late)
            yield f"the window is {newest}'s, and leaves out {names}: silent, or clocks differ"


class RecentKind(Kind):
    name = "recent"
    device = Recent
    methods = ("likelihood",)
    unit = "distinct keys"
    sizes = range(16, 4097)
    sums = subtracts = False
    lasts = True
    asks = ("last_s",)

    def from_column(self, column: Values, nbytes: int, seed: int | None, **params: Any) -> Sketch:
        sketch = Recent(nbytes, seed=seed or 0, **params)
        sketch.advance(time.time())
        return self._fed(sketch, column.keys())

    def feed(self, sketch: Sketch, values: Iterable[Any]) -> None:
        reading = reading_of(sketch)
        ages, (seed, _, scale) = _ages(reading), params_of(reading.spec)
        for keys in batches(values):
            x = (30 << 20) - 1 - log2(hash_word(keys, seed, 0) | 1)
            ages[((x >> 20) * scale + ((x >> 4 & 0xFFFF) * scale >> 16)) % len(ages)] = 1
        set_state(sketch, _state(_clock(reading), ages))

    def check(self, blank: Reading, state: bytes) -> bool:
        return True

    def reach(self, spec: bytes) -> float:
        return params_of(spec)[1]

    def described(self, blank: Reading, question: Question) -> dict[str, Any]:
        return {"kind": self.name, "scale": params_of(blank.spec)[2]}

    def alike(self, spec: bytes) -> object:
        return spec

    def total(self) -> Total:
        return RecentTotal()

    def plan(self, nbytes: int, need: Need) -> Plan:
        n = min(need.count, 10**7)
        sketch = Recent(nbytes, max_count=n)
        load = np.minimum(n * _chances(spec_of(sketch)), 300)
        error = math.sqrt(max(1 / float((load**2 / np.expm1(load)).sum()) - 1 / n, 0))
        line = f"Recent({nbytes}, span_s=900, max_count={n:_})"
        return Plan(sketch, line, error, f"standard error at {n:,} keys in the window")

    def changes(self, spec: bytes, events: Any) -> Any:
        return events
