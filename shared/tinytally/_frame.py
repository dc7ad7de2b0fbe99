"""Write a frame, as binary or as a line of text. `docs/format.md` gives the bytes.

A frame comes in pieces, among them the sketches' own buffers, so that writing it takes no copy
of the state, and no more heap for many sketches than for one.
"""

import struct
from binascii import b2a_base64

from tinytally._port import crc32

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any, Iterable, Iterator

START = b"\x89TT\x01"  # the magic, and the version of the format
HEADER = "<IQIIIIIIB"  # length, period id, period number, board, boot, base, revision, time, flags
MARKER = b"@TT:"
CLOSED, MERGED, AFTER_DAMAGE = 1, 2, 4  # flags


def counted(text: str) -> bytes:
    data = text.encode()
    if len(data) > 64:
        raise ValueError("a name or label takes at most 64 bytes: " + text)
    return bytes((len(data),)) + data


class Pieces:
    """A tally's frame, to be read any number of times while its sketches are held.

    With `blank`, the frame that the tally will have once it is cleared.
    """

    def __init__(
        self, tally: "Any", saving: bool = False, flags: int = 0, blank: bool = False
    ) -> None:
        self._with = tally, saving, blank
        label = "" if tally.period is None else str(tally.period)
        head = counted(tally.device) + counted(label) + bytes((len(tally._sketches),))
        self._head = head
        self.size = 41 + sum(len(piece) for piece in self)
        self._head = (
            START
            + struct.pack(
                HEADER,
                self.size,
                tally._id,
                tally._number,
                tally._board,
                tally._boot,
                tally._base,
                tally._revision,
                tally._now(),
                tally._flags | flags,
            )
            + head
        )

    def __iter__(self) -> "Iterator[Any]":
        tally, saving, blank = self._with
        crc = crc32(self._head)
        yield self._head
        for name, sketch in tally._sketches:
            notes = sketch._pack_notes(saving)
            state: Any = (sketch.state,)
            if blank:
                notes = notes[:1] + bytes(4 * sketch._notes) + notes[1 + 4 * sketch._notes :]
                state = (bytes(min(32, left)) for left in range(sketch.nbytes, 0, -32))
            head = counted(name) + sketch._spec() + struct.pack("<H", len(sketch._names))
            for pieces in (head, sketch._names, notes), state:
                for piece in pieces:
                    crc = crc32(piece, crc)
                    yield piece
        yield tally._parts
        yield struct.pack("<I", crc32(tally._parts, crc))


def chunks(parts: "Iterable[Any]", size: int) -> "Iterator[Any]":
    """The bytes of all parts, `size` at a time, through one buffer that is used again."""
    buffer, fill = memoryview(bytearray(size)), 0
    for part in parts:
        view, at = memoryview(part), 0
        while at < len(view):
            take = min(size - fill, len(view) - at)
            buffer[fill : fill + take] = view[at : at + take]
            at += take
            fill += take
            if fill == size:
                yield buffer
                fill = 0
    if fill:
        yield buffer[:fill]


def write_text(parts: "Iterable[Any]", stream: "Any") -> None:
    _send(stream, MARKER)
    for chunk in chunks(parts, 48):
        _send(stream, b2a_base64(chunk).rstrip(b"=\n").replace(b"+", b"-").replace(b"/", b"_"))
    _send(stream, b"\n")
    if hasattr(stream, "flush"):
        stream.flush()


def _send(stream: "Any", data: bytes) -> None:
    while data:
        try:
            sent = stream.write(data)
        except TypeError:  # a text stream on CPython
            sent = stream.write(data.decode())
        data = data[sent:] if sent else b""  # a UART that times out takes only a part
