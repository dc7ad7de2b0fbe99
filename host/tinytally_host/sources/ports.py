"""Frames from a serial port: by listening, by asking, or over the raw REPL. None resets a board."""

from __future__ import annotations

import contextlib
import errno
import os
import re
import time
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from importlib.util import find_spec
from pathlib import Path
from typing import Any

from tinytally_host.device.frames import KEPT, header, layout_of
from tinytally_host.errors import TallyError
from tinytally_host.sources import lines, text
from tinytally_host.sources.asking import Asker
from tinytally_host.sources.frames import Dump
from tinytally_host.sources.packets import Receiver, Uplink

REQUEST = b"#tally?\r\n"
_WINDOWS = os.name == "nt"
_LINGER_S = 0.25  # for further frames, after an answer
_SECOND_ANSWER_S = 1.5
_SILICON_LABS = 0x10C4
_FETCH = b"""
def _tinytally():
 import sys
 for space in [globals()] + [m.__dict__ for m in sys.modules.values() if hasattr(m, '__dict__')]:
  for value in list(space.values()):
   if type(value).__name__ in ('Tally', 'Monitor'):
    value.dump()
_tinytally()
del _tinytally
"""


@dataclass(frozen=True)
class Options:
    """How to read a port."""

    baud: int = 115200
    timeout: float = 10
    way: str = "ask"  # or "listen", or "interrupt"
    follow: bool = False
    every: float = 2  # seconds between requests
    lines_off: bool = False


def is_port(name: str) -> bool:
    """Return whether this names a serial port, even one that is unplugged."""
    if re.match(r"\w\w+://|(\\\\\.\\)?COM\d+$", name, re.IGNORECASE):
        return True
    if name.startswith("/dev/") and not os.path.exists(name):
        return True
    if name in ("/dev/null", "/dev/stdin"):
        return False
    return os.path.exists(name) and Path(name).is_char_device()


def has_unknown_scheme(name: str) -> bool:
    """Return whether this is a URL that pyserial cannot open."""
    scheme, is_url, _ = name.partition("://")
    if not is_url or not is_port(name):
        return False
    return find_spec(f"serial.urlhandler.protocol_{scheme.lower()}") is None


def only_board() -> str:
    """Return the name of the one USB serial port. Raise if there is none, or several."""
    from serial.tools.list_ports import comports

    found = sorted(port.device for port in comports() if port.vid is not None)
    if not found:
        raise TallyError("no USB serial port was found: plug the board in, or name a port or file")
    if len(found) > 1:
        raise TallyError(f"there are several serial ports; name one of {', '.join(found)}")
    return str(found[0])


def _is_cp210x(name: str) -> bool:
    from serial.tools.list_ports import comports

    device = name.removeprefix("\\\\.\\").upper()
    return any(port.vid == _SILICON_LABS and port.device.upper() == device for port in comports())


def _close_in_order(port: Any, close: Callable[[], None]) -> None:
    """Clear RTS, then DTR, and close the port. Windows would clear DTR first."""
    with contextlib.suppress(OSError):
        port.rts = False
        port.dtr = False
    close()


def _why_not_open(error: Exception) -> str:
    code = getattr(error, "errno", None)
    if code == errno.ENOENT or "FileNotFoundError" in str(error):
        return "no such port; check the cable, or leave the name out to search"
    if code in (errno.EBUSY, errno.EAGAIN) or "PermissionError" in str(error):
        return "the port is busy; close the terminal or IDE that has it open"
    if code == errno.EACCES:
        return "permission denied; join the group that owns the port (often dialout)"
    return f"cannot open it ({error}); check the name"


def open_port(name: str, options: Options) -> Any:
    """Open a port. RTS is never set while DTR is clear, since that resets an ESP board."""
    import serial

    try:
        port = serial.serial_for_url(name, options.baud, timeout=0.05, do_not_open=True)
        port.exclusive = True
        port.write_timeout = None if name.startswith("rfc2217") else 2
        late = _WINDOWS and _is_cp210x(name)  # its driver raises the lines one by one as it opens
        port.dtr = not late
        port.rts = not (late or options.lines_off)
        port.open()
        if late and not options.lines_off:
            port.dtr = True
            port.rts = True
    except (OSError, ValueError) as error:
        raise TallyError(f"{name}: {_why_not_open(error)}") from None
    with contextlib.suppress(OSError):  # a pty has no such lines
        if options.lines_off:
            port.dtr = False
    if isinstance(fd := getattr(port, "fd", None), int):
        import termios

        settings = termios.tcgetattr(fd)
        settings[2] &= ~termios.HUPCL  # closing leaves the lines as they are
        termios.tcsetattr(fd, termios.TCSANOW, settings)
    if _WINDOWS:
        vars(port)["close"] = partial(_close_in_order, port, port.close)
    return port


def _until(port: Any, end: bytes, seconds: float) -> bytes | None:
    """Return all that comes until `end`, or None if that does not come in time."""
    data = b""
    deadline = time.monotonic() + seconds
    while end not in data:
        if time.monotonic() > deadline:
            return None
        data += port.read(max(1, port.in_waiting))
    return data


def start_raw(port: Any, code: bytes, seconds: float) -> None:
    """Stop the program, and start `code` in the raw REPL. RAM is left as it is."""
    for _ in range(3):
        port.write(b"\r\x03")
        time.sleep(0.1)
        port.write(b"\r\x01")
        if _until(port, b"raw REPL; CTRL-B to exit\r\n>", seconds / 3):
            break
    else:
        raise TallyError(f"{port.port}: no REPL answers; is this MicroPython's console?")
    for at in range(0, len(code), 128):  # a UART console has a small buffer and no flow control
        port.write(code[at : at + 128])
        time.sleep(0.01)
    port.write(b"\x04")


def _fetch(port: Any, name: str, options: Options) -> text.Found:
    """Stop the program, and yield the dump of each tally that it has."""
    start_raw(port, _FETCH, options.timeout)
    reply = _until(port, b"\x04>", options.timeout) or b""
    port.write(b"\x02")
    found = [
        item for line in reply.splitlines() for item in text.in_line(line, name, None, time.time())
    ]
    said = reply.partition(b"\x04")[2].strip(b"\x04>\r\n").splitlines()
    if said:
        found.append(TallyError(f"{name}: the board says {said[-1].decode(errors='replace')}"))
    if not found:
        yield TallyError(f"{name}: no Tally or Monitor is in a global variable of the program")
    yield from found


def _hint(heard: bytes, options: Options) -> str:
    """Return the likely cause, given the last bytes from a port that gave no dump."""
    if not heard:
        if options.lines_off:
            return "the port is silent; a USB board needs DTR, so leave out --lines-off"
        return "the port is silent; check that the program runs, and calls poll() or dump()"
    if b">>>" in heard:
        return "the board is at its REPL, so its program has stopped; try --interrupt"
    if sum(byte > 126 or byte < 9 for byte in heard) > len(heard) / 4:
        return f"it sends only noise; is its speed really {options.baud}? See --baud"
    return "the program prints other things; have it call poll() or dump(), or try --interrupt"


def _is_young(frame: bytes) -> bool:
    """Return whether a frame may be the one that a boot sends unasked, before it counts anything.

    Tracking a sketch, and its first change, each raise the revision by one.
    """
    head = header(frame)
    return head.revision - head.base <= 2 * len(layout_of(frame)[0].entries) + 2


def _listen(port: Any, name: str, options: Options, receiver: Receiver | None) -> text.Found:
    """Yield what the port sends, and ask for dumps if the options say so."""
    splitter = lines.Splitter(bool)
    heard = b""
    start = time.monotonic()
    last_data = start
    asker = Asker(options.every)
    answered = None  # when the first frame came that was not a kept one
    patience = _LINGER_S  # for more, after that
    any_frame = False
    while True:
        now = time.monotonic()
        arriving = now - last_data < 0.5 and b"@TT:" in splitter.pending
        if answered and not options.follow and now - answered > (5 if arriving else patience):
            return
        if not any_frame and now - start > options.timeout * (3 if arriving else 1):
            for number, line in splitter.finish():
                yield from text.in_line(line, f"{name}:{number}")
            yield TallyError(f"{name}: no dump in {options.timeout:g} s: {_hint(heard, options)}")
            any_frame = True
        if any_frame and not options.follow and now - start > options.timeout and not arriving:
            return
        if options.way == "ask" and not arriving and asker.due(now):
            port.write(REQUEST)
        if data := port.read(max(1, port.in_waiting)):
            heard = (heard + data)[-400:]
            last_data = time.monotonic()
        for number, line in splitter.feed(data):
            for item in text.in_line(line, f"{name}:{number}", receiver, time.time()):
                if isinstance(item, Dump):
                    any_frame = True
                    if not header(item.data).flags & KEPT:
                        if answered:
                            patience = _LINGER_S
                        elif options.way == "ask" and not options.follow and _is_young(item.data):
                            port.write(REQUEST)  # the first may have come before the program ran
                            patience = _SECOND_ANSWER_S
                        answered = answered or time.monotonic()
                        asker.heard(time.monotonic(), header(item.data).boot)
                elif isinstance(item, Uplink) and receiver and receiver.fits(item.data):
                    any_frame = True
                    answered = answered or time.monotonic()
                yield item


def read(name: str, options: Options, receiver: Receiver | None) -> text.Found:
    """Yield one dump, with any kept frames before it; or, when following, dumps for ever."""
    opened = False
    while True:
        try:
            with open_port(name, options) as port:
                opened = True
                if options.way == "interrupt":
                    yield from _fetch(port, name, options)
                else:
                    yield from _listen(port, name, options, receiver)
                return
        except TallyError as error:
            if not (options.follow and opened):
                yield error
                return
        except OSError:
            cure = "waiting for it" if options.follow else "--follow waits for it"
            yield TallyError(f"{name}: the port went away; {cure}")
            if not options.follow:
                return
        time.sleep(0.3)
