"""Read, send and drop the frames that a store keeps. Loaded on first use."""

from tinytally._frame import write_text
from tinytally._port import const
from tinytally._store import _put

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from typing import Any, Iterator

    from tinytally._store import Store


def kept(tally: "Any", store: "Store") -> "Iterator[Any]":
    for at, size, _ in store._kept(tally):
        yield tally.from_bytes(store._bytes(at, size))


def resend(tally: "Any", store: "Store", stream: "Any") -> None:
    for part in store._kept(tally):
        write_text(lambda write: store._copy(part, write), stream)  # noqa: B023


def forget(tally: "Any", store: "Store") -> None:
    if store._kept(tally):
        tally._with((lambda *_: _put(tally, store, True), None, True))
