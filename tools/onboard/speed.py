"""Nanoseconds for an update. Every contestant runs in the same loop, in turn; its best counts."""

import gc
import math
import random
import time
from array import array

import micropython
import textbook

from tinytally.counters import CoinCounter, LongestRun, MCounter, Morris
from tinytally.histogram import Histogram
from tinytally.hll import HyperLogLog
from tinytally.legions import Legions

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

COUNT = 1000
PASSES = 20  # enough for the garbage that a contestant makes to be collected in its own time
WARM = 100  # thousands of updates before the timing


@micropython.viper
def _nothing(item: int):  # type: ignore[no-untyped-def]
    pass


class Least:
    """The least that an update with default arguments can be: viper has none, so it is wrapped."""

    @micropython.native
    def increment(self, slot: int = 0, count: int = 1) -> "Any":
        return _nothing(slot)


def each(method: "Any", items: "Any") -> float:
    """Return the nanoseconds an item, with a call for each."""
    start = time.ticks_us()
    for _ in range(PASSES):
        for item in items:
            method(item)
    return time.ticks_diff(time.ticks_us(), start) * 1000 / COUNT / PASSES


def whole(method: "Any", args: "Any") -> float:
    """Return the nanoseconds an item, with one call for all."""
    start = time.ticks_us()
    for _ in range(PASSES):
        method(*args)
    return time.ticks_diff(time.ticks_us(), start) * 1000 / COUNT / PASSES


def normal() -> float:
    return math.sqrt(-2 * math.log(1 - random.random())) * math.cos(6.283185 * random.random())


def keys() -> "tuple[Any, Any]":
    """Return the items for single updates, and the arguments of the batch form."""
    packed = bytes(random.getrandbits(8) for _ in range(6 * COUNT))
    return [packed[i : i + 6] for i in range(0, len(packed), 6)], (packed, 6)


def values() -> "tuple[Any, Any]":
    items = array("H", [min(65535, int(1000 * math.exp(normal()))) for _ in range(COUNT)])
    return items, (items,)


def slots() -> "tuple[Any, Any]":
    items = bytes(random.getrandbits(5) for _ in range(COUNT))
    return items, (items,)


# For each: what makes it, its rival, its method, and what draws its items.
KINDS: "Any" = (
    (lambda: Legions(256), textbook.HyperLogLog(), "add", keys),
    (lambda: HyperLogLog(192), textbook.HyperLogLog(), "add", keys),
    (lambda: Histogram(256), textbook.Histogram(), "add", values),
    (lambda: Morris(32), textbook.Morris(), "increment", slots),
    (lambda: MCounter(160), textbook.MCounter(), "increment", slots),
    (lambda: CoinCounter(32), textbook.Coins(False), "increment", slots),
    (lambda: LongestRun(32), textbook.Coins(True), "increment", slots),
)


def codes() -> "tuple[Any, Any]":
    """Return items by Zipf's law, with the exponent 1.3."""
    items = [int((1 - random.random()) ** (-1 / 0.3)) % 65521 for _ in range(COUNT)]
    return items, (items,)


def floats() -> "tuple[Any, Any]":
    items = [13 + 9 * normal() for _ in range(COUNT)]
    return items, (items,)


def durations() -> "tuple[Any, Any]":
    items = [1000 * math.exp(normal()) for _ in range(COUNT)]
    return items, (items,)


def without_rival() -> "Any":
    """Return a name, a method and what draws its items, for each update that has no rival."""
    # These are imported here, so that `main` can time the first release, which lacks them.
    from tinytally.counters import Counter
    from tinytally.frequent import Frequent
    from tinytally.recent import Recent
    from tinytally.summary import Summary

    return (
        ("Counter", Counter(128).increment, slots),
        ("Summary", Summary(24).add, values),
        ("Summary, floats", Summary(24, 0.1).add, floats),
        ("Summary with a step of 1, floats", Summary(24).add, floats),
        ("Histogram, floats", Histogram(256).add, durations),
        ("Even bins", Histogram(256, 1).add, values),
        ("Even bins, floats", Histogram(256, 0.1).add, floats),
        ("Frequent", Frequent(256, 2).add, codes),
        ("Recent", Recent(256).add, keys),
    )


def costs(rounds: int) -> "list[tuple[str, float]]":
    """Return the cost of each update that has no rival, in empty calls."""
    random.seed(1)
    found = []
    for name, method, draw in without_rival():
        items = draw()[0]
        ours = 1e9
        empty = 1e9
        for _ in range(1 + rounds):
            gc.collect()
            empty = min(empty, each(textbook.Empty().add, items))
            ours = min(ours, each(method, items))
        found.append((name, ours / empty))
    return found


def main(rounds: int) -> "list[tuple[str, dict[str, float]]]":
    """Return, for each kind that has a rival, the nanoseconds of each contestant."""
    random.seed(1)
    times = []
    for make, rival, verb, draw in KINDS:
        sketch = make()
        many = getattr(sketch, verb + "_many")
        for _ in range(min(WARM, 10 * rounds)):
            items, args = draw()
            many(*args)
        best: dict[str, float] = {}
        for _ in range(rounds):
            gc.collect()
            now = {
                "empty": each(textbook.Empty().add, items),
                "least": each(Least().increment, bytes(COUNT)),
                "ours": each(getattr(sketch, verb), items),
                "batch": whole(many, args),
                "textbook": each(getattr(rival, verb), items),  # last: its garbage slows the next
            }
            for what, value in now.items():
                best[what] = min(value, best.get(what, value))
        times.append((type(sketch).__name__, best))
    return times
