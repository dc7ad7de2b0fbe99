"""The running estimate of Legions, on the board and on the host."""

import math

import numpy as np
import pytest
import running

from helpers import effort, holding, least_coverage, line
from runtimes import LINKED, MICROPYTHONS
from tinytally import Tally
from tinytally._set_bits import floor_of, rising
from tinytally.legions import Legions
from tinytally_host import answers, estimate, feed
from tinytally_host.device.sketches import running_estimate


def fed(keys, nbytes=256, **options):
    sketch = Legions(nbytes, **{"running": True} | options)
    feed(sketch, np.array(keys))
    return sketch


@pytest.mark.parametrize("nbytes", [16, 44, 256])
def test_it_is_the_sum_of_one_over_the_chance_of_a_change(nbytes):
    """The oracle works P out anew in floats before each key, from the set bits alone."""
    sketch = Legions(nbytes, running=True)
    fall = 2 ** (-1 / ((217 * nbytes + 90) // 180))
    total = 0
    chance = 1
    for key in range(20_000):
        before = bytes(sketch.state)
        sketch.add(key)
        if sketch.state != before:
            total += 1 / chance
            ones = sum((1 - fall) * fall**i for i in rising(sketch._w, sketch.state))
            chance = fall ** floor_of(sketch._w, sketch.state) - ones
            assert running_estimate(sketch.state) == pytest.approx(total, rel=3e-3)
    assert floor_of(sketch._w, sketch.state) > 0
    assert sketch.estimate() == round(estimate(sketch).value)
    assert sketch.state == fed(range(20_000), nbytes).state


@pytest.mark.parametrize("nbytes", [16, 44, 256])
def test_a_restore_at_any_moment_changes_no_byte(nbytes):
    restored = Legions(nbytes, running=True)
    for key in range(6000):
        restored._reload()  # which forgets all that is not in the state
        restored.add(key)
    assert restored.state == fed(range(6000), nbytes).state


@pytest.mark.parametrize("runtime", [*MICROPYTHONS, *LINKED])
def test_every_runtime_gives_the_same_bytes(on, runtime):
    assert on(runtime, "running", 3000) == running.main(3000)


@pytest.mark.parametrize(
    ("nbytes", "count"), [(44, 3), (44, 40), (44, 5000), (256, 30), (256, 600)]
)
def test_its_interval_holds(nbytes, count):
    trials = effort(200, 3000)
    found = [estimate(fed(np.arange(count) + (i << 32), nbytes)) for i in range(trials)]
    assert {answer.method for answer in found} == {"running"}
    held = np.mean([answer.lower <= count <= answer.upper for answer in found])
    assert held >= least_coverage(0.95, trials)
    errors = np.array([answer.value / count - 1 for answer in found])
    assert abs(errors.mean()) <= 4 * errors.std() / math.sqrt(trials) + 0.01 / count**0.5


def test_a_merge_ends_it_and_the_likelihood_takes_over():
    a = fed(range(3000))
    a.merge(Legions(256, running=True))
    assert estimate(a).method == "running"
    assert estimate(a, method="likelihood").method == "likelihood"
    a.merge(fed(range(2000, 6000), running=False))
    a.add_many(range(6000, 7000))
    assert a.state[:-3] == fed(range(7000)).state[:-3]
    answer = estimate(a)
    assert (answer.method, answer.lower < 7000 < answer.upper) == ("likelihood", True)
    assert a.estimate() == pytest.approx(7000, rel=0.15)
    with pytest.raises(ValueError, match="merge this one into that"):
        Legions(256).merge(a)


def test_the_host_uses_it_for_one_stream_and_unites_the_others(tmp_path):
    tally = holding("a", keys=fed(range(500)))
    log = line(tally)
    tally["keys"].add_many(range(500, 3000))
    log += line(tally)
    (tmp_path / "log").write_text(log)
    (row,) = answers(tmp_path / "log", by="fleet")
    assert (row["method"], round(row["value"])) == ("running", tally["keys"].estimate())
    assert Tally.from_bytes(tally.to_bytes())["keys"].estimate() == tally["keys"].estimate()

    log += line(holding("b", keys=fed(range(2000, 6000), running=False)))
    (tmp_path / "log").write_text(log)
    (row,) = answers(tmp_path / "log", by="fleet")
    assert row["method"] == "likelihood"
    assert row["value"] == pytest.approx(estimate(fed(range(6000)), method="likelihood").value)
