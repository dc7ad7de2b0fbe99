"""The coin counters' own code, beside their kernel: many events at once. Loaded on first use."""

from tinytally._port import const, kernel

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from typing import Any

# From kernels/words.py, by tools/make_kernels.py.
_KIND_LONGESTRUN = const(7)
_TOP = const(9)
_KEEPS_RUN = const(12)

_dice = kernel("counters")
_kernel = kernel("coins")


def setup(kinds: "Any", bank: "Any", nbytes: int, bits: int) -> None:
    """Give the class that both kinds share its methods, and lay out one bank."""
    kinds.increment = _kernel.increment
    kinds._run = _run
    kinds._loop = _loop
    bank._lay_out(_kernel.events, _kernel.pin, nbytes, 1, bits)
    w = bank._w
    while w[_TOP] < 56 and (w[_TOP] + 1) * (w[_TOP] + 2) >> 1 < 1 << bits:
        w[_TOP] += 1
    w[_KEEPS_RUN] = bank._kind == _KIND_LONGESTRUN


def _loop(bank: "Any", slot: int) -> "Any":
    return _kernel.events(bank._w, bank.state, slot, bank, -1)


def _run(bank: "Any", slot: int, events: int) -> bool:
    w = bank._w
    before = field = bank._field(slot)
    while events:
        level = _kernel.level_of(w, field)
        if level >= w[_TOP]:
            break
        base = level * (level + 1) >> 1
        need = level + 1
        if need < 13 or events < 4 * need or field != base:
            size = min(events, 28) if field == base else 1
            field = _toss(bank, field, need, size)
            events -= size
            continue
        # From a run of 0, the wait for this many heads is geometric, to within 1e-4.
        if not _dice.chance(w, need, 0x8000):
            events -= bank._wait(need, 0x4000 + (need >> need - 13), events - need) + 1
        events -= need
        if events < 0:
            events = 0
            while field < base + level and _dice.draw(w) >> 28:
                field += 1
        else:
            field = _kernel.toss(w, base + level, 1)
    if field != before:
        bank._set(slot, field)
    return bool(field != before)


def _toss(bank: "Any", field: int, need: int, size: int) -> int:
    """Return the field after so many tosses. Several must start from a run of 0."""
    tosses = runs = _dice.draw(bank._w) >> 29 - size
    length = 1
    while runs and length < need:  # keep the bits at which `length` heads in a row end
        more = min(length, need - length)
        runs &= runs >> more
        length += more
    if size > 1 and not runs:
        while tosses & 1:
            tosses >>= 1
            field += 1
        return field
    while size:
        size -= 1
        field = _kernel.toss(bank._w, field, tosses >> size & 1)
    return field
