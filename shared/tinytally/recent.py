"""Distinct keys in a sliding window of time, which is cut into 15 slices.

    clock       4 bytes         the present slice since 1970, plus 1; 0 before the first `advance`
    cells       4 bits each     0, or the age of the cell's last hit: 1 for the present slice

A key hits cell i with a chance that halves every `scale` cells.
"""

import math
import time

from tinytally._distinct import Distinct
from tinytally._log2 import KNOTS, log2
from tinytally._port import const, kernel
from tinytally._sketch import check

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from typing import Any

# From kernels/words.py, by tools/make_kernels.py.
_MOST = const(0x3FFFFFFF)
_KIND_RECENT = const(11)
_CHANGED = const(1)
_LOSS = const(19)
_BAR = const(8)
_SCALE = const(13)
_CELLS = const(14)

_kernel = kernel("recent")


class Recent(Distinct):
    """Counts up to about `max_count` keys in the last `span_s` seconds, in 16 to 4,096 bytes."""

    _kind = _KIND_RECENT
    _lasts = True  # through a reset
    _keep = _kernel.keep

    def __init__(
        self, nbytes: int, span_s: int = 900, max_count: int = 10000, seed: int = 0
    ) -> None:
        check("nbytes", nbytes, 16, 4096)
        check("max_count", max_count, 1, 10**7)
        # The slowest fall at which `max_count` keys leave the last cell empty half the time.
        cells = 2 * nbytes - 8
        scale = 1
        while scale < min(4 * cells, 4095):
            if (scale + 1) * (log2(max_count, KNOTS) - log2(scale + 1, KNOTS) >> 10) > cells << 10:
                break
            scale += 1
        self._setup(nbytes, seed, span_s, scale)

    def _setup(self, nbytes: int, seed: int, span_s: int, scale: int) -> None:
        check("nbytes", nbytes, 16, 4096)
        check("span_s", span_s, 15, 10**9)
        check("the scale", scale, 1, 4095)
        self._allot(nbytes, seed, span_s, scale)
        self._seed(seed, 1, 0)
        w = self._w
        w[_SCALE] = scale
        w[_CELLS] = 2 * nbytes - 8
        self._hot = _kernel.pin(w), _kernel.pin(self.state), _kernel.pin(KNOTS)
        self._reload()

    def advance(self, now: float) -> None:
        """Tell it the time, from `time.time()`, at least once a slice. Call it from the main loop.

        A clock that has gone back is taken to have been set, so no key ages by that.
        """
        now = int(now) + 946684800 * (hasattr(time, "gmtime") and time.gmtime(0)[0] == 2000)
        if not 0 <= now < 0xFFFFFFFF:
            raise ValueError("advance takes seconds, as time.time gives them")
        clock = now * 15 // self._params[1] + 1
        before = _clock(self.state)
        if not 0 <= before - clock <= 1:  # nor is a step back over one edge worth following
            slices = max(0, clock - before) if before else 0
            self._held(lambda _: self._write(clock, _aged(self.state, slices)))

    def estimate(self, last_s: "float | None" = None) -> int:
        """A quick count: of the window, or of the slices that make up its last seconds."""
        oldest = self._slices(last_s)
        state = self._held(lambda _: bytes(self.state))
        fall = 0.5 ** (1 / self._w[_SCALE])
        cells = self._w[_CELLS]
        chance = (1 - fall) / (1 - fall**cells)
        miss = 0.0
        hits = []
        for i in range(cells):
            if 0 < state[4 + (i >> 1)] >> 4 * (i & 1) & 15 <= oldest:
                hits.append(chance)
            else:
                miss += chance
            chance *= fall
        # The likeliest count, by bisection. With every cell hit, as if the rarest were not.
        miss = miss or chance
        low = 0.5
        high = 1e9
        while hits and high > low * 1.002:
            n = math.sqrt(low * high)
            if sum(p / (math.exp(min(n * p, 80)) - 1 or n * p) for p in hits) > miss:
                low = n
            else:
                high = n
        return max(len(hits), round(low))

    def _slices(self, last_s: "float | None") -> int:
        if last_s is not None and not 0 < last_s <= self._params[1]:
            raise ValueError("this window reaches back at most %d seconds" % self._params[1])
        return 15 if last_s is None else math.ceil(last_s * 15 / self._params[1])

    def _write(self, clock: int, state: bytearray) -> None:
        state[:4] = clock.to_bytes(4, "little")
        self._w[_CHANGED] = 1
        self.state[:] = state

    def _reload(self) -> None:
        self._w[_BAR] = self._w[_LOSS] = _MOST

    def _apply(self, cell: int, _: int) -> None:
        at = 4 + (cell >> 1)
        shift = 4 * (cell & 1)
        self._w[_CHANGED] = 1
        self.state[at] = self.state[at] & 240 >> shift | 1 << shift

    def _refusal(self, other: "Any") -> str:
        a = _clock(self.state)
        b = _clock(other.state)
        apart = abs(a - b) >= 15 and any(self.state) and any(other.state)
        return "their clocks are a whole window apart; advance both" if apart else ""

    def _absorb(self, other: "Any") -> None:
        clock = max(_clock(self.state), _clock(other.state))
        mine, theirs = (_aged(x.state, clock - _clock(x.state)) for x in (self, other))
        for i in range(4, self.nbytes):
            for mask in 15, 240:
                if 0 < theirs[i] & mask < (mine[i] & mask or 256):
                    mine[i] ^= (mine[i] ^ theirs[i]) & mask
        self._write(clock, mine)


def _clock(state: bytearray) -> int:
    return int.from_bytes(state[:4], "little")


def _aged(state: bytearray, slices: int) -> bytearray:
    older = [age + slices if 0 < age < 16 - slices else 0 for age in range(16)]
    state = bytearray(state)
    for i in range(4, len(state)):
        state[i] = older[state[i] & 15] | older[state[i] >> 4] << 4
    return state
