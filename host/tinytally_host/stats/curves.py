"""A few knots that stand for a long table of counts by level."""

from __future__ import annotations

import bisect
from functools import partial

import numpy as np

from tinytally_host.arrays import Floats

ERROR = 0.004  # relative, at most
# For each side, how far the curve may lie below the counts, and how far above.
_ALLOWED = {-1: (ERROR, 0), 0: (ERROR / 2, ERROR / 2), 1: (0, ERROR)}


def knots(counts: Floats, side: int) -> list[float]:
    """Return pairs of a level and log(count / level), for the levels from 1 on.

    With a `side` of -1 or 1 the counts are bounds: the curve, rounded, errs only that way.
    """
    levels = np.arange(1, len(counts) + 1)
    logs = np.round(np.log(counts * (1 + side * ERROR / 2) / levels), 5)
    below, above = _ALLOWED[side]
    low = counts * (1 - below)
    high = counts * (1 + above)

    def strays(start: int, end: int) -> bool:
        """Return whether a straight line between these two places errs too much."""
        own = slice(start, end + 1)
        found = levels[own] * np.exp(np.linspace(logs[start], logs[end], end + 1 - start))
        if side:
            found = np.round(found)
        return bool(((found < low[own]) | (found > high[own]))[1:-1].any())

    places = [0]
    while len(places) < 2 or places[-1] < len(counts) - 1:
        start = places[-1]
        ends = range(start + 2, len(counts))
        end = start + 1 + bisect.bisect(ends, False, key=partial(strays, start))
        places.append(min(end, len(counts) - 1))
    return [x for place in places for x in (place + 1, float(logs[place]))]
