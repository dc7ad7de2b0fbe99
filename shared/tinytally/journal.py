"""A store on raw NOR flash that appends only what changed.

The image is cut into chunks of 32 bytes. A record holds some of them, and is padded with 0xFF to
whole program units:

    "TTJ" 1   serial u32   image size u32   chunks u16   span u16
    blocks u16   log2(block size) u8   log2(program unit) u8
    chunks * (number u16, 32 bytes)    CRC-32 of all before it

A generation is `span` blocks, erased together. It opens with a record of every chunk; later
records have span 0. When it is full, the next one takes the blocks that follow, round the ring.
Before the first save, an empty generation claims the blank device; it is erased after that save.
"""

import struct
from array import array

from tinytally._frame import chunks
from tinytally._port import const, crc32
from tinytally._store import DAMAGED, Store

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any, Iterable, Iterator

    from tinytally._store import Image

_HEAD = const(20)
_ENTRY = const(34)
MAGIC = b"TTJ\x01"


class JournalStore(Store):
    """Keeps a tally on a block device of two blocks or more, which it must have to itself.

    `program_bytes` is the flash's program unit. Data that is not a journal's is left alone, and
    saving raises, unless `erase` is true.
    """

    def __init__(self, device: "Any", program_bytes: int = 256, erase: bool = False) -> None:
        self._device, self._unit, self._erase = device, program_bytes, erase
        self._blocks: int = device.ioctl(4, 0)
        self._block: int = device.ioctl(5, 0) or 512
        block, unit = self._block, program_bytes
        if not 1 < self._blocks < 65536 or not 0 < unit <= block or block & block - 1:
            raise ValueError("a journal needs 2 to 65,535 blocks, each a power of two in size")
        if unit & unit - 1 or block < 64:
            raise ValueError("program_bytes must be a power of two, and blocks 64 bytes or more")
        self._geometry = struct.pack("<HBB", self._blocks, len(bin(block)) - 3, len(bin(unit)) - 3)
        self._entry = memoryview(bytearray(_ENTRY))
        self._index = array("i")  # where each chunk's newest copy lies
        self._serial = self._at = self._end = self._span = self._length = 0
        self._foreign = False

    def _io(self, method: "Any", at: int, view: memoryview) -> None:
        while len(view):
            offset = at % self._block
            part = view[: self._block - offset]
            if method(at // self._block % self._blocks, part, offset):
                raise OSError(5)
            at += len(part)
            view = view[len(part) :]

    def _fetch(self, at: int, size: int) -> memoryview:
        view = self._entry[:size]
        self._io(self._device.readblocks, at, view)
        return view

    def _blank(self, at: int, end: int) -> bool:
        return all(min(self._fetch(i, min(32, end - i))) == 255 for i in range(at, end, 32))

    def _room(self, count: int) -> int:
        return -(-(_HEAD + count * _ENTRY + 4) // self._unit) * self._unit

    def _check(self, at: int) -> "Any":
        """(serial, size, chunks, span) of the record there, if it is whole."""
        head = bytes(self._fetch(at, _HEAD))
        record = struct.unpack("<IIHH", head[4:16])
        if head[:3] != MAGIC[:3] or self._room(record[2]) > self._blocks * self._block:
            return None
        crc, end = crc32(head), at + _HEAD + record[2] * _ENTRY
        for i in range(at + _HEAD, end, _ENTRY):
            crc = crc32(self._fetch(i, _ENTRY), crc)
        if bytes(self._fetch(end, 4)) != struct.pack("<I", crc):
            return None
        if head[3] != MAGIC[3]:
            raise ValueError("journal format %d is unknown here: upgrade tinytally" % head[3])
        if head[16:] != self._geometry or (record[3] and record[2] != (record[1] + 31) // 32):
            if self._erase:
                return None
            raise ValueError("the journal has another geometry: use that, or pass erase=True")
        return record

    def _take(self, at: int, record: "Any") -> None:
        """Make a whole record part of the image."""
        self._serial, self._length, count, span = record
        if span:
            self._index = array("i", bytes(4 * count))
            self._span, self._end = span, at + span * self._block
        for i in range(at + _HEAD, at + _HEAD + count * _ENTRY, _ENTRY):
            number = self._fetch(i, 2)
            self._index[number[0] | number[1] << 8] = i + 2
        self._at = at + self._room(count)

    def _open(self) -> int:
        self._serial = self._at = self._end = self._span = self._length = 0
        best, start, marks = None, 0, 0
        for at in range(0, self._blocks * self._block, self._block):
            marks += bytes(self._fetch(at, 3)) == MAGIC[:3]
            record = self._check(at)
            if record and record[3] and (not best or record[0] > best[0]):
                best, start = record, at
        self._foreign = False
        if not best:
            # A claim that a cut left half written, or half erased, has only more bits set.
            claim = self._fetch(0, 4)
            torn = all(claim[i] & MAGIC[i] == MAGIC[i] for i in range(4))
            if torn and self._blank(_HEAD + 4, self._blocks * self._block):
                return 0
            self._foreign = not marks or self._erase
            return DAMAGED
        self._take(start, best)
        while self._at < self._end:
            record = self._check(self._at)
            if not record or record[3] or record[:2] != (self._serial + 1, self._length):
                break
            self._take(self._at, record)
        return self._length

    def _read(self, at: int, into: memoryview) -> None:
        while len(into):
            part = into[: 32 - (at & 31)]
            self._io(self._device.readblocks, self._index[at >> 5] + (at & 31), part)
            at += len(part)
            into = into[len(part) :]

    def _entries(self, image: "Iterable[Any]", every: bool) -> "Iterator[bytes]":
        for number, view in enumerate(chunks(image, 32)):
            chunk = bytes(view)
            if every or chunk != bytes(self._fetch(self._index[number], len(chunk))):
                yield struct.pack("<H32s", number, chunk)

    def _record(self, size: int, count: int, span: int, entries: "Any") -> "Iterator[bytes]":
        head = MAGIC + struct.pack("<IIHH", self._serial + 1, size, count, span) + self._geometry
        crc = crc32(head)
        yield head
        for entry in entries:
            crc = crc32(entry, crc)
            yield entry
        yield struct.pack("<I", crc)
        for left in range(self._room(count) - _HEAD - count * _ENTRY - 4, 0, -32):
            yield b"\xff" * min(left, 32)

    def _append(self, at: int, size: int, count: int, span: int, entries: "Any") -> None:
        if span:
            self._wipe(at // self._block, span)
        to = at
        for part in chunks(self._record(size, count, span, entries), max(self._unit, 64)):
            self._io(self._device.writeblocks, to, part)
            to += len(part)
        record = self._check(at)
        if not record:
            raise OSError(5)  # the flash did not take it
        self._take(at, record)

    def _wipe(self, first: int, count: int) -> None:
        for block in range(first, first + count):
            if self._device.ioctl(6, block % self._blocks):
                raise OSError(5)

    def _write(self, size: int, image: "Image", urgent: bool) -> None:
        if size == self._length:
            count = sum(1 for _ in self._entries(image(), False))
            end = self._at + self._room(count)
            if end <= self._end and self._blank(self._at, end):
                self._append(self._at, size, count, 0, self._entries(image(), False))
                return
        count = (size + 31) // 32
        least = -(-self._room(count) // self._block)
        span = min(-(-2 * self._room(count) // self._block), self._blocks // 2)
        if least > min(span, self._blocks - self._span):
            raise OSError("%d bytes need a journal of %d blocks" % (size, 2 * least))
        if not self._span:
            if self._foreign:
                if not self._erase:
                    raise OSError("the device holds other data: pass erase=True to wipe it")
                self._wipe(0, self._blocks)
            self._append(0, 0, 0, 1, ())
        claim = -1 if self._length else self._end // self._block - 1
        span = min(span, self._blocks - self._span)
        at = self._end % (self._blocks * self._block)
        self._append(at, size, count, span, self._entries(image(), True))
        if claim >= 0:
            self._wipe(claim, 1)  # or damage to this save would pass for a first boot
