"""Sketches, the readings taken from them, and the shapes of their states."""

from __future__ import annotations

import struct
from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import lru_cache
from typing import Any, NamedTuple, cast

from tinytally import (
    _bank,
    _coder,
    _distinct,
    _frame,
    _load,
    _log2,
    _merge,
    _parse,
    _port,
    _runs,
    _set_bits,
    _sketch,
    _tags,
    counters,
    histogram,
    hll,
)
from tinytally import legions as _legions

Sketch = _sketch.Sketch
Code = Callable[[int, int], int]  # decodes one bit, given its chance in 2**14

CLASS_PATHS: tuple[str, ...] = _load.KINDS  # "module.Class", in the order of the kinds' numbers
TAGS_KIND = _tags.Tags._kind
_CLASSES = [_load._class(number) for number in range(1, len(CLASS_PATHS) + 1)]
# The names of the classes in which a repeated event counts again.
SUMMING = frozenset(kind.__name__ for kind in _CLASSES if kind._sums and kind is not _tags.Tags)
KNOTS = _log2.KNOTS
MOST_NOTED = 0x3FFFFFFF  # a note stops here
_UNIT_MARK = b"\xff"  # which no UTF-8 has
fine_key: Callable[[object], int] = histogram.fine_key
key_bytes: Callable[[object], bytes] = _distinct.key_bytes
mix: Callable[..., int] = _port.mix


class Reading(NamedTuple):
    """All that a frame says of one sketch. `docs/format.md` explains each part."""

    spec: bytes
    names: bytes  # of its slots, and then any unit
    state: bytes
    notes: tuple[int, ...]  # the first is the events dropped
    known: frozenset[int] | None = None  # the slots that packets brought, if not all
    exact_steps: bool = False  # whether its board is known to have rounded floats exactly

    @property
    def slot_names(self) -> list[str]:
        names = self.names.partition(_UNIT_MARK)[0]
        return names.decode(errors="replace").split("\n") if names else []

    @property
    def unit(self) -> str | None:
        return self.names.partition(_UNIT_MARK)[2].decode(errors="replace") or None

    def with_unit(self, unit: str | None) -> Reading:
        names = self.names.partition(_UNIT_MARK)[0]
        return self._replace(names=names + _UNIT_MARK + unit.encode() if unit else names)


def kind_number(device: object) -> int:
    """Of a sketch or its class; 0 for anything else. A spec begins with it."""
    return int(getattr(device, "_kind", 0))


def spec_of(sketch: Sketch) -> bytes:
    return sketch._spec()


def size_of(spec: bytes) -> int:
    """Return the bytes of such a sketch's state."""
    return int.from_bytes(spec[1:3], "little")


def resized(spec: bytes, nbytes: int) -> bytes:
    """Return the spec of the same sketch in so many bytes."""
    return spec[:1] + nbytes.to_bytes(2, "little") + spec[3:]


@lru_cache(256)
def params_of(spec: bytes) -> tuple[int, ...]:
    return struct.unpack(f"<{spec[3]}I", spec[4:])


def reading_of(sketch: Sketch) -> Reading:
    notes = tuple(sketch._w[_sketch._DROPPED :][: sketch._notes])
    known = getattr(sketch, "_known", None)
    exact_steps = sketch._rounding == _frame._EXACT_STEPS
    return Reading(sketch._spec(), sketch._names, bytes(sketch.state), notes, known, exact_steps)


def sketch_of(reading: Reading) -> Sketch:
    """A ValueError if the state would lead the device's code astray."""
    sketch = _load.build(reading.spec)
    sketch.state[:], sketch._names = reading.state, reading.names
    for word, note in enumerate(reading.notes, _sketch._DROPPED):
        sketch._w[word] = min(note, MOST_NOTED)
    if reading.known is not None:
        vars(sketch)["_known"] = reading.known
    _parse.revive(sketch, b"", _frame._EXACT_STEPS if reading.exact_steps else 0)
    return cast(Sketch, sketch)


@lru_cache(256)
def _model(spec: bytes) -> Any:
    return _load.build(spec)


def empty(spec: bytes, names: bytes = b"") -> Reading:
    return reading_of(_model(spec))._replace(names=names, exact_steps=False)


def has_steps(spec: bytes) -> bool:
    """Return whether such a sketch rounds its readings to steps."""
    return bool(_model(spec)._rounding)


def set_state(sketch: Sketch, state: bytes) -> None:
    """Give a sketch the state that its own updates would have reached."""
    if state != sketch.state:
        sketch.state[:] = state
        sketch._w[_sketch._CHANGED] = 1
        sketch._reload()


def note(sketch: Sketch, index: int, count: int) -> None:
    sketch._note(_sketch._DROPPED + index, count)


def refusal(spec: bytes, other: bytes) -> str:
    """Why the device would not merge such sketches; empty if it would."""
    return str(_merge.refusal(_model(spec), _model(other)))


def carries_over(saved: Reading, tracked: Reading) -> bool:
    """Whether `restore` fills the one sketch from the other."""
    grown = (tracked.names + b"\n").startswith(saved.names + b"\n")
    return saved.spec == tracked.spec and (grown or not saved.names or not tracked.names)


def coded(sketch: Sketch) -> bytes | None:
    """Its entropy-coded form, if it has one that is no larger."""
    code = _coder.encode(sketch, sketch.state)
    return None if code is None else bytes(code)


class LegionsShape(NamedTuple):
    nbytes: int
    seed: int
    scale: int  # indices for each halving of the rate
    top: int  # bytes
    steps: int  # bytes
    ring: int  # bits
    running: bool  # whether a running estimate follows the ring


@lru_cache(256)
def legions_shape(spec: bytes) -> LegionsShape:
    model = _model(spec)
    words = _legions._SCALE, _legions._TOP_BYTES, _legions._STEPS, _legions._RING
    scale, top, steps, ring = (model._w[word] for word in words)
    running = len(model._params) > 1
    return LegionsShape(model.nbytes, model._params[0], scale, top, steps, ring, running)


def running_estimate(state: bytes) -> float | None:
    """Return the running estimate in the state of a Legions that has one, if it is still valid."""
    found = _set_bits.in_256ths(state)
    return None if found is None else found / 256


def set_index(sketch: Sketch, index: int) -> None:
    """Set one bit of a Legions, as a key would."""
    sketch._apply(index, MOST_NOTED)


def decode_fixed(code: Code, bits: int) -> int:
    """Return the next number of a code, which has so many bits."""
    return _coder._fixed(code, bits, 0)


def decode_legions(spec: bytes, code: Code) -> Iterator[int]:
    """The set indices."""
    return _coder.legions(code, _model(spec), 0, 0, None)


class HyperLogLogShape(NamedTuple):
    nbytes: int
    seed: int
    hashes: int
    fraction: int  # bits
    bits: int  # of a register's number


@lru_cache(256)
def hll_shape(spec: bytes) -> HyperLogLogShape:
    model = _model(spec)
    seed, hashes, fraction = model._params
    return HyperLogLogShape(model.nbytes, seed, hashes, fraction, model._w[hll._INDEX_BITS])


def decode_histogram(code: Code) -> Iterator[tuple[int, int]]:
    """(10 - scale, zeros), then each (key, count)."""
    return _coder.histogram(code, 0, 0, None)


def even_key(sketch: Sketch, value: object) -> int:
    """The finest key, or 1 to 3 for a note. The sketch marks itself if the value is rounded."""
    return int(vars(sketch)["_key"](value, sketch))


def count_bin(sketch: Sketch, key: int | None, count: int) -> None:
    """Add to a histogram's bin by its key at scale 10, or with None to its zeros."""
    _runs.count(sketch, key or 0, count & 0xFFFFF, count >> 20)


class BankShape(NamedTuple):
    nbytes: int
    slots: int
    bits: int
    fields: int  # in a slot
    top: int  # the level at which a field is saturated


@lru_cache(256)
def bank_shape(spec: bytes) -> BankShape:
    model = _model(spec)
    bits, fields, top = (model._w[word] for word in (_bank._BITS, _bank._FIELDS, counters._TOP))
    exact = isinstance(model, counters.Counter)  # whose top may not fit a word
    return BankShape(model.nbytes, model.slots, bits, fields, (1 << bits) - 1 if exact else top)


def odds(spec: bytes) -> list[int]:
    """For each level of a chain: zeros << 16 | mantissa, for mantissa / 2**(15 + zeros)."""
    w = _model(spec)._w
    return [counters._kernel.odds(w, level) for level in range(w[counters._TOP])]


def name_slots(bank: Sketch, names: Sequence[str]) -> None:
    cast(_bank.Bank, bank)._configure(names, None)


def increment(bank: Sketch, slot: int, count: int) -> None:
    cast(_bank.Bank, bank).increment(slot, count)


class SummaryFields(NamedTuple):
    """In steps."""

    count_: int
    total: int
    last: int
    low: int
    high: int


def summary_fields(reading: Reading) -> SummaryFields:
    return SummaryFields(*_model(reading.spec)._fields(reading.state))


def summary_state(spec: bytes, fields: SummaryFields) -> bytes | None:
    """None if they do not fit."""
    sketch = _load.build(spec)
    if not sketch._holds(fields) or not 4 - 2**29 <= fields.low <= fields.high < 2**29:
        return None
    sketch._set_fields(fields)
    return bytes(sketch.state)


def frequent_cells(reading: Reading) -> tuple[dict[bytes, int], int]:
    """The count of each key that is held, and the offset."""
    return _model(reading.spec)._cells(reading.state), int.from_bytes(reading.state[:4], "little")


def frequent_key(spec: bytes, key: object) -> bytes:
    return bytes(_model(spec)._checked(key)).ljust(params_of(spec)[0], b"\0")


def frequent_reading(blank: Reading, cells: Mapping[bytes, int], offset: int) -> Reading:
    """With as many of the keys as fit."""
    sketch: Any = sketch_of(blank)
    sketch._set_cells(cells, offset)
    return reading_of(sketch)
