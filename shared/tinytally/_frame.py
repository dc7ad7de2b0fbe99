"""Write a frame, as binary or as a line of text. `docs/format.md` gives the bytes.

A frame goes to a `write` function in pieces, among them the sketches' own buffers. That takes no
copy of the state, and less heap than generators would. MicroPython puts a call on the heap once it
has more than 11 locals and temporaries, which is why the functions on this path are so small.
"""

import struct
from binascii import b2a_base64

from tinytally._port import crc32

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any, Callable

    Write = Callable[[Any], object]
    Send = Callable[[Write], object]  # gives all its pieces to a Write, each time it is called

START = b"\x89TT\x01"  # the magic, and the version of the format
HEADER = "<IQIIIIIIB"  # length, period id, period number, board, boot, base, revision, time, flags
MARKER = b"@TT:"
CLOSED, MERGED, AFTER_DAMAGE = 1, 2, 4  # flags


def counted(text: str) -> bytes:
    if not isinstance(text, str):
        raise TypeError("a name is a str")
    data = text.encode()
    if len(data) > 64:
        raise ValueError("a name or label takes at most 64 bytes: " + text)
    return bytes((len(data),)) + data


class Frame:
    """A tally's frame, to be sent any number of times while its sketches are held.

    With `blank`, the frame that the tally will have once it is cleared.
    """

    def __init__(
        self, tally: "Any", saving: bool = False, flags: int = 0, blank: bool = False
    ) -> None:
        self._of = tally, saving, blank
        label = "" if tally.period is None else str(tally.period)
        head = counted(tally.device) + counted(label) + bytes((len(tally._sketches),))
        self._ends = head, b""
        self.size = 41 + Summed(len).close(self.send)
        fields = struct.pack(
            HEADER,
            self.size,
            tally._id,
            tally._number % (1 << 32),
            tally._board,
            tally._boot,
            tally._base,
            tally._revision % (1 << 32),
            tally._now(),
            tally._flags | flags,
        )
        self._ends = START + fields + head, b""
        out = Summed(len)
        self.send(out.write)
        self._ends = self._ends[0], struct.pack("<I", out._crc)

    def send(self, write: "Write") -> None:
        write(self._ends[0])
        for entry in self._of[0]._sketches:
            self._sketch(entry, write)
        write(self._of[0]._parts)
        write(self._ends[1])

    def _sketch(self, entry: "Any", write: "Write") -> None:
        write(counted(entry[0]))
        entry = entry[1]
        write(entry._spec())
        write(struct.pack("<H", len(entry._names)))
        write(entry._names)
        if self._of[2]:
            _blank(entry, write)
        else:
            write(entry._pack_notes(self._of[1]))
            write(entry.state)


def _blank(sketch: "Any", write: "Write") -> None:
    notes = sketch._pack_notes(True)
    write(notes[:1] + bytes(4 * sketch._notes) + notes[1 + 4 * sketch._notes :])
    for left in range(sketch.nbytes, 0, -32):
        write(bytes(min(32, left)))


class Summed:
    """Passes pieces on, and ends them with their CRC-32."""

    def __init__(self, write: "Write") -> None:
        self._to, self._crc, self._size = write, 0, 0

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


class Chunks:
    """Passes pieces on in chunks of one size, through a buffer that is used again."""

    def __init__(self, buffer: bytearray, write: "Write") -> None:
        self._buffer, self._to, self._fill = memoryview(buffer), write, 0

    def write(self, piece: "Any") -> None:
        at = 0
        while at < len(piece):
            take = min(len(self._buffer) - self._fill, len(piece) - at)
            self._buffer[self._fill : self._fill + take] = memoryview(piece)[at : at + take]
            at += take
            self._fill += take
            if self._fill == len(self._buffer):
                self.close()

    def close(self) -> None:
        fill, self._fill = self._fill, 0
        if fill:
            self._to(self._buffer[:fill])


def write_text(send: "Send", stream: "Any") -> None:
    def encode(chunk: "Any") -> None:
        _put(stream, b2a_base64(chunk).rstrip(b"=\n").replace(b"+", b"-").replace(b"/", b"_"))

    _put(stream, MARKER)
    out = Chunks(bytearray(21), encode)  # so that each copy of it is one block of heap
    send(out.write)
    out.close()
    _put(stream, b"\n")
    if hasattr(stream, "flush"):
        stream.flush()


def _put(stream: "Any", data: bytes) -> None:
    while data:
        try:
            sent = stream.write(data)
        except TypeError:  # a text stream on CPython
            sent = stream.write(data.decode())
        data = data[sent:] if sent else b""  # a UART that times out takes only a part
