"""The change from one group of devices to another, from one figure for each device.

A change is beyond chance just if its interval leaves out 0. docs/statistics.md has the reasons.
"""

from __future__ import annotations

import math
import statistics
from collections.abc import Iterable, Mapping
from typing import NamedTuple

import numpy as np

from tinytally_host.arrays import Floats
from tinytally_host.stats import ranks
from tinytally_host.stats.figure import Figure

FEWEST = 5  # devices a side
_PLENTY = 5  # events. With fewer for the usual device, ties and short times mislead ranks.
_MOST_FIGURES = 1000  # a side, whose differences are all worked out

Figures = Mapping[str, Figure]  # by device


class Change(NamedTuple):
    """The figures of two groups, and bounds on b - a."""

    a: float
    b: float
    lower: float
    upper: float
    method: str | None  # "ranks", "pairs" or "sums"


class _Group(NamedTuple):
    """The columns of some figures."""

    values: Floats
    lower: Floats
    upper: Floats

    @staticmethod
    def of(figures: Iterable[Figure]) -> _Group:
        return _Group(*np.array([figure[:3] for figure in figures], float).T)

    @property
    def size(self) -> int:
        return len(self.values)

    @property
    def usual(self) -> float:
        return statistics.median(self.values.tolist())  # type: ignore[no-any-return]


def _thinned(numbers: Floats) -> Floats:
    """Return the numbers; or of very many, the least of each thousandth."""
    if len(numbers) <= _MOST_FIGURES:
        return numbers
    return np.sort(numbers)[np.arange(_MOST_FIGURES) * len(numbers) // _MOST_FIGURES]


def _least(differences: Floats, share: float) -> float:
    """Return the least difference that is left, once the lowest `share` are left out."""
    place = max(0, math.floor(share * differences.size + 1e-9))
    return float(np.partition(differences.ravel(), place)[place])


def _least_apart(a: _Group, b: _Group, share: float) -> float:
    """Return a lower bound from the differences between each device of b and each of a."""
    return _least(np.add.outer(_thinned(b.lower), _thinned(-a.upper)), share)


def _least_paired(a: _Group, b: _Group, share: float) -> float:
    """Return a lower bound from the averages of each two devices' own changes."""
    halves = _thinned(b.lower - a.upper) / 2
    first, second = np.triu_indices(len(halves))
    return _least(halves[first] + halves[second], share)


def _share_apart(a: _Group, b: _Group, miss: float) -> float:
    """Return the share of ranks.py. It is lower if one group is more scattered than the other."""
    variance = 0.0
    for own, other in (a, b), (b, a):
        others = np.sort(other.values - other.usual)
        mine = own.values - own.usual
        places = np.searchsorted(others, mine, "left") + np.searchsorted(others, mine, "right")
        variance += float(np.var(places / (2 * other.size))) / own.size
    widening = math.sqrt(max(1, variance / ranks.variance_apart(a.size, b.size)))
    return 0.5 - widening * (0.5 - ranks.share_apart(a.size, b.size, miss))


def _margin(variances: list[float], sizes: list[int], miss: float, floor: float = 0) -> float:
    """Return Student's margin for a sum of means, with Satterthwaite's degrees of freedom."""
    from scipy.special import stdtrit

    variance = sum(variances)
    freedom: float = min(sizes) - 1
    if variance:
        shares = (own / variance for own in variances)
        freedom = 1 / sum(x**2 / max(1, n - 1) for x, n in zip(shares, sizes, strict=True))
    return -float(stdtrit(freedom, miss / 2)) * math.sqrt(max(variance, floor))


def _by_means(a: _Group, b: _Group, paired: bool, miss: float) -> tuple[float, float]:
    """Return Student's interval. Positive figures are taken as logarithms."""
    usual = a.usual
    in_logs = min(a.lower.min(), b.lower.min()) > 0
    if in_logs:
        a = _Group(*np.log(a))
        b = _Group(*np.log(b))
    samples = [b.values - a.values] if paired else [a.values, b.values]
    variances = [float(np.var(own, ddof=1)) / len(own) for own in samples]
    margin = _margin(variances, [len(own) for own in samples], miss)
    lower = float(b.lower.mean() - a.upper.mean()) - margin
    upper = float(b.upper.mean() - a.lower.mean()) + margin
    if in_logs:
        return usual * float(np.expm1(lower)), usual * float(np.expm1(upper))
    return lower, upper


def _holding_its_value(change: Change) -> Change:
    """Return a change whose interval has b - a in it, and allows for the rounding of floats."""
    value = change.b - change.a
    hair = 1e-12 * (abs(change.a) + abs(change.b))
    lower = min(change.lower, value) - hair
    upper = max(change.upper, value) + hair
    return change._replace(lower=lower, upper=upper)


def of_figures(first: Figures, second: Figures, miss: float) -> Change:
    """Return the change in the usual device. `miss` is the chance that its interval fails.

    If enough devices are in both groups, those alone count, each against itself.
    """
    both = [device for device in first if device in second]
    paired = len(both) >= max(FEWEST, min(len(first), len(second)) / 2)
    a = _Group.of(first[device] for device in (both if paired else first))
    b = _Group.of(second[device] for device in (both if paired else second))
    method = "pairs" if paired else "ranks"
    if min(a.size, b.size) < FEWEST:
        return Change(a.usual, b.usual, -math.inf, math.inf, method)
    with np.errstate(over="ignore", invalid="ignore"):  # values may be as large as floats go
        share = ranks.share_paired(a.size, miss) if paired else _share_apart(a, b, miss)
        least = _least_paired if paired else _least_apart
        lower = least(a, b, share)
        upper = -least(b, a, share)
        if share < 0:  # then even the widest interval by ranks is not enough by itself
            by_means = _by_means(a, b, paired, miss)
            lower = min(lower, by_means[0])
            upper = max(upper, by_means[1])
    return _holding_its_value(Change(a.usual, b.usual, lower, upper, method))


def _hours(figures: Figures) -> Floats:
    return np.array([figure.hours or 1 for figure in figures.values()], float)


def _of_sums(first: Figures, second: Figures, miss: float) -> Change:
    """Return the change in all of a group's events over all of its time."""
    rates = []
    variances = []
    times = []
    scatter = 0.0  # of the devices about their own group's rate, weighted by their times
    for figures in first, second:
        group = _Group.of(figures.values())
        hours = _hours(figures)
        time = float(hours.sum())
        rate = Figure(*(float(column @ hours) / time for column in group))
        surplus = (group.values - rate.value) * hours
        others = np.maximum(time - hours, 1e-9 * time)
        variances.append(float(np.sum((surplus / others) ** 2)) * (1 - 1 / group.size))
        scatter += float(np.sum(surplus**2 / hours))
        rates.append(rate)
        times.append(time)
    a, b = rates
    sizes = [len(first), len(second)]
    if min(sizes) < FEWEST:
        return Change(a.value, b.value, -math.inf, math.inf, "sums")
    # A group with no events shows no variance. It has at least Poisson's, and that of all devices.
    common_rate = (a.value * times[0] + b.value * times[1]) / sum(times)
    floor = max(common_rate, scatter / (sum(sizes) - 2)) * (1 / times[0] + 1 / times[1])
    margin = _margin(variances, sizes, miss, floor)
    return Change(a.value, b.value, b.lower - a.upper - margin, b.upper - a.lower + margin, "sums")


def _unskewed(figures: Figures) -> Figures:
    """A count's median lies up to a third of an event from its mean, and ranks go by medians."""
    found = {}
    for device, rate in figures.items():
        third = 1 / 3 / (rate.hours or 1)
        found[device] = rate._replace(lower=rate.lower - third, upper=rate.upper + third)
    return found


def of_counts(first: Figures, second: Figures, miss: float) -> Change:
    """Return the change in a rate of events: by ranks if they are plenty, and else by sums."""
    usual_rate = statistics.median(rate.value for rate in [*first.values(), *second.values()])
    usual_hours = min(statistics.median(_hours(side).tolist()) for side in (first, second))
    if usual_rate * usual_hours < _PLENTY:
        return _of_sums(first, second, miss)
    return of_figures(_unskewed(first), _unskewed(second), miss)
