"""The board's half of the benchmark: prints nanoseconds per update as JSON. Runs on MicroPython.

Every contestant is called in the same loop, in turn, several times over; the fastest time counts.
"""

import gc
import hashlib
import json
import math
import random
import sys
import time
from array import array

from tinytally import _port

if "bytecode" in sys.argv:
    _port.viper = False

from tinytally.counters import CoinCounter, LongestRun, MCounter, Morris
from tinytally.histogram import Histogram
from tinytally.hll import HyperLogLog
from tinytally.legions import Legions

COUNT = 1000
PASSES = 20  # enough for the garbage that a contestant makes to be collected in its own time
WARM = 100  # thousands of updates before the timing
ROUNDS = 2 if "quick" in sys.argv else 15


class Empty:
    def add(self, item):
        pass


class TextbookHLL:
    def __init__(self):
        self.registers = bytearray(256)

    def add(self, key):
        word = int.from_bytes(hashlib.sha256(key).digest()[:4], "little")
        index, rest, rank = word & 255, word >> 8, 1
        while rank < 25 and not rest & 1:
            rest >>= 1
            rank += 1
        if rank > self.registers[index]:
            self.registers[index] = rank


class TextbookHistogram:
    def __init__(self, ratio=2**0.125):
        self.log_ratio = math.log(ratio)
        self.positive, self.negative, self.zeros = {}, {}, 0

    def add(self, value):
        if value == 0:
            self.zeros += 1
            return
        bins = self.positive if value > 0 else self.negative
        index = math.ceil(math.log(abs(value)) / self.log_ratio)
        bins[index] = bins.get(index, 0) + 1


class TextbookMorris:
    def __init__(self, base=1.05):
        self.base = base
        self.levels = bytearray(32)

    def increment(self, slot=0):
        if random.random() < self.base ** -self.levels[slot]:
            self.levels[slot] += 1
            return True
        return False


class TextbookMCounter:
    def __init__(self, m=8):
        self.m = m
        self.levels = bytearray(32 * m)

    def increment(self, slot=0):
        i = slot * self.m + random.randrange(self.m)
        if random.random() < 0.5 ** (self.levels[i] + 1):
            self.levels[i] += 1
            return True
        return False


class TextbookCoins:
    def __init__(self, keeps_run):
        self.keeps_run = keeps_run
        self.levels, self.runs = bytearray(32), bytearray(32)

    def increment(self, slot=0):
        if random.random() < 0.5:
            self.runs[slot] = 0
            return False
        self.runs[slot] += 1
        if self.runs[slot] > self.levels[slot]:
            self.levels[slot] += 1
            if not self.keeps_run:
                self.runs[slot] = 0
        return True


def each(method, items, passes=PASSES):
    start = time.ticks_us()
    for _ in range(passes):
        for item in items:
            method(item)
    return time.ticks_diff(time.ticks_us(), start) * 1000 / COUNT / passes


def whole(method, args):
    start = time.ticks_us()
    for _ in range(PASSES):
        method(*args)
    return time.ticks_diff(time.ticks_us(), start) * 1000 / COUNT / PASSES


def slowest(make, name, items):
    """The slowest single update from empty, in microseconds: each one's best of five runs."""
    best = array("i", [1 << 29] * len(items))
    for _ in range(5):
        method = getattr(make(), name)
        for i, item in enumerate(items):
            start = time.ticks_us()
            method(item)
            best[i] = min(best[i], time.ticks_diff(time.ticks_us(), start))
    return max(best)


def normal():
    return math.sqrt(-2 * math.log(1 - random.random())) * math.cos(6.283185 * random.random())


def main():
    random.seed(1)
    values = array("H", (min(65535, int(1000 * math.exp(normal()))) for _ in range(COUNT)))
    slots = bytes(random.getrandbits(5) for _ in range(COUNT))
    kinds = {
        "Legions": (lambda: Legions(256), TextbookHLL(), "add"),
        "HyperLogLog": (lambda: HyperLogLog(192), TextbookHLL(), "add"),
        "Histogram": (lambda: Histogram(256), TextbookHistogram(), "add"),
        "Morris": (lambda: Morris(32), TextbookMorris(), "increment"),
        "MCounter": (lambda: MCounter(160), TextbookMCounter(), "increment"),
        "CoinCounter": (lambda: CoinCounter(32), TextbookCoins(False), "increment"),
        "LongestRun": (lambda: LongestRun(32), TextbookCoins(True), "increment"),
    }
    times = {}
    for name, (make, textbook, verb) in kinds.items():
        sketch = make()
        one, many = getattr(sketch, verb), getattr(sketch, verb + "_many")
        items = values if name == "Histogram" else slots
        args = (items,)
        for _ in range(WARM):
            if isinstance(textbook, TextbookHLL):
                args = bytes(random.getrandbits(8) for _ in range(6 * COUNT)), 6
            many(*args)
        if isinstance(textbook, TextbookHLL):
            items = [args[0][i : i + 6] for i in range(0, 6 * COUNT, 6)]
        best = times[name] = {"slowest_us": slowest(make, verb, items)}
        for _ in range(ROUNDS):
            gc.collect()
            now = {
                "empty": each(Empty().add, items),
                "ours": each(one, items),
                "textbook": each(getattr(textbook, verb), items),
                "batch": whole(many, args),
                "first": each(getattr(make(), verb), items, 1),
            }
            for what, value in now.items():
                best[what] = min(value, best.get(what, value))
    print(json.dumps({"viper": _port.viper, "kinds": times}))


main()
