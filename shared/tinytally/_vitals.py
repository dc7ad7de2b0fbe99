"""What a monitor measures by itself."""

import gc
import sys

from tinytally._port import _ask, const

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from typing import Any

# From kernels/words.py, by tools/make_kernels.py.
_CIRCUITPYTHON = const(1)

# The slots of `boots`, and the names that `machine` has for all but the last.
_CAUSES = "power", "reset", "watchdog", "sleep", "soft", "other"
_CONSTANTS = "PWRON", "HARD", "WDT", "DEEPSLEEP", "SOFT"


def reset_cause() -> str:
    """Return the cause of this boot, as the name of a slot."""
    if _CIRCUITPYTHON and sys.implementation.name == "circuitpython":
        from tinytally import _fallbacks

        return _fallbacks.reset_cause()
    cause = _ask("machine", "reset_cause")
    for i in range(len(_CONSTANTS)):
        if cause != b"" and cause == getattr(__import__("machine"), _CONSTANTS[i] + "_RESET", None):
            return _CAUSES[i]
    return _CAUSES[-1]


class Vitals:
    """The metrics that a monitor keeps of the board itself."""

    def __init__(self, monitor: "Any", wifi: bool) -> None:
        self._boots = monitor.counter("boots", names=_CAUSES)
        self._uptimes = monitor.gauge("uptime_s", unit="s")
        self._heap = monitor.gauge("heap_free", unit="B")
        self._sends = monitor.counter("sends", names=("ok", "failed"))
        self._station: Any = wifi and _ask("network", "WLAN", 0)
        self._signal: Any = self._station and monitor.gauge("wifi_rssi", unit="dBm")

    def _measure(self, uptime: int) -> None:
        self._uptimes.add(uptime)
        gc.collect()
        if hasattr(gc, "mem_free"):
            self._heap.add(gc.mem_free())
        if self._station and self._station.isconnected():
            self._signal.add(self._station.status("rssi"))
