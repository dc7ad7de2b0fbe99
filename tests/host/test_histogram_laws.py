"""Labo's laws, against the paper's table and against simulation."""

import math
from functools import cache

import numpy as np
import pytest

from helpers import SIGMAS, least_coverage
from tinytally.histogram import Histogram
from tinytally_host import estimate, feed
from tinytally_host.laws import histograms as laws

RHO, N, TRIALS = 1.01 / 0.99, 1000, 2000
DATA = pytest.mark.parametrize("beta", [None, 1, 2.5])


@pytest.mark.parametrize(
    ("n", "exponential", "pareto"),
    [
        (10, "7.3e-03 0.9127160", "3.6e-03 0.9108911"),
        (10**2, "1.7e-03 0.9909028", "4.0e-04 0.9902951"),
        (10**3, "2.6e-04 0.9991236", "4.0e-05 0.9990208"),
        (10**4, "3.5e-05 0.9999163", "4.0e-06 0.9999020"),
        (10**5, "4.5e-06 0.9999920", "4.0e-07 0.9999902"),
        (10**6, "5.4e-07 0.9999992", "4.0e-08 0.9999990"),
        (10**7, "6.4e-08 0.9999999", "4.0e-09 0.9999999"),
        (10**8, "7.3e-09 1.0000000", "4.0e-10 1.0000000"),
    ],
)
def test_table_3(n, exponential, pareto):
    for beta, row in (None, exponential), (1, pareto):
        assert f"{laws.last_bin_mass(n, RHO, beta):.1e} {laws.q_max(n, RHO, beta):.7f}" == row


@cache
def simulated(beta):
    """For each trial: (size, occupied bins, longest gap, mass in the last bin, mass beyond)."""
    draws = np.sort(np.random.default_rng(1).exponential(size=(TRIALS, N)))
    logs = (draws / beta if beta else np.log(draws)) / math.log(RHO)
    bins = np.ceil(logs)
    edges = RHO ** (bins[:, -1] - [[1], [0]])
    before, beyond = edges**-beta if beta else np.exp(-edges)
    steps = np.diff(bins)
    size = 1 + logs[:, -1] - logs[:, 0]
    return size, 1 + (steps > 0).sum(1), steps.max(1) - 1, before - beyond, beyond


def between(low, sample, high):
    margin = SIGMAS * np.std(sample) / math.sqrt(len(sample))
    return low - margin <= np.mean(sample) <= high + margin


@DATA
def test_the_size(beta):
    size, (mean, variance) = simulated(beta)[0], laws.size_moments(N, RHO, beta)
    assert between(mean, size, mean)
    assert between(variance, (size - mean) ** 2, variance)
    for x in np.quantile(size, [0.1, 0.5, 0.9]):
        assert between(chance := laws.size_cdf(x, N, RHO, beta), size <= x, chance)


@DATA
def test_the_size_tends_to_gumbels_law(beta):
    def distance(n):
        location, scale = laws.size_gumbel(n, RHO, beta)
        return max(
            abs(laws.size_cdf(location + z * scale, n, RHO, beta) - math.exp(-math.exp(-z)))
            for z in range(-2, 5)
        )

    assert distance(10**9) < min(distance(100), 0.01)


@DATA
def test_occupancy_and_empty_bins(beta):
    size, occupied = simulated(beta)[:2]
    assert between(mean := laws.occupancy(N, RHO, beta), occupied, mean)
    assert between(empty := laws.empty_bins(N, RHO, beta), size - occupied, empty)
    variance = laws.occupancy_variance(N, RHO, beta)
    assert between(0.9 * variance, (occupied - mean) ** 2, variance)  # a limit, from below
    assert max(empty, laws.empty_bins(10**9, RHO, beta)) < laws.empty_bins_bound(RHO, beta)
    assert [math.ceil(laws.empty_bins_bound(RHO, index)) for index in (1, None)] == [225, 247]


@DATA
def test_the_last_bin_and_beyond(beta):
    *_, last, beyond = simulated(beta)
    bound, (low, high) = laws.last_bin_mass(N, RHO, beta), laws.tail_mass(N, RHO, beta)
    assert between(0.45 * bound, last, bound)
    assert between(low, beyond, high)


@DATA
def test_the_longest_gap(beta):
    gaps, (low, high) = simulated(beta)[2], laws.longest_gap_mean(N, RHO, beta)
    assert between(low, gaps, high)
    for length in np.quantile(gaps, [0.1, 0.5, 0.9]).astype(int):
        low, high = laws.longest_gap_cdf(length, N, RHO, beta)
        assert between(low, gaps <= length, high)


@pytest.mark.parametrize("q", [0.5, 0.99])
def test_the_sampling_band_holds_the_distributions_quantile(q):
    rng, held = np.random.default_rng(1), np.zeros(2)
    for _ in range(300):
        feed(sketch := Histogram(1024), rng.exponential(size=400))
        answers = estimate(sketch, q=q, method="band"), estimate(sketch, q=q)
        held += [a.lower <= -math.log(1 - q) <= a.upper for a in answers]
    assert held[1] / 300 < 0.5 < least_coverage(0.95, 300) <= held[0] / 300
