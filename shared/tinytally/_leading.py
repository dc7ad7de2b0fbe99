"""A histogram's quick way with floats, for exponential bins. Loaded with the first float."""

from array import array

from tinytally._port import const, kernel

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from typing import Any

_kernel = kernel("leading")


def setup(sketch: "Any", find_key: "Any") -> None:
    """Put the kernel before the sketch's own way to a key."""
    sketch._floats = array("d", (0,)), float
    sketch._find_key = find_key
    sketch._key = _kernel.key
