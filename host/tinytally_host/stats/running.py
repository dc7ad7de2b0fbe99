"""The interval of a running estimate, which adds 1 / P at each change of a Legions."""

from __future__ import annotations

import math

from tinytally_host.answer import Answer, Question
from tinytally_host.stats.likelihood import z_score

_SLICES = 32


def variance(count: float, alpha: float, floor: int) -> float:
    """Return the variance of the estimate: the sum of 1 / P - 1 over the keys.

    After t keys the bit at the floor has had x = t alpha hits on average, and P = (1 - e^-x) / x.
    Once the floor rises, x stays at its present size, and P falls as 1 / t.
    """
    load = count * alpha * math.exp(-alpha * floor)
    middles = ((i + 0.5) * load / _SLICES for i in range(_SLICES))
    early = sum(x / -math.expm1(-x) for x in middles) * load / _SLICES
    late = ((count * alpha) ** 2 - load**2) / (2 * -math.expm1(-load))
    return max((early + late) / alpha - count, 0)


def interval(estimate: float, alpha: float, floor: int, ones: int, question: Question) -> Answer:
    """Return the estimate with its bounds. There were no fewer keys than there are set bits."""
    error = math.sqrt(variance(estimate, alpha, floor)) / estimate
    below, above = question.tails
    lower = math.floor(estimate * math.exp(-z_score(below) * error)) if below else 0
    upper = math.ceil(estimate * math.exp(z_score(above) * error)) if above else math.inf
    return Answer(
        max(estimate, ones), max(lower, ones), max(upper, ones), question.level, "running"
    )
