"""Buckets whose edges never change, and which lie on the edges of any finer bins."""

from __future__ import annotations

import math
from functools import lru_cache

import numpy as np

from tinytally_host.arrays import Floats
from tinytally_host.stats.bins import Bins
from tinytally_host.stats.steps import Grid

MOST = 64


def _powers(low: float, high: float, scale: int) -> Floats:
    first, last = math.floor(math.log2(low) * 2.0**scale), math.ceil(math.log2(high) * 2.0**scale)
    edges: Floats = np.exp2(np.arange(first, last + 1) * 2.0**-scale)
    return edges


@lru_cache(64)
def exponential(low: float, high: float, scale: int) -> Floats:
    """Over that range, at this scale or as much coarser as it takes. Zero has a bucket."""
    if low > 0 or high < 0:
        found = np.sign(low) * _powers(min(abs(low), abs(high)), max(-low, high), scale)
    else:
        least = max(-low, high) / 1024
        sides = (
            sign * _powers(min(least, sign * end), sign * end, scale)
            for sign, end in ((-1, low), (1, high))
            if end
        )
        found = np.concatenate([*sides, [0.0]])
    return np.sort(found) if len(found) <= MOST else exponential(low, high, scale - 1)


def even(low: float, high: float, grid: Grid) -> Floats:
    first, last = math.floor(low / grid.step), math.floor(high / grid.step)
    width = 1 << ((last - first) // (MOST - 2)).bit_length()
    return np.asarray(grid.size(np.arange(first // width, last // width + 2) * width - 0.5), float)


def ends(bins: Bins) -> tuple[Floats, Floats]:
    """The lower and the upper edge of each bin but zero's. Even ones lie halfway between steps."""
    if bins.grid:
        first, last = bins.steps()
        return bins.grid.size(first - 0.5), bins.grid.size(last + 0.5)
    sign, index = bins.indices()
    with np.errstate(over="ignore"):
        both = sign * np.exp2(np.stack([index, index + 1]) * 2.0**-bins.scale)
    return both.min(0), both.max(0)


def up_to(bins: Bins, edges: Floats) -> Floats:
    """The values up to each edge. A bin across one is shared out in proportion."""
    (lower, upper), at = ends(bins), edges[:, None]
    with np.errstate(all="ignore"):
        part = (
            (at - lower) / (upper - lower)
            if bins.grid
            else np.log(at / lower) / np.log(upper / lower)
        )
    share = np.where(at >= upper, 1, np.where(at <= lower, 0, np.nan_to_num(part)))
    counts: Floats = np.floor(share * bins.counts + 1e-9).sum(1) + bins.zeros * (edges >= 0)
    return counts
