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
            words[5], words[6] = 12345, 67891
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


def checksums(linked: "list[str] | None" = None) -> "dict[str, list[int]]":
    """The state of each kind. A linked build is one module, and may lack a kind or its update."""
    found = {}
    for name, module, update, feed in _FEEDS:
        if linked is None or name in linked:
            home = __import__("tinytally")
            if not hasattr(home, name):
                home = __import__("tinytally." + module, None, None, ("",))
            kind = getattr(home, name)
            if linked is None or hasattr(kind(64), update):
                found[name] = list(feed(kind).state)
    return found


def report() -> None:
    gc.collect()
    before = gc.mem_alloc()
    from tinytally import _port
    from tinytally.legions import Legions

    gc.collect()
    heap = gc.mem_alloc() - before
    clock: Any = time
    if sys.platform in ("linux", "darwin"):  # simulated: ask for the real clock
        clock = sys.modules["sim_time"]._real if "sim_time" in sys.modules else time
    sketch, key = Legions(256), bytearray(6)
    for count in 2000, 500:  # fill it first, then time it
        start = clock.ticks_us()
        for i in range(count):
            key[0], key[1], key[2] = i & 255, i >> 8, count & 255
            sketch.add(key)
        micros = clock.ticks_diff(clock.ticks_us(), start) / count
    print(json.dumps({"sums": checksums(), "viper": _port.viper, "heap": heap, "us": micros}))


if __name__ == "__main__":
    _linked = globals().get("LINKED")
    if _linked is None:
        report()
    else:
        __import__("tinytally")
        print(json.dumps({"sums": checksums(_linked)}))
