"""Combine a ledger's periods and devices, and answer for each group."""

from __future__ import annotations

import math
import warnings
from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from datetime import UTC, datetime
from typing import Any

from tinytally._frame import MERGED
from tinytally._port import mix
from tinytally_host.answer import Answer, Question
from tinytally_host.errors import TallyError, UsageError
from tinytally_host.fleet.ledger import Filter, Ledger, Stream
from tinytally_host.kinds import kind_of
from tinytally_host.kinds.base import Kind, Sketch
from tinytally_host.sources import Source, read
from tinytally_host.sources.frames import Frame

GROUPINGS = (None, "device", "period", "fleet")


@dataclass
class Group:
    """Sketches of one name that are answered together. A device or period of None means all."""

    device: str | None
    period: int | str | None
    name: str
    members: list[tuple[Frame, Sketch]]

    @property
    def sketches(self) -> list[Sketch]:
        return [sketch for _, sketch in self.members]

    @property
    def kind(self) -> Kind:
        return kind_of(self.members[0][1])

    @property
    def time(self) -> float | None:
        return max(frame.time or 0 for frame, _ in self.members) or None

    def check_apart(self) -> None:
        """Refuse to count a period twice: once by itself, and once inside a merged dump."""
        frames = {frame._id: frame for frame, _ in self.members}  # new firmware may add a form
        ids = Counter(part for frame in frames.values() for part in frame._parts or [frame._id])
        if self.members[0][1]._sums and max(ids.values()) > 1:
            raise TallyError(
                f"{self.name}: a merged dump already holds a period that is here again, which "
                "would count twice; give the merged dump or its parts, not both"
            )

    def answers(self, question: Question) -> list[Answer]:
        self.check_apart()
        return self.kind.answers(self.sketches, question)

    def records(self, question: Question) -> Iterator[dict[str, Any]]:
        """The answers, as JSON would hold them."""
        time = self.time and datetime.fromtimestamp(self.time, UTC).isoformat(timespec="seconds")
        head = {"device": self.device, "period": self.period, "name": self.name}
        head["kind"] = self.kind.name
        for answer in self.answers(question):
            fields = {
                key: None if isinstance(value, float) and not math.isfinite(value) else value
                for key, value in vars(answer).items()
                if value is not None
            }
            yield head | fields | {"time": time}


def groups(streams: Sequence[Stream], by: str | None = None) -> list[Group]:
    if by not in GROUPINGS:
        raise UsageError(f"group by device, period or fleet, not {by!r}")
    found: dict[object, Group] = {}
    for stream in streams:
        device = stream.frame.device if by in (None, "device") else None
        period = stream.period if by in (None, "period") else None
        for name, sketch in stream.sketches:
            key = device, period, name, sketch._kind, kind_of(sketch).alike(sketch)
            group = found.setdefault(key, Group(device, period, name, []))
            group.members.append((stream.frame, sketch))
    return list(found.values())


def unlike(found: Sequence[Group]) -> Iterator[str]:
    """A warning for each name whose sketches could not all be combined."""
    counts = Counter((group.device, group.period, group.name) for group in found)
    for name in dict.fromkeys(key[2] for key, count in counts.items() if count > 1):
        yield f"{name}: its sketches differ in kind, size or seed, so each form is answered apart"


def merged(streams: Sequence[Stream], device: str) -> Frame:
    """One frame for all. It lists its parts, so that none can be counted again."""
    by_name: dict[str, Group] = defaultdict(lambda: Group(None, None, "", []))
    for stream in streams:
        for name, sketch in stream.sketches:
            by_name[name].name = name
            by_name[name].members.append((stream.frame, sketch))
    sketches = {}
    for name, group in by_name.items():
        group.check_apart()
        try:
            if len({sketch._kind for sketch in group.sketches}) > 1:
                raise TallyError("cannot merge: they are different kinds; choose with --device")
            sketches[name] = group.kind.joined(group.sketches)
        except TallyError as error:
            raise TallyError(f"{name}: {error}") from None
    frames = [stream.frame for stream in streams]
    parts = sorted({part for frame in frames for part in frame._parts or [frame._id]})
    labels = {frame.period for frame in frames}
    return Frame(
        device,
        labels.pop() if len(labels) == 1 else None,
        max(frame.time or 0 for frame in frames) or None,
        sketches,
        _id=mix(*parts, *sorted(sketches)),
        _number=0,
        _revision=sum(frame._revision for frame in frames) % 2**32,
        _flags=MERGED,
        _parts=tuple(parts),
    )


def answers(
    *sources: Source,
    by: str | None = None,
    level: float = 0.95,
    quantiles: Sequence[float] = (0.5, 0.9, 0.99),
    layout: Source | Frame | None = None,
) -> list[dict[str, Any]]:
    """What `tinytally decode --json` prints, as a list: `pandas.DataFrame(answers("logs"))`."""
    ledger, question = Ledger(Filter()), Question(level, quantiles=tuple(quantiles))
    for source in sources:
        for frame in read(source, layout):
            ledger.add(frame)
    found = groups(ledger.streams(), by)
    for text in (*ledger.warnings(), *unlike(found)):
        warnings.warn(text, stacklevel=2)
    return [record for group in found for record in group.records(question)]
