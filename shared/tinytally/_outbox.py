"""The frames that a monitor keeps beside its save, so that a save need not write them again.

Each frame is a file in one folder. Its name is a serial number of 8 digits, and then its state:

    .boot   the save that a boot began from, not yet sent
    .wait   a closed period, not yet sent
    .sent   either of those, sent. It stays until its room is needed, for a serial `decode`.
"""

import os
import struct

from tinytally._clock import is_set
from tinytally._port import _ask, const, crc32
from tinytally._saved import add_flag

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from typing import Any

# From kernels/words.py, by tools/make_kernels.py.
_BOOT_AT = const(24)
_CLOCK_AT = const(36)
_LATE = const(8)

BOOT = const(".boot")
WAITING = const(".wait")
SENT = const(".sent")
MOST_BOOTS = const(8)  # that may wait, so that restarts push no hour out
_MOST_FILES = const(32)  # those, and a day of hours
_SPARE_BLOCKS = const(4)  # that are left free, for saves and for the program
_RESIDUE = const(0x2144DF1C)  # the CRC-32 of any bytes that end in their own


class Outbox:
    """The frames that a monitor keeps in files, before and after it has sent them."""

    def __init__(self, folder: str) -> None:
        self._folder = folder

    def _path(self, name: str) -> str:
        return self._folder + "/" + name

    def _listed(self, state: str = "") -> "list[str]":
        """The names of the files in one state, or of all, oldest first."""
        try:
            names = os.listdir(self._folder)
        except OSError:
            names = []
        return sorted([name for name in names if name[:8].isdigit() and name.endswith(state)])

    def _unsent(self) -> "list[str]":
        return self._listed(BOOT) + self._listed(WAITING)

    def _frame(self, name: str) -> "bytearray | None":
        """Read a file. One that is damaged is removed, and the host will report the gap."""
        with open(self._path(name), "rb") as file:
            frame = bytearray(file.read())
        if crc32(frame) == _RESIDUE:
            return frame
        os.remove(self._path(name))
        return None

    def _keep_frame(self, frame: bytearray, state: str) -> None:
        """Add a frame. To make room, sent frames go first, and then the oldest."""
        names = self._listed()
        serial = int(names[-1][:8]) + 1 if names else 0
        try:
            os.mkdir(self._folder)
        except OSError:  # it is there already, or else the write will say what is wrong
            pass
        while names and (len(names) >= _MOST_FILES or self._is_cramped()):
            oldest = (self._listed(SENT) or names)[0]
            os.remove(self._path(oldest))
            names.remove(oldest)
        self._put_frame("%08d%s" % (serial, state), frame, "wb")

    def _is_cramped(self) -> bool:
        disk: Any = _ask("os", "statvfs", self._folder)
        return bool(disk) and disk[3] <= _SPARE_BLOCKS

    def _put_frame(self, name: str, frame: bytearray, mode: str) -> None:
        add_flag(frame, _LATE)
        with open(self._path(name), mode) as file:
            if file.write(frame) != len(frame):
                raise OSError(28)  # FAT reports a full disk by writing less

    def _mark_sent(self, name: str) -> None:
        os.rename(self._path(name), self._path(name[:8] + SENT))

    def _redate(self, boot: int, shift: int) -> None:
        """The clock has been set: add this to the times that this boot gave its frames before."""
        for name in self._listed():
            frame = self._frame(name)
            if frame and struct.unpack_from("<I", frame, _BOOT_AT)[0] == boot:
                made = struct.unpack_from("<I", frame, _CLOCK_AT)[0]
                if not is_set(made):
                    struct.pack_into("<I", frame, _CLOCK_AT, made + shift)
                    self._put_frame(name, frame, "r+b")
