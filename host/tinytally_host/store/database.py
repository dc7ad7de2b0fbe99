"""The questions that the history asks of the store."""

from __future__ import annotations

import bisect
import math
import statistics
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from typing import Any, NamedTuple

from tinytally_host.device import frames
from tinytally_host.device.sketches import empty
from tinytally_host.errors import DamageError
from tinytally_host.sources import database as file
from tinytally_host.store.connection import BAD_ROWS, among
from tinytally_host.store.records import Report, RunKey, Scope, StoredFrame, StoredRun, Timing
from tinytally_host.store.times import SET_SINCE, SLACK, looks_unset
from tinytally_host.store.writer import Writer

_TIMING = "revision, flags, clock, first, last, line"
_RUN_KEY = "period, number, boot, base"
_RUN = f"id, changed, rewritten, top, {_RUN_KEY}"
_MARGIN = 8  # frames that are read on either side of a span

# For a late frame: by how much the reports of the same boot arrived after their unset clocks.
_REPORTS = f"""
SELECT report.first - report.clock FROM frames AS late JOIN runs AS own ON own.id = late.run
CROSS JOIN runs AS other USING (sender, origin, boot)
CROSS JOIN frames AS report ON report.run = other.id
WHERE late.line = ? AND report.first AND NOT report.flags & {frames.KEPT}
AND report.clock BETWEEN 1 AND {SET_SINCE - 1}
"""
# A monitor keeps 32 periods, so there is no need to look further than twice that.
_REPORTS_BEFORE = f"""{_REPORTS} AND other.number BETWEEN own.number - 64 AND own.number
AND report.clock <= late.clock ORDER BY other.number DESC, report.clock DESC LIMIT 3"""
_REPORTS_AFTER = f"""{_REPORTS} AND other.number BETWEEN own.number AND own.number + 64
AND report.clock > late.clock ORDER BY other.number, report.clock LIMIT 3"""


class DueRun(NamedTuple):
    """A run that may have frames to thin."""

    id: int
    sender: int
    key: RunKey


def _key(period: int, number: int, boot: int, base: int) -> RunKey:
    return RunKey(period % 2**64, number, boot, base)


def _clusters(chosen: Iterable[tuple[int, int]]) -> list[tuple[int, int, int]]:
    """Return the origin, the first number and the last of each stretch of neighbouring periods."""
    found: list[tuple[int, int, int]] = []
    for origin, number in sorted(chosen):
        if found and found[-1][0] == origin and number - found[-1][2] <= 2:
            found[-1] = origin, found[-1][1], number
        else:
            found.append((origin, number, number))
    return found


def _own(senders: Sequence[int]) -> str:
    """Return a condition on the sender. It takes their ids, so that SQLite prepares it once."""
    return f"sender IN ({','.join('?' * len(senders))})"


def _order(timing: Timing) -> tuple[int, int, float]:
    """Of equal revisions, the live frame comes first, and then the one that arrived first."""
    return timing.revision, timing.flags & frames.KEPT, timing.first or timing.clock


class Database(Writer):
    """A store: in the file at `path`, or else temporary."""

    # Runs

    def _floors(self, own: str, scope: Scope) -> tuple[dict[int, int], set[tuple[int, int]]]:
        """Return the number from which to read each fresh start, and single periods beside those.

        Each single period is its fresh start's origin, and its number.
        """
        periods = f"SELECT origin, number FROM runs WHERE {own} AND"
        singles = {(key.origin, key.number) for key in scope.also}
        if scope.since < math.inf:
            time = scope.since - SLACK
            wanted = self.ask(f"{periods} latest > ?", time)
            # The last period heard before the window gives the start of what is in it. Any that
            # follows this one may have been given a false time, and belong in the window.
            before = self.ask(f"{periods} latest <= ? ORDER BY latest DESC LIMIT 1", time)
            for origin, number in before:
                wanted += self.ask(
                    f"{periods} origin = ? AND number > ? ORDER BY number LIMIT 1", origin, number
                )
            if wanted:
                singles.update(before)
        else:
            wanted = self.ask(f"{periods} changed > ?", scope.changed)
        floors: dict[int, int] = {}
        for origin, number in wanted:
            floors[origin] = min(number, floors.get(origin, number))
        previous = f"{periods} origin = ? AND number < ? ORDER BY number DESC LIMIT 1"
        for origin, floor in floors.items():
            if floor:
                singles.update(self.ask(previous, origin, floor))
        return floors, singles

    def _chosen_rows(self, senders: Sequence[int], scope: Scope) -> set[Any]:
        """Return the runs of the chosen periods, and of their context."""
        own = f"FROM runs WHERE {_own(senders)}"
        earlier = f"SELECT DISTINCT number {own} AND origin = ? AND number < ? ORDER BY 1 DESC"
        by_number = f"SELECT {_RUN}, latest {own} AND origin = ? AND number BETWEEN ? AND ?"
        by_time = f"SELECT origin, number {own} AND latest < ? ORDER BY latest DESC LIMIT ?"
        found: set[Any] = set()
        for origin, first, last in _clusters(scope.chosen):
            before = self.ask(f"{earlier} LIMIT ?", *senders, origin, first, scope.context)
            lowest = before[-1][0] if before else first
            rows = self.ask(by_number, *senders, origin, lowest, last + scope.context - 1)
            if rows and len(before) < scope.context:  # an earlier fresh start has the rest
                time = min(latest for *_, latest in rows)
                for other, number in self.ask(by_time, *senders, time, scope.context):
                    rows += self.ask(by_number, *senders, other, number, number)
            found.update(row[:-1] for row in rows)
        return found

    def _run_rows(self, senders: Sequence[int], scope: Scope | None) -> Iterator[Any]:
        """Yield the runs in the scope, all later ones of their fresh starts, and the one before."""
        own = f"sender IN {among(senders)}"
        runs = f"SELECT {_RUN} FROM runs WHERE {own}"
        if not scope:
            yield from self.ask(runs)
            return
        if scope.since == scope.changed == math.inf:
            yield from self._chosen_rows(senders, scope)
            return
        floors, singles = self._floors(own, scope)
        for origin, floor in floors.items():
            yield from self.ask(f"{runs} AND origin = ? AND number >= ?", origin, floor)
        for origin, number in singles:
            if number < floors.get(origin, math.inf):
                yield from self.ask(f"{runs} AND origin = ? AND number = ?", origin, number)

    def runs(self, senders: Sequence[int], scope: Scope | None = None) -> dict[RunKey, StoredRun]:
        """Return the runs of one board, which has had these names."""
        found: dict[RunKey, StoredRun] = {}
        rows = self._run_rows(senders, scope)
        for run, changed, rewritten, top, *columns in sorted(rows):
            key = _key(*columns)
            if other := found.get(key):
                changed = max(changed, other.changed)
                rewritten = max(rewritten, other.rewritten)
                top = max(top, other.top)
            found[key] = StoredRun((*other.ids, run) if other else (run,), changed, rewritten, top)
        return found

    def changed_periods(self, senders: Sequence[int], write: int) -> list[tuple[int, int, float]]:
        """Return the origin, the number and the latest time of each run changed after a write."""
        query = f"SELECT origin, number, latest FROM runs WHERE {_own(senders)} AND changed > ?"
        return self.ask(query, *senders, write)

    # Frames

    def _sound(self, data: object) -> bytes:
        if not file.is_whole_frame(data):
            raise DamageError(self.path, "a frame's checksum is wrong")
        return data

    def _is_as_written(self, frame: StoredFrame, key: RunKey | None) -> bool:
        """Return whether a frame is whole, and agrees with its row and its run."""
        if not file.is_whole_frame(frame.data):
            return False
        head = frames.header(frame.data)
        if key and key != (head.id, head.number, head.boot, head.base):
            return False
        return (head.revision, head.flags, head.clock) == (frame.revision, frame.flags, frame.clock)

    def known_bad_rows(self) -> list[str]:
        """Return the damaged rows that have been left out, here or from the sums."""
        return sorted(self.bad_rows.union(self.fact(BAD_ROWS) or ()))

    def _without_the_bad(self, timings: Iterable[Timing]) -> Iterable[Timing]:
        if not self.bad_rows:
            return timings
        return (timing for timing in timings if f"frame {timing.serial}" not in self.bad_rows)

    def _late_clock(self, clock: int, serial: int) -> int:
        """Return the time of a frame that a monitor kept, as far as that can be known.

        An unset clock counts the seconds since the boot. So any report of the same boot, with its
        arrival, dates the frame. The nearest report does, unless those beside it disagree.
        """
        if not looks_unset(clock):
            return clock
        rows = self.ask(_REPORTS_BEFORE, serial) + self.ask(_REPORTS_AFTER, serial)
        if not rows:
            return clock
        offsets: list[float] = [offset for (offset,) in rows]
        usual = statistics.median_low(offsets)
        return clock + math.ceil(next(x for x in offsets if abs(x - usual) <= SLACK))

    def frames(
        self, runs: Sequence[int], start: int = 0, key: RunKey | None = None
    ) -> Iterator[StoredFrame]:
        """Yield a run's frames in the order of their revisions, from the revision `start` on.

        One that is damaged, or is not of the run with this `key`, goes into `bad_rows`.
        """
        query = f"SELECT {_TIMING}, data FROM frames WHERE run IN"
        rest = "AND revision >= ? ORDER BY revision"
        if len(runs) == 1:  # so that SQLite can use the statement that it has prepared
            rows = self.stream(f"{query} (?) {rest}", *runs, start)
        else:
            rows = self.stream(f"{query} {among(runs)} {rest}", start)
        for frame in map(StoredFrame._make, rows):
            if self.path and not self._is_as_written(frame, key):
                self.bad_rows.add(f"frame {frame.serial}")
                continue
            if frame.flags & frames.LATE:
                frame = frame._replace(clock=self._late_clock(frame.clock, frame.serial))
            yield frame

    def frame(self, serial: int) -> bytes:
        """Return the bytes of one frame."""
        return self._sound(self._value("SELECT data FROM frames WHERE line = ?", serial))

    def timings(self, runs: Sequence[int]) -> list[Timing]:
        """Return what dates each frame of a run, in the order of the frames."""
        query = f"SELECT {_TIMING} FROM frames WHERE run IN"
        if len(runs) == 1:
            rows = self.ask(f"{query} (?)", *runs)
        else:
            rows = self.ask(f"{query} {among(runs)}")
        found = sorted(self._without_the_bad(map(Timing._make, rows)), key=_order)
        for i, timing in enumerate(found):
            if timing.flags & frames.LATE:
                found[i] = timing._replace(clock=self._late_clock(timing.clock, timing.serial))
        return found

    def timings_near(
        self, run: int, revisions: range, spans: Iterable[tuple[float, float]]
    ) -> list[Timing]:
        """Return `timings` for a run's two ends and about these spans. It has arrived in order."""
        own = "FROM frames WHERE run = ? AND revision"

        def first_after(time: float) -> int:
            query = f"SELECT first {own} >= ? ORDER BY revision LIMIT 1"
            place = bisect.bisect(revisions, time, key=lambda at: self._value(query, run, at))
            return revisions.start + place

        upwards = f"SELECT {_TIMING} {own} >= ? ORDER BY revision LIMIT ?"
        downwards = f"SELECT {_TIMING} {own} < ? ORDER BY revision DESC LIMIT ?"
        rows = self.ask(upwards, run, revisions.start, 4 * _MARGIN)
        rows += self.ask(downwards, run, revisions.stop, _MARGIN)
        for start, end in spans:
            low = first_after(start - 2 * SLACK)
            high = first_after(end + 2 * SLACK)
            rows += self.ask(downwards, run, low, _MARGIN)
            rows += self.ask(f"SELECT {_TIMING} {own} >= ? AND revision < ?", run, low, high)
            rows += self.ask(upwards, run, high, _MARGIN)
        return sorted(self._without_the_bad(map(Timing._make, set(rows))), key=_order)

    def around(self, runs: Sequence[int], revision: int) -> tuple[bytes | None, bytes | None]:
        """Return a run's last frame up to a revision, and its first frame from that one on."""
        query = f"SELECT data FROM frames WHERE run IN {among(runs)} AND revision"
        before = self._value(f"{query} <= ? ORDER BY revision DESC, crc LIMIT 1", revision)
        after = self._value(f"{query} >= ? ORDER BY revision, crc LIMIT 1", revision)
        return before and self._sound(before), after and self._sound(after)

    def last_live(self, runs: Sequence[int], saves: Iterable[int]) -> float:
        """Return when a run's last frame arrived, but for those that may have been kept.

        A frame with the revision of one of the `saves` may have been.
        """
        arrival = self._value(
            f"SELECT first FROM frames WHERE run IN {among(runs)} AND first AND NOT flags & ? "
            f"AND revision NOT IN {among(saves)} ORDER BY revision DESC, first LIMIT 1",
            frames.KEPT,
        )
        return float(arrival or 0)

    # Times

    def first_heard(self) -> float | None:
        """Return when the first frame was made, near enough for choosing a chart's steps."""
        set_clock = f"iif(clock >= {SET_SINCE}, clock, NULL)"
        oldest = "SELECT id FROM runs WHERE sender = senders.id AND latest ORDER BY latest LIMIT 1"
        wired = self._value(
            f"SELECT min(coalesce(first, {set_clock})) FROM senders "
            f"CROSS JOIN frames ON run = ({oldest})"
        )
        first = "SELECT min(arrival) FROM packets WHERE sender = senders.id AND arrival > 0"
        aired = self._value(f"SELECT min(({first})) FROM senders")
        return min(filter(None, (wired, aired)), default=None)

    def last_time(self) -> float | None:
        """Return the latest time that any frame or packet has, true or not."""
        run = "SELECT max(latest) FROM runs WHERE sender = senders.id"
        packet = "SELECT max(arrival) FROM packets WHERE sender = senders.id"
        time: float | None = self._value(f"SELECT max(coalesce(({run}), ({packet}))) FROM senders")
        return time

    def newest_frames(
        self, senders: Sequence[int], count: int, until: float = math.inf
    ) -> list[tuple[RunKey, Timing, float | None]]:
        """Return at least so many of a device's newest frames up to that time, if it has them.

        Each comes with its run, and with the arrival before its last.
        """
        runs = f"SELECT id, {_RUN_KEY} FROM runs WHERE {_own(senders)} AND latest"
        in_time = "coalesce(first, clock) <= ? ORDER BY revision DESC LIMIT ?"
        newest = f"SELECT {_TIMING}, prior FROM frames WHERE run = ? AND {in_time}"
        found: list[tuple[RunKey, Timing, float | None]] = []
        # The run that was heard last may owe that to one false time, so those after it count too.
        going_on = self.ask(f"{runs} > ? ORDER BY latest LIMIT 2", *senders, until)
        latest_first = f"{runs} <= ? AND latest ORDER BY latest DESC LIMIT ?"
        ended = self.ask(latest_first, *senders, until, count)
        for i, (run, *columns) in enumerate([*going_on, *ended]):
            if len(found) >= count and i > len(going_on) + 1:
                break
            for *timing, prior in self.ask(newest, run, until, count):
                found.append((_key(*columns), Timing(*timing), prior))
        return found

    def newest_packets(self, senders: Sequence[int], count: int, until: float) -> list[float]:
        """Return when so many of a device's last packets up to that time arrived."""
        query = f"SELECT DISTINCT arrival FROM packets WHERE sender IN {among(senders)}"
        rows = self.ask(f"{query} AND arrival <= ? ORDER BY 1 DESC LIMIT ?", until, count)
        return [arrival for (arrival,) in rows]

    def has_undated(self, senders: Sequence[int]) -> bool:
        """Return whether a device has a run with neither an arrival nor a set clock."""
        query = f"SELECT 1 FROM runs WHERE {_own(senders)} AND latest = 0 LIMIT 1"
        return bool(self.ask(query, *senders))

    # Who is who

    def _shared(self, columns: str) -> list[Any]:
        """Return the runs of the fresh starts for which several senders have equal `columns`."""
        starts = "starts JOIN senders ON senders.id = starts.sender"
        several = f"SELECT {columns} FROM {starts} GROUP BY {columns}"
        several += " HAVING min(sender) < max(sender)"
        own = f"SELECT DISTINCT chip, origin, sender FROM {starts} WHERE ({columns}) IN ({several})"
        return self.ask(
            f"SELECT chip, runs.origin, runs.sender, {_RUN_KEY} FROM ({own}) "
            "AS own CROSS JOIN runs ON (runs.sender, runs.origin) = (own.sender, own.origin) "
            "ORDER BY runs.id"
        )

    def shared_starts(self) -> Iterable[list[tuple[int, RunKey]]]:
        """Return each fresh start that several names on one chip seem to have.

        It is a list of its runs, each with its sender.
        """
        found = defaultdict[tuple[int, int], list[tuple[int, RunKey]]](list)
        for chip, origin, sender, *columns in self._shared("chip, origin"):
            found[chip, origin].append((sender, _key(*columns)))
        return found.values()

    def shared_periods(self) -> dict[int, dict[int, RunKey]]:
        """Return, for the id of each period that several senders have, a run of each sender."""
        found = defaultdict[int, dict[int, RunKey]](dict)
        for _, _, sender, *columns in self._shared("origin"):
            key = _key(*columns)
            found[key.period][sender] = key
        return {period: runs for period, runs in found.items() if len(runs) > 1}

    def furthest(self, sender: int, origins: Iterable[int]) -> tuple[int, int, int]:
        """Return the number, base and revision of a sender's last frame in these fresh starts."""
        ((number, base, revision),) = self.ask(
            "SELECT number, base, revision FROM runs JOIN frames ON run = id WHERE sender = ? "
            f"AND origin IN {among(origins)} ORDER BY 1 DESC, 2 DESC, 3 DESC LIMIT 1",
            sender,
        )
        return number, base, revision

    def last_packet(self, sender: int) -> tuple[float, int]:
        """Return the latest arrival and the highest serial among a sender's packets."""
        query = "SELECT max(arrival), max(line) FROM packets WHERE sender = ?"
        ((arrival, serial),) = self.ask(query, sender)
        return arrival, serial

    # Packets

    def first_arrival_after(self, senders: Sequence[int], serial: int) -> float:
        """Return the earliest arrival among the packets that were read after this serial."""
        query = f"SELECT min(arrival) FROM packets WHERE {_own(senders)} AND line > ?"
        arrival = self._value(query, *senders, serial)
        return math.inf if arrival is None else float(arrival)

    def _rows_about(
        self, senders: Sequence[int], spans: Sequence[tuple[float, float]], margin: int
    ) -> Iterator[Any]:
        """Yield the packets that arrived in these spans, and so many arrivals on either side."""
        own = f"FROM packets WHERE {_own(senders)}"
        earlier = f"SELECT DISTINCT arrival {own} AND arrival < ? ORDER BY 1 DESC LIMIT 1 OFFSET ?"
        later = f"SELECT DISTINCT arrival {own} AND arrival > ? ORDER BY 1 LIMIT 1 OFFSET ?"
        columns = "form, tag, crc, label, lossy, state, known, arrival, line"
        query = f"SELECT {columns} {own} AND arrival > ? AND arrival <= ? ORDER BY arrival, line"
        reached = -1.0
        for since, until in sorted(spans):
            start = self._value(earlier, *senders, since, margin + 1) or -1
            end = self._value(later, *senders, until, margin) or math.inf
            yield from self.stream(query, *senders, max(start, reached), end)
            reached = max(reached, end)

    def reports(
        self, senders: Sequence[int], spans: Sequence[tuple[float, float]], margin: int
    ) -> dict[str, list[Report]]:
        """Return a board's reports by sketch, in the order of arrival: in and about these spans."""
        forms = {number: form for form, number in self._forms.items()}
        blanks = {number: empty(form.spec, form.slot_names) for number, form in forms.items()}
        found: dict[str, list[Report]] = {form.name: [] for form in forms.values()}
        rows = self._rows_about(senders, spans, margin)
        for number, short_id, crc, label, lossy, state, known, arrival, serial in rows:
            is_sound = isinstance(state, bytes) and number in forms
            if self.path and not (is_sound and file.packet_crc(state, label, lossy, known) == crc):
                self.bad_rows.add(f"packet {serial}")
                continue
            reading = file.reading_in(blanks[number], state, known)
            form = forms[number]
            label = label and int(label)
            report = Report(
                short_id, label, bool(lossy), reading, arrival or None, serial, form.tags
            )
            found[form.name].append(report)
        return {name: reports for name, reports in found.items() if reports}

    # Thinning

    def due_runs(self, before: float) -> list[DueRun]:
        """Return the runs that have frames from before that time, and are not yet thinned."""
        rows = self.ask(
            f"SELECT id, sender, {_RUN_KEY} FROM runs WHERE thinned < min(latest, ?1) "
            "AND (latest < ?1 OR EXISTS "
            "(SELECT 1 FROM frames WHERE run = id AND coalesce(first, clock) < ?1))",
            before,
        )
        return [DueRun(run, sender, _key(*columns)) for run, sender, *columns in rows]

    def bases_in(self, key: RunKey) -> set[int]:
        """Return the saves that any boot restored in this run's period, on any board."""
        senders = "SELECT sender FROM starts WHERE origin = ?1"
        query = f"SELECT base FROM runs WHERE sender IN ({senders}) AND origin = ?1 AND number = ?2"
        return {base for (base,) in self.ask(query, key.origin, key.number)}

    def vouched_times(self, count: int) -> list[float]:
        """Return the times of so many of the newest frames and packets, by the earlier clock."""
        earlier = f"iif(clock >= {SET_SINCE}, min(clock, coalesce(first, clock)), first)"
        runs = "SELECT id FROM runs ORDER BY latest DESC LIMIT ?1"
        query = f"SELECT {earlier} AS time FROM frames WHERE run IN ({runs}) AND time"
        newest = "SELECT arrival FROM packets WHERE sender = senders.id ORDER BY 1 DESC LIMIT ?1"
        aired = "SELECT DISTINCT arrival FROM senders CROSS JOIN packets ON sender = senders.id"
        query += f" UNION ALL {aired} AND arrival IN ({newest}) AND arrival"
        return [time for (time,) in self.ask(f"{query} ORDER BY time DESC LIMIT ?1", count)]
