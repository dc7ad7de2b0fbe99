"""A store in RTC memory, which outlasts deep sleep and wears nothing, but needs power."""

import io
import sys

from tinytally._chunks import Chunks
from tinytally._port import const
from tinytally._store import DAMAGED, Store, unwrap, wrap

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from typing import Any

    from tinytally._frame import Send


class RTCStore(Store):
    """Keeps a tally in `machine.RTC().memory()`: 2,048 bytes on an ESP32, 492 on an ESP8266.

    `backup` is another store, for power loss. It gets the first save, every `backup_every`-th
    after that, and every closed period.
    """

    _most = 476 if sys.platform == "esp8266" else 2032

    def __init__(
        self, backup: "Store | None" = None, backup_every: int = 1, rtc: "Any" = None
    ) -> None:
        super().__init__()
        self._rtc = rtc or __import__("machine").RTC()
        if not hasattr(self._rtc, "memory"):
            raise OSError("this board's RTC has no memory: use a FileStore")
        self._backup = backup
        if backup:
            self._most = min(self._most, backup._most)
        self._every = backup_every
        self._record: bytes | bytearray = b""
        self._waiting = 0  # saves that may still pass the backup by; the record's serial

    def _open(self) -> int:
        self._record = self._rtc.memory()
        record = unwrap(io.BytesIO(self._record).read)
        if record:
            self._waiting, size = record
            return size
        size = DAMAGED if self._record else 0
        self._record = b""
        self._waiting = 0
        if self._backup:
            self._backup._size = None
            return self._backup._ready() or size
        return size

    def _read(self, at: int, into: memoryview) -> None:
        if self._backup and not self._record:
            self._backup._read(at, into)
        else:
            into[:] = memoryview(self._record)[12 + at : 12 + at + len(into)]

    def _write(self, size: int, image: "Send", urgent: bool) -> None:
        if size > self._most:
            raise OSError("%d bytes do not fit the store: forget kept frames, or track less" % size)
        due = urgent or self._waiting <= 0
        waiting = self._every - 1 if due else self._waiting - 1
        record = bytearray(size + 16)
        wrap(max(0, waiting), size, Chunks(record, len).write).close(image)
        if self._backup and due:
            self._backup._ready()
            self._backup._size = None  # after a failure, look at the medium again
            self._backup._write(size, lambda write: write(memoryview(record)[12:-4]), urgent)
            self._backup._size = size
        self._rtc.memory(record)
        self._record = record
        self._waiting = waiting
