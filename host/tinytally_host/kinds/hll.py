"""HyperLogLog on the host. A register is a set cell, with all cells above it known to be clear."""

from __future__ import annotations

import math
from collections.abc import Iterable
from typing import TYPE_CHECKING, Any

import numpy as np

from tinytally._sketch import _DROPPED
from tinytally.hll import _BITS, HyperLogLog
from tinytally_host.answer import Answer, Question
from tinytally_host.arrays import Floats, Ints, batches, hash_word, pack, unpack
from tinytally_host.kinds.base import Plan, Sketch, set_state
from tinytally_host.kinds.distinct import DistinctKind
from tinytally_host.stats.likelihood import Cells, likeliest

if TYPE_CHECKING:
    from tinytally_host.plan.workload import Workload
    from tinytally_host.stats.joint import Pairs

TOP_RANK = 39


def registers(sketch: Sketch, bits: int | None = None) -> Ints:
    """One row for each hash; folded down to 2**bits registers, if that is given."""
    _, hashes, fraction = sketch._params
    values = unpack(sketch.state, 6 + fraction, hashes << sketch._w[_BITS])
    size = 1 << (sketch._w[_BITS] if bits is None else bits)
    folded: Ints = values.reshape(hashes, -1, size).max(1)
    return folded


def include(sketch: Sketch, values: Ints) -> None:
    merged = np.maximum(registers(sketch), values).ravel()
    set_state(sketch, pack(merged, 6 + sketch._params[2]).to_bytes(sketch.nbytes, "little"))


def _rates(values: Ints, fraction: int) -> tuple[Floats, Floats]:
    """For each register, the rate of its own cell, and of all cells above it."""
    rank, rest = values >> fraction, (1 << fraction) - 1 - values % (1 << fraction)
    own = 0.5 ** (np.minimum(rank, TOP_RANK - 1) + fraction)
    above = np.where(rank == 0, 1, np.where(rank < TOP_RANK, 0.5**rank, 0) + rest * own)
    return own / values.shape[1], above / values.shape[1]


class HyperLogLogKind(DistinctKind):
    name = "hll"
    device = HyperLogLog
    methods = ("likelihood", "chernoff", "chernoff-shortest")
    sizes = range(3, 12289)

    def feed(self, sketch: Sketch, values: Iterable[Any]) -> None:
        (seed, hashes, fraction), found = sketch._params, registers(sketch)
        mask, size = (1 << fraction) - 1, found.shape[1]
        for keys in batches(values):
            for row in range(hashes):
                first = hash_word(keys, seed, 2 * row)
                rank = 31 - np.frexp(first)[1].astype(np.int64)
                rank[first < 0x4000] = TOP_RANK
                wanted = np.flatnonzero((rank << fraction | mask) > found[row, first % size])
                first, rank = first[wanted], rank[wanted]
                second = hash_word(keys[wanted], seed, 2 * row + 1)
                rank = np.where(first < 0x4000, 47 - np.frexp(second | 0x80)[1], rank)
                np.maximum.at(found[row], first % size, rank << fraction | second & mask ^ mask)
        include(sketch, found)

    def check(self, sketch: Sketch) -> bool:
        values, fraction = registers(sketch), sketch._params[2]
        rank = values >> fraction
        unused = int.from_bytes(sketch.state, "little") >> values.size * (6 + fraction)
        return bool(rank.max() <= TOP_RANK and not values[rank == 0].any() and not unused)

    def alike(self, sketch: Sketch) -> object:
        return sketch._params

    def merge(self, into: Sketch, other: Sketch) -> None:
        if into._kind != other._kind or into._params != other._params or other.nbytes < into.nbytes:
            super().merge(into, other)
        else:
            include(into, registers(other, into._w[_BITS]))
            into._note(_DROPPED, other.dropped)

    def cells(self, sketch: Sketch) -> Cells:
        values, fraction = registers(sketch), sketch._params[2]
        own, above = _rates(values, fraction)
        saturated = bool((values >> fraction).min() == TOP_RANK)
        return Cells(own[values > 0], float(above.sum()), len(values), saturated)

    def pairs(self, a: Sketch, b: Sketch) -> Pairs:
        from tinytally_host.stats.joint import Pairs

        bits, fraction = min(a._w[_BITS], b._w[_BITS]), a._params[2]
        x, y = registers(a, bits), registers(b, bits)
        (own_x, above_x), (own_y, above_y) = _rates(x, fraction), _rates(y, fraction)
        return Pairs(
            own_x[(x == y) & (x > 0)],
            own_x[x > y],
            own_y[y > x],
            own_x[(x < y) & (x > 0)],
            own_y[(y < x) & (y > 0)],
            float(above_x.sum()),
            float(above_y.sum()),
            float(np.minimum(above_x, above_y).sum()),
            len(x),
        )

    def other_method(self, sketch: Sketch, question: Question) -> Answer:
        """Chernoff's bounds, around the likeliest value: the paper's own estimate runs high."""
        from tinytally_host.stats import chernoff

        values, z0, cells = registers(sketch), sketch._params[2], self.cells(sketch)
        rank, z = values >> z0, (1 << z0) - 1 - values % (1 << z0)
        mean = float(np.where(rank > 0, rank - np.log2(1 + z / 2**z0), 0).mean())
        tails = question.tails
        if question.method == "chernoff-shortest" and question.side == "both":
            tails = chernoff.shortest_tails(values.size, question.level)
        low, high = chernoff.bounds(mean, values.size, sketch._w[_BITS], z0, tails)
        lower = max(math.floor(low), int((values > 0).sum(1).max()))
        # The proof assumes ranks without a ceiling.
        upper = math.inf if high == math.inf or rank.max() == TOP_RANK else math.ceil(high)
        upper = max(lower, upper)
        value = min(max(likeliest(cells), lower), upper)
        return Answer(value, lower, upper, question.level, str(question.method))

    def plan(self, nbytes: int, workload: Workload) -> Plan:
        sketch, n = HyperLogLog(nbytes), workload.count
        size = 1 << sketch._w[_BITS]
        load = np.minimum(n / size * 0.5 ** np.arange(1, TOP_RANK), 300)
        information = size * float((np.exp(-load) * load**2 / np.expm1(load)).sum())
        error = math.sqrt(max(1 / information - 1 / n, 0))
        meaning = f"standard error at {n:,} distinct keys, in {size:,} registers"
        return Plan(sketch, f"HyperLogLog({nbytes})", error, meaning)

    def changes(self, sketch: Sketch, events: Any) -> Any:
        size = 1 << sketch._w[_BITS]
        return size / (2 * math.log(2)) * np.log1p(2 * math.log(2) * events / size)
