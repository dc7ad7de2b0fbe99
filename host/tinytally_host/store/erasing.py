"""Take frames and packets out of a database for good. query/forgetting.py chooses them."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field

from tinytally_host.device import frames
from tinytally_host.device.frames import Header
from tinytally_host.device.sketches import sketch_of
from tinytally_host.errors import StoreError
from tinytally_host.sources.packets import TAGS
from tinytally_host.store.connection import CASES, FORGETTINGS, among
from tinytally_host.store.database import Database
from tinytally_host.store.sums import SumsTables

_UNWIPED = "unwiped"  # a fact: whether deleted bytes may still be in the file
_NOBODY = "unnamed"  # the device of a layout whose own has been forgotten


@dataclass
class Removal:
    """What to take out. Of the devices that are `chosen`, all from `before` that time goes."""

    chosen: Callable[[str], bool]  # given a name
    before: float = math.inf
    runs: list[int] = field(default_factory=list)  # with all their frames
    frames: list[int] = field(default_factory=list)  # the serials of others
    packets: dict[int, float] = field(default_factory=dict)  # by sender, an arrival that stays


def _blank(data: bytes, name: str) -> bytes:
    """Return a frame that serves as the same layout, and has no counts."""
    layout, _ = frames.layout_of(data)
    _, label = frames.texts(data)
    held = {name: sketch_of(blank) for name, blank in layout.blanks.items()}
    head = Header(frames.header(data).id % TAGS)  # by which a packet's label is told
    return frames.built(name, label, head, held, tags=layout.tags)


class Eraser:
    """Counts and carries out a removal."""

    def __init__(self, database: Database, removal: Removal) -> None:
        self._database = database
        self._ask = database.ask
        self._removal = removal

    def _frames(self) -> str:
        runs = among(self._removal.runs)
        return f"frames WHERE run IN {runs} OR line IN {among(self._removal.frames)}"

    def _packets(self) -> Iterable[str]:
        for sender, stays in self._removal.packets.items():
            in_time = f"AND arrival > 0 AND arrival < {stays!r}" if stays < math.inf else ""
            yield f"packets WHERE sender = {sender} {in_time}"

    def _uplinks(self) -> str:
        before = self._removal.before
        chosen = [
            rowid
            for rowid, name, arrival in self._ask("SELECT rowid, device, arrival FROM uplinks")
            if self._removal.chosen(name) and (before == math.inf or 0 < arrival < before)
        ]
        return f"uplinks WHERE rowid IN {among(chosen)}"

    def counts(self) -> tuple[int, int]:
        """Return how many frames would go, and how many packets."""

        def count(rows: str) -> int:
            return int(self._ask(f"SELECT count(*) FROM {rows}")[0][0])

        return count(self._frames()), sum(map(count, [*self._packets(), self._uplinks()]))

    def _blank_the_layouts(self) -> None:
        """A layout is some device's dump. Other devices' packets may still need it."""
        has_radio = self._ask("SELECT 1 FROM packets UNION ALL SELECT 1 FROM uplinks LIMIT 1")
        for data, given in self._ask("SELECT data, given FROM layouts ORDER BY rowid"):
            name, _ = frames.texts(data)
            if not self._removal.chosen(name):
                continue
            self._ask("DELETE FROM layouts WHERE data = ?", data)
            device_stays = self._removal.before < math.inf
            if device_stays or has_radio or given:
                blank = _blank(data, name if device_stays else _NOBODY)
                self._ask("REPLACE INTO layouts VALUES (?, ?)", blank, given)

    def _drop_the_cases(self) -> None:
        """The collector's findings name devices too."""
        cases = self._database.fact(CASES)
        if cases and self._removal.before == math.inf:
            chosen = self._removal.chosen
            left = [case for case in cases if not (case["device"] and chosen(case["device"]))]
            self._database.put_fact(CASES, left)

    def erase(self) -> None:
        """Delete it all, and the sums. Call this inside `writing`, and `wipe` after that."""
        runs = f"runs WHERE id IN {among(self._removal.runs)}"
        for rows in self._frames(), runs, *self._packets(), self._uplinks():
            self._ask(f"DELETE FROM {rows}")
        heard = "SELECT sender FROM runs UNION SELECT sender FROM packets"
        self._ask(f"DELETE FROM senders WHERE id NOT IN ({heard})")
        self._ask(
            "DELETE FROM starts WHERE (sender, origin) NOT IN (SELECT sender, origin FROM runs)"
        )
        self._ask("DELETE FROM forms WHERE id NOT IN (SELECT form FROM packets)")
        self._ask("UPDATE senders SET changed = ?", self._database.last_write)
        self._blank_the_layouts()
        self._drop_the_cases()
        SumsTables(self._database).drop()
        self._database.put_fact(FORGETTINGS, (self._database.fact(FORGETTINGS) or 0) + 1)
        self._database.put_fact(_UNWIPED, True)
        self._database.distrust_memory()


def all_names(database: Database) -> list[str]:
    """Return the name of each sender, and of each device whose packets wait."""
    query = "SELECT name FROM senders UNION SELECT device FROM uplinks"
    return [name for (name,) in database.ask(query)]


def is_unwiped(database: Database) -> bool:
    """Return whether a removal was stopped before its bytes had left the file."""
    return bool(database.fact(_UNWIPED))


def wipe(database: Database) -> None:
    """Write the file afresh and empty its log, so that no free page holds what was deleted."""
    database.ask("VACUUM")
    ((is_busy, _, _),) = database.ask("PRAGMA wal_checkpoint(TRUNCATE)")
    if is_busy:
        cause = "a reader holds the file, so what was removed is still in its log"
        raise StoreError(f"{database.path}: {cause}; do this again when that reader has ended")
    with database.writing():
        database.put_fact(_UNWIPED, False)
