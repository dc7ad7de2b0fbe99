"""Values that were rounded to whole steps."""

from __future__ import annotations

from typing import Any, NamedTuple


class Grid(NamedTuple):
    """A step of digits / 10**places; and whether any value may have lain between two steps."""

    digits: int
    places: int
    rounded: bool = False

    @property
    def step(self) -> float:
        return self.size(1)  # type: ignore[no-any-return]

    @property
    def slack(self) -> float:
        """How far a value may lie from its step, in steps. The board's division adds a hair."""
        return 0.5 + 1e-7 if self.rounded else 0

    def size(self, steps: Any) -> Any:
        """Return the size of so many steps, for a number or an array. Whole steps give integers."""
        return steps * self.digits / 10**self.places if self.places else steps * self.digits
