"""What a planned sketch will have to take."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from tinytally_host.arrays import Floats
from tinytally_host.errors import UsageError
from tinytally_host.kinds.binning import fine_keys
from tinytally_host.stats.bins import Bins

DISTRIBUTIONS = "exponential, pareto[:BETA], lognormal[:SIGMA], normal:MEAN,SD"


@dataclass(frozen=True)
class Workload:
    """How many events there are, and how their values are distributed."""

    count: int = 10**6  # distinct keys, values, or the most events in a slot
    slots: int = 32
    distribution: str = "lognormal"
    span: tuple[float, float] | None = None
    resolution: float | None = None  # readings are multiples of this
    sample: Floats | None = None

    @property
    def values(self) -> str:
        """The values, in words."""
        if self.sample is not None:
            return f"{self.count:,} values like the sample's"
        if self.span:
            return f"{self.count:,} values from {self.span[0]:g} to {self.span[1]:g}"
        return f"{self.count:,} {self.distribution} values"

    @property
    def shape(self) -> tuple[str, list[float]]:
        """The distribution's name, and its parameters."""
        name, _, rest = self.distribution.lower().partition(":")
        try:
            return name, [float(part) for part in rest.split(",") if part]
        except ValueError:
            raise UsageError(f"a distribution is one of {DISTRIBUTIONS}") from None

    def _law(self) -> Any:
        from scipy import stats

        if self.span:
            low, high = self.span
            if not -math.inf < low < high < math.inf:
                raise UsageError("a range is two finite numbers, the lower first")
            if self.resolution:
                return stats.uniform(low, high - low)
            if low <= 0 <= high:
                raise UsageError("a range that reaches zero needs --resolution, such as 0.1")
            return stats.loguniform(*sorted((abs(low), abs(high))))  # the signs mirror
        match self.shape:
            case "exponential", []:
                return stats.expon()
            case "pareto", [] | [_] as beta if min(beta, default=1) > 0.05:
                return stats.pareto(*beta or [1])
            case "lognormal", [] | [_] as sigma if 0 < min(sigma, default=1) < 50:
                return stats.lognorm(*sigma or [1])
            case "normal", [mean, sd] if sd > 0:
                return stats.norm(mean, sd)
        raise UsageError(f"a distribution is one of {DISTRIBUTIONS}")

    def _cells(self) -> tuple[Floats, Floats]:
        """Return one value for each of the finest bins, and the probability of that bin."""
        law = self._law()
        low = law.ppf(1e-14)
        high = law.isf(1e-14)
        largest = math.log2(max(abs(low), abs(high)))
        least = math.log2(min(abs(low), abs(high))) if low * high > 0 else largest - 50
        edges = np.exp2(np.arange(math.floor(least * 1024) - 1, largest * 1024 + 2) / 1024)
        edges = np.concatenate([-edges[::-1], edges])
        if self.resolution:  # move each edge to halfway between two possible readings
            edges = np.unique(np.floor(edges / self.resolution) + 0.5) * self.resolution
        values = (edges[1:] + edges[:-1]) / 2
        if self.resolution:
            values = np.round(values / self.resolution) * self.resolution
        return values, np.maximum(np.diff(law.cdf(edges)), 0)

    def even(self, step: float) -> Bins:
        """Return the most room that the values are likely to need, as bins of one step."""
        if self.sample is not None:
            values = self.sample
            counts = np.full(len(self.sample), self.count / len(self.sample))
        else:
            law = None if self.span else self._law()
            low, high = self.span or (law.ppf(0.01 / self.count), law.isf(0.01 / self.count))  # type: ignore[union-attr]
            if not 0 < (high - low) / step < 2**21:
                raise UsageError(
                    "the values span too many steps, or none: change --within or --range"
                )
            values = np.arange(round(low / step), round(high / step) + 1) * step
            shares = law.cdf(values + step / 2) - law.cdf(values - step / 2) if law else 0 * values
            counts = 1 + 1.1 * self.count * shares  # over a range, one bin may get them all
            if not law:
                counts[0] += self.count
        keys = np.floor(values / step + 0.5).astype(np.int64) + 2**22
        if keys.min() < 2**20 or keys.max() >= 7 * 2**20:
            raise UsageError("even bins reach only 3 million steps from zero: allow more error")
        return Bins.of(10, keys, np.ceil(counts).astype(np.int64))

    @cached_property
    def samples(self) -> list[Bins]:
        """A few likely outcomes at the finest scale. Their cost does not grow with the count."""
        if self.sample is not None:
            values = self.sample
            draws = [np.full(len(values), 1)]
            if self.count != len(values):
                shares = np.full(len(values), self.count / len(values))
                draws = [np.random.default_rng(0).poisson(shares)]
        else:
            values, shares = self._cells()
            draws = [np.random.default_rng(seed).poisson(self.count * shares) for seed in range(9)]
        keys = fine_keys(values)
        return [Bins.of(10, keys[keys > 3], draw[keys > 3]) for draw in draws]
