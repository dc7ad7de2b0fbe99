"""Find each boot's *parent*: the boot that wrote the save which it restored.

A store only ever goes back along its own line. So the save of revision B was written by the last
boot before, of those that began below B. Arrival times say which that is; without them, any may be.
A boot that restores a save is an *heir* of its parent.
"""

from __future__ import annotations

import bisect
import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from functools import cached_property
from itertools import groupby, pairwise
from typing import NamedTuple

from tinytally_host.device import frames
from tinytally_host.device.frames import Layout
from tinytally_host.device.sketches import carries_over
from tinytally_host.history.periods import Form
from tinytally_host.history.runs import Run
from tinytally_host.store.database import Database

MOST_CANDIDATES = 16  # with more, the bounds are those for any parent at all
_NEVER = 1 << 32  # a period's number


class Boot(NamedTuple):
    """A run in time. It began at `start`; or if that is -inf, at any time up to `end`."""

    run: Run
    life: Life
    start: float
    end: float
    opened: bool  # it is known to have begun the period
    native: bool  # its board was heard in an earlier period, so is no clone of this one
    born: float  # when its board was first heard, so that any image was taken by then
    stranger: bool  # its parent may be a boot that was heard only in later periods
    elder: Layout | None = None  # of the boot before the period's first, which then began it

    @property
    def timed(self) -> bool:
        return self.start > -math.inf

    @property
    def base(self) -> int:
        return self.run.key.base

    @property
    def ancestry(self) -> tuple[float, ...]:
        """All that it has from the board's other periods, as numbers."""
        flags = self.opened, self.native, self.stranger, bool(self.elder)
        return self.start, self.end, self.born, *flags


# A boot's possible parents, with None for one that this period has no frame of; or None for any.
Parents = list[Boot | None] | None


class _Heard(NamedTuple):
    """When a boot was first heard, in any period; and its run in the earliest period."""

    time: float
    run: Run


def restores_whole(saved: Layout, tracked: Layout) -> bool:
    """Return whether a restore changes nothing. If it does, it raises the revision by one."""
    old = saved.blanks
    new = tracked.blanks
    alike = old.keys() == new.keys() and saved.tags == tracked.tags
    return alike and all(carries_over(old[name], new[name]) for name in old)


def _may_be_kept(boot: Boot, heirs: Sequence[Boot]) -> bool:
    """Return whether its one frame may be a save that other firmware kept, and sent long after."""
    run = boot.run
    if not boot.base < run.first_revision == run.revision:
        return False
    same = [heir for heir in heirs if restores_whole(run.layout, heir.run.layout)]
    other = [heir for heir in heirs if heir not in same and heir.run.first_revision > run.revision]
    return bool(other) and any(heir.start < boot.start for heir in same + other)


def _with_late_placed(boots: Sequence[Boot]) -> list[Boot]:
    """Give a start to the boots of one period that only late frames show.

    Such a frame is a save. A new save replaces the one that its boot restored, so that boot is the
    last with its base. The boots stand in the order of their bases, unless times show a fallback.
    """
    late = {boot.run for boot in boots if boot.run.has_new_save}
    line = sorted(boots, key=lambda boot: (boot.base, boot.run in late, boot.start))
    known = [boot.start for boot in line if boot.timed]
    if known != sorted(known):
        return list(boots)
    placed = {}
    before = 0.0
    for boot in line:
        if not boot.timed and boot.run in late:
            start = math.nextafter(before, math.inf)
            boot = boot._replace(start=start, end=start)
        placed[boot.run] = boot
        before = max(before, boot.start)
    return [placed[boot.run] for boot in boots]


class Life:
    """The runs of one board. With `ordered`, the order of reading stands for time."""

    def __init__(self, runs: Sequence[Run], database: Database, ordered: bool) -> None:
        self._runs = runs
        self._database = database
        self._ordered = ordered

    def _began(self, run: Run) -> float:
        return run.serial if self._ordered else run.started

    @cached_property
    def _boots(self) -> dict[object, _Heard]:
        found: dict[object, _Heard] = {}
        for run in sorted(self._runs, key=lambda run: run.key.number):
            key = run.key.origin, run.key.boot_key
            time, first = found.get(key, (math.inf, run))
            found[key] = _Heard(min(time, self._began(run)), first)
        return found

    @cached_property
    def _births(self) -> dict[int, tuple[float, int]]:
        """For each fresh start, when the board was first heard in it, and in which period.

        A clone may go back to a backup in its image, so without times that period is not known.
        """
        found: dict[int, tuple[float, int]] = {}
        for time, run in self._boots.values():
            if not run.key.base:
                birth = -math.inf, run.key.number
            else:
                birth = time, run.key.number if time < math.inf else _NEVER
            found[run.key.origin] = min(birth, found.get(run.key.origin, birth))
        for _, run in self._boots.values():
            time, number = found[run.key.origin]
            if not run.is_placed and time > -math.inf:  # it may have been the first
                found[run.key.origin] = time, max(number, run.key.number)
        return found

    @cached_property
    def _fallbacks(self) -> list[_Heard]:
        """The boots with a lower base than some boot of an earlier period."""
        found = []
        highest = defaultdict[int, int](int)  # base, by origin
        for _, same in groupby(self._boots.values(), lambda boot: boot.run.key.number):
            boots = list(same)
            found += [boot for boot in boots if boot.run.key.base < highest[boot.run.key.origin]]
            for _, run in boots:
                highest[run.key.origin] = max(highest[run.key.origin], run.key.base)
        return found

    def _boot(self, run: Run) -> Boot:
        key = run.key
        heard = self._boots[key.origin, key.boot_key]
        start = end = heard.time
        if heard.time == math.inf:
            start = -math.inf
            end = run.kept if run.is_placed else math.inf
        opened = not key.base or heard.run.key.number < key.number
        born, first_number = self._births[key.origin]
        stranger = any(
            other.key.origin == key.origin
            and other.key.number > key.number
            and other.key.base < key.base < other.first_revision
            and not end < time < math.inf
            for time, other in self._fallbacks
        )
        return Boot(run, self, start, end, opened, first_number < key.number, born, stranger)

    def _overlap(self, boots: Sequence[Boot]) -> bool:
        """Return whether one boot was still heard after the next, so that times prove nothing."""
        timed = sorted((boot for boot in boots if boot.timed), key=lambda boot: boot.start)
        saves = {boot.base for boot in boots}
        return not self._ordered and any(
            boot.run.until > following.start > boot.start
            and self._database.last_live(boot.run.ids, saves) > following.start
            for boot, following in pairwise(timed)
        )

    def _elder(self, boots: Sequence[Boot]) -> Layout | None:
        """Return the layout of the boot that came just before all these, in an earlier period."""
        key = boots[0].run.key
        start = min(boot.start for boot in boots)
        earlier = [
            heard
            for heard in self._boots.values()
            if heard.time < start and heard.run.key.origin == key.origin
        ]
        if not earlier:
            return None
        last = max(earlier, key=lambda heard: heard.time)
        alone = sum(heard.time == last.time for heard in earlier) == 1
        return last.run.layout if alone and last.run.key.number < key.number else None

    def boots(self, runs: Sequence[Run]) -> list[Boot]:
        """Return the boots of the runs of one period."""
        boots = [self._boot(run) for run in runs]
        heirs = defaultdict[int, list[int]](list)  # their places, by the revision of their save
        for i, boot in enumerate(boots):
            heirs[boot.base].append(i)
        for i, boot in enumerate(boots):
            own = [boots[place] for place in heirs[boot.run.revision]]
            if boot.start == self._began(boot.run) and _may_be_kept(boot, own):
                boots[i] = boot._replace(start=-math.inf)
        if self._overlap(boots):
            boots = [boot._replace(start=-math.inf, end=math.inf) for boot in boots]
        else:
            boots = _with_late_placed(boots)
        if len(boots) > 1 and not any(boot.opened for boot in boots):
            if any(run.first_revision == run.key.base + 1 for run in runs):
                elder = self._elder(boots)
                boots = [boot._replace(elder=elder) for boot in boots]
        return boots


class _Timeline:
    """The boots of one board that began below some revision."""

    def __init__(self) -> None:
        self.timed: list[Boot] = []
        self.vague: list[Boot] = []
        self.ended = defaultdict[int, list[Boot]](list)  # by the revision of their last frame
        self.opened = False

    def add(self, boot: Boot) -> None:
        if boot.timed:
            bisect.insort(self.timed, boot, key=lambda boot: boot.start)
        else:
            self.vague.append(boot)
        self.ended[boot.run.revision].append(boot)
        self.opened |= boot.opened

    def before(self, start: float, end: float) -> tuple[list[Boot], bool]:
        """Return those that may have been the last before such a boot, and whether one was."""
        most = MOST_CANDIDATES + 1
        earlier = bisect.bisect_left(self.timed, start, key=lambda boot: boot.start)
        latest = self.timed[earlier - 1].start if earlier else -math.inf
        low = bisect.bisect_left(self.timed, latest, key=lambda boot: boot.start)
        high = bisect.bisect_right(self.timed, end, key=lambda boot: boot.start)
        vague = self.vague[:most]
        if len(vague) < most:
            vague = [other for other in vague if other.end >= latest]
        return self.timed[low : min(high, low + most)] + vague, bool(earlier) or self.opened


def _is_copy(boot: Boot, original: Boot, database: Database) -> bool:
    """Return whether the other board sent the very state that this one began with."""
    data, again = database.around(original.run.ids, boot.base)
    if not data or data != again:
        return False
    pairs = []
    for name, reading in frames.readings(data).items():
        track = boot.run.tracks.get(Form(name, reading.spec))
        if track and carries_over(reading, track.first):
            pairs.append((reading.state, track.first.state))
    return any(any(sent) for sent, _ in pairs) and all(sent == own for sent, own in pairs)


def _originals(
    boot: Boot, others: Sequence[_Timeline], database: Database
) -> tuple[list[Boot], bool]:
    """Return the other boards' boots whose flash a clone may have, and whether it has one's.

    Its image is of the other board as that was when the clone was first heard, or as it had been.
    """
    found: dict[Boot, None] = {}
    sure = False
    for other in others:
        latest, certain = other.before(min(boot.born, boot.start), min(boot.born, boot.end))
        reached = [each for each in other.timed + other.vague if each.run.revision >= boot.base]
        found |= dict.fromkeys(latest + reached)
        sure |= other.opened or certain and latest[0].native
    if len(found) <= MOST_CANDIDATES:
        if copied := [other for other in found if _is_copy(boot, other, database)]:
            return copied, True
    return list(found), sure


def _candidates(boot: Boot, timelines: dict[Life, _Timeline], database: Database) -> Parents:
    own = timelines.get(boot.life) or _Timeline()
    found, sure = own.before(boot.start, boot.end)
    # The log's clock may have stepped back, so a boot that ended at this very save stays in.
    found += [other for other in own.ended[boot.base] if other not in found]
    if boot.stranger or not sure and len(timelines) > MOST_CANDIDATES:
        return None
    if not sure and not boot.native:
        others = [timeline for timeline in timelines.values() if timeline is not own]
        originals, sure = _originals(boot, others, database)
        found += originals
    if len(found) > MOST_CANDIDATES:
        return None
    return [*found] if sure else [*found, None]


def parents(boots: Sequence[Boot], database: Database) -> Iterator[tuple[Boot, Parents]]:
    """Yield each boot of one period with its possible parents, and after all of those."""
    timelines: dict[Life, _Timeline] = {}
    ordered = sorted(boots, key=lambda b: (b.base, b.run.first_revision, b.start, b.run.key.boot))
    for _, same in groupby(ordered, lambda boot: boot.base):
        siblings = list(same)
        for boot in siblings:
            yield boot, _candidates(boot, timelines, database)
        for boot in siblings:
            timelines.setdefault(boot.life, _Timeline()).add(boot)
