"""A tally: named sketches under one budget, within one period."""

import sys

from tinytally import _frame
from tinytally._port import CHIP, fresh, mix

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any, Callable, Iterator, TypeVar

    from tinytally._sketch import Sketch
    from tinytally._store import Outcome, Store

    S = TypeVar("S", bound=Sketch)
    T = TypeVar("T")


class Tally:
    """Holds sketches whose states take at most `budget` bytes together.

    `device` names the board, by default after its chip. `clock`, such as `time.time`, puts the
    time in each frame. Interrupts may update a sketch at any moment; every method here belongs
    in the main loop.
    """

    _parts = b""  # in a frame that the host merged: the ids of the periods that went into it
    _time = 0

    def __init__(
        self,
        budget: int,
        device: "str | None" = None,
        period: "int | str | None" = None,
        clock: "Callable[[], float] | None" = None,
    ) -> None:
        if type(budget) is not int:
            raise TypeError("the budget is a number of bytes")
        if device is None:
            device = "".join("%02x" % byte for byte in CHIP) or "device"
        _frame.counted(device)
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
        self._skipped: Any = ()  # the names in the save that `restore` had no sketch for

    def track(self, name: str, sketch: "S") -> "S":
        """Take a sketch in under a name, and return it."""
        _frame.counted(name)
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
        return dict(self._sketches)

    def __getitem__(self, name: str) -> "Any":
        return self.sketches[name]

    def dump(self, stream: "Any" = None) -> None:
        """Write the frame as one line of text, to the console or to `stream`."""
        with _Held(self):
            _frame.write_text(_frame.Frame(self).send, sys.stdout if stream is None else stream)

    def to_bytes(self) -> bytes:
        """The binary frame."""
        out = bytearray()
        with _Held(self):
            _frame.Frame(self).send(out.extend)
        return bytes(out)

    @staticmethod
    def from_bytes(frame: bytes) -> "Tally":
        """The tally in a binary frame, as a gateway needs it to merge its nodes."""
        from tinytally._parse import load

        tally = Tally(0)
        load(tally, frame)
        return tally

    def packets(self, max_bytes: int, coded: bool = False) -> "list[bytes]":
        """Radio packets of at most `max_bytes`. `coded` compresses the sketches that gain by it."""
        from tinytally._packets import packets

        with _Held(self):
            return packets(self, max_bytes, coded)

    def reset(
        self, period: "int | str | None" = None, store: "Store | None" = None, keep: int = 8
    ) -> None:
        """Clear every sketch and begin a new period, labelled `period`.

        With a `store`, one save closes the old period and opens the new. The frames of the last
        `keep` closed periods stay there, as far as they fit, for `resend`.
        """
        _check_label(period)
        with _Held(self):
            opened = self._next_id(), self._number + 1, period, self._revision + 1, 0
            if store:
                _checked(store)._close(self, opened, keep)
            self._period(opened)
            for _, sketch in self._sketches:
                sketch._wipe()
                sketch._changed()

    def save(self, store: "Store", every_s: int = 0) -> bool:
        """Save if anything changed, at most every `every_s` seconds. True if it wrote."""
        return _checked(store)._due(every_s) and self._with(store._save)

    def restore(self, store: "Store", nonce: "int | None" = None) -> "Outcome":
        """Go on from the last save. Call it once, after `track`.

        On a board with no entropy source, pass a `nonce` that never repeats, such as the time.
        """
        with _Held(self):
            return _checked(store)._restore(self, nonce)

    def kept(self, store: "Store") -> "Iterator[Tally]":
        """The closed periods in the store, and what a new program could not restore."""
        for at, size, _ in store._kept(self):
            yield Tally.from_bytes(store._bytes(at, size))

    def resend(self, store: "Store", stream: "Any" = None) -> None:
        """Dump the kept frames, oldest first. The host counts nothing twice."""
        store._resend(self, sys.stdout if stream is None else stream)

    def forget(self, store: "Store") -> None:
        """Drop the kept frames, once they are known to have arrived."""
        self._with(store._forget)

    def _with(self, action: "Callable[[Tally], T]") -> "T":
        with _Held(self):
            return action(self)

    def _next_id(self) -> int:
        """The low bits count up, so that they alone tell periods apart in a radio packet."""
        return fresh(self._id) >> 16 << 16 | self._id + 1 & 0xFFFF

    def _period(self, new: "Any") -> "Any":
        """Exchange all that belongs to one period."""
        old = self._id, self._number, self.period, self._revision, self._flags
        self._id, self._number, self.period, self._revision, self._flags = new
        return old

    def _renew(self, nonce: object, first: bool) -> None:
        """After a restore: make what is random differ from the last boot's."""
        if nonce is not None:
            self._boot = mix(self._boot, nonce) >> 34
            if first:
                self._id = mix(self._id, nonce)
        for _, sketch in self._sketches:
            sketch._reseed(nonce)

    def _now(self) -> int:
        if not self._clock:
            return self._time
        import time

        # Some ports count from the year 2000.
        now = int(self._clock()) + (946684800 if time.gmtime(0)[0] == 2000 else 0)
        if now >> 32:
            raise ValueError("clock must give seconds, as time.time does")
        return now


def _checked(store: "Store") -> "Store":
    if not hasattr(store, "_due"):
        raise TypeError("pass a store, such as FileStore(path)")
    return store


def _check_label(period: object) -> None:
    if period is not None:
        if type(period) not in (int, str):
            raise TypeError("a period's label is an int or a str")
        _frame.counted(str(period))


class _Held:
    """Keeps every sketch still, so that a frame shows one moment."""

    def __init__(self, tally: Tally) -> None:
        self.tally = tally
        self.count = 0

    def __enter__(self) -> None:
        try:
            for _, sketch in self.tally._sketches:
                sketch._hold()
                self.count += 1
                self.tally._revision += sketch._changed()
        except BaseException:
            self.__exit__()
            raise

    def __exit__(self, *_: object) -> None:
        for i in range(self.count):
            self.tally._sketches[i][1]._release()
