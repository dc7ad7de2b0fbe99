"""LinearLegions as its paper has it: the reference that the fixed-size form is compared with."""

from __future__ import annotations

import math
from collections.abc import Iterable
from typing import Any

import numpy as np

from tinytally_host.answer import Answer, Question
from tinytally_host.arrays import Floats, batches, hash_word
from tinytally_host.stats.likelihood import Cells, count

__all__ = ["LinearLegions"]


class LinearLegions:
    """Keeps the fringe of the endless bitmap, from its first 0 to its last 1. That grows."""

    def __init__(self, alpha: float, seed: int = 0) -> None:
        if not 1e-6 <= alpha <= 1:
            raise ValueError("alpha must lie from 1e-6 to 1")
        self.alpha = alpha
        self.seed = seed
        self.start = 0  # every bit below is set
        self.fringe = np.zeros(0, bool)

    def feed(self, keys: Iterable[Any]) -> None:
        for batch in batches(keys):
            word = hash_word(batch, self.seed, 0) << 30 | hash_word(batch, self.seed, 1)
            self.feed_hashes((word + 0.5) / 2.0**60)

    def feed_hashes(self, uniform: Floats) -> None:
        """Add keys by their hashes, each in (0, 1]."""
        self._set(self.start, (-np.log(uniform) / self.alpha).astype(np.int64))

    def merge(self, other: LinearLegions) -> None:
        if (self.alpha, self.seed) != (other.alpha, other.seed):
            raise ValueError("cannot merge: alpha and seed must be equal")
        self._set(max(self.start, other.start), other.start + np.flatnonzero(other.fringe))

    def _set(self, start: int, indices: Any) -> None:
        ones = np.append(indices, self.start + np.flatnonzero(self.fringe)) - start
        bits = np.zeros(max(ones.max(initial=-1), -1) + 2, bool)
        bits[ones[ones >= 0]] = True
        solid = int(np.argmin(bits))
        self.start = start + solid
        self.fringe = bits[solid:-1]

    def estimate(self, level: float = 0.95) -> Answer:
        ones = np.append(np.arange(self.start), self.start + np.flatnonzero(self.fringe))
        rate = -math.expm1(-self.alpha)
        clear = rate * np.exp(-self.alpha * (self.start + np.flatnonzero(~self.fringe))).sum()
        tail = math.exp(-self.alpha * (self.start + len(self.fringe)))
        return count(Cells(rate * np.exp(-self.alpha * ones), clear + tail), Question(level))
