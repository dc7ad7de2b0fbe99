"""What the commands that read frames share: from their arguments to a history."""

from __future__ import annotations

import contextlib
import os
import sys
from argparse import Namespace
from collections.abc import Callable, Iterable, Iterator, Sequence
from pathlib import Path

from tinytally_host.errors import TallyError, UsageError
from tinytally_host.fleet.groups import Grouping, grouped
from tinytally_host.fleet.history import Filter, History
from tinytally_host.present.output import say
from tinytally_host.sources import Item, Reader, each_item, files_in, ports, receiver_for
from tinytally_host.sources.frames import Record

MOST_MESSAGES = 100  # of damage, and of warnings


@contextlib.contextmanager
def _progress(sources: Sequence[str]) -> Iterator[Callable[[int], object]]:
    """A bar on a terminal, for work that takes over a second."""
    size = 0
    if sys.stderr.isatty():
        paths = (p for s in sources for p in (files_in(s) if os.path.isdir(s) else [s]))
        size = sum(os.path.getsize(path) for path in paths if os.path.isfile(path))
    if size < 100_000:
        yield int
        return
    from tqdm import tqdm

    with tqdm(total=size, unit="B", unit_scale=True, delay=1, leave=False) as bar:
        yield bar.update


class Intake:
    def __init__(
        self, args: Namespace, sources: Sequence[str] | None = None, live: bool = False
    ) -> None:
        self.args, self.sources = args, sources or args.sources
        self.history = History(args.in_order, live)
        self.wanted = Filter(*map(tuple, (args.device, args.period, args.name, args.tag)))
        self.damaged = 0
        self.damage: list[str] = []
        self._said: set[str] = set()

    @property
    def status(self) -> int:
        return int(self.damaged > 0)

    def check_output(self, path: str | None, appends: bool = False) -> None:
        """Refuse a file that cannot be written, or that is also being read."""
        if not path:
            return
        output = Path(path).resolve()
        if not output.parent.is_dir():
            raise TallyError(f"{path}: there is no such folder")
        for source in filter(os.path.exists, [*self.sources, self.args.layout or ""]):
            same = output.exists() and output.samefile(source)
            if same or (appends and Path(source).resolve() in output.parents):
                raise UsageError(f"{path} is one of the sources: write to another place")

    def complain(self, text: object) -> None:
        self.damaged += 1
        if len(self.damage) < MOST_MESSAGES and str(text) not in self.damage:
            self.damage.append(str(text))
            say(text)

    def _items(self, follow: bool) -> Iterator[Item]:
        args = self.args
        if args.scheduler:
            from tinytally_host.fleet import cluster

            yield from cluster.items(args.scheduler, self.sources, args.layout)
            return
        way = "listen" if args.listen else "interrupt" if args.interrupt else "ask"
        port = ports.Options(args.baud, args.timeout, way, follow, args.every, args.lines_off)
        with _progress(self.sources) as progress:
            yield from each_item(self.sources, Reader(receiver_for(args.layout), port, progress))

    def records(self, follow: bool = False) -> Iterator[Record]:
        """Each good frame or packet. Damage is reported on the way."""
        for item in self._items(follow):
            if not isinstance(item, TallyError):
                yield item
            elif follow:  # each time is news, and there is no end to wait for
                self.damage[:] = [*self.damage[-2:], str(item)]
                say(item)
            else:
                self.complain(item)

    def read(self, records: Iterable[Record] | None = None) -> bool:
        """Take everything into the history. Raises, or returns False, if nothing is usable."""
        self.history.add(self.records() if records is None else records)
        if self.damaged > len(self.damage) >= MOST_MESSAGES:
            say(f"and {self.damaged - len(self.damage):,} more damaged frames")
        if not self.history.database.lines and not self.damaged:
            names = ("<stdin>" if source == "-" else source for source in self.sources)
            raise TallyError(
                f"no frames in {', '.join(names)[:200]}: a dump is a line with @TT: in it, "
                "from tally.dump(); radio packets need --layout"
            )
        return bool(self.history.database.lines)

    def checked(self, grouping: Grouping) -> Grouping:
        """Say its warnings. Raises if it is empty."""
        if not grouping.groups:
            raise TallyError("no sketch matches: check --device, --period, --name and --tag")
        self.warn(grouping.warnings())
        return grouping

    def grouped(self, by: str | None) -> Grouping:
        return self.checked(grouped(self.history, by, self.wanted))

    def warn(self, warnings: Iterable[str]) -> None:
        for text in warnings:
            if text not in self._said and len(self._said) <= MOST_MESSAGES:
                self._said.add(text)
                say(text if len(self._said) <= MOST_MESSAGES else "more warnings are left out")
