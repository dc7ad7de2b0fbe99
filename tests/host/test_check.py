"""Findings, and the user's rules."""

import re
import time
from pathlib import Path

import numpy as np
import pytest

import odd_boards
import sample_fleet
from helpers import effort, least_coverage, line, one_line, records
from tinytally import Tally
from tinytally.counters import Counter, Morris
from tinytally.frequent import Frequent
from tinytally.histogram import Histogram
from tinytally.legions import Legions
from tinytally.summary import Summary
from tinytally_host import TallyError, check, feed
from tinytally_host.device.sketches import MOST_NOTED, note
from tinytally_host.stats.figure import Figure
from tinytally_host.stats.outliers import odd_ones

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
START = 1_750_000_000
HOUR = 3600


def found(rows, *kinds):
    kinds = kinds or {row["finding"] for row in rows}
    return [(row["finding"], row["device"], row["name"]) for row in rows if row["finding"] in kinds]


@pytest.mark.parametrize("fault", odd_boards.FAULTS.values())
def test_a_bad_board_of_twelve_is_named(fault):
    checks = effort(10, 400)
    assert odd_boards.named(checks, 12, fault) / checks >= least_coverage(0.95, checks)


@pytest.mark.parametrize("boards", effort([12], [12, 50, 200, 1000]))
def test_a_healthy_fleet_seldom_has_an_odd_board(boards):
    checks = effort(40, 200)
    assert 1 - odd_boards.named(checks, boards) / checks >= least_coverage(0.93, checks)


@pytest.mark.parametrize("boards", [8, 300])
@pytest.mark.parametrize("law", ["normal", "skewed", "rare", "unequal times"])
def test_chance_alone_seldom_makes_a_figure_odd(law, boards):
    rng, trials = np.random.default_rng(1), effort(150, 3000)
    alarms = 0
    for _ in range(trials):
        if law in ("normal", "skewed"):
            values = rng.normal(5, 1.5, boards) if law == "normal" else rng.lognormal(0, 1, boards)
            figures = [Figure(x, x, x) for x in values]
        else:
            hours = rng.uniform(1 if law == "unequal times" else 24, 24, boards)
            rates = rng.poisson((0.01 if law == "rare" else 1) * hours) / hours
            figures = [Figure(x, x, x, 0, own) for x, own in zip(rates, hours, strict=True)]
        alarms += bool(odd_ones(figures, 0.05, counts=law in ("rare", "unequal times")))
    assert 1 - alarms / trials >= least_coverage(0.95, trials)


def test_odd_figures_do_not_hide_each_other_and_bounds_are_no_oddness():
    usual = [Figure(x, x, x) for x in np.linspace(20, 22, 9)]
    far = [Figure(x, x, x) for x in (30, 31, 1e200)]
    assert odd_ones([*usual, *far], 0.01) == [9, 10, 11]
    assert odd_ones([Figure(8, 7.5, 8.5)] * 11 + [Figure(9, 8.5, 9.5)], 0.05) == []
    assert odd_ones([Figure(8, 7.5, 8.5)] * 11 + [Figure(10, 9.5, 10.5)], 0.05) == [11]


def test_a_board_heard_only_in_the_warm_afternoon_is_not_odd():
    days = [Figure(x, x, x, hours=24, swing=12) for x in np.linspace(20, 21, 11)]
    assert odd_ones([*days, Figure(26, 26, 26, hours=2, swing=1)], 0.05) == []
    assert odd_ones([*days, Figure(26, 26, 26, hours=24, swing=12)], 0.05) == [11]


def test_an_odd_finding_has_its_figure_and_the_others(command):
    Path("log").write_bytes(odd_boards.day_of(12, np.random.default_rng(3), "battery"))
    result = command("check", "log", "--json")
    assert (result.status, records(result)) == (3, check("log"))
    (row,) = records(result)
    sentence = r"node-0 is odd: its battery mean is 3\.11, where 11 peers have 3\.2\d to 3\.3\d\."
    assert re.fullmatch(sentence, row["text"])
    assert command("check", "log").out == f"odd  {row['text']}\n"
    assert check("log", device="node-0") == [row]
    healthy = command("check", "log", "--device=node-1")
    assert (healthy.status, healthy.out, "nothing needs a look" in healthy.err) == (0, "", True)


def fleet(fill, boards=12, tags=lambda i: {}):
    """fill(i) gives each board's sketches, each with what it takes in each of three hours."""
    log = ""
    for i in range(boards):
        tally = Tally(2000, f"node-{i}", tags=tags(i))
        sketches = fill(i)
        for name, (sketch, _) in sketches.items():
            tally.track(name, sketch)
        log += f"{START} {line(tally)}"
        for hour in 1, 2, 3:
            for sketch, values in sketches.values():
                feed(sketch, values)
            log += f"{START + hour * HOUR} {line(tally)}"
            tally.reset()
    return log.encode()


def test_peers_are_those_on_the_same_firmware_if_there_are_enough():
    def fill(i):
        usual = 200 if i >= 12 or i == 0 else 100  # node-0 is like those on the other firmware
        return {"ms": (Summary(24), [usual + i % 3] * 50)}

    rows = check(fleet(fill, 24, lambda i: {"fw": "1.2" if i < 12 else "1.3"}))
    assert found(rows) == [("changed", None, "ms"), ("odd", "node-0", "ms")]
    assert "where 11 peers on fw 1.2 have 100 to 102" in rows[1]["text"]


def test_a_board_can_be_odd_in_any_kind_of_metric_but_its_uptime():
    def fill(i):
        return {
            "errors": (Frequent(64, 16, str), ["OSError"] * (200 if i == 1 else i % 2)),
            "keys": (Legions(256), range(1000 * i, 1000 * i + (900 if i == 2 else 100 + i))),
            "loop": (Histogram(128), [100 + i] * 380 + [9000 if i == 3 else 150 + i] * 20),
            "uptime_s": (Summary(24), [10 if i == 4 else 90_000] * 9),
        }

    rows = check(fleet(fill))
    assert [own[1:] for own in found(rows)] == [
        ("node-1", "errors"),
        ("node-2", "keys"),
        ("node-3", "loop"),
    ]
    assert 'its errors "OSError" rate is 200 an hour' in rows[0]["text"]
    assert "its loop p99 is 9," in rows[2]["text"]


def test_a_stuck_counter_and_a_failing_sensor_are_odd():
    def fill(i):
        return {
            "starts": (Counter(4), [0] * 100 * (i != 1)),
            "temp": (Summary(24), [20] * 60 + [float("nan") if i == 2 else 20] * 40),
        }

    stuck, failing = check(fleet(fill))
    assert "its starts rate is 0 an hour, where 11 peers have 100" in stuck["text"]
    assert "node-2 is odd: its share of failed temp readings is 40 %" in failing["text"]


@pytest.mark.parametrize(("times", "expected"), [(1, []), (20, [("changed", None, "errors")])])
def test_errors_are_compared_by_their_rate_and_not_by_their_line(times, expected):
    def fill(i):
        errors = ["OSError main.py:18"] * times if i % 2 else ["OSError main.py:17"]
        return {"errors": (Frequent(64, 24, str), errors * (3 + i % 3))}

    assert found(check(fleet(fill, tags=lambda i: {"fw": f"1.{i % 2}"}))) == expected


@pytest.mark.parametrize("first", [[], ["early"] * 500])
def test_a_rate_of_errors_has_all_keys_and_outlives_an_unknown_start(first):
    tally = Tally(64, "pump")
    errors = tally.track("errors", Frequent(32, 8, str))
    log = ""
    for hour, keys in enumerate([first, *[[f"E{i % 10}" for i in range(120)]] * 2]):
        feed(errors, keys)
        log += f"{START + hour * HOUR} {line(tally)}"
        tally.reset()
    (row,) = check(log.encode(), alerts=["errors rate > 119", "errors rate > 120"])
    assert row["text"].endswith("its errors rate is 120 an hour.")


def test_a_board_that_was_polled_for_a_while_keeps_its_pace():
    (tally := Tally(4, "pump")).track("n", Counter(4))
    log = ""
    for seconds in *range(0, 9 * HOUR, HOUR), *range(8 * HOUR + 60, 8 * HOUR + 800, 60):
        tally["n"].increment()
        log += f"{START + seconds} {line(tally)}"
    assert [len(check(log.encode(), until=START + n * HOUR)) for n in (9, 12)] == [0, 1]


@pytest.mark.parametrize("boards", [4, 12])
@pytest.mark.parametrize("losing", [1, 12])
def test_boards_that_lost_an_unknown_number_of_values_are_named_only_for_that(
    command, boards, losing
):
    log = ""
    for i in range(boards):
        tally = Tally(999, f"b{i}", tags={"fw": str(i % 2)})
        sketches = {"h": Histogram(64), "s": Summary(24), "k": Legions(32), "f": Frequent(32, 2)}
        for name, sketch in sketches.items():
            tally.track(name, sketch).add_many(range(100, 300))
            note(sketch, 0, MOST_NOTED * (i < losing))
        log += f"{START} {line(tally)}"
    Path("log").write_text(log)
    rows = check("log", alerts=["h p99 > 400", "h mean < 50"])
    assert {row["finding"] for row in rows} == {"losing"}
    assert len({row["device"] for row in rows}) == min(boards, losing)
    compared = records(command("compare", "log", "--json", "-a", "fw=0", "-b", "fw=1"))
    assert compared and not any(row["changed"] for row in compared)
    assert command("report", "log", "-o", "page.html").status == 0


def test_silent_restarting_and_losing_boards_are_named():
    def fill(i):
        (full := Morris(1, 3, 20)).increment(0, 10**9 * (i == 1))
        note(lossy := Counter(4), 0, 12 * (i == 2))
        return {"bank": (full, []), "n": (lossy, [0])}

    log = fleet(fill, 4).decode()
    for boot in range(5):
        (tally := Tally(4, "loop")).track("n", Counter(4))
        log += f"{START + 3 * HOUR - 300 + 60 * boot} {line(tally)}"
    (tally := Tally(4, "quiet", tags={"site": "north"})).track("n", Counter(4))
    for minute in range(0, 60, 10):
        tally["n"].increment()
        log += f"{START + 60 * minute} {line(tally)}"
    rows = check(log.encode())
    assert [(row["name"], row["text"]) for row in rows] == [
        (None, "quiet has been silent for 2 hours; it reported every 10 minutes."),
        (None, "loop restarted 4 times, where the usual board restarted 0 times."),
        ("bank", "node-1 is losing data: bank is saturated, so only a lower bound is known."),
        ("n", "node-2 is losing data: n dropped 12 events."),
    ]
    assert [row["since"][11:19] for row in rows[:2]] == ["15:56:40", "18:01:40"]
    late = {"since": START + 2 * HOUR, "until": START + 3 * HOUR}
    assert found(check(log.encode(), tags="site=north", **late)) == [("silent", "quiet", None)]
    assert found(check(log.encode(), until=START + HOUR), "silent") == []


def test_a_database_is_judged_as_of_now_and_its_sums_change_nothing(command):
    now = int(time.time())
    Path("log").write_text(sample_fleet.log(16, days=9, dumps=3, start=now - 9 * 86_400))
    command("collect", "log", "--db=db")
    for since in None, "5d":
        rows = check("db", since=since, alerts="scan_ms p99 > 100")
        assert {row["finding"] for row in rows} >= {"silent", "rule", "changed"}
        from_the_log = check("log", since=since, alerts="scan_ms p99 > 100")
        assert [row["text"] for row in rows] == [row["text"] for row in from_the_log]
    Path("old").write_text(sample_fleet.log(3))
    command("collect", "old", "--db=old.db")
    assert [len(found(check(source), "silent")) for source in ("old", "old.db")] == [1, 3]


def pumps(i):
    battery = Summary(24, step=0.01)
    battery._names += b"\xffV"
    return {
        "battery": (battery, [3.5, (3.4, 3.1, 3.3)[i]]),
        "loop": (Histogram(32), [10] * 90 + [(20, 1000, 70_000)[i]] * 10),
        "sends": (Counter(8, names=("ok", "failed")), [0] * 12 + [1] * 4 * i),
        "errors": (Frequent(64, 24, str), ["OSError main.py:41"] * 3 * i + ["KeyError"] * i),
        "seen by door": (Legions(64), range(100 * i)),
    }


@pytest.mark.parametrize(
    ("rule", "boards", "figure"),
    [
        ("battery min < 3.3", [1], "its battery min is 3.1 V"),  # 3.3 may be 3.305
        ("battery min<3.31V", [1, 2], "3.1 V"),
        ("battery last <= 3.2 V", [1], "3.1 V"),
        ("battery count >= 6", [0, 1, 2], "is 6."),
        ("loop p99 > 50000", [2], "its loop p99 is"),
        ("loop p99 > 70000", [], ""),
        ("loop median < 15", [0, 1, 2], "certain"),
        ("loop max > 5e2", [1, 2], ""),
        ("loop count > 299", [0, 1, 2], "is 300."),
        (
            "sends failed rate > 5 over 1h",
            [2],
            "in the last hour its sends failed rate is 8 an hour",
        ),
        ("sends rate > 0.25/min", [1, 2], "0.267 a minute"),
        ("sends failed > 12", [2], "its sends failed is 24."),
        ("sends failed count < 1", [0], "is 0."),
        ("errors rate > 5 over 1h", [2], "8 an hour"),
        ("errors rate > 5", [2], "8 an hour"),
        ("errors OSError main.py:41 count > 9", [2], "is 18."),
        ("errors OSError count > 9", [2], "is 18."),
        ("seen by door > 150", [2], "95%"),
    ],
)
def test_a_rule_fires_when_the_whole_interval_is_past_its_limit(rule, boards, figure):
    rows = check(fleet(pumps, 3), alerts=[rule])
    assert [(row["device"], row["rule"]) for row in rows] == [(f"node-{i}", rule) for i in boards]
    assert all(figure in row["text"] for row in rows[:1])


def test_periods_that_never_arrived_may_hold_any_count():
    lines = fleet(pumps, 1).splitlines(True)
    rules = ["sends ok count < 30", "sends ok count > 20"]
    rows = check(b"".join(lines[:2] + lines[3:]), alerts=rules)
    assert [row["rule"] for row in rows if "rule" in row] == rules[1:]


@pytest.mark.parametrize(
    ("rule", "words"),
    [
        ("batery min < 3", "there are battery, errors, loop, seen by door, sends"),
        ("battery mni < 3", "no 'mni'; it has count, min, max, sum, mean, last"),
        ("battery < 3", "say which figure"),
        ("battery p99 < 3", "has no p99"),
        ("battery min < 3300 mV", "is in V"),
        ("sends faild rate > 1", "failed, ok"),
        ("errors rat > 1", "it has count, rate"),
        ("sends rate > 1/week", "/h"),
        ("battery min < 3,3", "a rule is like"),
        ("battery min = 3", "a rule is like"),
        ("sends rate > 1 over ages", "a span of time"),
        ("battery min < 3 over 1", "its unit"),
    ],
)
def test_a_mistyped_rule_is_refused_with_the_names_that_exist(command, rule, words):
    Path("log").write_bytes(fleet(pumps, 1))
    one_line(command("check", "log", "--alert", rule), 2, words)
    with pytest.raises(TallyError, match=re.escape(words)):
        check("log", alerts=[rule])
