"""What a budget buys, before anything is flashed."""

from __future__ import annotations

import bisect
import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from tinytally.histogram import Histogram
from tinytally.legions import Legions
from tinytally_host.device import sketches
from tinytally_host.device.frames import PACKET_HEADER_BYTES as HEADER_BYTES
from tinytally_host.device.sketches import Sketch
from tinytally_host.errors import TallyError, UsageError
from tinytally_host.kinds import binning, legions
from tinytally_host.kinds.parts import Plan
from tinytally_host.plan.workload import Workload
from tinytally_host.stats.bins import Bins

PAYLOADS = {
    "LoRaWAN US915": 11,
    "Sigfox": 12,
    "BLE advertising": 31,
    "LoRaWAN EU868": 51,
    "LoRaWAN DR3": 115,
    "LoRaWAN DR4+": 222,
    "ESP-NOW": 250,
    "Iridium SBD": 340,
}
CODED_SHARE = 0.99  # "the best that fits" is the largest whose code fits this often

Planner = Callable[[int], Plan]


def likely_legions(nbytes: int, n: float, rng: np.random.Generator) -> Sketch:
    """Return a state that about n keys could leave."""
    sketch = Legions(nbytes)
    shape = legions.shape_of(sketch)
    load = n * legions.rates(shape, np.arange((math.log(n + 1) + 10) / legions.alpha(shape)))
    legions.include_indices(sketch, np.flatnonzero(rng.random(len(load)) < -np.expm1(-load)))
    return sketch


def overlap_plan(nbytes: int, workload: Workload, shared: float) -> Plan:
    """Plan for two sets of one size, by the Fisher information of their pairs of bits."""
    if not 0 < shared < 1:
        raise UsageError("--shared lies between 0 and 100%")
    n = workload.count
    plan = legions.LegionsKind().plan(nbytes, workload)
    x = shared * n
    a = (1 - shared) * n
    shape = legions.shape_of(plan.sketch)
    rate = legions.rates(shape, np.arange(legions.HASH_BITS * shape.scale))
    rate = rate[n * rate < 4.5]  # about where the ring ends
    # The chance that a bit is clear in both sets, and that it is clear in a given one.
    none = np.exp(-(2 * a + x) * rate)
    one = np.exp(-n * rate)
    # Their slopes by the keys only in the first set, only in the second, and in both.
    d_none = np.outer([1, 1, 1], -rate * none)
    d_a = np.outer([1, 0, 1], -rate * one)
    d_b = np.outer([0, 1, 1], -rate * one)
    only = one * -np.expm1(-a * rate)
    both = -np.expm1(-x * rate) + np.exp(-x * rate) * np.expm1(-a * rate) ** 2
    cases = (none, d_none), (only, d_a - d_none), (only, d_b - d_none), (both, d_none - d_a - d_b)
    information = sum((slope / chance) @ slope.T for chance, slope in cases)
    error = math.sqrt(max(np.linalg.inv(information)[2, 2] - x, 0))
    meaning = f"standard error ({error:,.0f} keys) of the {x:,.0f} shared by two sets of {n:,}"
    return replace(plan, error=error / x, meaning=meaning)


def even_plan(workload: Workload, within: float) -> Plan:
    """Plan even bins. The step is the readings' own, or the largest round one that will do."""
    rounds = (float(f"{digit}e{power}") for power in range(-8, 8) for digit in (1, 2, 5))
    step = workload.resolution or max((x for x in rounds if x <= 2 * within), default=1e-8)
    joins = [k for k in range(21) if ((1 << k) // 2 + 0.5) * step <= within * (1 + 1e-9)] or [0]
    nbytes = binning.size_for(Bins.join([workload.even(step)], 10 - joins[-1]))
    error = ((1 << joins[-1]) // 2 + 0.5) * step
    meaning = f"within {error:g} at most, for any quantile of {workload.values}"
    return Plan(Histogram(nbytes, step), f"Histogram({nbytes}, step={step:g})", math.nan, meaning)


def for_error(planner: Planner, sizes: range, error: float) -> Plan:
    """Return the plan with the smallest budget that reaches the error."""
    if not 0 < error < 1:
        raise UsageError("--error lies between 0 and 100%: write 2% or 0.02")

    def reaches(nbytes: int) -> bool:
        try:
            plan = planner(nbytes)
            return max(plan.error, plan.worst) <= error
        except UsageError:
            raise
        except ValueError:
            return False

    at = bisect.bisect_left(sizes, True, key=reaches)
    if at == len(sizes):
        best = planner(sizes[-1])
        raise TallyError(
            f"no budget reaches {100 * error:.3g}%: {best.line} has {100 * best.error:.3g}%"
        )
    return planner(sizes[at])


def coded_fits(nbytes: int, room: int, trials: int = 200) -> float:
    """Return the share of states whose code fits. Large counts have the longest codes."""
    rng = np.random.default_rng(nbytes)
    codes = (sketches.coded(likely_legions(nbytes, 1e7, rng)) for _ in range(trials))
    return sum(code is not None and len(code) <= room for code in codes) / trials


def for_payload(planner: Planner, payload: int, coded: bool) -> Plan:
    """Plan the largest sketch for one packet; if `coded`, one whose code nearly always fits."""
    room = payload - HEADER_BYTES
    if not coded or room < 16:
        return planner(room)
    larger = range(room + 1, min(2 * room, 4096) + 1)
    at = bisect.bisect_left(larger, True, key=lambda n: coded_fits(n, room) < CODED_SHARE)
    if not at:
        return planner(room)
    plan = planner(larger[at - 1])
    rule = (
        f"; tally.packets({payload}, coded=True) gives one packet for about {CODED_SHARE:.0%} of "
        "states, and two for the rest"
    )
    return replace(plan, meaning=plan.meaning + rule)


def radio(sketch: Sketch) -> str:
    """Return a sentence on the radios that one packet of a sketch fits."""
    size = sketch.nbytes + HEADER_BYTES
    fits = [f"{name} ({limit})" for name, limit in PAYLOADS.items() if limit >= size]
    pieces = -(-sketch.nbytes // (51 - HEADER_BYTES))
    text = f"one plain packet of {size:,} bytes fits {', '.join(fits) or 'no common radio'}"
    return text + (f"; or {pieces} packets of 51" if pieces > 1 else "")
