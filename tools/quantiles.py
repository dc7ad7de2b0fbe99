"""Print the error of the likely quantile, beside its peers: `python tools/quantiles.py [CSV...]`.

Each numeric column of each table is tried too, in samples of 20,000 values.
"""

from __future__ import annotations

import argparse
import contextlib
import csv
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from measure import heading, row
from tinytally.histogram import Histogram
from tinytally_host import estimate, feed
from tinytally_host.arrays import Floats

QUANTILES = 0.5, 0.9, 0.99
COUNT = 20_000
SIZES = 44, 128, 256

Draw = Callable[[np.random.Generator], Floats]
Guesses = tuple[int, list[float]]  # a sketch's bytes, and its answer for each of QUANTILES

DRAWS: dict[str, Draw] = {
    "Lognormal": lambda rng: rng.lognormal(0, 1, COUNT),
    "Pareto": lambda rng: 1 + rng.pareto(1.5, COUNT),
    "Two modes": lambda rng: rng.lognormal(np.where(rng.random(COUNT) < 0.7, 0, 2.3), 0.3),
    "Three quarters on one value": lambda rng: np.where(
        rng.random(COUNT) < 0.75, 1.3, rng.lognormal(0, 1, COUNT)
    ),
}


def _sample(values: Floats, rng: np.random.Generator) -> Floats:
    return rng.choice(values, COUNT)


def columns(path: Path) -> Iterator[tuple[str, Draw]]:
    """Yield a name and a way to draw samples, for each column of numbers."""
    with path.open(newline="") as file:
        rows = list(csv.DictReader(file))
    for name in rows[0]:
        with contextlib.suppress(ValueError):
            values = np.array([float(own[name]) for own in rows if own[name] != "NA"])
            yield f"`{path.stem}`, {name}", partial(_sample, values)


def ours(nbytes: int, field: str, values: Floats) -> Guesses:
    sketch = Histogram(nbytes)
    feed(sketch, values)
    return nbytes, [getattr(estimate(sketch, q=q), field) for q in QUANTILES]


def ddsketch(error: float, values: Floats) -> Guesses:
    """Its bytes are those of its counts alone, at 2 bytes each."""
    from ddsketch import DDSketch

    peer: Any = DDSketch(error)
    for value in values.tolist():
        peer.add(value)
    used = peer._store.max_key - peer._store.min_key + 1
    return 2 * used, [peer.get_quantile_value(q) for q in QUANTILES]


def hdr(digits: int, values: Floats) -> Guesses:
    """It counts thousandths. Its bytes are those of its compressed form."""
    from hdrh.histogram import HdrHistogram

    peer = HdrHistogram(1, 10**6, digits)
    for value in values.tolist():
        peer.record_value(round(1000 * value))
    found = [peer.get_value_at_percentile(100 * q) / 1000 for q in QUANTILES]
    return len(peer.encode()) * 3 // 4, found


def of_datasketches(kind: str, k: int, values: Floats) -> Guesses:
    """Its bytes are those of its serialised form."""
    import datasketches

    peer = getattr(datasketches, kind)(k)
    peer.update(values.astype(np.float32))
    found = [peer.get_quantile(q) for q in QUANTILES]
    return len(peer.serialize()), found


def score(guess: Callable[[Floats], Guesses], draw: Draw, trials: int) -> tuple[float, float]:
    """Return the mean of a sketch's bytes, and of its relative errors."""
    sizes = []
    errors = []
    for seed in range(trials):
        values = draw(np.random.default_rng(seed))
        size, found = guess(values)
        true = np.quantile(values, QUANTILES, method="lower")
        sizes.append(size)
        errors += [abs(x / y - 1) for x, y in zip(found, true, strict=True) if y]
    return float(np.mean(sizes)), float(np.mean(errors))


def main(argv: list[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("tables", nargs="*", type=Path)
    parser.add_argument("--trials", type=int, default=100)
    args = parser.parse_args(argv)

    draws = DRAWS | {name: draw for path in args.tables for name, draw in columns(path)}
    heading("Mean error of `value`, and of `likely`", *(f"{size} bytes" for size in SIZES))
    for name, draw in draws.items():
        cells = []
        for size in SIZES:
            guesses = (partial(ours, size, field) for field in ("value", "likely"))
            cells.append(", ".join(f"{score(own, draw, args.trials)[1]:.2%}" for own in guesses))
        row(name, *cells)

    peers = {
        "`Histogram`, `likely`": [partial(ours, size, "likely") for size in SIZES],
        "DDSketch": [partial(ddsketch, error) for error in (0.2, 0.06, 0.03)],
        "HdrHistogram": [partial(hdr, digits) for digits in (1, 2)],
        "KLL": [partial(of_datasketches, "kll_floats_sketch", k) for k in (8, 50, 200)],
        "t-digest": [partial(of_datasketches, "tdigest_float", k) for k in (10, 30, 100)],
    }
    heading("Lognormal values", "Mean error in so many bytes")
    for name, forms in peers.items():
        scores = (score(own, DRAWS["Lognormal"], args.trials) for own in forms)
        row(name, "; ".join(f"{error:.2%} in {size:,.0f}" for size, error in scores))


if __name__ == "__main__":
    main()
