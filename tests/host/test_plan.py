"""Each prediction against simulation: within 10%, and the simulation's own error."""

import math
from functools import partial
from pathlib import Path

import numpy as np
import pytest

import trials
from helpers import SIGMAS, holding, one_line, records
from tinytally.counters import Morris
from tinytally.histogram import Histogram
from tinytally.hll import HyperLogLog
from tinytally.legions import Legions
from tinytally_host import estimate, feed

CLASSES = {kind.__name__: kind for kind in (Legions, HyperLogLog, Morris, Histogram)}


@pytest.fixture
def plan(command):
    """(the sketch that the printed line constructs, the predicted error)"""

    def run(args):
        (row,) = records(command("plan", *args.split(), "--json"))
        return eval(row["constructor"], dict(CLASSES)), row["error"]

    return run


def near(predicted, trials):
    return pytest.approx(predicted, rel=math.hypot(0.1, SIGMAS / math.sqrt(2 * trials)))


@pytest.mark.parametrize("topic", ["distinct", "hll"])
@pytest.mark.parametrize(("nbytes", "n"), [(32, 20_000), (200, 300), (200, 50_000)])
def test_distinct_counts(plan, topic, nbytes, n):
    sketch, error = plan(f"{topic} --bytes {nbytes} --count {n}")
    assert trials.distinct(partial(type(sketch), nbytes), [n], 600)[n].rse == near(error, 600)


def test_overlaps(plan):
    _, error = plan("overlap --bytes 256 --count 20000 --shared 30%")
    ours, *_ = trials.intersection(partial(Legions, 256), 20_000, 6000, 300, intervals=False)
    assert ours / 6000 == near(error, 300)


def test_counter_banks(plan):
    bank, error = plan("counters --error 20% --slots 400 --count 1e5")
    assert bank.slots >= 400
    assert trials.counter(partial(Morris, bank.nbytes, bank._w[8], 10**5), 10**5, 1).rse == near(
        error, 400
    )


@pytest.mark.parametrize(
    ("args", "draw"),
    [
        ("--distribution exponential", lambda rng, n: rng.exponential(7, n)),
        ("--distribution pareto:2", lambda rng, n: 1 + rng.pareto(2, n)),
        ("--distribution lognormal:0.5", lambda rng, n: rng.lognormal(3, 0.5, n)),
        ("--distribution normal:20,8", lambda rng, n: rng.normal(20, 8, n)),
        ("--range 5 5000", lambda rng, n: 5 * 1000 ** rng.random(n)),
        ("--range -110 -40 --resolution 1", lambda rng, n: rng.integers(-110, -39, n)),
    ],
)
@pytest.mark.parametrize("goal", ["--bytes 200", "--error 3%"])
def test_histograms(plan, args, draw, goal):
    sketch, error = plan(f"histogram {goal} --count 20000 {args}")
    found = []
    for seed in range(15):
        feed(fresh := Histogram(sketch.nbytes), draw(np.random.default_rng(seed), 20_000))
        found.append(estimate(fresh).relative_error)
    assert np.median(found) == pytest.approx(error, rel=0.1)


def test_a_sample_file(plan):
    values = np.random.default_rng(1).gamma(2, 30, 3000).round(1)
    Path("rtt.csv").write_text("node;ms\n" + "".join(f"a;{x}\n" for x in values))
    sketch, error = plan("--error 2% --sample rtt.csv --column ms")
    feed(sketch, values)
    feed(smaller := Histogram(sketch.nbytes - 1), values)
    assert estimate(sketch).relative_error == error <= 0.02 < estimate(smaller).relative_error


def test_the_best_for_one_packet(plan):
    best, error = plan("distinct --payload 51")
    assert error < plan("distinct --bytes 44")[1]
    sizes = [
        len(holding(x=sketch).packets(51, coded=True))
        for _, sketch in trials.growing(partial(Legions, best.nbytes), [20_000], 400)
    ]
    assert max(sizes) <= 2
    assert sizes.count(2) <= 4 + SIGMAS * 2


def test_a_plan_names_the_radios_that_it_fits(command):
    text = command("plan", "distinct", "--bytes", "44").out
    assert all(word in text for word in ("Legions(44)", "LoRaWAN EU868"))
    assert "Sigfox" not in text


@pytest.mark.parametrize(
    ("args", "status", "words"),
    [
        ("distinct", 2, ["--bytes 200"]),
        ("distinct --bytes 4", 1, ["from 16"]),
        ("distinct --error 0.1%", 1, ["no budget", "Legions(4096)"]),
        ("counters --bytes 4", 1, ["32 slots need 12 bytes"]),
        ("histogram --bytes 64 --range -5 5", 2, ["--resolution"]),
        ("histogram --bytes 64 --distribution cauchy", 2, ["pareto"]),
        ("flash --bytes 4096 --blocks 2", 2, ["--blocks 4"]),
    ],
)
def test_what_cannot_be_planned_is_named(command, args, status, words):
    one_line(command("plan", *args.split()), status, *words)
