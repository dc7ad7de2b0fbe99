"""What the stores share. A store holds one image, and replaces it whole or not at all.

    image = the frame of the open period, then the kept frames, oldest first

Files and RTC memory wrap an image in a record:

    "TTS" 1     serial u32      size u32      image      CRC-32 of all before it
"""

import struct
import time

from tinytally import _frame, _parse
from tinytally._port import crc32

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any, Callable

    from tinytally._frame import Send, Write

RECORD = b"TTS\x01"
DAMAGED = -1
MALFORMED = "the store is malformed, or two tallies write to it"


class Outcome:
    """What `restore` found. True if it restored a save.

    `status` is "restored", "first boot" or "damaged". `skipped` names the saved sketches that
    this program no longer has in that form, and `new` the tracked ones that start empty.
    """

    def __init__(self, status: str, skipped: "list[str]", new: "list[str]") -> None:
        self.status, self.skipped, self.new = status, skipped, new

    def __bool__(self) -> bool:
        return self.status == "restored"

    def __repr__(self) -> str:
        skipped = self.skipped and "; kept in the store, not restored: " + ", ".join(self.skipped)
        return self.status + (skipped or "")


class Store:
    """A store supplies `_open`, `_read` and `_write`."""

    _most = 0x3FFFFFFF  # bytes in an image

    def __init__(self) -> None:
        self._size: int | None = None  # of the image; None until the medium has been read
        self._stamp: tuple[int, int] | None = None  # the period and revision in the image
        # Whether the image's first frame has what was not restored; None until that is known.
        self._orphan: bool | None = None
        self._last: float | None = None
        self._parts: Any = ()  # of the image that is being written

    def _open(self) -> int:
        """Find the newest whole image. Returns its size, 0 if there never was one, or DAMAGED."""
        raise NotImplementedError

    def _read(self, at: int, into: memoryview) -> None:
        raise NotImplementedError

    def _write(self, size: int, image: "Send", urgent: bool) -> None:
        """Replace the image. The old one must stay readable until the new one is whole."""
        raise NotImplementedError

    def _ready(self) -> int:
        if self._size is None:
            self._size = self._open()
        return self._size

    def _bytes(self, at: int, size: int) -> bytes:
        return bytes(self._fill(at, bytearray(size)))

    def _fill(self, at: int, data: bytearray) -> bytearray:
        if at + len(data) > self._ready():
            raise ValueError(MALFORMED)
        self._read(at, memoryview(data))
        return data

    def _copy(self, frame: "tuple[int, ...]", write: "Write") -> None:
        buffer = memoryview(bytearray(64))
        for done in range(0, frame[1], 64):
            part = buffer[: frame[1] - done]
            self._read(frame[0] + done, part)
            write(part)

    def _resend(self, tally: "Any", stream: "Any") -> None:
        for frame in self._kept(tally):
            _frame.write_text(lambda write: self._copy(frame, write), stream)  # noqa: B023

    def _frames(self) -> "list[tuple[int, int, int]]":
        """(where, size, flags) of each frame in the image."""
        frames, at = [], 0
        while at < self._ready():
            size = int.from_bytes(self._bytes(at + 4, 4), "little")
            if not 48 <= size <= self._ready() - at:
                raise ValueError(MALFORMED)
            frames.append((at, size, self._bytes(at + 40, 1)[0]))
            at += size
        return frames

    def _kept(self, tally: "Any") -> "list[Any]":
        frames = self._frames()
        if self._orphan is None:  # the program did not restore, so this may be another boot's save
            self._orphan = bool(frames) and self._bytes(8, 8) != struct.pack("<Q", tally._id)
        return frames[1:] + frames[: self._orphan]

    def _due(self, every_s: int) -> bool:
        return not every_s or self._last is None or not 0 <= time.time() - self._last < every_s

    def _image(self, write: "Write") -> None:
        for part in self._parts:
            if isinstance(part, tuple):
                self._copy(part, write)
            else:
                part.send(write)

    def _commit(self, tally: "Any", parts: "list[Any]", urgent: bool) -> None:
        """Make the image of these parts: new frames, and (where, size, flags) of old ones."""
        size = sum(map(_size_of, parts))
        self._parts = parts
        self._size = self._stamp = None  # after a failure, look at the medium again
        self._write(size, self._image, urgent)
        self._size, self._stamp, self._orphan = size, (tally._id, tally._revision), False
        self._last, self._parts = time.time(), ()

    def _save(self, tally: "Any") -> bool:
        if self._stamp == (tally._id, tally._revision):
            return False
        self._commit(tally, [_frame.Frame(tally, True)] + self._kept(tally), False)
        return True

    def _forget(self, tally: "Any") -> None:
        if self._kept(tally):
            self._commit(tally, [_frame.Frame(tally, True)], True)

    def _close(self, tally: "Any", opened: "Any", keep: int) -> None:
        kept = self._kept(tally)
        closed = [frame for frame in kept if frame[2] & _frame.CLOSED]
        if keep > 0:
            kept.append(_frame.Frame(tally, False, _frame.CLOSED))
        old = tally._period(opened)
        try:
            kept.insert(0, _frame.Frame(tally, True, 0, True))
            while closed and (len(closed) >= keep or sum(map(_size_of, kept)) > self._most):
                kept.remove(closed.pop(0))
            self._commit(tally, kept, True)
        finally:
            tally._period(old)

    def _restore(self, tally: "Any", nonce: object) -> Outcome:
        self._size = self._stamp = None
        size, new = self._ready(), tally.sketches
        skipped: list[str] = []
        if not new:
            raise ValueError("track the sketches first, then restore")
        self._orphan, tally._skipped = False, skipped
        if size > 0:
            if self._bytes(0, 4) != _frame.START:
                raise ValueError("a newer tinytally wrote this store: upgrade the board")
            start = _parse.header(tally, self._bytes)[1]
            tally._base = tally._revision
            for name, spec, names, notes, at in _parse.entries(self._bytes, start):
                sketch = new.get(name)
                # Slots may gain names, but a name that moves would take another's count.
                if sketch and sketch._spec() == spec and _extends(sketch._names, names):
                    self._fill(at, sketch.state)
                    _parse.revive(sketch, notes)
                    del new[name]
                else:
                    skipped.append(name)
            self._orphan = bool(skipped)
            if new or skipped:
                tally._revision += 1
            else:
                self._stamp = tally._id, tally._revision
        elif size:
            tally._flags |= _frame.AFTER_DAMAGE
        tally._renew(nonce, size <= 0)
        status = "restored" if size > 0 else "damaged" if size else "first boot"
        return Outcome(status, skipped, sorted(new))


def _size_of(part: "Any") -> "Any":
    return part[1] if isinstance(part, tuple) else part.size


def _extends(names: bytes, saved: bytes) -> bool:
    return not saved or not names or (names + b"\n").startswith(saved + b"\n")


def wrap(serial: int, size: int, write: "Write") -> "_frame.Summed":
    """Begin a record. Closing it with the image ends it."""
    out = _frame.Summed(write)
    out.write(RECORD + struct.pack("<II", serial, size))
    return out


def unwrap(read: "Callable[[int], bytes]") -> "tuple[int, int] | None":
    """(serial, size) of the record that `read` gives in order, if it is whole."""
    head = read(12)
    if len(head) < 12 or head[:3] != RECORD[:3]:
        return None
    serial, size = struct.unpack("<II", head[4:])
    crc, left = crc32(head), size
    while left:
        part = read(min(left, 64))
        if not part:
            return None
        crc = crc32(part, crc)
        left -= len(part)
    if read(4) != struct.pack("<I", crc):
        return None
    if head[3] != RECORD[3]:
        raise ValueError("store format %d is unknown here: upgrade tinytally" % head[3])
    return serial, size
