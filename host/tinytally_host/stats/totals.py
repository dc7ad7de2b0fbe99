"""Add up independent answers."""

from __future__ import annotations

import math
from collections.abc import Sequence

from tinytally_host.answer import Answer


def add_up(parts: Sequence[Answer], level: float) -> Answer:
    """The sum of unbiased estimates. Their margins add in squares, each side by itself (MOVER)."""
    uncertain = [part for part in parts if part.lower != part.upper]
    value = math.fsum(part.value for part in parts)
    below = math.sqrt(sum((part.value - part.lower) ** 2 for part in uncertain))
    above = math.sqrt(sum((part.upper - part.value) ** 2 for part in uncertain))
    lower = math.floor(value - below + 1e-9)
    upper = math.ceil(value + above - 1e-9) if above < math.inf else math.inf
    method = "sum" if len(uncertain) > 1 else (uncertain or parts)[0].method
    level = level if uncertain else min(part.level for part in parts)
    return Answer(value, lower, upper, level, method, saturated=any(p.saturated for p in parts))
