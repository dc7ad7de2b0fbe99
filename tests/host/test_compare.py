"""Two groups side by side."""

import math
import re
from itertools import product
from pathlib import Path

import numpy as np
import pytest
from pytest import approx
from scipy.stats import mannwhitneyu, wilcoxon

import alarms
from helpers import effort, least_coverage, one_line, records
from tinytally import Tally
from tinytally.counters import Counter
from tinytally.frequent import Frequent
from tinytally.histogram import Histogram
from tinytally.legions import Legions
from tinytally.summary import Summary
from tinytally_host import check, compare, feed
from tinytally_host.device.sketches import note
from tinytally_host.stats import contrast, ranks
from tinytally_host.stats.figure import Figure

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


QUICK = [
    ("temperature", "6 a side, one in 12 odd"),
    ("histogram", "40 against 5, heard briefly"),
    ("rate", "paired"),
    ("rare events", "40 against 5, heard briefly"),
]


@pytest.mark.parametrize("cell", effort(QUICK, alarms.CELLS), ids=", ".join)
def test_chance_seldom_raises_an_alarm(cell):
    fleets = effort(30, 1000)
    assert 1 - alarms.run(fleets, *cell, 1)[0] / fleets >= least_coverage(0.95, fleets)


def test_a_rise_by_half_is_found_beside_odd_devices_and_its_intervals_hold():
    fleets = effort(20, 1000)
    found, _ = alarms.run(fleets, "histogram", "one in 12 odd", alarms.RISE)
    _, held = alarms.run(fleets, "rate", "alike", alarms.RISE)
    assert found / fleets >= least_coverage(0.9, fleets)
    assert held / fleets >= least_coverage(0.95, fleets)


@pytest.mark.parametrize(("first", "second"), [(5, 5), (6, 9), (12, 12), (5, 40), (70, 80)])
def test_ranks_reach_as_far_as_scipys_tests_allow(first, second):
    def chance_apart(count):
        """Of so few differences being negative: b's lowest values pass a's highest one by one."""
        passed = [min(first, max(0, count - first * i)) for i in range(second)]
        b = [first - own - 0.5 + (i + 1) / 1000 for i, own in enumerate(passed)]
        return mannwhitneyu(range(first), b, method="exact").pvalue

    count = math.floor(ranks.share_apart(first, second, 0.01) * first * second + 1e-9)
    assert chance_apart(count) <= 0.01 < chance_apart(count + 1 + 5 * (first > 50))
    pairs = first + second
    count = math.floor(ranks.share_paired(pairs, 0.01) * pairs * (pairs + 1) / 2 + 1e-9)
    signs = np.ones(pairs)
    for rank in range(pairs, 0, -1):
        if rank <= count:
            signs[rank - 1], count = -1, count - rank
    assert 0.008 < wilcoxon(signs * np.arange(1, pairs + 1), method="exact").pvalue <= 0.01


def test_a_small_scattered_group_raises_no_more_alarms_than_promised():
    rng, trials = np.random.default_rng(1), 600
    alarms = 0
    for _ in range(trials):
        a, b = (
            {f"{size}-{i}": Figure(x, x, x) for i, x in enumerate(rng.normal(0, spread, size))}
            for size, spread in ((60, 1), (8, 10))
        )
        change = contrast.of_figures(a, b, 0.05)
        alarms += not change.lower <= 0 <= change.upper
    assert 1 - alarms / trials >= least_coverage(0.95, trials)


def test_five_pairs_can_show_a_change_that_the_spread_of_the_devices_hides():
    before = {str(i): Figure(x, x, x) for i, x in enumerate([10, 30, 90, 270, 810])}
    after = {i: Figure(*[own.value * (1.2 + int(i) / 500)] * 3) for i, own in before.items()}
    change = contrast.of_figures(before, after, 0.001)
    assert (change.method, change.lower > 0, change.b - change.a) == ("pairs", True, approx(18.36))


def test_distinct_keys_go_by_each_devices_whole_periods():
    log = ""
    for side, i in product((0, 1), range(6)):
        tally = Tally(512, f"{side}-{i}", tags={"fw": f"1.{side + 2}"})
        same, more = (tally.track(name, Legions(256)) for name in ("same", "more"))
        for hour in range(3 + 5 * side):  # all hours together have far more keys on one side
            keys = 1000 * (10 * i + hour)
            feed(same, range(keys, keys + 300))
            feed(more, range(keys, keys + 300 + 300 * side))
            log += f"{START + 3600 * hour} {tally.to_text()}\n"
            tally.reset()
        if side:  # its open period has only just begun
            same.add(1)
            log += f"{START + 3600 * hour + 60} {tally.to_text()}\n"
    same, more = versions(log.encode())
    assert (same["stat"], same["changed"], more["changed"]) == ("distinct", False, True)
    assert [same["a"], same["b"], more["b"]] == approx([300, 300, 600], rel=0.03)


def releases(*versions):
    """Each is a version, its number of boards, and their time. They are first heard in order."""
    rng, log = np.random.default_rng(1), ""
    for day, (version, boards, ms) in enumerate(versions):
        for i in range(boards):
            tally = Tally(128, f"{9 - day}-{i}", tags={"fw": version})
            feed(tally.track("ms", Histogram(128)), ms * rng.lognormal(0, 0.2, 500))
            log += f"{START + 600 * day} {tally.to_text()}\n"
    return log.encode()


@pytest.mark.parametrize(
    ("old", "new"),
    [
        *((old, "2.0.0") for old in ("2.0.0-rc1", "2.0.0~rc1", "2.0.0b3", "b3")),
        *((old, "2.0.0") for old in ("2.0.0-1", "2.0.0-SNAPSHOT")),
        ("1.9-esp32", "1.10-esp32"),
        ("1.2", "1.2-4-gabc1234"),
        ("1.9", "v1.10"),
        ("f00d123", "1234a56"),
        ("9876543", "abc1234"),
    ],
)
def test_versions_are_in_the_order_of_releases_or_else_of_their_first_frames(old, new):
    both = (old, 6, 20), (new, 6, 40)
    row = compare(releases(*(both if old[1] != "." else both[::-1])))[0]
    assert (row["group_a"], row["group_b"]) == (f"fw={old}", f"fw={new}")
    assert (row["changed"], row["ratio"]) == (True, approx(2, rel=0.05))


def test_a_version_with_too_few_devices_is_passed_over(command):
    Path("log").write_bytes(
        releases(("1.2", 6, 20), ("1.2.1", 2, 9), ("1.3", 6, 40), ("1.4", 1, 9))
    )
    assert {(row["group_a"], row["group_b"]) for row in compare("log")} == {("fw=1.2", "fw=1.3")}
    (finding,) = (row for row in check("log") if row["finding"] == "changed")
    assert "is higher on fw 1.3 than on fw 1.2" in finding["text"]
    one_line(command("compare", "log", "--tag=fw=1.[34]"), 1, "fw=1.4 has 1", "-a and -b")
    one_line(command("compare", "log", "-a=fw=1.2"), 2, "both groups")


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
    assert re.search(r"ms p99 .* HIGHER, (3\.9|4\.[01]) times", command(*sides).out)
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
