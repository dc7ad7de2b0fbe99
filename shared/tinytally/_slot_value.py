"""What a slot of any bank stands for. Loaded on first use."""

from tinytally._port import const, kernel

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from typing import Any

# From kernels/words.py, by tools/make_kernels.py.
_KIND_LONGESTRUN = const(7)
_KIND_COUNTER = const(8)
_FIELDS = const(10)

_kernel = kernel("counters")


def _of_field(bank: "Any", field: int) -> float:
    if bank._kind == _KIND_COUNTER:
        return field
    if len(bank._params) > 1:  # a chain: the mean waits of its advances
        total = 0.0
        for level in range(field):
            odds = _kernel.odds(bank._w, level)
            total += (0x8000 << (odds >> 16)) / (odds & 0xFFFF)
        return total
    level = 0
    while field > level:
        level += 1
        field -= level
    if bank._kind == _KIND_LONGESTRUN:  # between the median waits for this run and a longer one
        return level and 0.98 * (2 << level)
    return (4 << level) - 2 * level - 6 + (2 << field)


def value(bank: "Any", slot: "Any") -> int:
    if slot in bank._labels:
        slot = bank._labels.index(slot)
    if type(slot) is str or not 0 <= slot < bank.slots:
        raise IndexError("no such slot in this bank")
    count = bank._w[_FIELDS]
    fields = bank._held(lambda _: [bank._field(slot * count + i) for i in range(count)])
    return round(sum(_of_field(bank, field) for field in fields))
