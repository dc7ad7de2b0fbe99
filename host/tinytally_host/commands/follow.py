"""`decode --follow`: answer again as frames arrive, in a time that grows only with the input."""

from __future__ import annotations

import contextlib
import queue
import sys
import threading
import time
from collections.abc import Iterator

from tinytally_host.commands.intake import Intake
from tinytally_host.present import output
from tinytally_host.query.answering import answer
from tinytally_host.query.news import news
from tinytally_host.sources.frames import Record
from tinytally_host.words.text import printable

_CLEAR = "\x1b[H\x1b[J"  # the terminal's screen
_WORK = 32  # an answer may cost so many runs and packets for each record that it takes in
_WAITING = 10_000


class _Inbox:
    """Reads ahead in a thread, so that it is known whether more has already arrived."""

    def __init__(self, records: Iterator[Record]) -> None:
        self._queue: queue.Queue[Record | BaseException | None] = queue.Queue(_WAITING)
        self._ended = False
        threading.Thread(target=self._fill, args=(records,), daemon=True).start()

    def _fill(self, records: Iterator[Record]) -> None:
        try:
            for record in records:
                self._queue.put(record)
            self._queue.put(None)
        except BaseException as error:
            self._queue.put(error)

    def take(self, most: int) -> list[Record]:
        """Return up to so many records, once there is one. At the end, return none."""
        found: list[Record] = []
        while len(found) < most and not self._ended:
            try:
                item = self._queue.get(timeout=0.02 if found else 1)
            except queue.Empty:
                if found:
                    break
                continue
            if isinstance(item, BaseException):
                raise item
            self._ended = item is None
            if item:
                found.append(item)
        return found


def follow(intake: Intake, records: Iterator[Record]) -> int:
    """Give each record an answer. Where that is costly, those that wait get one together."""
    history = intake.history
    form = intake.args.form
    inbox = _Inbox(records)
    on_screen = sys.stdout.isatty() and form == "table"
    answered = False
    most = 1
    with contextlib.suppress(KeyboardInterrupt):
        while batch := inbox.take(most):
            before = history.work
            if on_screen:
                history.add(batch)
                result = answer(history, intake.query)
                print(f"{_CLEAR}{time.strftime('%H:%M:%S')}  Ctrl-C stops\n")
            else:
                result = news(history, intake.query, batch)
                intake.warn(result.warnings)
            output.write(result, intake.query, form, sys.stdout, header=not answered)
            if on_screen:
                print(*map(printable, intake.damage), sep="\n")
            sys.stdout.flush()
            answered = True
            most = max(1, (history.work - before) // _WORK)
    return int(not answered)
