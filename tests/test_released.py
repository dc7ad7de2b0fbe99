"""What was written against the releases still works. `tests/released` holds that."""

import gzip
import json
import re
from pathlib import Path

import pytest

from helpers import ROOT
from manual import run_examples
from tinytally_host import answers

RELEASED = ROOT / "tests" / "released"
SECOND = RELEASED / "6d80a53"
pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


@pytest.mark.parametrize("page", sorted(RELEASED.glob("examples/*.md")), ids=lambda page: page.name)
def test_its_manuals_examples_run(page, tmp_path, monkeypatch, micropython):
    monkeypatch.chdir(tmp_path)
    Path("tools").symlink_to(RELEASED / "tools")
    run_examples(page, micropython)


@pytest.mark.parametrize("page", sorted(SECOND.glob("examples/*.md")), ids=lambda page: page.name)
def test_the_second_manuals_examples_run(page, tmp_path, monkeypatch, micropython):
    monkeypatch.chdir(tmp_path)
    Path("tools").symlink_to(SECOND / "tools")
    Path("firmware").symlink_to(SECOND / "firmware")
    run_examples(page, micropython)


# What makes each count; and the sketch that shows it, with what it has in the store, and gains.
PROGRAMS = {
    "footfall": (lambda b: b.advertise([bytes([i] * 6) for i in range(9)]), "rssi", None, 9, 9),
    "health": (lambda b: None, "errors", "boot", 1, 1),
    "lorawan": (lambda b: None, "level", None, 1, 0),
    "pulses": (lambda b: b.pulse(5, 7), "pulses", "gas", 7, 7),
}


def with_its_flash(board, name):
    """As that firmware left it, with that release's package."""
    board.flash.data[:] = gzip.decompress((RELEASED / "flash" / f"{name}.img.gz").read_bytes())


@pytest.mark.parametrize("linked", [False, True])
@pytest.mark.parametrize("name", PROGRAMS)
def test_its_firmware_goes_on_from_its_own_store(board, name, linked):
    act, sketch, slot, stored, gain = PROGRAMS[name]
    with_its_flash(board, name)
    board.start(RELEASED / "firmware" / f"{name}.py", linked=linked)
    act(board)
    if name != "lorawan":
        board.ask()
    answer = board.answer(sketch, slot)
    assert (answer.value if slot else answer.count) == stored + gain


@pytest.mark.parametrize("name", PROGRAMS)
def test_todays_example_keeps_all_that_was_in_such_a_store(board, name):
    _, sketch, slot, stored, _ = PROGRAMS[name]
    with_its_flash(board, name)
    board.start(name)
    board.run(minutes=20)
    rows = [row for row in answers(bytes(board.flash.data)) if row["name"] == sketch]
    assert stored in [row["value"] if slot else row["count"] for row in rows]


PRINTED = json.loads(gzip.decompress((SECOND / "answers.json.gz").read_bytes()))
IDENTITY = "device", "period", "name", "slot", "slot_name", "q", "stat", "key", "since"


def by_identity(text):
    rows = map(json.loads, text.splitlines())
    return {tuple(map(row.get, IDENTITY)): row for row in rows}


def series_in(text):
    """NumPy's powers differ in their last bit between processors, in that release too."""
    text = re.sub(r"\d+\.\d{8,}", lambda number: f"{float(number[0]):.12g}", text)
    lines = (line for line in text.splitlines() if not line.startswith("#"))
    # The values of bounds are checked in `decode`'s rows.
    return {re.sub(r"^(tinytally_(lower|upper)\{.*\}) .*", r"\1", line) for line in lines}


@pytest.mark.parametrize("case", PRINTED, ids=range(len(PRINTED)))
def test_every_field_and_series_that_the_second_release_printed_is_unchanged(command, case):
    Path("log").write_text(case["log"])
    for ask, printed in case["printed"].items():
        name, *options = ask.split()
        now = command(name, "log", *options).out
        assert printed
        if name == "export":
            assert series_in(printed) - series_in(now) == set()
            continue
        rows = by_identity(now)
        for identity, old in by_identity(printed).items():
            if "several boards" in (old.get("why") or ""):  # now a range, and no one value
                del old["why"], old["value"]
            tags = old.pop("tags", None)
            if old.get("step"):  # its bounds now allow for that release's floats
                for side, outward in ("lower", -1), ("upper", 1):
                    if old[side] is not None:
                        assert outward * (rows[identity][side] - old[side]) + 1e-9 >= 0, ask
                        assert rows[identity][side] == pytest.approx(old.pop(side), 1e-4, 1e-3)
            if name == "compare" and "q" in old:  # its figures are now the likely ones
                del old["value"], old["ratio"]
                for field in "a", "b":  # which lie in the same bin, of 2**(1 / 8)
                    assert rows[identity][field] == pytest.approx(old.pop(field), rel=0.045), ask
            assert {field: rows[identity][field] for field in old} == pytest.approx(old), ask
            assert rows[identity].get("tags") == tags
