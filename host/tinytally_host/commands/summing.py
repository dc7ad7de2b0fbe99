"""How `collect` keeps the stored sums up to date.

While it reads live sources, each round of upkeep is a process of its own, which runs this module.
So that work never slows the writing of frames, and its memory is given back.
"""

from __future__ import annotations

import gc
import os
import subprocess
import sys
import threading
import time
from collections.abc import Iterator
from typing import NamedTuple

from tinytally_host import grammar
from tinytally_host.errors import DamageError, StoreError
from tinytally_host.grammar import DAY
from tinytally_host.history.history import History
from tinytally_host.query.sums.upkeep import Progress, Upkeep
from tinytally_host.store.collector import Collector
from tinytally_host.store.connection import FAULT
from tinytally_host.store.database import Database
from tinytally_host.words.text import say

# A reader works out for itself what the sums lack, so a few boards with news cost it little.
_MANY_SENDERS = 50
# In seconds.
_SAY_EVERY = 5
_LEAST_PAUSE = 10
_LONGEST_PAUSE = 300
_CHECKED = "checked"  # a fact: when the whole file last was
_UNDONE = "the sums are not up to date, which makes answers slower but no less right"


class _Round(NamedTuple):
    """A round of upkeep that has ended."""

    last_write: int  # when it began
    ended: float
    seconds: float
    generation: int  # of the database, when it began


def _told(steps: Iterator[Progress]) -> Iterator[Progress]:
    """Say how far some work has come, if it is long."""
    next_word = time.monotonic() + _SAY_EVERY
    has_spoken = False
    for progress in steps:
        if time.monotonic() >= next_word and progress.done < progress.total:
            if not has_spoken:
                say("building the sums; this can be stopped at any time, and goes on next time")
            say(f"adding up the history: {progress.done:,} of {progress.total:,} devices")
            next_word = time.monotonic() + _SAY_EVERY
            has_spoken = True
        yield progress
    if has_spoken:
        say("the history is added up")


def _check_if_due(database: Database) -> None:
    """Check the whole file once a day, since a large one is not checked as it is opened."""
    with database.reading():
        checked = database.fact(_CHECKED)
        if checked and abs(time.time() - checked) < DAY:
            return
        fault = database.first_fault()
    with database.writing():
        database.put_fact(_CHECKED, time.time())
        database.put_fact(FAULT, fault)
    if fault:
        raise DamageError(database.path, fault)


def catch_up(path: str, zone: str | None) -> Iterator[Progress]:
    """Do one round of upkeep in this process. A failure loses nothing, and is only said."""
    try:
        with History(database=Database(path, write=True)) as history:
            _check_if_due(history.database)
            yield from _told(Upkeep(history, grammar.zone(zone)).catch_up())
    except DamageError as error:
        say(error)
    except StoreError as error:
        say(f"{error}; {_UNDONE}")


class Summing:
    """Starts a round whenever one is due, until the collector stops. Run it in a thread."""

    def __init__(self, collector: Collector, zone: str | None) -> None:
        self._collector = collector
        path = os.path.abspath(collector.database.path or "")
        self._command = sys.executable, "-P", "-m", __name__, path, zone or ""
        self._process: subprocess.Popen[str] | None = None
        self._starting = threading.Lock()

    def _start(self) -> subprocess.Popen[str] | None:
        """Start a round. In a session of its own, Ctrl-C does not reach it."""
        with self._starting:
            if self._collector.stopping.is_set():
                return None
            self._process = subprocess.Popen(
                self._command,
                stdin=subprocess.DEVNULL,
                stdout=subprocess.PIPE,
                text=True,
                start_new_session=True,
            )
            return self._process

    def _writes(self) -> list[int]:
        """Return each sender's last write."""
        return list(self._collector.database.last_writes.values())

    def _round(self) -> _Round:
        last_write = max(self._writes(), default=0)
        generation = self._collector.database.generation
        began = time.monotonic()
        self._collector.summing = "starting"
        if process := self._start():
            with process:
                for line in process.stdout or ():
                    self._collector.summing = line.strip()
            if process.returncode and not self._collector.stopping.is_set():
                say(f"adding up the history ended with status {process.returncode}; {_UNDONE}")
        self._collector.summing = None
        return _Round(last_write, time.monotonic(), time.monotonic() - began, generation)

    def _is_due(self, last: _Round) -> bool:
        """With many boards that have news, upkeep gets up to a fifth of the time."""
        pause = time.monotonic() - last.ended
        with_news = sum(write > last.last_write for write in self._writes())
        if self._collector.database.generation != last.generation:  # the sums have gone
            return True
        if pause >= _LONGEST_PAUSE:
            return with_news > 0
        return with_news >= _MANY_SENDERS and pause >= max(_LEAST_PAUSE, 4 * last.seconds)

    def run(self) -> None:
        last = self._round()
        while not self._collector.stopping.wait(1):
            if self._is_due(last):
                last = self._round()

    def stop(self) -> None:
        """End the round that is under way. Call it once the collector is stopping."""
        with self._starting:
            if self._process:
                self._process.kill()
                self._process.wait()


def _main(path: str, zone: str) -> None:
    """Do one round, and print how far it has come. It ends early if the collector has gone."""
    if hasattr(os, "nice"):
        os.nice(10)
    gc.set_threshold(50_000)  # totals are many small objects, with no cycles
    try:
        for done, total in catch_up(path, zone or None):
            print(f"{done:,} of {total:,} devices", flush=True)
    except BrokenPipeError:
        os._exit(0)


if __name__ == "__main__":
    _main(*sys.argv[1:])
