"""The joint likelihood of two distinct counters, in the keys only in A, only in B, and in both."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.optimize import brentq, minimize

from tinytally_host.arrays import Floats

Counts = tuple[float, float, float]  # of the keys only in A, only in B, and in both
Surface = Callable[[float, float, float], Counts]  # (the quantity, two free numbers) -> counts


@dataclass(frozen=True)
class Pairs:
    """The rates of the cells, by what each sketch says of them."""

    both: Floats  # set in both
    a_not_b: Floats  # set in A, clear in B
    b_not_a: Floats
    a_unseen: Floats  # set in A, no longer known to B
    b_unseen: Floats
    miss_a: float  # total rate of the cells clear in A
    miss_b: float
    miss_both: float
    rows: int = 1

    def log_likelihood(self, a: float, b: float, x: float) -> float:
        """Return it for `a` keys only in A, `b` only in B, and `x` in both."""

        def hit(n: float, rates: Floats) -> Floats:
            return -np.expm1(-max(n, 1e-9) * rates)

        shared = hit(x, self.both)
        chances = (
            shared + (1 - shared) * hit(a, self.both) * hit(b, self.both),
            hit(a, self.a_not_b),
            hit(b, self.b_not_a),
            hit(a + x, self.a_unseen),
            hit(b + x, self.b_unseen),
        )
        clear = (a + x) * self.miss_a + (b + x) * self.miss_b - x * self.miss_both
        return float(np.log(np.concatenate(chances)).sum()) - clear


def _climb(
    height: Callable[..., float], start: list[float], tops: list[float | None]
) -> tuple[float, list[float]]:
    """Return the greatest height over numbers from 0 to their `tops`, and where it lies."""
    # Each number is measured in units of where it starts.
    units = [
        max(value, 0.02 * (top or max(start)), 1e-3) for value, top in zip(start, tops, strict=True)
    ]
    best = minimize(
        lambda point: -height(*(point * units)),
        np.ones(len(start)),
        method="L-BFGS-B",
        bounds=[(0, top and top / unit) for top, unit in zip(tops, units, strict=True)],
        options={"ftol": 1e-11, "eps": 1e-7},
    )
    return -float(best.fun), [float(value) for value in best.x * units]


def fit(pairs: Pairs, start: Counts) -> tuple[float, Counts]:
    """Return the greatest log-likelihood, and the counts that have it."""
    peak, (a, b, x) = _climb(pairs.log_likelihood, list(start), [None] * 3)
    return peak, (a, b, x)


def profile(
    pairs: Pairs,
    surface: Surface,
    at: Counts,
    tops: tuple[float | None, float | None, float | None],
    height: float,
) -> tuple[float, float]:
    """Return where, on each side of `at[0]`, a quantity's best likelihood falls to `height`."""

    def excess(value: float) -> float:
        def along(u: float, v: float) -> float:
            return pairs.log_likelihood(*surface(value, u, v))

        return _climb(along, list(at[1:]), list(tops[1:]))[0] - height

    def edge(sign: int) -> float:
        near = at[0]
        step = 0.1 * (tops[0] or max(at[0], 0.1 * max(at[1:]), 1))
        for _ in range(60):
            far = min(max(near + sign * step, 0), tops[0] or math.inf)
            if excess(far) < 0:
                if excess(near) <= 0:
                    return near
                # The distance may be far smaller than the step, so it sets the precision.
                ends = abs(near - at[0]), abs(far - at[0])
                away = brentq(lambda d: excess(max(at[0] + sign * d, 0)), *ends, rtol=1e-3)
                return max(at[0] + sign * float(away), 0)
            if far in (0, tops[0]):
                return far
            near = far
            step *= 2
        return math.inf

    return edge(-1), edge(1)
