"""Build a tally from a whole frame, as a gateway does. Loaded on first use."""

import struct

from tinytally._frame import HEADER, START
from tinytally._parse import entries, header, revive
from tinytally._port import const, crc32

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from typing import Any

# Written by tools/make_kernels.py. A kind's number in a frame is its place here, counted from 1.
KINDS = (
    "legions.Legions",
    "hll.HyperLogLog",
    "histogram.Histogram",
    "counters.Morris",
    "counters.MCounter",
    "counters.CoinCounter",
    "counters.LongestRun",
    "counters.Counter",
    "summary.Summary",
    "frequent.Frequent",
    "recent.Recent",
    "_tags.Tags",
)


def _class(number: int) -> "Any":
    module, name = KINDS[number - 1].split(".")
    return getattr(__import__("tinytally." + module, None, None, ("",)), name)


def build(spec: bytes) -> "Any":
    """An empty sketch with this spec."""
    if not 1 <= spec[0] <= len(KINDS):
        raise ValueError("unknown kind of sketch %d: upgrade tinytally" % spec[0])
    sketch = object.__new__(_class(spec[0]))
    try:
        sketch._setup(spec[1] | spec[2] << 8, *struct.unpack("<%dI" % spec[3], spec[4:]))
    except TypeError:
        raise ValueError("a sketch has the wrong number of parameters")
    return sketch


def load(tally: "Any", frame: bytes) -> "Any":
    """Fill an empty tally from a whole frame, and return it."""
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
            sketch._labels = names.split(b"\xff")[0].decode().split("\n")  # a unit may follow
        revive(sketch, notes, tally._flags)
        if not state:
            tally.tags = sketch._parsed()
        tally.budget += len(state)
        tally.track(name, sketch)
        after = at + len(state)
    tally._revision = revision
    tally._parts = read(after, end - after)
    return tally
