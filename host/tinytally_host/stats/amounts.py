"""Amounts that only rise, such as a histogram's bins or a bank's slots, and their order."""

from __future__ import annotations

import operator
from dataclasses import dataclass, field


@dataclass(slots=True, unsafe_hash=True)  # which lets it be a default, and is quicker than frozen
class Amounts:
    """Positive counts by key, which never change. `|` and `&` take the greater and the lesser.

    Keys from 0 up have lost their lowest `coarse` bits, so two operands meet at the coarser.
    Negative keys stand apart, and never merge.
    """

    counts: dict[int, int] = field(default_factory=dict)
    coarse: int = 0

    def at(self, coarse: int) -> dict[int, int]:
        """Return the counts as they are once their keys have lost so many bits in all."""
        if coarse == self.coarse:
            return self.counts
        merged: dict[int, int] = {}
        for key, count in self.counts.items():
            key = key if key < 0 else key >> coarse - self.coarse
            merged[key] = merged.get(key, 0) + count
        return merged

    def _beside(self, other: Amounts) -> tuple[dict[int, int], dict[int, int], int]:
        """Return the counts of both at the coarser one's keys, and how coarse those are."""
        coarse = max(self.coarse, other.coarse)
        return self.at(coarse), other.at(coarse), coarse

    def __bool__(self) -> bool:
        return bool(self.counts)

    def __le__(self, other: Amounts) -> bool:
        a, b, _ = self._beside(other)
        return a.keys() <= b.keys() and all(map(operator.le, a.values(), map(b.__getitem__, a)))

    def __or__(self, other: Amounts) -> Amounts:
        a, b, coarse = self._beside(other)
        return Amounts(a | {key: n for key, n in b.items() if n > a.get(key, 0)}, coarse)

    def __and__(self, other: Amounts) -> Amounts:
        a, b, coarse = self._beside(other)
        return Amounts({key: min(n, b[key]) for key, n in a.items() if key in b}, coarse)

    def __add__(self, other: Amounts) -> Amounts:
        a, b, coarse = self._beside(other)
        return Amounts(a | {key: n + a.get(key, 0) for key, n in b.items()}, coarse)

    def __sub__(self, other: Amounts) -> Amounts:
        """Return what this has beyond the other."""
        a, b, coarse = self._beside(other)
        return Amounts({k: left for k, n in a.items() if (left := n - b.get(k, 0)) > 0}, coarse)

    def only(self, keys: frozenset[int] | None) -> Amounts:
        """Return the counts of these keys alone. None stands for all keys."""
        if keys is None:
            return self
        return Amounts({key: n for key, n in self.counts.items() if key in keys}, self.coarse)

    @property
    def total(self) -> int:
        return sum(self.counts.values())


NOTHING = Amounts()


class RunningSum:
    """A sum of amounts that grows in place, so that each addition costs only its own keys."""

    __slots__ = "_coarse", "_counts"

    def __init__(self) -> None:
        self._counts: dict[int, int] = {}
        self._coarse = 0

    def add(self, amounts: Amounts) -> None:
        if amounts.coarse > self._coarse:
            self._counts = self.value().at(amounts.coarse)
            self._coarse = amounts.coarse
        counts = self._counts
        shift = self._coarse - amounts.coarse
        for key, count in amounts.counts.items():
            if shift and key >= 0:
                key >>= shift
            counts[key] = counts.get(key, 0) + count

    def value(self) -> Amounts:
        """Return the sum so far."""
        return Amounts(dict(self._counts), self._coarse)
