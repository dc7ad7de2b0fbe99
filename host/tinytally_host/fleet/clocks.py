"""When a frame was made. A board's clock is believed unless its arrival or the order denies it."""

from __future__ import annotations

import bisect
from collections.abc import Sequence

SLACK = 300  # seconds by which a clock that is right may differ from the arrival
_SET_SINCE = 1_640_995_200  # 2022: a clock that was never set starts at 1970, 2000 or 2021


def looks_unset(clock: float) -> bool:
    return clock < _SET_SINCE


def live_time(clock: int, first: float, last: float) -> float:
    """For a frame that was sent as it was made. Without a clock, an equal frame may be news."""
    if not clock:
        return last
    return clock if abs(clock - first) <= SLACK else first


def in_order(times: Sequence[float | None]) -> set[int]:
    """The places of the most times that never fall. An unset clock cannot follow a set one."""
    tails: list[float] = []
    chains: list[int] = []
    before: dict[int, int | None] = {}
    was_set = False
    for i, time in enumerate(times):
        if time is None or was_set and looks_unset(time):
            continue
        was_set |= not looks_unset(time)
        at = bisect.bisect_right(tails, time)
        before[i] = chains[at - 1] if at else None
        tails[at : at + 1], chains[at : at + 1] = [time], [i]
    kept, place = set(), chains[-1] if chains else None
    while place is not None:
        kept.add(place)
        place = before[place]
    return kept
