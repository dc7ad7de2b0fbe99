"""A *figure* is one number that stands for one device, such as its median or its rate of errors."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from tinytally_host.stats.bins import Bins


class Figure(NamedTuple):
    """`lower` and `upper` allow for all that could set it apart from an equal device's figure.

    That is what its sketch cannot tell, and the bias of a short sample. Chance is in `noise`.
    """

    value: float
    lower: float
    upper: float
    noise: float = 0  # the standard deviation that chance alone gives it
    hours: float | None = None  # that it covers, if known. A rate is its events over these.
    swing: float = 0  # how far apart its own readings lie


class Curve:
    """Reads values between the edges of one histogram's bins. `doubt` more may lie anywhere."""

    def __init__(self, bins: Bins, doubt: float = 0) -> None:
        self.count = bins.total
        self._grid = bins.grid
        self._doubt = doubt
        lower, _, upper, counts = bins.table
        self._lower: list[float] = lower.tolist()
        self._upper: list[float] = upper.tolist()
        self._counts: list[int] = counts.tolist()
        self._up_to = np.cumsum(counts)

    def _touches_next(self, i: int) -> bool:
        """Return whether bin i and the next one have no empty bin between them."""
        if not 0 <= i < len(self._counts) - 1:
            return False
        near = 1.01 * self._grid.step if self._grid else (self._upper[i] - self._lower[i]) / 8
        return self._lower[i + 1] - self._upper[i] <= near

    def _roughness(self, i: int) -> float:
        """Return the share of bin i by which a value that is read off a straight line may err."""
        if not self._touches_next(i - 1) or not self._touches_next(i):
            return 1
        rise_before = math.log(self._counts[i] / self._counts[i - 1])
        rise_after = math.log(self._counts[i + 1] / self._counts[i])
        bend = abs(rise_after - rise_before)
        slope = abs(rise_after + rise_before)
        return min(1, bend / 8 + slope / 16)

    def at(self, rank: float, side: int = 0) -> float:
        """Return the value of a rank, from 1. A `side` of -1 or 1 gives its least or its most."""
        if side:  # the doubt may be infinite
            rank += side * self._doubt
        if side < 0 and rank < 1:
            return -math.inf
        if side > 0 and rank > self.count:
            return math.inf
        below = min(max(rank, 1), self.count) - 0.5
        i = int(np.searchsorted(self._up_to, below))
        through = 1 - (int(self._up_to[i]) - below) / self._counts[i]
        roughness = self._roughness(i)
        if side:
            through = min(max(through + side * roughness, 0), 1)
        elif roughness == 1:
            through = 0.5
        low = self._lower[i]
        high = self._upper[i]
        if self._grid or not low:
            return low + through * (high - low)
        return float(low * (high / low) ** through)

    def quantile(self, q: float) -> Figure:
        """Return a figure that is as often above the true quantile as below it, for any count.

        The p99 of 20 values lies beyond the greatest of them, so it has no upper bound.
        """
        rank = q * (self.count + 1 / 3) + 1 / 3
        value = self.at(rank)
        ranks_by_chance = math.sqrt(q * (1 - q) * self.count)
        return Figure(
            value,
            lower=min(value, self.at(math.floor(rank), -1)),
            upper=max(value, self.at(math.ceil(rank), 1)),
            noise=(self.at(rank + ranks_by_chance) - self.at(rank - ranks_by_chance)) / 2,
            swing=self.at(0.95 * self.count) - self.at(0.05 * self.count),
        )
