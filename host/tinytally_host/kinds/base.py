"""The host's one interface for a kind of sketch."""

from __future__ import annotations

import copy
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, ClassVar

from tinytally._sketch import _CHANGED
from tinytally_host.answer import Answer, Question
from tinytally_host.errors import TallyError

if TYPE_CHECKING:
    from tinytally._coder import Code
    from tinytally_host.plan.workload import Workload
    from tinytally_host.sources.tables import Column
    from tinytally_host.stats.bins import Bins

Sketch = Any  # the device's classes are checked against MicroPython's stubs, not CPython's


@dataclass(frozen=True)
class Plan:
    sketch: Sketch
    line: str  # the constructor, to paste
    error: float  # relative
    meaning: str  # what that error is, and what else to know
    worst: float = 0  # where the error itself is a matter of chance: what it seldom exceeds


def clone(sketch: Sketch) -> Sketch:
    twin = copy.copy(sketch)
    twin.state, twin._w = bytearray(sketch.state), copy.copy(sketch._w)
    twin._reload()
    return twin


def set_state(sketch: Sketch, state: bytes) -> None:
    """Give a sketch the state that its own updates would have reached."""
    if state != sketch.state:
        sketch.state[:] = state
        sketch._w[_CHANGED] = 1
        sketch._reload()


class Kind(ABC):
    name: ClassVar[str]  # on the command line and in answers
    device: ClassVar[Callable[..., Sketch]]  # the class on the board
    methods: ClassVar[tuple[str, ...]]  # the default comes first
    unit: ClassVar[str]  # what its answers count
    sizes: ClassVar[range]  # the budgets that the planner may try

    @abstractmethod
    def from_column(self, column: Column, nbytes: int, seed: int | None, **params: Any) -> Sketch:
        """A new sketch of a user's data."""

    @abstractmethod
    def feed(self, sketch: Sketch, values: Iterable[Any]) -> None:
        """Update in bulk."""

    @abstractmethod
    def check(self, sketch: Sketch) -> bool:
        """Whether the device could have written this state."""

    @abstractmethod
    def answers(self, sketches: Sequence[Sketch], question: Question) -> list[Answer]:
        """All that there is to say of alike sketches together, each of its own stream."""

    @abstractmethod
    def plan(self, nbytes: int, workload: Workload) -> Plan:
        """What so many bytes buy. A ValueError if they are too few."""

    @abstractmethod
    def changes(self, sketch: Sketch, events: Any) -> Any:
        """How often the state is expected to have changed after so many events (an array)."""

    def estimate(self, sketch: Sketch, question: Question, slot: int | str | None) -> Answer:
        """The one answer that `estimate` gives."""
        if slot is not None:
            raise TallyError(f"slot= is for counter banks, and this is a {self.name}")
        return self.answers([sketch], question)[0]

    def alike(self, sketch: Sketch) -> object:
        """Sketches for which this is equal can be answered together."""
        return None

    def merge(self, into: Sketch, other: Sketch) -> None:
        """The device's merge; a kind may do the same faster."""
        try:
            into.merge(other)
        except ValueError as error:
            raise TallyError(str(error)) from None

    def joined(self, sketches: Sequence[Sketch]) -> Sketch:
        into = clone(sketches[0])
        for other in sketches[1:]:
            self.merge(into, other)
        return into

    def progress(self, sketch: Sketch) -> int:
        """For a kind that counts repeats: a number that only rises within a period."""
        raise NotImplementedError

    def supersede(self, old: Sketch, new: Sketch) -> tuple[Sketch, int]:
        """Of two states from one period, what to keep; and the sign of new's lead over old."""
        before, after = self.progress(old), self.progress(new)
        ahead = (after, new.dropped, new.state) > (before, old.dropped, old.state)
        return new if ahead else old, (after > before) - (after < before)

    def from_piece(self, sketch: Sketch, start: int, end: int) -> bool:
        """Make a sketch stand for the bytes from start to end alone, if they mean anything."""
        return False

    def decode(self, sketch: Sketch, code: Code) -> None:
        """Fill an empty sketch from its entropy-coded form."""
        raise TallyError(f"a {self.name} has no coded form")

    def bins(self, sketches: Sequence[Sketch]) -> Bins | None:
        """The distribution to chart and export, for a kind that has one."""
        return None

    def warnings(self, sketch: Sketch) -> list[str]:
        if sketch.dropped:
            return [f"{sketch.dropped:,} events were dropped on the board, and are not counted"]
        return []
