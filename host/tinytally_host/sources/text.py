"""Frames, packets and times in lines of text."""

from __future__ import annotations

import base64
import binascii
import contextlib
import json
import re
from collections.abc import Iterable, Iterator
from datetime import datetime
from typing import Any

from tinytally_host.device.frames import MAX_FRAME_BYTES
from tinytally_host.errors import TallyError
from tinytally_host.sources import lines
from tinytally_host.sources.frames import Dump, parse
from tinytally_host.sources.packets import Receiver, Uplink

Found = Iterator[Dump | Uplink | TallyError]

MAX_JSON_BYTES = 32 << 20  # for one document over many lines; a line each has no limit

# "iVRU" is the frame's magic in base64, and gives a frame away whose marker is damaged.
_FRAME = re.compile(rb"(?:@TT:|(?<=[@T:])iVRU|iVRU(?=[\w-]{60}))[\w-]*")
_STUMP = re.compile(rb"(?:^\s*@|@TT?)\s*$")
_COLOUR = re.compile(rb"\x1b\[[0-9;?]*[A-Za-z]|\\u001[bB]\[[0-9;]*m")
_DATE = re.compile(
    rb"(\d{4})[-/.](\d\d)[-/.](\d\d)[T _,;]+(\d\d:\d\d(?::\d\d)?)(?:[.,](\d+))?"
    rb" ?(Z|UTC|[+-]\d\d:?\d\d)?"
)
_EPOCH = re.compile(rb'(?:^\W{0,4}|"(?:time|ts|timestamp)": ?"?)(1\d{9})(\d{3}|\.\d+)?(?!\d)')
_SIGNS = re.compile(rb"@|iVRU|\x1b|\\u001")  # beside a frame, these need a closer look
_STANDARD = bytes.maketrans(b"-_+/=", b"+/!!!")
PACKET = re.compile(rb"(?:0x)?(?:[0-9A-Fa-f]{2}[ :-]?){8,}|[\w+/-]{11,}={0,2}")


def time_in(text: bytes) -> float | None:
    """The first date and time in the text; in this computer's zone, if it names none."""
    if match := _DATE.search(text):
        year, month, day, clock, fraction, zone = (part.decode() for part in match.groups(b""))
        stamp = f"{year}-{month}-{day}T{clock}{zone.replace('UTC', 'Z')}"
        with contextlib.suppress(ValueError, OverflowError, OSError):
            seconds = datetime.fromisoformat(stamp).timestamp() + float(f"0.{fraction}")
            return seconds if 0 < seconds < 2**32 else None
    if match := _EPOCH.search(text):
        return int(match[1]) + float(b"0." + (match[2] or b"").lstrip(b"."))
    return None


def _frame(token: bytes, where: str, time: float | None) -> Dump:
    if not token.startswith(b"@TT:"):
        raise TallyError("the frame's marker is damaged")
    head = token[4:16]
    size = int.from_bytes(base64.urlsafe_b64decode(head)[4:8], "little") if len(head) == 12 else 48
    if head[:4] == b"iVRU" and size > MAX_FRAME_BYTES:
        raise TallyError(f"the frame claims {size:,} bytes, over the limit of {MAX_FRAME_BYTES:,}")
    body = token[4 : 4 + (4 * size + 2) // 3]
    if len(body) < (4 * size + 2) // 3:
        raise TallyError("the frame is cut short, or has lost a character")
    data = base64.urlsafe_b64decode(body + b"==")
    if base64.urlsafe_b64encode(data).rstrip(b"=") != body:
        raise TallyError("the frame's last character is damaged")
    return parse(data, where, time)


def _clean(line: bytes, where: str) -> Dump | None:
    """The quick way, for a line that ends in one sound frame."""
    before, marker, body = line.partition(b"@TT:")
    if not marker or before and _SIGNS.search(before):
        return None
    try:
        body = body.translate(_STANDARD) + b"=" * (-len(body) % 4)
        data = binascii.a2b_base64(body, strict_mode=True)
        if not body.endswith(binascii.b2a_base64(data[len(data) // 3 * 3 :], newline=False)):
            return None
        return parse(data, where, time_in(before) if before else None)
    except ValueError:
        return None


def _uplink(message: Any) -> tuple[Any, Any, Any, Any] | None:
    """(payload, device, DevEUI, time) of an uplink from The Things Stack, or ChirpStack 3 or 4."""
    if not isinstance(message, dict):
        return None
    if isinstance(up := message.get("uplink_message"), dict):
        ids = message.get("end_device_ids")
        ids = ids if isinstance(ids, dict) else {}
        time = message.get("received_at") or up.get("received_at")
        return up.get("frm_payload"), ids.get("device_id"), ids.get("dev_eui"), time
    info = message.get("deviceInfo", message)
    if isinstance(message.get("data"), str) and isinstance(info, dict):
        eui = info.get("devEui") or info.get("devEUI")
        if device := info.get("deviceName") or eui:
            return message["data"], device, eui, message.get("time") or message.get("publishedAt")
    return _uplink(message.get("result") or message.get("data"))  # the storage API; console events


def _text(value: Any) -> str:
    return str(value or "").encode(errors="replace").decode()


def _eui(value: Any) -> str:
    """In lower-case hex. ChirpStack 3 may write it in base64."""
    if re.fullmatch(r"[A-Za-z0-9+/]{11}=", text := _text(value)):
        return base64.b64decode(text).hex()
    return text.lower() if text.strip("0") else ""


def _from_json(document: Any, where: str, receiver: Receiver, arrival: float | None) -> Found:
    for message in document if isinstance(document, list) else [document]:
        payload, device, eui, time = _uplink(message) or (None, None, None, None)
        if isinstance(payload, str) and payload:  # joins and MAC commands have none
            data = _payload([payload.encode(errors="replace")], receiver)
            when = time_in(_text(time).encode()) or arrival
            yield Uplink(data, where, _text(device) or None, _eui(eui), when)


def _payload(tokens: list[bytes], receiver: Receiver) -> bytes:
    readings = []
    for token in tokens:
        with contextlib.suppress(ValueError):
            readings.append(bytes.fromhex(re.sub(rb"^0x|[:-]", b"", token).decode()))
        with contextlib.suppress(ValueError):
            readings.append(base64.urlsafe_b64decode(token + b"=="))
    return next(filter(receiver.fits, readings), readings[0] if readings else b"")


def _packets(line: bytes, where: str, receiver: Receiver, arrival: float | None) -> Found:
    if b"{" in line:
        start = 0 if line.lstrip().startswith(b"[{") else line.index(b"{")
        try:
            document = json.JSONDecoder().raw_decode(line[start:].decode(errors="replace").strip())
            yield from _from_json(document[0], where, receiver, time_in(line[:start]) or arrival)
        except (ValueError, RecursionError):
            if b"frm_payload" in line or b'"data"' in line:
                yield TallyError(f"{where}: the uplink's JSON is damaged")
        return
    if PACKET.fullmatch(line.strip()):  # though seconds since 1970 look like hex too
        data = _payload([line.strip()], receiver)
        if receiver.fits(data) or not re.match(rb"\s*1\d{9}(\d{3})? ", line):
            yield Uplink(data, where, arrival=arrival)
            return
    bare = _EPOCH.sub(b"", _DATE.sub(b"", line)).strip(b" \t[],;\"'\xef\xbb\xbf\xff\xfe")
    tokens = [token for token in re.split(rb"[^\w+/=:-]|=(?=\w)", bare) if PACKET.fullmatch(token)]
    time = time_in(line) or arrival
    if PACKET.fullmatch(bare):
        yield Uplink(_payload([bare], receiver), where, arrival=time)
    elif tokens:  # among other words, only what fits the layout is taken for a packet
        yield Uplink(_payload(tokens, receiver), where, arrival=time, maybe=True)


def in_line(
    line: bytes, where: str, receiver: Receiver | None = None, arrival: float | None = None
) -> Found:
    line = _COLOUR.sub(b"", line)
    tokens = _FRAME.findall(line)
    # With many records on one line, there is no telling whose time is whose.
    time = time_in(_FRAME.sub(b" ", line)) if len(tokens) == 1 else None
    for token in tokens:
        try:
            yield _frame(token, where, time or arrival)
        except TallyError as error:
            cure = "" if "upgrade" in str(error) else "; skipped it (the next dump repeats it)"
            yield TallyError(f"{where}: {error}{cure}")
    if _STUMP.search(line[-200:]) and not line.rstrip().endswith(tuple(tokens)):
        yield TallyError(f"{where}: the frame is cut short; skipped it")
    elif receiver and not tokens:
        yield from _packets(line, where, receiver, arrival)
    elif not tokens and (b'"frm_payload"' in line or b'"deviceInfo"' in line):
        raise TallyError("these are radio uplinks: give --layout, a file with one ordinary dump")


def _worth_a_look(text: bytes) -> bool:
    return any(sign in text for sign in (b"@", b"iVRU", b"frm_payload", b"deviceInfo"))


def read(blocks: Iterable[bytes], name: str, receiver: Receiver | None) -> Found:
    head, blocks = lines.peek(iter(blocks))
    if receiver and re.match(rb"[\xbb-\xff\s]*(\[\s*)?\{[ \t]*[\r\n]|[\xbb-\xff\s]*\[\s*\{", head):
        head, blocks = lines.peek(blocks, MAX_JSON_BYTES)
        if len(head) >= MAX_JSON_BYTES:
            raise TallyError("this JSON document is too large: write one uplink a line")
        yield from _documents(head.lstrip(b"\xef\xbb\xbf\xff\xfe"), name, receiver)
        return
    splitter = lines.Splitter(bool if receiver else _worth_a_look)
    for block in blocks:
        for number, line in splitter.feed(block):
            if dump := _clean(line, f"{name}:{number}"):
                yield dump
            elif receiver or _worth_a_look(line):
                yield from in_line(line, f"{name}:{number}", receiver)
    for number, line in splitter.finish():
        yield from in_line(line, f"{name}:{number}", receiver)


def _documents(data: bytes, name: str, receiver: Receiver) -> Found:
    text, at, line = data.decode(errors="replace"), 0, 1
    while match := re.compile(r"\S").search(text, at):
        line += text.count("\n", at, match.start())
        try:
            document, at = json.JSONDecoder().raw_decode(text, match.start())
            yield from _from_json(document, f"{name}:{line}", receiver, None)
        except (ValueError, RecursionError) as error:
            raise TallyError(f"the JSON is damaged: {error}") from None
        line += text.count("\n", match.start(), at)
