"""Read the parts of a binary frame. The same code serves a restore, a gateway and the host."""

import struct

from tinytally._frame import HEADER
from tinytally._port import const

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from typing import Any, Callable, Iterator

    Read = Callable[[int, int], bytes]

# From kernels/words.py, by tools/make_kernels.py.
_MOST = const(0x3FFFFFFF)
_GRIDS = const(1)
_EXACT_STEPS = const(16)
_OLD_STEPS = const(48)
_DROPPED = const(4)


def _text(read: "Read", at: int) -> "tuple[str, int]":
    size = read(at, 1)[0]
    if size > 64:
        raise ValueError("a name in the frame is too long")
    return str(read(at + 1, size), "utf-8"), at + 1 + size


def header(tally: "Any", read: "Read") -> "tuple[str, int]":
    """Give the tally the frame's period. Returns the device's name, and where sketches begin."""
    fields = struct.unpack(HEADER, read(4, 37))
    tally._id, tally._number = fields[1:3]
    tally._revision = fields[6]
    tally._flags = fields[8]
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


def revive(sketch: "Any", notes: bytes, flags: int) -> None:
    """Finish a sketch whose state has just been read from a frame with these flags."""
    if _GRIDS and sketch._rounding and not flags & _EXACT_STEPS and any(sketch.state):
        sketch._rounding = _OLD_STEPS
    if len(notes) > 4 * (3 if hasattr(sketch, "_reseed") else sketch._notes):
        raise ValueError("a sketch has more notes than its kind")
    for i, note in enumerate(struct.unpack("<%dI" % (len(notes) // 4), notes)):
        sketch._w[_DROPPED + i] = min(note, 0x1FFFFFFF if i >= sketch._notes else _MOST)
    sketch._reload()
