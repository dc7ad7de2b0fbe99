"""Cut the power at every flash operation of a long run, and again during the recovery."""

import gc
import random

import vfs
from nor import NorFlash

from tinytally import Tally
from tinytally.counters import Morris
from tinytally.files import FileStore
from tinytally.journal import JournalStore
from tinytally.legions import Legions


class Sectors:
    """A disk for FAT, on which a sector is written whole or not at all."""

    def __init__(self):
        self.data, self.operations = bytearray(64 * 512), 0
        self.power_on()

    def power_on(self):
        self.powered, self._cut_at = True, -1

    def cut_after(self, operations):
        self._cut_at = self.operations + operations

    def readblocks(self, block, buffer):
        buffer[:] = self.data[block * 512 : block * 512 + len(buffer)]

    def writeblocks(self, block, buffer):
        for at in range(0, len(buffer), 512):
            self.powered = self.powered and self.operations != self._cut_at
            if not self.powered:
                return -5
            self.operations += 1
            self.data[block * 512 + at : block * 512 + at + 512] = buffer[at : at + 512]
        return 0

    def ioctl(self, operation, block):
        return 64 if operation == 4 else 512 if operation == 5 else 0


class NaiveStore(FileStore):
    """One file, rewritten. The test must catch it out."""

    def _file(self, slot, mode):
        return super()._file(0, "rb" if mode == "rb" else "wb")

    def _read(self, at, into):
        self._slot = 0
        super()._read(at, into)


class Rig:
    def __init__(self, kind, unit, stride):
        self.kind, self.unit, self.stride = kind, unit, stride
        if kind == "journal":
            self.device = NorFlash(6, 1024 if unit > 16 else 512, unit)
        elif kind == "fat":
            self.device = Sectors()
            vfs.VfsFat.mkfs(self.device)
        else:
            self.device = NorFlash(24, 512, unit)
            vfs.VfsLfs2.mkfs(self.device, progsize=unit)

    def boot(self):
        """(tally, store, outcome) after a power-up."""
        if self.kind == "journal":
            self.device.power_on()
            store = JournalStore(self.device, self.unit)
        else:
            self.device.powered = False  # no file of the last boot may write any more
            gc.collect()
            self.device.power_on()
            fat = self.kind == "fat"
            volume = (
                vfs.VfsFat(self.device) if fat else vfs.VfsLfs2(self.device, progsize=self.unit)
            )
            try:
                vfs.umount("/flash")
            except OSError:
                pass
            vfs.mount(volume, "/flash")
            store = (NaiveStore if self.kind == "naive" else FileStore)("/flash/tally")
        tally = Tally(200, "rig", period=0)
        tally.track("keys", Legions(120))
        tally.track("step", Morris(2, 16, 1000))
        return tally, store, tally.restore(store)


def view(tally, store):
    """All that a save holds."""
    kept = [(old.period, bytes(old["keys"].state)) for old in tally.kept(store)]
    return tally.period, bytes(tally["keys"].state), bytes(tally["step"].state), kept


def advance(tally, store, step):
    for i in range(3):
        tally["keys"].add(3 * step + i)
    tally["step"].increment()
    if step % 11 == 10:
        tally.reset(tally.period + 1, store, 1)
    else:
        tally.save(store)


def attempt(rig, image, step, cut):
    """From a flash image, one step with a cut. Returns whether the cut came."""
    rig.device.data[:] = image
    tally, store, _ = rig.boot()
    rig.device.cut_after(cut)
    try:
        advance(tally, store, step)
    except OSError:
        assert not rig.device.powered
    return not rig.device.powered


def found(rig):
    tally, store, outcome = rig.boot()
    return outcome.status, view(tally, store)


def trial(rig, image, step, depth, stats):
    """Every cut of one step; and for one in `stride` of those, every cut of the next."""
    attempt(rig, image, step, 1 << 20)
    done, new = bytes(rig.device.data), found(rig)
    rig.device.data[:] = image
    old, cut = found(rig), 0
    stride = rig.stride if step or rig.unit < 32 else 1
    assert new[0] == "restored" and (new != old or stats["violations"])
    while attempt(rig, image, step, cut):
        stats["cuts"] += 1
        torn = bytes(rig.device.data)
        if found(rig) not in (old, new):
            stats["violations"] += 1
        elif depth and cut % stride == step % stride:
            trial(rig, torn, step + 1, depth - 1, stats)
        cut += 1
    return done


def main(kind, unit, steps, stride):
    random.seed(1)
    rig, stats = Rig(kind, unit, stride), {"cuts": 0, "violations": 0}
    image = bytes(rig.device.data)
    for step in range(steps):
        image = trial(rig, image, step, 1, stats)
    return stats
