"""Labo's analysis of a histogram with bin ratio rho, after n values.

`beta` is the index of Pareto data; without it, the data are exponential. Neither's scale matters.
"""

from __future__ import annotations

import math

import numpy as np
from scipy.integrate import quad
from scipy.special import betaln, digamma, polygamma

__all__ = [
    "empty_bins",
    "empty_bins_bound",
    "last_bin_mass",
    "longest_gap_cdf",
    "longest_gap_mean",
    "occupancy",
    "occupancy_variance",
    "q_max",
    "size_cdf",
    "size_gumbel",
    "size_moments",
    "tail_mass",
]


def _width(n: int, rho: float, beta: float | None) -> float:
    """A bin's width, in the logarithm of the values raised to beta."""
    if n < 2 or rho <= 1 or (beta is not None and beta <= 0):
        raise ValueError("n must be at least 2, rho above 1, and beta above 0")
    return (beta or 1) * math.log(rho)


def size_cdf(size: float, n: int, rho: float, beta: float | None = None) -> float:
    """Return P(M <= size), where M = 1 + log_rho(largest / smallest)."""
    span = _width(n, rho, beta) * (size - 1)
    if span <= 0 or span > 700:
        return float(span > 0)
    if beta:
        return math.exp((n - 1) * math.log(-math.expm1(-span)))
    return min(1.0, (n - 1) * math.exp(betaln(1 + n / math.expm1(span), n - 1)))


def size_gumbel(n: int, rho: float, beta: float | None = None) -> tuple[float, float]:
    """Return the location and the scale of the Gumbel law that M approaches."""
    width = _width(n, rho, beta)
    return 1 + (math.log(n) + (0 if beta else math.log(math.log(n)))) / width, 1 / width


def size_moments(n: int, rho: float, beta: float | None = None) -> tuple[float, float]:
    """Return the mean and the variance of M."""
    width = _width(n, rho, beta)
    if beta:
        mean = digamma(n) + np.euler_gamma
        variance = math.pi**2 / 6 - polygamma(1, n)
    else:

        def beyond(span: float) -> float:
            return 1 - size_cdf(1 + span / width, n, rho)

        end = math.log(n) + 35
        knee = [math.log(n)]
        mean = quad(beyond, 0, end, points=knee, epsabs=1e-6)[0]
        square = quad(lambda span: 2 * span * beyond(span), 0, end, points=knee, epsabs=1e-5)[0]
        variance = square - mean**2
    return 1 + float(mean) / width, float(variance) / width**2


def _beyond(n: int, rho: float, beta: float | None, sign: int) -> float:
    """The expected mass above the largest value times rho**sign."""
    width = _width(n, rho, beta)
    if beta:
        return math.exp(-sign * width) / (n + 1)
    return n * math.exp(betaln(1 + rho**sign, n))


def last_bin_mass(n: int, rho: float, beta: float | None = None) -> float:
    """Return an upper bound on the expected probability of the last occupied bin."""
    return _beyond(n, rho, beta, -1) - _beyond(n, rho, beta, 1)


def tail_mass(n: int, rho: float, beta: float | None = None) -> tuple[float, float]:
    """Return bounds on the expected probability beyond the last occupied bin."""
    return _beyond(n, rho, beta, 1), 1 / (n + 1)


def q_max(n: int, rho: float, beta: float | None = None) -> float:
    """Return the highest quantile that the bins can be expected to reach."""
    return 1 - tail_mass(n, rho, beta)[0]


def _occupied(n: float, width: float, beta: float | None) -> float:
    reach = math.ceil((math.log(n) + 30) / width)
    logs = width * np.arange(0 if beta else -reach, reach)
    masses = -np.diff(np.exp(-logs) if beta else np.expm1(-np.exp(logs)))
    return float(-np.expm1(n * np.log1p(-masses)).sum())


def occupancy(n: int, rho: float, beta: float | None = None) -> float:
    """Return the expected number of occupied bins, summed bin by bin."""
    return _occupied(n, _width(n, rho, beta), beta)


def occupancy_variance(n: int, rho: float, beta: float | None = None) -> float:
    """Return the variance of the occupied bins for large n. It tends to log_rho(2) / beta."""
    width = _width(n, rho, beta)
    return _occupied(2 * n, width, beta) - _occupied(n, width, beta)


def empty_bins(n: int, rho: float, beta: float | None = None) -> float:
    """Return the expected number of empty bins between the first and the last occupied."""
    return size_moments(n, rho, beta)[0] - occupancy(n, rho, beta)


def empty_bins_bound(rho: float, beta: float | None = None) -> float:
    """Return the paper's figure for large n. It is an upper bound, since it lacks a term."""
    width = _width(2, rho, beta)
    pareto = (np.euler_gamma - math.log(-math.expm1(-width))) / width
    return pareto if beta else pareto + math.log(1.5) / width + 1


def longest_gap_cdf(
    length: int, n: int, rho: float, beta: float | None = None
) -> tuple[float, float]:
    """Return bounds on P(no gap is longer). For exponential data they hold as n grows."""
    width = _width(n, rho, beta)

    def product(bins: int, terms: float) -> float:
        if bins <= 0:
            return 0.0
        i = np.arange(1, min(terms, 40 / (bins * width)) + 1)
        return float(np.prod(-np.expm1(-i * bins * width)))

    return product(length - 1, math.inf), product(length + 1, n - 1)


def longest_gap_mean(n: int, rho: float, beta: float | None = None) -> tuple[float, float]:
    """Return bounds on the expected length of the longest stretch of empty bins."""
    q = math.exp(-_width(n, rho, beta))
    return q * q / (1 - q) - q ** (2 * n) / (1 - q**n), 1.5 / (1 - q) + 1
