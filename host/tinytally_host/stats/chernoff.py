"""Aletti's Chernoff bounds for generalised Flajolet-Martin, with the rounding on the right side.

The names are the paper's: a0 registers, 2**r0 for each hash, z0 fraction bits, mean Y.
"""

from __future__ import annotations

import math
from functools import cache

import numpy as np
from scipy.integrate import quad
from scipy.optimize import brentq, minimize_scalar
from scipy.special import digamma, gammaln


def h(x: float, r0: int) -> float:
    """Return the integral from 0 to p = 2**-r0 of (1 - (1 - u)**x) / u du, taken over log u."""
    if x <= 0:
        return 0.0
    top = -r0 * math.log(2)
    knee = min(top, -math.log(x))

    def integrand(s: float) -> float:
        return -math.expm1(x * math.log1p(-min(math.exp(s), 1 - 1e-16)))

    pieces = (knee - 40, knee), (knee, top)
    return sum(quad(integrand, *piece, epsabs=0, epsrel=1e-11)[0] for piece in pieces)


def h_inverse(y: float, r0: int) -> float:
    """Return the x at which `h` is y."""
    if y <= 0:
        return 0.0
    guess = r0 * math.log(2) + math.log(math.expm1(y))
    return math.exp(brentq(lambda t: h(math.exp(t), r0) - y, guess - 3, guess + 3, xtol=1e-12))


@cache
def margin(a0: int, tail: float, sign: int) -> float:
    """Return the deviation whose Chernoff bound is `tail`: h_d for a sign of -1, h_u for 1."""

    # At the best t, the deviation is sign * (digamma(1 + sign * t) + gamma). So solve for t.
    def excess(t: float) -> float:
        return float(t * digamma(1 + t) - gammaln(1 + t)) + math.log(tail) / a0

    bracket = (0, 1e3) if sign > 0 else (-1 + 1e-12, 0)
    t = brentq(excess, *bracket, xtol=1e-14)
    return sign * float(digamma(1 + t) + np.euler_gamma)


@cache
def shortest_tails(a0: int, level: float) -> tuple[float, float]:
    """Return the split of 1 - level that makes h_d + h_u, and so log(upper / lower), least."""
    miss = 1 - level
    best = minimize_scalar(
        lambda x: margin(a0, x * miss, -1) + margin(a0, (1 - x) * miss, 1),
        bounds=(1e-6, 1 - 1e-6),
        method="bounded",
    )
    return float(best.x) * miss, (1 - float(best.x)) * miss


def bounds(
    mean: float, a0: int, r0: int, z0: int, tails: tuple[float, float]
) -> tuple[float, float]:
    """Return bounds on the number of keys, which fail with the chances in `tails`."""
    y = math.log(2) * mean
    below, above = tails
    # Y is rounded up by at most log2(1 + 2**-z0), so it is the lower bound that must allow for it.
    rounding = math.log1p(2.0**-z0)
    lower = h_inverse(y - margin(a0, below, -1) - rounding, r0) if below else 0.0
    upper = h_inverse(y + margin(a0, above, 1), r0) if above else math.inf
    return lower, upper
