"""Every frame and packet that was heard, and the periods that they settle.

What is counted is every event that some frame brought, once. Logs may repeat, overlap and come in
any order. `docs/fleets.md` says what cannot be known.
"""

from __future__ import annotations

import contextlib
import math
import os
from collections import Counter, defaultdict
from collections.abc import Container, Iterable, Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple, Self, cast

from tinytally_host.device import frames
from tinytally_host.device.sketches import Reading
from tinytally_host.errors import DamageError, TallyError
from tinytally_host.history import arrivals, clocks, order, wired
from tinytally_host.history.clones import Clone
from tinytally_host.history.devices import Board, Device, devices
from tinytally_host.history.drafts import Draft, Start
from tinytally_host.history.parents import Life
from tinytally_host.history.periods import Form, Mark, Note, Period, Rise, SettledRun
from tinytally_host.history.runs import Run, Spans
from tinytally_host.kinds import kind_for
from tinytally_host.sources import Layouts, Source, records
from tinytally_host.sources.database import is_database
from tinytally_host.store.database import Database
from tinytally_host.store.packing import packed, unpacked
from tinytally_host.store.records import RunKey, Scope, StoredRun
from tinytally_host.store.sums import SumsTables
from tinytally_host.store.times import SLACK, looks_unset

ALWAYS: Spans = ((-math.inf, math.inf),)
_WORTH_A_DIGEST = 6  # frames in a run


class Chronicle(NamedTuple):
    """The settled periods of one device, in the order of time."""

    periods: Sequence[Period]
    clones: Mapping[Period, Clone]  # those that other boards have too
    is_crowded: bool = False  # whether it has several fresh starts, and no chip to tell them apart
    is_troubled: bool = False  # whether periods beyond the scope could change these
    begins_kept: bool = False  # whether earlier frames could date some kept ones otherwise


def _name_notes(device: Device, starts: Sequence[Start]) -> dict[str | None, Note]:
    """Return the notes on boards that share a name: by a period's subject, or None for all."""
    notes: dict[str | None, Note] = {}
    for radio in False, True:
        known = [b for b in device.boards if b.radio == radio and (b.chip or b.eui)]
        if len(known) > 1:
            text = f"{len(known)} boards have this name; their counts are combined"
            notes[None] = Note(device.name, text)
    counts: Counter[tuple[str, str]] = Counter()
    for start in starts if len(starts) > 1 or starts[0].radio else ():
        found = [
            (period.subject, name)
            for period in start.periods
            if period.board.radio == start.radio and not period.board.chip and not period.board.eui
            for name in period.names
        ]
        # Without times, short ids that lie close together do not show that they are of one board.
        counts.update(found if start.radio and start.arrival == -math.inf else set(found))
    for (subject, _), count in sorted(counts.items()):
        if count > 1:
            text = f"{count} fresh starts, or boards of one name; their counts are combined"
            notes[subject] = Note(subject, text)
    return notes


def _are_suspect(runs: Sequence[Run]) -> bool:
    """Return whether an arrival of this board may be false. This is quick, and errs to True."""
    heard: dict[int, float] = {}  # the last arrival so far, by origin
    for run in sorted(runs, key=lambda run: (run.key.base, run.key.number)):
        before = heard.get(run.key.origin, -math.inf)
        if run.suspect or run.started < before - SLACK:
            return True
        heard[run.key.origin] = max(before, run.until)
    return False


def _is_in_doubt(draft: Draft) -> bool:
    """Return whether its boots are in doubt, as they may not be when more of them are known."""
    if len(draft.runs) < 2:
        return False
    return bool(draft.notes) or any(settled.share.why for settled in draft.sketches.values())


def _frozen(
    draft: Draft,
    position: order.Position,
    present: Iterable[str],
    marks: Mapping[RunKey, Sequence[Mark]],
    notes: Iterable[Note | None],
) -> Period:
    runs = []
    for run in draft.runs:
        own = tuple(marks.get(run.key, ()))
        time = run.time or run.clock
        facts = run.key, run.ids, run.flags, run.revision, run.revisions, run.changed
        runs.append(SettledRun(*facts, time, own, run.rewritten, run.is_skimmed, run.is_placed))
    gaps = {}
    if draft.gap or draft.radio_gaps:
        gaps = {name: len(draft.gap) + draft.radio_gaps.get(name, 0) for name in draft.names}
    return Period(
        device=draft.device,
        board=draft.board,
        key=draft.key,
        id=draft.id,
        number=draft.number,
        label=draft.label,
        title=draft.title,
        tags=draft.tags,
        sketches=draft.sketches,
        runs=tuple(runs),
        time=draft.time,
        vouched=not draft.runs or any(run.time for run in draft.runs),
        began=draft.began,
        gaps=gaps,
        notes=(*draft.notes, *filter(None, notes)),
        present=frozenset(present),
        parts=draft.parts,
        last_serial=max((report.serial for report in draft.reports), default=0),
        sequence=position.sequence,
        place=position.place,
        lineage=position.lineage,
    )


class History:
    """Settles the frames in a database, one device at a time. With none, it has a temporary one.

    With `ordered`, the records were added in the order in which they were sent. If questions come
    between the records, let it keep what the frames come to for `remembered` runs of each board.
    """

    def __init__(
        self, ordered: bool = False, remembered: int = 0, database: Database | None = None
    ) -> None:
        self.database = database or Database()
        self.add = self.database.add
        self.work = 0  # the frames, runs and packets that questions have gone through
        self.damaged = 0  # the frames that could not be read on their way here
        self.ordered = ordered
        self.sums = SumsTables(self.database)
        # A *digest* is a run as it stands after its frames, packed so that they need no reading.
        self.has_digests = False  # whoever looks at the sums' state sets this
        self.new_digests: dict[int, bytes] | None = None  # by a run's id, if someone stores them
        self._remembered = remembered
        self._runs: dict[Board, dict[RunKey, Run]] = {}
        self._devices: list[Device] = []
        self._device_of: dict[int, Device] = {}  # by sender
        self._newcomers = 0  # of the database, when the devices were worked out
        self._generation = 0

    def __enter__(self) -> Self:
        return self

    def __exit__(self, _: object, error: BaseException | None, __: object) -> None:
        with contextlib.closing(self.database):
            self.blame_any_damage(error)

    def blame_any_damage(self, error: BaseException | None) -> None:
        """Raise that the file is damaged, if it is, in place of an error that nothing foresaw."""
        is_unforeseen = isinstance(error, Exception) and not isinstance(error, TallyError | OSError)
        if is_unforeseen and self.database.path and (fault := self.database.first_fault()):
            raise DamageError(self.database.path, fault) from None

    def devices(self) -> list[Device]:
        """Return all devices, in the order of their names."""
        if self._generation != self.database.generation:  # every id may now mean another thing
            self._generation = self.database.generation
            self._newcomers = -1
            self._runs = {}
        if self._newcomers != self.database.newcomers:
            self._newcomers = self.database.newcomers
            self._devices = devices(self.database)
            self._device_of = {s: device for device in self._devices for s in device.senders}
            boards = {board for device in self._devices for board in device.boards}
            self._runs = {board: runs for board, runs in self._runs.items() if board in boards}
            self.work += len(self._device_of)
        return self._devices

    def device_of(self, sender: int) -> Device:
        self.devices()
        return self._device_of[sender]

    def _catch_up(self, run: Run, changed: int) -> Run:
        """Let a run take the frames that it has not had."""
        before = run.frames
        for frame in self.database.frames(run.ids, run.revision, run.key):
            run.take(frame)
        run.changed = changed
        self.work += run.frames - before
        return run

    def _check(self, run: Run, stored: StoredRun) -> None:
        """Note it if a run lacks its last frame, which thinning never takes."""
        if run.revision != stored.top and not self.database.bad_rows:
            self.database.bad_rows.add(f"the last frame of run {run.ids[0]}")

    def _up_to_date(self, run: Run | None, key: RunKey, stored: StoredRun) -> Run:
        """Return a run with all its frames: the one that is given, if it can read on."""
        # Under several names, its frames may have come in any order.
        rewritten = stored.changed if len(stored.ids) > 1 else stored.rewritten
        if not run or run.ids != stored.ids or run.changed < rewritten:
            run = Run(key, stored.ids)
            run.rewritten = rewritten
        if run.changed < stored.changed:
            self._catch_up(run, stored.changed)
            self._check(run, stored)
            # A late frame is dated by other runs, which may change while this one does not.
            is_worth_it = run.revisions >= _WORTH_A_DIGEST and not run.flags & frames.LATE
            if is_worth_it and self.new_digests is not None:
                self.new_digests[run.ids[0]] = packed(run)
        return run

    def _read(self, board: Board, scope: Scope | None) -> list[Run]:
        """Return a board's runs. One that is remembered reads on from its last frame."""
        known = self._runs.setdefault(board, {})
        wanted = self.database.runs(board.senders, scope)
        digests = {}
        if self.has_digests:
            digests = self.sums.digests([run.ids[0] for k, run in wanted.items() if k not in known])
        runs = []
        for key, stored in wanted.items():
            run = known.pop(key, None)
            if not run and stored.ids[0] in digests:
                run = unpacked(digests[stored.ids[0]])
            known[key] = self._up_to_date(run, key, stored)
            if known[key].frames:
                runs.append(known[key])
        for key in list(known)[: max(0, len(known) - self._remembered)]:
            del known[key]
        self.work += len(runs)
        return self._with_true_arrivals(runs) if _are_suspect(runs) else runs

    def _with_true_arrivals(self, runs: list[Run]) -> list[Run]:
        """Return the runs with their false arrivals mended, and no start that is in doubt."""
        timings = {run: run.timings(self.database) for run in runs}
        corrections = arrivals.corrected((run.key, t) for run in runs for t in timings[run])
        for i, run in enumerate(runs):
            if any(timing.serial in corrections for timing in timings[run]):
                runs[i] = self._catch_up(Run(run.key, run.ids, corrections), run.changed)
                timings[runs[i]] = runs[i].timings(self.database)
        mended = ((run.key, timing) for run in runs for timing in timings[run])
        unplaced = set(arrivals.unplaced(mended, corrections))
        return [run.unplaced() if run.key in unplaced else run for run in runs]

    def _by_radio(
        self, device: Device, scope: Scope | None, starts: dict[Board, list[Start]]
    ) -> None:
        """Add the fresh starts that came by radio. Their periods join the same ones by wire."""
        from tinytally_host.history import joining, radio

        spans = ALWAYS
        if scope and scope.since < math.inf:
            spans = ((scope.since - SLACK, math.inf),)
        elif scope and scope.aired:
            spans = scope.aired
        scope = scope or Scope()
        by_wire = [period for own in starts.values() for start in own for period in start.periods]
        for board in device.boards:
            if not board.radio:
                continue
            heard_both_ways = by_wire and len(device.boards) == 2
            own = starts.setdefault(device.boards[0] if heard_both_ways else board, [])
            # Any period by radio may be the twin of one by wire, or fill a gap between those.
            wanted = radio.Wanted(ALWAYS if by_wire else spans, scope.context)
            by_name = self.database.reports(board.senders, spans, scope.earlier_packets)
            for name, reports in by_name.items():
                found = radio.starts(device.name, board, name, reports, wanted)
                if by_wire:
                    joining.join(by_wire, name, found)
                own += found
                self.work += len(reports)

    def settle(
        self,
        device: Device,
        scope: Scope | None = None,
        near: Spans | None = None,
        shared: Container[int] = (),
    ) -> Chronicle:
        """Return a device's periods: all of them, or at least those in the scope.

        With `near`, each run has its marks, or at least those about these spans of time.
        `shared` are the ids of the periods that clones have.
        """
        has_radio = device.boards[-1].radio
        starts: dict[Board, list[Start]] = {}
        lives: dict[Board, Life] = {}
        is_troubled = False
        begins_kept = False
        marks = defaultdict[Board, Mapping[RunKey, Sequence[Mark]]](dict)
        for board in device.boards:
            if not board.radio:
                runs = self._read(board, None if has_radio else scope)
                lives[board] = Life(runs, self.database, self.ordered)
                starts[board] = wired.starts(device.name, board, runs, lives[board], self.database)
                is_troubled |= any(run.corrections or not run.is_placed for run in runs)
                if near is not None:
                    unmerged = (run for run in runs if not run.parts)
                    marks[board] = clocks.marks_of(unmerged, self.database, near)
                    begins_kept |= clocks.begins_kept(runs)
        if has_radio:
            self._by_radio(device, scope, starts)
        every = [start for own in starts.values() for start in own]
        if not every:
            return Chronicle((), {})
        present = defaultdict[Draft, set[str]](set)
        for own in starts.values():
            for draft, names in order.present(own).items():
                present[draft] |= names
        positions = order.positions(starts.values(), self.ordered)
        notes = _name_notes(device, every)
        periods = []
        clones = {}
        for draft in order.by_time(every):
            own_notes = (notes.get(None), notes.get(draft.subject)) if notes else ()
            names = present.get(draft, set())
            period = _frozen(draft, positions[draft], names, marks[draft.board], own_notes)
            is_troubled |= _is_in_doubt(draft)
            if draft.id in shared and draft.runs:
                boots = lives[draft.board].boots(draft.runs)
                period = replace(period, ancestry=tuple(boot.ancestry for boot in boots))
                clones[period] = Clone(period, boots)
            periods.append(period)
        is_crowded = bool(notes.keys() - {None})
        return Chronicle(periods, clones, is_crowded, is_troubled, begins_kept)

    def readings(self, mark: Mark) -> dict[str, Reading]:
        """Return the sketches in the frame of this mark."""
        return frames.readings(self.database.frame(mark.serial))

    def stages(self, period: Period, form: Form, rise: Rise) -> list[Reading]:
        """Return a rise's last state before each rescale that matters, and then its last of all.

        They are in the order in which they were read, so a late frame changes none of them.
        """
        kind = kind_for(form.spec)
        if kind.holds(rise.whole.end, rise.first):
            return [rise.whole.end]
        ids = next(run.ids for run in period.runs if run.key == rise.run)
        remembered = self._runs.get(period.board, {}).get(rise.run)
        known = remembered.stages if remembered else {}
        top, stages = known.get((form, rise.start), (rise.start - 1, []))
        for frame in sorted(self.database.frames(ids, top + 1), key=lambda frame: frame.serial):
            reading = top < frame.revision <= rise.end and frames.readings(frame.data).get(
                form.name
            )
            if reading:
                if stages and kind.holds(reading, stages[-1]):
                    stages.pop()
                stages.append(reading)
                top = frame.revision
        known[form, rise.start] = top, stages
        return stages

    def heard(self, device: Device, count: int, until: float = math.inf) -> list[float]:
        """Return so many of the last times at which a device was heard up to then, in order."""
        newest = self.database.newest_frames(device.senders, count, until)
        corrections = arrivals.corrected((key, timing) for key, timing, _ in newest)
        times: set[float] = set()
        for _, timing, prior in newest:
            first = timing.first or timing.clock
            if timing.serial in corrections:
                times.add(corrections[timing.serial])
            elif timing.clock:
                times.add(first)
            elif prior and prior > first:  # an idle board, whose times before those are not kept
                if prior > until:  # it may have been heard at any time before
                    return [until]
                times = {prior, timing.last or prior, *(t for t in times if t > prior)}
                return sorted(time for time in times if time <= until)
            else:
                times |= {first, timing.last or 0}
        if device.boards[-1].radio:
            times.update(self.database.newest_packets(device.senders, count, until))
        return sorted(time for time in times if time <= until and not looks_unset(time))[-count:]

    def last_heard(self) -> float | None:
        """Return when any device was last heard."""
        times = (time for device in self.devices() for time in self.heard(device, 4))
        return max(times, default=None)


def history_in(path: str, ordered: bool = False) -> History:
    """Return the history in a collector's database, as that is at this moment.

    Only SQLite opens the file. To close it in any other way would drop all of this process's locks
    on it, and a collector in this process needs those.
    """
    history = History(ordered, database=Database(path))
    with contextlib.ExitStack() as on_failure:
        on_failure.enter_context(history)
        history.database.begin()
        on_failure.pop_all()
    return history


def history_of(sources: Sequence[Source], layout: Layouts = None, ordered: bool = False) -> History:
    """Return the history of these sources. A database by itself is read where it lies."""
    if len(sources) == 1 and not layout and is_database(sources[0]):
        return history_in(os.fspath(cast(str, sources[0])), ordered)
    history = History(ordered)

    def count_damage() -> None:
        history.damaged += 1

    for source in sources:
        history.add(records(source, layout, on_damage=count_damage))
    return history
