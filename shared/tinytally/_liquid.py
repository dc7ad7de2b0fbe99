"""The Liquid Legions estimate, which needs only the number of ones. Loaded on first use."""

import math


def liquid(ones: int, floor: int, scale: int) -> int:
    """The count at which `ones` bits are expected from index `floor` up."""
    alpha = math.log(2) / scale
    target = ones * alpha  # equals Ein(x), for x keys a bit at the floor
    if target > 2.7:
        x = math.exp(target - 0.5772157)
    else:
        x = target
        for _ in range(8 if ones else 0):  # Newton's method
            term, ein = -1.0, 0.0
            for k in range(1, 36):
                term *= -x / k
                ein += term / k
            x += (target - ein) * x / (1 - math.exp(-x))
    return round(x * math.exp(alpha * floor) / alpha)
