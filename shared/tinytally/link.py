"""Answer `tinytally decode PORT` from a running program, without stopping it."""

import select
import sys

from tinytally._port import const

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from typing import Any

    from tinytally._store import Store
    from tinytally.tally import Tally

# From kernels/words.py, by tools/make_kernels.py.
_RESENDS = const(1)

REQUEST = b"#tally?"  # a comment, should it reach the REPL instead


class Link:
    """Dumps `tally` when the host asks, on the console or on `stream`, such as a UART.

    It consumes all that arrives there. With a `store`, the kept frames are sent first.
    """

    def __init__(self, tally: "Tally", stream: "Any" = None, store: "Store | None" = None) -> None:
        self._tally = tally
        self._out = stream
        self._store = store
        self._in: Any = stream or getattr(sys.stdin, "buffer", sys.stdin)
        self._poll = select.poll()
        self._poll.register(self._in, select.POLLIN)
        self._matched = 0

    def poll(self) -> bool:
        """Answer a request, if one has come, and return whether it had. It never waits."""
        asked = False
        for _ in range(256):  # a flood of input must not starve the main loop
            byte = self._poll.poll(0) and self._in.read(1)
            if not byte:
                break
            code = ord(byte)
            matches = code == REQUEST[self._matched]
            self._matched = self._matched + 1 if matches else int(code == REQUEST[0])
            if self._matched == len(REQUEST):
                self._matched = 0
                asked = True
        if asked:
            if _RESENDS and self._store:
                self._tally.resend(self._store, self._out)
            self._tally.dump(self._out)
        return asked

    async def serve(self, every_ms: int = 100) -> None:
        """An asyncio task that polls for ever."""
        asyncio = sys.modules.get("uasyncio") or __import__("asyncio")  # 1.20 has only the first

        while True:
            self.poll()
            await asyncio.sleep(every_ms / 1000)
