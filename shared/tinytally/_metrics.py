"""The part of a monitor that declares metrics. Each kind of sketch loads at its first use."""

from tinytally._port import const
from tinytally._sketch import check

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from typing import Sequence, TypeVar

    from tinytally._sketch import Sketch
    from tinytally.counters import Counter
    from tinytally.frequent import Frequent
    from tinytally.histogram import Histogram
    from tinytally.legions import Legions
    from tinytally.recent import Recent
    from tinytally.summary import Summary
    from tinytally.tally import Tally

    S = TypeVar("S", bound=Sketch)


class Metrics:
    """The methods of a monitor that declare its metrics."""

    tally: "Tally"
    _next: int  # negative until the monitor has started
    _windows: "list[Recent]"

    def counter(
        self,
        name: str,
        nbytes: "int | None" = None,
        bits: int = 32,
        names: "Sequence[str]" = (),
        unit: "str | None" = None,
    ) -> "Counter":
        """Declare an exact count of events, or one count for each of `names`.

        Count with `increment()`, or with `increment("timeout")` for one of the names.
        """
        from tinytally.counters import Counter

        nbytes = nbytes or (bits * (len(names) or 1) + 7) // 8
        return self._declare(name, Counter(nbytes, bits, names), unit)

    def gauge(
        self, name: str, nbytes: int = 24, step: float = 1, unit: "str | None" = None
    ) -> "Summary":
        """Declare a reading, of which the lowest, highest, mean and last are kept.

        `add(value)` rounds the reading to a whole number of steps, so give fractions a `step`.
        """
        from tinytally.summary import Summary

        return self._declare(name, Summary(nbytes, step), unit)

    def timer(self, name: str, nbytes: int = 128, unit: str = "us") -> "Histogram":
        """Declare a duration, with its median and its worst cases.

        `with timer.timed():` adds the microseconds that its block takes.
        """
        from tinytally.histogram import Histogram

        return self._declare(name, Histogram(nbytes), unit)

    def histogram(
        self, name: str, nbytes: int = 128, step: "float | None" = None, unit: "str | None" = None
    ) -> "Histogram":
        """Declare a value whose whole distribution matters, and `add(value)` to it.

        Give a `step` for values such as temperatures, for which zero is nothing special.
        """
        from tinytally.histogram import Histogram

        return self._declare(name, Histogram(nbytes, step), unit)

    def distinct(
        self,
        name: str,
        nbytes: int = 256,
        seed: int = 0,
        unit: "str | None" = None,
        running: bool = False,
    ) -> "Legions":
        """Declare a count of the different keys in each period, and `add(key)` to it."""
        from tinytally.legions import Legions

        return self._declare(name, Legions(nbytes, seed, running), unit)

    def frequent(
        self,
        name: str,
        nbytes: int = 156,
        key_bytes: int = 16,
        keys: type = str,
        unit: "str | None" = None,
    ) -> "Frequent":
        """Declare a count of the commonest keys, and `add(key)` to it.

        Keys are counted by their text. One that is too long is cut, and then ends in "…".
        With `keys=int` or `keys=bytes` they must fit, as in any `Frequent`.
        """
        from tinytally._texts import TextKeys
        from tinytally.frequent import Frequent

        kind = Frequent
        if keys is str:
            check("key_bytes", key_bytes, 4, 32)
            kind = TextKeys
        return self._declare(name, kind(nbytes, key_bytes, keys), unit)

    def recent(
        self,
        name: str,
        nbytes: int = 256,
        span_s: int = 900,
        max_count: int = 10000,
        seed: int = 0,
        unit: "str | None" = None,
    ) -> "Recent":
        """Declare a count of the different keys in the last `span_s` seconds.

        `add(key)` to it. The monitor moves the window on.
        """
        from tinytally.recent import Recent

        window = self._declare(name, Recent(nbytes, span_s, max_count, seed), unit)
        self._windows.append(window)
        return window

    def _declare(self, name: str, sketch: "S", unit: "str | None") -> "S":
        if self._next >= 0:
            raise ValueError("declare every metric before start()")
        if unit:
            if type(unit) is not str or len(unit) > 16:
                raise ValueError('a unit is a text of up to 16 characters, such as "V"')
            sketch._names += b"\xff" + unit.encode()  # no UTF-8 has that byte
        return self.tally.track(name, sketch)
