"""What the distinct counters share on the host."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

from tinytally._sketch import _DROPPED
from tinytally_host.answer import Answer, Question
from tinytally_host.kinds.base import Kind, Sketch
from tinytally_host.stats.likelihood import Cells, count

if TYPE_CHECKING:
    from tinytally_host.sources.tables import Column
    from tinytally_host.stats.joint import Pairs


class DistinctKind(Kind):
    unit = "distinct keys"

    @abstractmethod
    def cells(self, sketch: Sketch) -> Cells:
        """What the state says, for the likelihood."""

    @abstractmethod
    def pairs(self, a: Sketch, b: Sketch) -> Pairs:
        """What two states that can merge say together."""

    @abstractmethod
    def other_method(self, sketch: Sketch, question: Question) -> Answer:
        """The answer by a method that is not the default, for a state that is not empty."""

    def from_column(self, column: Column, nbytes: int, seed: int | None, **params: Any) -> Sketch:
        sketch = type(self).device(nbytes, seed=seed or 0, **params)
        self.feed(sketch, column.keys())
        return sketch

    def answers(self, sketches: Sequence[Sketch], question: Question) -> list[Answer]:
        sketch = self.joined(sketches)
        cells = self.cells(sketch)
        if question.method in self.methods[1:] and len(cells.hit) and not cells.saturated:
            return [self.other_method(sketch, question)]
        return [count(cells, question)]

    def supersede(self, old: Sketch, new: Sketch) -> tuple[Sketch, int]:
        dropped = max(old.dropped, new.dropped)
        if old.state != new.state:
            self.merge(old, new)
        old._w[_DROPPED] = dropped
        return old, 0

    def warnings(self, sketch: Sketch) -> list[str]:
        return [text.replace("events", "keys") for text in super().warnings(sketch)]
