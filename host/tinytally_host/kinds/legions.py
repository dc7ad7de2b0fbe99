"""Legions on the host. Bit i is hit with probability (1 - exp(-alpha)) exp(-alpha i)."""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from tinytally import _coder
from tinytally._sketch import _DROPPED
from tinytally.legions import _RING, _SCALE, _STEPS, _TOP, Legions
from tinytally_host.answer import Answer, Question
from tinytally_host.arrays import Floats, Ints, batches, hash_word, log2
from tinytally_host.errors import TallyError
from tinytally_host.kinds.base import Plan, Sketch, clone, set_state
from tinytally_host.kinds.distinct import DistinctKind
from tinytally_host.stats.likelihood import Cells, z_score

if TYPE_CHECKING:
    from tinytally_host.plan.workload import Workload
    from tinytally_host.stats.joint import Pairs


def alpha(sketch: Sketch) -> float:
    return math.log(2) / int(sketch._w[_SCALE])


def rates(sketch: Sketch, indices: Any) -> Floats:
    result: Floats = -math.expm1(-alpha(sketch)) * np.exp(-alpha(sketch) * indices)
    return result


def bitmap(sketch: Sketch) -> int:
    """The known bits, as one integer. In this form a union is one OR."""
    w, state, index = sketch._w, sketch.state, sketch._top()
    if index < 0:
        return 0
    bits, ring, size = 1 << index, w[_TOP] + w[_STEPS], w[_RING]
    for gap in state[w[_TOP] : ring]:
        index -= gap or 255
        if gap and index >= 0:
            bits |= 1 << index
    floor = max(0, index - size)
    window = int.from_bytes(state[ring:], "little")
    window = (window << size | window) >> floor % size
    return int(bits | (window & (1 << max(0, index - floor)) - 1) << floor)


def state_of(sketch: Sketch, bits: int) -> bytes:
    """The state that keeps what it can of these bits."""
    if not bits:
        return bytes(sketch.nbytes)
    w, index = sketch._w, bits.bit_length() - 1
    size, state = w[_RING], bytearray((index + 1).to_bytes(w[_TOP], "little"))
    bits ^= 1 << index
    for _ in range(w[_STEPS]):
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
    return bytes(
        state + ((window | window >> size) & (1 << size) - 1).to_bytes(size // 8, "little")
    )


def include(sketch: Sketch, bits: int) -> None:
    set_state(sketch, state_of(sketch, bitmap(sketch) | bits))


def include_indices(sketch: Sketch, indices: Ints) -> None:
    flags = np.zeros(indices.max(initial=0) + 1, np.uint8)
    flags[indices] = 1
    include(sketch, int.from_bytes(np.packbits(flags, bitorder="little").tobytes(), "little"))


def _include_keys(sketch: Sketch, keys: Any) -> None:
    x, bits = hash_word(keys, sketch._params[0], 0), np.full(len(keys), 30)
    short = np.flatnonzero(x < 1 << 20)
    second = hash_word(keys[short], sketch._params[0], 1)
    for shift in 20, 10, 0:
        more = x[short] < 1 << 20
        x[short[more]] = x[short[more]] << 10 | second[more] >> shift & 1023
        bits[short[more]] += 10
    include_indices(sketch, ((bits << 20) - 1 - log2(x | 1)) * sketch._w[_SCALE] >> 20)


def _flags(sketch: Sketch, size: int) -> Any:
    packed = np.frombuffer(bitmap(sketch).to_bytes(size // 8 + 1, "little"), np.uint8)
    return np.unpackbits(packed, count=size, bitorder="little").astype(bool)


class LegionsKind(DistinctKind):
    name = "legions"
    device = Legions
    methods = ("likelihood", "liquid")
    sizes = range(16, 4097)

    def feed(self, sketch: Sketch, values: Iterable[Any]) -> None:
        # Most keys fall beneath the floor. The rest are gathered, since an update has a fixed cost.
        seed, waiting = sketch._params[0], []
        for keys in batches(values):
            bar = min(2 ** (30.001 - sketch._floor() / sketch._w[_SCALE]), 2**30)
            waiting.append(keys[np.flatnonzero(hash_word(keys, seed, 0) <= int(bar))])
            if sum(map(len, waiting)) > sketch.nbytes:
                _include_keys(sketch, np.concatenate(waiting))
                waiting.clear()
        if waiting:
            _include_keys(sketch, np.concatenate(waiting))

    def check(self, sketch: Sketch) -> bool:
        fits = sketch._top() < 60 * sketch._w[_SCALE]
        return bool(fits and state_of(sketch, bitmap(sketch)) == sketch.state)

    def alike(self, sketch: Sketch) -> object:
        return sketch._spec()

    def merge(self, into: Sketch, other: Sketch) -> None:
        self._merge_all(into, [other])

    def joined(self, sketches: Sequence[Sketch]) -> Sketch:
        into = clone(sketches[0])
        self._merge_all(into, sketches[1:])
        return into

    def _merge_all(self, into: Sketch, others: Sequence[Sketch]) -> None:
        bits = 0
        for other in others:
            if into._spec() != other._spec():
                super().merge(into, other)  # which refuses, and says why
            bits |= bitmap(other)
            into._note(_DROPPED, other.dropped)
        if bits:
            include(into, bits)

    def cells(self, sketch: Sketch) -> Cells:
        floor, end = sketch._floor(), sketch._top() + 1
        flags, rate = _flags(sketch, end)[floor:], rates(sketch, np.arange(floor, end))
        miss = float(rate[~flags].sum()) + math.exp(-alpha(sketch) * end)
        return Cells(rate[flags], miss, saturated=end == 60 * sketch._w[_SCALE])

    def pairs(self, a: Sketch, b: Sketch) -> Pairs:
        from tinytally_host.stats.joint import Pairs

        end = max(a._top(), b._top()) + 1
        index, tail = np.arange(end), math.exp(-alpha(a) * end)
        rate, in_a, in_b = rates(a, index), _flags(a, end), _flags(b, end)
        out_a, out_b = ~in_a & (index >= a._floor()), ~in_b & (index >= b._floor())
        return Pairs(
            rate[in_a & in_b],
            rate[in_a & out_b],
            rate[in_b & out_a],
            rate[in_a & (index < b._floor())],
            rate[in_b & (index < a._floor())],
            float(rate[out_a].sum()) + tail,
            float(rate[out_b].sum()) + tail,
            float(rate[out_a & out_b].sum()) + tail,
        )

    def other_method(self, sketch: Sketch, question: Question) -> Answer:
        """Liquid Legions: the count at which as many ones are expected as there are."""
        from scipy.optimize import brentq

        floor, ones = sketch._floor(), bitmap(sketch).bit_count()
        rate = rates(sketch, np.arange(floor, floor + 60 * sketch._w[_SCALE]))

        def invert(z: float) -> float:
            def excess(log_n: float) -> float:
                n = math.exp(log_n)
                clear = np.exp(n * np.log1p(-rate))
                variance = clear @ (1 - clear) - n * (rate @ clear) ** 2
                return float((1 - clear).sum() - ones + z * math.sqrt(max(variance, 0)))

            start = alpha(sketch) * floor
            return math.exp(brentq(excess, start - 9, start + 40))

        below, above = question.tails
        lower = max(ones, math.floor(invert(z_score(below)))) if below else ones
        upper = max(ones, math.ceil(invert(-z_score(above)))) if above else math.inf
        return Answer(min(max(invert(0), lower), upper), lower, upper, question.level, "liquid")

    def decode(self, sketch: Sketch, code: _coder.Code) -> None:
        indices = np.fromiter(_coder.legions(code, sketch, 0, 0, None), np.int64)
        if indices.max(initial=0) >= 60 * sketch._w[_SCALE]:
            raise TallyError("the coded packet is damaged")
        include_indices(sketch, indices)

    def plan(self, nbytes: int, workload: Workload) -> Plan:
        sketch, n = Legions(nbytes), workload.count
        load = np.minimum(n * rates(sketch, np.arange(60 * sketch._w[_SCALE])[::-1]), 300)
        # Going down, a step is spent on each one, and on each 255 zeros after the first one.
        ones = -np.expm1(-load)
        spent = ones / -np.expm1(-np.minimum(255 * load, 300)) * -np.expm1(-np.cumsum(ones))
        known = load[: np.searchsorted(np.cumsum(spent), sketch._w[_STEPS]) + sketch._w[_RING]]
        error = math.sqrt(max(1 / float((known**2 / np.expm1(known)).sum()) - 1 / n, 0))
        return Plan(sketch, f"Legions({nbytes})", error, f"standard error at {n:,} distinct keys")

    def changes(self, sketch: Sketch, events: Any) -> Any:
        # A key counts if it hits a clear bit, so the changes are the ones of the endless bitmap.
        from scipy.special import exp1

        x = np.maximum(events * alpha(sketch), 1e-12)
        return (exp1(x) + np.log(x) + np.euler_gamma) / alpha(sketch)
