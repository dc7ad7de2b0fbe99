"""A histogram's bins of even width. Loaded on first use.

The finest key is 2**22 plus the value in steps, and the runs are those of any histogram. The count
of zeros only says whether some value was not a whole number of steps.
"""

from tinytally._port import const
from tinytally._steps import configure, number, quarters, steps

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from typing import Any

# From kernels/words.py, by tools/make_kernels.py.
_MIDDLE = const(0x400000)
_EVEN_REACH = const(0x300000)


def setup(sketch: "Any", digits: int, places: int) -> None:
    """Give a histogram even bins."""
    configure(sketch, digits, places, _MIDDLE, _EVEN_REACH)
    sketch._find_key = find_key


def find_key(value: "Any", sketch: "Any") -> int:
    """Return the finest key: or 1 for NaN, 2 for what is too high and 3 for what is too low."""
    value = number(value)
    if value != value:
        return 1
    found = steps(sketch, value)
    if not -_EVEN_REACH <= found < _EVEN_REACH:
        return 2 if found > 0 else 3
    if not sketch.state[2]:  # the mark of a rounding
        if isinstance(value, float):
            is_whole = quarters(value, sketch._params[1]) == 4 * found * sketch._digits
        else:
            is_whole = value * sketch._tens == found * sketch._digits
        if not is_whole:
            sketch._offer(0, 1)
    return found + _MIDDLE
