"""Quick versions of the runs in tools/accuracy.py and tools/papers.py."""

import math
from functools import partial

import mpmath
import numpy as np
import pytest

import papers
import trials
from helpers import (
    SIGMAS,
    added,
    effort,
    holding,
    least_coverage,
    line,
    most_rse,
    one_line,
    records,
)
from tinytally.histogram import Histogram
from tinytally.hll import HyperLogLog
from tinytally.legions import Legions
from tinytally_host import TallyError, by_frequency, estimate, feed, overlap
from tinytally_host.laws.fringe import LinearLegions
from tinytally_host.stats import chernoff

TRIALS = effort(300, 1000)


def fed(sketch, keys):
    feed(sketch, keys)
    return sketch


@pytest.mark.parametrize("style", ["integers", "addresses", "text"])
def test_legions_is_accurate_and_its_interval_holds(style):
    counts = [0, 1, 2, 10, 100, 1000, 10**4, 10**5]
    for n, score in trials.distinct(partial(Legions, 256), counts, TRIALS, style).items():
        assert score.coverage >= least_coverage(0.95, TRIALS), n
        assert score.rse <= most_rse(0.03 if n <= 1000 else 0.041, TRIALS), n
        assert abs(score.bias) <= 0.002 + SIGMAS * score.rse / math.sqrt(TRIALS), n


@pytest.mark.parametrize("nbytes", [64, 1024])
def test_the_price_of_accuracy(nbytes):
    score = trials.distinct(partial(Legions, nbytes), [50_000], TRIALS)[50_000]
    assert score.rse <= most_rse(math.sqrt(3.3 / (8 * nbytes)), TRIALS)


def test_hyperloglog_has_no_step_where_others_change_formula():
    scores = trials.distinct(partial(HyperLogLog, 192), [*range(400, 1401, 50), 30_000], TRIALS)
    for score in scores.values():
        assert abs(score.bias) <= 0.004 + SIGMAS * 0.065 / math.sqrt(TRIALS)
        assert score.coverage >= least_coverage(0.95, TRIALS)
        assert score.width <= 1.32


@pytest.mark.parametrize("make", [partial(Legions, 256), partial(HyperLogLog, 192)])
@pytest.mark.parametrize("key", [str, int, lambda i: i.to_bytes(6)])
def test_consecutive_ids_do_not_crowd(make, key):
    sketch = added(make(), map(key, range(200, 350)))
    sketch.merge(added(make(), map(key, range(210, 360))))
    answer = estimate(sketch, 0.999)
    assert 120 < answer.lower <= 160 <= answer.upper < 210


def test_the_cheap_estimators_are_nearly_as_good():
    errors = []
    for n, sketch in trials.growing(partial(Legions, 256), [300, 30_000], TRIALS):
        host, liquid = estimate(sketch), estimate(sketch, method="liquid")
        found = host.value, liquid.value, sketch.estimate()
        errors.append([*(x / n - 1 for x in found), liquid.lower <= n <= liquid.upper])
    for part in np.array(errors[::2]), np.array(errors[1::2]):
        host, liquid, board, covered = (part**2).mean(0)
        assert max(liquid, board) <= 1.3**2 * host
        assert covered >= least_coverage(0.95, TRIALS)


@pytest.mark.parametrize("r0", [0, 4, 8, 10])
@pytest.mark.parametrize("z0", [0, 2, 8])
def test_chernoff_bounds_cover(r0, z0):
    for n in 0, 1, 30, 3000, 10**7:
        assert trials.chernoff(r0, z0, n, 40).coverage >= least_coverage(0.95, 40), n


def test_chernoff_sides_and_the_shortest_interval():
    sketch = fed(HyperLogLog(112, hashes=4, fraction_bits=8), range(20_000))
    both, short = (estimate(sketch, method=m) for m in ("chernoff", "chernoff-shortest"))
    lower, upper = (estimate(sketch, 0.975, "chernoff", side=side) for side in ("lower", "upper"))
    assert (lower.lower, lower.upper, upper.upper) == (both.lower, math.inf, both.upper)
    assert short.upper / short.lower < both.upper / both.lower
    assert short.lower < 20_000 < short.upper


@pytest.mark.parametrize("r0", [0, 4, 10])
@pytest.mark.parametrize("x", [0.01, 1, 7.5, 5000, 10**7])
def test_h_and_its_inverse_against_mpmath(r0, x):
    with mpmath.workdps(30):
        p = mpmath.mpf(2) ** -r0
        points = [0, *(10.0**k for k in range(-11, 1))]
        exact = float(mpmath.quad(lambda u: (1 - (1 - p * u) ** x) / u, points))  # u = 1 - t
    assert chernoff.h(x, r0) == pytest.approx(exact, rel=1e-8)
    assert chernoff.h_inverse(exact, r0) == pytest.approx(x, rel=1e-6)


@pytest.mark.parametrize("a0", [1, 64, 16_384])
@pytest.mark.parametrize("tail", [0.25, 0.025, 1e-6])
@pytest.mark.parametrize("sign", [-1, 1])
def test_the_tail_solvers_against_mpmath(a0, tail, sign):
    h, gamma = chernoff.margin(a0, tail, sign), mpmath.euler
    x = mpmath.findroot(
        lambda x: mpmath.psi(0, x) - sign * h + gamma, (1e-3, 99), "illinois", maxsteps=999
    )
    t = sign * (x - 1)
    bound = mpmath.exp(-a0 * ((h - sign * gamma) * t - mpmath.loggamma(x)))
    assert float(bound) == pytest.approx(tail, rel=1e-6)


def test_the_papers_figures():
    assert papers.worked_example() == (14, 0, 2)
    margins = [chernoff.margin(a0, 0.025, sign) for a0 in (64, 256) for sign in (-1, 1)]
    assert margins == pytest.approx([0.4649, 0.4088, 0.2249, 0.2109], abs=5e-5)
    printed, corrected = papers.theorem(8, 60)
    assert printed < 0.3 < least_coverage(0.99, 60) < corrected
    bits, rse = papers.fringe(0.00082, 10**8, 60)
    assert bits == pytest.approx(11_572, rel=0.08)
    assert rse <= most_rse(0.78 * math.sqrt(0.00082), 60)


def test_the_growing_fringe_merges_into_the_union():
    left, right, whole = (LinearLegions(0.01) for _ in range(3))
    for sketch, keys in (left, range(9000)), (right, range(8900, 9100)), (whole, range(9100)):
        sketch.feed(keys)
    right.merge(left)
    assert (right.start, right.fringe.tolist()) == (whole.start, whole.fringe.tolist())
    assert whole.start > 0
    assert whole.estimate(0.999).lower < 9100 < whole.estimate(0.999).upper


def test_counts_by_frequency():
    sketches = by_frequency({key: 1 + key % 4 for key in range(4000)}, most=3)
    for (name, sketch), truth in zip(sketches.items(), (1000, 1000, 2000), strict=True):
        assert estimate(sketch, 0.999).lower < truth < estimate(sketch, 0.999).upper, name
    assert list(sketches) == ["1", "2", "3+"]
    assert by_frequency("aab", 2)["1"].state == added(Legions(256), "b").state


@pytest.mark.parametrize(("shared", "gain"), [(200, 0.6), (2000, 0.7), (10_000, 0.95)])
def test_the_joint_likelihood_beats_inclusion_exclusion(shared, gain):
    count = effort(60, 300)
    ours, naive, covered = trials.intersection(partial(Legions, 256), 20_000, shared, count)
    assert ours / naive <= most_rse(gain, count)
    assert covered >= least_coverage(0.95, count)


@pytest.mark.parametrize("make", [partial(Legions, 256), partial(HyperLogLog, 192)])
@pytest.mark.parametrize(
    ("a", "b"),
    [
        (range(3000), range(2000, 6000)),
        (range(3000), range(3000)),
        (range(50_000), range(30)),
        (range(3), range(2, 5)),
        (range(500), range(0)),
        (range(0), range(0)),
    ],
)
def test_every_part_of_an_overlap_holds_the_truth(make, a, b):
    found, a, b = overlap(fed(make(), a), fed(make(), b), 0.999), set(a), set(b)
    truths = {"union": a | b, "intersection": a & b, "only_a": a - b, "only_b": b - a}
    for part, keys in truths.items():
        answer = getattr(found, part)
        assert 0 <= answer.lower <= min(answer.value, len(keys)), part
        assert answer.upper >= max(answer.value, len(keys)), part
    assert 0 <= found.jaccard.lower <= len(a & b) / max(len(a | b), 1) <= found.jaccard.upper <= 1


def test_the_overlap_command(command):
    with open("log", "w") as log:
        for door, keys in ("front", range(5000)), ("back", range(4000)), ("side", range(-900, 0)):
            log.write(line(holding(door, visitors=fed(Legions(256), keys))))
    rows = records(command("overlap", "log", "-a", "front", "-b", "back", "--json"))
    assert rows[1]["lower"] < 4000 < rows[1]["upper"]
    table = command("overlap", "log", "-a", "front", "-b", "side").out.splitlines()
    assert table[2].startswith("in both")
    assert "at most" in table[2]
    one_line(command("overlap", "log"), 2, "-a and -b")
    for other, cause in (Legions(32), "one size"), (Histogram(64), "two Legions"):
        with pytest.raises(TallyError, match=cause):
            overlap(Legions(64), other)
