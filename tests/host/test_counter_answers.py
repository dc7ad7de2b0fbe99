"""The counters' laws and intervals, against recurrences that take one event at a time."""

import math
from fractions import Fraction
from functools import partial

import mpmath
import numpy as np
import pytest
from scipy.stats import binom

from helpers import least_coverage
from tinytally.counters import CoinCounter, LongestRun, MCounter, Morris
from tinytally_host import estimate, feed
from tinytally_host.answer import Question
from tinytally_host.device.sketches import reading_of
from tinytally_host.kinds import kind_of
from tinytally_host.kinds.counters import advance
from tinytally_host.laws import counters as laws


def births(chances, most):
    """Row n is the law of the level after n events."""
    rows = np.zeros((most + 1, len(chances) + 1))
    rows[0, 0] = 1
    for n in range(most):
        moved = rows[n, :-1] * chances
        rows[n + 1] = rows[n] - np.append(moved, 0) + np.append(0, moved)
    return rows


def tosses(keeps_run, most, top=40):
    """The same for the coin counters, by (level, run)."""
    law, rows, k = np.zeros((top + 1, top + 2)), [], np.arange(top)
    law[0, 0] = 1
    for _ in range(most + 1):
        rows.append(law.sum(1))
        law = np.column_stack([law.sum(1), law[:, :-1]]) / 2
        law[k + 1, k + 1 if keeps_run else 0] += law[k, k + 1]
        law[k, k + 1] = 0
    return np.array(rows)


def random_choice(m, most):
    """The same for the sum of m counters: deal each counter its binomial share in turn."""
    one = total = births(0.5 ** np.arange(1, 20), most)
    n = np.arange(most + 1)
    for count in range(2, m + 1):
        rows = []
        for events in n:
            share = binom.pmf(n[: events + 1], events, 1 / count)
            joint = (one[: events + 1].T * share) @ total[events::-1][: events + 1]
            rows.append(
                np.bincount(np.add.outer(*map(np.arange, joint.shape)).ravel(), joint.ravel())
            )
        total = np.array(rows)
    return total


def at_level(make, level, **options):
    bank = make()
    if isinstance(bank, CoinCounter | LongestRun):
        bank._set(0, level * (level + 1) // 2)
    else:
        for i in range(m := bank._w[10]):
            bank._set(i, (level + i) // m)
    return estimate(bank, slot=0, **options)


@pytest.mark.parametrize(
    ("make", "intervals"),
    [
        (partial(Morris, 1, b=1), {0: (0, 5), 1: (1, 15), 4: (8, 153), 9: (270, 5037)}),
        (partial(CoinCounter, 1), {0: (0, 5), 1: (1, 20), 4: (16, 280), 9: (543, 10021)}),
        (
            partial(MCounter, 1, m=16, cyclic=True),
            {10: (10, 10), 40: (61, 109), 100: (928, 1765), 140: (5272, 9744)},
        ),
    ],
)
def test_known_intervals(make, intervals):
    answers = {level: at_level(make, level) for level in intervals}
    assert {level: (a.lower, a.upper) for level, a in answers.items()} == intervals


CHAINS = {
    "morris": partial(Morris, 1),
    "3 bits": partial(Morris, 1, 3, 500),
    "11 bits": partial(Morris, 2, 11),
    "14 bits": partial(Morris, 2, 14, 10**12),
    "smoothed": partial(Morris, 1, b=4, d=0.5),
    "cyclic": partial(MCounter, 1, cyclic=True),
}
OTHERS = {
    "coin": (partial(CoinCounter, 2, 10), partial(tosses, False, 2000)),
    "longest run": (partial(LongestRun, 2, 10), partial(tosses, True, 2000)),
    "random": (partial(MCounter, 2, m=3), partial(random_choice, 3, 2000)),
}


@pytest.mark.parametrize("side", ["both", "lower", "upper"])
@pytest.mark.parametrize("name", [*CHAINS, *OTHERS])
def test_coverage_at_every_count_up_to_2000(name, side):
    make = CHAINS.get(name) or OTHERS[name][0]
    law = OTHERS[name][1]() if name in OTHERS else births(advance(make()._spec())[:2001], 2000)
    levels = np.flatnonzero(law.max(0) > 1e-7)
    if len(levels) > 300:  # one bank answers for all at once
        bank = make.func(-(-make.args[1] * len(levels) // 8), *make.args[1:])
        for slot, level in enumerate(levels.tolist()):
            bank._set(slot, level)
        total = kind_of(bank).together([reading_of(bank)])
        answers = total.answers(Question(side=side, all_slots=True))[: len(levels)]
    else:
        answers = [at_level(make, level, side=side) for level in levels.tolist()]
    n = np.arange(2001)[:, None]
    holds = (n >= [a.lower for a in answers]) & (n <= [a.upper for a in answers])
    assert (law[:, levels] * holds).sum(1).min() >= 0.95
    if name not in ("3 bits", "coin", "longest run", "random"):
        assert law[:, levels] @ [a.value for a in answers] == pytest.approx(n[:, 0], rel=1e-3)


def test_the_coin_counters_estimate_is_unbiased():
    values = []
    for sequence in range(1 << 9):
        bank = CoinCounter(1)
        for i in range(9):
            bank.increment(bit=sequence >> i & 1)
        values.append(estimate(bank, slot=0).value)
    assert np.mean(values) == 9


@pytest.mark.parametrize(
    "make",
    [partial(Morris, 30, bits, 10**12) for bits in (5, 8, 12)]
    + [partial(kind, 30, 12) for kind in (CoinCounter, LongestRun)]
    + [partial(MCounter, 60, 6, 4), partial(MCounter, 30, 9, cyclic=True)],
)
def test_counts_of_a_million_million(make):
    bank = make(rng_seed=1)
    for slot in range(2):
        bank.increment(slot, 10**12)
        answer = estimate(bank, 0.999, slot=slot)
        assert 10**7 < answer.lower <= 10**12 <= answer.upper < math.inf


@pytest.mark.parametrize("make", [Morris, partial(Morris, b=1), CoinCounter, LongestRun])
def test_a_total_over_slots_covers(make):
    counts, covered = np.repeat(np.arange(6), [400, 100, 30, 5, 1, 0]), 0
    for seed in range(300):
        feed(bank := make(6, rng_seed=seed), counts)
        total = estimate(bank)
        covered += total.lower <= len(counts) <= total.upper
    assert covered / 300 >= least_coverage(0.95, 300)


@pytest.mark.parametrize(
    ("make", "n"), [(Morris, 22), (Morris, 25), (partial(Morris, b=1), 3), (CoinCounter, 3)]
)
@pytest.mark.parametrize("slots", [5, 100])
def test_each_bound_of_a_long_sum_holds(make, n, slots):
    """A slot's own margins are too narrow on one side for this, when its count is nearly exact."""
    pool, bank, rng = make(20_000, rng_seed=1), make(slots), np.random.default_rng(1)
    pool.increment_many(list(range(20_000)) * n)
    totals = []
    for _ in range(300):
        bank.state[:] = rng.choice(np.array(pool.state), slots).tobytes()
        totals.append(estimate(bank, 0.9))
    assert np.mean([total.lower <= n * slots for total in totals]) >= least_coverage(0.95, 300)
    assert np.mean([total.upper >= n * slots for total in totals]) >= least_coverage(0.95, 300)


@pytest.mark.parametrize("n", [1, 10, 20_000, 10**12])
def test_flajolets_formula_in_high_precision(n):
    with mpmath.workdps(60):
        half = mpmath.mpf(0.5)
        q = [mpmath.qp(half, half, i) for i in range(60)]
        exact = [
            sum(
                (-1) ** j
                * half ** (j * (j - 1) // 2)
                * (1 - half ** (c - j)) ** n
                / q[j]
                / q[c - 1 - j]
                for j in range(c)
            )
            for c in map(int, laws.morris(n).values)
        ]
    assert laws.morris(n).probabilities == pytest.approx(list(map(float, exact)), abs=1e-13)


@pytest.mark.parametrize(
    ("law", "oracle"),
    [
        (laws.morris, partial(births, 0.5 ** np.arange(1, 30))),
        (partial(laws.smoothed, b=3, d=0.7), partial(births, 0.7 * 2 ** -(np.arange(1, 60) / 3))),
        (partial(laws.m_counter, m=4), partial(random_choice, 4)),
        (partial(laws.m_counter, m=4, cyclic=True), partial(births, 0.5 ** (np.arange(60) // 4))),
        (laws.coin_tossing, partial(tosses, False)),
        (laws.longest_run, partial(tosses, True)),
        (
            partial(laws.general_chain, q=0.5, a=0, b=1, c=1),
            partial(births, 0.5 ** np.arange(1, 30)),
        ),
    ],
)
def test_each_law_is_that_of_its_rule(law, oracle):
    table = oracle(300)
    for n in 0, 1, 2, 17, 300:
        ours = law(n).probabilities
        size = min(len(ours), table.shape[1], 30)
        assert ours[:size] == pytest.approx(table[n, :size], abs=1e-9), n
        assert ours.sum() == pytest.approx(1)


def test_the_general_chain_slows_with_time_too():
    law = {0: Fraction(1)}
    for i in range(8):
        moved = {k: share * Fraction(2, 3) ** (i + 2 * k + 1) for k, share in law.items()}
        law = {k: law.get(k, 0) - moved.get(k, 0) + moved.get(k - 1, 0) for k in range(i + 2)}
    ours = laws.general_chain(8, 2 / 3, 1, 2, 1).probabilities
    assert ours == pytest.approx([float(law[k]) for k in range(9)], abs=1e-14)


@pytest.mark.parametrize(
    ("name", "mean", "variance"),
    [
        ("morris", -0.27395, 0.7630),
        ("coin_tossing", -1.27395, 0.7630),
        ("longest_run", 0.33275, 3.5070),
    ],
)
def test_means_and_variances_with_their_periodic_terms(name, mean, variance):
    for n in 2**27, 170_000_000, 220_000_000:
        law = getattr(laws, name)(n)
        assert (law.mean - math.log2(n), law.variance) == pytest.approx((mean, variance), abs=2e-4)
        assert laws.asymptotic_moments(name, n) == pytest.approx((law.mean, law.variance), abs=2e-6)


def test_the_moments_of_smoothed_and_m_counters():
    for options, law in ({"b": 4, "d": 0.5}, laws.smoothed), ({"m": 5}, laws.m_counter):
        exact = law(10**7, **options)
        moments = laws.asymptotic_moments("morris", 10**7, **options)
        assert moments == pytest.approx((exact.mean, exact.variance), abs=1e-4)
