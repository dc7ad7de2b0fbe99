"""A question put to a sketch, and its answer."""

from __future__ import annotations

from dataclasses import dataclass, field, replace

from tinytally_host.errors import UsageError

SIDES = ("both", "lower", "upper")
SEVERAL_BOARDS = "the lowest and the highest of the boards' last readings"  # as a `why`


@dataclass(frozen=True)
class Answer:
    """The truth lies from `lower` to `upper` with probability `level`; 1 means for certain.

    An unbounded side is infinite. With no data, `value` is NaN. The bounds allow for the events
    that were `dropped`, but not for the periods that are `missing`.
    """

    value: float
    lower: float
    upper: float
    level: float
    method: str
    slot: int | None = None
    slot_name: str | None = None
    q: float | None = None
    count: int | None = None
    relative_error: float | None = None
    saturated: bool = False
    dropped: int = 0
    missing: int = 0
    count_upper: float | None = None  # where `count` is only the least
    why: str | None = None  # where the frames cannot settle the answer
    key: int | str | None = None  # a frequent one; bytes as hex
    stat: str | None = None
    step: float | None = None  # to which the values were rounded
    unit: str | None = None  # of the value and its bounds, as the board gave it
    refined: float | None = field(default=None, compare=False, repr=False)  # see `likely`

    @property
    def likely(self) -> float:
        """The best guess. For a quantile it is mostly nearer than `value`; else it is `value`."""
        return self.value if self.refined is None else self.refined

    @property
    def label(self) -> int | str | None:
        """Its slot's name, or else its slot's number."""
        return self.slot if self.slot_name is None else self.slot_name


def in_unit(answer: Answer, unit: str | None) -> Answer:
    """Return an answer with its sketch's unit, unless it is a count of readings."""
    return replace(answer, unit=unit) if unit and answer.stat != "count" else answer


@dataclass(frozen=True)
class Question:
    """What to ask of each metric."""

    level: float = 0.95
    method: str | None = None
    side: str = "both"
    quantiles: tuple[float, ...] = (0.5, 0.9, 0.99)
    all_slots: bool = False
    total: bool = False
    stats: bool = False  # a histogram's minimum, maximum and mean
    last_s: float | None = None  # the part of a sliding window
    stat: str | None = None  # these two choose the one answer of `estimate`
    key: object = None

    def __post_init__(self) -> None:
        if not 0.5 <= self.level <= 1 - 1e-9:
            raise UsageError(f"the level must be at least 0.5 and under 1, not {self.level}")
        if self.side not in SIDES:
            raise UsageError(f"the side is one of {', '.join(SIDES)}, not {self.side!r}")
        if not all(0 <= q <= 1 for q in self.quantiles):
            raise UsageError("a quantile lies from 0 to 1, such as 0.99")

    @property
    def tails(self) -> tuple[float, float]:
        """The chance allowed for the lower bound to fail, and the upper. 0: no such bound."""
        miss = 1 - self.level
        return {"both": (miss / 2, miss / 2), "lower": (miss, 0), "upper": (0, miss)}[self.side]
