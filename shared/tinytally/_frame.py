"""Write a frame, as binary or as a line of text. `docs/format.md` gives the bytes.

A frame goes to a `write` function in pieces: a head that was made beforehand, and what follows from
the tally. That is its copies of the states if it has taken any, and else the sketches' own buffers.
It takes less heap than generators would, and none in one piece.
"""

import struct
from binascii import b2a_base64

from tinytally._port import const, crc32

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from typing import Any, Callable

    Write = Callable[[Any], object]
    Send = Callable[[Write], object]  # gives all its pieces to a Write, each time it is called
    Period = tuple[int, int, int | str | None, int, int]  # id, number, label, revision, flags

# From kernels/words.py, by tools/make_kernels.py.
_STORES = const(1)
_GRIDS = const(1)
_BLANK = const(2)
_EXACT_STEPS = const(16)
_DROPPED = const(4)

START = b"\x89TT\x01"  # the magic, and the version of the format
HEADER = "<IQIIIIIIB"  # length, period id, period number, board, boot, base, revision, time, flags


def counted(text: str) -> bytes:
    """Return a text's UTF-8, after a byte with its length."""
    if not isinstance(text, str):
        raise TypeError("a name is a str")
    data = text.encode()
    if len(data) > 64:
        raise ValueError("a name or label takes at most 64 bytes: " + text)
    return bytes((len(data),)) + data


def head(tally: "Any", period: "Period", mode: int) -> bytes:
    """Return all of a frame that comes before its sketches."""
    data = counted(tally.device) + counted("" if period[2] is None else str(period[2]))
    data += bytes((len(tally._sketches),))
    size = 41 + send(tally, data, mode, len)
    fields = period[0], period[1] % (1 << 32), tally._board, tally._boot, tally._base
    flags = period[4]
    if _GRIDS:
        rounding = 0
        for _, sketch in tally._sketches:
            rounding |= sketch._rounding
        flags = flags & ~_EXACT_STEPS | (_EXACT_STEPS if rounding == _EXACT_STEPS else 0)
    fields += period[3] % (1 << 32), tally._now(), flags  # type: ignore[assignment]
    return START + struct.pack(HEADER, size, *fields) + data


def send(tally: "Any", data: "Any", mode: int, write: "Write") -> "Any":
    """Write the frame that has this head, and return its size. `_SAVING` and `_BLANK` are modes."""
    out: Any = [0, 4, write]  # the CRC, the size with that, and where it all goes
    _add(out, data)
    for name, sketch in tally._sketches:
        _add(out, counted(name) + sketch._spec() + struct.pack("<H", len(sketch._names)))
        _add(out, sketch._names)
        data = tally._copies[name] if tally._copies else (sketch._w, sketch.state)
        _add(out, _notes(sketch, data[0], mode))
        if _STORES and mode == _BLANK and not hasattr(sketch, "_lasts"):
            for size in range(sketch.nbytes, 0, -32):
                _add(out, bytes(min(size, 32)))
        else:
            _add(out, data[1])
    _add(out, tally._parts)
    write(struct.pack("<I", out[0]))
    return out[1]


def _add(out: "Any", data: "Any") -> None:
    out[0] = crc32(data, out[0])
    out[1] += len(data)
    out[2](data)


def _notes(sketch: "Any", w: "Any", mode: int) -> bytes:
    count = 3 if _STORES and mode and sketch._saved_rng else sketch._notes
    cleared = sketch._notes if _STORES and mode == _BLANK else 0
    return bytes((count,)) + bytes(4 * cleared) + bytes(w[_DROPPED + cleared : _DROPPED + count])


def write_text(frame: "Send", stream: "Any") -> None:
    """Write a frame to a stream, as one line of text."""
    rest = [b""]

    def write(data: "Any") -> None:
        for at in range(0, len(data), 21):  # so that each copy takes little heap
            rest[0] += data[at : at + 21]
            if len(rest[0]) >= 21:
                _put(stream, b2a_base64(rest[0][:21])[:-1])
                rest[0] = rest[0][21:]

    _put(stream, b"@TT:")
    frame(write)
    _put(stream, b2a_base64(rest[0]).rstrip(b"=\n") + b"\n")
    if hasattr(stream, "flush"):
        stream.flush()


def _put(stream: "Any", data: bytes) -> None:
    data = data.replace(b"+", b"-").replace(b"/", b"_")
    while data:
        try:
            count = stream.write(data)
        except TypeError:  # a text stream on CPython
            count = stream.write(data.decode())
        data = data[count:] if count else b""  # a UART that times out takes only a part
