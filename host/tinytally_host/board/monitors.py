"""What the linker knows of a program that has a `Monitor`: which parts it needs, and their RAM."""

from __future__ import annotations

import ast
import inspect
from collections.abc import Iterator

from tinytally.monitor import Monitor
from tinytally_host.board.program import Program
from tinytally_host.board.toolchain import DEVICE

RESCALING = frozenset({"histogram.rewrite", "histogram.move", "bits"})  # which seldom run
_DECLARERS = "counter", "gauge", "timer", "histogram", "distinct", "frequent", "recent"
_VITALS_BYTES = 24, 24, 24, 8, 24
_ERRORS_BYTES = 179 + 8 * 32  # with the keys that may wait in its queue
_CALLED_BY_UMQTT = {"connect", "read", "write", "settimeout", "setblocking", "close"}
_PLACES = list(inspect.signature(Monitor).parameters)


def _always(program: Program, keyword: str, pattern: str) -> bool:
    return program.always_passes("Monitor", _PLACES.index(keyword), keyword, pattern)


def called_from_outside(program: Program) -> set[str]:
    """Return the methods that code calls which the linker does not see."""
    uses_mqtt = any(name.startswith("tinytally.mqtt") for name in program.imports)
    return _CALLED_BY_UMQTT if uses_mqtt else set()


def switches(program: Program) -> dict[str, bool]:
    """Return the switches of `kernels/words.py` that a monitor bears on, and which are needed."""
    vitals = not _always(program, "vitals", "False")
    dumps = not _always(program, "send", r"Packets\(.*\)")
    return {
        "_OPTIONS": True,
        "_TAGS": program.may_pass(["Tally"], 4, "tags") or program.may_pass(["Monitor"], 2),
        "_VITALS": vitals,
        "_DUMPS": dumps,
        "_ERRORS": vitals or dumps,
        "_LISTENS": not _always(program, "listen", "False"),
        "_SLEEPS": "deepsleep" in program.names,
        "_FLOAT_BINS": bool({"histogram", "Histogram"} & program.names),  # a timer adds integers
        "_WINDOWS": "recent" in program.names,
    }


def slow_kernels(program: Program) -> frozenset[str]:
    """Return the kernels, and the functions of kernels, that run too seldom to be worth viper.

    Native code takes three to four times the RAM of bytecode.
    """
    if "deepsleep" in program.names:  # it makes a few updates each time that it wakes
        return frozenset(path.stem for path in (DEVICE / "_plain").glob("*.py"))
    slow = set(RESCALING)
    if not {"frequent", "Frequent"} & program.names:  # it counts only errors
        slow.add("frequent")
    if not {"histogram", "Histogram", "Summary"} & program.names:  # a gauge is read now and then
        slow.add("floats")
    return frozenset(slow)


def sketch_sizes(program: Program) -> Iterator[int]:
    """Yield the bytes of each sketch that its monitors declare, as far as the source shows them."""
    needed = switches(program)
    for _ in program.calls("Monitor"):
        if needed["_VITALS"]:
            yield from _VITALS_BYTES
        if needed["_ERRORS"]:
            yield _ERRORS_BYTES
    for name in _DECLARERS:
        default = inspect.signature(getattr(Monitor, name)).parameters["nbytes"].default or 8
        for call in program.calls(name):
            given = [*call.args[1:2], *(k.value for k in call.keywords if k.arg == "nbytes")]
            size = ast.unparse(given[0]) if given else ""
            yield int(size) if size.isdecimal() else default
