"""Maximum likelihood for any distinct counter that is a set of cells, each hit or not.

With n keys, a cell of rate f stays clear with probability exp(-n f). So

    log L(n) = sum over set cells of log(1 - exp(-n f))  -  n * (total rate of the clear cells)
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from statistics import NormalDist

import numpy as np

from tinytally_host.answer import Answer, Question
from tinytally_host.arrays import Floats


@dataclass(frozen=True)
class Cells:
    """All that a sketch says of its number of keys."""

    hit: Floats  # the rate of each set cell
    miss: float  # the total rate of the cells known to be clear
    rows: int = 1  # how many cells one key falls into
    saturated: bool = False

    def terms(self, log_n: float) -> tuple[float, float, float]:
        """Return log L, its slope in log n, and the information about log n."""
        n = math.exp(log_n)
        load = np.minimum(n * self.hit, 300)
        ratio = load / np.expm1(load)
        height = float(np.log(-np.expm1(-load)).sum()) - n * self.miss
        return height, float(ratio.sum()) - n * self.miss, float(ratio @ (ratio + load))


def _newton(function: Callable[[float], tuple[float, float]], x: float) -> float:
    """Return a root near x, of a function that gives its value and its slope.

    This stands in for scipy.optimize, whose import alone takes longer than a whole decode.
    """
    for _ in range(200):
        value, slope = function(x)
        step = max(-1.0, min(1.0, value / slope)) if slope else 0.0
        x -= step
        if abs(step) < 1e-10:
            break
    return x


def z_score(tail: float) -> float:
    """Return how many deviations a normal value exceeds its mean by, with the chance `tail`."""
    return -NormalDist().inv_cdf(tail)


def likeliest(cells: Cells) -> float:
    """Return the number of keys that has the greatest likelihood."""

    def slope(log_n: float) -> tuple[float, float]:
        _, gradient, information = cells.terms(log_n)
        return gradient, gradient - information

    middle = np.sort(cells.hit)[len(cells.hit) // 2]  # np.median would load numpy.ma
    return math.exp(_newton(slope, math.log(len(cells.hit) / (cells.miss + middle))))


def count(cells: Cells, question: Question) -> Answer:
    """Return the likeliest count, and the likelihood-ratio interval, rounded outward."""
    least = math.ceil(len(cells.hit) / cells.rows)
    if not least:
        return Answer(0, 0, 0, 1.0, "exact")
    below, above = question.tails

    def crossing(height: float, start: float) -> float:
        def gap(log_n: float) -> tuple[float, float]:
            value, slope, _ = cells.terms(log_n)
            return value - height, slope

        return math.exp(_newton(gap, start))

    if cells.saturated:
        cells = Cells(cells.hit, 0.0)
        fewest = crossing(math.log(below or above), -math.log(cells.hit.max()))
        bound = max(least, math.floor(fewest))
        return Answer(bound, bound, math.inf, question.level, "likelihood", saturated=True)
    n = likeliest(cells)
    peak, _, information = cells.terms(math.log(n))
    # The count is fixed, not Poisson, which takes 1 / n off the relative variance.
    share = max(1 - information / (n * cells.rows), 1e-9)

    def edge(tail: float, sign: int) -> float:
        z = max(z_score(tail), 1e-3) * math.sqrt(share)
        return crossing(peak - z * z / 2, math.log(n) + sign * z / math.sqrt(information))

    lower = max(least, math.floor(edge(below, -1))) if below else least
    upper = max(least, math.ceil(edge(above, 1))) if above else math.inf
    return Answer(min(max(n, lower), upper), lower, upper, question.level, "likelihood")
