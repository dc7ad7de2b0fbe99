"""The C library and the Python package give the same bytes for the same updates."""

import math
import random
import struct

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from c_driver import addition, declaration
from helpers import effort, is_sound, line
from tinytally import Tally
from tinytally.counters import Counter, Morris
from tinytally.frequent import Frequent
from tinytally.histogram import Histogram
from tinytally.legions import Legions
from tinytally.summary import Summary

STEPS = st.sampled_from([1, 1, 0.1, 0.5, 0.001, 25, 0.3, 7, 0.12345, 1e-8, 1e8, 999.99])
INTEGERS = st.integers(-(2**63), 2**63 - 1)
EDGES = [0, 2**29, 2**30, 3 * 2**20, 2**62, 255, 2**15, 2**16, 2**23, 2**24]
VALUES = st.one_of(
    INTEGERS,
    st.floats(),
    st.floats(width=32),
    st.builds(
        lambda edge, by, sign: sign * edge + by,
        *map(st.sampled_from, (EDGES, range(-5, 2), (1, -1))),
    ),
    st.builds(
        lambda digits, places: digits / 10**places, st.integers(-(10**6), 10**6), st.integers(0, 9)
    ),
)


def stream(seed, count):
    """Many values of one shape, so that bins fill, widen and join."""
    rng = random.Random(seed)
    middle, spread = rng.choice([0, 0, 20, -60, 101_325]), 10 ** rng.uniform(-2, 5)
    shape = rng.choice([rng.gauss, rng.lognormvariate])
    kind = rng.choice([float, round, lambda value: round(value, 2)])
    return [kind(middle + spread * shape(0, 2)) for _ in range(count)]


STREAMS = st.builds(stream, st.integers(0, 10**6), st.sampled_from([0, 3, 300, 1200]))
READINGS = st.builds(lambda a, b, c: a + b + c, st.lists(VALUES), STREAMS, st.lists(VALUES))
SIZES = st.integers(16, 130) | st.sampled_from([256, 905, 906, 4096])
thoroughly = settings(max_examples=effort(50, 3000))


def check(c, sketch, commands, max_count=10**6):
    """The Python sketch has had these updates already."""
    c.do(("off",), ("init", b"board", 0, 0), declaration(sketch, max_count), ("track", 0, b"it"))
    c.do(*commands)
    theirs = c.tally()["it"]
    assert theirs._spec() == sketch._spec()
    assert theirs.state.hex() == sketch.state.hex()
    assert theirs._w[4 : 4 + sketch._notes] == sketch._w[4 : 4 + sketch._notes]
    assert is_sound(theirs)


def check_additions(c, sketch, values):
    for value in values:
        sketch.add(value)
    check(c, sketch, [addition(0, value) for value in values])


@thoroughly
@given(SIZES, st.integers(0, 2**32 - 1), st.lists(INTEGERS | st.binary()), st.integers(0, 3000))
def test_legions(c, nbytes, seed, keys, more):
    check_additions(c, Legions(nbytes, seed), [*keys, *range(more), *keys])


def test_legions_far_beyond_its_bar(c):
    check_additions(c, Legions(16), range(effort(60_000, 3_000_000)))


@thoroughly
@given(SIZES, READINGS)
def test_a_histogram(c, nbytes, values):
    check_additions(c, Histogram(nbytes), values)


@thoroughly
@given(SIZES, STEPS, READINGS)
def test_even_bins(c, nbytes, step, values):
    check_additions(c, Histogram(nbytes, step), values)


@thoroughly
@given(st.integers(6, 64), STEPS, READINGS)
def test_a_summary(c, nbytes, step, values):
    check_additions(c, Summary(nbytes, step), values)


@pytest.mark.parametrize("step", [1, 0.1, 0.001, 25, 0.12345, 1e-8, 1e8])
def test_floats_at_a_tie_and_beside_it(c, step):
    rng = random.Random(1)
    for _ in range(effort(10, 500)):
        ties = [(rng.randrange(-(2**bits), 2**bits) + 0.5) * step for bits in range(1, 29)]
        ties += [float(f"{tie:.14g}") for tie in ties]
        beside = [math.nextafter(tie, side) for tie in ties for side in (-math.inf, math.inf)]
        check_additions(c, Summary(32, step), ties + beside)


def increments(slots):
    counts = st.just(1) | st.integers(0, 3000) | st.integers(0, 2**31 - 1)
    bursts = st.tuples(st.integers(0, slots - 1), counts, st.sampled_from([1, 2, 40]))
    return st.lists(bursts, max_size=12).map(
        lambda found: [(slot, count) for slot, count, times in found for _ in range(times)]
    )


def check_increments(c, bank, data, first=(), max_count=10**6):
    updates = data.draw(increments(bank.slots))
    for slot, count in updates:
        bank.increment(slot, count)
    check(c, bank, [*first, *(("increment", 0, *update) for update in updates)], max_count)


@thoroughly
@given(st.integers(4, 40), st.integers(1, 32), st.data())
def test_a_counter(c, nbytes, bits, data):
    check_increments(c, Counter(nbytes, bits), data)


@settings(max_examples=effort(20, 1000))  # Python takes long over the many levels of 16 bits
@given(st.integers(2, 20), st.integers(3, 16), st.floats(0, 12), st.integers(0, 99), st.data())
def test_morris(c, nbytes, bits, digits, seed, data):
    max_count = round(10**digits)
    bank = Morris(nbytes, bits, max_count, rng_seed=seed)
    check_increments(c, bank, data, [("generator", 0, *bank._w[5:7])], max_count)


@thoroughly
@given(st.integers(1, 32), st.integers(7, 90), st.sampled_from([int, str, bytes]), st.data())
def test_frequent(c, width, more, kind, data):
    keys = {
        int: st.integers(0, min(2**63, 256**width) - 1),
        str: st.text(st.characters(min_codepoint=1, codec="utf-8"), max_size=width).filter(
            lambda text: len(text.encode()) <= width
        ),
        bytes: st.binary(min_size=width, max_size=width),
    }
    pool = data.draw(st.lists(keys[kind], min_size=1, max_size=25))
    weights = [1 / rank for rank in range(1, len(pool) + 1)]
    chosen = random.Random(more).choices(pool, weights, k=data.draw(st.integers(0, 1500)))
    check_additions(c, Frequent(width + more, width, kind), chosen)


def with_unit(sketch, unit):
    sketch._names += b"\xff" + unit.encode()
    return sketch


MAKERS = {
    "visitors": lambda: Legions(100, 7),
    "latency": lambda: with_unit(Histogram(44), "µs"),
    "room": lambda: Histogram(20, 0.5),
    "battery": lambda: Summary(12, 0.01),
    "errors": lambda: with_unit(Counter(57, 19, names=("timeout", "crc")), "faults"),
    "even": lambda: Counter(45, 24),
    "codes": lambda: Frequent(30, 2),
}


@thoroughly
@given(
    st.lists(st.sampled_from(list(MAKERS)), unique=True, min_size=1),
    st.sampled_from([None, 0, 9, 10, 1022, 2**31 - 1]),
    st.sampled_from([None, {"fw": "1.3", "fw2": "a=b", "site": "é"}]),
    st.sampled_from([0, 1_800_000_000]),
    st.integers(8, 70) | st.just(300),
    st.booleans(),
)
def test_frames_and_packets(c, names, label, tags, time, max_bytes, is_lossy):
    ours = Tally(1000, "board", label, lambda: time, tags)
    sketches = {name: ours.track(name, MAKERS[name]()) for name in names}
    c.boot(sketches, tags and ours._sketches[0][1]._names, seed=max_bytes)
    commands = [("label", -1 if label is None else label), ("clock", time)]
    for index, sketch in enumerate(sketches.values()):
        for value in range(1, 200, 7):
            if isinstance(sketch, Counter):
                sketch.increment(value % sketch.slots, value**3)
                commands.append(("increment", index, value % sketch.slots, value**3))
            else:
                value = math.nan if is_lossy and isinstance(sketch, Histogram) else value
                sketch.add(value)
                commands.append(addition(index, value))
    c.do(*commands)

    frame = c("binary").data
    ours.to_bytes()
    ours._id, _, ours._board, ours._boot, _, ours._revision = struct.unpack("<Q5I", frame[8:36])
    assert frame.hex() == ours.to_bytes().hex()
    assert c("dump").data.decode() == line(ours)
    packets = c("packets", max_bytes).hex.split(",")[:-1]
    assert packets == [packet.hex() for packet in ours.packets(max_bytes)]
