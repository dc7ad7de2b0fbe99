"""End a tally's period and begin the next. Loaded on first use."""

from tinytally._port import const, fresh

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from typing import Any

    from tinytally._frame import Period

# From kernels/words.py, by tools/make_kernels.py.
_CHANGED = const(1)


def next_id(old: int) -> int:
    """The low bits count up, so that they alone tell periods apart in a radio packet."""
    return fresh(old) >> 16 << 16 | old + 1 & 0xFFFF


def _open(tally: "Any", period: "Period") -> None:
    tally._id, tally._number, tally.period, tally._revision, tally._flags = period
    for _, sketch in tally._sketches:
        sketch._wipe()
        sketch._changed()
        sketch._w[_CHANGED] = 0


def reset(tally: "Any", how: "Any") -> None:
    """While the sketches are held. If the store fails, nothing has changed."""
    period, store, keep = how
    period = next_id(tally._id), tally._number + 1, period, tally._revision + 1, 0
    if store:
        store._close(tally, period, keep)
    try:
        _open(tally, period)
    except BaseException:
        _open(tally, period)  # or the old events would count again in the new period
        raise
