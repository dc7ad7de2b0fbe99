"""The simulated board's serial port: a pty that outlives each boot."""

from __future__ import annotations

import os
import re
import time

from tinytally_host.sim.process import drain, raw_pty


class Port:
    """Like a board's console, it ends lines with CRLF, and drops output that nobody reads."""

    def __init__(self) -> None:
        self.fd, self._terminal = raw_pty()
        self.path = os.ttyname(self._terminal)
        self.in_raw_repl = False
        self.unsent = b""
        self._tail = b""
        self._moved = time.monotonic()

    def send(self, data: bytes) -> None:
        seen = self._tail + data
        raw, friendly = seen.rfind(b"raw REPL; CTRL-B"), seen.rfind(b">>> ")
        if raw != friendly:
            self.in_raw_repl = raw > friendly
        if not self.unsent:
            self._moved = time.monotonic()
        binary = self.in_raw_repl and b"\x18" in seen  # mpremote's `mount` speaks in binary
        previous = self._tail[-1:]
        self.unsent += (
            data
            if binary
            else re.sub(rb"(?<!\r)\n", b"\r\n", previous.replace(b"\n", b" ") + data)[
                len(previous) :
            ]
        )
        self._tail = seen[-64:]
        self.flush()

    def flush(self) -> None:
        try:
            self.unsent = self.unsent[os.write(self.fd, self.unsent) :]
            self._moved = time.monotonic()
        except BlockingIOError:
            if time.monotonic() - self._moved > 0.5:
                self.unsent = b""

    def receive(self) -> bytes:
        return drain(self.fd)

    def close(self) -> None:
        os.close(self.fd)
        os.close(self._terminal)
