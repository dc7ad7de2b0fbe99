"""The default store: two files on the board's own file system, written in turn.

Nothing is renamed, and a file is overwritten in place, so that FAT has no tables to tear. The
first save writes both files: once the second exists, finding no whole record means damage.
"""

from tinytally._port import const
from tinytally._store import DAMAGED, Store, unwrap, wrap

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from typing import Any

    from tinytally._frame import Send

_ABSENT = 2, 44  # ENOENT; WebAssembly has its own number for it


class FileStore(Store):
    """Keeps a tally in the files `path` + ".0" and `path` + ".1"."""

    def __init__(self, path: str = "tally") -> None:
        super().__init__()
        self.path = str(path)
        self._serial = 0
        self._slot = 1  # the file with the newest record

    def _file(self, slot: int, mode: str) -> "Any":
        """Open one of the two files. None if there is no such file."""
        try:
            return open("%s.%d" % (self.path, slot), mode)
        except OSError as error:
            if error.args[0] not in _ABSENT or mode == "wb":
                raise
            return None

    def _open(self) -> int:
        self._serial = 0
        self._slot = 1
        size = 0
        for slot in (0, 1):
            file = self._file(slot, "rb")
            if file:
                with file:
                    record = unwrap(file.read)
                if record and record[0] > self._serial:
                    (self._serial, size) = record
                    self._slot = slot
                elif slot and not size:
                    size = DAMAGED
        return size

    def _read(self, at: int, into: memoryview) -> None:
        with open("%s.%d" % (self.path, self._slot), "rb") as file:
            file.seek(12 + at)
            if file.readinto(into) != len(into):
                raise OSError(5)

    def _write(self, size: int, image: "Send", urgent: bool) -> None:
        def write(part: "Any") -> None:
            if file.write(part) != len(part):
                raise OSError(28)  # FAT reports a full disk by writing less

        for _ in range(1 if self._serial else 2):
            slot = 1 - self._slot
            with self._file(slot, "r+b") or self._file(slot, "wb") as file:
                wrap(self._serial + 1, size, write).close(image)
            self._serial += 1
            self._slot = slot
