"""Add up independent answers."""

from __future__ import annotations

import math
from collections.abc import Sequence

from tinytally_host.answer import Answer, Question
from tinytally_host.stats.likelihood import z_score

Term = tuple[Answer, float, int]  # an unbiased answer, its estimated variance, and how many such


def add_up(terms: Sequence[Term], question: Question) -> Answer:
    """Return the sum of the terms. Each side takes the wider of two margins.

    The terms' own margins, added in squares (MOVER), suit a few skewed terms. They fall short in a
    long sum, which is no longer skewed; there the variance gives the margin.
    """
    parts = [part for part, _, _ in terms]
    uncertain = [(part, times) for part, _, times in terms if part.lower != part.upper]
    several = sum(times for _, times in uncertain) > 1
    value = math.fsum(part.value * times for part, _, times in terms)
    below = math.sqrt(math.fsum((part.value - part.lower) ** 2 * n for part, n in uncertain))
    above = math.sqrt(math.fsum((part.upper - part.value) ** 2 * n for part, n in uncertain))
    deviation = math.sqrt(math.fsum(variance * times for _, variance, times in terms))
    if several and deviation:
        down, up = (deviation * z_score(tail) if tail else 0 for tail in question.tails)
        size = math.fsum(part.value * times for part, times in uncertain)
        below = max(below, -size * math.expm1(-down / size))  # on a log scale, to stay above 0
        above = max(above, up)
    lower = 0 if several and question.side == "upper" else math.floor(value - below + 1e-9)
    upper = math.ceil(value + above - 1e-9) if above < math.inf else math.inf
    method = "sum" if several else (uncertain[0][0] if uncertain else parts[0]).method
    level = question.level if uncertain else min(part.level for part in parts)
    return Answer(value, lower, upper, level, method, saturated=any(p.saturated for p in parts))
