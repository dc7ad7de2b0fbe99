"""Known input into every kind. The board prints what it got, and CPython runs the same."""

import gc
import json
import sys
import time
from array import array

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any


def _distinct(sketch: "Any") -> "Any":
    for i in range(150):
        for key in i * 7919 - 500000, "key %d" % i, bytes((i, 255 - i, 0, 1, 2, 3)), i << 40:
            sketch.add(key)
    return sketch


def _values(sketch: "Any") -> "Any":
    for i in range(300):
        sketch.add(i * i - 900)
    return sketch


def _keys(sketch: "Any") -> "Any":
    for i in range(600):
        sketch.add(i * i % (7 + i % 20) * 1000)
    return sketch


def _seeded(bank: "Any") -> "Any":
    """As `rng_seed` would, which a linked build may lack."""
    for words in bank.__dict__.values():
        if type(words) is array:
            words[5] = 12345
            words[6] = 67891
    return bank


def _events(bank: "Any") -> "Any":
    for i in range(600):
        bank.increment(i % 3)
    bank.increment(1, 100000)
    return bank


_FEEDS: "Any" = (
    ("Legions", "legions", "add", lambda kind: _distinct(kind(64))),
    ("HyperLogLog", "hll", "add", lambda kind: _distinct(kind(48))),
    ("Histogram", "histogram", "add", lambda kind: _values(kind(64))),
    ("Counter", "counters", "increment", lambda kind: _events(kind(16, 17))),
    ("Summary", "summary", "add", lambda kind: _values(kind(24))),
    ("Frequent", "frequent", "add", lambda kind: _keys(kind(64))),
    ("Recent", "recent", "add", lambda kind: _distinct(kind(64))),
) + tuple(
    (name, "counters", "increment", lambda kind: _events(_seeded(kind(16))))
    for name in ("Morris", "MCounter", "CoinCounter", "LongestRun")
)


KINDS = [feed[0] for feed in _FEEDS]


def checksums(kinds: "list[str]" = KINDS, linked: bool = False) -> "dict[str, list[int]]":
    """The state of each kind. A linked build is one module, and may lack a kind's update."""
    found = {}
    for name, module, update, feed in _FEEDS:
        if name in kinds:
            home = __import__("tinytally")
            if not hasattr(home, name):
                home = __import__("tinytally." + module, None, None, ("",))
            kind = getattr(home, name)
            if not linked or hasattr(kind(64), update):
                found[name] = list(feed(kind).state)
    return found


def costs() -> "dict[str, Any]":
    """Return what the package takes on this board."""
    gc.collect()
    before = gc.mem_alloc()
    from tinytally.legions import Legions

    gc.collect()
    heap = gc.mem_alloc() - before
    clock: Any = sys.modules["sim_time"]._real if "sim_time" in sys.modules else time
    sketch = Legions(256)
    key = bytearray(6)
    for count in 2000, 500:  # fill it first, then time it
        start = clock.ticks_us()
        for i in range(count):
            key[0] = i & 255
            key[1] = i >> 8
            key[2] = count & 255
            sketch.add(key)
        micros = clock.ticks_diff(clock.ticks_us(), start) / count
    return {"heap": heap, "us": micros}


def report(kinds: "list[str]" = KINDS, linked: bool = False, timed: bool = True) -> None:
    """Test these kinds, and print the results for the host."""
    try:
        found = costs() if timed else {}
        __import__("tinytally")
        try:
            __import__("tinytally._boot")  # where a linked monitor has its constructors
        except ImportError:
            pass
        found["sums"] = checksums(kinds, linked)
        found["viper"] = linked or sys.modules["tinytally._port"].viper
    except MemoryError:
        found = {"room": False}
    print(json.dumps(found))


if __name__ == "__main__":
    report(*globals().get("TASK", ()))
