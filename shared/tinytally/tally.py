"""A tally: named sketches under one budget, within one period."""

import sys
from binascii import hexlify

from tinytally._frame import counted, head, send, write_text
from tinytally._port import CHIP, const, fresh, mix
from tinytally._sketch import INTERRUPTED

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from typing import Any, Callable, Iterator, TypeVar

    from tinytally._frame import Period
    from tinytally._sketch import Sketch
    from tinytally._store import Outcome, Store

    S = TypeVar("S", bound=Sketch)

# From kernels/words.py, by tools/make_kernels.py.
_CLOCKS = const(1)
_TAGS = const(1)
_BARE = const(1)
_HELD = const(2)
_CHANGED = const(1)
_DROPPED = const(4)


class Tally:
    """Holds sketches whose states take at most `budget` bytes together.

    `device` names the board, by default after its chip. `clock`, such as `time.time`, puts the
    time in each frame, and `tags` such facts as the firmware's version. Interrupts may update a
    sketch at any moment; every method here belongs in the main loop.
    """

    _parts = b""  # in a frame that the host merged: the ids of the periods that went into it
    _time = 0
    tags: "dict[str, str] | None" = None  # only to be read

    def __init__(
        self,
        budget: int,
        device: "str | None" = None,
        period: "int | str | None" = None,
        clock: "Callable[[], float] | None" = None,
        tags: "dict[str, str] | None" = None,
    ) -> None:
        if type(budget) is not int:
            raise TypeError("the budget is a number of bytes")
        if device is None:
            device = hexlify(CHIP).decode() or "device"
        counted(device)
        _check_label(period)
        self.budget = budget
        self.device = device
        self.period = period
        self._clock = clock
        self._sketches: list[tuple[str, Any]] = []
        self._board = mix(CHIP) >> 34 | 1 if CHIP else 0
        self._id = fresh(device, id(self))
        self._boot = self._id >> 34
        self._number = 0  # periods since the fresh start
        self._revision = self._base = 0  # states seen so far; and those before this boot
        # Set here, since a first assignment during `restore` would have to grow the object.
        self._flags = 0
        self._copies: Any = None  # while `_with` runs, the words and state of each sketch by name
        self._skipped: Any = ()  # the names in the save that `restore` had no sketch for
        if _TAGS and tags:
            from tinytally._tags import attach

            attach(self, tags)

    def track(self, name: str, sketch: "S") -> "S":
        """Take a sketch in under a name, and return it."""
        counted(name)
        left = self.budget
        for taken, other in self._sketches:
            if taken == name or other is sketch:
                raise ValueError("already tracked as %r" % taken)
            left -= other.nbytes
        if name in self._skipped:
            raise ValueError("track %r first, then restore" % name)
        if sketch.nbytes > left:
            raise ValueError(
                "%r needs %d bytes and the budget has %d left: shrink it, or raise the budget"
                % (name, sketch.nbytes, left)
            )
        if len(self._sketches) == 255:
            raise ValueError("a tally holds at most 255 sketches")
        self._sketches.append((name, sketch))
        self._revision += 1
        return sketch

    @property
    def sketches(self) -> "dict[str, Any]":
        """The sketches by name. `tally[name]` gives one of them."""
        found = dict(self._sketches)
        if _TAGS:
            found.pop("\0", None)
        return found

    def __getitem__(self, name: str) -> "Any":
        return self.sketches[name]

    def dump(self, stream: "Any" = None) -> None:
        """Write the frame as one line of text, to the console or to `stream`."""
        self._with((Tally._send, sys.stdout if stream is None else stream, True))

    def to_text(self) -> str:
        """The line that `dump` writes, without its end."""
        import io

        out = io.StringIO()
        self.dump(out)
        return str(out.getvalue().rstrip())

    def to_bytes(self) -> bytes:
        """The binary frame."""
        return bytes(self._with((Tally._send, None, True)))

    @staticmethod
    def from_bytes(frame: bytes) -> "Tally":
        """The tally in a binary frame, as a gateway needs it to merge its nodes."""
        from tinytally._load import load

        return load(Tally(0), frame)  # type: ignore[no-any-return]

    def packets(self, max_bytes: int, coded: bool = False) -> "list[bytes]":
        """Radio packets of at most `max_bytes`. `coded` compresses the sketches that gain by it."""
        from tinytally._packets import packets

        return self._with((packets, (max_bytes, coded), True))  # type: ignore[no-any-return]

    def reset(
        self, period: "int | str | None" = None, store: "Store | None" = None, keep: int = 8
    ) -> None:
        """Clear every sketch and begin a new period, labelled `period`.

        With a `store`, one save closes the old period and opens the new. The frames of the last
        `keep` closed periods stay there, as far as they fit, for `resend`.
        """
        from tinytally._reset import reset

        _check_label(period)
        self._with((reset, (period, store and _checked(store), keep, None), False))

    def save(self, store: "Store", every_s: int = 0) -> bool:
        """Save if anything changed, at most every `every_s` seconds. True if it wrote."""
        return _checked(store)._due(self, every_s) and store._save(self)  # type: ignore[no-any-return]

    def restore(self, store: "Store", nonce: "int | None" = None) -> "Outcome":
        """Go on from the last save. Call it once, after `track`.

        On a board with no entropy source, pass a `nonce` that never repeats, such as the time.
        """
        return self._with((_checked(store)._restore, nonce, False))  # type: ignore[no-any-return]

    def kept(self, store: "Store") -> "Iterator[Tally]":
        """The closed periods in the store, and what a new program could not restore."""
        from tinytally._kept import kept

        return kept(self, _checked(store))

    def resend(self, store: "Store", stream: "Any" = None) -> None:
        """Dump the kept frames, oldest first. The host counts nothing twice."""
        from tinytally._kept import resend

        resend(self, _checked(store), sys.stdout if stream is None else stream)

    def forget(self, store: "Store") -> None:
        """Drop the kept frames, once they are known to have arrived."""
        from tinytally._kept import forget

        forget(self, _checked(store))

    def _with(self, value: "Any") -> "Any":
        """For (action, argument, copy): run the action on the states of one moment.

        That is on a copy, if one is wanted and fits; or else while they are held. With more
        arguments than one, MicroPython would put this call on the heap.
        """
        self._check()
        try:
            self._take(value[2])
            value = value[0](self, value[1])
            self._lock(0)
        except BaseException:
            self._lock(_BARE)
            raise
        return value

    def _check(self) -> None:
        for _, sketch in self._sketches:
            if sketch._taken() or self._copies is not None:
                raise RuntimeError(INTERRUPTED)

    def _lock(self, value: int) -> None:
        self._copies = None
        for _, sketch in self._sketches:
            sketch._lock(value)

    def _take(self, copy: bool) -> None:
        """Hold the sketches, and count their revisions. If they can be copied, release them."""
        self._lock(_HELD)
        self._copies = ()
        for _, sketch in self._sketches:
            if sketch._changed():
                self._revision += 1
                sketch._w[_CHANGED] = 0
        try:
            if copy:
                self._copies = {}
                for name, sketch in self._sketches:
                    self._copies[name] = sketch._w[: _DROPPED + 4], bytes(sketch.state)
                bytearray(768)  # room to work in, so that a dump does not fail halfway
        except MemoryError:
            self._copies = ()
        for _, sketch in self._sketches if self._copies else ():
            sketch._lock(0)

    def _send(self, stream: "Any") -> "Any":
        """Write the frame to a stream as text; or with no stream, return its bytes."""
        data = head(self, self._period(), 0)
        if stream is None:
            stream = bytearray()
            send(self, data, 0, stream.extend)
        else:
            write_text(lambda write: send(self, data, 0, write), stream)
        return stream

    def _period(self) -> "Period":
        return self._id, self._number, self.period, self._revision, self._flags

    def _now(self) -> int:
        if _CLOCKS and self._clock:
            import time

            # Some ports count from the year 2000.
            late = hasattr(time, "gmtime") and time.gmtime(0)[0] == 2000
            now = int(self._clock()) + 946684800 * late
            if now >> 32:
                raise ValueError("clock must give seconds, as time.time does")
            return now
        return self._time


def _checked(store: "Store") -> "Store":
    if not hasattr(store, "_due"):
        raise TypeError("pass a store, such as FileStore(path)")
    return store


def _check_label(period: object) -> None:
    if period is not None:
        if type(period) not in (int, str):
            raise TypeError("a period's label is an int or a str")
        counted(str(period))
