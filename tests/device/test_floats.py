"""Floats give the same bytes at every width, and older boards' frames get bounds that hold."""

import math
import random
import struct
from fractions import Fraction

import floats
import pytest
from samples import Memory

import narrow
from helpers import as_released, effort
from runtimes import LINKED, MICROPYTHONS
from tinytally import Tally, _steps
from tinytally._morris_base import chain
from tinytally.histogram import Histogram, fine_key
from tinytally.rtc import RTCStore
from tinytally.summary import Summary
from tinytally_host import answers, estimate
from tinytally_host.device.frames import EXACT_STEPS, header
from tinytally_host.device.sketches import params_of, spec_of

STEPS = 1, 0.1, 0.01, 0.001, 0.25, 25, 1e-8, 0.333
CASES = (0.01, 101325.25), (1, 9000001.0), (0.001, 123456.125)
WIDTHS = 30, 32


def steps_in(summary):
    return summary._fields(summary.state)[2]


def samples(count):
    """Floats of all sizes, whole steps, ties as they are written, and their neighbours."""
    rng = random.Random(1)
    found = [0.0, -0.0, 5e-324, 1e-310, 1e308, math.inf, -math.inf, math.nan, 0.5, -0.5, 2.0**28]
    found += [value for _, value in CASES]
    for _ in range(count):
        written = float(
            f"{rng.randrange(-(10 ** rng.randrange(1, 9)), 10**4)}5e{-rng.randrange(5)}"
        )
        found += [written, math.nextafter(written, rng.choice((-1e9, 1e9)))]
        found.append(rng.choice((-1, 1)) * 2 ** rng.uniform(-35, 35))
        found.append(2.0 ** rng.randrange(-40, 40) * rng.choice((1, 1 + 2**-52, 1 - 2**-53)))
    return found


@pytest.mark.parametrize("step", STEPS)
def test_a_float_goes_to_the_nearest_step_of_its_shortest_decimal(step):
    for value in filter(math.isfinite, samples(500)):
        summary = Summary(28, step)
        summary.add(value)
        nearest = math.floor(Fraction(repr(value)) / Fraction(repr(step)) + Fraction(1, 2))
        if abs(nearest) < 2**29 - 4:
            assert steps_in(summary) == nearest, value
        else:
            assert summary.dropped or abs(nearest) <= 2**29


@pytest.mark.parametrize("runtime", [*MICROPYTHONS, *LINKED])
def test_every_runtime_gives_the_same_bytes(on, runtime):
    values = samples(effort(60, 1000))
    for at in range(0, len(values), 500):  # so many results fit the heap
        some = values[at : at + 500]
        doubles = struct.pack(f"<{len(some)}d", *some).hex()
        assert on(runtime, "floats", STEPS, doubles) == floats.main(STEPS, doubles)


def test_the_kernels_key_of_an_integer_is_that_of_the_logarithm():
    histogram = Histogram(16)
    for value in range(2**20, 2**21, effort(37, 1)):
        histogram.clear()
        histogram.add(value)
        assert int.from_bytes(histogram.state[7:10], "little") % 2**23 == fine_key(value)


@pytest.mark.parametrize("bits", WIDTHS)
def test_narrow_floats_give_the_bytes_of_the_same_numbers_as_doubles(bits):
    kind = narrow.of_width(bits)
    values = [kind(value) for value in samples(100) if abs(value) < 1e30]
    missed = 0
    for step in STEPS:
        for sketch in Summary(24, step), Histogram(16, step), Histogram(16):
            for value in values:
                assert floats.outcome(sketch, value) == floats.outcome(sketch, float(value))
        summary = Summary(24, step)
        params = params_of(spec_of(summary))
        missed += sum(narrow.released_steps(x, *params) != _steps.steps(summary, x) for x in values)
    assert missed > 100, "the model must be narrow enough to mislead the released arithmetic"


@pytest.mark.parametrize("bits", WIDTHS)
def test_steps_and_bases_give_the_same_spec(bits):
    kind = narrow.of_width(bits)
    for thousandths in range(1, 1000):
        step = thousandths / 1000
        for error in 0, -(2**-21), 2**-21:  # a board's parser may be off in the last place
            assert _steps.decimal(kind(step * (1 + error))) == _steps.decimal(step)
    for b in 0.375, 3.0, 7.0, 30.0, 1000.0:
        assert chain(kind(b), kind(0.5)) == chain(b, 0.5)
        assert chain(b, None)[0] == round(2**20 / b)


@pytest.mark.parametrize("bits", WIDTHS)
@pytest.mark.parametrize("make", [Summary, Histogram])
def test_bounds_hold_for_the_frames_of_older_boards(bits, make):
    kind = narrow.of_width(bits)
    rng = random.Random(bits)
    reach = 2**28 if make is Summary else 3e6
    drawn = [(step, rng.uniform(-reach, reach) * step) for step in STEPS[:6] for _ in range(20)]
    missed_without = 0
    for step, number in [*CASES, *drawn]:
        tally = Tally(99, "old")
        sketch = tally.track("reading", make(28, step))
        value = kind(number)
        digits, places = params_of(spec_of(sketch))
        found = narrow.released_steps(value, digits, places)
        sketch.add((found + 0.25) * digits / 10**places)
        if not sketch.count:
            continue
        for row in answers(as_released(tally)):
            if row.get("stat") != "count":
                assert row["lower"] <= float(value) <= row["upper"], (step, value)
        exact = estimate(sketch)
        missed_without += not exact.lower <= float(value) <= exact.upper
    assert missed_without, "the bounds for today's boards must not be enough"


def width(frame):
    (row,) = (row for row in answers(frame) if row["stat"] == "max")
    return row["upper"] - row["lower"]


def test_a_period_is_exact_only_if_no_older_board_rounded_any_of_it():
    def program():
        tally = Tally(99, "a")
        return tally, tally.track("pressure", Summary(24, 0.01))

    tally, pressure = program()
    pressure.add(101325.25)
    assert width(tally.to_bytes()) == pytest.approx(0.01, rel=1e-3)
    old = Tally.from_bytes(as_released(tally))
    assert width(old.to_bytes()) > 0.3

    store = RTCStore(rtc=Memory())
    old.save(store)
    updated, _ = program()
    assert updated.restore(store)
    pressure.merge(old["pressure"])
    for own in updated, tally:
        assert width(own.to_bytes()) > 0.3
        own.reset(1, store)
        own["pressure"].add(1.0)
        assert header(own.to_bytes()).flags == EXACT_STEPS
