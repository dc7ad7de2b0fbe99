"""Between a histogram's state and its `Bins`."""

from __future__ import annotations

import itertools
from collections import Counter
from collections.abc import Iterable
from dataclasses import replace
from functools import lru_cache
from typing import Any

import numpy as np

from tinytally.histogram import Histogram
from tinytally_host.arrays import Ints, as_sequence, log2, pack
from tinytally_host.device.sketches import (
    Reading,
    Sketch,
    count_bin,
    even_key,
    fine_key,
    params_of,
    reading_of,
    set_state,
    sketch_of,
)
from tinytally_host.errors import TallyError
from tinytally_host.kinds.base import DROPPED
from tinytally_host.stats.amounts import Amounts
from tinytally_host.stats.bins import Bins
from tinytally_host.stats.steps import Grid

ZEROS = ~4  # their key among amounts, after those of the notes
INFINITIES = 2, 3  # their places among the notes


def is_even(spec: bytes) -> bool:
    """Return whether a histogram has even bins: only then does it have parameters."""
    return len(spec) > 4


def fine_keys(values: Iterable[Any]) -> Ints:
    """Return `tinytally.histogram.fine_key` of each."""
    items = as_sequence(values)
    if isinstance(items, list) and set(map(type, items)) <= {int, float}:
        items = np.array(items) if all(not abs(item) > 2**53 for item in items) else items
    if not isinstance(items, np.ndarray) or items.dtype.kind not in "fiub" or items.ndim != 1:
        return np.array([fine_key(item) for item in items], np.int64)
    x = items.astype(np.float64)
    fraction, shift = np.frexp(np.where(np.isfinite(x) & (x != 0), np.abs(x), 1))
    logs = log2((fraction * 2**29).astype(np.int64))
    keys = 0x600000 + (shift - 29 << 10) + (logs >> 10) - (fraction == 0.5)
    keys = np.where(x < 0, keys ^ 0x7FFFFF, keys)
    result: Ints = np.select([x == 0, np.isnan(x), x == np.inf, x == -np.inf], [0, 1, 2, 3], keys)
    if items.dtype.kind in "iu":  # a float cannot hold these exactly
        for i in np.flatnonzero(np.abs(x) >= 2**53):
            result[i] = fine_key(int(items[i]))
    return result


def even_keys(sketch: Sketch, values: Iterable[Any]) -> Ints:
    """Return each value's key by the device's own rule; and a 0 if one is the first rounded."""
    items = as_sequence(values)
    trial = sketch_of(reading_of(sketch))
    counts = Counter(items if isinstance(items, list) else items.tolist())
    keys = np.repeat([even_key(trial, value) for value in counts], list(counts.values()))
    if trial.state[2] != sketch.state[2]:  # the first byte of the zeros
        keys = np.append(keys, 0)
    return keys.astype(np.int64)


def _run_of_bins(bits: int, first: int, length: int, width: int) -> dict[int, int]:
    """Return the bins that are not empty, among so many counts at the low end of `bits`."""
    cell = (1 << width) - 1
    places = zip(range(first, first + length), range(0, length * width, width), strict=True)
    return {key: count for key, at in places if (count := bits >> at & cell)}


@lru_cache(64)
def parsed(state: bytes) -> Amounts | None:
    """Return the bins and zeros, if the state is the one that a board writes for them."""
    coarse = state[0]
    width = state[1]
    rest = int.from_bytes(state[7:], "little")
    if coarse > 20 or width > 48 or bool(width) != bool(rest):
        return None
    size = 23 - coarse  # the bits of a key
    left = 8 * len(state) - 56  # the bits that the runs have not yet used
    keys = (1 << size) - 1
    counts: dict[int, int] = {}
    stop = None  # one past the last bin that was not empty
    while rest:
        first = rest & keys
        length = rest >> size & keys
        rest = rest >> 2 * size
        left -= 2 * size + length * width
        joins = stop is not None and (first - stop) * width <= 2 * size
        if left < 0 or not length or joins or first + length > keys + 1:
            return None
        run = _run_of_bins(rest, first, length, width)
        stop = first + length
        if first not in run or stop - 1 not in run:
            return None
        if (length - len(run)) * width > 2 * size:
            longest_gap = max(b - a - 1 for a, b in itertools.pairwise(run))
            if longest_gap * width > 2 * size:  # a new run would have been cheaper
                return None
        counts |= run
        rest >>= length * width
    if max(counts.values(), default=0).bit_length() != width:
        return None
    zeros = int.from_bytes(state[2:7], "little")
    return Amounts(counts | {ZEROS: zeros} if zeros else counts, coarse)


def stored_bins(amounts: Amounts, coarse: int = 0) -> Bins:
    """Return these amounts as bins, halved at least `coarse` times."""
    coarse = max(coarse, amounts.coarse)
    counts = amounts.at(coarse)
    pairs = sorted(item for item in counts.items() if item[0] >= 0)
    keys, values = np.array(pairs, np.int64).reshape(-1, 2).T
    return Bins(10 - coarse, keys, values, counts.get(ZEROS, 0))


def meant(bins: Bins, spec: bytes, rounded: bool = False, rough: bool = False) -> Bins:
    """Return what the stored bins stand for. Among even ones, the zeros only mark a rounding."""
    if not is_even(spec):
        return bins
    digits, places = params_of(spec)
    return replace(bins, zeros=0, grid=Grid(digits, places, rounded or bool(bins.zeros), rough))


def unbinned(reading: Reading) -> int:
    """Return how many values may lie anywhere: those dropped, or beyond the reach of even bins."""
    places = (DROPPED, *INFINITIES) if is_even(reading.spec) else (DROPPED,)
    return sum(reading.notes[place] for place in places)


def bins_of(sketch: Sketch) -> Bins:
    """Return a histogram's bins."""
    if not isinstance(sketch, Histogram):
        raise TypeError(f"expected a Histogram, not {type(sketch).__name__}")
    reading = reading_of(sketch)
    bins = stored_bins(amounts_of(reading.state))
    return meant(bins, reading.spec, bool(sketch.dropped), not reading.exact_steps)


def amounts_of(state: bytes) -> Amounts:
    """Return the bins and zeros of a state that must be sound."""
    amounts = parsed(state)
    if amounts is None:
        raise TallyError("no board writes the state that this histogram has")
    return amounts


def _layout(bins: Bins) -> tuple[int, Ints, int]:
    """Return the width of a count, the bins that begin a run, and the bits of the whole state."""
    if not len(bins.keys):
        return 0, bins.keys, 56
    width = int(bins.counts.max()).bit_length()
    header = 2 * (13 + bins.scale)
    gaps = (np.diff(bins.keys) - 1) * width
    bits = 56 + header + width * len(bins.keys) + int(np.minimum(gaps, header).sum())
    return width, np.flatnonzero(np.append(True, gaps > header)), bits


def size_for(bins: Bins) -> int:
    """Return the bytes that hold them at their scale."""
    return max(16, -(-_layout(bins)[2] // 8))


def fitted(bins: Bins, nbytes: int) -> Bins:
    """Return them at the finest scale that fits, or else the coarsest."""
    while _layout(bins)[2] > 8 * nbytes and bins.scale > -10:
        bins = Bins.join([bins], bins.scale - 1)
    return bins


def state_of(bins: Bins, nbytes: int) -> bytes | None:
    """Return the state that holds just these bins, if so many bytes can."""
    width, starts, bits = _layout(bins)
    if bits > 8 * nbytes or width > 48 or bins.zeros >> 40:
        return None
    state = 10 - bins.scale | width << 8 | bins.zeros << 16
    at = 56
    size = 13 + bins.scale
    for start, end in itertools.pairwise([*starts, len(bins.keys)]):
        first = int(bins.keys[start])
        cells = np.zeros(bins.keys[end - 1] - first + 1, np.int64)
        cells[bins.keys[start:end] - first] = bins.counts[start:end]
        state |= (first | len(cells) << size | pack(cells, width) << 2 * size) << at
        at += 2 * size + width * len(cells)
    return state.to_bytes(nbytes, "little")


def include(sketch: Sketch, bins: Bins) -> None:
    """Add these bins, which are as a state stores them, to a sketch."""
    own = stored_bins(amounts_of(bytes(sketch.state)))
    state = state_of(fitted(Bins.join([own, bins]), sketch.nbytes), sketch.nbytes)
    if state is None:  # nothing holds it all: the device's own code counts what it drops
        for key, count in zip(bins.keys.tolist(), bins.counts.tolist(), strict=True):
            count_bin(sketch, key << 10 - bins.scale, count)
        count_bin(sketch, None, bins.zeros)
    else:
        set_state(sketch, state)
