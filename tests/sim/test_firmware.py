"""Each example, unchanged, on the simulated board."""

import re
import subprocess
import sys
from pathlib import Path

import pytest

from helpers import ROOT, records


def addresses(start, count):
    return [b"\x24\x6f\x28" + i.to_bytes(3) for i in range(start, start + count)]


def test_footfall_counts_each_day_and_keeps_a_week(board):
    board.start("footfall")
    for day in range(9):
        board.advertise(addresses(100 * day, 300 + 50 * day) * 2, rssi=-60 - day, over=3600)
        board.run(hours=23)
    board.cut_power()
    board.ask()
    days = {row["period"] for row in board.answers()}
    assert days == {f"2026-01-{day:02}" for day in range(3, 11)}
    last = board.answer("visitors", period="2026-01-09", level=0.999)
    assert last.lower <= 700 <= last.upper
    assert board.answer("rssi", period="2026-01-09").value == pytest.approx(-68, rel=0.001)


def test_pulses_that_were_dumped_but_not_saved_outlast_a_cut(board):
    board.start("pulses")
    board.run(61)  # the first save
    board.pulse(4, 300)
    board.ask()
    for _ in range(2):
        board.cut_power()
        board.pulse(5, 100)
        board.run(61)
    answers = [board.answer("pulses", slot) for slot in ("water", "gas")]
    assert [(answer.lower, answer.upper) for answer in answers] == [(300, 300), (200, 200)]


def test_health_counts_errors_and_boots_through_resets(board):
    board.start("health")
    board.set_adc(26, 65535)
    board.run(5)
    board.set_adc(26, 0)
    board.run(minutes=11)
    board.reboot()
    board.ask()
    assert [board.answer("errors", slot).value for slot in ("boot", "sensor", "other")] == [2, 5, 0]
    assert board.answer("loop_us").count == pytest.approx(600, abs=3)


def test_the_lorawan_sensor_reports_each_period_once(board, command):
    sent = []

    def modem(data):
        sent.append(re.search(rb'"(\w+)"', data)[1].decode())
        return b"+MSGHEX: Done\r\n" if len(sent) != 2 else None

    board.connect(1, modem)
    board.set_adc(34, 30_000)
    board.start("lorawan")
    board.run(hours=19)
    assert [len(packet) for packet in sent] == [102] * 4
    Path("layout").write_text(board.output)
    Path("uplinks").write_text("\n".join(sent))
    rows = records(command("decode", "uplinks", "--layout=layout", "--json", "--quantiles=0.5"))
    assert sorted((row["period"], row["count"]) for row in rows) == [(0, 24), (1, 25), (2, 24)]
    assert all(row["lower"] <= 30_000 <= row["upper"] for row in rows)


def test_pulses_are_counted_in_a_hard_interrupt(board):
    board.start("pulses")
    board.pulse(4, 2000, hz=20)
    board.pulse(5, 7)
    board.ask()
    assert [board.answer("pulses", slot).value for slot in ("water", "gas")] == [2000, 7]
    assert board.answer("water_gap_ms").value == pytest.approx(50, rel=0.001)


def test_the_demo_prints_an_estimate_beside_the_exact_count(micropython):
    command = [sys.executable, ROOT / "tools" / "demo.py"]
    env = {"TINYTALLY_MICROPYTHON": str(micropython), "HOME": str(Path.home())}
    text = subprocess.check_output(command, text=True, env=env).replace(",", "")
    estimate, exact = (int(re.search(rf"\n{row} +(\d+)", text)[1]) for row in ("estimate", "exact"))
    assert "on the viper path" in text
    assert 30_000 < exact == pytest.approx(estimate, rel=0.15)
