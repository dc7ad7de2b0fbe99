"""The slowest single update of a 256-byte sketch that starts empty, in empty calls."""

import math
import random
import time
from array import array

import textbook
from speed import COUNT, each, normal

from tinytally.counters import Morris
from tinytally.histogram import Histogram
from tinytally.hll import HyperLogLog
from tinytally.legions import Legions

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any


def slowest(make: "Any", items: "list[int]", rounds: int) -> float:
    """Each update has its best time of all rounds. The clock counts microseconds."""
    best, empty = array("i", [1 << 29] * len(items)), 1e9
    for _ in range(rounds):
        method, empty = make(), min(empty, each(textbook.Empty().add, items[:COUNT]))
        for i, item in enumerate(items):
            start = time.ticks_us()
            method(item)
            best[i] = min(best[i], time.ticks_diff(time.ticks_us(), start))
    return 1000 * max(1, max(best)) / empty


def main(rounds: int) -> "list[tuple[str, float]]":
    random.seed(1)
    count = range(3000)
    values = (
        ("lognormal", [int(1000 * math.exp(normal())) for _ in count]),
        ("uniform in 16 bits", [random.getrandbits(16) for _ in count]),
        ("uniform in 29 bits", [random.getrandbits(29) for _ in count]),
        ("a ramp from 1", list(range(1, 9000))),
        ("a ramp from 1,000", list(range(1000, 9000))),
    )
    cases: Any = [("Histogram, " + name, lambda: Histogram(256).add, x) for name, x in values] + [
        ("Legions", lambda: Legions(256).add, list(count)),
        ("HyperLogLog", lambda: HyperLogLog(192).add, list(count)),
        ("Morris", lambda: Morris(256).increment, [i & 255 for i in count]),
    ]
    return [(name, slowest(make, items, rounds)) for name, make, items in cases]
