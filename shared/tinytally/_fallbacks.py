"""What the package needs of MicroPython, for CPython and CircuitPython."""

import sys
import time

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

try:
    CHIP = bytes(__import__("microcontroller").cpu.uid)
except (ImportError, NotImplementedError):
    CHIP = b""


def ticks_us() -> int:
    clock: Any = time
    return int(clock.monotonic_ns() // 1000)


def ticks_ms() -> int:
    return ticks_us() // 1000


def reset_cause() -> str:
    """Return the cause of a CircuitPython board's boot, as the name of a slot of `boots`."""
    if not str(__import__("supervisor").runtime.run_reason).endswith("STARTUP"):
        return "soft"  # only the program has started again
    reason = str(__import__("microcontroller").cpu.reset_reason).split(".")[-1]
    return {
        "POWER_ON": "power",
        "BROWNOUT": "power",
        "RESET_PIN": "reset",
        "SOFTWARE": "reset",
        "WATCHDOG": "watchdog",
        "DEEP_SLEEP_ALARM": "sleep",
    }.get(reason, "other")


def print_exception(error: "Any", file: "Any") -> None:
    """Write a traceback in MicroPython's form."""
    if sys.implementation.name == "circuitpython":
        __import__("traceback").print_exception(error, file=file, chain=False)
        return
    file.write("Traceback (most recent call last):\n")
    trace = error.__traceback__
    while trace:
        code = trace.tb_frame.f_code
        file.write(
            '  File "%s", line %d, in %s\n' % (code.co_filename, trace.tb_lineno, code.co_name)
        )
        trace = trace.tb_next
