"""Time a block of code, into a sketch of values."""

from tinytally._port import const
from tinytally._sketch import Sketch

try:
    from time import ticks_us  # type: ignore[attr-defined, unused-ignore]
except ImportError:
    from tinytally._fallbacks import ticks_us  # type: ignore[assignment]

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from typing import Any

# From kernels/words.py, by tools/make_kernels.py.
_STARTED = const(46)


class Timed(Sketch):
    """A sketch of values that can time a block of code."""

    add: "Any"

    def timed(self) -> "Timed":
        """`with sketch.timed():` adds the microseconds that its block takes, up to 2**29."""
        if not self._w[_STARTED]:
            return self
        other = Timed()  # for a block inside another, or in another task
        other._w = self._w[:]
        other.add = self.add
        other._w[_STARTED] = 0
        return other

    def __enter__(self) -> None:
        if self._w[_STARTED]:
            raise RuntimeError("one timed() a block")
        now: Any = ticks_us()
        self._w[_STARTED] = now & 0x1FFFFFFF | 0x20000000

    def __exit__(self, kind: object, error: object, trace: object) -> None:
        now: Any = ticks_us()
        start = self._w[_STARTED]
        self._w[_STARTED] = 0
        self.add(now - start & 0x1FFFFFFF)
