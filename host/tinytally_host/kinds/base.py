"""The core of a kind of sketch: a `Kind`, and the `Total` that adds such sketches up.

parts.py has what a kind may offer beyond this.
"""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any, ClassVar, NamedTuple, Self

from tinytally_host.answer import Answer, Question
from tinytally_host.device.sketches import MOST_NOTED, Reading, Sketch
from tinytally_host.errors import TallyError
from tinytally_host.stats.amounts import NOTHING, Amounts
from tinytally_host.stats.bins import Bins

DROPPED = 0  # the place, among a reading's notes, of the events that the board could not count


class Family(NamedTuple):
    """The kinds that answer one question. Under one name, they make one metric."""

    name: str
    noun: str  # what their answers count
    sums: bool = True  # whether a repeated event counts again
    subtracts: bool = True  # whether two states give what came between them
    lasts: bool = False  # whether a later state takes the place of all before it
    rated: bool = False  # whether their answers are counts that have a rate

    @property
    def by_periods(self) -> bool:
        """Whether a window takes their periods whole."""
        return not self.subtracts and not self.lasts


COUNTS = Family("counts", "events", rated=True)
VALUES = Family("values", "value")
COMMONEST = Family("commonest", "events", subtracts=False)
DISTINCT = Family("distinct", "distinct keys", sums=False, subtracts=False)
PRESENT = Family("present", "distinct keys", sums=False, subtracts=False, lasts=True)


class Growth(NamedTuple):
    """A state, of which a part from `least` to `most` has been counted elsewhere."""

    end: Reading
    least: Amounts = NOTHING
    most: Amounts = NOTHING

    def beyond(self, common: Amounts, surely: bool) -> Growth:
        """Return it less a further part that may have been counted elsewhere, or surely has."""
        return Growth(self.end, self.least | common if surely else self.least, self.most | common)


class Share(NamedTuple):
    """What one period of one board brings to a total, of one sketch in one spec."""

    spec: bytes
    growths: Sequence[Growth] = ()  # these add up
    states: Sequence[Reading] = ()  # and these are united
    why: str | None = None  # the cause of any doubt
    unbounded: bool = False  # whether any number of events may be uncounted
    mixed: bool = False  # whether a growth's `least` may be of no state that it grew from
    joint: bool = False  # whether what was counted elsewhere may be in another board's share
    latest: Reading | None = None  # the state with the newest event, if that is known and matters
    merged: bool = False  # whether it is of a merged dump

    @property
    def unit(self) -> str | None:
        for growth in self.growths:
            if growth.end.names and growth.end.unit:
                return growth.end.unit
        return next((state.unit for state in self.states if state.names), None)

    def losses(self) -> Counter[int]:
        """Return the certain part of each of the readings' notes, by its place."""
        sums: Counter[int] = Counter()
        for end, _, most in self.growths:
            for place, count in enumerate(end.notes):
                if count:
                    sums[place] += count - most.counts.get(~place, 0)
        return sums


Rank = tuple[Any, ...]  # puts shares in one order, whatever the order in which they are added


class Origin(NamedTuple):
    """Where a share comes from, for the totals that must know which of two came later."""

    device: str = ""
    sequence: int = 0  # of a device's shares in one sequence, the higher place is the later
    place: int = 0
    time: float | None = None  # of its last frame, if an arrival bears that out
    rank: Rank = ()


UNKNOWN = Origin()


def noted(reading: Reading) -> dict[int, int]:
    """Return a reading's notes, under the negative keys that they have among `Amounts`."""
    return {~place: count for place, count in enumerate(reading.notes) if count}


def some_of(names: Sequence[str]) -> str:
    """Return the first few names, for a sentence."""
    text = ", ".join(names[:3])
    return f"{text} and {len(names) - 3:,} more" if len(names) > 3 else text


class KeyCounts(NamedTuple):
    """Certain bounds on the events of frequent keys, each as the least and the most."""

    every: tuple[float, float]  # of all keys together
    held: Mapping[int | str, tuple[float, float]]
    rest: float  # the most that any other key has


class Answering(ABC):
    """Gives the answers for one metric: a `Total`, or several that are not alike."""

    @abstractmethod
    def answers(self, question: Question) -> list[Answer]:
        """Return all that there is to say."""

    def brief(self, answers: list[Answer]) -> list[Answer]:
        """Return those of its answers that a person should see."""
        return answers

    def bins(self) -> tuple[Bins, ...]:
        """Return the distribution to chart and export, for each form that has one."""
        return ()

    def remarks(self) -> list[str]:
        """Return a sentence on each thing that the reader of its answers should know."""
        return []

    def left_out(self) -> set[str]:
        """Return the devices that it was given, and could not use."""
        return set()

    def slots(self) -> set[int | str]:
        """Return the name, or else the number, of each slot that its counters have."""
        return set()

    def keys(self) -> KeyCounts | None:
        """Return the events of frequent keys, if it has such."""
        return None

    def rejected(self) -> int:
        """Return how many readings were left out because they were no finite number."""
        return 0

    def reach(self) -> float | None:
        """Return the seconds that its answers look back, if they are of a sliding window."""
        return None


class Total(Answering):
    """Adds up sketches that are alike. A kind supplies `_include`, `_merge` and `answers`.

    Its answers must not depend on the order of the shares, or on which of them were merged first.
    The stored sums and Dask's workers pickle it, so it should hold only plain data.
    """

    asks: ClassVar[tuple[str, ...]] = ()  # which of slot, stat, key and last_s `estimate` takes
    noun: ClassVar[str] = "events"  # what its boards drop

    def __init__(self) -> None:
        self.losses: Counter[int] = Counter()  # the readings' notes, by place
        self.uncounted: float = 0  # the most events that can have been dropped
        # Causes of doubt, each with the rank of its share.
        self._first_cause: tuple[Rank, str] | None = None
        self._last_unbounded: tuple[Rank, str] | None = None

    @property
    def why(self) -> str | None:
        """The cause of any doubt. One that leaves no upper bound matters most."""
        cause = self._last_unbounded or self._first_cause
        return cause[1] if cause else None

    def _blame(self, rank: Rank, why: str, unbounded: bool = False) -> None:
        if unbounded:
            self._last_unbounded = max(self._last_unbounded or (rank, why), (rank, why))
        else:
            self._first_cause = min(self._first_cause or (rank, why), (rank, why))

    def include(self, share: Share, origin: Origin = UNKNOWN) -> None:
        """Add one period's share."""
        noted_any = False
        for end, least, _ in share.growths:
            if any(end.notes):
                noted_any = True
                dropped = end.notes[DROPPED]
                if dropped >= MOST_NOTED:
                    self.uncounted = math.inf
                elif dropped:
                    self.uncounted += dropped - least.counts.get(~DROPPED, 0)
        if noted_any:
            self.losses += share.losses()
        if share.unbounded:
            self.uncounted = math.inf
        if share.why:
            self._blame(origin.rank, share.why, share.unbounded)
        self._include(share, origin)

    def merge(self, other: Self) -> None:
        """Add all that another total has. That one is unchanged, and shares nothing with this."""
        self.losses.update(other.losses)
        self.uncounted += other.uncounted
        if other._first_cause:
            self._blame(*other._first_cause)
        if other._last_unbounded:
            self._blame(*other._last_unbounded, unbounded=True)
        self._merge(other)

    @abstractmethod
    def _include(self, share: Share, origin: Origin) -> None: ...

    @abstractmethod
    def _merge(self, other: Self) -> None: ...

    def reading(self) -> Reading:
        """Return one state for what is certain, with the rest as dropped. `merge` writes that."""
        raise TallyError("cannot merge this kind of sketch; use decode --by fleet")

    def estimate(self, question: Question, slot: int | str | None) -> Answer:
        """Return the one answer that the function `estimate` gives."""
        return self.answers(question)[0]

    def doubt(self) -> float:
        """Return how many values there may be beside those in `bins`."""
        return self.uncounted

    def remarks(self) -> list[str]:
        dropped = self.losses[DROPPED]
        if not dropped:
            return []
        count = "an unknown number of" if dropped >= MOST_NOTED else f"{dropped:,}"
        return [f"{count} {self.noun} were dropped on the board, and are not counted"]

    def _explained(self, answer: Answer, doubtful: bool) -> Answer:
        """Return an answer whose bounds already allow for all, with the losses and the cause."""
        if not doubtful and not self.uncounted:
            return answer
        more_than_dropped = self.uncounted > self.losses[DROPPED]
        why = self.why if doubtful or more_than_dropped else None
        return replace(answer, dropped=self.losses[DROPPED], why=why)

    def _widened(self, answer: Answer, upper: float) -> Answer:
        """Return a count that may be as high as `upper`, and higher by all that was dropped."""
        most = max(answer.upper, upper) + self.uncounted
        if most == answer.upper:
            return self._explained(answer, False)
        method = "bounds" if answer.method == "exact" else answer.method
        return self._explained(replace(answer, upper=most, method=method), upper > answer.upper)

    def _merged_notes(self, count: int, doubtful: int = 0) -> tuple[int, ...]:
        """Return so many notes for a merged reading. Events in doubt count as dropped."""
        notes = self.uncounted + doubtful, *(self.losses[place] for place in range(1, count))
        return tuple(int(min(total, MOST_NOTED)) for total in notes)


_ONLY: dict[type, Kind] = {}


class Kind(ABC):
    """What the host must know of a kind of sketch to count it. docs/new-kind.md adds one."""

    name: ClassVar[str]  # on the command line and in answers
    device: ClassVar[Callable[..., Sketch]]  # the class on the board
    family: ClassVar[Family]
    methods: ClassVar[tuple[str, ...]] = ("exact",)  # the default comes first
    whole_stats: ClassVar[tuple[str, ...]] = ()  # for which a window must take whole periods

    def __new__(cls) -> Self:
        """There is one of each, also in a total that has been pickled."""
        return _ONLY.setdefault(cls, super().__new__(cls))  # type: ignore[return-value]

    @abstractmethod
    def check(self, blank: Reading, state: bytes) -> bool:
        """Return whether a sketch that began as `blank` could have reached this state."""

    @abstractmethod
    def total(self) -> Total:
        """Return an empty total."""

    def amounts(self, reading: Reading) -> Amounts:
        """Return all in a state that adds up, and only rises. The history knows no more of it."""
        return Amounts(noted(reading))

    def grew(self, before: Reading, now: Reading) -> bool:
        """Return whether one state can have led to the other, given that no amount has fallen."""
        return True

    def holds(self, now: Reading, before: Reading) -> bool:
        """Return whether nothing is lost without the earlier of two states that rise."""
        return True

    def alike(self, spec: bytes) -> object:
        """Return a value that is equal for the sketches that one total can take."""
        return None

    def together(self, readings: Iterable[Reading]) -> Total:
        """Return the total of whole states."""
        total = self.total()
        for reading in readings:
            total.include(Share(reading.spec, (Growth(reading),), (reading,)))
        return total
