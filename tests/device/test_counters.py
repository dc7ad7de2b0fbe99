import math
from functools import partial

import numpy as np
import pytest
from scipy.stats import chi2_contingency, chisquare

import trials
from helpers import SIGMAS, effort, fields, least_coverage, most_rse
from tinytally.counters import CoinCounter, LongestRun, MCounter, Morris, _kernel
from tinytally_host import estimate
from tinytally_host.kinds import kind_of
from tinytally_host.kinds.counters import advance
from tinytally_host.stats.passage import after, birth

KINDS = {
    "morris": Morris,
    "base 2": partial(Morris, b=1),
    "smoothed": partial(Morris, b=3, d=0.7),
    "random m": partial(MCounter, m=3, bits=8),
    "cyclic m": partial(MCounter, cyclic=True),
    "coin": CoinCounter,
    "longest run": LongestRun,
}


def levels(bank):
    return kind_of(bank).field_levels(fields(bank)).sum(1)


def assert_one_law(a, b):
    edges = np.unique(np.quantile(np.append(a, b), np.linspace(0.05, 0.95, 12), method="lower"))
    table = np.array(
        [np.bincount(np.searchsorted(edges, x), minlength=len(edges) + 1) for x in (a, b)]
    )
    assert chi2_contingency(table[:, table.sum(0) > 0]).pvalue > 1e-4


def test_the_generator_has_full_period_and_even_bits():
    w = Morris(1)._w

    def step(state):
        w[5], w[6] = state & 0x1FFFFFFF, state >> 29
        _kernel.draw(w)
        return w[5] | w[6] << 29

    one = np.array([[step(1 << i) >> j & 1 for j in range(58)] for i in range(58)])

    def is_identity(exponent):
        result, square = np.eye(58, dtype=int), one
        for bit in bin(exponent)[:1:-1]:
            result, square = result @ square % 2 if bit == "1" else result, square @ square % 2
        return (result == np.eye(58)).all()

    period = 2**58 - 1
    assert is_identity(period)
    assert not any(is_identity(period // p) for p in (3, 59, 233, 1103, 2089, 3033169))
    w = Morris(1, rng_seed=1)._w
    pairs = [_kernel.draw(w) >> 25 << 4 | _kernel.draw(w) >> 25 for _ in range(50_000)]
    assert chisquare(np.bincount(pairs)).pvalue > 1e-4


@pytest.mark.parametrize("name", KINDS)
def test_a_count_has_the_law_of_single_events(name):
    singles, bulk = KINDS[name](1500, rng_seed=1), KINDS[name](1500, rng_seed=2)
    for slot in range(singles.slots):
        for _ in range(120):
            singles.increment(slot)
        bulk.increment(slot, 20)
        bulk.increment(slot, 100)
    assert_one_law(levels(singles), levels(bulk))
    assert_one_law(fields(singles)[:, 0], fields(bulk)[:, 0])


@pytest.mark.parametrize(
    ("name", "n", "slots", "mean", "variance"),
    [
        ("base 2", 10**9, 2000, -0.27395, 0.7630),
        ("random m", 30_000, 1000, 3 * (-0.27395 - math.log2(3)), 3 * 0.7630),
        ("coin", 200_000, 300, -1.27395, 0.7630),
        ("longest run", 200_000, 300, 0.33275, 3.5070),
    ],
)
def test_the_table_of_means_and_variances(name, n, slots, mean, variance):
    m = 3 if name == "random m" else 1
    bank = KINDS[name](2 * slots * m, bits=16, rng_seed=3)
    for slot in range(slots):
        bank.increment(slot, n)
    c = levels(bank) + m
    assert abs(c.mean() - m * math.log2(n) - mean) < SIGMAS * math.sqrt(variance / slots)
    assert abs(c.var() / variance - 1) < SIGMAS * math.sqrt(4.4 / slots)  # Gumbel's kurtosis


@pytest.mark.parametrize("name", [name for name in KINDS if name not in ("coin", "longest run")])
def test_intervals_cover_at_a_million(name):
    score = trials.counter(partial(KINDS[name], 60), 10**6, 10)
    count = 10 * KINDS[name](60).slots
    assert score.coverage >= least_coverage(0.95, count)
    assert abs(score.bias) < SIGMAS * score.rse / math.sqrt(count)


@pytest.mark.parametrize("make", [CoinCounter, LongestRun])
def test_coin_intervals_cover_at_a_million(make):
    assert trials.counter(partial(make, 50, 10), 10**6, 4).coverage >= least_coverage(0.95, 160)


def test_the_default_morris_meets_its_targets():
    p = advance(Morris(1, max_count=10**6)._spec())
    worth = np.cumsum(np.append(0, 1 / p))
    for n in np.geomspace(1, 10**6, 25).round().astype(int).tolist():
        law = after(birth(p), n)
        assert abs(law @ worth / n - 1) < 0.001
        assert math.sqrt(law @ (worth / n - 1) ** 2) <= 0.16
    assert law[-1] < 1e-4


@pytest.mark.parametrize("bits", range(3, 10))
def test_any_width_reaches_max_count(bits):
    for most in 5, 2**bits + 5, 1000, 10**6, 10**9, 10**12:
        assert after(birth(advance(Morris(2, bits, most)._spec())), most)[-1] < 1e-4


def test_a_merge_has_the_law_of_one_counter():
    parts = [Morris(300, rng_seed=seed) for seed in range(17)]
    for slot in range(300):
        parts[16].increment(slot, sum(range(16)) * 20)
        for i, part in enumerate(parts[:16]):
            part.increment(slot, 20 * i)
    for part in parts[1:16]:
        parts[0].merge(part)
    assert_one_law(levels(parts[0]), levels(parts[16]))


def test_64_devices_merged():
    slots = effort(80, 400)
    score = trials.counter(partial(Morris, slots), 10**6, 1, devices=64)
    assert score.rse <= most_rse(0.16, slots)
    assert abs(score.bias) < SIGMAS * 0.16 / math.sqrt(slots)


@pytest.mark.parametrize(
    ("a", "b", "cause"),
    [
        (Morris(4, rng_seed=1), Morris(4, rng_seed=1), "rng_seed"),
        (Morris(4), Morris(4, max_count=999), "differ"),
        (Morris(4, names=["x"]), Morris(4, names=["y"]), "differ"),
        (CoinCounter(4), CoinCounter(4), "--by fleet"),
        (MCounter(5), MCounter(5), "--by fleet"),
    ],
)
def test_merges_that_would_be_wrong_are_refused(a, b, cause):
    with pytest.raises(ValueError, match=cause):
        a.merge(b)


@pytest.mark.parametrize("bits", range(3, 17))
@pytest.mark.parametrize("make", [Morris, LongestRun])
def test_neighbours_never_disturb_each_other(make, bits):
    bank = make(17, bits, rng_seed=bits)
    assert (len(bank.state), bank.slots) == (17, 136 // bits)
    for slot in [*range(0, bank.slots, 2), *range(1, bank.slots, 2)]:
        before = fields(bank)
        bank.increment(slot, 300)
        bank.increment(slot)
        assert np.flatnonzero(fields(bank) != before).tolist() == [slot]


@pytest.mark.parametrize("name", KINDS)
def test_increment_tells_of_a_change_and_saturates(name):
    bank = KINDS[name](3, bits=3, rng_seed=1)
    for _ in range(300):
        before = bytes(bank.state)
        assert bank.increment() is (bank.state != before)
    bank.increment(0, 10**12)
    assert not bank.increment()
    answer = estimate(bank, slot=0)
    assert answer.saturated
    assert 0 < answer.lower < answer.upper == math.inf


def test_the_caller_may_toss():
    coin, run = CoinCounter(1), LongestRun(1)
    for bit in 1, 1, 0, 1, 1, 1, 1, 0, 1:
        coin.increment(bit=bit)
        run.increment(bit=bit)
    assert (levels(coin)[0], levels(run)[0]) == (2, 4)


def test_generators_differ_by_default():
    a, b = Morris(64), Morris(64)
    for slot in range(64):
        a.increment(slot, 999)
        b.increment(slot, 999)
    assert a.state != b.state
