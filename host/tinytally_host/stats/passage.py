"""Exact intervals for counters that only rise.

Such a counter is at level k or above after n events just when T_k, the events that it takes to
get there, is at most n. So the interval for level k runs from the first n with P(T_k <= n) above
one tail, to the last n with P(T_k+1 > n) above the other. No cost here grows with n.
"""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from tinytally_host.arrays import Floats, Ints
from tinytally_host.stats.likelihood import z_score

_SQUARED = 256  # levels that the matrix method takes
_DEVIATION = 30  # events of spread, from which the cumulant expansion takes over


def doublings(change: Floats) -> Iterator[Floats]:
    """Yield a chain's `change` for 1, 2, 4... events.

    A *change* is the matrix of transitions less the identity. Keeping the identity apart preserves
    probabilities as small as 2**-60.
    """
    while True:
        yield change
        change = 2 * change + change @ change
        change[np.abs(change) < 1e-80] = 0  # denormal numbers are slow


def after(change: Floats, n: int) -> Floats:
    """Return the law of the state after n events, from state 0."""
    law: Floats = np.eye(1, len(change))[0]
    for bit, power in zip(range(n.bit_length()), doublings(change), strict=False):
        if n >> bit & 1:
            law = law + law @ power
    law[law < 0] = 0
    return law


def birth(advance: Floats) -> Floats:
    """Return the change of a chain that advances from level k with probability advance[k]."""
    return np.diag(-np.append(advance, 0)) + np.diag(advance, 1)


def first_passage(change: Floats, states: Ints, chances: Floats) -> Floats:
    """Return the first n at which the chain has reached each state with more than its chance."""
    powers = []
    for power in doublings(change):
        powers.append(power)
        if power[0, states.max() :].sum() > chances.max() or len(powers) > 70:
            break
    beyond = np.arange(len(change)) >= states[:, None]
    laws = np.eye(1, len(change)).repeat(len(states), 0)
    n = np.zeros(len(states))
    for bit in reversed(range(len(powers) - 1)):
        later = laws + laws @ powers[bit]
        short = (later * beyond).sum(1) <= chances
        laws[short] = later[short]
        n[short] += 2.0**bit
    return n + 1


def birth_passage(advance: Floats, levels: Ints, chances: Floats) -> Floats:
    """Return `first_passage` for a birth chain of any length."""
    exact = int(np.argmax(np.append(advance, 0) < 1))
    advance = advance[exact:]
    steps = levels - exact
    result = levels.astype(float)
    spread = np.sqrt(np.cumsum(np.append(0, (1 - advance) / advance**2)))[np.maximum(steps, 0)]
    few = (steps > 0) & (steps <= _SQUARED)
    if few.any():
        change = birth(advance[: steps[few].max()])
        result[few] = exact + first_passage(change, steps[few], chances[few])
    for method, chosen in (_convolved, spread <= _DEVIATION), (_expanded, spread > _DEVIATION):
        chosen &= steps > _SQUARED
        if chosen.any():
            result[chosen] += method(advance, steps[chosen], chances[chosen])
    return result


def _convolved(advance: Floats, steps: Ints, chances: Floats) -> Floats:
    """Return quantiles of the number of missed events. Its law is built one level at a time."""
    result = np.zeros(len(steps))
    law = np.ones(1)
    start = 0  # the number of missed events for which `law` has its first chance
    done = 0  # levels
    for i in np.argsort(steps):
        for p in advance[done : steps[i]]:
            law = np.convolve(law, p * (1 - p) ** np.arange(2 + int(-40 / np.log1p(-p))))
            kept = np.flatnonzero(law > 1e-18)
            law = law[kept[0] : kept[-1] + 1]
            start += int(kept[0])
        done = int(steps[i])
        result[i] = start + np.searchsorted(np.cumsum(law), chances[i], "right")
    return result


def _expanded(advance: Floats, steps: Ints, chances: Floats) -> Floats:
    """Return the same quantiles by Cornish and Fisher's expansion, moved out by its last term."""
    r = (1 - advance) / advance
    v = r * (1 + r)
    terms = r, v, v * (1 + 2 * r), v * (1 + 6 * v), v * (1 + 2 * r) * (1 + 12 * v)
    mean, variance, k3, k4, k5 = (np.cumsum(term)[steps - 1] for term in terms)
    sd = np.sqrt(variance)
    g1 = k3 / sd**3
    g2 = k4 / sd**4
    g3 = k5 / sd**5
    z = np.array([-z_score(chance) for chance in chances])
    last = (
        g3 * (z**4 - 6 * z**2 + 3) / 120
        - g1 * g2 * (z**4 - 5 * z**2 + 2) / 24
        + g1**3 * (12 * z**4 - 53 * z**2 + 17) / 324
    )
    w = z + g1 * (z**2 - 1) / 6 + g2 * (z**3 - 3 * z) / 24 - g1**2 * (2 * z**3 - 5 * z) / 36 + last
    result: Floats = np.floor(mean + sd * (w + np.sign(z) * np.abs(last)) + 0.5)
    return result
