"""Add up independent answers."""

from __future__ import annotations

import math
from collections.abc import Sequence

from tinytally_host.answer import Answer, Question
from tinytally_host.stats.likelihood import z_score

Term = tuple[Answer, float]  # an unbiased answer, and an estimate of its variance


def add_up(terms: Sequence[Term], question: Question) -> Answer:
    """Each side takes the wider of two margins.

    The terms' own margins, added in squares (MOVER), suit a few skewed terms. They fall short in a
    long sum, which is no longer skewed; there the variance gives the margin.
    """
    parts = [part for part, _ in terms]
    uncertain = [part for part in parts if part.lower != part.upper]
    value = math.fsum(part.value for part in parts)
    below = math.sqrt(sum((part.value - part.lower) ** 2 for part in uncertain))
    above = math.sqrt(sum((part.upper - part.value) ** 2 for part in uncertain))
    deviation = math.sqrt(sum(variance for _, variance in terms))
    if len(uncertain) > 1 and deviation:
        down, up = (deviation * z_score(tail) if tail else 0 for tail in question.tails)
        size = sum(part.value for part in uncertain)
        below = max(below, -size * math.expm1(-down / size))  # on a log scale, to stay above 0
        above = max(above, up)
    lower = math.floor(value - below + 1e-9)
    upper = math.ceil(value + above - 1e-9) if above < math.inf else math.inf
    method = "sum" if len(uncertain) > 1 else (uncertain or parts)[0].method
    level = question.level if uncertain else min(part.level for part in parts)
    return Answer(value, lower, upper, level, method, saturated=any(p.saturated for p in parts))
