"""Known input into every kind. The board prints what it got, and CPython runs the same."""

import gc
import json
import sys
import time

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


def _events(bank: "Any") -> "Any":
    for i in range(600):
        bank.increment(i % 3)
    bank.increment(1, 100000)
    return bank


def checksums() -> "dict[str, int]":
    from tinytally._port import crc32
    from tinytally.counters import CoinCounter, LongestRun, MCounter, Morris
    from tinytally.histogram import Histogram
    from tinytally.hll import HyperLogLog
    from tinytally.legions import Legions

    sketches = [_distinct(Legions(64)), _distinct(HyperLogLog(48)), _values(Histogram(64))]
    kinds: Any = Morris, MCounter, CoinCounter, LongestRun
    sketches += [_events(kind(16, rng_seed=1)) for kind in kinds]
    return {type(sketch).__name__: crc32(sketch.state) for sketch in sketches}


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
    report()
