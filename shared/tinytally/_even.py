"""A histogram's bins of even width. Loaded on first use.

The finest key is 2**22 plus the value in steps, and the runs are those of any histogram. The count
of zeros only says whether some value was not a whole number of steps.
"""

from tinytally._port import const
from tinytally._steps import configure, size, steps

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from typing import Any

# From kernels/words.py, by tools/make_kernels.py.
_MIDDLE = const(0x400000)
_EVEN_REACH = const(0x300000)


def setup(sketch: "Any", digits: int, places: int) -> None:
    configure(sketch, digits, places, _EVEN_REACH)
    sketch._key = key


def key(value: "Any", sketch: "Any") -> int:
    """1 for NaN, 2 for what is too high and 3 for what is too low."""
    found = steps(sketch, value)
    if found is None:
        return 1
    if not -_EVEN_REACH <= found < _EVEN_REACH:
        return 2 if found > 0 else 3
    if not sketch.state[2]:
        whole = type(value) is int
        if (
            (found * sketch._digits != value * sketch._tens)
            if whole
            else size(sketch, found) != value
        ):
            sketch._offer(0, 1)
    return found + _MIDDLE
