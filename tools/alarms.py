"""How often `compare` raises an alarm: `python tools/alarms.py [FLEETS]`.

docs/accuracy.md describes the fleets.
"""

from __future__ import annotations

import sys
import warnings
from concurrent.futures import ProcessPoolExecutor
from itertools import repeat
from statistics import NormalDist
from typing import Any, NamedTuple

import numpy as np

from measure import heading, row
from tinytally import Tally
from tinytally.counters import Counter
from tinytally.histogram import Histogram
from tinytally.legions import Legions
from tinytally.summary import Summary
from tinytally_host import compare, feed

START = 1_800_000_000
SPREAD = 0.1  # of the devices' scales, as a logarithm
SIGMA = 0.5  # of one device's values
RISE = 1.5


class Fleet(NamedTuple):
    """How a fleet is made."""

    sizes: tuple[int, int] = (12, 12)
    paired: bool = False  # whether the same devices are on both sides
    odd: float = 0  # the chance that a device is 3 times off; or in a temperature, 9 °C too warm
    heavy: bool = False  # whether scales follow Cauchy's law, and values Pareto's
    brief: float = 1  # the share of the usual time for which the second side is heard


FLEETS = {
    "alike": Fleet(),
    "paired": Fleet(paired=True),
    "one in 12 odd": Fleet(odd=1 / 12),
    "6 a side, one in 12 odd": Fleet((6, 6), odd=1 / 12),
    "5 a side, every second odd": Fleet((5, 5), odd=1 / 2),
    "heavy tails": Fleet(heavy=True),
    "40 against 5, heard briefly": Fleet((40, 5), brief=1 / 20),
}
CELLS = [
    *(("histogram", fleet) for fleet in FLEETS),
    ("whole numbers", "alike"),
    ("temperature", "6 a side, one in 12 odd"),
    *(("summary", fleet) for fleet in FLEETS),
    *(("rate", fleet) for fleet in FLEETS),
    *(("rare events", fleet) for fleet in ("alike", "heavy tails", "40 against 5, heard briefly")),
    ("distinct", "one in 12 odd"),
]


def _scales(fleet: Fleet, count: int, rng: np.random.Generator) -> list[tuple[float, bool]]:
    """Return each device's scale, and whether it is odd."""
    logs = rng.standard_cauchy(count).clip(-40, 40) if fleet.heavy else rng.normal(size=count)
    return list(zip(np.exp(SPREAD * logs), rng.random(count) < fleet.odd, strict=True))


def _sketch(kind: str) -> Any:
    if kind in ("rate", "rare events"):
        return Counter(4)
    if kind == "temperature":
        return Histogram(128, step=0.1)
    return {"summary": Summary(24), "distinct": Legions(256)}.get(kind) or Histogram(128)


def _fill(
    sketch: Any, kind: str, scale: float, hours: float, heavy: bool, rng: np.random.Generator
) -> None:
    """Give a sketch what a device with this scale meets in so many hours."""

    def values(an_hour: int) -> Any:
        count = max(1, round(an_hour * hours))
        return scale * (1 + rng.pareto(1.5, count) if heavy else rng.lognormal(0, SIGMA, count))

    if kind in ("rate", "rare events"):
        sketch.increment(0, int(rng.poisson((10 if kind == "rate" else 0.05) * scale * hours)))
    elif kind == "distinct":
        feed(sketch, rng.integers(1 << 60, size=rng.poisson(1000 * scale)))
    elif kind == "summary":
        feed(sketch, (1000 * values(5)).clip(0, 1e9).astype(int))
    elif kind == "temperature":
        feed(sketch, rng.normal(scale, 1, 300))
    else:
        feed(sketch, (10 * values(100)).round() if kind == "whole numbers" else 10 * values(100))


def _log(kind: str, fleet: Fleet, factor: float, rng: np.random.Generator) -> bytes:
    """Return one fleet's log. On the second side, all is `factor` times as large."""
    sides = [_scales(fleet, size, rng) for size in fleet.sizes]
    lines = []
    for side, version in enumerate("ab"):
        for number, (scale, is_odd) in enumerate(sides[0 if fleet.paired else side]):
            if kind == "temperature":
                scale = 21 * scale**0.25 + (9 if is_odd else 0)
            elif is_odd:
                scale *= 3
            hours = 24.0 if kind == "distinct" else rng.uniform(12, 24)
            if side:
                scale *= factor
                hours *= fleet.brief
            name = f"node-{number}" if fleet.paired else f"{version}-{number}"
            tally = Tally(256, name, tags={"fw": version})
            sketch = tally.track("x", _sketch(kind))
            lines.append(f"{START + 10**5 * side} {tally.to_text()}")
            _fill(sketch, kind, scale, hours, fleet.heavy, rng)
            lines.append(f"{START + 10**5 * side + 3600 * hours:.0f} {tally.to_text()}")
    return "\n".join(lines).encode()


def _truth(found: dict[str, Any], kind: str, factor: float) -> float:
    """Return the change in the usual device, among devices that are alike."""
    if kind in ("rate", "rare events"):
        return (10 if kind == "rate" else 0.05) * (factor - 1)
    power = SIGMA * NormalDist().inv_cdf(found["q"]) if "q" in found else SIGMA**2 / 2
    size = (1000 if kind == "summary" else 10) * float(np.exp(power))
    if "q" in found and kind == "whole numbers":
        return round(size * factor) - round(size)
    return size * (factor - 1)


def _holds(found: dict[str, Any], truth: float) -> bool:
    is_above = found["lower"] is None or found["lower"] <= truth
    return is_above and (found["upper"] is None or truth <= found["upper"])


def run(fleets: int, kind: str, fleet: str, factor: float) -> tuple[int, int]:
    """Return how many fleets had an alarm in any row, and in how many every interval held."""
    rng = np.random.default_rng(1)
    alarms = 0
    held = 0
    for _ in range(fleets):
        with warnings.catch_warnings(action="ignore"):  # of each pair's two fresh starts
            rows = compare(_log(kind, FLEETS[fleet], factor, rng), a="fw=a", b="fw=b")
        alarms += any(found["changed"] for found in rows)
        held += all(_holds(found, _truth(found, kind, factor)) for found in rows)
    return alarms, held


def main(fleets: int = 500) -> None:
    heading("Sketch", "Fleet", "Alarms with no change", "With a rise by half", "Intervals held")
    cases = [(*cell, factor) for cell in CELLS for factor in (1, RISE)]
    with ProcessPoolExecutor() as pool:
        found = pool.map(run, repeat(fleets), *zip(*cases, strict=True))
        for kind, fleet in CELLS:
            false_alarms, _ = next(found)
            true_alarms, held = next(found)
            shares = [f"{count / fleets:.1%}" for count in (false_alarms, true_alarms, held)]
            is_known = not FLEETS[fleet].odd and not FLEETS[fleet].heavy
            row(kind, fleet, *shares[:2], shares[2] if is_known else "")


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
