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

from tinytally._chunks import Chunks
from tinytally._port import const, crc32
from tinytally._store import DAMAGED, MALFORMED, Store, Summed

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from typing import Any

    from tinytally._frame import Send, Write

_HEADER = const(20)
_ENTRY = const(34)
MAGIC = b"TTJ\x01"


class JournalStore(Store):
    """Keeps a tally on a block device of two blocks or more, which it must have to itself.

    `program_bytes` is the flash's program unit. Data that is not a journal's is left alone, and
    saving raises, unless `erase` is true.
    """

    def __init__(self, device: "Any", program_bytes: int = 256, erase: bool = False) -> None:
        super().__init__()
        self._device = device
        self._unit = program_bytes
        self._erase = erase
        device.ioctl(1, 1)  # a `pyb.Flash` takes offsets only after this
        self._blocks: int = device.ioctl(4, 0)
        self._block: int = device.ioctl(5, 0) or 512
        block = self._block
        unit = program_bytes
        if not 1 < self._blocks < 65536 or not 0 < unit <= block or block & block - 1:
            raise ValueError("a journal needs 2 to 65,535 blocks, each a power of two in size")
        if unit & unit - 1 or block < 64:
            raise ValueError("program_bytes must be a power of two, and blocks 64 bytes or more")
        self._geometry = struct.pack("<HBB", self._blocks, len(bin(block)) - 3, len(bin(unit)) - 3)
        self._most = (self._blocks // 2 * block - _HEADER - 4) // _ENTRY * 32
        self._entry = memoryview(bytearray(_ENTRY))
        # Each chunk's newest copy, as half its offset in the generation. Taken now for images up
        # to 4.5 KiB, since a cramped heap may later have no gap so large.
        self._index = array("H", range(144))
        self._chunks = Chunks(bytearray(32), self._sift)
        self._units = Chunks(bytearray(max(unit, 64)), self._program)
        self._to = self._number = self._count = self._every = 0  # of the write in progress
        self._out: Write = len
        self._serial = self._start = self._at = self._end = self._span = self._length = 0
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
        while at < end and min(self._fetch(at, min(32, end - at))) == 255:
            at += 32
        return at >= end

    def _room(self, count: int) -> int:
        return -(-(_HEADER + count * _ENTRY + 4) // self._unit) * self._unit

    def _check(self, at: int) -> "Any":
        """(serial, size, chunks, span) of the record there, if it is whole."""
        head = bytes(self._fetch(at, _HEADER))
        record = struct.unpack("<IIHH", head[4:16])
        if head[:3] != MAGIC[:3] or self._room(record[2]) > self._blocks * self._block:
            return None
        crc = crc32(head)
        end = at + _HEADER + record[2] * _ENTRY
        for i in range(at + _HEADER, end, _ENTRY):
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
        room = span * self._block or self._end - at
        if self._serial >> 31 or span > self._blocks or self._room(count) > room:
            raise ValueError(MALFORMED)
        if span:
            wide = span * self._block > 0x20000
            if wide or count > len(self._index):
                self._index = array("i" if wide else "H", range(count))
            self._span = span
            self._start = at
            self._end = at + span * self._block
        for i in range(at + _HEADER, at + _HEADER + count * _ENTRY, _ENTRY):
            number = self._fetch(i, 2)[0] | self._entry[1] << 8
            if 32 * number >= self._length:
                raise ValueError(MALFORMED)
            self._index[number] = i + 2 - self._start >> 1
        self._at = at + self._room(count)

    def _open(self) -> int:
        self._serial = self._at = self._end = self._span = self._length = 0
        best = None
        start = 0
        marks = 0
        for at in range(0, self._blocks * self._block, self._block):
            marks += bytes(self._fetch(at, 3)) == MAGIC[:3]
            record = self._check(at)
            if record and record[3] and (not best or record[0] > best[0]):
                best = record
                start = at
        self._foreign = False
        if not best:
            # A claim that a cut left half written, or half erased, has only more bits set.
            claim = self._fetch(0, 4)
            torn = all(claim[i] & MAGIC[i] == MAGIC[i] for i in range(4))
            if torn and self._blank(_HEADER + 4, self._blocks * self._block):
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

    def _place(self, chunk: int) -> int:
        return self._start + 2 * self._index[chunk]

    def _read(self, at: int, into: memoryview) -> None:
        while len(into):
            part = into[: 32 - (at & 31)]
            self._io(self._device.readblocks, self._place(at >> 5) + (at & 31), part)
            at += len(part)
            into = into[len(part) :]

    def _sift(self, view: memoryview) -> None:
        if self._every or view != self._fetch(self._place(self._number), len(view)):
            self._count += 1
            self._out(struct.pack("<H", self._number))
            self._out(view)
            self._out(bytes(32 - len(view)))
        self._number += 1

    def _entries(self, image: "Send", every: int, write: "Write") -> int:
        """Write an entry for each chunk that has changed, or for every one. Returns how many."""
        self._every = every
        self._out = write
        self._number = self._count = self._chunks._fill = 0
        image(self._chunks.write)
        self._chunks.close()
        self._out = len
        return self._count

    def _program(self, view: memoryview) -> None:
        self._io(self._device.writeblocks, self._to, view)
        self._to += len(view)

    def _append(self, at: int, size: int, count: int, span: int, image: "Send") -> None:
        if span:
            self._wipe(at // self._block, span)
        self._to = at
        self._units._fill = 0
        out = Summed(self._units.write)
        out.write(MAGIC + struct.pack("<IIHH", self._serial + 1, size, count, span))
        out.write(self._geometry)
        self._entries(image, span, out.write)
        for left in range(self._room(count) - out.close(), 0, -32):
            self._units.write(b"\xff" * min(left, 32))
        self._units.close()
        self._device.ioctl(3, 0)  # sync: a device may cache its writes
        record = self._check(at)
        if not record:
            raise OSError(5)  # the flash did not take it
        self._take(at, record)

    def _wipe(self, first: int, count: int) -> None:
        for block in range(first, first + count):
            if self._device.ioctl(6, block % self._blocks):
                raise OSError(5)
        self._device.ioctl(3, 0)

    def _write(self, size: int, image: "Send", urgent: bool) -> None:
        if size == self._length:
            count = self._entries(image, False, len)
            end = self._at + self._room(count)
            if end <= self._end and self._blank(self._at, end):
                self._append(self._at, size, count, 0, image)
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
            self._append(0, 0, 0, 1, lambda write: None)
        claim = -1 if self._length else self._end // self._block - 1
        span = min(span, self._blocks - self._span)
        at = self._end % (self._blocks * self._block)
        self._append(at, size, count, span, image)
        if claim >= 0:
            self._wipe(claim, 1)  # or damage to this save would pass for a first boot
