"""What a monitor needs of MicroPython, for programs that run on CPython."""

import time

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any


def ticks_ms() -> int:
    clock: Any = time
    return int(clock.monotonic() * 1000)


def print_exception(error: "Any", file: "Any") -> None:
    """Write a traceback in MicroPython's form."""
    file.write("Traceback (most recent call last):\n")
    trace = error.__traceback__
    while trace:
        code = trace.tb_frame.f_code
        file.write(
            '  File "%s", line %d, in %s\n' % (code.co_filename, trace.tb_lineno, code.co_name)
        )
        trace = trace.tb_next
