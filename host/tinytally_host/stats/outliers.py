"""Find the devices whose figure is far from all the others'. docs/statistics.md has the reasons."""

from __future__ import annotations

import math
import statistics
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from tinytally_host.arrays import Floats
from tinytally_host.stats.figure import Figure
from tinytally_host.stats.likelihood import z_score

FEWEST = 6  # devices, the odd one included
_MOST_ODD = 1 / 4  # of the devices. More than that are a group of their own.
# Shares of the chance of a false alarm: for one odd device, and over k squared for k at once.
_FOR_ONE = 0.85
_FOR_SEVERAL = 0.23
_NEARLY = 0.9  # a device that was heard for this much of the usual time counts as fully heard
_COUNT_SPREAD = 0.3  # counts are on a root's scale while chance varies them by more than this

Mask = Any  # an array with a truth value for each device


class _Scale(NamedTuple):
    """The figures' columns, on one scale."""

    values: Floats
    lower: Floats
    upper: Floats
    noise: Floats

    def through(self, curve: Callable[[Floats], Floats]) -> _Scale:
        """Return them on another scale."""
        values = curve(self.values)
        noise = curve(self.values + self.noise) - values
        return _Scale(values, curve(self.lower), curve(self.upper), noise)


def _student(devices: Any, tail: Any) -> Any:
    """Return how many deviations one more device may lie from the mean of so many others."""
    from scipy.special import stdtrit

    return -stdtrit(devices - 1, tail) * np.sqrt(1 + 1 / devices)


def _usual_ones(values: Floats, tail: float) -> tuple[Floats, float]:
    """Return the values that are not far off, in order, and the tail at which to judge others.

    This is Rosner's test. It takes the farthest value away again and again, and goes back to the
    last one that was too far from those left. So two odd devices do not hide each other.
    """
    in_order = np.sort(values)
    middle = len(values) // 2
    centred = in_order - in_order[middle]
    # The sums run outward from the middle, so that a huge value spoils none that leaves it out.
    sums = _outward(centred, middle)
    squares = _outward(centred**2, middle)
    most = max(1, int(_MOST_ODD * len(values)))
    taken = np.arange(1, most + 1)
    tails = np.where(taken == 1, _FOR_ONE, _FOR_SEVERAL / taken**2) * tail
    limits = _student(len(values) - taken, tails).tolist()
    start = 0
    end = len(values)
    usual = in_order, float(tails[0])
    for limit, own_tail in zip(limits, tails.tolist(), strict=True):
        mean = (sums[end] - sums[start]) / (end - start)
        if mean - centred[start] > centred[end - 1] - mean:
            farthest = centred[start]
            start += 1
        else:
            end -= 1
            farthest = centred[end]
        left = end - start
        mean = (sums[end] - sums[start]) / left
        variance = (squares[end] - squares[start] - left * mean * mean) / (left - 1)
        if abs(farthest - mean) > limit * math.sqrt(max(variance, 0)):
            usual = in_order[start:end], own_tail
    return usual


def _outward(terms: Floats, middle: int) -> list[float]:
    """Return running sums that are 0 at `middle`. That of terms[i:j] is sums[j] - sums[i]."""
    below = -np.cumsum(terms[:middle][::-1])[::-1]
    return [*below.tolist(), 0.0, *np.cumsum(terms[middle:]).tolist()]


def _far(scale: _Scale, peers: Mask, tail: float) -> Mask:
    """Return which devices are far from the `peers`, by more than bounds and chance explain."""
    usual, tail = _usual_ones(scale.values[peers], tail)
    centre = usual.mean()
    above = scale.lower - centre - np.median((scale.upper - scale.values)[peers])
    below = centre - scale.upper - np.median((scale.values - scale.lower)[peers])
    by_spread = _student(len(usual), tail) * usual.std(ddof=1)
    # The peers' spread has their own noise in it, so only a device's further noise is added.
    usual_noise = np.median(scale.noise[peers])
    further_noise = np.sqrt(np.maximum(scale.noise**2 - usual_noise**2, 0))
    deviations = z_score(tail)
    limit = np.maximum(np.hypot(by_spread, deviations * further_noise), deviations * scale.noise)
    return np.maximum(above, below) > limit + 1e-9 * abs(centre)


def _heard_shares(figures: Sequence[Figure]) -> Floats:
    """Return the time that each figure covers, as a share of the usual time, up to 1."""
    hours = np.array([figure.hours or 0 for figure in figures], float)
    usual = _NEARLY * float(np.median(hours))
    return np.minimum(hours / usual, 1) if usual else np.ones(len(figures))


def _plain(figures: Sequence[Figure], heard: Floats) -> _Scale:
    """A device that missed part of the day may differ by that part of the day's swing."""
    values, lower, upper, noise = np.array([figure[:4] for figure in figures], float).T
    unheard = (1 - heard) * statistics.median(figure.swing for figure in figures)
    return _Scale(values, lower - unheard, upper + unheard, noise)


def _for_counts(plain: _Scale, figures: Sequence[Figure], tail: float) -> tuple[list[_Scale], Mask]:
    """Return the scales for rates of events, and which devices Poisson's law cannot explain."""
    from scipy.special import pdtr, pdtrc

    hours = np.array([figure.hours or 1 for figure in figures], float)
    usual_hours = float(np.median(hours))
    expected = np.median(plain.values) * hours
    plain = plain._replace(noise=np.sqrt(np.maximum(expected, 1)) / hours)

    def steadied(rates: Floats) -> Floats:
        events: Floats = np.maximum(rates, 0) * usual_hours + 3 / 8
        return np.arcsinh(_COUNT_SPREAD * np.sqrt(events))

    events = np.round(plain.values * hours)
    # Where most have no event, the median says too little, so the mean of the lower ones helps.
    lower_ones = plain.values <= np.quantile(plain.values, 1 - _MOST_ODD, method="higher")
    most_expected = np.maximum(expected, (events[lower_ones].sum() + 3) / hours.sum() * hours)
    too_many = (events > 0) & (pdtrc(np.maximum(events - 1, 0), most_expected) < tail)
    too_few = pdtr(events, expected) < tail
    # What chance can do is judged at the usual rate, not at a device's own, which may be 0.
    usual = plain._replace(values=expected / hours).through(steadied)
    return [plain, plain.through(steadied)._replace(noise=usual.noise)], too_many | too_few


def odd_ones(figures: Sequence[Figure], miss: float, counts: bool = False) -> list[int]:
    """Return the places of the odd figures. With no odd device, any has the chance `miss`.

    If they are `counts`, each is a number of events over its hours.
    """
    heard = _heard_shares(figures)
    peers = heard >= 0.5
    if peers.sum() < FEWEST:
        return []
    tail = miss / (2 * len(figures))
    with np.errstate(all="ignore"):  # bounds may be infinite, and values as large as floats go
        plain = _plain(figures, heard)
        scales = [plain]
        is_odd = np.ones(len(figures), bool)
        if counts:
            scales, is_odd = _for_counts(plain, figures, tail)
        elif np.quantile(plain.values, _MOST_ODD) > 0:
            # Positive figures are often skewed, so one must be far as a ratio too.
            least = np.quantile(plain.values, _MOST_ODD) / 1000
            scales.append(plain.through(lambda x: np.log(np.maximum(x, least))))
        for scale in scales:
            is_odd &= _far(scale, peers, tail)
    return np.flatnonzero(is_odd).tolist()
