"""The file that `collect` keeps: its tables, how it is opened, and all that it holds, in order.

`docs/format.md` says what each column means.
"""

from __future__ import annotations

import contextlib
import json
import os
import sqlite3
from collections.abc import Iterator
from pathlib import Path

from tinytally_host.device.sketches import Reading, empty
from tinytally_host.errors import TallyError
from tinytally_host.sources.frames import Dump, Packet, check_state, parse
from tinytally_host.sources.packets import Uplink

MAGIC = b"SQLite format 3\0"
APPLICATION, VERSION = int.from_bytes(b"TTdb"), 1
SCHEMA = """
CREATE TABLE senders (
    id INTEGER PRIMARY KEY, name TEXT, chip INTEGER, eui TEXT, radio INTEGER, changed INTEGER);
CREATE TABLE starts (
    origin INTEGER, sender INTEGER, merged INTEGER, PRIMARY KEY (origin, sender, merged))
    WITHOUT ROWID;
CREATE TABLE runs (
    id INTEGER PRIMARY KEY, sender INTEGER, origin INTEGER, number INTEGER, period INTEGER,
    boot INTEGER, base INTEGER, top INTEGER DEFAULT 0, latest REAL DEFAULT 0,
    thinned REAL DEFAULT 0, changed INTEGER DEFAULT 0, rewritten INTEGER DEFAULT 0,
    UNIQUE (sender, origin, number, period, boot, base));
CREATE TABLE frames (
    line INTEGER PRIMARY KEY, run INTEGER, revision INTEGER, crc BLOB, flags INTEGER,
    clock INTEGER, first REAL, last REAL, prior REAL, data BLOB,
    UNIQUE (run, revision, crc));
CREATE TABLE forms (id INTEGER PRIMARY KEY, name TEXT, spec BLOB, slot_names BLOB, tags TEXT);
CREATE TABLE packets (
    line INTEGER PRIMARY KEY, sender INTEGER, arrival REAL, tag INTEGER, form INTEGER,
    crc INTEGER, label TEXT, lossy INTEGER, state BLOB, known TEXT,
    UNIQUE (sender, arrival, tag, form, crc));
"""
_LASTING = f"""
CREATE INDEX runs_by_time ON runs (sender, latest);
CREATE INDEX runs_by_change ON runs (sender, changed);
CREATE TABLE layouts (data BLOB PRIMARY KEY, given INTEGER);
CREATE TABLE uplinks (
    code INTEGER, device TEXT, eui TEXT, arrival REAL, data BLOB, port INTEGER, piece REAL,
    UNIQUE (code, device, eui, arrival, data));
CREATE TABLE files (path BLOB PRIMARY KEY, offset INTEGER, digest BLOB, time REAL);
CREATE TABLE facts (name TEXT PRIMARY KEY, value);
INSERT INTO facts VALUES ('id', lower(hex(randomblob(6))));
PRAGMA application_id = {APPLICATION};
PRAGMA user_version = {VERSION};
"""


def is_database(path: object) -> bool:
    if not isinstance(path, str | os.PathLike) or not os.path.isfile(path):
        return False
    with contextlib.suppress(OSError), open(path, "rb") as file:
        return file.read(len(MAGIC)) == MAGIC
    return False


def _connect(target: str) -> sqlite3.Connection:
    return sqlite3.connect(target, 30, isolation_level=None, check_same_thread=False, uri=True)


def _prepare(sql: sqlite3.Connection, write: bool) -> None:
    if write and not sql.execute("SELECT 1 FROM sqlite_schema").fetchall():
        sql.executescript(f"PRAGMA auto_vacuum = INCREMENTAL; BEGIN; {SCHEMA} {_LASTING} COMMIT;")
    if sql.execute("PRAGMA application_id").fetchall() != [(APPLICATION,)]:
        raise TallyError("this is another program's database")
    if (version := sql.execute("PRAGMA user_version").fetchall()[0][0]) != VERSION:
        raise TallyError(f"version {version} of the database is unknown here: upgrade tinytally")
    if write:
        sql.executescript("PRAGMA journal_mode = WAL; PRAGMA synchronous = FULL")


def opened(path: str | os.PathLike[str], write: bool = False) -> sqlite3.Connection:
    """To `write` creates it. A reader may have it open meanwhile."""
    file, sql = Path(path).resolve(), None
    still = not os.access(file.parent, os.W_OK) and not os.path.exists(f"{file}-wal")
    try:
        sql = _connect(file.as_uri() + ("" if write else "?immutable=1" if still else "?mode=rw"))
        _prepare(sql, write)
        return sql
    except (sqlite3.Error, TallyError) as error:
        if sql:
            sql.close()
        raise TallyError(f"{path}: {error}") from None


def temporary() -> sqlite3.Connection:
    """SQLite keeps it in memory while it is small, and deletes it at the end."""
    sql = _connect("")
    sql.executescript(f"PRAGMA journal_mode = OFF; PRAGMA synchronous = OFF; {SCHEMA}")
    return sql


def reading_in(blank: Reading, state: bytes, known: str | None) -> Reading:
    slots = frozenset(json.loads(known)) if known else None
    return Reading(blank.spec, blank.names, state, blank.notes, slots)


def waiting(sql: sqlite3.Connection, test: str, *values: object) -> Iterator[Uplink]:
    query = f"SELECT data, device, eui, arrival, port FROM uplinks WHERE {test} ORDER BY rowid"
    for data, device, eui, arrival, port in sql.execute(query, values).fetchall():
        where = f"a kept packet of {device or 'no known device'}"
        yield Uplink(data, where, device or None, eui, arrival or None, port=port)


def _dumps(sql: sqlite3.Connection, name: str) -> Iterator[Dump | TallyError]:
    query = "SELECT line, first, prior, last, data FROM frames ORDER BY line"
    for line, first, *later, data in sql.execute(query):
        try:
            yield (dump := parse(data, f"{name}#{line}", first))
            yield from (dump._replace(arrival=time) for time in later if time and time != first)
        except TallyError as error:
            yield TallyError(f"{name}#{line}: {error}")


def _packets(sql: sqlite3.Connection, name: str) -> Iterator[Packet]:
    for line, device, eui, tag, label, lossy, arrival, sketch, *rest in sql.execute(
        "SELECT line, senders.name, eui, tag, label, lossy, arrival, forms.name, spec, slot_names, "
        "tags, state, known FROM packets JOIN senders ON senders.id = sender "
        "JOIN forms ON forms.id = form ORDER BY line"
    ):
        spec, names, tags, state, known = rest
        check_state(sketch, blank := empty(spec, names), state)
        readings, number = {sketch: reading_in(blank, state, known)}, label and int(label)
        place = f"{name}#{line}", arrival or None, tuple(json.loads(tags).items())
        yield Packet(device, eui, tag, number, bool(lossy), readings, *place)


def items(path: str, uplinks: bool) -> Iterator[Dump | Packet | Uplink | TallyError]:
    """With `uplinks`, also the packets that wait for a layout."""
    try:
        with contextlib.closing(opened(path)) as sql:
            sql.execute("BEGIN")
            yield from _dumps(sql, path)
            yield from _packets(sql, path)
            yield from waiting(sql, "piece IS NULL") if uplinks else ()
    except sqlite3.Error as error:
        yield TallyError(f"{path}: {error}")
    except TallyError as error:
        yield error
