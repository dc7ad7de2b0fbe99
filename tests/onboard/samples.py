"""One sketch of each kind and form, and seeded input for it. The same on every runtime."""

from tinytally import Tally
from tinytally.counters import CoinCounter, Counter, LongestRun, MCounter, Morris
from tinytally.frequent import Frequent
from tinytally.histogram import Histogram
from tinytally.hll import HyperLogLog
from tinytally.legions import Legions
from tinytally.recent import Recent
from tinytally.summary import Summary

MAKERS = (
    ("legions", lambda: Legions(64)),
    ("legions-least", lambda: Legions(16, seed=0xDEADBEEF)),
    ("legions-wide", lambda: Legions(1000)),
    ("hll", lambda: HyperLogLog(48)),
    ("hll-general", lambda: HyperLogLog(112, 7, hashes=4, fraction_bits=8)),
    ("histogram", lambda: Histogram(64)),
    ("morris", lambda: Morris(8, names=("a", "b"), rng_seed=1)),
    ("morris-11", lambda: Morris(11, 11, 10**9, rng_seed=2)),
    ("morris-smoothed", lambda: Morris(8, 7, b=4, d=0.5, rng_seed=3)),
    ("mcounter", lambda: MCounter(15, m=3, rng_seed=4)),
    ("mcounter-cyclic", lambda: MCounter(8, cyclic=True, rng_seed=5)),
    ("coin", lambda: CoinCounter(9, 9, rng_seed=6)),
    ("longest-run", lambda: LongestRun(8, rng_seed=7)),
    ("counter", lambda: Counter(19, bits=19, names=("a",))),
    ("counter-3", lambda: Counter(3, bits=3)),
    ("counter-32", lambda: Counter(32)),
    ("histogram-even", lambda: Histogram(44, step=0.5)),
    ("histogram-coarse", lambda: Histogram(44, step=25)),
    ("summary", lambda: Summary(24)),
    ("summary-least", lambda: Summary(12, step=500)),
    ("frequent", lambda: Frequent(40, key_bytes=2)),
    ("frequent-bytes", lambda: Frequent(64, key_bytes=6, keys=bytes)),
    ("recent", lambda: Recent(64, max_count=2000, seed=9)),
)


def items(name, count, start=0):
    """Small integers and bytes: what is promised not to allocate."""
    for i in range(start, start + count):
        x = (i * 7919 + 13) % 65521
        if name.startswith(("histogram", "summary")):
            yield (x * x >> 9 + i % 9) * (-1 if i % 5 == 0 else 1) * (i % 31 > 0)
        elif name.startswith(("legions", "hll", "recent")):
            yield (i * 40503 - 99999, b"k%d" % i * (i % 4), bytearray(b"%d" % i))[i % 3]
        elif name.startswith("frequent"):
            key = 300 * (x % (2 + i % 23))
            yield key if name == "frequent" else b"%06d" % key
        else:
            yield x % 8


def update(sketch):
    return sketch.add if hasattr(sketch, "add") else sketch.increment


def filled(count):
    tally = Tally(2000, "golden", period=7)
    tally._id, tally._boot, tally._board = 0x0123456789AB0000 + count, 1, 3
    for name, make in MAKERS[:13]:  # those in the golden files, which never change
        method = update(tally.track(name, make()))
        for item in items(name, count):
            method(item)
    return tally


class Memory:
    """Stands in for machine.RTC()."""

    data = b""

    def memory(self, data=None):
        if data is not None:
            self.data = bytes(data)
        return self.data
