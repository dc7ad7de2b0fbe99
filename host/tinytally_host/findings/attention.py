"""Boards that have gone silent, restart again and again, or lose data."""

from __future__ import annotations

import statistics
from collections import defaultdict
from collections.abc import Iterator, Sequence
from itertools import pairwise

from tinytally_host.findings.finding import Finding
from tinytally_host.query.census import TIMES, Census, Resident
from tinytally_host.words.text import pace_text, plural, span_text

_BURST_S = 5  # between frames that came together
_MISSED_REPORTS = 3
_LEAST_SILENCE_S = 60
_RESTARTS = 3


def _pace(times: Sequence[float]) -> float | None:
    """Return the usual time between reports. Kept frames come in bursts, so longer waits count."""
    gaps = sorted(b - a for a, b in pairwise(times) if b - a > _BURST_S)
    if gaps:
        return gaps[2 * len(gaps) // 3]
    is_chatty = len(times) > 2 * _MISSED_REPORTS and times[-1] - times[0] > _BURST_S
    return (times[-1] - times[0]) / (len(times) - 1) if is_chatty else None


def paces(census: Census) -> dict[str, float]:
    """Return the seconds between each device's reports. One that shows none has the usual."""
    own = {}
    for resident in census.residents:
        # A board may have slowed down of late, or may have been polled for a while.
        lately = _pace(resident.heard[-TIMES:])
        own[resident.name] = max(lately or 0, _pace(resident.heard) or 0)
    known = [pace for pace in own.values() if pace]
    if not known:
        return {}
    usual = statistics.median(known)
    return {device: pace or usual for device, pace in own.items()}


def patience(pace: float) -> float:
    """Return the seconds after which a board with this pace counts as silent."""
    return max(_MISSED_REPORTS * pace, _LEAST_SILENCE_S)


def silent(census: Census, usual: dict[str, float]) -> Iterator[Finding]:
    """Yield the devices that have missed three of their reports, the latest first."""
    lasts = [(own.heard[-1], own.name) for own in census.residents if own.heard and usual]
    for last, device in sorted(lasts, key=lambda pair: -pair[0]):
        if census.now - last > patience(usual[device]):
            quiet = f"{device} has been silent for {span_text(census.now - last)}"
            text = f"{quiet}; it reported every {pace_text(usual[device])}."
            yield Finding("silent", device, None, None, text, f"{device} is heard again.", last)


def boots_of(census: Census) -> defaultdict[str, dict[object, float]]:
    """Return each device's boots in the window, with the time at which each was last heard."""
    roll = census.roll
    ends = defaultdict[str, dict[object, float]](dict)
    for (device, boot, base), time in roll.boots.items():
        # A monitor keeps its boot's id through deep sleep, and only its base changes.
        key = boot if device in roll.monitors else (boot, base)
        ends[device][key] = max(time, ends[device].get(key, 0))
    return ends


def restarting(census: Census) -> Iterator[Finding]:
    """Yield those that restarted three times, and far more than the rest, which may sleep."""
    roll = census.roll
    ends = boots_of(census)
    heard = [resident.name for resident in census.residents if resident.name in roll.latest]
    restarts = {device: max(0, len(ends[device]) - 1) for device in heard}
    usual = statistics.median_low([0, *restarts.values()])
    for device in sorted(heard, key=lambda device: -restarts[device]):
        count = restarts[device]
        since = min(ends[device].values(), default=0)
        # A monitor's restarts are never sleeps, so one an hour is too many, whatever the rest do.
        is_looping = device in roll.monitors and since and count > (census.now - since) / 3600
        if count >= _RESTARTS and (count > _RESTARTS * usual or is_looping):
            text = f"{device} restarted {count:,} times"
            if len(heard) > 2:
                text += f", where the usual board restarted {plural(usual, 'time')}"
            ending = f"{device} no longer restarts often."
            yield Finding("restarting", device, None, None, f"{text}.", ending, since or None)


def _saturated(resident: Resident) -> list[str]:
    metrics = (metric for profile in resident.profiles.values() for metric in profile.totals)
    return sorted({own.name for own in metrics if any(row.answer.saturated for row in own.rows)})


def losing(census: Census) -> Iterator[Finding]:
    """Yield those that lost periods or events, or have a sketch that can count no higher."""
    roll = census.roll
    losses = defaultdict[str, list[tuple[str | None, str]]](list)  # by device, with the sketch
    for device, count in roll.missing.items():
        losses[device].append((None, f"{count:,} of its periods never arrived"))
    for (device, name), count in sorted(roll.dropped.items()):
        if count:
            losses[device].append((name, f"{name} dropped {plural(count, 'event')}"))
    for device, name in sorted(roll.unbounded):
        losses[device].append((name, f"{name} may have lost any number of events"))
    for resident in census.residents:
        device = resident.name
        for name in _saturated(resident):
            losses[device].append((name, f"{name} is saturated, so only a lower bound is known"))
        if losses[device]:
            names = {name for name, _ in losses[device]}
            only_name = names.pop() if len(names) == 1 else None
            text = f"{device} is losing data: {'; '.join(text for _, text in losses[device])}."
            ending = f"{device} no longer loses data."
            since = roll.first_losses.get(device, census.start)
            yield Finding("losing", device, only_name, None, text, ending, since)
