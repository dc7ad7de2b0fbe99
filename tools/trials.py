"""Seeded trials against known counts. `accuracy.py` runs many, and the tests a few."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from tinytally.hll import HyperLogLog
from tinytally.legions import Legions
from tinytally_host import Answer, estimate, feed, overlap
from tinytally_host.device.sketches import Sketch, reading_of, sketch_of
from tinytally_host.device.sketches import coded as coded_form
from tinytally_host.kinds import hll, kind_of

Make = Callable[[int], Any]  # from a seed to an empty sketch


@dataclass(frozen=True)
class Score:
    """How near some answers came to the truth."""

    bias: float
    rse: float
    coverage: float
    width: float  # the median of upper / lower

    @staticmethod
    def of(answers: Sequence[Answer], truth: float) -> Score:
        value, lower, upper = np.array([(a.value, a.lower, a.upper) for a in answers]).T
        error = (value - truth) / max(truth, 1)
        covered = (lower <= truth) & (truth <= upper)
        width = np.median(upper / np.maximum(lower, 1))
        return Score(error.mean(), math.sqrt((error**2).mean()), covered.mean(), float(width))


def keys(style: str, n: int) -> Any:
    """Return n keys that a weak hash would crowd: "integers", "addresses" or "text"."""
    numbers = np.arange(n)
    if style == "integers":
        return numbers
    if style == "addresses":
        prefix = b"\x24\x6f\x28"
        tail = numbers[:, None] >> np.array([16, 8, 0]) & 255
    else:
        prefix = b"user-"
        tail = 48 + numbers[:, None] // 10 ** np.arange(6, -1, -1) % 10
    return np.hstack([np.tile(list(prefix), (n, 1)), tail]).astype(np.uint8)


def growing(
    make: Make, counts: Sequence[int], trials: int, style: str = "integers"
) -> Iterator[tuple[int, Any]]:
    """Yield each count, with a trial's sketch as it passes that. Each trial has its own seed."""
    stream = keys(style, max(counts))
    for trial in range(trials):
        sketch = make(trial)
        done = 0
        for n in counts:
            feed(sketch, stream[done:n])
            done = n
            yield n, sketch


def distinct(
    make: Make, counts: Sequence[int], trials: int, style: str = "integers", **options: Any
) -> dict[int, Score]:
    """Return a distinct counter's score at each count."""
    answers: dict[int, list[Answer]] = {n: [] for n in counts}
    for n, sketch in growing(make, counts, trials, style):
        answers[n].append(estimate(sketch, **options))
    return {n: Score.of(found, n) for n, found in answers.items()}


def _hll_bytes(r0: int, z0: int) -> int:
    """Return the size of 2**r0 registers that have z0 bits of fraction each."""
    return math.ceil((6 + z0) * (1 << r0) / 8)


def ideal_hll(r0: int, z0: int, n: int, rng: np.random.Generator) -> Any:
    """Return the state that n keys leave under a perfect hash, drawn without hashing them."""
    sketch = HyperLogLog(_hll_bytes(r0, z0), fraction_bits=z0)
    loads = rng.multinomial(n, np.full(1 << r0, 2.0**-r0))
    least = -np.expm1(np.log(1 - rng.random(1 << r0)) / np.maximum(loads, 1))
    fraction, exponent = np.frexp(np.maximum(least, 2.0**-38))
    values = 1 - exponent << z0 | (1 << z0) - 1 - ((2 * fraction - 1) * 2**z0).astype(np.int64)
    hll.include(sketch, np.where(loads > 0, values, 0)[None])
    return sketch


def chernoff(r0: int, z0: int, n: int, trials: int, **options: Any) -> Score:
    """Score the Chernoff bounds: with the real hash up to 10,000 keys, and then a perfect one."""
    options.setdefault("method", "chernoff")
    if n <= 10_000:
        nbytes = _hll_bytes(r0, z0)
        return distinct(lambda seed: HyperLogLog(nbytes, seed, 1, z0), [n], trials, **options)[n]
    rng = np.random.default_rng(n + r0 + z0)
    return Score.of([estimate(ideal_hll(r0, z0, n, rng), **options) for _ in range(trials)], n)


def united(*sketches: Sketch) -> Sketch:
    """Return their merge, as the host makes it."""
    return sketch_of(kind_of(sketches[0]).together(map(reading_of, sketches)).reading())


def intersection(
    make: Make, n: int, shared: int, trials: int, intervals: bool = True
) -> tuple[float, float, float]:
    """Return our error in keys, that of inclusion-exclusion clipped at zero, and our coverage."""
    rows = []
    for trial in range(trials):
        a = make(trial)
        b = make(trial)
        feed(a, np.arange(n))
        feed(b, np.arange(n - shared, 2 * n - shared))
        found = overlap(a, b)
        naive = estimate(a).value + estimate(b).value - estimate(united(a, b)).value
        covered = intervals and found.intersection.lower <= shared <= found.intersection.upper
        _, _, in_both = found._counts
        rows.append((in_both - shared, max(naive, 0) - shared, covered))
    ours, naive, covered = np.array(rows).T
    return math.sqrt((ours**2).mean()), math.sqrt((naive**2).mean()), covered.mean()


def counter(make: Callable[..., Any], n: int, banks: int, devices: int = 1) -> Score:
    """Score each slot of so many banks. With `devices`, the events are split and then merged."""
    answers = []
    for seed in range(banks):
        parts = [make(rng_seed=seed * devices + device) for device in range(devices)]
        for i, part in enumerate(parts):
            for slot in range(part.slots):
                part.increment(slot, n // devices + (i < n % devices))
        for part in parts[1:]:
            parts[0].merge(part)
        answers += [estimate(parts[0], slot=slot) for slot in range(parts[0].slots)]
    return Score.of(answers, n)


def coded(nbytes: int, n: int, trials: int, running: bool = False) -> tuple[float, float]:
    """Return the mean bytes of a `Legions` in its entropy code, and its RSE."""
    sizes = []
    answers = []
    for _, sketch in growing(lambda seed: Legions(nbytes, seed, running), [n], trials):
        sizes.append(len(coded_form(sketch) or sketch.state))
        answers.append(estimate(sketch))
    return float(np.mean(sizes)), Score.of(answers, n).rse
