"""Saves, power cuts, damage, and what the host makes of a C board's resets."""

import random
import struct
import zlib
from pathlib import Path

import pytest
from samples import Memory

from c_driver import (
    DAMAGED,
    FIRST_BOOT,
    NO_ROOM,
    OK,
    ORDER,
    OTHER_PROGRAM,
    STORAGE,
    VERSION,
    addition,
)
from helpers import added, effort, holding, records, stamped, values
from tinytally import Tally
from tinytally.counters import Counter, Morris
from tinytally.frequent import Frequent
from tinytally.histogram import Histogram
from tinytally.legions import Legions
from tinytally.rtc import RTCStore
from tinytally.summary import Summary
from tinytally_host import answers, read
from tinytally_host.device.frames import header
from tinytally_host.sources import text

SMALL = {"events": Counter(8, names=("ok",)), "values": Histogram(24)}
EVERY = SMALL | {
    "keys": Legions(20),
    "room": Histogram(30, 0.5),
    "level": Summary(12),
    "rare": Morris(3, 6),
    "codes": Frequent(20, 2),
}
pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


def blank(c, size=1024, erases=False):
    c("medium", int(erases), b"\xff" * size)


def boot(c, sketches=SMALL, **options):
    c.boot(sketches, **options)
    return c("restore").result


def updates(sketches, seed, count=20):
    rng = random.Random(seed)
    for index, sketch in enumerate(sketches.values()):
        for _ in range(count):
            if hasattr(sketch, "increment"):
                yield "increment", index, rng.randrange(2), rng.choice([1, 1, 900])
            else:
                yield addition(index, int(rng.lognormvariate(3, 2)) % 60_000)


def snapshot(c):
    tally = c.tally()
    return tally._number, [bytes(sketch.state) for sketch in tally.sketches.values()]


def resent(c):
    return list(read(c("resend").data))


@pytest.mark.parametrize("erases", [False, True], ids=["eeprom", "flash"])
@pytest.mark.parametrize("saves", [0, 1], ids=["first half", "second half"])
@pytest.mark.parametrize("action", [("save",), ("reset", 5, 0)], ids=["save", "reset"])
def test_a_cut_at_every_byte_of_a_save_gives_the_old_state_or_the_new(c, erases, saves, action):
    blank(c, 1024, erases)
    boot(c)
    for seed in range(saves + 1):
        c.do(*updates(SMALL, seed), ("reset", seed, 0) if seed else ("save",))
    c.do(*updates(SMALL, 7), ("save",))
    image, old = c("image").data, snapshot(c)

    def attempt(cut):
        c("medium", int(erases), image)
        boot(c)
        c.do(*updates(SMALL, 9, 2), ("faults", cut, -1, -1))
        result = c(*action).result
        live = snapshot(c)
        assert boot(c) == OK
        return result, live, snapshot(c)

    c.do(*updates(SMALL, 9, 2))
    _, closed = snapshot(c)
    _, new, restored = attempt(-1)
    assert restored == new != old
    seen = []
    while (outcome := attempt(len(seen)))[0] != OK:
        assert outcome[0] == STORAGE and outcome[2] in (old, new)
        seen.append(outcome[2])
        if action[0] == "reset" and outcome[2] == new:
            assert [bytes(s.state) for s in resent(c)[-2].sketches.values()] == closed
        c.do(("increment", 0, 0, 1), ("save",))  # and it goes on working
    assert len(seen) > 160 and seen[0] == old and outcome[2] == new
    assert seen == sorted(seen, key=new.__eq__)


@pytest.mark.parametrize("erases", [False, True])
def test_a_cut_during_a_restore_loses_nothing_and_is_no_damage(c, erases):
    blank(c, 384, erases)
    empty = c("image").data
    boot(c)
    c.do(*updates(SMALL, 1), ("save",))
    for image, old, results in (
        (empty, None, {FIRST_BOOT, OK}),
        (c("image").data, snapshot(c), {OK}),
    ):
        found = set()
        for cut in range(0, 800, effort(3, 1)):
            c("medium", int(erases), image)
            c.boot(SMALL)
            c.all([("faults", cut, -1, -1), ("restore",)])
            found.add(boot(c))
            assert old in (None, snapshot(c))
        assert found == results


def test_a_read_that_fails_anywhere_in_a_restore_or_a_save_loses_nothing(c):
    blank(c)
    boot(c)
    c.do(*updates(SMALL, 1), ("reset", 1, 0), *updates(SMALL, 2), ("save",))
    image, old = c("image").data, snapshot(c)
    for reads in range(10_000):
        c("medium", 0, image)
        c.boot(SMALL)
        c("faults", -1, reads, -1)
        result = c("restore").result
        if result == OK:
            break
        assert (result, c("save").result) == (STORAGE, ORDER)
        assert (c("restore").result, snapshot(c), len(resent(c))) == (OK, old, 2)
    assert reads > 100 and snapshot(c) == old


def test_a_worn_cell_is_reported(c):
    blank(c)
    boot(c)
    c.do(("faults", -1, -1, 4), ("increment", 0, 0, 1))
    assert c("save").result == STORAGE


def test_boots_whose_restore_failed_count_apart_though_their_seed_is_the_same(c):
    blank(c)
    log = b""
    for _ in range(2):
        c("faults", -1, -1, -1)
        boot(c)
        log += c("dump").data
        c.do(("increment", 0, 0, 5), ("save",))
        log += c("dump").data
        c.boot(SMALL)
        c("faults", 0, -1, -1)
        assert c("restore").result == STORAGE
        c.do(("increment", 0, 0, 7))
        log += c("dump").data
    row = answers(log, by="device", name="events")[0]
    assert (row["lower"], row["upper"]) == (24, 24)


def test_a_program_can_read_the_label_of_the_period_that_it_restored(c):
    blank(c)
    c.boot(SMALL)
    assert c("present-label").result == -1
    c.do(("label", 20818), ("restore",))
    c.boot(SMALL)
    c.do(("label", 20819), ("restore",))
    assert c("present-label").result == 20818


def test_an_unchanged_tally_is_not_written_again(c):
    blank(c)
    boot(c, EVERY)
    c.do(addition(2, b"key"), ("save",))
    image = c("image").data
    c.do(addition(2, b"key"), ("dump",), ("save",))
    assert c("image").data == image
    c.do(("label", 4), ("save",))
    assert boot(c, EVERY) == OK and c.tally().period == 4


def test_a_storage_that_is_too_small_damaged_or_newer_says_so(c):
    blank(c, 288)
    assert boot(c) == NO_ROOM
    blank(c, 384)
    assert boot(c) == FIRST_BOOT
    first = c.tally()._id
    image = bytearray(c("image").data)
    c("medium", 0, bytes(image[:100]) + b"?" * 1 + bytes(image[101:300]) + b"?" * 84)
    assert boot(c) == DAMAGED
    assert c.tally()._flags == 4 and c.tally()._id != first
    image[3] = 2
    c("medium", 0, newer := sealed(image[:192]) + bytes(image[192:]))
    assert boot(c) == VERSION and c("image").data == newer


def sealed(half):
    """With the checksum of its record mended."""
    half = bytearray(half)
    end = min(12 + int.from_bytes(half[8:12], "little"), len(half) - 4)
    struct.pack_into("<I", half, end, zlib.crc32(half[:end]))
    return bytes(half)


def test_restore_survives_any_record(c):
    """The checksum is mended, so the damage gets in. The sanitizers watch what follows."""
    tags = b"fw=1"
    blank(c, 2048)
    boot(c, EVERY, tags=tags)
    c.do(*updates(EVERY, 1), ("reset", 1, 0), *updates(EVERY, 2, 60), ("save",))
    half = c("image").data[1024:]
    size = int.from_bytes(half[16:20], "little") + 20  # of the open frame, and a little more
    rng, results = random.Random(1), []
    for seed in range(effort(1200, 200_000)):
        mutant = bytearray(half)
        for _ in range(rng.choice([1, 1, 2, 5, 20])):
            at = rng.randrange(4, size)
            byte = rng.choice([0, 1, 255, rng.randrange(256), mutant[at] ^ 1 << rng.randrange(8)])
            length = rng.choice([1, 1, 1, 4])
            mutant[at : at + length] = bytes([byte]) * length
        c.do(("medium", 0, sealed(mutant) + bytes(1024)))
        c("resend")
        results.append(boot(c, EVERY, tags=tags))
        if results[-1] >= 0:
            c.do(*updates(EVERY, seed, 4), ("save",))
            before = snapshot_of_bytes(c)
            assert boot(c, EVERY, tags=tags) == OK and snapshot_of_bytes(c) == before
    assert set(results) >= {OK, DAMAGED, OTHER_PROGRAM, VERSION}
    assert results.count(OK) > len(results) / 10


def snapshot_of_bytes(c):
    return c("binary").data[41:-4]


def test_c_and_python_restore_each_others_saves(c):
    def program():
        return holding(
            values=Histogram(24), level=Summary(12, 0.5), events=Counter(8, names=["ok"])
        )

    ours, memory = program(), Memory()
    ours.period = 20261231
    added(ours["values"], [3, 90, None])
    added(ours["level"], [-2.5, -2.5])
    ours.save(RTCStore(rtc=memory))
    c("medium", 0, memory.data.ljust(1024, b"\xff"))
    assert boot(c, ours.sketches) == OK
    c.do(addition(1, -7), ("increment", 2, 0, 5), ("save",))

    memory.data, again = c("image").data[:512], program()
    assert again.restore(RTCStore(rtc=memory))
    assert (again.period, again._id, again["events"].value("ok")) == (20261231, ours._id, 5)
    assert (again["level"].min, again["level"].sum) == (-7, -12)
    assert again["values"].state == ours["values"].state and again["values"]._w[5] == 1


@pytest.mark.parametrize(
    ("events", "result", "count"),
    [
        (Counter(8, names=("ok", "failed")), OK, 5),
        (Counter(8), OK, 5),
        (Counter(8, names=("okay",)), OTHER_PROGRAM, 0),
        (Counter(8, names=("o",)), OTHER_PROGRAM, 0),
        (Counter(8, names=("failed", "ok")), OTHER_PROGRAM, 0),
        (Counter(8, 16, names=("ok",)), OTHER_PROGRAM, 0),
        (Counter(12, names=("ok",)), OTHER_PROGRAM, 0),
    ],
)
def test_a_changed_sketch_starts_empty_and_its_save_is_kept(c, events, result, count):
    blank(c)
    boot(c)
    c.do(("increment", 0, 0, 5), addition(1, 9), ("save",))
    assert boot(c, {"values": Histogram(24), "more": Legions(16), "events": events}) == result
    tally = c.tally()
    assert (tally["events"].value(0), tally["values"].count) == (count, 1)
    c.do(addition(0, 1), ("save",))
    assert len(resent(c)) == (2 if result else 1)
    assert resent(c)[0].sketches["events"].value(0) == 5


def test_other_tags_close_the_period(c):
    blank(c)
    boot(c, tags=b"fw=1")
    c.do(("increment", 0, 0, 5), ("save",))
    assert boot(c, tags=b"fw=1.1") == OTHER_PROGRAM
    c.do(("increment", 0, 0, 2))
    rows = answers(c("resend").data + c("dump").data, by="tag:fw", name="events")
    found = {
        row["tags"]["fw"]: (row["lower"], row["upper"]) for row in rows if row.get("slot") == 0
    }
    assert found == {"1": (5, 5), "1.1": (2, 2)}


@pytest.mark.parametrize(("size", "kept"), [(384, []), (1024, [10, 11]), (8192, range(4, 12))])
def test_the_newest_closed_periods_are_kept_as_far_as_they_fit(c, size, kept):
    blank(c, size)
    boot(c, {"events": Counter(60)})
    c("label", 0)
    for label in range(1, 13):
        c.do(("increment", 0, 0, label), ("reset", label, 0))
    frames = resent(c)
    assert [frame.period for frame in frames] == [*kept, 12]
    assert [frame.sketches["events"].value(0) for frame in frames[:-1]] == [n + 1 for n in kept]


def test_decode_reads_the_newer_half_of_an_image(c, command):
    blank(c, 512, erases=True)
    boot(c)
    for count in 1, 2:
        c.do(("increment", 0, 0, 1), ("save",))
        for padding in 0, 512:  # the storage may be only the start of an EEPROM
            Path("eeprom.bin").write_bytes(c("image").data + b"\xff" * padding)
            result = command("decode", "eeprom.bin", "--json")
            assert (result.status, values(result, "events")[0]) == (0, count)
    c.all([("increment", 0, 0, 1), ("faults", 200, -1, -1), ("save",)])
    Path("eeprom.bin").write_bytes(c("image").data)
    result = command("decode", "eeprom.bin", "--json")
    assert values(result, "events")[0] == 2 and "first half is damaged" in result.err


def life(c, rng, size, loses):
    """Return the lines that arrive, the events that some line or the last save has, and the boots.

    Every boot has the same seed, as on an Uno.
    """
    lines, known, saved, live = [], set(), set(), set()
    closed = set()  # in the save's kept frames

    def send(reply, events):
        if reply.data and rng.random() >= loses:
            lines.append(reply.data.decode())
            known.update(events)

    blank(c, size)
    serial = 0
    boots = rng.randrange(2, 8)
    for _ in range(boots):
        c.boot(SMALL)
        send(c("resend"), saved | closed)
        assert c("restore").result >= 0
        live = set(saved)
        send(c("dump"), live)
        for _ in range(rng.randrange(12)):
            action = rng.choice(["count", "count", "dump", "save", "reset", "cut"])
            if action == "count":
                serial += 1
                live.add(serial)
                c.do(("increment", 0, 0, 1))
            elif action == "dump":
                send(c("dump"), live)
            elif action == "save":
                c.do(("save",))
                saved = set(live)
            elif action == "reset":
                send(c("reset", serial, 1), live)
                closed |= live if size > 4000 else set()
                live, saved = set(), set()
            else:
                c("faults", rng.randrange(100), -1, -1)
                send(c(*rng.choice([("save",), ("reset", serial, 1)])), live)
                break
    lines.append((c("resend").data + c("dump").data).decode())
    return "".join(lines).splitlines(True), len(known | saved | live | closed), boots


def boots_heard(lines):
    dumps = text.read(map(str.encode, lines), "log", None)
    return len({header(dump.data).boot for dump in dumps})


@pytest.mark.parametrize("size", [384, 8192], ids=["no room to keep", "room"])
@pytest.mark.parametrize("loses", [0, 0.3])
def test_the_host_counts_across_resets(c, command, size, loses):
    exact = 0
    seeds = [481, 2864, 3181, *range(effort(40, 2000))]  # at first, boots that only a resend shows
    for seed in seeds:
        lines, truth, boots = life(c, random.Random(seed), size, loses)
        Path("log").write_text(stamped(lines))
        rows = records(command("decode", "log", "--json", "--by", "device", "--name", "events"))
        row = rows[0]  # that of slot 0; or if no slot has any event, that of all
        assert row["lower"] <= truth, seed
        if boots_heard(lines) == boots:  # one that was never heard can hide a restore
            assert row["upper"] is None or truth <= row["upper"], seed
        exact += row["lower"] == row["upper"]
    assert loses or exact == len(seeds)


def test_a_tally_that_python_cannot_tell_from_its_own_merges_on_a_gateway(c):
    c.boot({"keys": Legions(64)})
    c.do(*(addition(0, key) for key in range(500)))
    gateway = added(Legions(64), range(400, 900))
    gateway.merge(Tally.from_bytes(c("binary").data)["keys"])
    assert gateway.state == added(Legions(64), range(900)).state
