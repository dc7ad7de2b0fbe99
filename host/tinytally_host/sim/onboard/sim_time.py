"""Stands in for `time`, on the virtual clock. Reading the ticks takes 20 microseconds."""

import time as _real

import sim_core as _core

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

ticks_add, ticks_diff, mktime = _real.ticks_add, _real.ticks_diff, _real.mktime
_MASK: "Any" = ticks_add(0, -1)  # type: ignore[type-var]
# asyncio's C code stamps a ready task with the real ticks, so the virtual ones stay ahead.
_AHEAD: "Any" = ticks_add(_real.ticks_ms(), 3600000)


def sleep(seconds: float) -> None:
    _core.wait(max(1, int(seconds * 1000000)))


def sleep_ms(millis: int) -> None:
    _core.wait(max(1, millis * 1000))


def _ticks(micros: int, unit: int, ahead: int) -> "Any":
    """A hard interrupt may come here, and on 32 bits our clock is too large a number for it."""
    locked = _core.lock_heap(False)
    _core.wait(micros)
    ticks = ahead + (_core.now - _core.booted) // unit & _MASK
    _core.lock_heap(locked)
    return ticks


def sleep_us(micros: int) -> None:
    _ticks(max(1, micros), 1, 0)


def ticks_us() -> "Any":
    return _ticks(20, 1, 0)


def ticks_ms() -> "Any":
    return _ticks(20, 1000, _AHEAD)


ticks_cpu = ticks_us


def time_ns() -> "Any":
    _core.wait(20)
    return (_core.config["epoch"] * 1000000 + _core.now) * 1000


def time() -> "Any":
    _core.wait(20)
    return _core.config["epoch"] + _core.now // 1000000


def gmtime(seconds: "int | None" = None) -> "Any":
    return _real.gmtime(time() if seconds is None else seconds)[:8]


localtime = gmtime
