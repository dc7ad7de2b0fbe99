"""The history's tables, in SQLite. Frames and packets go in as they came; a repeat changes nothing.

    senders   a name, with its chip or its DevEUI
    runs      one boot of one sender within one period
    frames    each frame of a run, with its first and last arrival
    packets   each sketch that came by radio; `forms` holds what the layout said of it

`line` numbers frames and packets together, in the order in which they were first read.
"""

from __future__ import annotations

import contextlib
import json
import sqlite3
import zlib
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any, NamedTuple

from tinytally_host.device import frames
from tinytally_host.device.sketches import Reading, empty
from tinytally_host.errors import TallyError
from tinytally_host.fleet.clocks import looks_unset
from tinytally_host.sources.frames import Dump, Packet, Record

_SCHEMA = """
PRAGMA journal_mode = OFF;
PRAGMA synchronous = OFF;
PRAGMA cache_size = -32000;
CREATE TABLE senders (id INTEGER PRIMARY KEY, name TEXT, chip INTEGER, eui TEXT, radio INTEGER);
CREATE TABLE runs (
    id INTEGER PRIMARY KEY, sender INTEGER, period INTEGER, number INTEGER, boot INTEGER,
    base INTEGER, origin INTEGER, UNIQUE (sender, period, number, boot, base));
CREATE TABLE frames (
    line INTEGER PRIMARY KEY, run INTEGER, revision INTEGER, crc BLOB, flags INTEGER,
    clock INTEGER, first REAL, last REAL, data BLOB, UNIQUE (run, revision, crc));
CREATE TABLE forms (id INTEGER PRIMARY KEY, name TEXT, spec BLOB, slot_names BLOB, tags TEXT);
CREATE TABLE packets (
    line INTEGER PRIMARY KEY, sender INTEGER, arrival REAL, tag INTEGER, form INTEGER,
    crc INTEGER, label TEXT, lossy INTEGER, state BLOB, known TEXT,
    UNIQUE (sender, arrival, tag, form, crc));
"""
_ADD_FRAME = """
INSERT INTO frames VALUES (?1, ?2, ?3, ?4, ?5, ?6, ?7, ?7, ?8) ON CONFLICT (run, revision, crc)
DO UPDATE SET first = min(coalesce(first, ?7), ?7), last = max(coalesce(last, ?7), ?7)
WHERE ?7 IS NOT NULL
"""
_BATCH = 2000
_REMEMBERED_RUNS = 50_000


class Sender(NamedTuple):
    name: str
    chip: int
    eui: str
    radio: bool


class RunKey(NamedTuple):
    period: int  # its id
    number: int
    boot: int
    base: int

    @property
    def origin(self) -> int:
        """Equal for the periods of one fresh start, whose ids count up in their low 16 bits."""
        return self.period - self.number & 0xFFFF


class Report(NamedTuple):
    """One sketch in one packet."""

    tag: int
    label: int | None
    lossy: bool
    reading: Reading
    arrival: float | None
    line: int
    tags: frames.Tags = ()


# (revision, flags, clock, first arrival, last arrival, line, data)
Row = tuple[int, int, int, float | None, float | None, int, bytes]
_ROW = "revision, flags, clock, first, last, line, data"


def _among(ids: Iterable[int]) -> str:
    return f"({','.join(map(str, ids))})"


def _key(period: int, number: int, boot: int, base: int) -> RunKey:
    return RunKey(period % 2**64, number, boot, base)


class Database:
    """Temporary: SQLite keeps it in memory while it is small, and deletes it at the end."""

    def __init__(self) -> None:
        self._sql = sqlite3.connect("", isolation_level=None, check_same_thread=False)
        self._sql.executescript(_SCHEMA)
        self.senders: dict[Sender, int] = {}
        self.lines = 0
        self.changes = 0  # rises whenever it may matter to who is who
        self.merged = False  # whether any frame is a merged one
        self._runs: dict[bytes, tuple[int, int, RunKey]] = {}
        self._forms: dict[tuple[str, bytes, bytes, frames.Tags], int] = {}

    def close(self) -> None:
        self._sql.close()

    def _ask(self, query: str, *values: object) -> list[Any]:
        return self._sql.execute(query, values).fetchall()

    def _sender(self, sender: Sender) -> int:
        if sender not in self.senders:
            self.senders[sender] = len(self.senders) + 1
            self._ask("INSERT INTO senders VALUES (?, ?, ?, ?, ?)", len(self.senders), *sender)
            self.changes += 1
        return self.senders[sender]

    def _run(self, data: bytes, head: frames.Header) -> tuple[int, int, RunKey]:
        sender = self._sender(Sender(frames.texts(data)[0], head.chip, "", False))
        key = RunKey(head.id, head.number, head.boot, head.base)
        values = sender, (head.id ^ 2**63) - 2**63, *key[1:]
        add = "INSERT OR IGNORE INTO runs VALUES (NULL, ?, ?, ?, ?, ?, ?)"
        cursor = self._sql.execute(add, (*values, key.origin))
        self.changes += cursor.rowcount
        self.merged |= bool(head.flags & frames.MERGED)
        find = "SELECT id FROM runs WHERE (sender, period, number, boot, base) = (?, ?, ?, ?, ?)"
        run = cursor.lastrowid if cursor.rowcount else self._ask(find, *values)[0][0]
        if len(self._runs) >= _REMEMBERED_RUNS:
            self._runs.clear()
        found = self._runs[frames.run_key(data)] = run or 0, sender, key
        return found

    def _form(self, name: str, reading: Reading, tags: frames.Tags) -> int:
        form = name, reading.spec, reading.names, tags
        if form not in self._forms:
            self._forms[form] = len(self._forms) + 1
            values = len(self._forms), *form[:3], json.dumps(dict(tags))
            self._ask("INSERT INTO forms VALUES (?, ?, ?, ?, ?)", *values)
        return self._forms[form]

    def _packet_rows(self, packet: Packet, sender: int) -> Iterator[tuple[object, ...]]:
        for name, reading in packet.readings.items():
            self.lines += 1
            known = reading.known and json.dumps(sorted(reading.known))
            label = None if packet.label is None else str(packet.label)
            crc = zlib.crc32(reading.state + repr((label, packet.lossy, known)).encode())
            form = self._form(name, reading, packet.tags)
            key = sender, packet.arrival or 0, packet.tag, form, crc
            yield self.lines, *key, label, packet.lossy, reading.state, known

    def add(
        self,
        records: Iterable[Record],
        each: Callable[[int, RunKey | None, Row | None], object] | None = None,
    ) -> None:
        """`each` hears of every record: its sender, and for a frame its run and its row."""
        dumps: list[tuple[object, ...]] = []
        packets: list[tuple[object, ...]] = []
        with self._writing(dumps, packets) as flush:
            for record in records:
                if isinstance(record, Dump):
                    data, _, arrival = record
                    head = frames.header(data)
                    run, sender, key = self._runs.get(frames.run_key(data)) or self._run(data, head)
                    revision, clock, flags = head[5:]
                    if arrival == clock and looks_unset(clock):  # a log that copied the clock
                        arrival = None
                    line = self.lines = self.lines + 1
                    dumps.append((line, run, revision, data[-4:], flags, clock, arrival, data))
                    if each:
                        each(sender, key, (revision, flags, clock, arrival, arrival, line, data))
                else:
                    sender = self._sender(Sender(record.device, 0, record.eui, True))
                    packets += self._packet_rows(record, sender)
                    if each:
                        each(sender, None, None)
                if len(dumps) + len(packets) >= _BATCH:
                    flush()

    @contextlib.contextmanager
    def _writing(self, dumps: list[Any], packets: list[Any]) -> Iterator[Callable[[], None]]:
        def flush() -> None:
            self._sql.executemany(_ADD_FRAME, dumps)
            self._sql.executemany(f"INSERT OR IGNORE INTO packets VALUES (?{', ?' * 9})", packets)
            dumps.clear()
            packets.clear()

        try:
            self._sql.execute("BEGIN")
            try:
                yield flush
            finally:
                flush()
                self._sql.execute("COMMIT")
        except sqlite3.OperationalError as error:
            raise TallyError(
                f"the history cannot be kept ({error}): set TMPDIR to a folder with more room"
            ) from None

    def runs(self, senders: Sequence[int]) -> dict[RunKey, list[int]]:
        """A run has several rows if the board took another name in the middle of it."""
        found: dict[RunKey, list[int]] = {}
        query = f"SELECT id, period, number, boot, base FROM runs WHERE sender IN {_among(senders)}"
        for run, *key in self._ask(query):
            found.setdefault(_key(*key), []).append(run)
        return found

    def frames(self, runs: Sequence[int]) -> Iterator[Row]:
        """In the order of their revisions."""
        one = len(runs) == 1
        query = f"SELECT {_ROW} FROM frames WHERE run IN {'(?)' if one else _among(runs)}"
        return self._sql.execute(f"{query} ORDER BY revision", runs if one else ())

    def around(self, runs: Sequence[int], revision: int) -> tuple[bytes | None, bytes | None]:
        """The last frame up to a revision, and the first from it on."""
        query = f"SELECT data FROM frames WHERE run IN {_among(runs)} AND revision"
        before = self._ask(f"{query} <= ? ORDER BY revision DESC, crc LIMIT 1", revision)
        after = self._ask(f"{query} >= ? ORDER BY revision, crc LIMIT 1", revision)
        return before[0][0] if before else None, after[0][0] if after else None

    def last_live(self, runs: Sequence[int], saves: Iterable[int]) -> float:
        """When the last frame arrived, but for closed ones and these revisions: all may be kept."""
        found = self._ask(
            f"SELECT first FROM frames WHERE run IN {_among(runs)} AND first AND NOT flags & ? "
            f"AND revision NOT IN {_among(saves)} ORDER BY revision DESC, first LIMIT 1",
            frames.CLOSED,
        )
        return float(found[0][0]) if found else 0

    def shared_starts(self) -> Iterator[list[tuple[int, RunKey]]]:
        """For each fresh start that several names on one chip seem to have: (sender, run)."""
        start = "FROM runs JOIN senders ON senders.id = sender"
        shared = (
            f"SELECT chip, origin {start} GROUP BY chip, origin HAVING min(sender) < max(sender)"
        )
        query = f"SELECT chip, origin, sender, period, number, boot, base {start}"
        found: dict[tuple[int, int], list[tuple[int, RunKey]]] = {}
        for chip, origin, sender, *key in self._ask(f"{query} WHERE (chip, origin) IN ({shared})"):
            found.setdefault((chip, origin), []).append((sender, _key(*key)))
        return iter(found.values())

    def shared_periods(self) -> set[int]:
        query = "SELECT period FROM runs GROUP BY period HAVING min(sender) < max(sender)"
        return {period % 2**64 for (period,) in self._ask(query)}

    def furthest(self, sender: int, origins: Iterable[int]) -> tuple[int, int, int]:
        """(number, base, revision) of a sender's last frame in these fresh starts."""
        (found,) = self._ask(
            "SELECT number, base, revision FROM runs JOIN frames ON run = id WHERE sender = ? "
            f"AND origin IN {_among(origins)} ORDER BY 1 DESC, 2 DESC, 3 DESC LIMIT 1",
            sender,
        )
        return found[0], found[1], found[2]

    def last_packet(self, sender: int) -> tuple[float, int]:
        (found,) = self._ask("SELECT max(arrival), max(line) FROM packets WHERE sender = ?", sender)
        return found[0], found[1]

    def reports(self, senders: Sequence[int]) -> dict[str, list[Report]]:
        """By the sketch's name, in the order of arrival."""
        blanks = {i: (form[0], empty(*form[1:3]), form[3]) for form, i in self._forms.items()}
        found: dict[str, list[Report]] = {name: [] for name, *_ in blanks.values()}
        for form, tag, label, lossy, state, known, arrival, line in self._sql.execute(
            "SELECT form, tag, label, lossy, state, known, arrival, line FROM packets "
            f"WHERE sender IN {_among(senders)} ORDER BY arrival, line"
        ):
            name, blank, tags = blanks[form]
            slots = known and frozenset(json.loads(known))
            reading = Reading(blank.spec, blank.names, state, blank.notes, slots)
            number = None if label is None else int(label)
            report = Report(tag, number, bool(lossy), reading, arrival or None, line, tags)
            found[name].append(report)
        return {name: reports for name, reports in found.items() if reports}
