"""Two groups side by side."""

import math
from itertools import product
from pathlib import Path

import numpy as np
import pytest

import alarms
from helpers import SIGMAS, effort, least_coverage, one_line, records
from tinytally import Tally
from tinytally.counters import Counter
from tinytally.frequent import Frequent
from tinytally.histogram import Histogram
from tinytally.summary import Summary
from tinytally_host import compare, feed
from tinytally_host.device.sketches import note

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
START = 1_800_000_000


def fleet(fill, devices=8, hours=lambda side: 2):
    """fill(side, rng) gives a device's sketches. A counter was empty so many hours before."""
    rng, log = np.random.default_rng(1), ""
    for side in 0, 1:
        for i in range(devices):
            tally = Tally(2000, f"{'ab'[side]}-{i}", tags={"fw": f"1.{side + 2}"})
            for name, sketch in fill(side, rng).items():
                tally.track(name, sketch)
            state = tally.sketches.get("n") and tally["n"].value(0)
            if state:
                tally["n"].clear()
                log += f"{START + 10**6 * side} {tally.to_text()}\n"
                tally["n"].increment(0, state)
            log += f"{START + 10**6 * side + 3600 * hours(side)} {tally.to_text()}\n"
    return log.encode()


def fed(sketch, values):
    feed(sketch, values)
    return sketch


def versions(log):
    return compare(log, a="fw=1.2", b="fw=1.3")


def slower_tail(side, rng):
    return {"ms": fed(Histogram(256), rng.lognormal(3, 0.3 + 0.6 * side, 2000))}


@pytest.mark.parametrize("paired", [False, True])
@pytest.mark.parametrize("kind", ["histogram", "rate"])
def test_chance_seldom_raises_an_alarm_and_a_quarter_more_does(kind, paired):
    fleets = effort(60, 1000)
    false = alarms.run(fleets, kind, paired, 1)[0]
    found, held = alarms.run(fleets // 3, kind, paired, 1.25)
    assert false / fleets <= 0.05 + SIGMAS * math.sqrt(0.05 * 0.95 / fleets)
    assert min(found, held) / (fleets // 3) >= least_coverage(0.95, fleets // 3)


def test_a_tripled_p99_shows_by_tag_by_device_and_by_time(command):
    Path("log").write_bytes(fleet(slower_tail))
    middle = "2027-01-20T00:00Z"
    for a, b in ("fw=1.2", "fw=1.3"), ("a-*", "b-*"), (f"..{middle}", f"{middle}.."):
        rows = records(command("compare", "log", "-a", a, "-b", b, "--json"))
        assert rows == compare("log", a=a, b=b)
        assert [row["changed"] for row in rows[:3]] == [False, True, True]
        assert (
            rows[2]["lower"]
            < 20.1 * (math.exp(0.9 * 2.326) - math.exp(0.3 * 2.326))
            < rows[2]["upper"]
        )
    sides = "compare", "log", "-a=fw=1.2", "-b=fw=1.3"
    assert "HIGHER, 4.0 times" in command(*sides).out
    statuses = [command(*sides, f"--fail-on={way}").status for way in ("change", "rise", "fall")]
    assert (command(*sides).status, statuses) == (0, [3, 3, 0])


def test_with_too_few_devices_there_is_no_verdict(command):
    Path("log").write_bytes(fleet(slower_tail, 4))
    assert {(row["changed"], row["lower"]) for row in versions("log")} == {(None, None)}
    result = command("compare", "log", "-a=a-*", "-b=b-*", "--fail-on=change")
    assert (result.status, "too few devices" in result.out) == (4, True)


def test_counters_are_compared_by_the_hour_and_not_by_their_totals():
    def counted(side, rng):
        return {"n": fed(Counter(4), [0] * rng.poisson(100 * (2 + 18 * side)))}

    (row,) = versions(fleet(counted, hours=lambda side: 2 + 18 * side))
    assert (row["stat"], row["changed"]) == ("rate", False)
    assert [row["a"], row["b"]] == pytest.approx([100, 100], rel=0.1)


def test_a_crash_loop_with_no_store_is_a_rise():
    log = ""
    for side, i, hour in product((0, 1), range(6), range(9)):
        if side or not hour:
            tally = Tally(4, f"{side}-{i}", tags={"fw": f"1.{side + 2}"})
            tally.track("crashes", Counter(4)).increment(0, side)
        log += f"{START + 3600 * hour} {tally.to_text()}\n"
    (row,) = versions(log.encode())
    assert (row["a"], row["b"], row["changed"]) == (0, 1, True)


def test_means_and_new_keys():
    def fill(side, rng):
        codes = fed(Frequent(64), [1] * 50 + [7] * side * int(rng.integers(20, 30)))
        return {
            "volts": fed(Summary(24, step=0.001), rng.normal(3.3 - side / 10, 0.01, 50)),
            "codes": codes,
        }

    mean, key = versions(fleet(fill))
    assert (mean["changed"], mean["lower"] < -0.1 < mean["upper"]) == (True, True)
    assert (key["key"], key["a"], key["changed"]) == (7, 0, True)


def test_a_sketchs_own_bounds_raise_no_alarm_and_stay_in_the_interval():
    def sizes(side, rng):
        return {"ms": fed(Histogram((24, 1024)[side]), rng.lognormal(3, 1, 5000))}

    def one_bin(side, rng):
        return {"ms": fed(Histogram(16), [100 + 4 * side] * 999 + [1e-9, 1e9, 5])}

    def lossy(side, rng):
        sketches = slower_tail(side, rng)
        note(sketches["ms"], 0, 500 * side)
        return sketches

    assert not any(row["changed"] for row in versions(fleet(sizes)))
    median = versions(fleet(one_bin))[0]
    assert (median["changed"], median["lower"] < 4 < median["upper"]) == (False, True)
    assert versions(fleet(lossy))[2]["upper"] is None


@pytest.mark.parametrize(
    ("a", "b", "status", "words"),
    [
        ("fw=1.2", "fw=9", 1, "nothing was heard of 'fw=9'"),
        ("fw=1.2", "a-1", 2, "share"),
        ("..x", "b", 2, "a time"),
    ],
)
def test_a_bad_group_is_named(command, a, b, status, words):
    Path("log").write_bytes(fleet(slower_tail, 2))
    one_line(command("compare", "log", "-a", a, "-b", b), status, words)
