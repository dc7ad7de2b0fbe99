"""Binary frames, read without building their sketches, and written as a board would."""

from __future__ import annotations

import base64
import struct
import zlib
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property
from types import SimpleNamespace
from typing import NamedTuple

from tinytally import Tally, _frame, _packets, _parse
from tinytally_host.device.sketches import MOST_NOTED, TAGS_KIND, Reading, Sketch, empty, has_steps
from tinytally_host.errors import TallyError

MAGIC: bytes = _frame.START[:3]
# A frame's flags.
CLOSED = 1
MERGED = 2
AFTER_DAMAGE = 4
LATE = 8  # a monitor kept it, and sent it later
EXACT_STEPS = 16  # its board rounds floats to steps without error
KEPT = CLOSED | LATE  # with either, its arrival says little of when it was made
MAX_FRAME_BYTES = 1 << 20
PACKET_HEADER_BYTES: int = _packets.HEADER_BYTES

Label = int | str | None
Tags = tuple[tuple[str, str], ...]  # (name, value), in order

_FIELDS = struct.Struct("<QIIIIIIB")
_FIELDS_AT = 8
_FLAGS_AT = 40
_DEVICE_AT = 41
_RESIDUE = 0x2144DF1C  # the CRC-32 of any bytes that end in their own


class Header(NamedTuple):
    id: int  # of the period
    number: int = 0  # of periods since the fresh start
    chip: int = 0
    boot: int = 0
    base: int = 0
    revision: int = 0
    clock: int = 0
    flags: int = 0


class Entry(NamedTuple):
    """Where one sketch lies, in bytes from the count of sketches."""

    name: str
    blank: Reading
    head: bytes  # all before its notes
    start: int
    notes: struct.Struct
    state: int
    end: int
    is_stepped: bool


@dataclass(frozen=True, eq=False)
class Layout:
    """What the frames of one program have in common."""

    entries: tuple[Entry, ...]
    end: int
    tags: Tags = ()
    lead: bytes = b""  # the count of sketches, and the entry that holds the tags

    @cached_property
    def blanks(self) -> dict[str, Reading]:
        return {entry.name: entry.blank for entry in self.entries}

    def readings(self, data: bytes, at: int) -> dict[str, Reading]:
        found = {}
        exact_steps = bool(data[_FLAGS_AT] & EXACT_STEPS)
        for name, blank, head, start, notes, state, end, is_stepped in self.entries:
            noted = notes.unpack_from(data, at + start + len(head))
            if noted != blank.notes:
                noted = tuple(min(n, MOST_NOTED) for n in (noted + blank.notes)[: len(blank.notes)])
            own = data[at + state : at + end]
            is_exact = is_stepped and exact_steps
            found[name] = Reading(blank.spec, blank.names, own, noted, None, is_exact)
        return found


_layouts: dict[int, list[Layout]] = {}  # by the size of the frame beyond its label


def common_tags(every: Iterable[Tags]) -> Tags:
    first, *others = every
    return tuple(tag for tag in first if all(tag in other for other in others))


def header(data: bytes) -> Header:
    return Header._make(_FIELDS.unpack_from(data, _FIELDS_AT))


def run_key(data: bytes) -> bytes:
    """Equal for the frames of one name, period and boot."""
    return data[_FIELDS_AT:32] + data[_DEVICE_AT : _DEVICE_AT + 1 + data[_DEVICE_AT]]


def texts(data: bytes) -> tuple[str, Label]:
    """The device's name and the period's label."""
    at = _DEVICE_AT + 1 + data[_DEVICE_AT]
    device = data[_DEVICE_AT + 1 : at].decode()
    label = data[at + 1 : at + 1 + data[at]].decode()
    whole = label.isascii() and label.removeprefix("-").isdigit() and str(int(label)) == label
    return device, int(label) if whole else label or None


def _body(data: bytes) -> int:
    at = _DEVICE_AT + 1 + data[_DEVICE_AT]
    return at + 1 + data[at]


def _known(data: bytes, at: int) -> Layout | None:
    for layout in _layouts.get(len(data) - at, ()):
        for entry in layout.entries:
            if not data.startswith(entry.head, at + entry.start):
                break
        else:
            if data.startswith(layout.lead, at):
                return layout
    return None


def _learn(data: bytes, at: int) -> Layout:
    entries = list[Entry]()
    start = 1
    lead = data[at : at + 1]
    tags: Tags = ()
    for name, spec, names, notes, state in _parse.entries(lambda i, n: data[i : i + n], at):
        if spec[0] == TAGS_KIND or name == "\0":
            if start > 1 or (spec[0], name) != (TAGS_KIND, "\0"):
                raise TallyError("the frame's tags are malformed")
            pairs = (text.partition("=") for text in names.decode().split("\n"))
            tags = tuple(sorted((a, b) for a, _, b in pairs))
            lead = data[at:state]
            start = state - at
            continue
        blank = empty(spec, names)
        form = struct.Struct(f"<{len(notes) // 4}I")
        head = data[at + start : state - len(notes)]
        end = state - at + len(blank.state)
        entries.append(Entry(name, blank, head, start, form, state - at, end, has_steps(spec)))
        start = end
    if len(_layouts) > 256:
        _layouts.clear()
    layout = Layout(tuple(entries), start, tags, lead)
    others = _layouts.get(len(data) - at, [])
    _layouts[len(data) - at] = [layout, *others[:31]]
    return layout


def layout_of(data: bytes) -> tuple[Layout, int]:
    """The layout of a frame that is known to be sound, and the byte from which it counts."""
    at = _body(data)
    return _known(data, at) or _learn(data, at), at


def is_whole(data: bytes) -> bool:
    return zlib.crc32(data) == _RESIDUE


def _whole(data: bytes) -> tuple[Layout, int] | None:
    """The quick way, for a sound frame of a layout that has been seen."""
    size = len(data)
    if data[:8] != _frame.START + size.to_bytes(4, "little") or not is_whole(data):
        return None
    try:
        at = _body(data)
        plain = at - _DEVICE_AT <= 66 and data[_DEVICE_AT:at].isascii()
        layout = _known(data, at) if plain else None
    except IndexError:
        return None
    return (layout, at) if layout else None


def checked(data: bytes) -> tuple[Layout, int]:
    """`layout_of` for any bytes. The states are left for their kinds to check."""
    if len(data) > MAX_FRAME_BYTES:
        raise TallyError(f"the frame is over the limit of {MAX_FRAME_BYTES:,} bytes")
    found = _whole(data)
    if not found:
        try:
            Tally.from_bytes(data)
        except UnicodeError:
            raise TallyError("a name in the frame is not UTF-8") from None
        except ValueError as error:
            raise TallyError(str(error)) from None
        found = layout_of(data)
    spare = len(data) - 4 - found[1] - found[0].end
    if spare and (spare % 8 or not data[_FLAGS_AT] & MERGED):
        raise TallyError("the frame has bytes after its last sketch")
    return found


def readings(data: bytes) -> dict[str, Reading]:
    layout, at = layout_of(data)
    return layout.readings(data, at)


def sketches(data: bytes) -> dict[str, Sketch]:
    return Tally.from_bytes(data).sketches


def parts(data: bytes) -> tuple[int, ...]:
    """The ids of the periods in a merged frame."""
    layout, at = layout_of(data)
    return tuple(part for (part,) in struct.iter_unpack("<Q", data[at + layout.end : -4]))


def built(
    device: str,
    label: Label,
    head: Header,
    held: Mapping[str, Sketch],
    ids: Iterable[int] = (),
    tags: Tags = (),
) -> bytes:
    """Return the frame that a board would make of these sketches."""
    try:
        tally = Tally(1 << 30, device, label, tags=dict(tags))
        for name, sketch in held.items():
            tally.track(name, sketch)
    except ValueError as error:
        raise TallyError(str(error)) from None
    tally._board = head.chip
    tally._boot = head.boot
    tally._base = head.base
    tally._time = head.clock
    period = head.id, head.number, label, head.revision, head.flags
    tally._parts = b"".join(part.to_bytes(8, "little") for part in ids)
    data = bytearray()

    def send(*_: object) -> None:
        _frame.send(tally, _frame.head(tally, period, 0), 0, data.extend)

    tally._with((send, None, False))
    if len(data) > MAX_FRAME_BYTES:
        raise TallyError("that is too much for one frame: choose fewer periods or sketches")
    return bytes(data)


def line(
    device: str,
    label: Label,
    head: Header,
    held: Mapping[str, Sketch],
    ids: Iterable[int] = (),
    tags: Tags = (),
) -> str:
    """Return that frame as a board would print it, with no line end."""
    return text_of(built(device, label, head, held, ids, tags))


def text_of(data: bytes | bytearray) -> str:
    return "@TT:" + base64.urlsafe_b64encode(data).decode().rstrip("=")


def packet_code(held: Mapping[str, Sketch], tags: Mapping[str, str]) -> int:
    """The checksum by which packets name their layout."""
    entries = [*Tally(0, "host", tags=dict(tags))._sketches, *held.items()]
    return _packets.layout(SimpleNamespace(_sketches=entries))
