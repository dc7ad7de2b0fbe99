"""Counter's own code, beside its kernel. Loaded on first use.

A slot is two limbs: its lowest 16 bits, and the rest.
"""

from tinytally._port import const, kernel

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from typing import Any

# From kernels/words.py, by tools/make_kernels.py.
_MOST = const(0x3FFFFFFF)
_CHANGED = const(1)
_LOSS = const(19)
_BITS = const(8)
_LOW_BITS = const(12)
_CARRY = const(13)
_CARRY_LOW = const(14)
_CARRY_HIGH = const(15)

_bits = kernel("bits")
_kernel = kernel("exact")


def setup(kind: "Any", bank: "Any", nbytes: int, bits: int) -> None:
    """Give the class its methods, and lay out one bank."""
    kind._run = _run
    kind._loop = _loop
    kind._absorb = _absorb
    kind._reload = _reload
    kind._reseed = _reseed
    kind._field = _field
    bank._lay_out(_kernel.events, _kernel.pin, nbytes, 1, bits)
    bank._w[_LOW_BITS] = min(bits, 16)


def _loop(bank: "Any", slot: int) -> "Any":
    return _kernel.events(bank._w, bank.state, slot, bank)


def _reseed(bank: "Any", nonce: object) -> None:
    """It draws no random numbers, so it has none to save."""


def _low(bank: "Any", slot: int) -> "Any":
    return _bits.get(bank.state, slot * bank._w[_BITS], bank._w[_LOW_BITS])


def _high(bank: "Any", slot: int) -> "Any":
    bits = bank._w[_BITS]
    return _bits.get(bank.state, slot * bits + 16, bits - 16) if bits > 16 else 0


def _field(bank: "Any", slot: int) -> "Any":
    return _high(bank, slot) << 16 | _low(bank, slot)


def _run(bank: "Any", slot: int, events: int) -> bool:
    w = bank._w
    low_top = (1 << w[_LOW_BITS]) - 1
    high_top = (1 << w[_BITS] - w[_LOW_BITS]) - 1
    low = _low(bank, slot)
    high = _high(bank, slot)
    if low == low_top and high == high_top:
        return False
    low += events
    high += low >> w[_LOW_BITS]
    w[_CARRY_LOW] = low_top if high > high_top else low & low_top
    w[_CARRY_HIGH] = min(high, high_top)
    w[_CHANGED] = 1
    w[_CARRY] = slot + 1
    _reload(bank)
    return True


def _reload(bank: "Any") -> None:
    """Write both limbs of a slot, or finish that after an exception."""
    w = bank._w
    if w[_CARRY]:
        at = (w[_CARRY] - 1) * w[_BITS]
        _bits.put(w, bank.state, at, w[_LOW_BITS], w[_CARRY_LOW])
        _bits.put(w, bank.state, at + 16, w[_BITS] - w[_LOW_BITS], w[_CARRY_HIGH])
    w[_CARRY] = 0
    w[_LOSS] = _MOST


def _absorb(bank: "Any", other: "Any") -> None:
    for slot in range(bank.slots):
        bank._apply(slot, _field(other, slot))
