"""The likely value of a quantile."""

import numpy as np
import pytest
from scipy.interpolate import PchipInterpolator

from helpers import effort, holding, line, records
from tinytally.histogram import Histogram
from tinytally_host import estimate, feed
from tinytally_host.stats.bins import place_in_bin

QUANTILES = 0.5, 0.9, 0.99


def fed(values, *args):
    sketch = Histogram(*args)
    feed(sketch, values)
    return sketch


@pytest.mark.parametrize("counts", [(5, 9, 2), (0, 4, 0), (100, 1, 7), (0, 3, 50)])
def test_the_place_in_a_bin_is_that_of_scipys_monotone_cubic(counts):
    cubic = PchipInterpolator(range(4), np.cumsum([0, *counts]))
    for share in 0.01, 0.3, 0.5, 0.99:
        place = place_in_bin(share, *counts)
        assert cubic(1 + place) == pytest.approx(counts[0] + share * counts[1])


@pytest.mark.parametrize("sign", [1, -1])
def test_in_44_bytes_it_is_within_one_and_a_half_percent_for_lognormal_values(sign):
    errors = []
    for seed in range(effort(20, 500)):
        values = sign * np.random.default_rng(seed).lognormal(0, 1, 20_000)
        sketch = fed(values, 44)
        for q in QUANTILES if sign > 0 else (0.5, 0.1, 0.01):
            answer = estimate(sketch, q=q)
            assert answer.lower <= answer.likely <= answer.upper
            true = np.quantile(values, q, method="lower")
            errors.append([abs(guess / true - 1) for guess in (answer.likely, answer.value)])
    likely, middle = np.mean(errors, axis=0)
    assert likely <= 0.015
    assert middle > 0.1


def test_at_a_spike_it_stays_near_the_middle():
    rng = np.random.default_rng(1)
    values = np.where(rng.random(20_000) < 0.75, 1.3, rng.lognormal(0, 1, 20_000))
    answer = estimate(fed(values, 128), q=0.8)
    assert answer.likely == pytest.approx(answer.value, abs=(answer.upper - answer.lower) / 10)


def test_zeros_and_whole_steps_stay_as_they_are():
    mixed = fed([-3.0] * 20 + [0] * 40 + [5.0] * 40, 64)
    assert [estimate(mixed, q=q).likely for q in (0.1, 0.5, 0.9)] == pytest.approx([-3, 0, 5], 1e-3)
    values = np.random.default_rng(1).normal(20, 5, 5000).round(1)
    answer = estimate(fed(values, 32, 0.1), q=0.9)
    assert answer.likely == round(answer.likely, 1)
    assert answer.likely == pytest.approx(np.quantile(values, 0.9), abs=0.25)
    assert answer.upper - answer.lower > 3


def test_the_table_shows_it_and_rows_have_both(command):
    sketch = fed(np.random.default_rng(1).lognormal(5, 1, 20_000), 44)
    with open("log", "w") as log:
        log.write(line(holding(ms=sketch)))
    rows = records(command("decode", "log", "--json", "--stats"))
    assert [row["likely"] == row["value"] for row in rows] == [False] * 3 + [True] * 3
    median = next(text for text in command("decode", "log").out.splitlines() if "median" in text)
    assert f" {rows[0]['likely']:.0f} " in median
