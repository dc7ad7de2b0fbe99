"""From radio packets back to frames, with an ordinary dump as the layout."""

from __future__ import annotations

import zlib
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from types import SimpleNamespace

from tinytally import _packets
from tinytally._parse import build
from tinytally._port import mix
from tinytally_host.errors import TallyError
from tinytally_host.kinds import kind_of
from tinytally_host.kinds.base import Sketch
from tinytally_host.sources.frames import Frame, check_state

CODED_LAST = 2  # the form of a packet that ends a coded sketch
MAX_UNFINISHED = 10_000  # sketches that wait for pieces; beyond it the oldest is given up


class _Decoder:
    """The other half of `tinytally._coder._Encoder`."""

    def __init__(self, data: bytes, steps: int) -> None:
        self.data, self.at, self.steps = data + bytes(4), 4, steps
        self.value, self.range = int.from_bytes(self.data[:4], "big"), 1 << 28

    def code(self, p: int, _: int) -> int:
        self.steps -= 1
        if self.steps < 0 or self.at > len(self.data):
            raise TallyError("the coded packet is damaged")
        split = (self.range >> 14) * p
        bit = int(self.value >> 4 < split)
        if bit:
            self.range = split
        else:
            self.value -= split << 4
            self.range -= split
        while self.range <= 1 << 20:
            self.value = self.value << 8 | int.from_bytes(self.data[self.at : self.at + 1], "big")
            self.range <<= 8
            self.at += 1
        return bit


@dataclass
class _Pieces:
    where: str
    data: dict[int, int] = field(default_factory=dict)  # offset -> byte
    size: int | None = None
    label: int = 0
    useful: bool = False  # some piece was decoded alone


def _blank(model: Sketch) -> Sketch:
    sketch = build(model._spec())
    sketch._names = model._names
    return sketch


def _filled(name: str, model: Sketch, data: bytes, coded: bool) -> Sketch:
    sketch = _blank(model)
    try:
        if coded:
            kind_of(sketch).decode(sketch, _Decoder(data, 100 * sketch.nbytes + 1000).code)
        else:
            sketch.state[:] = data
        sketch._reload()
    except ValueError as error:
        raise TallyError(str(error)) from None
    check_state(name, sketch)
    return sketch


class Receiver:
    """Knows the layouts, and holds the pieces of large sketches until the rest arrives."""

    def __init__(self, layouts: Sequence[Frame]) -> None:
        self._layouts = {
            _packets.layout(SimpleNamespace(_sketches=frame.sketches.items())): frame
            for frame in layouts
        }
        self._waiting: dict[tuple[str, int, str, int, bool], _Pieces] = {}

    def fits(self, data: bytes) -> bool:
        code = int.from_bytes(data[:3], "little") >> 3 & 0x7FFF
        return len(data) > _packets.HEADER_BYTES and code in self._layouts

    def take(
        self, data: bytes, where: str, device: str | None, time: float | None
    ) -> Iterator[Frame | TallyError]:
        try:
            frame = self._frame(data, where, device, time)
            if frame.sketches:
                yield frame
        except TallyError as error:
            yield TallyError(f"{where}: {error}")
        if len(self._waiting) > MAX_UNFINISHED:
            yield from self.unfinished(1)

    def unfinished(self, most: int | None = None) -> Iterator[TallyError]:
        for key in list(self._waiting)[:most]:
            pieces = self._waiting.pop(key)
            if not pieces.useful:
                yield TallyError(f"{pieces.where}: {key[2]!r} lacks a packet, and needs them all")

    def _frame(self, data: bytes, where: str, device: str | None, time: float | None) -> Frame:
        if len(data) <= _packets.HEADER_BYTES:
            raise TallyError("too short for a packet")
        if not self.fits(data):
            raise TallyError("the packet does not fit the layout: use a dump of the same program")
        head, body = int.from_bytes(data[:7], "little"), data[7:]
        form, tag, offset, check = head & 3, head >> 18 & 0x7FFF, head >> 33 & 0x1FFF, head >> 46
        if form == 3:
            raise TallyError("this form of packet is unknown here: upgrade tinytally")
        layout = self._layouts[head >> 3 & 0x7FFF]
        device = device or layout.device
        frame = Frame(device, None, time, {}, where, mix(device, tag) >> 15 << 15 | tag)
        frame._lossy = bool(head & 4)
        spare = (0,) if form else (0, 2)  # a plain sketch's last piece may end in the label
        for name, model in layout.sketches.items():
            if offset >= model.nbytes:
                offset -= model.nbytes
            elif not offset and (form == CODED_LAST or (not form and len(body) >= model.nbytes)):
                size = len(body) if form else model.nbytes
                frame.sketches[name] = _filled(name, model, body[:size], bool(form))
                frame.period, body = self._label(layout, check), body[size:]
            elif frame.sketches or max(offset + len(body) - model.nbytes, 0) not in spare:
                break
            else:
                key = device, tag, name, check, bool(form)
                if sketch := self._piece(key, model, offset, body, form, where):
                    frame.sketches[name] = sketch
                    frame.period = self._label(layout, self._waiting[key].label)
                body = b""
            if not body:
                return frame
        raise TallyError("the packet's length does not fit the layout: it is cut short or damaged")

    def _label(self, layout: Frame, check: int) -> int | None:
        """A packet has a label modulo 1,023. Take the one from 22 before the layout's on."""
        start = layout.period - 22 if isinstance(layout.period, int) else 0
        return start + (check - 1 - start) % 1023 if check else None

    def _piece(
        self,
        key: tuple[str, int, str, int, bool],
        model: Sketch,
        offset: int,
        body: bytes,
        form: int,
        where: str,
    ) -> Sketch | None:
        pieces = self._waiting.setdefault(key, _Pieces(where, size=None if form else model.nbytes))
        body, label = body[: model.nbytes - offset], body[model.nbytes - offset :]
        pieces.label = int.from_bytes(label, "little") or pieces.label
        new = dict(enumerate(body, offset))
        if any(pieces.data.get(at, byte) != byte for at, byte in new.items()):
            pieces.data.clear()  # another state, with the same check
        pieces.data |= new
        if form == CODED_LAST:
            pieces.size = offset + len(body)
        if pieces.size and all(at in pieces.data for at in range(pieces.size)):
            whole = bytes(pieces.data[at] for at in range(pieces.size))
            if form:
                pieces.label, whole = int.from_bytes(whole[:2], "little"), whole[2:]
            pieces.useful = True  # and kept, so that a repeated piece is not taken for an orphan
            sketch = _filled(key[2], model, whole, bool(form))
            if zlib.crc32(sketch.state) & 1023 != key[3]:
                raise TallyError(f"the packets of {key[2]!r} do not belong together")
            return sketch
        sketch, start, end = _blank(model), offset, offset + len(body)
        while start - 1 in pieces.data:
            start -= 1
        while end in pieces.data:
            end += 1
        if not form:
            sketch.state[start:end] = bytes(pieces.data[at] for at in range(start, end))
            if kind_of(sketch).from_piece(sketch, start, end):
                check_state(key[2], sketch)
                pieces.useful = True
                return sketch
        return None
