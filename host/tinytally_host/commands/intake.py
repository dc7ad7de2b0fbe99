"""What the commands that read frames share: from their arguments to a ledger."""

from __future__ import annotations

import contextlib
import os
import sys
from argparse import Namespace
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path

from tinytally_host.errors import TallyError, UsageError
from tinytally_host.fleet.ledger import Filter, Ledger, Stream
from tinytally_host.present.output import say
from tinytally_host.sources import Reader, each_item, files_in, ports, receiver_for
from tinytally_host.sources.frames import Frame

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
    def __init__(self, args: Namespace, sources: Sequence[str] | None = None) -> None:
        self.args, self.sources = args, sources or args.sources
        self.ledger = Ledger(Filter(tuple(args.device), tuple(args.period), tuple(args.name)))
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

    def frames(self, follow: bool = False) -> Iterator[Frame]:
        """Each good frame. Damage is reported on the way."""
        args = self.args
        way = "listen" if args.listen else "interrupt" if args.interrupt else "ask"
        port = ports.Options(args.baud, args.timeout, way, follow, args.every, args.lines_off)
        with _progress(self.sources) as progress:
            for item in each_item(self.sources, Reader(receiver_for(args.layout), port, progress)):
                if isinstance(item, Frame):
                    yield item
                elif follow:  # each time is news, and there is no end to wait for
                    self.damage[:] = [*self.damage[-2:], str(item)]
                    say(item)
                else:
                    self.complain(item)

    def read(self, each: Callable[[Frame], object] | None = None) -> list[Stream]:
        """Read everything. Raises, or returns nothing, if nothing is usable."""
        if self.args.scheduler:
            from tinytally_host.fleet.cluster import collect

            args = self.args
            self.ledger, damage = collect(
                args.scheduler, self.sources, self.ledger.wanted, args.layout
            )
            for text in damage:
                self.complain(text)
        else:
            for frame in self.frames():
                self.ledger.add(frame)
                if each:
                    each(frame)
        if self.damaged > len(self.damage) >= MOST_MESSAGES:
            say(f"and {self.damaged - len(self.damage):,} more damaged frames")
        streams = [stream for stream in self.ledger.streams() if stream.sketches]
        if not self.ledger.frames and not self.damaged:
            names = ("<stdin>" if source == "-" else source for source in self.sources)
            raise TallyError(
                f"no frames in {', '.join(names)[:200]}: a dump is a line with @TT: in it, "
                "from tally.dump(); radio packets need --layout"
            )
        if self.ledger.frames and not streams:
            raise TallyError("no sketch matches: check --device, --period and --name")
        self.warn(self.ledger.warnings())
        return streams

    def warn(self, warnings: Iterator[str]) -> None:
        for text in warnings:
            if text not in self._said and len(self._said) <= MOST_MESSAGES:
                self._said.add(text)
                say(text if len(self._said) <= MOST_MESSAGES else "more warnings are left out")
