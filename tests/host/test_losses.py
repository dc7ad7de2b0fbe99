"""Bounds allow for what a board dropped, and for what a method cannot see."""

import itertools
import math
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from helpers import added, effort, exact, holding, least_coverage, line, records
from tinytally.counters import Morris
from tinytally.histogram import Histogram
from tinytally.hll import HyperLogLog
from tinytally.legions import Legions
from tinytally_host import estimate, feed, mean, overlap, rank
from tinytally_host.device.sketches import note
from tinytally_host.kinds import legions
from tinytally_host.kinds.binning import bins_of
from tinytally_host.stats.bins import enclose


def dropping(sketch, count):
    note(sketch, 0, count)
    return sketch


def test_dropped_keys_and_events_raise_the_upper_bound(command):
    (bank := exact()).increment(0, 5)
    tally = holding(keys=dropping(added(Legions(64), range(100)), 900), n=dropping(bank, 3))
    Path("log").write_text(line(tally))
    keys, events = records(command("decode", "log", "--json"))
    clean = estimate(added(Legions(64), range(100)))
    assert (keys["dropped"], keys["lower"], keys["upper"]) == (900, clean.lower, clean.upper + 900)
    assert (events["dropped"], events["lower"], events["upper"]) == (3, 5, 8)
    assert (events["method"], estimate(bank).upper) == ("bounds", 8)
    assert "5 to 8 (certain); 3 dropped" in command("decode", "log").out


def test_dropped_values_may_lie_anywhere():
    sketch = dropping(added(Histogram(512), range(1, 101)), 10)
    median = estimate(sketch)
    assert (round(median.lower), round(median.upper), median.count_upper) == (45, 55, 110)
    assert estimate(sketch, q=0.99).upper == mean(sketch).upper == math.inf
    assert (rank(sketch, 50.5).lower, rank(sketch, 50.5).upper) == (50, 60)
    band, clean = (
        estimate(x, method="band") for x in (sketch, added(Histogram(512), range(1, 101)))
    )
    assert band.lower < clean.lower < clean.upper < band.upper


NUMBERS = st.sampled_from([-4, 0, 1, 2, 8, 64])


@given(
    st.lists(NUMBERS, min_size=1, max_size=6),
    st.lists(NUMBERS, max_size=4),
    st.integers(0, 2),
    st.sampled_from([0, 0.25, 0.5, 0.9, 1]),
)
def test_a_doubtful_quantiles_bounds_are_the_tightest(sure, doubtful, strays, q):
    extras = [*doubtful, *[-math.inf, math.inf] * strays]
    worlds = (
        sorted([*sure, *chosen])
        for size in range(len(extras) + 1)
        for chosen in itertools.combinations(extras, size)
        if sum(map(math.isinf, chosen)) <= strays
    )
    found = [world[math.floor((len(world) - 1) * q)] for world in worlds]
    known, all_of_them = (bins_of(added(Histogram(99), x)) for x in (sure, sure + doubtful))
    assert enclose(q, known, all_of_them, strays) == pytest.approx((min(found), max(found)), 1e-3)


def test_dropped_keys_widen_an_overlap():
    a, b = (added(Legions(256), range(start, start + 500)) for start in (0, 1000))
    clean = overlap(a, b)
    lossy = overlap(dropping(a, 400), b)
    assert lossy.intersection.upper == clean.intersection.upper + 400
    assert lossy.only_b.lower == clean.only_b.lower - 400
    assert lossy.jaccard.upper > 0.4 > clean.jaccard.upper


def test_a_board_that_coarsens_the_fleets_histogram_is_named(command):
    rng, lines = np.random.default_rng(1), []
    for i in range(20):
        feed(sketch := Histogram(256), rng.lognormal(0, 0.5, 500))
        lines.append(line(holding(f"node-{i}", x=sketch)))
    Path("log").write_text("".join(lines))
    assert command("decode", "log", "--by=fleet").err == ""
    feed(sketch := Histogram(256), np.frombuffer(rng.bytes(2000), np.uint32) ** 8.0 * 1e-70)
    feed(sketch, 10.0 ** rng.uniform(-38, 38, 500))
    Path("log").write_text("".join(lines) + line(holding("faulty", x=sketch)))
    result = command("decode", "log", "--by=fleet")
    assert "because of faulty," in result.err
    assert "node-" not in result.err


def test_a_total_with_one_side_has_one_bound(command):
    bank = Morris(64, rng_seed=1)
    feed(bank, list(range(64)) * 25)
    Path("log").write_text(line(holding(n=bank)))
    args = "decode", "log", "--total", "--side"
    upper, lower = (records(command(*args, side, "--json"))[-1] for side in ("upper", "lower"))
    assert (upper["lower"], lower["upper"]) == (0, None)
    assert lower["lower"] < upper["value"] < upper["upper"]
    assert "at most" in command(*args, "upper").out.splitlines()[-1]


@pytest.mark.parametrize("make", [Legions, HyperLogLog])
def test_the_jaccard_index_of_a_few_keys_inside_many_is_covered(make):
    held, trials = 0, effort(30, 400)
    for seed in range(trials):
        feed(many := make(256, seed), np.arange(100_000))
        found = overlap(added(make(256, seed), range(3)), many).jaccard
        held += found.lower <= 3e-5 <= found.upper
        assert found.upper > 1.1 * found.value
    assert held / trials >= least_coverage(0.95, trials)


def test_the_lower_bound_holds_for_a_billion_keys_that_never_collide():
    """The states are drawn as they would be if each key had its own 32-bit hash."""
    rng, keys, held, trials = np.random.default_rng(1), 10**9, 0, 60
    for _ in range(trials):
        shape = legions.shape_of(sketch := Legions(1024))
        cells = 60_000  # the rarest of the 2**32 hashes; the others lie beneath the floor
        taken = np.flatnonzero(rng.random(cells) < keys / 2**32)
        u = (taken + rng.random(len(taken))) / 2**32
        low = np.arange(int(shape.scale * math.log2(2**32 / cells)) + 1)
        legions.include_indices(sketch, np.append(low, (-np.log2(u) * shape.scale).astype(int)))
        answer = estimate(sketch)
        held += answer.lower <= keys <= answer.upper
    assert held / trials >= least_coverage(0.95, trials)
