"""Buckets whose edges never change, and which lie on the edges of any finer bins."""

from __future__ import annotations

import math
from functools import lru_cache

import numpy as np

from tinytally_host.arrays import Floats
from tinytally_host.stats.bins import Bins
from tinytally_host.stats.steps import Grid

MOST = 64  # buckets


def _powers(low: float, high: float, scale: int) -> Floats:
    """Return the edges at this scale that cover a range of positive values."""
    first = math.floor(math.log2(low) * 2.0**scale)
    last = math.ceil(math.log2(high) * 2.0**scale)
    edges: Floats = np.exp2(np.arange(first, last + 1) * 2.0**-scale)
    return edges


@lru_cache(64)
def exponential(low: float, high: float, scale: int) -> Floats:
    """Return edges over a range, at this scale or as much coarser as it takes. Zero is an edge."""
    if low > 0 or high < 0:
        found = np.sign(low) * _powers(min(abs(low), abs(high)), max(-low, high), scale)
    else:
        least = max(-low, high) / 1024
        sides = [np.zeros(1)]
        if low:
            sides.append(-_powers(min(least, -low), -low, scale))
        if high:
            sides.append(_powers(min(least, high), high, scale))
        found = np.concatenate(sides)
    if len(found) > MOST:
        return exponential(low, high, scale - 1)
    return np.sort(found)


def even(low: float, high: float, grid: Grid) -> Floats:
    """Return even edges over a range. A bucket's width in steps is a power of two."""
    first = math.floor(low / grid.step)
    last = math.floor(high / grid.step)
    width = 1 << ((last - first) // (MOST - 2)).bit_length()
    steps = np.arange(first // width, last // width + 2) * width
    return np.asarray(grid.size(steps - 0.5), float)


def ends(bins: Bins) -> tuple[Floats, Floats]:
    """Return both edges of each bin but zero's. Those of even bins lie halfway between steps."""
    if bins.grid:
        first, last = bins.steps()
        return bins.grid.size(first - 0.5), bins.grid.size(last + 0.5)
    sign, index = bins.indices()
    with np.errstate(over="ignore"):
        both = sign * np.exp2(np.stack([index, index + 1]) * 2.0**-bins.scale)
    return both.min(0), both.max(0)


def up_to(bins: Bins, edges: Floats) -> Floats:
    """Return how many values lie up to each edge. A bin across an edge is shared out."""
    lower, upper = ends(bins)
    at = edges[:, None]
    with np.errstate(all="ignore"):
        if bins.grid:
            part = (at - lower) / (upper - lower)
        else:
            part = np.log(at / lower) / np.log(upper / lower)
    share = np.where(at >= upper, 1, np.where(at <= lower, 0, np.nan_to_num(part)))
    counts: Floats = np.floor(share * bins.counts + 1e-9).sum(1)
    counts[edges >= 0] += bins.zeros
    return counts
