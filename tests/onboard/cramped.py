"""Save, restore and dump a tally of 4 KiB with little heap free."""

import gc
import io

import vfs

from tinytally import Tally
from tinytally.counters import Morris
from tinytally.files import FileStore
from tinytally.histogram import Histogram
from tinytally.journal import JournalStore
from tinytally.legions import Legions


class Flash:
    """Copies through views, so that only the store's own heap counts."""

    def __init__(self):
        self.data = memoryview(bytearray(b"\xff" * 49152))

    def readblocks(self, block, buffer, offset):
        buffer[:] = self.data[block * 4096 + offset : block * 4096 + offset + len(buffer)]

    def writeblocks(self, block, buffer, offset):
        self.data[block * 4096 + offset : block * 4096 + offset + len(buffer)] = buffer

    def ioctl(self, operation, block):
        for i in range(4096 if operation == 6 else 0):
            self.data[block * 4096 + i] = 255
        return 12 if operation == 4 else 4096 if operation == 5 else 0


class Sink(io.IOBase):
    size = 0

    def write(self, data):
        self.size += len(data)
        return len(data)


def main(kind, free):
    tally, sink = Tally(4096, "cramped"), Sink()
    keys = tally.track("keys", Legions(3000))
    values = tally.track("values", Histogram(1064))
    tally.track("events", Morris(32))
    if kind == "littlefs":  # as a Pico has it
        flash = Flash()
        vfs.VfsLfs2.mkfs(flash, progsize=256)
        vfs.mount(vfs.VfsLfs2(flash, progsize=256), "/flash")
    path = "/flash/cramped" if kind == "littlefs" else "cramped"
    store = JournalStore(Flash()) if kind == "journal" else FileStore(path)
    for i in range(5000):
        keys.add(i)
    gc.collect()
    room = bytearray(free)
    ballast = None
    for size in 4096, 128, 0:
        try:
            while True:
                ballast = [ballast, bytearray(size)] if size else (ballast,)
        except MemoryError:
            pass
    for _ in range(20):
        try:
            ballast = (ballast,)
        except MemoryError:
            gc.collect()
    room = None
    gc.collect()
    left = gc.mem_free()
    for i in range(12):
        values.add(i)
        tally.save(store)
    before = sum(keys.state)
    keys.clear()
    restored = bool(tally.restore(store)) and sum(keys.state) == before
    tally.dump(sink)
    ballast = room
    return {"free": left, "restored": restored, "dumped": sink.size}
