"""What a report needs beyond the ledger: earlier states, and when each device was heard."""

from __future__ import annotations

import statistics
from collections import defaultdict
from collections.abc import Iterator
from datetime import UTC, datetime
from itertools import pairwise

from tinytally_host.fleet.ledger import Filter
from tinytally_host.sources.frames import Frame

CHARTED_DEVICES = 6  # with more, time is charted by period for the fleet
_POINTS = 120


def when(time: float) -> str:
    return datetime.fromtimestamp(time, UTC).strftime("%Y-%m-%d %H:%M UTC")


class History:
    """Keeps a thinned sample of frames for a few devices, and the last few times for all."""

    def __init__(self, wanted: Filter) -> None:
        self._wanted = wanted
        self.frames: dict[str, dict[object, Frame]] = {}
        self._times: dict[str, set[float]] = defaultdict(set)
        self._strides: dict[str, int] = defaultdict(lambda: 1)
        self._seen: dict[str, int] = defaultdict(int)

    def add(self, frame: Frame) -> None:
        device = frame.device
        if not Filter.passes(device, self._wanted.devices):
            return
        times = self._times[device]
        if frame.time:
            times.add(frame.time)
            if len(times) > 9:
                times.remove(min(times))
        if len(self._times) > CHARTED_DEVICES:
            self.frames.clear()
            return
        kept = self.frames.setdefault(device, {})
        self._seen[device] += 1
        if self._seen[device] % self._strides[device] == 0:
            kept[frame._id, frame._revision, frame.time, *frame.sketches] = frame
        if len(kept) > 2 * _POINTS:
            self.frames[device] = dict(list(kept.items())[1::2])
            self._strides[device] *= 2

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
