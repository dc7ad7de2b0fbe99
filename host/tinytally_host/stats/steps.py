"""Values that were rounded to whole steps."""

from __future__ import annotations

from typing import Any, NamedTuple

# An older board rounds with its own floats. That takes three operations, and with
# floats of 30 bits each can lose 3.5 * 2**-23 of its result.
ROUGH_ERROR = 2**-19


class Grid(NamedTuple):
    """A step of digits / 10**places."""

    digits: int
    places: int
    rounded: bool = False  # whether any value may have lain between two steps
    rough: bool = False  # whether a board may have rounded them with its own floats

    @property
    def step(self) -> float:
        return self.size(1)  # type: ignore[no-any-return]

    def slack(self, steps: Any) -> Any:
        """Return how far, in steps, a value may lie from so many. It takes an array too.

        A tie is judged by the nearest double, which adds a hair.
        """
        slack = 0.5 + 1e-7 if self.rounded else 0
        is_plain = not self.rounded and (self.digits, self.places) == (1, 0)
        if self.rough and not is_plain:
            return slack + ROUGH_ERROR * (abs(steps) + slack)
        return slack

    def size(self, steps: Any) -> Any:
        """Return the size of so many steps, for a number or an array. Whole steps give integers."""
        return steps * self.digits / 10**self.places if self.places else steps * self.digits
