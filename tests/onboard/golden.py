"""All that must come out the same on every runtime, as hex."""

import os
from array import array
from binascii import hexlify

from nor import NorFlash
from samples import Memory, filled

from tinytally import Tally, _reset
from tinytally.files import FileStore
from tinytally.histogram import Histogram
from tinytally.journal import JournalStore
from tinytally.legions import Legions
from tinytally.rtc import RTCStore

KEYS = (7, -7, 2**31, 2**64, "7", b"7", bytearray(b"7"), memoryview(b"7"), "é", "", 7.0, True, None)
KEYS += (2**64 - 1, -1, -(2**63), -(2**63) - 1, 2**30 - 1, 2**30, -(2**30), array("H", [55, 1]))
VALUES = (3, 0.21, -0.0, 1e-30, -1e30, 2**29, -(2**29) - 1, 2**70 + 1, 2**2000, True, "3", None)
VALUES += (float("nan"), float("inf"))


def outcome(sketch, value):
    try:
        sketch.add(value)
    except (TypeError, ValueError) as error:
        return type(error).__name__
    notes = bytes((sketch._notes,)) + bytes(sketch._w[4 : 4 + sketch._notes])
    return hexlify(sketch.state + notes).decode()


def saved(store):
    """A save, a closed period, and a save again; then the states that a restore finds."""
    tally = Tally(100, "golden", period=1)
    tally._id, tally._boot, tally._board = 1, 1, 3
    keys = tally.track("keys", Legions(44))
    for i in range(300):
        keys.add(i)
        if i % 50 == 49:
            tally.save(store)
        if i == 199:
            next_id, _reset.next_id = _reset.next_id, lambda old: 2
            tally.reset(2, store)
            _reset.next_id = next_id
    keys.clear()
    assert tally.restore(store) and tally.period == 2
    return [hexlify(t["keys"].state).decode() for t in [tally] + list(tally.kept(store))]


def main():
    files = {"%d.frame" % count: filled(count).to_bytes() for count in (0, 1, 2000)}
    tally = filled(2000)
    files["plain.packets"] = b"\n".join(hexlify(packet) for packet in tally.packets(51))
    files["coded.packets"] = b"\n".join(hexlify(packet) for packet in tally.packets(51, True))
    flash, memory = NorFlash(4, 1024, 16), Memory()
    stores = FileStore("golden"), JournalStore(flash, 16), RTCStore(rtc=memory)
    restored = [saved(store) for store in stores]
    files["journal.img"], files["rtc.bin"] = flash.data, memory.data
    for slot in "01":
        with open("golden." + slot, "rb") as file:
            files["tally." + slot] = file.read()
        os.remove("golden." + slot)
    for name in "morris", "mcounter", "coin", "longest-run":
        tally[name].increment(1, 10**6)
    tally["morris-11"].increment(1, 2**31)
    for name in "legions", "hll", "histogram", "mcounter-cyclic":
        other = Tally.from_bytes(filled(700).to_bytes())[name]
        tally[name].merge(other)
    tally["histogram"].add_many(array("h", range(-300, 300, 7)))
    tally["histogram"].add_many(array("H", range(60000, 65000, 70)))
    tally["legions"].add_many(bytes(range(240)), 6)
    tally["coin"].increment_many(bytes(range(8)) * 9)
    files["bulk.frame"] = tally.to_bytes()
    return {
        "files": {name: hexlify(data).decode() for name, data in files.items()},
        "restored": restored,
        "keys": [outcome(Legions(16), key) for key in KEYS],
        "values": [outcome(Histogram(16), value) for value in VALUES],
        "board": [tally["legions"].estimate(), round(tally["histogram"].quantile(0.9))],
    }
