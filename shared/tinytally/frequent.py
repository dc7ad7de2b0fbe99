"""The commonest keys among any number of them, after Misra and Gries.

    offset      4 bytes
    cells       a key, padded with zeros, and its count in 3 bytes; those in use come first

A new key that finds no free cell takes one off every count, and adds one to the offset. So each
key came at least as often as its cell says, and at most the offset more.
"""

from tinytally._port import const, is_bytes, kernel
from tinytally._sketch import Sketch, check

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from typing import Any

# From kernels/words.py, by tools/make_kernels.py.
_MOST = const(0x3FFFFFFF)
_KIND_FREQUENT = const(10)
_CHANGED = const(1)
_HEAD = const(2)
_TAIL = const(3)
_LOSS = const(19)
_DEPTH = const(24)
_DROPPED = const(4)
_KEY_BYTES = const(8)
_BEYOND = const(9)
_END = const(10)
_LIMIT = const(11)
_CLAIMED = const(12)

_TYPES = int, str, bytes

_kernel = kernel("frequent")


class Frequent(Sketch):
    """Counts keys of one type, `keys`, in cells of `key_bytes` + 3 bytes.

    A key is an int from 0 that fits so many bytes, a str whose UTF-8 does, or just so many bytes.
    """

    _kind = _KIND_FREQUENT
    add = _kernel.add

    def __init__(self, nbytes: int, key_bytes: int = 4, keys: type = int) -> None:
        if keys not in _TYPES:
            raise ValueError("keys must be int, str or bytes")
        self._setup(nbytes, key_bytes, _TYPES.index(keys))

    def _setup(self, nbytes: int, key_bytes: int, keys: int) -> None:
        check("key_bytes", key_bytes, 1, 32)
        check("keys", keys, 0, 2)
        check("nbytes", nbytes, key_bytes + 7, 4096)
        self._allot(nbytes, key_bytes, keys)
        w = self._w
        w[_KEY_BYTES] = key_bytes
        w[_LIMIT] = nbytes - (nbytes - 4) % (key_bytes + 3)
        w[_BEYOND] = 0 if keys else min(1 << 8 * key_bytes, _MOST)
        self._parked = bytearray(8 * key_bytes)  # the key of each place in the queue
        self._hot = _kernel.pin(w), _kernel.pin(self.state), int, bytes if keys == 2 else None
        self._reload()

    def add_many(self, keys: "Any") -> None:
        """Count every key of a sequence."""
        for key in keys:
            self.add(key)

    @property
    def offset(self) -> int:
        """The most by which a count can be short, and so the most for a key that is not held."""
        return int.from_bytes(self.state[:4], "little")

    def top(self, n: int = 10) -> "list[tuple[Any, int]]":
        """(key, its least count) of the commonest. Counts far under `offset` are only chance."""
        cells = _ranked(self._held(lambda _: self._cells(self.state)))
        return [(self._shown(key), count) for key, count in cells[:n]]

    def _shown(self, key: bytes) -> "Any":
        if self._params[1] == 1:
            return key.rstrip(b"\0").decode()
        return key if self._params[1] else int.from_bytes(key, "little")

    def _checked(self, key: "Any") -> "Any":
        """Return a key's bytes, or raise if this sketch takes no such key."""
        size, keys = self._params
        kind = type(key)
        if keys == 2 and (kind is bytes or kind is bytearray or kind is memoryview):
            if len(key) == size and is_bytes(key):
                return key
        elif keys == 1 and isinstance(key, str):
            if len(key.encode()) <= size and "\0" not in key:
                return key.encode()
        elif not keys and kind is not bool and (isinstance(key, int) or hasattr(key, "__index__")):
            if not int(key) >> 8 * size:
                return int(key).to_bytes(size, "little")
        else:
            raise TypeError("these keys are %s, not %s" % (_TYPES[keys].__name__, kind.__name__))
        rule = ("an int from 0 that fits", "a str of up to", "exactly")[keys]
        raise ValueError("a key is %s %d bytes, not %r: see key_bytes" % (rule, size, key))

    def _park(self, key: "Any", size: int) -> None:
        """Queue a key, by the place where its bytes wait."""
        w = self._w
        parked = self._parked
        width = self._w[_KEY_BYTES]
        claimed = w[_CLAIMED]
        w[_CLAIMED] = 1
        try:
            place = w[_HEAD]
            while not claimed and (place != w[_TAIL] or place + 2 & 15 != w[_HEAD]):
                same = True
                for i in range(width):
                    byte = key[i] if i < size else key >> 8 * i & 255 if size < 0 and i < 4 else 0
                    if place == w[_TAIL]:
                        parked[(place >> 1) * width + i] = byte
                    same = same and parked[(place >> 1) * width + i] == byte
                if same:
                    self._offer(place >> 1, 1)
                    return
                place = place + 2 & 15
            w[_DEPTH] += 1  # so that it is only counted as refused
            self._defer(0, 1)
            w[_DEPTH] -= 1
        finally:
            w[_CLAIMED] = claimed

    def _apply(self, place: int, count: int) -> None:
        width = self._w[_KEY_BYTES]
        for _ in range(count):
            _kernel.count(self._w, self.state, self._parked, place * width, width)

    def _cells(self, state: "Any") -> "dict[bytes, int]":
        cells = {}
        width = self._w[_KEY_BYTES]
        for at in range(4 + width, self._w[_LIMIT], width + 3):
            count = int.from_bytes(state[at : at + 3], "little")
            if not count:
                break
            cells[bytes(state[at - width : at])] = count
        return cells

    def _reload(self) -> None:
        """Viper checks no bounds, so all beyond the cells in use must be zeros."""
        w = self._w
        cells = self._cells(self.state)
        stride = self._w[_KEY_BYTES] + 3
        w[_END] = 4 + len(cells) * stride
        w[_CLAIMED] = 0
        if any(self.state[w[_END] :]):
            self._wipe()
            raise ValueError("the cells of frequent keys are malformed")
        events = sum(cells.values()) + self.offset * (1 + (w[_LIMIT] - 4) // stride)
        w[_LOSS] = min(events, 0x20000000)

    def _set_cells(self, cells: "dict[bytes, int]", offset: int) -> None:
        """Take the count of the first key that has no room off all. What is too much is dropped."""
        ranked = _ranked(cells)
        room = (self._w[_LIMIT] - 4) // (self._w[_KEY_BYTES] + 3)
        cut = ranked[room][1] if len(ranked) > room else 0
        data = min(offset + cut, 0xFFFFFFFF).to_bytes(4, "little")
        lost = 0
        for key, count in ranked:
            if count > cut:
                data += key + min(count - cut, 0xFFFFFF).to_bytes(3, "little")
                lost += max(0, count - cut - 0xFFFFFF)
        self._note(_DROPPED, lost + max(0, offset + cut - 0xFFFFFFFF))
        self._w[_CHANGED] = 1
        self.state[:] = data + bytes(self.nbytes - len(data))
        self._reload()

    def _absorb(self, other: "Any") -> None:
        cells = self._cells(self.state)
        for key, count in other._cells(other.state).items():
            cells[key] = cells.get(key, 0) + count
        self._set_cells(cells, self.offset + other.offset)


def _ranked(cells: "dict[bytes, int]") -> "list[tuple[bytes, int]]":
    return sorted(cells.items(), key=lambda cell: (-cell[1], cell[0]))
