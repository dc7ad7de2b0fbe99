# Written by tools/make_kernels.py from kernels/legions.py. Do not edit.

_RUNNING = const(1)
_BUSY = const(0)
_BARE = const(1)
_CHANGED = const(1)
_HEAD = const(2)
_TAIL = const(3)
_TORN = const(18)
_BAR = const(8)
_SCALE = const(13)
_TOP_BYTES = const(14)
_STEPS = const(15)
_RING = const(16)
_ANCHOR = const(17)
_ANCHOR_LIFT = const(0x100000)
_ESTIMATE_AT = const(46)


@micropython.viper
def keep(self, first: int, second: int, row):
    w = ptr32(self._w)
    knots = ptr32(self._knots)
    x_1 = first
    bits_1 = 30
    while not x_1 >> 20 and bits_1 - 60 >> 31:
        x_1 = x_1 << 10 | second >> 50 - bits_1 & 1023
        bits_1 += 10
    x_2 = x_1 | 1
    whole_2 = 29
    if not x_2 >> 14:
        x_2 <<= 16
        whole_2 = 13
    step_2 = 8
    while step_2:
        i_2 = (x_2 >> 30 - step_2) - 1 >> 16 & step_2
        x_2 <<= i_2
        whole_2 -= i_2
        step_2 >>= 1
    i_2 = x_2 >> 23 & 63
    x_2 = x_2 >> 9 & 16383
    base_2 = knots[i_2]
    rise_2 = knots[i_2 + 1] - base_2
    bend_2 = (rise_2 * (rise_2 * 11 >> 5) >> 20) * (x_2 * (16384 - x_2) >> 14)
    x_1 = (whole_2 << 20) + base_2 + (rise_2 * x_2 + bend_2 >> 14)
    x_1 = (bits_1 << 20) - 1 - x_1
    index = (x_1 >> 10) * w[_SCALE] + ((x_1 & 1023) * w[_SCALE] >> 10) >> 10
    if not w[_BUSY]:
        w[_BUSY] = _BARE
        self._apply(index, first)
        w[_BUSY] = 0
        if w[_HEAD] ^ w[_TAIL]:
            self._offer(-1, 0)
    else:
        self._offer(index, first)


@micropython.viper
def insert(self, index: int, first: int):
    w = ptr32(self._w)
    s = ptr8(self.state)
    start = w[_TOP_BYTES]
    end = start + w[_STEPS]
    anchor = w[_ANCHOR] - _ANCHOR_LIFT
    if index - (anchor - w[_RING]) >> 31:
        if first - w[_BAR] >> 31:
            w[_BAR] = first
        return
    bit = 0
    if index - anchor >> 31:
        at = index % w[_RING]
        bit = 1 << (at & 7)
        at = end + (at >> 3)
        if s[at] & bit:
            return
    else:
        top_1 = s[0] + (s[1] << 8) + (s[2] * (start & 1) << 16) - 1
        at_1 = start - 1
        gap_1 = 1
        while index - top_1 >> 31:
            at_1 += 1
            gap_1 = s[at_1]
            top_1 -= gap_1 | gap_1 - 1 >> 8 & 255
        at = at_1
        below = top_1
        gap = gap_1
        if not below - index and gap:
            return
    if _RUNNING and w[_ESTIMATE_AT]:
        self._before_change(self, index)
    w[_CHANGED] = 1
    if bit:
        s[at] |= bit
        w[_TORN] = 0
        return
    w[_TORN] = 1
    place_2 = anchor
    at_2 = at
    below_2 = below
    gap_2 = gap
    step_2 = (gap_2 | gap_2 - 1 >> 8 & 255) + below_2 - index
    last_2 = at_2
    while not gap_2 and last_2 + 1 - end >> 31:
        last_2 += 1
        gap_2 = s[last_2]
        below_2 -= gap_2 | gap_2 - 1 >> 8 & 255
    anchor_2 = index - 255 * (end - 1 - at_2)
    zeros_2 = (index - below_2 - 1) // 255
    grow_2 = at_2 + 1 + zeros_2 - last_2
    if not gap_2 or below_2 >> 31:
        last_2 = end
    elif last_2 + grow_2 - end >> 31:
        anchor_2 = place_2
        i_2 = end - grow_2
        while i_2 - end >> 31:
            anchor_2 += s[i_2] | s[i_2] - 1 >> 8 & 255
            i_2 += 1
    i_3 = place_2
    w[_ANCHOR] = anchor_2 + _ANCHOR_LIFT
    if i_3 - (anchor_2 - w[_RING]) >> 31:
        i_3 = anchor_2 - w[_RING]
    bit_3 = i_3 % w[_RING]
    while i_3 - anchor_2 >> 31:
        s[end + (bit_3 >> 3)] &= 255 ^ 1 << (bit_3 & 7)
        i_3 += 1
        bit_3 += 1
        if not bit_3 - w[_RING]:
            bit_3 = 0
    i_2 = end - 1
    while not i_2 - last_2 >> 31:
        gap_2 = 1
        if not i_2 - start >> 31:
            gap_2 = s[i_2]
            s[i_2] = 0
        reach_2 = gap_2 | gap_2 - 1 >> 8 & 255
        if not i_2 - last_2:
            gap_2 = index - below_2 - 255 * zeros_2
        if i_2 + grow_2 - end >> 31:
            s[i_2 + grow_2] = gap_2
        elif gap_2 and (not place_2 - (anchor_2 - w[_RING]) >> 31):
            bit_2 = place_2 % w[_RING]
            s[end + (bit_2 >> 3)] |= 1 << (bit_2 & 7)
        place_2 += reach_2
        i_2 -= 1
    if not at_2 - start >> 31:
        s[at_2] = step_2
    else:
        while not at_2 >> 31:
            s[at_2] = index + 1 >> 8 * at_2 & 255
            at_2 -= 1
    w[_TORN] = 0
