"""What the board's stores wrote, read by their own code. Each raises ValueError on damage."""

from __future__ import annotations

import io

from tinytally import _store, journal

RECORD_MAGIC: bytes = _store.RECORD[:3]
JOURNAL_START: bytes = journal.MAGIC


class _Image:
    """A block device that can only be read."""

    def __init__(self, data: bytes, block_bytes: int) -> None:
        self._data, self._block_bytes = data, block_bytes

    def readblocks(self, block: int, into: bytearray | memoryview, offset: int = 0) -> None:
        at = block * self._block_bytes + offset
        into[:] = self._data[at : at + len(into)]

    def ioctl(self, operation: int, _: int) -> int:
        return {4: len(self._data) // self._block_bytes, 5: self._block_bytes}.get(operation, 0)


def record(data: bytes) -> tuple[int, bytes] | None:
    """The serial number and the frames of a file or of RTC memory, if it is whole."""
    found = _store.unwrap(io.BytesIO(data).read)
    return found and (found[0], data[12 : 12 + found[1]])


def journal_frames(data: bytes, block_bytes: int, program_bytes: int) -> bytes | None:
    store = journal.JournalStore(_Image(data, block_bytes), program_bytes)
    size = store._ready()
    return store._bytes(0, size) if size >= 0 else None
