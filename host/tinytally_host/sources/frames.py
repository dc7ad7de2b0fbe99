"""A frame, as the host sees it."""

from __future__ import annotations

import io
from dataclasses import dataclass, field

from tinytally import Tally, _frame
from tinytally_host.errors import TallyError
from tinytally_host.kinds import kind_of
from tinytally_host.kinds.base import Sketch

MAX_FRAME_BYTES = 1 << 20


@dataclass
class Frame:
    """One device's sketches at one moment. `time` is in seconds since 1970, if it is known."""

    device: str
    period: int | str | None
    time: float | None
    sketches: dict[str, Sketch]
    where: str = ""  # the source, and the line

    # What tells periods, boards and boots apart. docs/format.md explains each.
    _id: int = field(default=0, repr=False)
    _number: int | None = field(default=None, repr=False)  # None: it came in radio packets
    _board: int = field(default=0, repr=False)
    _boot: int = field(default=0, repr=False)
    _base: int = field(default=0, repr=False)
    _revision: int = field(default=0, repr=False)
    _flags: int = field(default=0, repr=False)
    _parts: tuple[int, ...] = field(default=(), repr=False)
    _lossy: bool = field(default=False, repr=False)

    def __getitem__(self, name: str) -> Sketch:
        return self.sketches[name]


def check_state(name: str, sketch: Sketch) -> None:
    if not kind_of(sketch).check(sketch):
        raise TallyError(f"no board writes the state that {name!r} has")


def parse(data: bytes, where: str = "", time: float | None = None) -> Frame:
    """The frame in these bytes. `time` stands in if the frame has none."""
    if len(data) > MAX_FRAME_BYTES:
        raise TallyError(f"the frame is over the limit of {MAX_FRAME_BYTES:,} bytes")
    try:
        tally = Tally.from_bytes(data)
    except UnicodeError:
        raise TallyError("a name in the frame is not UTF-8") from None
    except ValueError as error:
        raise TallyError(str(error)) from None
    parts = tally._parts
    if len(parts) % 8 or (parts and not tally._flags & _frame.MERGED):
        raise TallyError("the frame has bytes after its last sketch")
    for name, sketch in tally._sketches:
        check_state(name, sketch)
    return Frame(
        tally.device,
        tally.period,
        tally._time or time,
        tally.sketches,
        where,
        tally._id,
        tally._number,
        tally._board,
        tally._boot,
        tally._base,
        tally._revision,
        tally._flags,
        tuple(int.from_bytes(parts[i : i + 8], "little") for i in range(0, len(parts), 8)),
    )


def dump_line(frame: Frame) -> str:
    """The frame as a board would print it, with no line end."""
    try:
        tally = Tally(1 << 30, frame.device, frame.period)
        for name, sketch in frame.sketches.items():
            tally.track(name, sketch)
    except ValueError as error:
        raise TallyError(str(error)) from None
    tally._id, tally._number, tally._board = frame._id, frame._number or 0, frame._board
    tally._boot, tally._base, tally._revision = frame._boot, frame._base, frame._revision
    tally._flags, tally._time = frame._flags, min(max(int(frame.time or 0), 0), 2**32 - 1)
    tally._parts = b"".join(part.to_bytes(8, "little") for part in frame._parts)
    whole = _frame.Frame(tally)
    if whole.size > MAX_FRAME_BYTES:
        raise TallyError("that is too much for one frame: choose fewer periods or sketches")
    line = io.StringIO()
    _frame.write_text(whole.send, line)
    return line.getvalue().rstrip()
