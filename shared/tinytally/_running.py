"""The running estimate of a Legions, which `kernels/running.py` keeps. Loaded on first use."""

from tinytally._port import const, kernel
from tinytally._sketch import check

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from typing import Any

# From kernels/words.py, by tools/make_kernels.py.
_RING = const(16)
_ESTIMATE_AT = const(46)
_NO_ESTIMATE = const(0xFFFFFF)

_kernel = kernel("running")


def setup(sketch: "Any", form: int) -> None:
    """Give the last 3 bytes of the ring to the estimate."""
    check("running", form, 1, 1)
    sketch._w[_RING] -= 24
    sketch._w[_ESTIMATE_AT] = sketch.nbytes - 3
    sketch._before_change = _kernel.before_change


def in_256ths(state: "Any") -> "int | None":
    """Return the estimate in a state, in 256ths of a key. None if a merge has ended it."""
    code = int.from_bytes(state[-3:], "little")
    if code == _NO_ESTIMATE:
        return None
    exponent = max(0, (code >> 19) - 1)
    return code - (exponent << 19) << exponent
