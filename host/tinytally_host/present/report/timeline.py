"""What a report needs beside the totals: earlier states, and when each device was heard."""

from __future__ import annotations

import heapq
import statistics
from collections import defaultdict
from collections.abc import Iterator
from datetime import UTC, datetime
from itertools import pairwise
from typing import NamedTuple

from tinytally_host.device import frames
from tinytally_host.device.sketches import Reading
from tinytally_host.fleet import clocks
from tinytally_host.fleet.database import Database
from tinytally_host.fleet.periods import Period
from tinytally_host.fleet.radio import Aired

CHARTED_DEVICES = 6  # with more, time is charted by period for the fleet
_POINTS = 240
_TIMES = 9


def when(time: float) -> str:
    return datetime.fromtimestamp(time, UTC).strftime("%Y-%m-%d %H:%M UTC")


class Point(NamedTuple):
    stretch: object  # the same within a boot and a period
    time: float | None
    readings: dict[str, Reading]


def _points(
    period: Period, database: Database
) -> Iterator[tuple[object, float | None, bytes | Reading]]:
    for report in period.reports if isinstance(period, Aired) else ():
        if report.reading.known is None:
            yield (period.id, period.number), report.arrival, report.reading
    for run in period.runs:
        for _, flags, clock, first, last, _, data in database.frames(run.ids):
            time: float | None = clock or None
            if first and last and not flags & (frames.CLOSED | frames.MERGED):
                time = clocks.live_time(clock, first, last)
            elif not time or not period.time or time > period.time:
                time = period.time
            elif clocks.looks_unset(time) and not clocks.looks_unset(period.time):
                time = None
            yield run.key, time, data


class Timeline:
    """Keeps a thinned sample of states for a few devices, and the last few times for all."""

    def __init__(self, database: Database) -> None:
        self._database = database
        self.points: dict[str, list[Point]] = defaultdict(list)
        self._times: dict[str, set[float]] = defaultdict(set)
        self._strides: dict[object, int] = defaultdict(lambda: 1)
        self._seen: dict[str, int] = defaultdict(int)

    def add(self, period: Period) -> None:
        device, names = period.device, [name for name, _ in period.shares]
        times = self._times[device]
        if len(self._times) > CHARTED_DEVICES:
            self.points.clear()
        for stretch, time, state in _points(period, self._database):
            times |= {time} if time else set()
            self._seen[device] += 1
            if len(self._times) > CHARTED_DEVICES or self._seen[device] % self._strides[device]:
                continue
            readings = frames.readings(state) if isinstance(state, bytes) else {names[0]: state}
            self.points[device].append(Point(stretch, time, readings))
            if len(self.points[device]) > _POINTS:
                del self.points[device][::2]
                self._strides[device] = 2 * self._strides[device] + 1  # odd, so no sketch is missed
        self._times[device] = set(heapq.nlargest(_TIMES, times))

    def silent(self) -> Iterator[str]:
        """Devices that have missed three of their usual reports, while others went on."""
        ordered = {device: sorted(times) for device, times in self._times.items() if times}
        gaps = {
            device: statistics.median(b - a for a, b in pairwise(times))
            for device, times in ordered.items()
            if len(times) > 1
        }
        if not gaps:
            return
        newest, usual = (
            max(times[-1] for times in ordered.values()),
            statistics.median(gaps.values()),
        )
        for device, times in sorted(ordered.items()):
            if newest - times[-1] > max(3 * gaps.get(device, usual), 60):
                yield f"{device}: gone silent since {when(times[-1])}"
