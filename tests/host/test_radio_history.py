"""Ids and labels that wrap and collide, lost uplinks, and restores, by radio."""

import json
import random
from base64 import b64encode
from datetime import UTC, datetime
from pathlib import Path

import pytest

from helpers import added, effort, exact, exported, holding, line, records, stamped, values
from tinytally.histogram import Histogram
from tinytally_host import answers


@pytest.fixture(autouse=True)
def seeded(monkeypatch):
    monkeypatch.setattr("os.urandom", random.Random(1).randbytes)


def counting(counts, labels=None):
    """The layout, and one packet for each period."""
    labels = iter(labels or [None] * (len(counts) + 1))
    tally, packets = holding(period=next(labels), n=exact()), []
    layout = line(tally)
    for count in counts:
        tally["n"].increment(0, count)
        packets.append(tally.packets(51)[0].hex() + "\n")
        tally.reset(next(labels, None))
    return layout, packets


def packet(count, tag, label=None):
    tally = holding(period=label, n=exact())
    tally._id = tag
    tally["n"].increment(0, count)
    return tally.packets(51)[0].hex() + "\n"


LAYOUT = line(holding(n=exact()))


def total(log, layout=LAYOUT):
    (row,) = answers(log.encode(), by="fleet", layout=layout.encode())
    return row["lower"], row["upper"], row["missing"]


def test_years_of_packets_every_quarter_hour_add_up_exactly():
    count = 96 * 365 * effort(1, 3)
    layout, packets = counting([10] * count)
    assert total(stamped(packets, 900), layout) == (10 * count, 10 * count, 0)


def test_a_sleeper_with_no_store_adds_up_exactly():
    tags = [random.Random(hour).randrange(1 << 15) for hour in range(24 * 90)]
    tags[100], tags[1000] = tags[98], tags[990]
    assert len(set(tags)) < len(tags) - 50
    log = stamped([packet(10, tag) for tag in tags], 3600)
    assert total(log) == total(log * 2) == (21_600, 21_600, 0)
    assert len(answers(log.encode(), layout=LAYOUT.encode())) == len(tags)


def test_without_times_a_sleepers_colliding_ids_get_a_warning():
    log = "".join(packet(10, random.Random(hour).randrange(1 << 15)) for hour in range(300))
    with pytest.warns(UserWarning, match="some share an id"):
        assert total(log)[2] == 0


@pytest.mark.parametrize("timed", [True, False])
def test_labels_unwrap_in_step_with_the_id(command, timed):
    layout, packets = counting([100] * 600 + [900] * 600, range(1201))
    Path("layout").write_text(layout)
    Path("log").write_text(stamped(packets) if timed else "".join(packets))
    rows = records(command("decode", "log", "--layout=layout", "--json"))
    assert [(row["period"], row["value"]) for row in rows] == [
        (label, 100 if label < 600 else 900) for label in range(1200)
    ]
    assert exported(command("export", "log", "--layout=layout")) == {("gate", "n"): 900}


def test_labels_that_start_again_do_not():
    layout, packets = counting([1] * 4, [23, 0, 1, 2, 3])
    rows = answers(stamped(packets).encode(), layout=layout.encode())
    assert [row["period"] for row in rows] == [23, 0, 1, 2]


@pytest.mark.parametrize("timed", [True, False])
def test_lost_uplinks_show_beside_the_number(command, timed):
    layout, packets = counting([10] * 100)
    heard = [text for i, text in enumerate(packets) if i % 10 != 5]
    Path("layout").write_text(layout)
    Path("log").write_text(stamped(heard) if timed else "".join(heard[::-1]))
    assert total(Path("log").read_text(), layout) == (900, 900, 10)
    table = command("decode", "log", "--layout=layout", "--by=device").out
    assert "900  heard; 10 periods missing" in table
    assert "exact" not in table


@pytest.mark.parametrize("silence", [500, 40_000])
def test_a_long_silence_is_measured_by_the_time(silence):
    places = [*range(20), *range(20 + silence, 25 + silence)]
    log = "".join(f"{1_800_000_000 + 900 * i} {packet(1, (32_000 + i) % 2**15)}" for i in places)
    assert total(log) == (25, 25, silence)


@pytest.mark.parametrize("pace", [10, 900])
def test_kept_periods_that_are_sent_again_count_once(pace):
    order = [0, 1, 2, 4, 1, 2, 3, 4, 5]
    times = [0, 900, 1800, *(3600 + pace * i for i in range(5)), 4500 + 4 * pace]
    log = "".join(f"{1_800_000_000 + t} {packet(10, i)}" for t, i in zip(times, order, strict=True))
    assert total(log) == (60, 60, 0)


def test_a_fresh_start_just_behind_the_old_ids_is_not_taken_for_them():
    packets = [packet(10, tag) for tag in range(30)] + [packet(7, tag) for tag in range(20, 40)]
    assert total(stamped(packets, 900)) == (440, 440, 0)


@pytest.mark.parametrize("start", [125, 60])
def test_a_fresh_start_near_the_old_ids_shows_no_lost_periods(start):
    tags = [*range(100, 106), *range(start, start + 6)]
    assert total(stamped([packet(10, tag) for tag in tags], 900)) == (120, 120, 0)


@pytest.mark.parametrize(
    ("counts", "timed", "bounds"),
    [
        ([10, 20], True, (20, 20)),
        ([10, 20], False, (20, 30)),
        ([20, 20], False, (20, 20)),
        ([20, 15, 25], True, (25, 45)),
        ([10, 20, 10], True, (20, 30)),
        ([10, 20, 10, 30], True, (30, 50)),
    ],
)
def test_only_times_show_that_one_state_grew_from_another(counts, timed, bounds):
    packets = [packet(count, 5) for count in counts]
    assert total(stamped(packets) if timed else "".join(packets))[:2] == bounds


def uplink(tally, name, eui, minute):
    time = datetime.fromtimestamp(1_800_000_000 + 60 * minute, UTC).isoformat()
    data = b64encode(tally.packets(51)[0]).decode()
    return json.dumps(
        {"time": time, "deviceInfo": {"deviceName": name, "devEui": eui}, "data": data}
    )


def test_a_board_is_its_eui_whatever_its_name(command):
    tally, other, lines = holding(x=Histogram(16)), holding(x=added(Histogram(16), [1])), []
    Path("layout").write_text(line(tally))
    for minute, name in enumerate(["old", "new"]):
        added(tally["x"], [1] * 10)
        lines.append(uplink(tally, name, "01" * 8, minute))
    Path("log").write_text("\n".join(lines[::-1]))
    args = "decode", "log", "--layout=layout", "--json", "--by=device", "--quantiles=0.5"
    (row,) = records(command(*args, "--device=old"))
    assert (row["device"], row["count"], "count_upper" in row) == ("new", 20, False)
    other._id = tally._id
    Path("log").write_text("\n".join([*lines, uplink(other, "new", "02" * 8, 3)]))
    result = command(*args)
    assert values(result, "x", "count") == [21]
    assert "2 boards have this name" in result.err


def test_a_period_heard_in_either_way_is_not_missing():
    tally, lines = holding(n=exact()), []
    for way in ["wire", "radio", "radio", "wire", "lost", "radio", "both"]:
        tally["n"].increment(0, 10)
        lines += [line(tally)] * (way in ("wire", "both"))
        lines += [tally.packets(51)[0].hex() + "\n"] * (way in ("radio", "both"))
        tally.reset()
    assert total(stamped(lines)) == (60, 60, 1)


def test_a_packet_that_a_later_dump_falls_short_of_was_a_stub():
    tally = holding(n=exact())
    tally["n"].increment(0, 12)
    lines = [packet(20, tally._id), line(tally)]
    assert total(stamped(lines))[:2] == (20, 32)


def test_a_packet_that_lost_values_has_no_upper_bound():
    tally = holding(n=exact())
    tally["n"].increment(0, 5)
    tally["n"]._note(4, 9)
    with pytest.warns(UserWarning, match="a full dump says how many"):
        assert total(tally.packets(51)[0].hex())[:2] == (5, None)
    with pytest.warns(UserWarning, match="dropped"):
        assert total(line(tally) + tally.packets(51)[0].hex())[:2] == (5, 14)
