"""What can be taken from a dead board."""

from pathlib import Path

import pytest

from helpers import GOLDEN, added, gate, one_line, values
from tinytally.journal import JournalStore
from tinytally.legions import Legions
from tinytally_host import read
from tinytally_host.board.nor import NorFlash


@pytest.mark.parametrize("name", ["journal.img", "rtc.bin", "tally.1"])
def test_golden_stores_decode(name):
    assert {frame.period: frame["keys"].state for frame in read(GOLDEN / name)} == {
        1: added(Legions(44), range(200)).state,
        2: added(Legions(44), range(200, 300)).state,
    }


@pytest.mark.parametrize("unit", [1, 256])
def test_a_journal_decodes_after_every_save_and_cut(unit):
    flash, tally = NorFlash(4, 2048, unit), gate(events=0)
    store = JournalStore(flash, unit)
    tally.save(store)
    for count in range(1, 60):
        tally["rssi"].add(-count)
        flash.cut_after(count % 3)
        try:
            tally.save(store)
        except OSError:
            assert next(read(bytes(flash.data)))["rssi"].count in (count - 1, count)
        flash.power_on()
        tally.save(store)
        assert next(read(bytes(flash.data)))["rssi"].count == count


def test_a_littlefs_image_decodes_alone_or_inside_a_chip(board, command):
    board.start("pulses")
    board.pulse(4, 30)
    board.run(minutes=2)
    image = bytes(board.flash.data)
    for data in image, b"\xe9\3\2\x20\0\0\0\0\0\0" + bytes(8182) + b"\xff" * 8192 + image:
        Path("flash.bin").write_bytes(data)
        assert values(command("decode", "flash.bin", "--json"), "pulses") == [30]
    Path("flash.bin").write_bytes(image[:20_000])
    one_line(command("decode", "flash.bin"), 1, "is the image whole")


def test_damaged_stores_give_no_numbers(command):
    Path("tally.0").write_bytes((GOLDEN / "tally.0").read_bytes()[:-1])
    one_line(command("decode", "tally.0"), 1, "damaged", "other file")
    Path("journal").write_bytes((GOLDEN / "journal.img").read_bytes().replace(b"golden", b"golder"))
    one_line(command("decode", "journal"), 1, "journal is damaged")


def test_a_golden_journal_that_wraps_round_its_device():
    (frame,) = read(GOLDEN / "wrapped.img")
    assert frame["keys"].state == added(Legions(256), range(22)).state
