"""Read a binary frame. The same code serves the board's restore, a gateway and the host."""

import struct

from tinytally._frame import HEADER, START
from tinytally._port import crc32

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any, Callable, Iterator

    Read = Callable[[int, int], bytes]

# A kind's number in a frame is its place here, counted from 1.
KINDS = (
    "legions.Legions",
    "hll.HyperLogLog",
    "histogram.Histogram",
    "counters.Morris",
    "counters.MCounter",
    "counters.CoinCounter",
    "counters.LongestRun",
)


def _text(read: "Read", at: int) -> "tuple[str, int]":
    size = read(at, 1)[0]
    if size > 64:
        raise ValueError("a name in the frame is too long")
    return str(read(at + 1, size), "utf-8"), at + 1 + size


def header(tally: "Any", read: "Read") -> "tuple[str, int]":
    """Give the tally the frame's period. Returns the device's name, and where sketches begin."""
    fields = struct.unpack(HEADER, read(4, 37))
    tally._id, tally._number = fields[1:3]
    tally._revision, tally._flags = fields[6], fields[8]
    device, at = _text(read, 41)
    label, at = _text(read, at)
    try:
        tally.period = int(label) if str(int(label)) == label else label
    except ValueError:
        tally.period = label or None
    return device, at


def entries(read: "Read", at: int) -> "Iterator[tuple[str, bytes, bytes, bytes, int]]":
    """(name, spec, slot names, notes, where the state begins) of each sketch."""
    count = read(at, 1)[0]
    at += 1
    for _ in range(count):
        name, at = _text(read, at)
        spec = read(at, 4 + 4 * read(at + 3, 1)[0])
        at += len(spec)
        names = read(at + 2, int.from_bytes(read(at, 2), "little"))
        at += 2 + len(names)
        notes = read(at + 1, 4 * read(at, 1)[0])
        at += 1 + len(notes)
        yield name, spec, names, notes, at
        at += spec[1] | spec[2] << 8


def revive(sketch: "Any", notes: bytes) -> None:
    """Finish a sketch whose state has just been read."""
    if len(notes) > 4 * max(sketch._notes, sketch._saved_notes):
        raise ValueError("a sketch has more notes than its kind")
    for i, note in enumerate(struct.unpack("<%dI" % (len(notes) // 4), notes)):
        sketch._w[4 + i] = min(note, 0x1FFFFFFF if i >= sketch._notes else 0x3FFFFFFF)
    sketch._reload()


def build(spec: bytes) -> "Any":
    """An empty sketch with this spec."""
    if not 1 <= spec[0] <= len(KINDS):
        raise ValueError("unknown kind of sketch %d: upgrade tinytally" % spec[0])
    module, name = KINDS[spec[0] - 1].split(".")
    sketch = object.__new__(getattr(__import__("tinytally." + module, None, None, ("",)), name))
    try:
        sketch._setup(spec[1] | spec[2] << 8, *struct.unpack("<%dI" % spec[3], spec[4:]))
    except TypeError:
        raise ValueError("a sketch has the wrong number of parameters")
    return sketch


def load(tally: "Any", frame: bytes) -> None:
    """Fill an empty tally from a whole frame."""
    end = len(frame) - 4
    if frame[:3] != START[:3]:
        raise ValueError("not a tinytally frame")
    if end < 8 or int.from_bytes(frame[4:8], "little") != len(frame):
        raise ValueError("the frame is cut short, or its length is damaged")
    if crc32(memoryview(frame)[:end]) != int.from_bytes(frame[end:], "little"):
        raise ValueError("the frame's checksum is wrong")
    if frame[3] != START[3]:
        raise ValueError("format version %d is unknown here: upgrade tinytally" % frame[3])

    def read(at: int, size: int) -> bytes:
        if at + size > end:
            raise ValueError("the frame ends before its last sketch")
        return bytes(frame[at : at + size])

    tally.device, start = header(tally, read)
    _, _, _, tally._board, tally._boot, tally._base, revision, tally._time, _ = struct.unpack(
        HEADER, read(4, 37)
    )
    after = start + 1
    for name, spec, names, notes, at in entries(read, start):
        state = read(at, spec[1] | spec[2] << 8)
        sketch = build(spec)
        sketch.state[:] = state
        if names:
            sketch._names = names
        revive(sketch, notes)
        tally.budget += len(state)
        tally.track(name, sketch)
        after = at + len(state)
    tally._revision = revision
    tally._parts = read(after, end - after)
