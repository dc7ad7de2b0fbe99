"""A store in CircuitPython's `microcontroller.nvm`, for a board whose drive is read-only."""

from tinytally._frame import head
from tinytally._port import const
from tinytally._store import DAMAGED, RECORD, Store, unwrap, wrap

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from typing import Any

    from tinytally._frame import Send

# From kernels/words.py, by tools/make_kernels.py.
_CLOSED = const(1)

_IMAGE_AT = const(12)  # in a record
_OVERHEAD = const(16)
_LONGEST_LABEL = const(16)  # of a monitor's periods


class NVMStore(Store):
    """Keeps a tally in `microcontroller.nvm`, from its first byte. A Pico has 4,096.

    Most boards erase all of that for each write. So a power cut in the middle of a save loses the
    old save too, and a monitor saves only every `save_s` seconds.
    """

    def __init__(self, save_s: int = 3600) -> None:
        super().__init__()
        self._nvm: Any = __import__("microcontroller").nvm
        if not self._nvm:
            raise OSError("this board has no microcontroller.nvm: use a FileStore")
        self._most = len(self._nvm) - _OVERHEAD
        self._save_s = save_s
        self._delivered: list[bytes] = []  # kept frames that the next save may leave out

    def _check_room(self, tally: "Any") -> None:
        """To close a period, a monitor saves two frames at once. Refuse one that never could."""
        need = 2 * (self._size_of(head(tally, tally._period(), 0)) + _LONGEST_LABEL)
        if need > self._most:
            text = "two periods take %d bytes, and nvm has %d: track less"
            raise ValueError(text % (need, self._most))

    def _open(self) -> int:
        read = 0

        def read_on(size: int) -> bytes:
            nonlocal read
            read += size
            return bytes(self._nvm[read - size : read])

        record = unwrap(read_on)
        if record:
            return record[1]
        return DAMAGED if bytes(self._nvm[0:3]) == RECORD[:3] else 0

    def _read(self, at: int, into: memoryview) -> None:
        into[:] = self._nvm[_IMAGE_AT + at : _IMAGE_AT + at + len(into)]

    def _kept(self, tally: "Any") -> "list[Any]":
        frames = super()._kept(tally)
        return [
            part for part in frames if identity(self._bytes(part[0], 41)) not in self._delivered
        ]

    def _commit(self, urgent: bool) -> None:
        """The open period's frame may have grown. Then the oldest closed ones make room."""
        closed = [part for part in self._parts if type(part) is tuple and part[2] & _CLOSED]
        while closed and sum(map(self._size_of, self._parts)) > self._most:
            self._parts.remove(closed.pop(0))
        super()._commit(urgent)
        self._delivered = []

    def _write(self, size: int, image: "Send", urgent: bool) -> None:
        if size > self._most:
            raise OSError("%d bytes do not fit the store: forget kept frames, or track less" % size)
        record = bytearray()
        wrap(0, size, record.extend).close(image)
        self._nvm[0 : len(record)] = record  # all at once, since each assignment erases


def identity(frame: "Any") -> bytes:
    """Return what tells a frame from any other: its period, boot and revision, and if it closes."""
    return bytes(frame[8:36]) + bytes((frame[40] & _CLOSED,))
