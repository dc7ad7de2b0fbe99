"""How far ranks go by chance, if it makes no difference which group a device is in.

Each function returns a *share*: the part of all differences that an interval may leave out on each
side. It is negative if there are too few devices for ranks to reach the level.
"""

from __future__ import annotations

import bisect
import math
from functools import lru_cache
from itertools import accumulate

from tinytally_host.stats.likelihood import z_score

# Beyond so many steps of work, the normal law stands in for the exact one. Its tails are wider.
_MOST_STEPS = 250_000


def _tails(ways: list[int]) -> list[float]:
    """Return the chance of each sum or a lower one, given the ways to get each."""
    every = sum(ways)
    return [count / every for count in accumulate(ways)]


@lru_cache(64)
def _rank_sums(fewer: int, more: int) -> list[float]:
    """Return `_tails` for Mann and Whitney's count. Its ways are a Gaussian binomial's terms."""
    ways = [1] + [0] * (fewer * more)
    for i in range(1, fewer + 1):
        for k in reversed(range(more + i, len(ways))):
            ways[k] -= ways[k - more - i]
        for k in range(i, len(ways)):
            ways[k] += ways[k - i]
    return _tails(ways)


@lru_cache(64)
def _signed_rank_sums(pairs: int) -> list[float]:
    """Return `_tails` for Wilcoxon's sum of the ranks that have one sign."""
    ways = [1] + [0] * (pairs * (pairs + 1) // 2)
    for rank in range(1, pairs + 1):
        for k in reversed(range(rank, len(ways))):
            ways[k] += ways[k - rank]
    return _tails(ways)


def _share(tails: list[float], miss: float) -> float:
    return (bisect.bisect_right(tails, miss / 2) - 1) / (len(tails) - 1)


def variance_apart(first: int, second: int) -> float:
    """Return the variance of the share of differences that are negative, for groups this large."""
    return (first + second + 1) / (12 * first * second)


def share_apart(first: int, second: int, miss: float) -> float:
    """Return the share for two groups of different devices. `miss` is the chance of failing."""
    fewer, more = sorted((first, second))
    if fewer * fewer * more <= _MOST_STEPS:
        return _share(_rank_sums(fewer, more), miss)
    return 0.5 - z_score(miss / 2) * math.sqrt(variance_apart(first, second))


def share_paired(pairs: int, miss: float) -> float:
    """Return the share for so many devices, each of which is in both groups."""
    if pairs**3 <= _MOST_STEPS:
        return _share(_signed_rank_sums(pairs), miss)
    variance = (2 * pairs + 1) / (6 * pairs * (pairs + 1))
    return 0.5 - z_score(miss / 2) * math.sqrt(variance)
