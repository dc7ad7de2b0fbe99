"""What is known of each period of each device. Frames may come in any order, and again."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field, replace
from fnmatch import fnmatchcase

from tinytally._frame import AFTER_DAMAGE
from tinytally_host.kinds import kind_of
from tinytally_host.kinds.base import Sketch, clone
from tinytally_host.sources.frames import Frame

_BOOTS = 16  # the latest boots of a period that are remembered, to notice a rollback


@dataclass(frozen=True)
class Filter:
    """Shell-style patterns. None given: everything passes."""

    devices: tuple[str, ...] = ()
    periods: tuple[str, ...] = ()
    names: tuple[str, ...] = ()

    @staticmethod
    def passes(value: object, patterns: tuple[str, ...]) -> bool:
        return not patterns or any(str(value) == p or fnmatchcase(str(value), p) for p in patterns)


@dataclass
class Stream:
    """One period of one board. `frame` is its latest, without the sketches."""

    frame: Frame
    sketches: list[tuple[str, Sketch]]  # a name comes twice if the firmware changed its form
    boots: dict[int, tuple[int, int]] = field(default_factory=dict)  # the revisions of each
    went_back: bool = False

    @staticmethod
    def of(frame: Frame, names: Iterable[str]) -> Stream:
        boots = {} if frame._number is None else {frame._boot: (frame._base, frame._revision)}
        sketches = [(name, clone(frame[name])) for name in names]
        return Stream(replace(frame, sketches={}), sketches, boots)

    @property
    def period(self) -> int | str | None:
        """Its label; or, for want of one, its number."""
        frame = self.frame
        if frame.period is not None or frame._number == 0:
            return frame.period
        return f"#{frame._id & 0x7FFF:04x}" if frame._number is None else f"#{frame._number + 1}"

    def unite(self, other: Stream) -> None:
        old, new = self.frame, other.frame
        radio = old._number is None or new._number is None
        later = (new.time or 0) - (old.time or 0) if radio else new._revision - old._revision
        for name, sketch in other.sketches:
            for i, (known_name, known) in enumerate(self.sketches):
                if name == known_name and _same_form(known, sketch):
                    kept, lead = kind_of(known).supersede(known, sketch)
                    self.sketches[i] = name, kept
                    self.went_back |= lead * later < 0 and (lead < 0 or not radio)
                    break
            else:
                self.sketches.append((name, sketch))
        self.frame = replace(
            max(
                old, new, key=lambda f: (f._number is not None, f._revision, f.time or 0, f.device)
            ),
            period=new.period if old.period is None else old.period,
            time=max(old.time or 0, new.time or 0) or None,
            _flags=old._flags | new._flags,
            _lossy=old._lossy or new._lossy,
        )
        for boot, (base, top) in other.boots.items():
            self.boots[boot] = base, max(top, self.boots.get(boot, (0, 0))[1])
        self.went_back |= other.went_back or _overlap(sorted(self.boots.values()))
        if len(self.boots) > _BOOTS:
            self.boots = dict(sorted(self.boots.items(), key=lambda item: item[1])[-_BOOTS:])


def _same_form(a: Sketch, b: Sketch) -> bool:
    short, long = sorted((a._names, b._names), key=len)
    return bool(a._spec() == b._spec() and (not short or (long + b"\n").startswith(short + b"\n")))


def _overlap(spans: list[tuple[int, int]]) -> bool:
    """Whether a boot began from a revision that an earlier boot had already passed."""
    reached = 0
    for base, top in spans:
        if base < reached:
            return True
        reached = max(reached, top)
    return False


class Ledger:
    """Its memory grows with devices and periods, not with frames."""

    def __init__(self, wanted: Filter | None = None) -> None:
        self.wanted = wanted or Filter()
        self.frames = 0
        self._streams: dict[int, Stream] = {}

    def add(self, frame: Frame) -> None:
        self.frames += 1
        if Filter.passes(frame.device, self.wanted.devices):
            names = [name for name in frame.sketches if Filter.passes(name, self.wanted.names)]
            self._take(Stream.of(frame, names))

    def _take(self, stream: Stream) -> None:
        known = self._streams.setdefault(stream.frame._id, stream)
        if known is not stream:
            known.unite(stream)

    def absorb(self, other: Ledger) -> Ledger:
        """Become the ledger of both. Associative, so that parts of a log can be read apart."""
        self.frames += other.frames
        for stream in other._streams.values():
            self._take(stream)
        return self

    def streams(self) -> list[Stream]:
        """In the order of devices and time. A period heard by radio and by wire counts once."""
        wired = {
            (stream.frame.device, key & 0x7FFF): stream
            for key, stream in self._streams.items()
            if stream.frame._number is not None
        }
        for key, stream in list(self._streams.items()):
            twin = wired.get((stream.frame.device, key & 0x7FFF))
            if twin and stream.frame._number is None:
                twin.unite(self._streams.pop(key))
        return sorted(
            (s for s in self._streams.values() if Filter.passes(s.period, self.wanted.periods)),
            key=lambda s: (s.frame.device, s.frame.time or 0, s.frame._number or 0, str(s.period)),
        )

    def warnings(self) -> Iterator[str]:
        boards, starts = defaultdict(set), defaultdict[tuple[str, str], int](int)
        for stream in self.streams():
            frame = stream.frame
            who = frame.device + ("" if stream.period is None else f", period {stream.period}")
            if stream.went_back:
                yield f"{who}: rolled back to an older save (or cleared); its highest counts stand"
            if frame._flags & AFTER_DAMAGE:
                yield f"{who}: its store was damaged, so it started afresh"
            if frame._lossy:
                yield f"{who}: some values were dropped or not finite; a full dump says how many"
            for name, sketch in stream.sketches:
                yield from (f"{who}, {name}: {text}" for text in kind_of(sketch).warnings(sketch))
            if frame._board:
                boards[frame.device].add(frame._board)
            else:
                for name in dict(stream.sketches):
                    starts[who, name] += 1
        for device, ids in boards.items():
            if len(ids) > 1:
                yield f"{device}: {len(ids)} boards have this name; their counts are combined"
        for who, count in {key[0]: n for key, n in starts.items() if n > 1}.items():
            yield f"{who}: {count} fresh starts, or boards of one name; their counts are combined"
