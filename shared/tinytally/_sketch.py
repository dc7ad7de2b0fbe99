"""What all sketches share: the state buffer, and the lock that lets an interrupt update it.

Beside the state sit 34 working words, none negative or above 2**30 - 1:

    0 busy      1 changed   2, 3 head and tail of the queue
    4 dropped   5-7 the kind's other notes, which travel in frames
    8-15 the kind's own     16-31 the queue: a ring of (what, count), 7 usable
    32, 33 events that the queue turned away, and how many of those `dropped` has taken over

Whoever reads or writes the state sets `busy`. An interrupt that finds it set queues its event,
and the holder applies the queue on release. An event that finds the queue full is counted.
"""

import struct
from array import array

from tinytally._port import const

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

_BUSY = const(0)
_CHANGED = const(1)
_HEAD = const(2)
_TAIL = const(3)
_DROPPED = const(4)
_QUEUE = const(16)
_REFUSED = const(32)
_NOTED = const(33)
_MOST = const(0x3FFFFFFF)


def check(name: str, value: object, low: int, high: int) -> None:
    if type(value) is not int or not low <= value <= high:
        raise ValueError("%s must be an integer from %d to %d, not %r" % (name, low, high, value))


class Sketch:
    """A kind supplies `_kind`, `_setup`, `_apply`, `_absorb`, and `_reload` if it caches."""

    _kind = 0  # its number in a frame
    _notes = 1  # how many words from `dropped` on travel in a frame
    _saved_notes = 1  # and how many may, in a saved frame
    _sums = True  # whether a repeated event counts again
    _names = b""
    _apply: "Any"

    def _allot(self, nbytes: int, *params: int) -> None:
        self.nbytes = nbytes
        self.state = bytearray(nbytes)
        self._w = array("i", bytes(136))
        self._params = params

    @property
    def dropped(self) -> int:
        """Events that were lost, as a rule because too many came in during a dump or save."""
        return self._w[_DROPPED]

    def clear(self) -> None:
        """Forget everything."""
        self._hold()
        try:
            self._wipe()
        finally:
            self._release()

    def merge(self, other: "Any") -> None:
        """Take in what `other` has seen. A merge that is refused changes neither."""
        if other is self and not self._sums:
            return
        if type(other) is not type(self):
            why = "they are different kinds"
        else:
            why = "it is the same sketch" if other is self else self._refusal(other)
        if why:
            raise ValueError("cannot merge: " + why)
        self._hold()
        try:
            other._hold()
            try:
                self._absorb(other)
                self._note(_DROPPED, other.dropped)
            finally:
                other._release()
        finally:
            self._release()

    def _refusal(self, other: "Any") -> str:
        return ""

    def _absorb(self, other: "Any") -> None:
        raise NotImplementedError

    def _reload(self) -> None:
        """Bring the working words up to date with a state that was written from outside."""

    def _reseed(self, nonce: object) -> None:
        """Called at each restore, for the kinds that draw random numbers."""

    def _unit(self) -> int:
        """The fewest bytes of state that make sense alone."""
        return self.nbytes

    def _spec(self) -> bytes:
        """All that must be equal for one state to stand in for another."""
        count = len(self._params)
        return struct.pack("<BHB%dI" % count, self._kind, self.nbytes, count, *self._params)

    def _pack_notes(self, saving: bool) -> bytes:
        return struct.pack("<B%dI" % self._notes, self._notes, *self._w[4 : 4 + self._notes])

    def _changed(self) -> bool:
        """Whether there is something new to save since the last call."""
        changed = self._w[_CHANGED]
        self._w[_CHANGED] = 0
        return bool(changed)

    def _wipe(self) -> None:
        state = self.state
        for i in range(self.nbytes):
            state[i] = 0
        for i in range(self._notes):
            self._w[_DROPPED + i] = 0
        self._w[_CHANGED] = 1
        self._reload()

    def _note(self, word: int, count: int) -> None:
        w = self._w
        if count:
            w[word] = _MOST if count > _MOST - w[word] else w[word] + count
            w[_CHANGED] = 1

    def _hold(self) -> None:
        if self._w[_BUSY]:
            raise RuntimeError("an update was interrupted: call this from the main loop")
        self._w[_BUSY] = 1

    def _release(self) -> None:
        w = self._w
        w[_BUSY] = 0
        while w[_HEAD] != w[_TAIL]:
            w[_BUSY] = 1
            head = w[_HEAD]
            if head != w[_TAIL]:  # an interrupt may have emptied the queue just now
                w[_HEAD] = (head + 2) & 15  # first, so that nothing is added to this entry
                self._apply(w[_QUEUE + head], w[_QUEUE + head + 1])
            refused = w[_REFUSED]
            self._note(_DROPPED, refused - w[_NOTED] & 0x1FFFFFFF)
            w[_NOTED] = refused
            w[_BUSY] = 0

    def _offer(self, what: int, count: int) -> "Any":
        """An update outside the kernels: applied now, or queued."""
        if self._w[_BUSY]:
            return self._defer(what, count)
        self._w[_BUSY] = 1
        try:
            return self._apply(what, count)
        finally:
            self._release()

    def _defer(self, what: int, count: int) -> "Any":
        w = self._w
        i, tail = w[_HEAD], w[_TAIL]
        while i != tail:
            if w[_QUEUE + i] == what:
                if self._sums and count <= _MOST - w[_QUEUE + i + 1]:
                    w[_QUEUE + i + 1] += count
                    return
                if not self._sums and count == w[_QUEUE + i + 1]:
                    return
            i = (i + 2) & 15
        lost = count if self._sums else 1
        if (tail + 2) & 15 != w[_HEAD]:
            w[_QUEUE + tail] = what
            w[_QUEUE + tail + 1] = min(count, _MOST)
            w[_TAIL] = (tail + 2) & 15
            lost = count - min(count, _MOST)
        w[_REFUSED] = w[_REFUSED] + min(lost, 0xFFFFFFF) & 0x1FFFFFFF
