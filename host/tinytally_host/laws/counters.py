"""The law of each approximate counter after any n events. C starts at 1, as in the thesis."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cache

import numpy as np

from tinytally_host.arrays import Floats
from tinytally_host.stats.passage import after, birth

__all__ = [
    "Law",
    "asymptotic_moments",
    "coin_tossing",
    "general_chain",
    "longest_run",
    "m_counter",
    "morris",
    "smoothed",
]

_FULL_COIN_LEVELS = 22


@dataclass(frozen=True)
class Law:
    """The values that a counter can have, and the probability of each."""

    values: Floats
    probabilities: Floats

    @property
    def mean(self) -> float:
        return float(self.probabilities @ self.values)

    @property
    def variance(self) -> float:
        return float(self.probabilities @ (self.values - self.mean) ** 2)


def _law(probabilities: Floats, first: float = 1, step: float = 1) -> Law:
    return Law(first + step * np.arange(len(probabilities), dtype=float), probabilities)


def _levels(n: int, spare: int = 14) -> int:
    if n < 0:
        raise ValueError("n cannot be negative")
    return int(n).bit_length() + spare


@cache
def _flajolet(levels: int) -> Floats:
    """P(C = k + 1) is the sum over i of [k, i] * (1 - 2**-(i + 1))**n."""
    q = np.cumprod(np.append(1, 1 - 0.5 ** np.arange(1, levels)))
    table = np.zeros((levels, levels))
    for k in range(levels):
        j = np.arange(k + 1)
        table[k, k - j] = (-1.0) ** j * 0.5 ** (j * (j - 1) / 2) / (q[j] * q[k - j])
    return table


def morris(n: int) -> Law:
    """Return the law of Morris's counter. Flajolet's sum alternates, so it is good to 1e-15."""
    levels = _levels(n)
    stays = np.exp(n * np.log1p(-(0.5 ** np.arange(1, levels + 1))))
    law = np.maximum(_flajolet(levels) @ stays, 0)
    law[int(n) + 1 :] = 0  # no event advances it twice
    return _law(law)


def smoothed(n: int, b: float, d: float = 1) -> Law:
    """Return the law of 1 + (C - 1) / b, where C advances with probability d * 2**(-C / b)."""
    levels = np.arange(1, math.ceil(b * _levels(math.ceil(n * d / b), 6)) + 14)
    return _law(after(birth(np.minimum(d * np.exp2(-levels / b), 1.0)), n), 1, 1 / b)


def m_counter(n: int, m: int, cyclic: bool = False) -> Law:
    """Return the law of the sum of m counters. If cyclic, each counts its first event."""
    if cyclic:
        halvings = np.arange(m * _levels(n // m, 6) + 14) // m
        return _law(after(birth(np.exp2(-halvings, dtype=np.float64)), n), m)
    return _law(random_sum(n, m, _levels(n)), m)


def random_sum(n: int, m: int, top: int) -> Floats:
    """Return the law of all advances of m Morris counters that stop at level `top`.

    With a Poisson number of events the counters are independent. Cauchy's integral around a
    circle of radius n then picks out exactly n events.
    """
    points = int(9 * math.sqrt(n)) + 31 | 1
    reach = min(points // 2, 60 if n < 200 else 20)
    angle = np.arange(-reach, reach + 1) * (2 * math.pi / points)
    weight = np.exp(n * (-2 * np.sin(angle / 2) ** 2 + 1j * (np.sin(angle) - angle)))
    rates = np.outer(n / m * np.exp(1j * angle), 0.5 ** np.arange(1, top + 1))
    one = np.exp(-rates) @ _flajolet(top).T
    one = np.column_stack([one, 1 - one.sum(1)])
    spectrum = weight @ np.fft.fft(one, m * top + 1) ** m / weight.sum()
    law: Floats = np.maximum(np.fft.ifft(spectrum).real, 0)
    law[int(n) + 1 :] = 0
    return law


def coin_chain(top: int) -> tuple[Floats, list[int]]:
    """Return P - I for the coin counter, and the first state of each level up to `top`.

    From level 22 on, a level is one state with the same mean wait: an error under 1e-5.
    """
    sizes = [k + 1 if k < _FULL_COIN_LEVELS else 1 for k in range(top)]
    starts = [0, *np.cumsum(sizes).tolist()]
    change = np.zeros((starts[-1] + 1, starts[-1] + 1))
    for k in range(top):
        p = 0.5 if k < _FULL_COIN_LEVELS else 1 / (2.0 ** (k + 2) - 2)
        for state in range(starts[k], starts[k + 1]):
            change[state, state + 1] = p
            change[state, state] = -p
            if state > starts[k]:
                change[state, state] = -1
                change[state, starts[k]] = 0.5
    return change, starts


def coin_tossing(n: int) -> Law:
    """Return the law of a counter C that advances after C heads in a row."""
    change, starts = coin_chain(_levels(n))
    return _law(np.add.reduceat(after(change, n), starts))


def run_chain(heads: int) -> Floats:
    """Return P - I for the wait for so many heads in a row."""
    change = birth(np.full(heads, 0.5))
    change[1:heads, 0] = 0.5
    change[range(1, heads), range(1, heads)] = -1
    return change


def run_chance(n: int, heads: int) -> float:
    """Return the chance that n tosses hold so many heads in a row."""
    if heads <= 30:
        return float(after(run_chain(heads), n)[-1]) if heads else 1.0
    # So rare a run is a Poisson event to within 1e-8, and the matrix would lose more than that.
    return -math.expm1(-(n - heads + 2) * 0.5 ** (heads + 1)) if n >= heads else 0.0


def longest_run(n: int) -> Law:
    """Return the law of 1 plus the longest run of heads."""
    return _law(-np.diff([run_chance(n, heads) for heads in range(_levels(n, 48))], append=0))


def general_chain(n: int, q: float, a: float, b: float, c: float) -> Law:
    """Return the law of an X that event i advances from k with chance q**(a i + b k + c)."""
    if not (0 < q < 1 and min(a, b, c) >= 0):
        raise ValueError("q must lie between 0 and 1, and a, b and c cannot be negative")
    levels = min(n, int((math.log(n + 1) + 45) / (-b * math.log(q))) + 1 if b else n)
    advance = q ** (b * np.arange(levels) + c)
    if a == 0 and levels <= 1024:
        return _law(after(birth(advance), n), 0)
    law = np.eye(1, levels + 1)[0]
    for i in range(n):
        if q ** (a * i) < 1e-20:
            break
        moved = law[:-1] * advance * q ** (a * i)
        law[:-1] -= moved
        law[1:] += moved
    return _law(law, 0)


def asymptotic_moments(
    counter: str, n: float, b: float = 1, d: float = 1, m: int = 1
) -> tuple[float, float]:
    """Return the mean and the variance of C for large n, with the periodic terms.

    `counter` is "morris" (smoothed by b and d, or m of them at random), "coin_tossing" or
    "longest_run". Each is 1 + floor(log(n / W)) for a variable W whose moments are known, and the
    periodic terms are the Fourier series of that floor.
    """
    from scipy.special import digamma, gamma

    if counter not in ("morris", "coin_tossing", "longest_run"):
        raise ValueError(f"no counter is called {counter!r}")
    log_base = math.log(2) / b
    x = math.log(n * d / m / (1 if counter == "morris" else 2)) / log_base
    q = np.exp(-log_base * np.arange(1, 1 if counter == "longest_run" else 60 * b + 1))
    # log W has this mean and variance. At the frequencies k below, q**s is 1, so that
    # E[W**s] = Gamma(1 + s), and the products in its derivative equal those at s = 0.
    mean = log_base * (q / (1 - q)).sum() - np.euler_gamma
    variance = math.pi**2 / 6 - log_base**2 * (q / (1 - q) ** 2).sum()
    omega = 2 * math.pi * np.arange(1, 9)
    s = -1j * omega / log_base
    wave = gamma(1 + s) * np.exp(1j * omega * x)
    saw = 2 * (wave / (1j * omega)).real.sum()
    cross = 2 * (-wave * (digamma(1 + s) + np.euler_gamma) / log_base / (1j * omega)).real.sum()
    square = 1 / 12 + 4 * (wave / omega**2).real.sum()
    return (
        float(m * (1 + (x - mean / log_base - 0.5 + saw) / b)),
        float(m * (variance / log_base**2 + 2 * cross + square - saw**2) / b**2),
    )
