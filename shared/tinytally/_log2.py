"""The one fixed-point logarithm. Viper kernels inline it."""

from array import array

from tinytally._port import const

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    Words = array[int]

# round(2**20 * log2(1 + i / 64)). A tuple would stay in RAM beside the array, and a list does not.
# fmt: off
KNOTS = array("i", [
    0, 23454, 46551, 69300, 91711, 113796, 135563, 157021, 178179, 199045, 219628, 239934, 259971,
    279746, 299266, 318537, 337566, 356359, 374920, 393257, 411375, 429278, 446971, 464460, 481749,
    498843, 515745, 532461, 548995, 565349, 581529, 597537, 613378, 629054, 644570, 659928, 675132,
    690185, 705089, 719848, 734464, 748941, 763280, 777484, 791557, 805500, 819315, 833005, 846573,
    860020, 873348, 886561, 899658, 912644, 925518, 938284, 950944, 963498, 975949, 988298, 1000547,
    1012698, 1024752, 1036711, 1048576,
])
# fmt: on


def log2(x: int, knots: "Words") -> int:
    """2**20 * log2(x) for 1 <= x < 2**30, within 4 units. Never falls as x rises.

    Exact at powers of two. Between knots it follows a parabola.
    """
    whole = 29
    if not x >> 14:
        x <<= 16
        whole = 13
    step = 8
    while step:
        i = (x >> 30 - step) - 1 >> 16 & step  # the step, if so many top bits are clear; else 0
        x <<= i
        whole -= i
        step >>= 1
    i = x >> 23 & 63
    x = x >> 9 & 0x3FFF
    base = knots[i]
    rise = knots[i + 1] - base
    bend = (rise * (rise * 11 >> 5) >> 20) * (x * (0x4000 - x) >> 14)
    return (whole << 20) + base + (rise * x + bend >> 14)
