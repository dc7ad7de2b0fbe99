"""The running estimate of a Legions, which `kernels/running.py` keeps. Loaded on first use."""

from tinytally._port import const, kernel
from tinytally._sketch import check

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from typing import Any

# From kernels/words.py, by tools/make_kernels.py.
_RING = const(16)
_ESTIMATE_AT = const(46)

_kernel = kernel("running")


def setup(sketch: "Any", form: int) -> None:
    """Give the last 3 bytes of the ring to the estimate."""
    check("running", form, 1, 1)
    sketch._w[_RING] -= 24
    sketch._w[_ESTIMATE_AT] = sketch.nbytes - 3
    sketch._before_change = _kernel.before_change
