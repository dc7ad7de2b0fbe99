"""Frequent keys on the host. Every bound is certain, and a total drops no key."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import Any, NamedTuple, Self

from tinytally.frequent import Frequent
from tinytally_host.answer import Answer, Question
from tinytally_host.arrays import as_sequence
from tinytally_host.device.sketches import (
    Reading,
    Sketch,
    empty,
    frequent_cells,
    frequent_key,
    frequent_reading,
    params_of,
    size_of,
)
from tinytally_host.errors import TallyError
from tinytally_host.kinds.base import COMMONEST, KeyCounts, Origin, Share, Total, noted
from tinytally_host.kinds.parts import Fed, Formatted, Need, Plan, Planned, Values, trial_feed
from tinytally_host.stats.amounts import Amounts

CHANCE = "no commoner than chance makes some key"
_KEY_TYPES = "int", "str", "bytes"  # by their number in a spec
_SHOWN = 20


class _Key(NamedTuple):
    stored: bytes  # as a cell has it
    shown: int | str


class _State(NamedTuple):
    """One state of a period, and how many of its events were counted elsewhere."""

    cells: dict[bytes, int]
    offset: int
    events: int
    least: int
    most: int


def _key(spec: bytes, stored: bytes) -> _Key:
    _, key_type = params_of(spec)
    if _KEY_TYPES[key_type] == "int":
        return _Key(stored, int.from_bytes(stored, "little"))
    if _KEY_TYPES[key_type] == "str":
        return _Key(stored, stored.rstrip(b"\0").decode(errors="replace"))
    return _Key(stored, stored.hex())


def _cell_bytes(spec: bytes) -> int:
    key_bytes, _ = params_of(spec)
    return key_bytes + 3


def _events(reading: Reading) -> int:
    """Return the events that it took in. After a merge that is fewer, but still bounds any rise."""
    cells, offset = frequent_cells(reading)
    room = (len(reading.state) - 4) // _cell_bytes(reading.spec)
    return sum(cells.values()) + offset * (room + 1)


def _bounds(key: bytes, states: Sequence[_State], joint: bool) -> tuple[int, int]:
    """Return the least and the most events that one key can have had in one period."""
    counts = [state.cells.get(key, 0) for state in states]
    pairs = list(zip(counts, states, strict=True))
    lower = sum(max(0, count - state.most) for count, state in pairs)
    upper = sum(min(count + state.offset, state.events - state.least) for count, state in pairs)
    if len(states) > 1 and not joint and not states[0].most:
        # A state holds no more than the whole period, which has only so many events beside it.
        every = sum(state.events - state.least for state in states)
        lower = max(lower, *counts)
        upper = min(upper, *(count + s.offset + every - s.events for count, s in pairs))
    return lower, max(lower, upper)


class FrequentTotal(Total):
    """Frequent keys of any sizes and types. Keys that read the same are one key."""

    asks = ("key",)

    def __init__(self) -> None:
        super().__init__()
        self._specs: set[bytes] = set()
        self._keys: dict[str, _Key] = {}  # by their text, as are the two below
        self._lower: Counter[str] = Counter()
        self._excess: Counter[str] = Counter()  # of each key's upper bound over that of the rest
        self._rest = 0  # the upper bound for a key that no state holds
        self._least_events = 0
        self._most_events: float = 0

    def _include(self, share: Share, origin: Origin) -> None:
        states = [
            _State(
                *frequent_cells(end), _events(end), least.counts.get(0, 0), most.counts.get(0, 0)
            )
            for end, least, most in share.growths
        ]
        _, rest = _bounds(b"", states, share.joint)
        for stored in {stored for state in states for stored in state.cells}:
            key = _key(share.spec, stored)
            text = str(key.shown)
            lower, upper = _bounds(stored, states, share.joint)
            self._name(text, key)
            self._lower[text] += lower
            self._excess[text] += upper - rest
        self._rest += rest
        for state in states:
            self._least_events += max(0, state.events - state.most)
            is_unknown = share.merged and state.offset  # since a merge hides some events
            self._most_events += math.inf if is_unknown else state.events - state.least
        self._specs.add(share.spec)

    def _name(self, text: str, key: _Key) -> None:
        """Of keys that read the same, keep the one that is stored as the least bytes."""
        known = self._keys.get(text, key)
        self._keys[text] = min(known, key, key=lambda each: (each.stored, repr(each.shown)))

    def _merge(self, other: Self) -> None:
        self._specs |= other._specs
        for text, key in other._keys.items():
            self._name(text, key)
        self._lower.update(other._lower)
        self._excess.update(other._excess)
        self._rest += other._rest
        self._least_events += other._least_events
        self._most_events += other._most_events

    def keys(self) -> KeyCounts:
        answers = map(self._answer, self._keys.values())
        held = {own.key: (own.lower, own.upper) for own in answers if own.key is not None}
        every = self._least_events, self._most_events + self.uncounted
        return KeyCounts(every, held, self._others().upper)

    def _count(self, lower: int, upper: int) -> Answer:
        """A key that stands out has most likely kept its cell, and so is at its upper bound."""
        value = upper if self._stands_out(lower) else lower
        method = "exact" if lower == upper else "bounds"
        return self._widened(Answer(value, lower, upper, 1.0, method), upper)

    def _stands_out(self, lower: int) -> bool:
        return lower > 3 * math.sqrt(self._rest)

    def _others(self) -> Answer:
        return replace(self._count(0, self._rest), stat="others")

    def _answer(self, key: _Key) -> Answer:
        lower = self._lower[str(key.shown)]
        upper = self._rest + self._excess[str(key.shown)]
        answer = self._count(lower, upper)
        why = None
        if self._rest and not self._stands_out(lower):
            why = CHANCE
        elif lower < upper:
            why = answer.why or self.why
        return replace(answer, key=key.shown, why=why)

    def answers(self, question: Question) -> list[Answer]:
        if question.key is not None:
            spec = max(self._specs, key=params_of)
            return [self._answer(_key(spec, frequent_key(spec, question.key)))]
        keys = sorted(self._keys.values(), key=lambda key: key.stored)
        found = sorted(map(self._answer, keys), key=lambda answer: -answer.value)
        return found or [self._others()]

    def brief(self, answers: list[Answer]) -> list[Answer]:
        """Return the keys that stand out, and one bound for each of the others."""
        keys = [a for a in answers if a.key is not None and a.why != CHANCE][:_SHOWN]
        most = max([self._others().upper, *(a.upper for a in answers if a not in keys)])
        if keys and not most:
            return keys
        why = "no key stands out; more bytes would see more" if most and not keys else None
        method = "bounds" if most else "exact"
        others = replace(answers[0], value=0, lower=0, upper=most, method=method, why=why)
        return [*keys, replace(others, key=None, stat="others")]

    def estimate(self, question: Question, slot: int | str | None) -> Answer:
        if question.key is None:
            raise TallyError("give the key to count, as key=")
        return self.answers(question)[0]

    def reading(self) -> Reading:
        if len(set(map(params_of, self._specs))) > 1:
            raise TallyError("cannot merge: their keys differ in size or type; use decode")
        unheld = (self._excess[text] - lower for text, lower in self._lower.items())
        offset = self._rest + max([0, *unheld])
        cells = {key.stored: self._lower[text] for text, key in self._keys.items()}
        blank = empty(max(self._specs, key=size_of))._replace(notes=self._merged_notes(1))
        return frequent_reading(blank, cells, offset)


def _type_and_size(key: int | str | bytes) -> tuple[type, int]:
    if isinstance(key, int):
        return int, 0
    return type(key), len(key.encode() if isinstance(key, str) else key)


class FrequentKind(Fed, Planned, Formatted):
    """The commonest keys."""

    name = "frequent"
    device = Frequent
    family = COMMONEST
    methods = ("bounds",)
    sizes = range(11, 4097)

    def check(self, blank: Reading, state: bytes) -> bool:
        cells, _ = frequent_cells(blank._replace(state=state))
        return not any(state[4 + len(cells) * _cell_bytes(blank.spec) :])

    def total(self) -> Total:
        return FrequentTotal()

    def amounts(self, reading: Reading) -> Amounts:
        counts = noted(reading)
        if events := _events(reading):
            counts[0] = events
        return Amounts(counts)

    def grew(self, before: Reading, now: Reading) -> bool:
        """No key's upper bound ever falls."""
        old, old_offset = frequent_cells(before)
        new, new_offset = frequent_cells(now)
        return old_offset <= new_offset and all(
            count + old_offset <= new.get(key, 0) + new_offset for key, count in old.items()
        )

    def from_column(self, column: Values, nbytes: int, seed: int | None, **params: Any) -> Sketch:
        batches = column.keys()
        sizes = {_type_and_size(key) for batch in batches for key in batch}
        key_type, size = max(sizes, key=lambda pair: pair[1], default=(int, 0))
        if size:
            params = {"key_bytes": size} | params
        try:
            return self._fed(Frequent(nbytes, keys=key_type, **params), column.keys())
        except TallyError:
            raise
        except ValueError as error:
            raise TallyError(f"{error}; give it as --set key_bytes=N") from None

    def feed(self, sketch: Sketch, values: Iterable[Any]) -> None:
        trial_feed(sketch, as_sequence(values))

    def described(self, blank: Reading, question: Question) -> dict[str, Any]:
        key_bytes, key_type = params_of(blank.spec)
        return {"kind": self.name, "keyBytes": key_bytes, "keys": _KEY_TYPES[key_type]}

    def plan(self, nbytes: int, need: Need) -> Plan:
        sketch = Frequent(nbytes)
        cells = (nbytes - 4) // 7
        meaning = f"of all events at most, in any key's count; exact for up to {cells} 4-byte keys"
        return Plan(sketch, f"Frequent({nbytes}, key_bytes=4)", 1 / (cells + 1), meaning)
