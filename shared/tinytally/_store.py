"""What the stores share. A store holds one image, and replaces it whole or not at all.

    image = the frame of the open period, then the kept frames, oldest first

Files and RTC memory wrap an image in a record:

    "TTS" 1     serial u32      size u32      image      CRC-32 of all before it
"""

import struct
import time

from tinytally import _parse
from tinytally._frame import START, head, send
from tinytally._port import const, crc32, fresh, mix

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from typing import Any, Callable

    from tinytally._frame import Send, Write


# From kernels/words.py, by tools/make_kernels.py.
_KIND_TAGS = const(12)
_TAGS = const(1)
_NONCES = const(1)
_SAVING = const(1)
_BLANK = const(2)
_FLAGS_AT = const(40)
_BUSY = const(0)
_TORN = const(18)

_ID_AT = const(8)  # in a frame
_AFTER_DAMAGE = const(4)  # a flag

RECORD = b"TTS\x01"
DAMAGED = -1
MALFORMED = "the store is malformed, or two tallies write to it"


class Outcome:
    """What `restore` found. True if it restored a save.

    `status` is "restored", "first boot" or "damaged". `skipped` names the saved sketches that
    this program no longer has in that form, and `new` the tracked ones that start empty.
    """

    def __init__(self, status: str, skipped: "list[str]", new: "list[str]") -> None:
        self.status = status
        self.skipped = skipped
        self.new = new

    def __bool__(self) -> bool:
        return self.status == "restored"

    def __repr__(self) -> str:
        skipped = self.skipped and "; kept in the store, not restored: " + ", ".join(self.skipped)
        return self.status + (skipped or "")


class Store:
    """What every store does. A kind of store adds how its medium is read and written."""

    _most = 0x3FFFFFFF  # bytes in an image

    # A store supplies these. The first finds the newest whole image, and returns its size, 0 if
    # there never was one, or DAMAGED. The last takes (size, image, urgent), and replaces the image:
    # the old one must stay readable until the new one is whole.
    _open: "Any"
    _read: "Any"
    _write: "Any"

    def __init__(self) -> None:
        self._size: int | None = None  # of the image; None until the medium has been read
        self._stamp: tuple[int, int] | None = None  # the period and revision in the image
        # Whether the image's first frame has what was not restored; None until that is known.
        self._orphan: bool | None = None
        self._last: float | None = None
        self._tally: Any = None  # of the image that is being written
        self._parts: Any = ()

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

    def _copy(self, part: "Any", write: "Write") -> None:
        buffer = memoryview(bytearray(64))
        for done in range(0, part[1], 64):
            piece = buffer[: part[1] - done]
            self._read(part[0] + done, piece)
            write(piece)

    def _frames(self) -> "list[tuple[int, int, int]]":
        """Return the place, the size and the flags of each frame in the image."""
        frames = []
        at = 0
        while at < self._ready():
            size = int.from_bytes(self._bytes(at + 4, 4), "little")
            if not 48 <= size <= self._ready() - at:
                raise ValueError(MALFORMED)
            frames.append((at, size, self._bytes(at + _FLAGS_AT, 1)[0]))
            at += size
        return frames

    def _kept(self, tally: "Any") -> "list[Any]":
        frames = self._frames()
        if self._orphan is None:  # the program did not restore, so this may be another boot's save
            self._orphan = bool(frames) and not _is_of(tally, self._bytes(0, 16))
        return frames[1:] + frames[: self._orphan]

    def _image(self, write: "Write") -> None:
        for part in self._parts:
            self._send(part, write)

    def _send(self, part: "Any", write: "Write") -> None:
        if type(part) is tuple:
            self._copy(part, write)
        elif _TAGS and type(part) is bytearray:  # a whole frame
            write(part)
        else:  # the first frame is the open period's, and blank if that is only about to begin
            mode = _SAVING if _is_of(self._tally, part) else _BLANK
            send(self._tally, part, mode if part is self._parts[0] else 0, write)

    def _size_of(self, part: "Any") -> "Any":
        return part[1] if type(part) is tuple else int.from_bytes(part[4:8], "little")

    def _commit(self, urgent: bool) -> None:
        """Make the image of `_parts`: heads of new frames, and (where, size, flags) of old ones."""
        size = sum(map(self._size_of, self._parts))
        self._size = self._stamp = None  # after a failure, look at the medium again
        self._write(size, self._image, urgent)
        self._size = size
        self._orphan = False
        self._last = _seconds()
        self._parts = ()

    def _due(self, tally: "Any", every_s: int) -> "Any":
        if every_s and self._last is not None and 0 <= _seconds() - self._last < every_s:
            return False
        for _, sketch in tally._sketches:
            if sketch._changed() or sketch._w[_BUSY]:
                return True
        return self._stamp != (tally._id, tally._revision)

    def _save(self, tally: "Any") -> "Any":
        try:
            self._ready()
            return tally._with((_put, self, True))
        except MemoryError:  # the copy may have taken the room that the medium needs
            pass
        return tally._with((_put, self, False))

    def _restore(self, tally: "Any", nonce: object) -> Outcome:
        if not tally.sketches:
            raise ValueError("track the sketches first, then restore")
        self._size = self._stamp = None
        size = self._ready()
        self._orphan = size > 0
        tally._skipped = []  # an orphan, until all of it is restored
        new = self._load(tally) if size > 0 else tally.sketches
        if size < 0:
            tally._flags |= _AFTER_DAMAGE
        _renew(tally, nonce, size <= 0)
        status = "restored" if size > 0 else "damaged" if size else "first boot"
        return Outcome(status, tally._skipped, sorted(new))

    def _load(self, tally: "Any") -> "Any":
        """Fill the tally from the image, and return the sketches that the save did not have."""
        if self._bytes(0, 4) != START:
            raise ValueError("a newer tinytally wrote this store: upgrade the board")
        start = _parse.header(tally, self._bytes)[1]
        new = tally.sketches
        tally._base = tally._revision
        tally._revision += 1
        tags = b""
        for name, spec, names, notes, at in _parse.entries(self._bytes, start):
            sketch = new.get(name)
            if spec[0] == _KIND_TAGS:
                tags = names
                if _TAGS and tally.tags:
                    continue
                tally._id = fresh(
                    tally._id
                )  # a program without tags keeps the save, and starts anew
                tally._number = tally._base = 0
                return new
            # Slots may gain names, but a name that moves would take another's count.
            if sketch and sketch._spec() == spec and _extends(sketch._names, names):
                sketch._w[_TORN] = 1
                self._fill(at, sketch.state)
                _parse.revive(sketch, notes, tally._flags)
                sketch._w[_TORN] = 0
                del new[name]
            else:
                tally._skipped.append(name)
        self._orphan = bool(tally._skipped)
        if _TAGS and tally.tags and tags != tally._sketches[0][1]._names:
            tally._sketches[0][1]._changed_in(tally, self)
            return [name for name, s in tally.sketches.items() if name in new or not any(s.state)]
        if not new and not self._orphan:
            tally._revision = tally._base
            self._stamp = tally._id, tally._revision
        return new


def _seconds() -> "Any":
    return time.time() if hasattr(time, "time") else time.ticks_ms() // 1000  # type: ignore[attr-defined, operator, unused-ignore]


def _put(tally: "Any", store: Store, alone: bool = False) -> bool:
    """Save the open period: with the kept frames, unless `alone`."""
    store._tally = tally
    store._parts = [] if alone else store._kept(tally)
    store._parts.insert(0, head(tally, tally._period(), _SAVING))
    store._commit(alone)
    store._stamp = tally._id, tally._revision
    return True


def _is_of(tally: "Any", data: bytes) -> bool:
    """Whether a frame that begins so is of the tally's present period."""
    return data[_ID_AT : _ID_AT + 8] == struct.pack("<Q", tally._id)


def _renew(tally: "Any", nonce: object, first: bool) -> None:
    """Make what is random differ from the last boot's. This follows a restore."""
    if _NONCES and nonce is not None:
        tally._boot = mix(tally._boot, nonce) >> 34
        if first:
            tally._id = mix(tally._id, nonce)
    for _, sketch in tally._sketches:
        if hasattr(sketch, "_reseed"):
            sketch._reseed(nonce)


def _extends(names: bytes, saved: bytes) -> bool:
    return not saved or not names or (names + b"\n").startswith(saved + b"\n")


class Summed:
    """Passes pieces on, and ends them with their CRC-32."""

    def __init__(self, write: "Write") -> None:
        self._to = write
        self._crc = 0
        self._size = 0

    def write(self, piece: "Any") -> None:
        self._crc = crc32(piece, self._crc)
        self._size += len(piece)
        self._to(piece)

    def close(self, last: "Send | None" = None) -> int:
        """Pass on the last pieces, then the CRC. Returns the size of all."""
        if last:
            last(self.write)
        self._to(struct.pack("<I", self._crc))
        return self._size + 4


def wrap(serial: int, size: int, write: "Write") -> "Summed":
    """Begin a record. Closing it with the image ends it."""
    out = Summed(write)
    out.write(RECORD + struct.pack("<II", serial, size))
    return out


def unwrap(read: "Callable[[int], bytes]") -> "tuple[int, int] | None":
    """Return the serial and the size of the record that `read` gives, if it is whole."""
    head = read(12)
    if len(head) < 12 or head[:3] != RECORD[:3]:
        return None
    serial, size = struct.unpack("<II", head[4:])
    crc = crc32(head)
    left = size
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
