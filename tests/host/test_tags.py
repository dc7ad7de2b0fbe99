"""Tags, in frames, stores and packets."""

import itertools
from pathlib import Path

import pytest
from samples import Memory, items

from helpers import GOLDEN, line, one_line, records, stamped
from tinytally import Tally
from tinytally.counters import Counter
from tinytally.rtc import RTCStore
from tinytally_host import answers, read


def tagged(tags, count=0, device="gate"):
    tally = Tally(4, device, tags=tags)
    tally.track("n", Counter(4)).increment(0, count)
    return tally


def totals(log, **options):
    rows = answers(log.encode(), by="tag:fw", **options)
    return {row.get("tags", {}).get("fw"): (row["lower"], row["upper"]) for row in rows}


def test_tags_travel_in_a_frame_and_take_nothing_from_the_budget():
    frame = tagged({"site": "a=b é", "fw": 3}).to_bytes()
    for tally in Tally.from_bytes(frame), next(read(frame)):
        assert (tally.tags, list(tally.sketches)) == ({"fw": "3", "site": "a=b é"}, ["n"])
    assert Tally.from_bytes(frame).to_bytes() == frame


@pytest.mark.parametrize("tags", ["fw=1", {"fw": 1.3}, {"a=b": ""}, {"a": "\n"}, {"a": "x" * 255}])
def test_bad_tags_are_refused(tags):
    with pytest.raises((TypeError, ValueError), match="tag"):
        tagged(tags)


@pytest.mark.parametrize("saves", [True, False])
@pytest.mark.parametrize("versions", list(itertools.permutations(["1.2", "1.3", None], 2)))
@pytest.mark.filterwarnings("ignore:.*(fresh starts|rolled back)")
def test_no_event_is_put_down_to_the_wrong_version(versions, saves):
    memory, lines = Memory(), []
    for version, count in (versions[0], 5), (versions[0], 10), (versions[1], 100), (versions[1], 7):
        tally, store = tagged(version and {"fw": version}), RTCStore(rtc=memory)
        tally.restore(store)
        lines += [kept.to_text() + "\n" for kept in tally.kept(store)] + [line(tally)]
        tally["n"].increment(0, count)
        if count != 100 or saves:
            tally.save(store)
        lines += [line(tally)] * (count != 10)  # so those are heard only in the kept frame
    assert totals(stamped(lines)) == {versions[0]: (15, 15), versions[1]: (107, 107)}


def test_new_tags_cost_no_kept_period():
    store, old, new = RTCStore(rtc=Memory()), tagged({"fw": "1"}), tagged({"fw": "2"})
    for day in range(12):
        old.reset(day, store, keep=30)
    new.restore(store)
    assert [kept.tags for kept in new.kept(store)] == [{"fw": "1"}] * 13


def test_the_commands_filter_and_group_by_tag(command):
    boards = ("1.2", "north", 1), ("1.3", "north", 10), ("1.3", "south", 100), ("2.0", "south", 999)
    log = "".join(line(tagged({"fw": fw, "site": site}, n, f"d{n}")) for fw, site, n in boards)
    Path("log").write_text(log)
    assert totals(log, tags={"site": "north"}) == {"1.2": (1, 1), "1.3": (10, 10)}
    rows = records(command("decode", "log", "--json", "--by=tag:fw", "--tag=fw=1.*"))
    assert [(row["tags"], row["value"]) for row in rows] == [
        ({"fw": "1.2", "site": "north"}, 1),
        ({"fw": "1.3"}, 110),
    ]
    assert totals(command("merge", "log", "--tag=fw=1.3").out) == {"1.3": (110, 110)}
    assert 'is="2.0"' in command("export", "log", "--tag=fw=2.0").out
    assert "fw=2.0 site=south" in command("decode", "log", "--csv").out
    assert "no frame has the tag 'wf'" in command("decode", "log", "--by=tag:wf").err
    one_line(command("decode", "log", "--tag=fw"), 2, "fw=1.3")
    one_line(command("decode", "log", "--tag=fw=9"), 1, "--tag")


def test_packets_find_their_tags_through_the_layout(command):
    old, new = tagged({"fw": "1.2"}, 5), tagged({"fw": "1.3"}, 7)
    log = "".join(tally.packets(11)[0].hex() + "\n" for tally in (old, new))
    assert totals(log, layout=(line(old) + line(new)).encode()) == {"1.2": (5, 5), "1.3": (7, 7)}
    seen = {}
    for version in itertools.count():
        tally = tagged({"fw": version})
        code = int.from_bytes(tally.packets(11)[0][:3], "little") >> 3 & 0x7FFF
        if seen.setdefault(code, tally) is not tally:
            break
    Path("layouts").write_text(line(tally) + line(seen[code]))
    Path("log").write_text(log)
    one_line(command("decode", "log", "--layout=layouts"), 1, "cannot tell these two layouts")


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_the_golden_files_with_tags_and_the_later_kinds_are_read():
    rows = answers(GOLDEN / "tagged.frame")
    assert all(row["tags"] == {"fw": "1.3", "site": "é"} for row in rows)
    full = next(row for row in rows if row["name"] == "counter-32" and row["slot"] == 1)
    assert full["value"] == 2**32 - 400 + sum(slot == 1 for slot in items("counter", 900))
    assert [row["value"] for row in rows if row.get("stat") == "count"] == [1802, 900]
    by_radio = answers(GOLDEN / "tagged.packets", layout=GOLDEN / "tagged.txt")
    assert [row["value"] for row in by_radio] == [row["value"] for row in rows]
    assert sorted(frame.tags["fw"] for frame in read(GOLDEN / "tagged.bin")) == ["1.2", "1.3"]
