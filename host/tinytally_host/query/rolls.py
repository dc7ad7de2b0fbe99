"""A *roll* is what periods say of their devices: who was heard, restarted or lost data."""

from __future__ import annotations

import math
from collections import Counter
from dataclasses import dataclass, field

from tinytally_host.device.frames import LATE, Tags
from tinytally_host.kinds.base import DROPPED
from tinytally_host.query.cuts import Cut


@dataclass(eq=False, slots=True)
class Roll:
    """Takes the cuts of one window. Each field is by a device's name, or begins with that."""

    latest: dict[str, tuple[float, int, Tags]] = field(default_factory=dict)  # period: when, which
    # Each boot, as its id and its base, with the time at which it was last heard, or 0.
    boots: dict[tuple[str, int, int], float] = field(default_factory=dict)
    monitors: set[str] = field(default_factory=set)
    missing: Counter[str] = field(default_factory=Counter)  # periods
    dropped: Counter[tuple[str, str]] = field(default_factory=Counter)  # events, by sketch
    unbounded: set[tuple[str, str]] = field(default_factory=set)  # sketches
    first_losses: dict[str, float] = field(default_factory=dict)  # when one was first heard of

    def _note_boot(self, boot: tuple[str, int, int], time: float) -> None:
        self.boots[boot] = max(time, self.boots.get(boot, 0))

    def _note_loss(self, device: str, time: float | None) -> None:
        if time:
            self.first_losses[device] = min(time, self.first_losses.get(device, time))

    def _note_period(self, device: str, period: tuple[float, int, Tags]) -> None:
        if device not in self.latest or period > self.latest[device]:
            self.latest[device] = period

    def add(self, cut: Cut, since: float = -math.inf) -> None:
        """Take a cut. A boot that was last heard before `since` is left out."""
        period = cut.period
        device, began, number, *_ = period.rank
        self._note_period(device, (began, number, period.tags))
        for run in period.runs:
            if run.key.boot and (not run.marks or run.marks[-1].time >= since):
                self._note_boot((device, *run.key.boot_key), run.time or 0)
            if run.flags & LATE:
                self.monitors.add(device)
        if missing := max((piece.missing for piece in cut.pieces), default=0):
            self.missing[device] += missing
            self._note_loss(device, period.began)
        for piece in cut.pieces:
            if any(growth.end.notes[DROPPED] for growth in piece.share.growths):
                self.dropped[device, piece.form.name] += piece.share.losses()[DROPPED]
                self._note_loss(device, period.began)
            if piece.share.unbounded:
                self.unbounded.add((device, piece.form.name))
                self._note_loss(device, period.began)

    def merge(self, other: Roll) -> None:
        """Add all that another roll has."""
        for device, period in other.latest.items():
            self._note_period(device, period)
        for boot, time in other.boots.items():
            self._note_boot(boot, time)
        for device, time in other.first_losses.items():
            self._note_loss(device, time)
        self.monitors |= other.monitors
        self.missing.update(other.missing)
        self.dropped.update(other.dropped)
        self.unbounded |= other.unbounded

    def tags(self) -> dict[str, Tags]:
        """Return the tags of each device's last period."""
        return {device: tags for device, (_, _, tags) in sorted(self.latest.items())}
