"""Restores, clones, renames and clocks, by wire."""

import random
import subprocess
import sys
from pathlib import Path

import pytest
from samples import Memory

import life
import lives
from helpers import (
    added,
    effort,
    exact,
    exported,
    holding,
    least_coverage,
    line,
    one_line,
    records,
    stamped,
    values,
)
from tinytally.counters import CoinCounter, Morris
from tinytally.histogram import Histogram
from tinytally.legions import Legions
from tinytally.rtc import RTCStore
from tinytally_host import answers, read
from tinytally_host.history.history import History
from tinytally_host.query.answering import answer
from tinytally_host.query.query import Query
from tinytally_host.sources import records as records_in

NOW = 1_800_000_000


def boot(memory, chip=7, device="meter", clock=None, **sketches):
    tally = holding(device, None, clock, **sketches or {"n": exact(2, names=("water", "gas"))})
    tally._board, store = chip, RTCStore(rtc=memory)
    tally.restore(store)
    return tally, store


def copy_of(memory):
    twin = Memory()
    twin.data = memory.data
    return twin


def bounds(result):
    return [(row["lower"], row["upper"]) for row in records(result)]


@pytest.fixture
def decode(command):
    def run(lines, *args, timed=True):
        Path("log").write_text(stamped(lines) if timed else "".join(lines))
        return command("decode", "log", "--json", *args)

    return run


@pytest.mark.parametrize("way", lives.WAYS, ids=str)
def test_bounds_hold_through_whole_lives(way):
    score = lives.run(effort(32, 1000), way)
    assert score.faults == []
    assert min(score.asked[part] for part in ("exact", "count", "quantile", "stat", "key")) > 300
    for part in lives.ROUGH:
        assert score.held[part] / score.asked[part] >= least_coverage(0.95, score.asked[part])


def test_a_clone_that_goes_back_to_a_backup_counts_its_image_once():
    lives.judge(575, lives.Way(timed=True, dump_at_boot=False), score := lives.Score())
    assert score.faults == [] and score.asked["stat"]


# In lives 18 and 144, a board's last frames are stamped a year ahead.
@pytest.mark.parametrize("seed", sorted({18, 144, *range(effort(8, 200))}))
def test_the_table_the_routes_the_page_and_compare_agree_on_a_life(seed):
    assert lives.disagreements(seed, lives.Way(True, bool(seed % 2), troubled=True)) == []


@pytest.mark.filterwarnings("ignore:.*rolled back")
def test_with_times_and_a_dump_after_each_restore_exact_counts_stay_exact():
    rows = []
    for seed in range(effort(60, 1000)):
        log = life.log_of(life.Life(seed, dump_at_boot=True).heard(), timed=True)
        rows += [row for row in answers(log, by="device") if row["device"].startswith("1-")]
    assert all(row["lower"] == row["upper"] for row in rows if row["name"] == "exact")
    assert all("count_upper" not in row for row in rows)
    assert sum(row["name"] == "exact" and row["value"] > 0 for row in rows) > 100


@pytest.mark.parametrize("timed", [True, False])
def test_what_was_dumped_but_not_saved_is_added_slot_by_slot(decode, timed):
    tally, store = boot(memory := Memory())
    tally.save(store)
    tally["n"].increment(0, 300)
    first, (tally, store) = line(tally), boot(memory)
    tally["n"].increment(1, 200)
    tally.save(store)
    result = decode([first, line(tally)], timed=timed)
    assert bounds(result) == [(300, 300), (200, 200)]
    assert values(result, "n", "method") == ["exact"] * 2


def cut_short(make, count):
    """Dumps after 10 and 30 events, with a save at 20 between; then a boot that counts 5."""
    tally, store = boot(memory := Memory(), n=make())
    lines = []
    for step in range(3):
        count(tally["n"], 10)
        lines.append(tally.save(store) * "" if step == 1 else line(tally))
    tally, _ = boot(memory, n=make())
    at_boot = line(tally)
    count(tally["n"], 5)
    return [*filter(None, lines), line(tally)], at_boot


def test_a_save_that_no_frame_shows_widens_the_bounds_and_says_why(decode, command):
    lines, at_boot = cut_short(exact, lambda bank, n: bank.increment(0, n))
    (row,) = records(decode(lines))
    assert (row["value"], row["lower"], row["upper"], row["level"]) == (30, 30, 45, 1)
    assert row["method"] == "bounds"
    assert "30 to 45 (certain); a boot began from a save that no" in command("decode", "log").out
    assert bounds(decode([*lines[:2], at_boot, lines[2]])) == [(35, 35)]


def test_doubtful_values_widen_a_quantile_and_the_count(decode, command):
    numbers = iter(range(1, 99))
    lines, _ = cut_short(
        lambda: Histogram(512), lambda sketch, n: added(sketch, [next(numbers) for _ in range(n)])
    )
    (row,) = records(decode(lines, "--quantiles=0.5"))
    assert (row["count"], row["count_upper"]) == (35, 45)  # a bin that a later frame lacks is sure
    assert row["lower"] <= 18 <= row["upper"]
    assert "exact" not in command("decode", "log").out


@pytest.mark.parametrize(
    ("make", "count"),
    [
        (exact, lambda bank, n: bank.increment(0, n)),
        (lambda: Histogram(16), lambda sketch, n: added(sketch, [1] * n)),
    ],
)
def test_a_merge_writes_what_is_certain_and_drops_the_rest(decode, command, make, count):
    decode(cut_short(make, count)[0])
    Path("merged").write_text(command("merge", "log").out)
    (row,) = records(command("decode", "merged", "--json", "--quantiles=0.5"))
    assert row["dropped"] == 15
    assert (row.get("count", row["lower"]), row.get("count_upper", row["upper"])) == (30, 45)


def test_a_merge_refuses_doubt_that_no_state_can_hold(decode, command):
    decode(cut_short(lambda: Morris(1, rng_seed=1), lambda bank, n: bank.increment(0, 99 * n))[0])
    one_line(command("merge", "log"), 1, "cannot merge", "no frame shows", "use decode")


@pytest.mark.filterwarnings("ignore:.*rolled back")
@pytest.mark.parametrize(
    "make", [lambda seed: Morris(1, rng_seed=seed), lambda seed: CoinCounter(1, rng_seed=seed)]
)
def test_approximate_counters_cover_their_stubs(make, monkeypatch):
    monkeypatch.setattr("os.urandom", random.Random(1).randbytes)
    held, trials = 0, effort(150, 2000)
    for seed in range(trials):
        memory, lines = Memory(), []
        for _ in range(4):  # each boot saves 300 events, and then dumps 700 more
            tally, store = boot(memory, n=make(seed))
            lines.append(line(tally))
            tally["n"].increment(0, 300)
            tally.save(store)
            tally["n"].increment(0, 700)
            lines.append(line(tally))
        (row,) = answers(stamped(lines).encode())
        held += row["lower"] <= 4000 <= row["upper"]
    assert held / trials >= least_coverage(0.95, trials)


@pytest.mark.parametrize("timed", [True, False])
def test_a_sketch_that_comes_back_began_from_empty(decode, timed):
    memory, lines = Memory(), []
    for count in 100, None, 30:
        tally, store = boot(memory, keys=Legions(16), **{"n": exact()} if count else {})
        if count:
            tally["n"].increment(0, count)
        tally.save(store)
        lines.append(line(tally))
    assert bounds(decode(lines, "--name=n", timed=timed)) == [(130, 130)]


def wakes(count):
    memory, lines = Memory(), []
    for _ in range(count):
        tally, store = boot(memory, n=exact())
        first = line(tally)
        tally["n"].increment(0, 10)
        tally.save(store)
        lines.append((first, line(tally)))
    return lines


@pytest.mark.parametrize("back", [90, 570])
def test_a_log_whose_clock_steps_back_counts_nothing_twice(back):
    log = "".join(
        f"{NOW + 60 * i - back * (i >= 20) + k} {text}"
        for i, pair in enumerate(wakes(40))
        for k, text in enumerate(pair)
    )
    (row,) = answers(log.encode())
    assert row["lower"] == 400 <= row["upper"]


def test_the_order_of_lines_can_stand_for_times(decode):
    lines = [text for pair in wakes(40) for text in pair]
    (row,) = records(decode(lines, timed=False))
    assert row["upper"] > 400
    assert "--in-order" in row["why"]
    assert bounds(decode(lines, "--in-order", timed=False)) == [(400, 400)]
    assert answers("log", in_order=True)[0]["upper"] == 400


def test_export_leaves_out_a_board_that_was_replaced(command):
    lines = []
    for chip, labels in (7, ["mon"]), (9, ["mon", "tue"]):
        tally, _ = boot(Memory(), chip, n=exact())
        for label in labels:
            tally.reset(label)
            tally["n"].increment(0, chip)
            lines.append(line(tally))
    Path("log").write_text(stamped(lines))
    assert exported(command("export", "log")) == {("meter", "n"): 9}


def test_a_sketch_that_was_cleared_began_from_empty(decode):
    tally, lines = holding(n=exact(), keys=Legions(64)), []
    for count in 50, 20, 10:
        tally["n"].clear()
        tally["keys"].clear()
        tally["n"].increment(0, count)
        added(tally["keys"], [count])
        lines.append(line(tally))
    result = decode(lines[::-1], timed=False)
    assert (values(result, "n"), round(*values(result, "keys"))) == ([80], 3)
    assert "n was cleared" in result.err


def test_boots_that_cannot_be_told_apart_have_no_upper_bound(decode):
    lines = []
    for count in 5, 3:
        tally = holding(n=exact())
        tally._id = tally._boot = 1  # as on a board with nothing random
        tally["n"].increment(0, count)
        lines.append(line(tally))
    (row,) = records(decode(lines))
    assert (row["lower"], row["upper"]) == (5, None)
    assert "nonce" in row["why"]


@pytest.mark.parametrize("before", [0, 40])
def test_clones_are_different_boards_and_their_image_counts_once(decode, before):
    tally, store = boot(image := Memory(), n=exact())
    tally["n"].increment(0, before)
    tally.save(store)
    lines = []
    for chip in 1, 2, 3:
        tally, _ = boot(copy_of(image), chip, f"chip-{chip}", n=exact())
        lines += [line(tally)] * bool(before)
        tally["n"].increment(0, 100 * chip)
        lines.append(line(tally))
    assert bounds(decode(lines)) == [(before + n, before + n) for n in (100, 200, 300)]
    assert bounds(decode(lines, "--by=fleet")) == [(before + 600, before + 600)]


@pytest.mark.parametrize("closes", [False, True])
def test_a_renamed_board_is_one_device_and_answers_to_both_names(decode, closes):
    memory, lines = Memory(), []
    for name in "old", "new":
        tally, store = boot(memory, device=name, n=exact())
        tally["n"].increment(0, 10)
        lines.append(line(tally))
        tally.reset(None, store) if closes else tally.save(store)
    other, _ = boot(Memory(), device="other", n=exact())  # simulated boards share a chip
    for name in "old", "new":
        rows = records(decode([*lines, line(other)], "--by=device", f"--device={name}"))
        assert [(row["device"], row["lower"], row["upper"]) for row in rows] == [("new", 20, 20)]


def test_periods_that_were_never_heard_show_beside_the_number(decode, command):
    tally, lines = holding(period=0, n=exact()), []
    for period in range(10):
        tally["n"].increment(0, 10)
        lines += [line(tally)] * (period not in (0, 4, 5, 9))
        tally.reset(period + 1)
    (row,) = records(decode(lines, "--by=device"))
    assert (row["value"], row["missing"]) == (60, 2)
    assert "60  heard; 2 periods missing" in command("decode", "log", "--by=device").out
    assert "exact; 2 periods missing before it" in command("decode", "log", "--period=6").out
    assert "2 of its periods are missing" in command("merge", "log").err


def periods(labels, clocks):
    """Each period counts 500, but the last, which is open, 7. Also the kept frames."""
    times = iter(clocks)
    now = [next(times)]
    tally, store = boot(Memory(), clock=now[0] and (lambda: now[0]), n=exact())
    tally.period, lines = labels[0], []
    for label in labels[1:]:
        tally["n"].increment(0, 500)
        lines.append(line(tally))
        tally.reset(label, store)
        now[0] = next(times)
    tally["n"].increment(0, 7)
    return [*lines, line(tally)], [line(kept) for kept in tally.kept(store)]


@pytest.mark.parametrize("timed", [True, False])
@pytest.mark.parametrize(
    ("labels", "clocks"),
    [
        ([1, 2, 3], [NOW, NOW + 60, 946_684_900]),
        ([1, 2, 3], [NOW, 2_090_000_000, NOW + 120]),
        (["mon", "tue", "wed", "thu", "fri", "sat", "sun"] * 5, [None] * 35),
        ([9, 10], [None] * 2),
    ],
)
def test_export_gives_the_open_period_whatever_the_clock_and_labels(command, labels, clocks, timed):
    lines, kept = periods(labels, clocks)
    for order in lines, lines + kept, lines[::-1]:
        Path("log").write_text(stamped(order) if timed else "".join(order))
        assert exported(command("export", "log")) == {("meter", "n"): 7}


def test_export_follows_a_board_back_to_its_backup(command):
    tally, store = boot(memory := Memory(), n=exact())
    tally["n"].increment(0, 5)
    tally.save(store)
    backup, lines = copy_of(memory), [line(tally)]
    tally.reset("next", store)
    tally["n"].increment(0, 500)
    lines.append(line(tally))
    tally, _ = boot(backup, n=exact())
    tally["n"].increment(0, 2)
    Path("log").write_text(stamped([*lines, line(tally)]))
    assert exported(command("export", "log")) == {("meter", "n"): 7}


def test_export_has_the_newest_period_of_each_of_a_boards_tallies(command):
    hourly, daily, lines = holding(period=0, a=exact()), holding(period="mon", b=exact()), []
    for hour in 1, 2, 3:
        hourly.reset(hour)
        hourly["a"].increment(0, hour)
        daily["b"].increment(0, hour)
        lines += [line(daily), line(hourly)]
    Path("log").write_text(stamped(lines))
    assert exported(command("export", "log")) == {("gate", "a"): 3, ("gate", "b"): 6}


def test_a_clock_is_believed_unless_the_arrival_or_the_order_denies_it(decode):
    lines, kept = periods([1, 2, 3, 4], [NOW + 9, 2_090_000_000, NOW + 129, 946_684_900])
    clock = ["2027-01-15T08:00:09+00:00", None, "2027-01-15T08:02:09+00:00", None]
    assert values(decode(lines, timed=False), "n", "time") == clock
    clock[1::2] = "2027-01-15T08:01:00+00:00", "2027-01-15T08:03:00+00:00"
    assert values(decode(lines), "n", "time") == clock
    assert values(decode(lines + kept), "n", "time") == clock


def test_a_log_keeps_arrivals_and_not_the_boards_clock(decode, command):
    lines, _ = periods([1, 2], [946_684_900, 946_684_960])
    direct = decode(lines, "--log=copy")
    assert command("decode", "copy", "--json") == direct
    assert [frame.time for frame in read("copy")] == [946_684_900, 946_684_960]


@pytest.mark.parametrize("by", [[], ["--by=device"], ["--by=period"], ["--by=fleet"]])
def test_follow_ends_on_the_answers_of_the_whole_log(command, by):
    def last(result):
        keys = "device", "period", "name", "slot", "slot_name", "q"
        # A period's row is not repeated when a gap before it fills.
        late = {"missing": 0, "time": 0} if by in ([], ["--by=period"]) else {}
        return {tuple(map(row.get, keys)): row | late for row in records(result)}

    for seed in 3, 41, 77:
        Path("log").write_bytes(life.log_of(life.Life(seed, False).heard(), True))
        whole = last(command("decode", "log", "--json", "--all-slots", *by))
        followed = last(command("decode", "log", "--json", "--all-slots", "--follow", *by))
        assert {key: followed.get(key) for key in whole} == whole


def test_a_live_history_reads_on_from_its_last_frame():
    tally = holding(n=exact())
    with History(remembered=10**9) as history:
        for count in range(1, 200):
            tally["n"].increment()
            history.add(records_in(tally.to_bytes()))
            assert answer(history, Query()).records()[0]["value"] == count
        assert history.work <= 3 * count  # the run, that frame, and the new one


def test_follow_answers_each_frame_of_a_pipe_at_once():
    command = [sys.executable, "-m", "tinytally_host", "decode", "-", "--follow", "--json"]
    tally = holding(n=exact())
    with subprocess.Popen(command, stdin=-1, stdout=-1, text=True) as child:
        for count in 1, 2, 3:
            tally["n"].increment()
            print(line(tally), end="", file=child.stdin, flush=True)
            assert f'"value": {count},' in child.stdout.readline()
        child.stdin.close()
        assert child.wait(30) == 0


@pytest.mark.parametrize(
    ("seed", "dump_at_boot"), [(103, 0), (225, 1), (264, 0), (360, 1), (446, 0), (464, 0), (881, 1)]
)
def test_bounds_hold_through_the_rarest_lives(seed, dump_at_boot):
    """A false time beside a fallback or a wrong clock; two boots that reach one sum by chance."""
    score = lives.Score()
    lives.judge(seed, lives.Way(True, dump_at_boot, troubled=True), score)
    assert score.faults == []
