"""A distribution in exponential or even bins, with no limit on its size, and what it proves."""

from __future__ import annotations

import bisect
import math
import sys
from collections.abc import Sequence
from dataclasses import dataclass, replace
from fractions import Fraction
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from tinytally_host.arrays import Floats, Ints
from tinytally_host.stats.steps import Grid

# The board's logarithm is within 4 / 2**20, and the bits of the value that it ignores add 1.
SLACK = 6 / 2**20
_SHARP_BEND = 4


def rank_of(q: float, count: int) -> int:
    """Return the rank of the q-quantile, from 1. It takes q as a decimal, not as a float."""
    return 1 + math.floor((count - 1) * Fraction(str(q)))


def place_in_bin(share: float, before: int, count: int, after: int) -> float:
    """Return where in a bin, from 0 to 1, this share of its values lies below.

    The cumulative count follows Fritsch and Carlson's monotone cubic, which is SciPy's
    `PchipInterpolator`. Its slope at an edge is the harmonic mean of the counts on either side.
    """
    first = 2 * before / (before + count)
    last = 2 * after / (after + count)
    low = 0.0
    high = 1.0
    for _ in range(30):
        x = (low + high) / 2
        if x * x * (3 - 2 * x) + x * (1 - x) * (first * (1 - x) - last * x) < share:
            low = x
        else:
            high = x
    return (low + high) / 2


def trust_in_neighbours(before: int, count: int, after: int) -> float:
    """Return the weight of the cubic against the bin's middle, from 0 to 1.

    It falls where the logarithm of the counts bends sharply: at a spike, or where the values end.
    There the neighbours say little about where in the bin the values lie.
    """
    bend = math.log((count + 1) ** 2 / ((before + 1) * (after + 1)))
    return 1 / (1 + (bend / _SHARP_BEND) ** 4)


@dataclass(frozen=True)
class Bins:
    """Sorted keys at a scale, as `tinytally.histogram` defines them, and their counts."""

    scale: int
    keys: Ints
    counts: Ints
    zeros: int = 0
    grid: Grid | None = None  # if the bins are even: each is 2**(10 - scale) steps

    @staticmethod
    def of(scale: int, keys: Ints, counts: Ints, zeros: int = 0) -> Bins:
        """Return the bins for keys in any order. A key may repeat, and a count may be 0."""
        unique, place = np.unique(keys[counts > 0], return_inverse=True)
        sums = np.zeros(len(unique), np.int64)
        np.add.at(sums, place, counts[counts > 0])
        return Bins(scale, unique, sums, zeros)

    @staticmethod
    def join(parts: Sequence[Bins], scale: int = 10) -> Bins:
        """Return the sum of the parts, at the coarsest of their scales and `scale`."""
        scale = min(scale, *(part.scale for part in parts))
        if len(parts) == 1 and parts[0].scale == scale:
            return parts[0]
        keys = np.concatenate([part.keys >> part.scale - scale for part in parts])
        counts = np.concatenate([part.counts for part in parts])
        joined = Bins.of(scale, keys, counts, sum(part.zeros for part in parts))
        return replace(joined, grid=parts[0].grid)

    @property
    def total(self) -> int:
        """The number of values."""
        return self.zeros + int(self.counts.sum())

    @property
    def sum(self) -> float:
        """The sum of the values, if each lies in the middle of its bin."""
        _, middle, _, counts = self.table
        return float(middle @ counts)

    @property
    def relative_error(self) -> float:
        """For exponential bins: the most by which a bin's value differs from a value in it."""
        return math.tanh(math.log(2) * (2.0**-self.scale / 2 + SLACK))

    @property
    def half_width(self) -> float:
        """For even bins: the most by which a bin's value differs from a value in it."""
        assert self.grid
        steps: float = (1 << 10 - self.scale) // 2
        if self.grid.rounded:
            steps += 0.5
        if self.grid.rough and len(self.keys):
            farthest = int(np.abs(self.steps()).max())
            steps += self.grid.slack(farthest) - self.grid._replace(rough=False).slack(farthest)
        return float(self.grid.size(steps))

    def steps(self) -> tuple[Ints, Ints]:
        """Return the first step of each even bin, and its last."""
        first = (self.keys << 10 - self.scale) - (1 << 22)
        return first, first + (1 << 10 - self.scale) - 1

    def indices(self) -> tuple[Ints, Ints]:
        """Return the sign of each exponential bin, and its index as OpenTelemetry has it."""
        middle = 1 << 12 + self.scale
        sign = np.where(self.keys >= middle, 1, -1)
        mirrored = np.where(sign > 0, self.keys, 2 * middle - 1 - self.keys)
        return sign, mirrored - middle * 3 // 2

    def _sizes(self, index: Ints) -> tuple[Floats, Floats, Floats]:
        """Return the least size of a value in each of these bins, its own, and the greatest."""
        near = index * 2.0**-self.scale
        far = (index + 1) * 2.0**-self.scale
        with np.errstate(over="ignore", under="ignore"):
            # Powers of two are exact on the board, so those edges need no slack.
            low = np.exp2(np.where(near % 1, near - SLACK, near))
            high = np.exp2(np.where(far % 1, far + SLACK, far))
            value = np.exp2(near + 1 - np.log2(1 + np.exp2(near - far)))
        tiny = high < sys.float_info.min * 2  # where exp2 itself rounds coarsely
        low = np.minimum(np.where(tiny, np.nextafter(low, 0), low), sys.float_info.max)
        high = np.where(tiny, np.nextafter(high, 1), high)
        return low, np.clip(value, 5e-324, sys.float_info.max), high

    @cached_property
    def table(self) -> tuple[Floats, Floats, Floats, Ints]:
        """Each bin's certain lower bound, value, upper bound and count. Zero has a bin too."""
        if grid := self.grid:
            first, last = self.steps()
            lower = grid.size(first - grid.slack(first))
            upper = grid.size(last + grid.slack(last))
            return lower, grid.size((first + last + 1) // 2), upper, self.counts
        sign, index = self.indices()
        low, value, high = self._sizes(index)
        lower = np.where(sign > 0, low, -high)
        upper = np.where(sign > 0, high, -low)
        if not self.zeros:
            return lower, sign * value, upper, self.counts
        at = int((sign < 0).sum())
        return (
            np.insert(lower, at, 0),
            np.insert(sign * value, at, 0),
            np.insert(upper, at, 0),
            np.insert(self.counts, at, self.zeros),
        )

    def at_rank(self, rank: int) -> tuple[float, float, float]:
        """Return the lower bound, the value and the upper bound at this rank, counted from 1."""
        lower, value, upper, counts = self.table
        i = int(np.searchsorted(np.cumsum(counts), rank))
        return lower[i].item(), value[i].item(), upper[i].item()

    def likely(self, rank: int) -> float:
        """Return the likeliest value at this rank, counted from 1. It lies within the rank's bin.

        The counts of the bins beside that one say how its values lean.
        """
        lower, value, upper, counts = self.table
        up_to = np.cumsum(counts)
        i = int(np.searchsorted(up_to, rank))
        count = int(counts[i])
        has_zeros = not self.grid and self.zeros
        zeros_at = int((value < 0).sum())
        if has_zeros and i == zeros_at:
            return 0.0
        key = int(self.keys[i - 1 if has_zeros and i > zeros_at else i])
        before, after = (int(self.counts[self.keys == key + way].sum()) for way in (-1, 1))
        place = place_in_bin((rank - 0.5 - int(up_to[i]) + count) / count, before, count, after)
        trust = trust_in_neighbours(before, count, after)
        if self.grid:
            place = trust * place + (1 - trust) / 2
            steps = int((key << 10 - self.scale) - (1 << 22) + place * 2 ** (10 - self.scale) // 1)
            return float(self.grid.size(steps))
        near, far = (abs(float(edge[i])) for edge in (lower, upper))
        if not 0 < near < math.inf or not 0 < far < math.inf:
            return float(value[i])
        size = (near ** (1 - place) * far**place) ** trust * abs(float(value[i])) ** (1 - trust)
        return min(max(math.copysign(size, value[i]), float(lower[i])), float(upper[i]))

    def mean(self, possible: Bins, strays: float) -> tuple[float, float, float]:
        """Return the mean's lower bound, its value and its upper bound.

        The bounds allow for the rest of `possible`, and for so many `strays` of any size.
        """
        if not self.total:
            return -math.inf, math.nan, math.inf
        lower, middle, upper, counts = self.table
        share = counts / self.total
        if strays:
            return -math.inf, float(middle @ share), math.inf
        rounding = 1e-12 * float(np.abs(middle) @ share) + 5e-324 * len(self.keys)
        low = float(lower @ share) - rounding
        high = float(upper @ share) + rounding
        if doubt := 1 - self.total / possible.total:
            low += doubt * (float(possible.table[0][0]) - low)
            high += doubt * (float(possible.table[2][-1]) - high)
        return low, float(middle @ share), high

    def band(self, q: float, tails: tuple[float, float], unseen: float = 0) -> tuple[float, float]:
        """Return bounds on the q-quantile of the distribution that the values were drawn from.

        Up to `unseen` more were drawn, which may all lie on either side.
        """
        from scipy.stats import binom

        if unseen == math.inf:
            return -math.inf, math.inf
        n = self.total
        below, above = tails
        low = int(binom.ppf(below, n + unseen, q) - unseen) if below else 0
        high = int(binom.isf(above, n + unseen, q)) + 1 if above else n + 1
        return (
            self.at_rank(low)[0] if low >= 1 else -math.inf,
            self.at_rank(high)[2] if high <= n else math.inf,
        )


class Intervals(NamedTuple):
    """Values that are known only to lie in some intervals, which may overlap."""

    lower: Floats
    middle: Floats
    upper: Floats
    sure: Any  # the values that each surely has
    possible: Any  # and the most that it may have

    @staticmethod
    def of(sure: Bins, possible: Bins) -> Intervals:
        """Return the bins of `possible`, which has all the values of `sure`."""
        lower, middle, upper, counts = possible.table
        held = np.zeros(len(counts), np.int64)
        held[np.searchsorted(middle, sure.table[1])] = sure.table[3]
        return Intervals(lower, middle, upper, held, counts)

    def _running(self, edges: Floats) -> tuple[Floats, list[int], list[int]]:
        """Return these edges in order, and the sure and the doubtful values up to each."""
        order = np.argsort(edges, kind="stable")
        sure = self.sure[order].astype(np.int64)
        doubtful = self.possible[order].astype(np.int64) - sure
        return edges[order], np.cumsum(sure).tolist(), np.cumsum(doubtful).tolist()

    def enclose(self, q: float, strays: float) -> tuple[float, float]:
        """Return certain bounds on the q-quantile, if up to `strays` more values lie anywhere.

        A bound is reached when all that is in doubt on its side is there, and nothing on the other.
        """
        if strays == math.inf:
            return -math.inf, math.inf
        known = int(self.sure.sum())
        extra = int(strays)
        places = range(len(self.lower))
        lowers, below, maybe_below = self._running(self.lower)
        uppers, within, maybe_within = self._running(self.upper)

        def may_reach(i: int) -> bool:
            there = maybe_below[i] + extra
            return rank_of(q, known + there) <= below[i] + there

        def must_reach(i: int) -> bool:
            above = maybe_within[-1] - maybe_within[i] + extra
            return rank_of(q, known + above) <= within[i]

        low = bisect.bisect_left(places, True, key=may_reach)
        high = bisect.bisect_left(places, True, key=must_reach)
        return (
            -math.inf if rank_of(q, known + extra) <= extra else float(lowers[low]),
            float(uppers[high]) if high < len(places) else math.inf,
        )

    def quantile(self, q: float, strays: float) -> tuple[float, float, float]:
        """Return the q-quantile of the sure values' middles, and then `enclose`."""
        known = int(self.sure.sum())
        if not known:
            return math.nan, -math.inf, math.inf
        middles, up_to, _ = self._running(self.middle)
        value = float(middles[bisect.bisect_left(up_to, rank_of(q, known))])
        return value, *self.enclose(q, strays)

    def sum(self) -> tuple[float, float, float]:
        """Return the sum of the sure values' middles, and certain bounds on the sum of all."""
        doubtful = self.possible - self.sure
        rounding = 1e-12 * float(np.abs(self.middle) @ self.possible)
        lower = self.lower @ self.sure + np.minimum(self.lower, 0) @ doubtful - rounding
        upper = self.upper @ self.sure + np.maximum(self.upper, 0) @ doubtful + rounding
        return float(self.middle @ self.sure), float(lower), float(upper)


def enclose(q: float, sure: Bins, possible: Bins, strays: float) -> tuple[float, float]:
    """Return certain bounds on the q-quantile of values that are only partly known.

    They are all of `sure`, any of the rest of `possible`, and up to `strays` of any size.
    """
    return Intervals.of(sure, possible).enclose(q, strays)
