"""A run is one boot within one period. This module reads its frames, once and in order."""

from __future__ import annotations

import copy
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import Any, NamedTuple, TypeVar

from tinytally_host.device import frames
from tinytally_host.device.frames import CLOSED, KEPT, LATE, MERGED, Label, Layout
from tinytally_host.device.sketches import Reading
from tinytally_host.history.periods import Form
from tinytally_host.kinds import kind_for
from tinytally_host.stats.amounts import Amounts
from tinytally_host.store.database import Database
from tinytally_host.store.records import RunKey, StoredFrame, Timing
from tinytally_host.store.times import SLACK, looks_unset

_STATES = 64  # that a run keeps apart, of a kind whose states are united
_MANY_FRAMES = 2000  # in a run, beyond which a question reads only those near its edges
Spans = Sequence[tuple[float, float]]
_Dated = TypeVar("_Dated", StoredFrame, Timing)


@lru_cache(256)
def amounts(reading: Reading) -> Amounts:
    """Return all in a state that adds up and only rises."""
    return kind_for(reading.spec).amounts(reading)


def live_time(clock: int, first: float, last: float) -> float:
    """Return when a frame was made that was not kept, from its first and last arrivals.

    With no clock in it, a frame that comes again may be a new report of an idle board.
    """
    if not clock:
        return last
    return clock if abs(clock - first) <= SLACK else first


@dataclass(slots=True)
class Climb:
    """Frames from one revision to another, in which a sketch has not fallen."""

    start: int
    first: Reading
    end: int
    last: Reading


class Track:
    """One sketch through a run. It has a new climb after each fall."""

    __slots__ = "clashes", "climbs", "kind", "states"

    def __init__(self, revision: int, reading: Reading) -> None:
        self.kind = kind_for(reading.spec)
        self.climbs = [Climb(revision, reading, revision, reading)]
        self.states = [] if self.kind.family.sums else [reading]
        self.clashes = False  # whether one revision has two states

    @property
    def first(self) -> Reading:
        return self.climbs[0].first

    @property
    def last(self) -> Reading:
        return self.climbs[-1].last

    @property
    def adds(self) -> bool:
        """Whether it has anything that must not be counted twice."""
        return self.kind.family.sums or any(any(climb.last.notes) for climb in self.climbs)

    def unite_states(self) -> None:
        if len(self.states) > 1:
            self.states = [self.kind.together(self.states).reading()]

    def _keep_state(self, reading: Reading) -> None:
        if self.kind.family.lasts:
            self.states.clear()
        self.states.append(reading)
        if len(self.states) > _STATES:
            self.unite_states()

    def take(self, revision: int, reading: Reading, merged: bool) -> None:
        """Take the sketch's state in the run's next frame."""
        climb = self.climbs[-1]
        if reading == climb.last:
            climb.end = revision
            return
        if not self.kind.family.sums:
            self._keep_state(reading)
            if reading.notes == climb.last.notes:
                climb.end = revision
                climb.last = reading
                return
        if revision == climb.end:
            self.clashes |= not merged
            climb.last = max(reading, climb.last, key=lambda state: (amounts(state).total, state))
            if climb.start == revision:
                climb.first = climb.last
        elif merged or self._rose(climb.last, reading):
            climb.end = revision
            climb.last = reading
        else:
            self.climbs.append(Climb(revision, reading, revision, reading))

    def _rose(self, before: Reading, now: Reading) -> bool:
        return amounts(before) <= amounts(now) and self.kind.grew(before, now)


class _Claim(NamedTuple):
    """A time that only the board's clock gives. The best claim is the greatest."""

    is_set: bool = False
    revision: int = -1
    clock: int = 0


class Run:
    """What the frames of one run come to. `corrections` replace some arrivals, by serial."""

    def __init__(
        self, key: RunKey, ids: tuple[int, ...], corrections: Mapping[int, float] | None = None
    ) -> None:
        self.key = key
        self.ids = ids
        self.corrections = corrections
        self.changed = 0  # the last write that it has taken in
        self.rewritten = 0  # the last that came other than at its end
        self.is_placed = True  # whether its arrivals give its place among the boots
        self.frames = 0  # that it has taken, some of them twice
        self.revisions = 0  # how many different ones
        self.flags = 0  # of any of its frames
        self.has_new_save = False  # whether a late frame shows a save other than the restored one
        self.first_revision = -1
        self.revision = -1
        self._first_frame = b""
        self.begins_kept = False  # whether that frame was kept
        self.label: Label = None
        self.parts: tuple[int, ...] = ()  # of a merged dump
        self.tracks: dict[Form, Track] = {}
        self.stages: dict[tuple[Form, int], tuple[int, list[Reading]]] = {}  # see `History.stages`

        # Of the frames that were not kept:
        self.started = math.inf  # the first arrival
        self.until = -math.inf  # the last
        self.serial = math.inf  # the first to be read
        self.time: float | None = None  # when the last was made
        self.suspect = False  # whether an arrival disagrees with the clock, or with the order
        self.set_back = False  # whether an arrival was too early, and has been corrected

        # Of the others:
        self.opened = 0  # the clock of the first frame, if that is set
        self.kept = math.inf  # the first arrival
        self._claim = _Claim()
        self._all_arrived = True

    def __getstate__(self) -> dict[str, Any]:
        """Return what to pickle for the run's digest."""
        for track in self.tracks.values():
            track.unite_states()
        return vars(self) | {"stages": {}}

    @property
    def layout(self) -> Layout:
        """That of its first frame."""
        return frames.layout_of(self._first_frame)[0]

    @property
    def is_skimmed(self) -> bool:
        """Whether it is long, and so regular that its frames can be looked up by their arrival."""
        if self.revisions <= _MANY_FRAMES or len(self.ids) > 1 or self.flags & (KEPT | MERGED):
            return False
        all_rise = all(
            (track.climbs[0].start, track.climbs[0].end) == (self.first_revision, self.revision)
            for track in self.tracks.values()
        )
        return all_rise and self._all_arrived and not self.suspect and not self.corrections

    @property
    def clock(self) -> int | None:
        """The clock of its last frame for which no arrival vouches."""
        return self._claim.clock or None

    def unplaced(self) -> Run:
        """Return a copy whose first arrival says nothing of its place among the boots."""
        twin = copy.copy(self)
        twin.started = math.inf
        twin.is_placed = False
        return twin

    def _corrected(self, frame: _Dated) -> _Dated:
        if not self.corrections or frame.serial not in self.corrections:
            return frame
        time = self.corrections[frame.serial]
        self.set_back |= time > (frame.first or 0)
        return frame._replace(first=time, last=time)

    def timings(self, database: Database, near: Spans | None = None) -> list[Timing]:
        """Return what dates each of its frames, in order. A long run may give only those `near`."""
        if near is not None and self.is_skimmed:
            revisions = range(self.first_revision, self.revision + 1)
            return database.timings_near(self.ids[0], revisions, near)
        found = database.timings(self.ids)
        return list(map(self._corrected, found)) if self.corrections else found

    def take(self, frame: StoredFrame) -> None:
        """Take the next frame, in the order of revisions. It may have been taken before."""
        layout, at = frames.layout_of(frame.data)
        merged = bool(frame.flags & MERGED)
        if not self.frames:
            self._first_frame = frame.data
            self.first_revision = frame.revision
            self.begins_kept = bool(frame.flags & KEPT)
            if not frame.first and not looks_unset(frame.clock):
                self.opened = frame.clock
        if self.label is None:
            _, self.label = frames.texts(frame.data)
        if merged:
            self.parts = frames.parts(frame.data)
        self.frames += 1
        self.revisions += frame.revision != self.revision
        self.revision = frame.revision
        self.flags |= frame.flags
        # A board in C also saves as it restores, and resends that save with nothing new in it.
        if frame.flags & LATE and (frame.revision > self.key.base or frame.flags & CLOSED):
            self.has_new_save = True
        for name, reading in layout.readings(frame.data, at).items():
            # A plain tuple finds the same entry as a Form does, and is quicker to make.
            if track := self.tracks.get((name, reading.spec)):  # type: ignore[call-overload]
                track.take(frame.revision, reading, merged)
            else:
                self.tracks[Form(name, reading.spec)] = Track(frame.revision, reading)
        self._take_times(self._corrected(frame))

    def _take_times(self, frame: StoredFrame) -> None:
        revision, flags, clock, first, last, serial, _ = frame
        if not flags & KEPT and serial < self.serial:
            self.serial = serial
        if first is not None and last is not None and not flags & (KEPT | MERGED):
            time = live_time(clock, first, last)
            self.suspect |= first < self.until - SLACK or not (time == clock or looks_unset(clock))
            self.started = min(self.started, first)
            self.until = max(self.until, first)
            self.time = max(self.time or 0, time)
            return
        self._all_arrived = False
        if first is not None:
            self.kept = min(self.kept, first)
        # A frame cannot have been made after it arrived.
        if clock and (first is None or not looks_unset(clock) and clock <= first + SLACK):
            self._claim = max(self._claim, _Claim(not looks_unset(clock), revision, clock))
