"""Stop the device code between any two of its bytecodes, on CPython."""

import sys

import samples

from tinytally.histogram import Histogram
from tinytally.hll import HyperLogLog
from tinytally.legions import Legions


def interrupted(action, at, interrupt):
    """Run an action, with an interrupt before its `at`-th bytecode. False if it has fewer."""
    count = 0

    def trace(frame, event, arg):
        nonlocal count
        frame.f_trace_opcodes = True
        if event == "opcode" and "tinytally" in frame.f_code.co_filename:
            count += 1
            if count == at:
                sys.settrace(None)
                interrupt()
        return trace

    previous = sys.gettrace()
    sys.settrace(trace)
    try:
        action()
    finally:
        sys.settrace(previous)
    return count >= at


ALIKE = "counter-3", "counter-32", "histogram-coarse", "summary-least"
SMALL = {
    "legions": lambda: Legions(16),
    "hll": lambda: HyperLogLog(6),
    "histogram": lambda: Histogram(20),
    **{name: make for name, make in samples.MAKERS[6:13] if "smooth" not in name},
    **{name: make for name, make in samples.MAKERS[13:] if name not in ALIKE},
}


def small(name, values):
    sketch = SMALL[name]()
    sketch._rng_seed = None
    for value in values:
        samples.update(sketch)(value)
    return sketch
