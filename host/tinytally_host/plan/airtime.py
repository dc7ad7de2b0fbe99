"""How long a LoRaWAN uplink is on the air."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from typing import Any

_OVERHEAD = 13  # bytes of LoRaWAN's own, with no MAC commands
# The spreading factor and the largest payload at each data rate of 125 kHz, from 0 up.
REGIONS = {
    "EU868": ((12, 51), (11, 51), (10, 51), (9, 115), (8, 222), (7, 222)),
    "US915": ((10, 11), (9, 53), (8, 125), (7, 242)),
}


def seconds(payload: int, spreading: int) -> float:
    """Return an uplink's time: with a preamble of 8 symbols, a header, a CRC and rate 4/5."""
    bits = 8 * (payload + _OVERHEAD) - 4 * spreading + 28 + 16
    symbol_bits = spreading - 2 if spreading >= 11 else spreading  # the slow rates give up two
    blocks = math.ceil(bits / (4 * symbol_bits))
    return (8 + 4.25 + 8 + 5 * blocks) * (1 << spreading) / 125_000


def rates(packets: Callable[[int], list[int]]) -> Iterator[dict[str, Any]]:
    """Yield a report's airtime at each data rate. `packets` gives its packets' sizes."""
    for region, own in REGIONS.items():
        for rate, (spreading, most) in enumerate(own):
            sizes = packets(most)
            millis = round(1000 * sum(seconds(size, spreading) for size in sizes), 3)
            yield {
                "region": region,
                "dr": rate,
                "sf": spreading,
                "packets": len(sizes),
                "ms": millis,
            }
