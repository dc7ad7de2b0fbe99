"""Legions on the host. Bit i is hit with probability (1 - exp(-alpha)) exp(-alpha i)."""

from __future__ import annotations

import math
import zlib
from collections import defaultdict
from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from tinytally.legions import Legions
from tinytally_host.answer import Answer, Question
from tinytally_host.arrays import Floats, Ints, batches, hash_word, log2
from tinytally_host.device.sketches import (
    Code,
    LegionsShape,
    Reading,
    Sketch,
    decode_fixed,
    decode_legions,
    legions_shape,
    running_estimate,
    set_index,
    set_state,
    spec_of,
)
from tinytally_host.errors import TallyError
from tinytally_host.kinds.distinct import DistinctKind
from tinytally_host.kinds.parts import Coded, Need, Plan
from tinytally_host.stats import running
from tinytally_host.stats.likelihood import Cells, z_score

if TYPE_CHECKING:
    from tinytally_host.stats.joint import Pairs

HASH_BITS = 60  # so no index reaches 60 * scale
_NO_ESTIMATE = b"\xff\xff\xff"  # in the place of a running one


def shape_of(sketch: Sketch) -> LegionsShape:
    return legions_shape(spec_of(sketch))


def alpha(shape: LegionsShape) -> float:
    """Return how fast the chance of a hit falls from one bit to the next."""
    return math.log(2) / shape.scale


def rates(shape: LegionsShape, indices: Any) -> Floats:
    """Return the chance that a key hits each of these bits."""
    result: Floats = -math.expm1(-alpha(shape)) * np.exp(-alpha(shape) * indices)
    return result


def _span(shape: LegionsShape, state: bytes | bytearray) -> tuple[int, int]:
    """Return the lowest index that the state knows, and one past the highest that is set."""
    end = int.from_bytes(state[: shape.top], "little")
    steps = state[shape.top :][: shape.steps]
    return max(0, end - 1 - sum(steps) - 255 * steps.count(0) - shape.ring), end


def _as_bits(indices: Ints) -> int:
    flags = np.zeros(indices.max(initial=0) + 1, np.uint8)
    flags[indices] = 1
    return int.from_bytes(np.packbits(flags, bitorder="little").tobytes(), "little")


def bitmap(shape: LegionsShape, *states: bytes) -> int:
    """Return the bits that any of the states has, as one integer."""
    start = shape.top + shape.steps
    size = shape.ring
    table = np.frombuffer(b"".join([state[:start] for state in states]), np.uint8)
    table = table.reshape(-1, start)
    tops = (table[:, : shape.top] @ 256 ** np.arange(shape.top) - 1).astype(np.int32)
    steps = table[:, shape.top :]
    below = tops[:, None] - np.cumsum(np.where(steps, steps, 255), 1, np.int32)
    bits = _as_bits(np.concatenate([tops[tops >= 0], below[steps > 0]]))
    whole = (1 << size) - 1
    for state, anchor in zip(states, below[:, -1].tolist(), strict=True):
        ring = int.from_bytes(state[start : start + size // 8], "little")
        floor = max(0, anchor - size)
        bits |= ((ring << size | ring) >> floor % size & whole) << floor
    return bits


def state_of(shape: LegionsShape, bits: int) -> bytes:
    """Return the state that keeps what it can of these bits. They give no running estimate."""
    if not bits:
        return bytes(shape.nbytes)
    index = bits.bit_length() - 1
    size = shape.ring
    state = bytearray((index + 1).to_bytes(shape.top, "little"))
    bits ^= 1 << index
    for _ in range(shape.steps):
        gap = index + 1 - bits.bit_length()
        if bits and gap <= 255:
            index -= gap
            bits ^= 1 << index
            state.append(gap)
        else:
            index -= 255
            state.append(0)
    floor = max(0, index - size)
    window = bits >> floor << floor % size
    state += ((window | window >> size) & (1 << size) - 1).to_bytes(size // 8, "little")
    return bytes(state + _NO_ESTIMATE if shape.running else state)


def include_indices(sketch: Sketch, indices: Ints) -> None:
    """Set these bits in a sketch. To a running estimate, their order matters."""
    shape = shape_of(sketch)
    if shape.running:
        for index in dict.fromkeys(indices.tolist()):
            set_index(sketch, index)
        return
    set_state(sketch, state_of(shape, bitmap(shape, bytes(sketch.state)) | _as_bits(indices)))


def _indices(shape: LegionsShape, keys: Any) -> Ints:
    """Return the bit that each key sets."""
    x = hash_word(keys, shape.seed, 0)
    bits = np.full(len(keys), 30)
    short = np.flatnonzero(x < 1 << 20)
    second = hash_word(keys[short], shape.seed, 1)
    for shift in 20, 10, 0:
        more = x[short] < 1 << 20
        x[short[more]] = x[short[more]] << 10 | second[more] >> shift & 1023
        bits[short[more]] += 10
    indices: Ints = ((bits << 20) - 1 - log2(x | 1)) * shape.scale >> 20
    return indices


def _flags(shape: LegionsShape, state: bytes, size: int) -> Any:
    """Return the first so many bits of a state, as an array of booleans."""
    packed = np.frombuffer(bitmap(shape, state).to_bytes(size // 8 + 1, "little"), np.uint8)
    return np.unpackbits(packed, count=size, bitorder="little").astype(bool)


class LegionsKind(DistinctKind, Coded):
    """Distinct keys as the fringe of an endless bitmap. docs/format.md has the state."""

    name = "legions"
    device = Legions
    methods = ("likelihood", "liquid", "running")
    sizes = range(16, 4097)
    shrinks = True

    def feed(self, sketch: Sketch, values: Iterable[Any]) -> None:
        # Most keys fall beneath the floor. The rest are gathered, since an update has a fixed cost.
        shape = shape_of(sketch)
        waiting = []
        for keys in batches(values):
            bar = min(2 ** (30.001 - _span(shape, sketch.state)[0] / shape.scale), 2**30)
            waiting.append(keys[np.flatnonzero(hash_word(keys, shape.seed, 0) <= int(bar))])
            if sum(map(len, waiting)) > sketch.nbytes:
                include_indices(sketch, _indices(shape, np.concatenate(waiting)))
                waiting.clear()
        if waiting:
            include_indices(sketch, _indices(shape, np.concatenate(waiting)))

    def check(self, blank: Reading, state: bytes) -> bool:
        """No set index may lie beneath 0. A running estimate has counted each that is set."""
        shape = legions_shape(blank.spec)
        _, _, scale, top, count, ring, _ = shape
        end = int.from_bytes(state[:top], "little")
        steps = state[top : top + count].rstrip(b"\0")
        lowest = end - 1 - sum(steps) - 255 * steps.count(0)
        if lowest < 0 or end > HASH_BITS * scale:
            return state == blank.state
        anchor = max(0, lowest - 255 * (count - len(steps)))
        if int.from_bytes(state[top + count :][: ring // 8], "little") >> anchor:
            return False
        estimate = running_estimate(state) if shape.running else None
        return estimate is None or estimate >= 0.99 * bitmap(shape, state).bit_count()

    def described(self, blank: Reading, question: Question) -> dict[str, Any]:
        _, _, scale, top, steps, ring, is_running = legions_shape(blank.spec)
        about = {"kind": self.name, "scale": scale, "top": top, "steps": steps, "ring": ring}
        return about | {"running": True} if is_running else about

    def alike(self, spec: bytes) -> object:
        shape = legions_shape(spec)
        return shape.nbytes, shape.seed

    def unite(self, readings: Sequence[Reading]) -> Reading:
        """A running estimate stays if the other states add no bit to its own."""
        by_spec = defaultdict[bytes, list[bytes]](list)
        for reading in readings:
            by_spec[reading.spec].append(reading.state)
        bits = 0
        for spec, states in by_spec.items():
            bits |= bitmap(legions_shape(spec), *states)
        spec = max(by_spec, key=len)  # one with a running estimate has the shorter ring
        shape = legions_shape(spec)
        state = state_of(shape, bits)
        if shape.running:
            whole = [own for own in by_spec[spec] if own[:-3] == state[:-3]]
            valid = [own for own in whole if running_estimate(own) is not None]
            state = min(valid, key=zlib.crc32, default=state)  # a choice by size would be biased
        return Reading(spec, b"", state, (0,))

    def holds(self, now: Reading, before: Reading) -> bool:
        shape = legions_shape(now.spec)
        size = shape.nbytes - 3 if shape.running else shape.nbytes
        return (
            now.state == before.state or self.unite([now, before]).state[:size] == now.state[:size]
        )

    def streamed(self, reading: Reading, question: Question) -> Answer | None:
        shape = legions_shape(reading.spec)
        estimate = running_estimate(reading.state) if shape.running else None
        if not estimate:
            return None
        floor = _span(shape, reading.state)[0]
        ones = bitmap(shape, reading.state).bit_count()
        return running.interval(estimate, alpha(shape), floor, ones, question)

    def cells(self, reading: Reading) -> Cells:
        shape = legions_shape(reading.spec)
        floor, end = _span(shape, reading.state)
        flags = _flags(shape, reading.state, end)[floor:]
        rate = rates(shape, np.arange(floor, end))
        miss = float(rate[~flags].sum()) + math.exp(-alpha(shape) * end)
        return Cells(rate[flags], miss, saturated=end == HASH_BITS * shape.scale)

    def pairs(self, a: Reading, b: Reading) -> Pairs:
        from tinytally_host.stats.joint import Pairs

        shape = legions_shape(a.spec)
        shape_b = legions_shape(b.spec)  # which differs at most in its ring
        floor_a, end_a = _span(shape, a.state)
        floor_b, end_b = _span(shape_b, b.state)
        end = max(end_a, end_b)
        index = np.arange(end)
        tail = math.exp(-alpha(shape) * end)
        rate = rates(shape, index)
        in_a = _flags(shape, a.state, end)
        in_b = _flags(shape_b, b.state, end)
        out_a = ~in_a & (index >= floor_a)
        out_b = ~in_b & (index >= floor_b)
        return Pairs(
            rate[in_a & in_b],
            rate[in_a & out_b],
            rate[in_b & out_a],
            rate[in_a & (index < floor_b)],
            rate[in_b & (index < floor_a)],
            float(rate[out_a].sum()) + tail,
            float(rate[out_b].sum()) + tail,
            float(rate[out_a & out_b].sum()) + tail,
        )

    def other_method(self, reading: Reading, question: Question) -> Answer:
        """Liquid Legions: the count at which as many ones are expected as there are."""
        from scipy.optimize import brentq

        shape = legions_shape(reading.spec)
        floor = _span(shape, reading.state)[0]
        ones = bitmap(shape, reading.state).bit_count()
        rate = rates(shape, np.arange(floor, floor + HASH_BITS * shape.scale))

        def invert(z: float) -> float:
            def excess(log_n: float) -> float:
                n = math.exp(log_n)
                clear = np.exp(n * np.log1p(-rate))
                variance = clear @ (1 - clear) - n * (rate @ clear) ** 2
                return float((1 - clear).sum() - ones + z * math.sqrt(max(variance, 0)))

            start = alpha(shape) * floor
            return math.exp(brentq(excess, start - 9, start + 40))

        below, above = question.tails
        lower = max(ones, math.floor(invert(z_score(below)))) if below else ones
        upper = max(ones, math.ceil(invert(-z_score(above)))) if above else math.inf
        return Answer(min(max(invert(0), lower), upper), lower, upper, question.level, "liquid")

    def decode(self, spec: bytes, code: Code) -> bytes:
        shape = legions_shape(spec)
        indices = np.fromiter(decode_legions(spec, code), np.int64)
        if indices.max(initial=0) >= HASH_BITS * shape.scale:
            raise TallyError("the coded packet is damaged")
        state = state_of(shape, _as_bits(indices))
        if shape.running:
            return state[:-3] + decode_fixed(code, 24).to_bytes(3, "little")
        return state

    def plan(self, nbytes: int, need: Need) -> Plan:
        sketch = Legions(nbytes)
        n = need.count
        shape = shape_of(sketch)
        load = np.minimum(n * rates(shape, np.arange(HASH_BITS * shape.scale)[::-1]), 300)
        # Going down, a step is spent on each one, and on each 255 zeros after the first one.
        ones = -np.expm1(-load)
        spent = ones / -np.expm1(-np.minimum(255 * load, 300)) * -np.expm1(-np.cumsum(ones))
        known = load[: np.searchsorted(np.cumsum(spent), shape.steps) + shape.ring]
        error = math.sqrt(max(1 / float((known**2 / np.expm1(known)).sum()) - 1 / n, 0))
        return Plan(sketch, f"Legions({nbytes})", error, f"standard error at {n:,} distinct keys")

    def changes(self, spec: bytes, events: Any) -> Any:
        # A key counts if it hits a clear bit, so the changes are the ones of the endless bitmap.
        from scipy.special import exp1

        decay = alpha(legions_shape(spec))
        x = np.maximum(events * decay, 1e-12)
        return (exp1(x) + np.log(x) + np.euler_gamma) / decay
