"""End a tally's period and begin the next. Loaded on first use."""

from tinytally._frame import head
from tinytally._port import const, fresh

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from typing import Any

    from tinytally._frame import Period

# From kernels/words.py, by tools/make_kernels.py.
_SAVING = const(1)
_CLOSED = const(1)
_CHANGED = const(1)
_DROPPED = const(4)


def next_id(old: int) -> int:
    """Return the next period's id. Its low bits count up, since a packet has only those."""
    return fresh(old) >> 16 << 16 | old + 1 & 0xFFFF


def _open(tally: "Any", period: "Period") -> None:
    tally._id, tally._number, tally.period, tally._revision, tally._flags = period
    for _, sketch in tally._sketches:
        if hasattr(sketch, "_lasts"):
            sketch._w[_DROPPED] = 0
        else:
            sketch._wipe()
        sketch._changed()
        sketch._w[_CHANGED] = 0


def _close(store: "Any", tally: "Any", period: "Period", keep: int, frame: "Any") -> None:
    """Save both periods at once. The old one is `frame`, or else the tally as it stands."""
    kept = store._kept(tally)
    closed = [part for part in kept if part[2] & _CLOSED]
    if keep > 0:
        kept.append(frame or head(tally, tally._period()[:4] + (tally._flags | _CLOSED,), 0))
    kept.insert(0, head(tally, period, _SAVING))
    while closed and (len(closed) >= keep or sum(map(store._size_of, kept)) > store._most):
        kept.remove(closed.pop(0))
    store._tally = tally
    store._parts = kept
    store._commit(True)
    store._stamp = period[0], period[3]


def reset(tally: "Any", how: "Any") -> None:
    """Begin the next period, while the sketches are held. If the store fails, nothing changes."""
    period, store, keep, frame = how
    period = next_id(tally._id), tally._number + 1, period, tally._revision + 1, 0
    if store:
        _close(store, tally, period, keep, frame)
    try:
        _open(tally, period)
    except BaseException:
        _open(tally, period)  # or the old events would count again in the new period
        raise
