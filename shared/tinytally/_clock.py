"""A monitor's clock: the board's own where that is set, and else the seconds since the boot."""

import time

from tinytally._port import const

try:
    from time import ticks_ms as ticks_ms  # type: ignore[attr-defined, unused-ignore]
except ImportError:
    from tinytally._fallbacks import ticks_ms as ticks_ms  # type: ignore[assignment]

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from typing import Any

# From kernels/words.py, by tools/make_kernels.py.
_MOST = const(0x3FFFFFFF)

# What to add to `time.time()` for seconds since 1970. Some ports count from the year 2000.
EPOCH = 946684800 if hasattr(time, "gmtime") and time.gmtime(0)[0] == 2000 else 0


def is_set(seconds: int) -> bool:
    """Whether a time lies in 2022 or later. After a power cut, clocks say 2000 or 2021."""
    return seconds >= 1640995200


def board_time() -> int:
    """What the board's own clock says, in seconds since 1970; 0 if it has none."""
    return int(time.time()) + EPOCH if hasattr(time, "time") else 0


def ms_since(ticks: "Any") -> int:
    """The milliseconds since `ticks_ms()` gave these ticks, up to twelve days."""
    now: Any = ticks_ms()
    return int(now - ticks & _MOST)


class Clock:
    """Counts seconds by the ticks, which no one sets, and follows the board's clock beside them."""

    def __init__(self) -> None:
        self._ticks: Any = ticks_ms()
        self._ms: int = 0
        self._seconds: int = 0
        self._offset = 1  # from the uptime to the time. In a frame, a time of 0 means none.

    def _uptime(self) -> int:
        """The seconds since the boot. It allocates nothing."""
        ticks: Any = ticks_ms()
        self._ms += ticks - self._ticks & _MOST
        self._ticks = ticks
        self._seconds += self._ms // 1000
        self._ms %= 1000
        return int(self._seconds)

    def _time(self) -> int:
        """The time for a frame. On a 32-bit board that is a large integer, so this allocates."""
        uptime = self._uptime()
        now = board_time()
        if is_set(now):
            self._offset = now - uptime
        return uptime + self._offset
