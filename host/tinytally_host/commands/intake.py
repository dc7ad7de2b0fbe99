"""What the commands that read frames share: from their arguments to a query and a history."""

from __future__ import annotations

import contextlib
import os
import sys
from argparse import Namespace
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from pathlib import Path
from typing import TYPE_CHECKING

from tinytally_host.errors import TallyError, UsageError
from tinytally_host.grammar import iso
from tinytally_host.history.history import History
from tinytally_host.query.answering import answer
from tinytally_host.query.metrics import DAMAGED, bad_rows_text
from tinytally_host.query.query import Query
from tinytally_host.query.rows import Result
from tinytally_host.sources import Item, Reader, each_item, files_in, is_broker, ports, receiver_for
from tinytally_host.sources.database import is_database
from tinytally_host.sources.frames import Record, Skipped
from tinytally_host.sources.uplinks import NETWORKS, UNKNOWN
from tinytally_host.store.database import Database
from tinytally_host.words.text import say

if TYPE_CHECKING:
    from tinytally_host.query.cluster import Cluster

MOST_MESSAGES = 100  # of damage, and of warnings
_WORTH_A_BAR = 100_000  # bytes


@contextlib.contextmanager
def _progress(sources: Sequence[str]) -> Iterator[Callable[[int], object]]:
    """Show a bar on a terminal, for work that takes over a second."""
    size = 0
    if sys.stderr.isatty():
        paths = (p for s in sources for p in (files_in(s) if os.path.isdir(s) else [s]))
        size = sum(os.path.getsize(path) for path in paths if os.path.isfile(path))
    if size < _WORTH_A_BAR:
        yield lambda _: None
        return
    from tqdm import tqdm

    with tqdm(total=size, unit="B", unit_scale=True, delay=1, leave=False) as bar:
        yield bar.update


def port_options(args: Namespace, follow: bool) -> ports.Options:
    """Return how to read a serial port."""
    way = "ask"
    if args.listen:
        way = "listen"
    elif args.interrupt:
        way = "interrupt"
    return ports.Options(args.baud, args.timeout, way, follow, args.every, args.lines_off)


def skipped_text(skipped: Counter[str]) -> str:
    return "skipped " + ", ".join(f"{what} ({count:,})" for what, count in skipped.items())


class Intake:
    """Reads a command's sources into a history, and reports damage on the way.

    A database by itself is read where it lies, unless its records must be `streamed`.
    """

    def __init__(
        self,
        args: Namespace,
        sources: Sequence[str] | None = None,
        remembered: int = 0,
        streamed: bool = False,
    ) -> None:
        self.args = args
        self.sources = sources or args.sources
        self.query = Query.of(vars(args))
        if any(map(is_broker, self.sources)):
            raise UsageError("only `collect` reads a broker; then give its --db here")
        first, *others = self.sources
        direct = not (others or args.layout or streamed) and is_database(first)
        self.history = History(args.in_order, remembered, Database(first) if direct else None)
        if direct:
            args.opened.append(self.history)
            self.history.database.begin()
        self.skipped: Counter[str] = Counter()
        self.damage: list[str] = []  # the messages that were printed
        self._said: set[str] = set()

    @property
    def status(self) -> int:
        """The exit status: 1 if anything was damaged."""
        return int(self.history.damaged > 0 or bool(self.history.database.known_bad_rows()))

    def check_output(self, path: str | None, appends: bool = False) -> None:
        """Refuse a file that cannot be written, or that is also being read."""
        if not path:
            return
        output = Path(path).resolve()
        if not output.parent.is_dir():
            raise TallyError(f"{path}: there is no such folder")
        for source in filter(os.path.exists, [*self.sources, *self.args.layout]):
            same = output.exists() and output.samefile(source)
            if same or (appends and Path(source).resolve() in output.parents):
                raise UsageError(f"{path} is one of the sources: write to another place")

    def _complain(self, damage: TallyError, follow: bool) -> None:
        if follow:  # each time is news, and there is no end to wait for
            self.damage[:] = [*self.damage[-2:], str(damage)]
            say(damage)
            return
        self.history.damaged += 1
        if len(self.damage) < MOST_MESSAGES and str(damage) not in self.damage:
            self.damage.append(str(damage))
            say(damage)

    def reader(self, follow: bool = False, progress: Callable[[int], object] = int) -> Reader:
        receiver = receiver_for(self.args.layout, self.args.fport)
        return Reader(receiver, port_options(self.args, follow), progress)

    def _cluster(self) -> Cluster:
        from tinytally_host.query.cluster import Cluster

        return Cluster(self.args.scheduler, self.sources, self.args.layout, self.args.fport)

    def _items(self, follow: bool) -> Iterator[Item]:
        if self.args.scheduler:
            yield from self._cluster().items()
            return
        with _progress(self.sources) as progress:
            yield from each_item(self.sources, self.reader(follow, progress))

    def sorted_out(self, items: Iterable[Item], follow: bool = False) -> Iterator[Record]:
        """Yield each good frame or packet, and report the damage."""
        for item in items:
            if isinstance(item, Skipped):
                self.skipped[item.what] += 1
            elif isinstance(item, TallyError):
                self._complain(item, follow)
            else:
                yield item

    def records(self, follow: bool = False) -> Iterator[Record]:
        """Yield the good frames and packets of all the sources."""
        return self.sorted_out(self._items(follow), follow)

    def _no_frames(self) -> TallyError:
        names = ", ".join("<stdin>" if source == "-" else source for source in self.sources)
        hint = "a dump is a line with @TT: in it, from tally.dump(); radio packets need --layout"
        if self.args.layout:
            hint = skipped_text(self.skipped) if self.skipped else "nothing fits the layout"
            if UNKNOWN in self.skipped:
                hint += f"; the forms known are {NETWORKS}"
        return TallyError(f"no frames in {names[:200]}: {hint}")

    def read(self, records: Iterable[Record] | None = None, or_nothing: bool = False) -> bool:
        """Take everything into the history. Return False if there is only damage."""
        database = self.history.database
        if database.path:
            if not database.last_serial and not or_nothing:
                waiting = database.count_waiting()
                hint = (
                    f"; {waiting:,} packets wait for their layout: see --layout" if waiting else ""
                )
                raise TallyError(f"{database.path}: no board has been heard yet{hint}")
            return True
        self.history.add(self.records() if records is None else records)
        self._after_reading(bool(database.last_serial))
        return bool(database.last_serial)

    def _after_reading(self, has_records: bool) -> None:
        """Say what was left out. Raise if there was nothing at all."""
        if self.history.damaged > len(self.damage) >= MOST_MESSAGES:
            say(f"and {self.history.damaged - len(self.damage):,} more damaged frames")
        if not has_records and not self.history.damaged:
            raise self._no_frames()
        if self.skipped:
            self.warn([skipped_text(self.skipped)])

    def nothing(self, warnings: Iterable[str], last_heard: float | None = None) -> TallyError:
        """Return the error for an answer with no rows."""
        if bad_rows := self.history.database.known_bad_rows():
            return TallyError(bad_rows_text(bad_rows))
        if not self.query.window:
            return TallyError("no sketch matches: check --device, --period, --name and --tag")
        parts = ["nothing that matches was heard in that window", *warnings]
        if heard := iso(last_heard or self.history.last_heard()):
            parts.append(f"the last frame is from {heard}")
        return TallyError("; ".join(parts))

    def result(self) -> Result:
        """Return the answer to the command's query. Raise if it is empty."""
        result = answer(self.history, self.query)
        if not result.metrics:
            raise self.nothing(result.warnings)
        return result

    def result_from_cluster(self) -> Result | None:
        """Let the workers read and add up. Return `result`, or None if there is only damage."""
        from tinytally_host.query.cluster import result_of_all

        cluster = self._cluster()
        with cluster.connected():
            if self.history.database.path:
                self.read()
            else:
                list(self.sorted_out(cluster.read()))
                self._after_reading(cluster.has_records)
            totals = cluster.totals(self.history, self.query)
        if not totals:
            return None
        result = result_of_all(totals, self.query)
        if not result.metrics:
            raise self.nothing(result.warnings, max(own.last_heard or 0 for own in totals))
        return result

    def warn(self, warnings: Iterable[str], in_table: bool = False) -> None:
        """Say each warning once on stderr, unless a table has just shown it on the same screen."""
        if in_table and sys.stdout.isatty() and sys.stderr.isatty():
            return
        for text in warnings:
            if text not in self._said and text != DAMAGED and len(self._said) <= MOST_MESSAGES:
                self._said.add(text)
                say(text if len(self._said) <= MOST_MESSAGES else "more warnings are left out")
