"""Cut a stream of pieces to size, for the stores that write in units."""

from tinytally._port import const

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from typing import Any

    from tinytally._frame import Write


class Chunks:
    """Passes pieces on in chunks of one size, through a buffer that is used again."""

    def __init__(self, buffer: bytearray, write: "Write") -> None:
        self._buffer = memoryview(buffer)
        self._to = write
        self._fill = 0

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
        fill = self._fill
        self._fill = 0
        if fill:
            self._to(self._buffer[:fill])
