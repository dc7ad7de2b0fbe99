"""Print a made-up log of a fleet that has a bit of every trouble: `python tools/awkward_fleet.py`.

It has three versions, an untagged board, a site that died, a site that came late, a saturated
counter, a board that runs warm, one that restarts, and every kind of sketch.
"""

from __future__ import annotations

import random
import sys
import time
from collections.abc import Iterator

import numpy as np

from life import seeded
from tinytally import Tally
from tinytally.counters import Counter, Morris
from tinytally.frequent import Frequent
from tinytally.histogram import Histogram
from tinytally.hll import HyperLogLog
from tinytally.legions import Legions
from tinytally.recent import Recent
from tinytally.summary import Summary
from tinytally_host import feed

HOUR = 3600
HOURS = 48
PACE = 3  # hours between a board's reports, each of which closes a period
# Each board's site and version; and the hours in which it was installed and was last heard.
BOARDS = {
    **{f"north-{i}": ("north", "1.2" if i < 4 else "1.3", 0, HOURS) for i in range(7)},
    **{f"south-{i}": ("south", "1.2" if i < 1 else "1.3", 0, HOURS) for i in range(3)},
    "dead-0": ("dead", "1.2", 0, 12),
    "late-0": ("late", "1.4", HOURS - 6, HOURS),
    "untagged": (None, None, 0, HOURS),
}


def _tally(name: str) -> Tally:
    site, version, _, _ = BOARDS[name]
    tally = Tally(1024, name, tags={"site": site, "fw": version} if site and version else None)
    for metric, sketch, unit in (
        ("events", Counter(4), None),
        ("sends", Counter(8, names=("ok", "failed")), None),
        ("pulses", Morris(1, 4, 200), None),
        ("errors", Frequent(64, 20, str), None),
        ("temp", Summary(24, step=0.1), "°C"),
        ("loop", Histogram(128), "ms"),
        ("level", Histogram(64, step=1), "cm"),
        ("visitors", Legions(128), None),
        ("cards", HyperLogLog(128), None),
        ("present", Recent(128, 900), None),
    ):
        if unit:
            sketch._names += b"\xff" + unit.encode()
        tally.track(metric, sketch)
    return tally


def _live(tally: Tally, name: str, now: int, rng: np.random.Generator) -> None:
    """Give a board what it meets between two reports."""
    busy = 1.2 + np.sin(2 * np.pi * now / (24 * HOUR))
    failures = int(rng.poisson({"untagged": 60, "late-0": 20}.get(name, 1)))
    tally["events"].increment(0, int(rng.poisson(100 * busy)))
    tally["sends"].increment("ok", 36)
    tally["sends"].increment("failed", failures)
    tally["pulses"].increment(0, 10**6 if name == "north-1" else 10)
    feed(tally["errors"], ["OSError main.py:41"] * failures)
    feed(tally["temp"], rng.normal(20 + busy + (9 if name == "north-2" else 0), 0.3, 36).round(1))
    feed(tally["loop"], rng.lognormal(3, 0.7 if BOARDS[name][1] == "1.3" else 0.3, 300))
    feed(tally["level"], rng.normal(50, 8, 100).round())
    feed(tally["visitors"], rng.integers(0, 2000, int(100 * busy)))
    feed(tally["cards"], rng.integers(0, 500, 50))
    tally["present"].advance(now)
    feed(tally["present"], rng.integers(0, 100, 10))


def _lines(name: str, start: int, rng: np.random.Generator) -> Iterator[str]:
    _, _, installed, last = BOARDS[name]
    tally = _tally(name)
    yield f"{start + installed * HOUR} {tally.to_text()}\n"
    for hour in range(installed + PACE, last + 1, PACE):
        _live(tally, name, start + hour * HOUR, rng)
        yield f"{start + hour * HOUR} {tally.to_text()}\n"
        tally.reset()
        if name == "south-1" and hour > HOURS - 15:
            tally = _tally(name)


def log(end: int) -> str:
    """Return the log of two days that end at this time."""
    rng = np.random.default_rng(1)
    with seeded(random.Random(1)):
        return "".join(line for name in BOARDS for line in _lines(name, end - HOURS * HOUR, rng))


if __name__ == "__main__":
    sys.stdout.write(log(int(time.time())))
