"""What all sketches share: the state buffer, and the lock that lets an interrupt update it.

Beside the state sit the working words, which `kernels/words.py` names. Whoever reads or writes the
state takes the lock. An interrupt that finds it taken queues its event, and the holder applies the
queue on release. An event that finds the queue full is counted as dropped.

Bytecode takes the lock inside a `try`, and after an exception mends the state. Viper cannot afford
that, and takes it bare. Only a hard interrupt can come in the middle of viper code, so whoever else
finds the lock bare knows that an exception left it, and mends the state then.
"""

import struct
from array import array

from tinytally._port import const, heap_lock, heap_unlock

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from typing import Any, Callable, TypeVar

    T = TypeVar("T")

# From kernels/words.py, by tools/make_kernels.py.
_MOST = const(0x3FFFFFFF)
_WORDS = const(47)
_FIELD_WRITES = const(1)
_SUMS = const(1)
_GRIDS = const(1)
_EXACT_STEPS = const(16)
_BUSY = const(0)
_BARE = const(1)
_HELD = const(2)
_CHANGED = const(1)
_HEAD = const(2)
_TAIL = const(3)
_TORN = const(18)
_LOSS = const(19)
_REDO = const(20)
_REDO_VALUE = const(21)
_PENDING = const(22)
_DEPTH = const(24)
_NOTED = const(25)
_REFUSED = const(26)
_QUEUE = const(30)
_DROPPED = const(4)

INTERRUPTED = "an update was interrupted: call this from the main loop"


def check(name: str, value: object, low: int, high: int) -> None:
    """Raise ValueError unless a value is an integer within these bounds."""
    if type(value) is not int or not low <= value <= high:
        raise ValueError("%s must be an integer from %d to %d, not %r" % (name, low, high, value))


class Sketch:
    """What every sketch has. Its `state` is one buffer of exactly `nbytes` bytes."""

    # A kind supplies `_kind`, `_setup`, `_apply`, `_reload`, and `_absorb` if it merges.
    _kind = 0  # its number in a frame
    _notes = 1  # how many words from `dropped` on travel in a frame
    _sums = True  # whether a repeated event counts again
    _names = b""
    _rounding = 0  # `_EXACT_STEPS` or `_OLD_STEPS`, if it rounds its readings to steps
    _saved_rng: "tuple[int, int] | None" = None  # if set, two more words go into a save
    _apply: "Any"
    _absorb: "Any"
    _reload: "Any"  # brings the words up to date with a state that was written from outside

    def _allot(self, nbytes: int, *params: int) -> None:
        self.nbytes = nbytes
        self.state = bytearray(nbytes)
        self._w = array("i", bytes(4 * _WORDS))
        self._params = params
        self._batch = None

    @property
    def dropped(self) -> int:
        """Events that were lost: too many came while it was held, or an exception cost them."""
        return self._w[_DROPPED]

    def clear(self) -> None:
        """Forget everything."""
        self._held(Sketch._wipe)

    def merge(self, other: "Any") -> None:
        """Take in what `other` has seen. A merge that is refused changes neither."""
        from tinytally._merge import merge

        merge(self, other)

    def _held(self, action: "Callable[[Any], T]") -> "T":
        """Call the action with the sketch, while that keeps still."""
        if self._taken():
            raise RuntimeError(INTERRUPTED)
        try:
            self._lock(_HELD)
            value = action(self)
            self._lock(0)
        except BaseException:
            self._lock(_BARE)
            raise
        return value

    def _lock(self, value: int) -> None:
        """Take the lock; or with 0 release it; or with `_BARE` recover from an exception."""
        if value == _BARE:
            self._w[_BUSY] = value
        self._offer(-1, 0)
        if value == _HELD:
            self._w[_BUSY] = value

    def _spec(self) -> bytes:
        """Return all that must be equal for one state to stand in for another."""
        count = len(self._params)
        return struct.pack("<BHB%dI" % count, self._kind, self.nbytes, count, *self._params)

    def _changed(self) -> int:
        return self._w[_CHANGED]

    def _wipe(self, notes: bool = True) -> None:
        w = self._w
        w[_LOSS] = 0
        w[_TORN] = w[_CHANGED] = 1
        for i in range(self._notes * notes):
            w[_DROPPED + i] = 0
        for i in range(self.nbytes):
            self.state[i] = 0
        self._reload()
        if _GRIDS and self._rounding:
            self._rounding = _EXACT_STEPS
        w[_TORN] = 0

    def _note(self, word: int, count: int) -> None:
        w = self._w
        if count:
            w[word] = _MOST if count > _MOST - w[word] else w[word] + count
            w[_CHANGED] = 1

    def _many(self, method: "Any", buffer: "Any", value: object) -> "Any":
        """Call an update with the value that makes it loop over `_batch` instead.

        An interrupt may do the same meanwhile, so each puts back what it found.
        """
        before = self._batch
        self._batch = buffer
        try:
            return method(self, value)
        finally:
            self._batch = before

    def _taken(self) -> int:
        """Return 0 if the lock is free, or was only left behind by an exception."""
        if self._w[_BUSY] != _BARE:
            return self._w[_BUSY]
        heap_lock()
        return heap_unlock()  # not 0 if the heap was locked already, as in a hard interrupt

    def _offer(self, what: int, count: int) -> "Any":
        """Apply an update outside the kernels, or queue it. True if it changed the state.

        With `what` negative there is none: the lock is free or the caller's own, and is left free
        with the state mended and the queue applied.
        """
        w = self._w
        if what >= 0 and self._taken():
            self._defer(what, count)
            return False
        try:
            left = w[_BUSY]
            w[_BUSY] = _HELD
            if left == _BARE:
                self._mend()
            # Of a single event, the exception itself tells the caller.
            w[_PENDING] = min(count, _MOST) if _SUMS and self._sums and count > 1 else 0
            changed = what >= 0 and self._apply(what, count)
            self._release()
            return changed
        except BaseException:
            w[_BUSY] = _BARE
            if what > -2:
                self._offer(-2, 0)
            raise

    def _release(self) -> None:
        """Apply the queue, note what it refused, and free the lock."""
        w = self._w
        while True:
            w[_BUSY] = _HELD
            w[_PENDING] = w[_DEPTH] = refused = 0
            for i in range(_REFUSED, _QUEUE):
                refused = refused + w[i] & 0x1FFFFFFF
            self._note(_DROPPED, refused - w[_NOTED] & 0x1FFFFFFF)
            w[_NOTED] = refused
            head = w[_HEAD]
            if head != w[_TAIL]:
                w[_PENDING] = w[_QUEUE + head + 1] if _SUMS and self._sums else 1
                w[_HEAD] = head + 2 & 15  # first, so that nothing is added to this entry
                self._apply(w[_QUEUE + head], w[_QUEUE + head + 1])
            else:
                w[_BUSY] = 0
                if w[_HEAD] == w[_TAIL]:
                    return

    def _defer(self, what: int, count: int) -> None:
        """Queue an update. An interrupt inside this one only counts its event as refused."""
        w = self._w
        depth = w[_DEPTH]
        w[_DEPTH] = depth + 1
        lost = count if _SUMS and self._sums else 1
        i = w[_HEAD]
        tail = w[_TAIL]
        while lost and not depth:
            at = _QUEUE + i
            if i == tail:
                if tail + 2 & 15 != w[_HEAD]:
                    w[at] = what
                    w[at + 1] = min(count, _MOST)
                    lost = count - w[at + 1]
                    w[_TAIL] = tail + 2 & 15
                break
            if w[at] == what and (
                count <= _MOST - w[at + 1] if _SUMS and self._sums else count == w[at + 1]
            ):
                w[at + 1] += count if _SUMS and self._sums else 0
                lost = 0
            i = i + 2 & 15
        i = _REFUSED + min(depth, 3)
        w[i] = w[i] + min(lost, 0xFFFFFFF) & 0x1FFFFFFF
        w[_DEPTH] = depth

    def _mend(self) -> None:
        """Finish a field that was half written. A state that was being rearranged is lost."""
        w = self._w
        if _FIELD_WRITES:
            for i in range(w[_REDO] & 31):
                at = (w[_REDO] >> 5) + i
                wrong = (self.state[at >> 3] >> (at & 7) ^ w[_REDO_VALUE] >> i) & 1
                self.state[at >> 3] ^= wrong << (at & 7)
        w[_REDO] = 0
        w[_CHANGED] = 1
        self._note(_DROPPED, w[_PENDING])
        if w[_TORN]:
            self._note(_DROPPED, _MOST if w[_LOSS] >> 29 else w[_LOSS])
            self._wipe(False)
        self._reload()
