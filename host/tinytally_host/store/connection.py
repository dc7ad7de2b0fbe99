"""A connection to the store's file: its transactions, its errors, and what it remembers of it."""

from __future__ import annotations

import contextlib
import json
import os
import sqlite3
from collections.abc import Iterable, Iterator, Sequence
from typing import Any, NamedTuple

from tinytally_host.device.frames import Tags
from tinytally_host.errors import DamageError, StoreError
from tinytally_host.sources import database as file
from tinytally_host.sources.packets import Uplink
from tinytally_host.store.records import Sender

# The names of some facts.
HOME = "home"  # the file's inode, which a copy of it does not have
CASES = "cases"  # a fact: the findings that a collector follows, each with its `device`
FORGETTINGS = "forgettings"  # how often frames have been forgotten
FAULT = "fault"  # what the last check of the whole file found wrong
BAD_ROWS = "bad rows"  # the damaged frames and packets that the sums have gone without
OF_DAMAGE = FAULT, BAD_ROWS


class PacketForm(NamedTuple):
    """What the packets of one sketch of one layout leave out."""

    name: str
    spec: bytes
    slot_names: bytes
    tags: Tags


def among(ids: Iterable[int]) -> str:
    """Return these numbers as a list for SQL's IN."""
    return f"({','.join(map(str, ids))})"


class Connection:
    """Opens the file at `path`. With no path, the store is temporary."""

    def __init__(self, path: str | os.PathLike[str] | None = None, write: bool = False) -> None:
        self.path = path
        self._write = write
        self._open()
        self.generation = 0  # rises when frames are forgotten or the file is replaced
        self.bad_rows: set[str] = set()  # the damaged frames and packets that have been left out
        self.senders: dict[Sender, int] = {}  # the id of each
        self.last_writes: dict[int, int] = {}  # by a sender's id
        self.last_write = 0
        self.last_serial = 0
        self.newcomers = 0  # rises with each new sender or run, which may change who is who
        self.has_merged = False  # whether any frame is a merged dump
        self._forms: dict[PacketForm, int] = {}
        self._forgettings = None

    def _inode(self) -> int | None:
        with contextlib.suppress(OSError):
            return os.stat(self.path).st_ino if self.path else None
        return None

    def _open(self) -> None:
        self._sql = file.temporary() if self.path is None else file.opened(self.path, self._write)
        self._opened_inode = self._inode()
        self._is_checked = False
        self.distrust_memory()
        self.ask("PRAGMA cache_size = -16000")

    def _empty_the_log(self) -> None:
        """A file that is moved leaves its log behind, and all that is only in that."""
        with contextlib.suppress(sqlite3.Error):
            self._sql.execute("PRAGMA wal_checkpoint(TRUNCATE)")

    def _follow_the_path(self) -> None:
        """Open the file again if another has taken its place, as after a repair."""
        if not self.path:
            return
        inode = self._inode()
        if inode is None and self._write:
            self._empty_the_log()
            raise self.failure("the file has been moved or deleted; put it back, or start again")
        if inode not in (None, self._opened_inode):
            self._sql.close()
            self._open()
            self.generation += 1
            self.bad_rows = set()

    def distrust_memory(self) -> None:
        """Read again, at the next transaction, all that is remembered of the file."""
        self._data_version = None
        self._known_runs: dict[bytes, tuple[int, int]] = {}  # the ids of each and of its sender

    def close(self) -> None:
        if self.path and self._write and self._inode() is None:
            self._empty_the_log()
        self._sql.close()

    def failure(self, cause: object) -> StoreError:
        """Return the error to raise for this cause."""
        if self.path is None:
            cure = "set TMPDIR to a folder with more room"
            return StoreError(f"the history cannot be kept ({cause}): {cure}")
        if isinstance(cause, Exception) and file.is_damage(cause):
            return DamageError(self.path, cause)
        return StoreError(f"{self.path}: {cause}")

    def ask(self, query: str, *values: object) -> list[Any]:
        """Run a statement, and return all its rows."""
        try:
            return self._sql.execute(query, values).fetchall()
        except (sqlite3.DatabaseError, UnicodeDecodeError) as error:
            raise self.failure(error) from None

    def repeat(self, statement: str, rows: Iterable[Sequence[object]]) -> None:
        """Run a statement once for each row of values. Call it inside `writing`."""
        self._sql.executemany(statement, rows)

    def _value(self, query: str, *values: object) -> Any:
        """Return the first column of the first row, or None if there is no row."""
        rows = self.ask(query, *values)
        return rows[0][0] if rows else None

    def stream(self, query: str, *values: object) -> Iterator[Any]:
        """Yield the rows one by one."""
        try:
            yield from self._sql.execute(query, values)
        except (sqlite3.DatabaseError, UnicodeDecodeError) as error:
            raise self.failure(error) from None

    def fact(self, name: str) -> Any:
        """Return the value of a fact, or None."""
        return dict(self.facts_like(name)).get(name)

    def facts_like(self, pattern: str) -> list[tuple[str, Any]]:
        """Return the names and values of the facts whose names match, as for SQL's LIKE."""
        query = "SELECT name, value FROM facts WHERE name LIKE ? AND json_valid(value)"
        rows = self.ask(f"{query} ORDER BY name", pattern) if self.path else []
        return [(name, json.loads(value)) for name, value in rows]

    def put_fact(self, name: str, value: object) -> None:
        self.ask("REPLACE INTO facts VALUES (?, ?)", name, json.dumps(value))

    def first_fault(self) -> str | None:
        """Check the whole file, and return what is wrong with it, if anything."""
        try:
            return file.first_fault(self._sql)
        except sqlite3.DatabaseError as error:
            raise self.failure(error) from None

    def _check(self) -> None:
        """Raise if the file is known to be damaged. A small one is checked, the first time."""
        fault = None
        if not self._is_checked:
            pages = self._value("PRAGMA page_count")
            fault = self.first_fault() if pages * file.PAGE_BYTES <= file.CHECKED_BYTES else None
        fault = fault or self.fact(FAULT)
        if fault:
            raise DamageError(self.path, fault)
        self._is_checked = True

    def _refresh(self) -> None:
        """Learn what another connection has written."""
        if self.path is None:
            return
        version = self._value("PRAGMA data_version")
        if version == self._data_version:
            return
        self._check()
        forgettings = self.fact(FORGETTINGS)
        if forgettings != self._forgettings:
            self._forgettings = forgettings
            self.generation += 1
            self._known_runs = {}
        self.senders = {}
        self.last_writes = {}
        rows = self.stream("SELECT id, name, chip, eui, radio, changed FROM senders ORDER BY id")
        for sender, name, chip, eui, radio, changed in rows:
            self.senders[Sender(name, chip, eui, bool(radio))] = sender
            self.last_writes[sender] = changed
        self._forms = {
            PacketForm(name, spec, slot_names, tuple(json.loads(tags).items())): form
            for form, name, spec, slot_names, tags in self.ask("SELECT * FROM forms ORDER BY id")
        }
        last_frame = self._value("SELECT max(line) FROM frames")
        last_packet = self._value("SELECT max(line) FROM packets")
        self.last_serial = max(last_frame or 0, last_packet or 0)
        self.last_write = max(self.last_writes.values(), default=0)
        self.newcomers = len(self.senders) + (self._value("SELECT max(id) FROM runs") or 0)
        self.has_merged = bool(self._value("SELECT max(merged) FROM starts"))
        self._data_version = version

    def begin(self) -> None:
        """From now until `end`, see the file as it is at this moment."""
        self._follow_the_path()
        self.ask("BEGIN")
        self._refresh()

    def end(self) -> None:
        with contextlib.suppress(sqlite3.ProgrammingError):  # if it could not be opened again
            if self._sql.in_transaction:
                self.ask("ROLLBACK")

    @contextlib.contextmanager
    def reading(self) -> Iterator[None]:
        """See the file as it is at this moment. A temporary store has no other writer."""
        try:
            if self.path:
                self.begin()
            yield
        finally:
            if self.path:
                self.end()

    @contextlib.contextmanager
    def writing(self) -> Iterator[None]:
        """Make one write. A file takes all of it or none, and has it on the disk at the end."""
        if self._sql.in_transaction:
            yield
            return
        try:
            self._follow_the_path()
            self.ask("BEGIN IMMEDIATE")
            self._refresh()
            self.last_write += 1
            yield
            self.ask("COMMIT")
        except BaseException as error:
            with contextlib.suppress(sqlite3.Error):
                # A temporary store has no journal to roll back from.
                self._sql.execute("ROLLBACK" if self.path else "COMMIT")
            self.distrust_memory()
            if isinstance(error, sqlite3.DatabaseError):
                raise self.failure(error) from None
            raise

    def shrink(self) -> None:
        """Give the pages that are free back to the disk."""
        with contextlib.suppress(sqlite3.OperationalError):
            self._sql.executescript("PRAGMA incremental_vacuum; PRAGMA wal_checkpoint")

    def waiting(self, condition: str, *values: object) -> list[Uplink]:
        """Return the uplinks that wait for a layout or for other pieces, and meet the condition."""
        return list(file.waiting(self._sql, condition, *values))

    def count_waiting(self) -> int:
        """Return how many packets wait for their layout."""
        return int(self._value("SELECT count(*) FROM uplinks WHERE piece IS NULL"))
