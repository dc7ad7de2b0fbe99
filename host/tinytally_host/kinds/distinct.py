"""What the distinct counters share on the host."""

from __future__ import annotations

import math
from abc import abstractmethod
from collections.abc import Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any, Self

from tinytally_host.answer import Answer, Question
from tinytally_host.device.sketches import Reading, Sketch, refusal
from tinytally_host.errors import TallyError
from tinytally_host.kinds.base import DISTINCT, Origin, Share, Total
from tinytally_host.kinds.parts import Fed, Formatted, Planned, Values
from tinytally_host.stats.likelihood import Cells, count

if TYPE_CHECKING:
    from tinytally_host.stats.joint import Pairs

_WAITING = 512  # states that are united at once, since a union has a fixed cost


def least_keys(lower: float) -> float:
    """Return a lower bound that also holds for keys on which the 32-bit hash never collides.

    Random keys would need `lower` to reach as many hashes as this many do. Near 2**32 keys the
    hash's second word takes over, and the excess grows no further.
    """
    load = lower / 2**32
    return lower - math.floor(lower * min(1 + math.expm1(-load) / load, 0.3)) if lower else lower


class DistinctTotal(Total):
    """The union of distinct counters that can merge."""

    noun = "keys"

    def __init__(self, kind: DistinctKind) -> None:
        super().__init__()
        self._kind = kind
        self._states: list[Reading] = []

    def _include(self, share: Share, origin: Origin) -> None:
        self._unite_with(share.states)

    def _merge(self, other: Self) -> None:
        self._unite_with(other._states)

    def __getstate__(self) -> dict[str, Any]:
        """Return what to pickle, which is one state for all."""
        if self._states:
            self._united()
        return vars(self)

    def _unite_with(self, states: Sequence[Reading]) -> None:
        self._states += states
        if len(self._states) > _WAITING:
            self._united()

    def _united(self) -> Reading:
        if len(self._states) > 1:
            specs = dict.fromkeys(reading.spec for reading in self._states)
            first, *others = sorted(specs, key=len, reverse=True)  # that can take in the others
            for spec in others:
                if why := refusal(first, spec):
                    raise TallyError(f"cannot merge: {why}")
            self._states = [self._kind.unite(self._states)]
        return self._states[0]

    def reading(self) -> Reading:
        return self._united()._replace(notes=self._merged_notes(1))

    def answers(self, question: Question) -> list[Answer]:
        kind = self._kind
        reading = self._united()
        cells = kind.cells(reading)
        answer = None
        if len(cells.hit) and not cells.saturated:
            if question.method in (None, "running"):
                answer = kind.streamed(reading, question)
            elif question.method in kind.methods[1:]:
                answer = kind.other_method(reading, question)
        answer = answer or count(cells, question)
        if not answer.saturated:
            answer = replace(answer, lower=least_keys(answer.lower))
        return [self._widened(answer, answer.upper)]


class DistinctKind(Fed, Planned, Formatted):
    """A counter of distinct keys, whose states unite into the state for all their keys."""

    family = DISTINCT

    @abstractmethod
    def unite(self, readings: Sequence[Reading]) -> Reading:
        """Return the state of one sketch that saw the keys of all these. It has no notes."""

    @abstractmethod
    def cells(self, reading: Reading) -> Cells:
        """Return what the state says, for the likelihood."""

    @abstractmethod
    def pairs(self, a: Reading, b: Reading) -> Pairs:
        """Return what two states that can merge say together."""

    @abstractmethod
    def other_method(self, reading: Reading, question: Question) -> Answer:
        """Return the answer by a method that is not the default, for a state that is not empty."""

    def streamed(self, reading: Reading, question: Question) -> Answer | None:
        """Return the answer from the board's own running estimate, if the state has a valid one."""
        return None

    def from_column(self, column: Values, nbytes: int, seed: int | None, **params: Any) -> Sketch:
        return self._fed(type(self).device(nbytes, seed=seed or 0, **params), column.keys())

    def holds(self, now: Reading, before: Reading) -> bool:
        return now.state == before.state or self.unite([now, before]).state == now.state

    def total(self) -> Total:
        return DistinctTotal(self)
