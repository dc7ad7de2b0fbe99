"""Quick runs of the fuzzer and the benchmark. No time is judged here."""

import pytest

import bench
import fuzz
from helpers import ROOT, effort
from tinytally_host.sources import frames


@pytest.mark.parametrize("seed", range(effort(2, 40)))
def test_damaged_input_raises_only_our_own_error(seed, monkeypatch):
    passed, check = [], frames.check_state
    monkeypatch.setattr(frames, "check_state", lambda *args: passed.append(check(*args)))
    for data in fuzz.mutants(1000, seed):
        fuzz.check(data)
    assert len(passed) > 100, "the mended checksums must let the damage in"


FIGURES = {"board": 35, "c": 1, "host": 7, "fleet": 4, "year": 9, "page": 2}


@pytest.mark.parametrize("section", effort(["board", "c", "host", "fleet"], bench.SECTIONS))
def test_the_benchmark_prints_every_ratio(section, micropython, capsys):
    bench.main([section, "--quick", "--micropython", str(micropython), "--against", str(ROOT)])
    rows = [text.split(" | ") for text in capsys.readouterr().out.splitlines() if " | " in text]
    figures = [
        row[1].split()[0].replace(",", "").rstrip(";") for row in rows if row[1][0].isdigit()
    ]
    assert len(figures) == FIGURES[section]
    assert min(map(float, figures)) > 0
