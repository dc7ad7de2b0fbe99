"""Exact counters, summaries, even bins, frequent keys and sliding windows, from board to answer."""

import collections
import math
import random
import re
import time
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from samples import MAKERS, Memory, items, update

from helpers import (
    added,
    as_released,
    effort,
    holding,
    least_coverage,
    line,
    most_rse,
    records,
    stamped,
)
from tinytally import Tally
from tinytally.counters import Counter
from tinytally.frequent import Frequent
from tinytally.histogram import Histogram
from tinytally.recent import Recent
from tinytally.rtc import RTCStore
from tinytally.summary import Summary
from tinytally_host import TallyError, answers, estimate, feed, read

NOW = 1_800_000_000
NEWER = dict(MAKERS[13:])


def holds(answer, truth):
    return answer.lower <= truth <= answer.upper


def sent(sketch):
    (frame,) = read(holding(x=sketch).to_bytes())
    return frame["x"]


@given(
    st.integers(1, 32), st.lists(st.tuples(st.integers(0, 2), st.integers(0, 2**33)), max_size=9)
)
def test_a_counter_is_exact_until_it_says_that_it_is_full(bits, updates):
    bank, truth, top = Counter(13, bits), [0, 0, 0], 2**bits - 1
    for slot, count in updates:
        for times in count >> 33 - bits + slot, 1, 1:
            bank.increment(slot, times)
            truth[slot] += times
    twice = sent(bank)
    twice.merge(bank)
    for slot, count in enumerate(truth):
        assert (bank.value(slot), twice.value(slot)) == (min(count, top), min(2 * count, top))
        answer = estimate(sent(bank), slot=slot)
        assert (answer.lower, answer.saturated) == (min(count, top), count >= top)
        assert answer.upper == (math.inf if count >= top else count)


@pytest.mark.parametrize("name", [name for name, make in MAKERS if hasattr(make(), "slots")])
def test_every_bank_gives_the_hosts_value_on_the_board(name):
    bank = dict(MAKERS)[name]()
    bank.increment(1, 5000)
    assert bank.value(1) == pytest.approx(estimate(bank, slot=1).value, rel=0.02, abs=0.5)
    assert bank.value(0) == 0
    with pytest.raises(IndexError):
        bank.value(bank.slots)


@pytest.mark.parametrize("ends", [(0, 65535), (-32768, 32767), (-9, -2), (-5, -5), (65535, 65535)])
def test_twelve_bytes_hold_65535_readings_of_16_bits(ends):
    values = [ends[0], *[ends[1]] * 65533, ends[0]]
    summary = sent(added(Summary(12), values))
    truth = {"count": 65535, "min": ends[0], "max": ends[1], "sum": sum(values), "last": ends[0]}
    for stat, value in truth.items():
        answer = estimate(summary, stat=stat)
        assert (answer.lower, answer.value, answer.upper, getattr(summary, stat)) == (value,) * 4
        assert type(answer.value) is int
    summary.add(ends[0])
    assert (summary.dropped, estimate(summary, stat="count").upper) == (1, 65536)


@given(
    st.lists(st.floats(-400, 400) | st.integers(-400, 400), min_size=1, max_size=30),
    st.sampled_from([1, 0.001, 0.25, 7]),
    st.sampled_from([6, 12, 16, 24, 64]),
    st.integers(0, 30),
)
def test_a_summarys_bounds_hold_through_a_merge(values, step, nbytes, cut):
    summary = added(Summary(nbytes, step), values[:cut])
    summary.merge(sent(added(Summary(nbytes, step), values[cut:])))
    truth = {"count": len(values), "min": min(values), "max": max(values), "last": values[-1]}
    truth |= {"sum": math.fsum(values), "mean": math.fsum(values) / len(values)}
    for stat, value in truth.items():
        answer = estimate(sent(summary), stat=stat)
        assert holds(answer, value)
        if not summary.dropped and stat != "sum":
            assert answer.upper - answer.lower <= step * 1.001


def stats(log, **options):
    rows = answers(log.encode(), by="device", **options)
    return {row.get("stat", row.get("key")): (row["lower"], row["upper"]) for row in rows}


@pytest.mark.filterwarnings("ignore:.*cleared")
@pytest.mark.parametrize("radio", [False, True])
def test_a_fall_shows_though_the_count_has_risen(radio):
    tally, lines = holding(s=Summary(24), f=Frequent(32)), []
    layout = line(tally).encode()
    for values in [10, 99], [15, 16, 17]:
        for sketch in tally.sketches.values():
            sketch.clear()
            added(sketch, values)
        lines.append(tally.packets(99)[0].hex() + "\n" if radio else line(tally))
    found = stats(stamped(lines), layout=layout)
    assert (found["count"][1], found["min"], found["max"], found[99]) == (
        5,
        (10, 10),
        (99, 99),
        (1, 1),
    )


@pytest.mark.filterwarnings("ignore:.*(rolled back|fresh starts)")
def test_the_last_reading_is_exact_only_where_the_order_is_known():
    memory, lines, lasts = Memory(), [], []
    for saved, unsaved in ([2], [300]), ([], []), ([], [7]):
        tally, store = holding(s=Summary(24)), RTCStore(rtc=memory)
        tally.restore(store)
        lines.append(line(tally))
        added(tally["s"], saved)
        tally.save(store)
        added(tally["s"], unsaved)
        lines.append(line(tally))
        lasts.append(stats(stamped(lines))["last"])
    assert lasts[::2] == [(300, 300), (7, 7)]
    assert lasts[1][0] <= 300 <= lasts[1][1]
    starts = [line(holding(s=added(Summary(12), [value]))) for value in (9, 3, 5)]
    assert stats("".join(starts))["last"] == (3, 9)
    assert stats("".join(starts), in_order=True)["last"] == stats(stamped(starts))["last"] == (5, 5)


def test_printed_bounds_are_the_steps_own(command):
    sketches = added(Summary(24), [-5]), added(Summary(24), [60000]), added(Summary(24, 0.1), [3.3])
    Path("log").write_text("".join(line(holding(f"d{i}", s=s)) for i, s in enumerate(sketches)))
    assert "3.25 to 3.35 (certain)" in command("decode", "log", "--by=device").out
    table = command("decode", "log", "--by=fleet").out
    assert re.search(r"s min +-5 +exact\n.*s max +60,000 +exact", table)


def test_a_summary_leaves_out_what_is_no_number():
    summary = added(Summary(12), [3, math.nan, math.inf])
    assert (summary.count, summary.mean, summary.dropped, Summary(12).min) == (1, 3, 0, None)
    with pytest.warns(UserWarning, match="left out: 2 not finite"):
        answers(holding(x=summary).to_bytes())


@given(
    st.lists(st.floats(-1e4, 1e4) | st.integers(-99, 99) | st.just(1e12), min_size=1, max_size=60),
    st.sampled_from([1, 0.1, 0.25, 30]),
    st.randoms(),
)
def test_even_bins_hold_every_quantile_in_any_order(values, step, rng):
    whole, fed = added(Histogram(32, step), values), Histogram(32, step)
    feed(fed, values)
    assert (
        fed.state
        == whole.state
        == added(Histogram(32, step), rng.sample(values, len(values))).state
    )
    merged = added(Histogram(32, step), values[:5])
    merged.merge(sent(added(Histogram(32, step), values[5:])))
    for sketch in whole, merged:
        for q in 0, 0.5, 1:
            answer = estimate(sent(sketch), q=q)
            assert holds(answer, sorted(values)[int((len(values) - 1) * q)])
            assert sketch.quantile(q) == (answer.value if sketch.count else None)
        assert holds(estimate(sketch, stat="mean"), math.fsum(values) / len(values))


@pytest.mark.parametrize("nbytes", [16, 44, 256])
def test_even_bins_over_their_whole_reach(nbytes):
    values = [random.Random(i).randrange(-(2**22), 2**22) for i in range(3000)]
    feed(fed := Histogram(nbytes, step=1), values)
    sketch = sent(added(Histogram(nbytes, step=1), values))
    assert sketch.state == fed.state
    assert sketch.count == sum(abs(value) < 3 * 2**20 for value in values)
    assert holds(estimate(sketch), sorted(values)[1499])
    assert estimate(sketch, stat="max").upper == math.inf


def test_even_bins_tell_13_degrees_from_8_in_44_bytes():
    values = np.random.default_rng(1).normal(13, 9, 26_000).clip(-12, 38)
    feed(sketch := Histogram(44, step=0.1), values)
    for q in np.arange(101) / 100:
        answer = estimate(sketch, q=float(q))
        assert max(answer.upper - answer.value, answer.value - answer.lower) <= 1.7
        assert holds(answer, np.sort(values)[int(round(25_999 * q, 6))])


def test_integers_come_back_as_integers(command):
    Path("log").write_text(line(holding(x=added(Histogram(64, step=1), range(-90, -39)))))
    rows = records(command("decode", "log", "--json", "--stats", "--quantiles=0.5"))
    assert [(row.get("stat"), row["value"]) for row in rows] == [
        (None, -65), ("min", -90), ("max", -40), ("mean", pytest.approx(-65)),
    ]  # fmt: skip
    assert all(type(row["value"]) is int and row["lower"] == row["upper"] for row in rows[:3])


def test_decode_suggests_even_bins_about_zero(command):
    for values, advised in ([-3, 5], True), ([3, 5], False):
        Path("log").write_text(line(holding(x=added(Histogram(32), values))))
        assert ("step=" in command("decode", "log").out) == advised


@given(st.lists(st.lists(st.integers(0, 12), max_size=80), min_size=1, max_size=4))
@pytest.mark.parametrize(("keys", "form"), [(int, int), (str, str), (bytes, b"%02d".__mod__)])
def test_frequent_bounds_hold_through_merges(keys, form, streams):
    parts = [added(Frequent(24, 2, keys), map(form, stream)) for stream in streams]
    truth = collections.Counter(key for stream in streams for key in stream)
    log = "".join(line(holding(f"d{i}", x=part)) for i, part in enumerate(parts))
    for row in answers(log.encode(), by="fleet"):
        if "key" in row:
            key = int(bytes.fromhex(row["key"]) if keys is bytes else row["key"])
            assert row["lower"] <= truth[key] <= row["upper"]
    for part in parts[1:]:
        parts[0].merge(sent(part))
    assert parts[0].offset <= truth.total() / 5
    assert all(holds(estimate(sent(parts[0]), key=form(key)), truth[key]) for key in range(14))


def test_frequent_finds_the_top_ten_of_zipf_keys_and_ranks_no_noise(command):
    keys = np.random.default_rng(1).zipf(1.3, 100_000) % 65521
    feed(sketch := Frequent(256, key_bytes=2), keys)
    top = collections.Counter(keys.tolist()).most_common(10)
    assert [key for key, _ in sketch.top()] == [key for key, _ in top]
    assert sketch.offset <= 1300
    assert all(holds(estimate(sketch, key=key), count) for key, count in top)
    Path("log").write_text(line(holding(x=added(Frequent(256), range(5000)))))
    (_, row) = command("decode", "log").out.splitlines()
    assert "no key stands out" in row


@pytest.mark.parametrize(
    ("keys", "key"),
    [(int, 65536), (int, -1), (int, "a"), (int, True), (str, "abc"), (str, "éa"), (str, "\0"),
     (str, 1), (bytes, b"a"), (bytes, b"abc"), (bytes, "ab")],
)  # fmt: skip
def test_a_key_that_does_not_fit_is_refused(keys, key):
    sketch = Frequent(24, 2, keys)
    with pytest.raises((TypeError, ValueError), match="key"):
        sketch.add(key)
    assert not any(sketch.state)


def test_keys_of_any_length_wait_in_the_queue():
    sketch, names = Frequent(200, 9, str), [f"error-{i % 9}" for i in range(90)]
    sketch._held(lambda _: added(sketch, names))
    assert (sketch.top(), sketch.dropped) == ([(name, 10) for name in names[:7]], 20)


def test_a_full_count_of_a_key_says_so():
    sketch = added(Frequent(24, 2), [5])
    for _ in range(24):
        sketch.merge(sent(sketch))
    sketch.add(5)
    assert (sketch.top(), estimate(sketch, key=5).upper) == ([(5, 2**24 - 1)], 2**24 + 1)


@pytest.mark.parametrize(("n", "rse"), [(100, 0.057), (1000, 0.08), (10_000, 0.105)])
def test_recent_keeps_to_its_error_and_its_level(n, rse):
    trials, found = effort(300, 4000), []
    for trial in range(trials):
        feed(sketch := Recent(256, max_count=10_000), range(trial * n, trial * n + n))
        found.append(estimate(sketch))
    assert math.sqrt(np.mean([(a.value / n - 1) ** 2 for a in found])) <= most_rse(rse, trials)
    assert np.mean([holds(answer, n) for answer in found]) >= least_coverage(0.95, trials)
    assert sketch.estimate() == pytest.approx(found[-1].value, rel=0.01)


def visited(minutes, first=0, start=NOW):
    """Ten new keys in each minute."""
    sketch = Recent(256)
    for minute in range(minutes):
        sketch.advance(start + 60 * minute)
        added(sketch, range(first + 10 * minute, first + 10 * minute + 10))
    return sketch


def cells(keys):
    return estimate(added(Recent(256), keys)).value


def test_the_window_holds_its_last_slices_and_nothing_else():
    sketch = visited(40)
    assert estimate(sketch).value == cells(range(250, 400))
    assert estimate(sketch, last_s=300).value == cells(range(350, 400))
    assert sketch.estimate(300) == pytest.approx(cells(range(350, 400)), abs=1)
    with pytest.raises(TallyError, match="at most 900 seconds"):
        estimate(sketch, last_s=901)
    sketch.advance(NOW + 39 * 60 + 900)
    assert (sketch.estimate(), estimate(sketch).upper, any(sketch.state[4:])) == (0, 0, False)


def test_the_window_outlasts_a_reset_a_cut_and_a_clock_that_goes_back():
    tally, memory = holding(here=visited(20)), Memory()
    before = estimate(tally["here"]).value
    tally.reset(1, RTCStore(rtc=memory))
    again = holding(here=Recent(256))
    again.restore(RTCStore(rtc=memory))
    again["here"].advance(946_684_800)
    assert estimate(tally["here"]).value == estimate(again["here"]).value == before
    again["here"].advance(946_684_800 + 600)
    log = f"{NOW} {line(tally)}{NOW + 9} {line(again)}".encode()
    assert answers(log, by="device")[0]["value"] == cells(range(150, 200))


@pytest.mark.filterwarnings("ignore:.*boards have this name")
def test_the_windows_of_two_boards_with_one_name_are_united():
    tallies = holding(x=visited(12)), holding(x=visited(10, 1000))
    tallies[0]._board, tallies[1]._board = 11, 13
    (row,) = answers(stamped([line(tally) for tally in tallies]).encode())
    assert row["value"] == cells([*range(120), *range(1000, 1100)])


def test_doors_merge_by_slice_unless_their_clocks_disagree():
    front, back, lost = visited(20), visited(12, 1000), visited(3, start=946_684_800)
    truth = cells([*range(50, 200), *range(1050, 1120)])
    log = "".join(line(holding(n, x=x)) for n, x in {"a": front, "b": back, "c": lost}.items())
    with pytest.warns(UserWarning, match="leaves out c"):
        assert answers(log.encode(), by="fleet")[0]["value"] == truth
    back.merge(front)
    assert estimate(back).value == truth
    with pytest.raises(ValueError, match="clocks"):
        back.merge(lost)


@pytest.mark.parametrize("make", [lambda: Summary(24), lambda: Histogram(64, step=10)])
def test_timed_blocks_may_nest_and_fail(make, monkeypatch):
    sketch, ticks = make(), iter([2**30 - 100, 2**30 - 50, 20, 400])
    monkeypatch.setattr("tinytally._timed.ticks_us", lambda: next(ticks))
    with pytest.raises(KeyError), sketch.timed(), sketch.timed():
        raise KeyError
    assert [estimate(sketch, stat=stat).value for stat in ("min", "max")] == [70, 500]
    monkeypatch.undo()
    timer = sketch.timed()
    with pytest.raises(RuntimeError, match="one timed"), timer, timer:
        pass
    with sketch.timed():
        time.sleep(0.002)
    assert estimate(sketch, stat="max").upper >= 2000


@pytest.mark.parametrize("name", NEWER)
def test_a_kind_goes_the_whole_way(command, name):
    sketch, fed, data = NEWER[name](), NEWER[name](), list(items(name, 40))
    for item in data:
        update(sketch)(item)
    feed(fed, data)
    assert fed.state == sketch.state
    tally = holding(x=sketch)
    assert tally.to_text() + "\n" == line(tally)
    Path("log").write_text(tally.to_text())
    rows = answers("log")
    Path("older").write_bytes(as_released(tally))  # a packet does not say how its board rounds
    for size, coded in (11, False), (51, False), (51, True):
        packets = "\n".join(packet.hex() for packet in tally.packets(size, coded))
        assert answers(packets.encode(), layout="log") == [
            row | {"period": row["period"] or f"#{tally._id & 0x7FFF:04x}"}
            for row in answers("older")
        ]
    Path("merged").write_text(command("merge", "log").out)
    for merged, row in zip(answers("merged"), rows, strict=True):
        assert merged["lower"] == (rows[1] if row.get("stat") == "last" else row)["lower"]
    assert 'name="x"' in command("export", "log").out
    assert command("report", "log").status == 0
    assert "erases a day" in command("plan", "flash", "--layout=log").out
    with pytest.raises(ValueError, match="cannot merge"):
        sketch.merge(Histogram(44))


@pytest.mark.parametrize(
    ("args", "values"),
    [
        ("counter --bytes 40", [2, 1]),
        ("summary --bytes 12", [3, 3, 8, 14, 14 / 3, 3]),
        ("histogram --bytes 16 --set step=0.5", [3, 3, 3]),
        ("frequent --bytes 40", [2, 1]),
        ("frequent --bytes 40 --keys int", [2, 1]),
        ("recent --bytes 200", [pytest.approx(2, abs=0.1)]),
    ],
)
def test_sketch_makes_each_kind_from_a_file(command, args, values):
    Path("data").write_text("3\n8\n3\n")
    made = command("sketch", *args.split(), "data")
    assert [row["value"] for row in answers(made.out.encode())] == values


def test_plan_sizes_even_bins_and_offers_the_exact_counter(command):
    values = [random.Random(i).gauss(10, 8) for i in range(2000)]
    Path("sample").write_text("\n".join(map(str, values)))
    for data in ["--sample=sample"], ["--range", "-30", "50", "--resolution=0.1", "--count=2000"]:
        (plan,) = records(command("plan", "histogram", "--within=0.5", "--json", *data))
        answer = estimate(added(eval(plan["constructor"]), values))
        assert max(answer.upper - answer.value, answer.value - answer.lower) <= 0.5001
    assert "Counter(80, bits=20)" in command("plan", "counters", "--bytes=80").out
    assert "Counter(" not in command("plan", "counters", "--bytes=79").out
    for kind in "counter", "summary", "frequent", "recent":
        (plan,) = records(command("plan", kind, "--bytes=256", "--count=999", "--json"))
        assert Tally(256).track("x", eval(plan["constructor"])).nbytes == plan["bytes"]
