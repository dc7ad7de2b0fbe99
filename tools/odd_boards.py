"""How often `check` names a board, and `collect` notifies: `python tools/odd_boards.py [CHECKS]`.

docs/accuracy.md describes the fleets.
"""

from __future__ import annotations

import random
import sys
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor

import numpy as np

from life import seeded
from measure import heading, row
from tinytally import Tally
from tinytally.counters import Counter
from tinytally.histogram import Histogram
from tinytally.summary import Summary
from tinytally_host import check, feed
from tinytally_host.findings.cases import Cases
from tinytally_host.findings.checking import watched
from tinytally_host.findings.finding import STATISTICAL
from tinytally_host.history.history import History
from tinytally_host.query.query import Query
from tinytally_host.sources.frames import Dump

START = 1_800_000_000
HOUR = 3600
DAY = 24 * HOUR
FAULTS = {"9 °C too warm": "temp", "at 3.11 V": "battery", "fails 40% of its readings": "errors"}
_READINGS = 12  # an hour


class Board:
    """A made-up board. Each has its own temperature, battery, speed and rate of failures."""

    def __init__(self, number: int, rng: np.random.Generator, fault: str | None = None) -> None:
        self._rng = rng
        self._degrees = rng.normal(21, 0.7) + (9 if fault == "temp" else 0)
        self._volts = 3.11 if fault == "battery" else rng.normal(3.3, 0.02)
        self._speed = rng.lognormal(0, 0.1)
        self._failing = 0.4 if fault == "errors" else rng.lognormal(np.log(0.01), 0.3)
        self.tally = Tally(256, f"node-{number}", tags={"fw": ("1.2", "1.3")[number % 2]})
        self._temp = self.tally.track("temp", Summary(24, step=0.1))
        self._battery = self.tally.track("battery", Summary(24, step=0.001))
        self._loop = self.tally.track("loop", Histogram(128))
        self._errors = self.tally.track("errors", Counter(8, names=("sensor", "wifi")))

    def run(self, start: float, hours: int) -> None:
        """Take the readings of so many hours from that time on."""
        rng = self._rng
        count = _READINGS * hours
        times = start + np.arange(count) * HOUR / _READINGS
        daily = 2 * np.sin(2 * np.pi * times / DAY)
        feed(self._temp, (self._degrees + daily + rng.normal(0, 0.3, count)).round(1))
        feed(self._battery, rng.normal(self._volts, 0.005, count).round(3))
        feed(self._loop, 2000 * self._speed * rng.lognormal(0, 0.5, 5 * count))
        self._errors.increment("sensor", int(rng.binomial(count, self._failing)))
        self._errors.increment("wifi", int(rng.poisson(0.01 * hours)))


def day_of(boards: int, rng: np.random.Generator, fault: str | None = None) -> bytes:
    """Return a log of one day. The first board has the fault."""
    lines = []
    for number in range(boards):
        board = Board(number, rng, None if number else fault)
        lines.append(f"{START} {board.tally.to_text()}")
        board.run(START, 24)
        lines.append(f"{START + DAY} {board.tally.to_text()}")
    return "\n".join(lines).encode()


def named(checks: int, boards: int, fault: str | None = None) -> int:
    """Return in how many fleets any board is named as odd; or with a fault, that board for it."""
    rng = np.random.default_rng([1, boards])
    count = 0
    for _ in range(checks):
        rows = check(day_of(boards, rng, fault))
        odd = {(own["device"], own["name"]) for own in rows if own["finding"] == "odd"}
        count += ("node-0", fault) in odd if fault else bool(odd)
    return count


def notifications(seed: int, days: int = 30, boards: int = 50) -> int:
    """Return how many statistical findings begin in a healthy fleet that reports every hour."""
    rng = np.random.default_rng(seed)
    with seeded(random.Random(seed)):
        fleet = [Board(number, rng) for number in range(boards)]
    history = History()
    cases = Cases(None, (), (), START)

    def reports(now: int) -> Iterator[Dump]:
        for board in fleet:
            if now > START:
                board.run(now - HOUR, 1)
            yield Dump(board.tally.to_bytes(), "made up", now)
            if now > START and now % DAY == 0:
                board.tally.reset()

    count = 0
    for now in range(START, START + days * DAY + 1, HOUR):
        history.add(reports(now))
        turned = cases.update(watched(history, Query(), (), now))
        count += sum(case.is_open and case.kind in STATISTICAL for case in turned)
    return count


def main(checks: int = 400) -> None:
    sizes = {12: checks, 50: checks, 200: checks // 2, 1000: checks // 4}
    months = max(1, checks // 100)
    with ProcessPoolExecutor() as pool:
        healthy = {size: pool.submit(named, count, size) for size, count in sizes.items()}
        faulty = {text: pool.submit(named, checks, 12, fault) for text, fault in FAULTS.items()}
        begun = pool.map(notifications, range(months))
        heading("Fleet", "Checks", "A board is named")
        for size, count in sizes.items():
            row(f"{size:,} healthy boards", f"{count:,}", f"{healthy[size].result() / count:.1%}")
        for text, found in faulty.items():
            row(f"One of 12 {text}", f"{checks:,}", f"{found.result() / checks:.1%}")
        print(f"\nNotifications in {months} healthy fleets of 50, in 30 days each: {sum(begun)}")


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
