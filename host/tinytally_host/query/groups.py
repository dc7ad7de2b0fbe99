"""Add the pieces of periods up, for each group and step. Only their totals stay in memory."""

from __future__ import annotations

import math
from collections.abc import Container, Iterable, Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

from tinytally_host.device.frames import Label, Tags, common_tags
from tinytally_host.history.periods import Note, Period
from tinytally_host.kinds import kind_for
from tinytally_host.kinds.base import Kind, Origin, Rank, Total
from tinytally_host.query.cuts import Cut, Piece
from tinytally_host.query.rolls import Roll
from tinytally_host.query.windows import Span

_SUBJECTS = 4  # that are kept for each note: three to name, and one to show that there are more
_NOTES = 20  # that are kept for each pile


class Key(NamedTuple):
    """Says which sketches are answered together. A device or period of None means all."""

    device: str | None
    period: Label
    name: str
    tag: str | None  # the value of the tag that is grouped by
    step: Span | None


class Shape(NamedTuple):
    """Equal for the sketches that one total can take."""

    kind: Kind
    alike: object
    unit: str | None


@dataclass(eq=False, slots=True)
class Facts:
    """All that is known of some pieces, beside their sketches."""

    devices: set[str] = field(default_factory=set)
    tags: Tags | None = None  # those that all have
    rank: Rank = ()  # of the first
    periods: int = 0
    missing: int = 0
    time: float = 0  # of the last frame
    began: float | None = None  # when the last period was first heard
    span: Span | None = None  # the times that they cover
    whole: Span | None = None  # and those of the periods that count whole
    timed: Span | None = None  # the part of `span` that has a start
    seconds: float = 0  # of all their boards' time; infinite if some of that is unknown
    cuts_a_period: bool = False  # whether a period that counts whole reaches beyond its piece
    notes: dict[str, list[str]] = field(default_factory=dict)  # each text, with its first subjects

    def note(self, text: str, subjects: Iterable[str]) -> None:
        """Keep a note. Which are kept does not depend on the order in which they come."""
        self.notes[text] = sorted({*self.notes.get(text, ()), *subjects})[:_SUBJECTS]
        if len(self.notes) > _NOTES:
            del self.notes[max(self.notes)]

    def share_tags(self, tags: Tags) -> None:
        if tags != self.tags:
            self.tags = tags if self.tags is None else common_tags([self.tags, tags])

    def merge(self, other: Facts) -> None:
        self.devices |= other.devices
        self.share_tags(other.tags or ())
        self.rank = min(self.rank or other.rank, other.rank)
        self.periods += other.periods
        self.missing += other.missing
        self.time = max(self.time, other.time)
        self.began = max(self.began or 0, other.began or 0) or None
        self.span = other.span.around(self.span) if other.span else self.span
        self.whole = other.whole.around(self.whole) if other.whole else self.whole
        self.timed = other.timed.around(self.timed) if other.timed else self.timed
        self.seconds += other.seconds
        self.cuts_a_period |= other.cuts_a_period
        for text, subjects in other.notes.items():
            self.note(text, subjects)


class Pile:
    """The sum of pieces of one shape."""

    __slots__ = "facts", "kind", "timed_total", "total"

    def __init__(self, kind: Kind) -> None:
        self.kind = kind
        self.facts = Facts()
        self.total = kind.total()
        self.timed_total: Total | None = None  # if it differs: without any board's first frame

    def _part_timed_total(self) -> None:
        """From now on, keep the timed total apart."""
        if not self.timed_total:
            self.timed_total = self.kind.total()
            self.timed_total.merge(self.total)

    def merge(self, other: Pile) -> None:
        """Add all that another pile has."""
        if other.timed_total:
            self._part_timed_total()
        if self.timed_total:
            self.timed_total.merge(other.timed_total or other.total)
        self.total.merge(other.total)
        self.facts.merge(other.facts)

    def add(self, period: Period, piece: Piece, rank: Rank, leads: bool) -> None:
        """Take a piece. It `leads` if it is its period's first under its name."""
        origin = Origin(
            period.device,
            # A sliding window has a clock of its own, and needs only the newest frame.
            period.lineage if self.kind.family.lasts else period.sequence,
            period.place,
            (piece.span.end if piece.span else period.time) if period.vouched else None,
            rank,
        )
        timed = piece.timed or piece
        if piece.timed:
            self._part_timed_total()
        if self.timed_total and timed.span:
            self.timed_total.include(timed.share, origin)
        self.total.include(piece.share, origin)

        facts = self.facts
        facts.devices.add(period.device)
        facts.share_tags(period.tags)
        if not facts.rank or rank < facts.rank:
            facts.rank = rank
        if piece.time and piece.time > facts.time:
            facts.time = piece.time
        if period.began and period.began > (facts.began or 0):
            facts.began = period.began
        if leads:
            facts.periods += 1
            facts.missing += piece.missing
        if piece.span:
            facts.span = piece.span.around(facts.span)
        if timed.span:
            facts.seconds += timed.span.length
        if timed.span and timed.span.start > -math.inf:
            facts.timed = timed.span.around(facts.timed)
        if piece.whole:
            facts.whole = piece.whole.around(facts.whole)
            facts.cuts_a_period |= piece.whole != piece.span
        for note in period.notes:
            self._note(note, piece.form.name)

    def _note(self, note: Note, name: str) -> None:
        if note.name in (None, name):
            self.facts.note(note.text, [note.subject])


Group = dict[Shape, Pile]


def _pile_for(group: Group, shape: Shape) -> Pile:
    if shape not in group:
        group[shape] = Pile(shape.kind)
    return group[shape]


def add_piece(group: Group, period: Period, piece: Piece, leads: bool) -> None:
    """Put a piece on the pile of its shape. `Pile.add` says what `leads` means."""
    spec = piece.form.spec
    kind = kind_for(spec)
    rank = *period.rank, list(period.sketches).index(piece.form)
    pile = _pile_for(group, Shape(kind, kind.alike(spec), piece.share.unit))
    pile.add(period, piece, rank, leads)


def merge_group(group: Group, other: Group) -> None:
    """Add all that another group has."""
    for shape, pile in other.items():
        _pile_for(group, shape).merge(pile)


def in_order(group: Group) -> Group:
    """Return a group with its piles in the order of their first pieces."""
    if len(group) == 1:
        return group
    return dict(sorted(group.items(), key=lambda item: item[1].facts.rank))


class Sum:
    """What some periods with the same tags come to. The stored sums are made of these."""

    __slots__ = "groups", "roll"

    def __init__(self) -> None:
        self.groups: dict[str, Group] = {}  # by name
        self.roll = Roll()

    def add(self, cut: Cut, rolled: bool) -> None:
        """Take a cut. Only if `rolled` does it go into the roll too."""
        names = set()
        for piece in cut.pieces:
            name = piece.form.name
            add_piece(self.groups.setdefault(name, {}), cut.period, piece, name not in names)
            names.add(name)
        if rolled:
            self.roll.add(cut)

    def merge(self, other: Sum) -> None:
        for name, group in other.groups.items():
            merge_group(self.groups.setdefault(name, {}), group)
        self.roll.merge(other.roll)


class Summed(NamedTuple):
    """A stored sum, as one step of a window takes it. It stands for the cuts of many periods."""

    device: str | None  # None if it is of the whole fleet
    tags: Tags
    step: Span | None
    groups: Mapping[str, Group]  # by name
    roll: Roll


Part = Cut | Summed


class Grouping:
    """Takes parts one by one. `by` is that of a `Query`.

    If there are `merged` dumps about, it notes any period that would count twice.
    """

    def __init__(self, by: str | None, merged: bool = False) -> None:
        self.groups: dict[Key, Group] = {}
        self.doubled: set[Key] = set()  # these have a period by itself, and inside a merged dump
        self.tag = by.removeprefix("tag:") if by and by.startswith("tag:") else None
        self._by = by
        self._holders: dict[tuple[Key, int], int] | None = {} if merged else None

    def _watch(self, key: Key, cut: Cut) -> None:
        """Note, for each period's id, the merged dump that holds it; or 0."""
        assert self._holders is not None
        holder = cut.period.id if cut.period.parts else 0
        for part in cut.period.parts or [cut.period.id]:
            if self._holders.setdefault((key, part), holder) != holder:
                self.doubled.add(key)

    def take(self, part: Part) -> None:
        """Take a cut or a stored sum. A sum must be of one device if the grouping is by device."""
        if isinstance(part, Cut):
            self.add(part)
            return
        device = part.device if self._by in (None, "device") else None
        tag = dict(part.tags).get(self.tag) if self.tag else None
        for name, group in part.groups.items():
            merge_group(self.groups.setdefault(Key(device, None, name, tag, part.step), {}), group)

    def add(self, cut: Cut, names: Container[str] | None = None) -> list[Key]:
        """Take a cut, or only these names of it. Return the groups that it went into."""
        period = cut.period
        device = period.device if self._by in (None, "device") else None
        titled = self._by == "period" or self._by is None and cut.step is None
        title = period.title if titled else None
        tag = dict(period.tags).get(self.tag) if self.tag else None
        keys: list[Key] = []
        for piece in cut.pieces:
            name, spec = piece.form
            if names is not None and name not in names:
                continue
            key = Key(device, title, name, tag, cut.step)
            leads = key not in keys
            add_piece(self.groups.setdefault(key, {}), period, piece, leads)
            if leads:
                keys.append(key)
            if self._holders is not None and kind_for(spec).family.sums:
                self._watch(key, cut)
        return keys

    def merge(self, other: Grouping) -> None:
        """Add all that another grouping has, which is by the same thing and of other devices."""
        for key, group in other.groups.items():
            merge_group(self.groups.setdefault(key, {}), group)

    def devices(self) -> set[str]:
        """Return the devices that have something in it."""
        piles = (pile for group in self.groups.values() for pile in group.values())
        return set[str]().union(*(pile.facts.devices for pile in piles))

    def keys_in_order(self) -> list[Key]:
        """Return the keys by device, then by step, and then in the order of their first pieces."""
        if self._by is None and not any(key.step for key in self.groups):
            # The history's own order of periods is the best there is.
            return sorted(self.groups, key=lambda key: key.device or "")

        def order(key: Key) -> tuple[object, ...]:
            first = min(pile.facts.rank for pile in self.groups[key].values())
            return key.device or "", key.step or (), first

        return sorted(self.groups, key=order)
