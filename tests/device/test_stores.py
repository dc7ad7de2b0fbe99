import io
import math

import pytest
from samples import Memory

import endurance
from helpers import GOLDEN, SIGMAS, added, effort, gate, holding
from tinytally.counters import Morris
from tinytally.files import FileStore
from tinytally.histogram import Histogram
from tinytally.journal import JournalStore
from tinytally.legions import Legions
from tinytally.rtc import RTCStore
from tinytally_host import estimate, read
from tinytally_host.board.nor import FlashMisuseError, NorFlash


class Medium:
    """A store's bytes, and a way to open the store anew, as after a boot."""

    def __init__(self, kind, folder):
        self.kind, self.paths = kind, [folder / "tally.0", folder / "tally.1"]
        self.flash, self.memory = NorFlash(8, 512, 16), Memory()

    def store(self):
        if self.kind == "files":
            return FileStore(self.paths[0].with_suffix(""))
        return JournalStore(self.flash, 16) if self.kind == "journal" else RTCStore(rtc=self.memory)

    @property
    def data(self):
        if self.kind == "files":
            return b"".join(path.read_bytes() for path in self.paths)
        return bytes(self.flash.data) if self.kind == "journal" else self.memory.data

    @data.setter
    def data(self, data):
        if self.kind == "files":
            size = self.paths[0].stat().st_size
            self.paths[0].write_bytes(data[:size])
            self.paths[1].write_bytes(data[size:])
        elif self.kind == "journal":
            self.flash.data[:] = data
        else:
            self.memory.data = bytes(data)


@pytest.fixture(params=["files", "journal", "rtc"])
def medium(request, tmp_path):
    return Medium(request.param, tmp_path)


def states(tally):
    return {name: bytes(sketch.state) for name, sketch in tally.sketches.items()}


def test_a_save_comes_back_and_only_a_change_writes(medium):
    tally, store = gate(period="monday"), medium.store()
    assert tally.restore(store).status == "first boot"
    assert tally.save(store)
    image = medium.data
    tally["visitors"].add(5)  # already there
    assert not tally.save(store)
    again, store = gate(keys=[], events=0), medium.store()
    assert again.restore(store)
    assert (states(again), again.period, again._id) == (states(tally), "monday", tally._id)
    assert not again.save(store)
    assert medium.data == image
    again["rssi"].add(1)
    assert again.save(store, every_s=60)
    again["rssi"].add(1)
    assert not again.save(store, every_s=60)
    store._last -= 61
    assert again.save(store, every_s=60)


@pytest.mark.parametrize("saves", [1, 5])
def test_one_flipped_bit_gives_a_whole_save_or_damage(medium, saves):
    tally, store, history = holding(keys=Legions(16)), medium.store(), []
    for i in range(saves):
        added(tally["keys"], range(3 * i + 3))
        tally.save(store)
        history.append(states(tally))
    image = medium.data
    for bit in range(8 * len(image)):
        if image[bit // 8 - 8 : bit // 8 + 8].strip(b"\xff") or bit % 61 == 0:
            medium.data = (int.from_bytes(image) ^ 1 << 8 * len(image) - 1 - bit).to_bytes(
                len(image)
            )
            again = holding(keys=Legions(16))
            outcome = again.restore(medium.store())
            assert states(again) in history if outcome else outcome.status == "damaged"


def test_damage_is_told_from_absence(medium):
    gate().save(medium.store())
    size = len(medium.data)
    for fill in b"\0", b"\xff":
        medium.data = fill * size
        tally = gate()
        outcome = tally.restore(medium.store())
        erased = medium.kind == "journal" and fill == b"\xff"  # which is what new flash looks like
        assert (bool(outcome), outcome.status) == (False, "first boot" if erased else "damaged")
    assert tally.save(medium.store())
    assert gate().restore(medium.store())
    if medium.kind == "files":
        for path in medium.paths:
            path.unlink()
        assert gate().restore(medium.store()).status == "first boot"


def test_new_firmware_restores_what_matches_and_keeps_the_rest(medium):
    old = gate()
    old.save(medium.store())
    for boot in range(2):
        errors = Morris(4, names=("timeout", "crc", "added"))
        new, store = (
            holding(errors=errors, extra=Histogram(16), visitors=Legions(32)),
            medium.store(),
        )
        outcome = new.restore(store)
        assert outcome.skipped == ["visitors", "rssi"] * (boot == 0)
        assert outcome.new == ["extra", "visitors"] * (boot == 0)
        assert errors.state == old["errors"].state
        new.save(store)
        assert [states(kept) for kept in new.kept(store)] == [states(old)]
    swapped = holding(errors=Morris(4, names=("crc", "timeout")))
    assert "errors" in swapped.restore(medium.store()).skipped


def test_closed_periods_stay_to_be_sent_again(medium):
    tally, store = holding(period=0, keys=Legions(16)), medium.store()
    for day in range(1, 5):
        added(tally["keys"], range(day))
        tally.reset(day, store, keep=2)
    tally, store, out = holding(keys=Legions(16)), medium.store(), io.BytesIO()
    assert tally.restore(store)
    assert (tally.period, estimate(tally["keys"]).value) == (4, 0)
    tally.resend(store, out)
    sent = [(frame.period, round(estimate(frame["keys"]).value)) for frame in read(out.getvalue())]
    assert sent == [(2, 3), (3, 4)]
    tally.forget(store)
    assert not list(tally.kept(medium.store()))


def test_a_failed_write_raises_and_loses_nothing():
    flash = NorFlash(8, 512, 16)
    tally, store = gate(period=1), JournalStore(flash, 16)
    tally.save(store)
    saved = states(tally)
    tally["rssi"].add(3)
    unsaved = states(tally)
    flash.cut_after(3)
    with pytest.raises(OSError, match="5"):
        tally.reset(2, store)
    flash.power_on()
    again = gate(events=0)
    again.restore(JournalStore(flash, 16))
    assert (states(again), states(tally), tally.period) == (saved, unsaved, 1)
    assert tally.save(store)
    with pytest.raises(OSError, match="need a journal of"):
        holding(big=Legions(3000)).save(store)
    assert again.restore(JournalStore(flash, 16))
    assert states(again) == unsaved


def test_a_full_disk_raises_and_keeps_the_last_save(board, tmp_path):
    (tmp_path / "main.py").write_text(
        "from tinytally import Tally\nfrom tinytally.files import FileStore\n"
        "from tinytally.legions import Legions\n"
        "tally, store = Tally(4096), FileStore()\nkeys = tally.track('keys', Legions(4000))\n"
        "tally.restore(store)\n"
    )
    board.start(tmp_path / "main.py")
    board.eval("keys.add(1); tally.save(store)")
    board.eval("f = open('big', 'wb')\nfor _ in range(122): f.write(bytes(4088))\nf.close()")
    fill = "for i in range(9):\n with open('f%d' % i, 'wb') as f: f.write(bytes(4000))"
    for source in fill, "keys.add(2); tally.save(store)":
        with pytest.raises(AssertionError, match=r"28|ENOSPC"):
            board.eval(source)
    board.cut_power()
    assert board.eval("keys.estimate()") == 1


def test_the_journal_leaves_foreign_data_alone():
    flash = NorFlash(4, 512, 16)
    flash.data[1500:1504] = b"mine"
    with pytest.raises(OSError, match="erase=True"):
        gate().save(JournalStore(flash, 16))
    assert (flash.operations, flash.data[1500:1504]) == (0, b"mine")
    assert gate().save(JournalStore(flash, 16, erase=True))
    with pytest.raises(ValueError, match="another geometry"):
        gate().restore(JournalStore(flash, 32))


def test_rtc_memory_spares_its_backup():
    flash, memory = NorFlash(8, 512, 16), Memory()

    def wake():
        tally, store = gate(events=0), RTCStore(JournalStore(flash, 16), 4, memory)
        tally.restore(store)
        return tally, store

    for _ in range(7):
        tally, store = wake()
        tally["rssi"].add(1)
        tally.save(store)
    assert wake()[0]["rssi"].count == 7
    memory.data = b""
    assert wake()[0]["rssi"].count == 5


@pytest.mark.parametrize("source", ["entropy", "nonce", "neither"])
def test_a_sleeping_board_counts_without_bias(source):
    bias, _, writes = endurance.sleeper(source, 12, 2000, b=16)
    assert abs(bias) < SIGMAS * 0.15 / math.sqrt(12)
    assert writes == 1 if source == "neither" else writes < 0.1


@pytest.mark.parametrize("unit", [1, 256])
def test_the_journal_wears_little_and_evenly_as_planned(micropython, unit):
    events = effort(100_000, 10**6)
    journal, planned = endurance.erases("JournalStore", unit, events, binary=micropython)
    naive = sum(endurance.erases("JSON file", unit, 2000, binary=micropython)[0]) / 2000
    assert naive * events / sum(journal) >= effort(25, 100)  # the gain grows with the run
    assert max(journal) <= 2 * sum(journal) / len(journal)
    assert planned == pytest.approx(sum(journal), rel=0.15)


def test_a_file_store_wears_as_planned(micropython):
    blocks, planned = endurance.erases("FileStore", 256, 5000, True, micropython)
    assert planned == pytest.approx(sum(blocks), rel=0.15)


@pytest.mark.parametrize(
    ("kind", "unit", "steps", "stride", "least"),
    [
        ("journal", 1, 12, effort(211, 29), 6000),
        ("journal", 16, 60, effort(17, 3), 2500),
        ("journal", 256, 100, 3, 300),
        ("littlefs", 32, 24, 3, 1000),
        ("littlefs", 256, 24, 3, 200),
        ("fat", 512, 48, 3, 500),
    ],
)
def test_a_cut_at_any_operation_leaves_the_old_save_or_the_new(
    on, kind, unit, steps, stride, least
):
    stats = on("viper", "cuts", kind, unit, steps, stride)
    print(stats)
    assert stats["violations"] == 0
    assert stats["cuts"] >= least


def test_the_cuts_catch_a_naive_store(on):
    assert on("viper", "cuts", "naive", 32, 1, 1)["violations"] > 0


def test_the_simulated_flash_enforces_the_rules():
    flash = NorFlash(2, 512, 16)
    flash.writeblocks(0, bytes(16))
    for block, size, offset in (0, 16, 0), (1, 8, 0), (1, 16, 8), (2, 16, 0), (1, 32, 496):
        with pytest.raises(FlashMisuseError):
            flash.writeblocks(block, bytes(size), offset)
    flash.cut_after(1)
    assert flash.writeblocks(1, bytes(48)) == flash.ioctl(6, 0) == -5
    assert flash.data[512:528] + flash.data[544:560] == bytes(16) + b"\xff" * 16


def test_the_golden_stores_restore(medium):
    if medium.kind == "journal":
        medium.flash = NorFlash(4, 1024, 16, (GOLDEN / "journal.img").read_bytes())
    medium.memory.data = (GOLDEN / "rtc.bin").read_bytes()
    for path in medium.paths:
        path.write_bytes((GOLDEN / path.name).read_bytes())
    tally, store = holding(keys=Legions(44)), medium.store()
    assert tally.restore(store)
    assert tally["keys"].state == added(Legions(44), range(200, 300)).state
    assert [old["keys"].state for old in tally.kept(store)] == [
        added(Legions(44), range(200)).state
    ]


def test_a_save_without_a_restore_keeps_the_last_boots_save(medium):
    old, new = gate(events=3), gate(events=1)
    old.save(medium.store())
    for _ in range(2):  # a new store object each time, but the same boot
        new["rssi"].add(1)
        new.save(medium.store())
    assert [states(kept) for kept in new.kept(medium.store())] == [states(old)]


def test_calls_in_the_wrong_order_are_refused(medium):
    gate().save(medium.store())
    with pytest.raises(ValueError, match="track the sketches first"):
        holding().restore(medium.store())
    tally = holding(visitors=Legions(64))
    tally.restore(medium.store())
    with pytest.raises(ValueError, match="track 'rssi' first"):
        tally.track("rssi", Histogram(64))
    for call in tally.save, tally.restore, lambda store: tally.reset(1, store):
        with pytest.raises(TypeError, match="FileStore"):
            call("tally")


def test_a_small_store_keeps_the_newest_periods_that_fit(medium):
    tally, store = holding(period=0, keys=Legions(256)), medium.store()
    for day in range(1, 12):
        tally.reset(day, store)
    oldest = {"files": 3, "journal": 7, "rtc": 6}[medium.kind]
    assert [kept.period for kept in tally.kept(store)] == list(range(oldest, 11))


class PybFlash(NorFlash):
    """Takes offsets only once it is told to, and writes only at a sync."""

    ready, waiting = False, ()

    def readblocks(self, *args):
        return super().readblocks(*args) if self.ready else -5

    def writeblocks(self, block, buffer, offset):
        self.waiting += ((block, bytes(buffer), offset),)

    def ioctl(self, operation, block):
        self.ready |= (operation, block) == (1, 1)
        if operation == 3:
            for write in self.waiting:
                super().writeblocks(*write)
            self.waiting = ()
        return 512 if operation == 5 and not self.ready else super().ioctl(operation, block)


def test_a_journal_starts_and_syncs_its_device():
    flash, saved, again = PybFlash(8), gate(events=7), gate(events=0)
    saved.save(JournalStore(flash))
    flash.ready, flash.waiting = False, ()
    assert again.restore(JournalStore(flash))
    assert again["errors"].state == saved["errors"].state
