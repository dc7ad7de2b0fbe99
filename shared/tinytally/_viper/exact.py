# Written by tools/make_kernels.py from kernels/exact.py. Do not edit.
from tinytally._viper.bits import pin

_BATCHES = const(1)
_BUSY = const(0)
_BARE = const(1)
_CHANGED = const(1)
_HEAD = const(2)
_TAIL = const(3)
_REDO = const(20)
_REDO_VALUE = const(21)
_BITS = const(8)
_SLOTS = const(11)
_LOW_BITS = const(12)


@micropython.viper
def events(w: ptr32, s: ptr8, slot: int, self) -> bool:
    changed = i = end = 0
    if _BATCHES and slot >> 31:
        slots = ptr8(self._batch)
        end = 0 - slot
    while True:
        if _BATCHES and end:
            slot = slots[i]
            i += 1
        moved = 0
        if slot - w[_SLOTS] >> 31:
            if not w[_BUSY]:
                w[_BUSY] = _BARE
                moved_1 = 0
                at_2 = slot * w[_BITS]
                size_2 = w[_LOW_BITS]
                done_2 = 8 - (at_2 & 7)
                at_2 >>= 3
                value_2 = s[at_2] >> 8 - done_2
                while done_2 - size_2 >> 31:
                    at_2 += 1
                    value_2 |= s[at_2] << done_2
                    done_2 += 8
                low_1 = value_2 & (1 << size_2) - 1
                if not low_1 + 1 >> w[_LOW_BITS]:
                    at_3 = slot * w[_BITS]
                    size_3 = w[_LOW_BITS]
                    value_3 = low_1 + 1
                    w[_REDO_VALUE] = value_3
                    w[_REDO] = at_3 << 5 | size_3
                    while 0 - size_3 >> 31:
                        take_3 = 8 - (at_3 & 7)
                        if size_3 - take_3 >> 31:
                            take_3 = size_3
                        byte_3 = s[at_3 >> 3]
                        s[at_3 >> 3] = byte_3 ^ (
                            (byte_3 >> (at_3 & 7) ^ value_3) & (1 << take_3) - 1
                        ) << (at_3 & 7)
                        value_3 >>= take_3
                        size_3 -= take_3
                        at_3 += take_3
                    w[_REDO] = 0
                    w[_CHANGED] = moved_1 = 1
                moved = moved_1
                w[_BUSY] = 0
                if w[_HEAD] ^ w[_TAIL]:
                    self._offer(-1, 0)
        if not moved:
            moved = int(self._increment(slot, 1))
        changed |= moved
        if not _BATCHES or not i - end >> 31:
            return changed != 0
