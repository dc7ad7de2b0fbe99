"""The package under a model of CircuitPython, and `install` onto such a board's drive."""

import json
import os
import runpy
import shutil
import subprocess
import tomllib
from pathlib import Path

import pytest

from helpers import one_line, records, values
from runtimes import ONBOARD
from tinytally_host.board import toolchain

BOOT_OUT = "Adafruit CircuitPython 9.1.4 on 2024-09-17; Raspberry Pi Pico with rp2040\r\nUID:00\r\n"


@pytest.fixture
def drive(command):
    Path("CIRCUITPY").mkdir()
    Path("CIRCUITPY/boot_out.txt").write_text(BOOT_OUT)
    Path("CIRCUITPY/code.py").write_text('print("Hello World!")\n')
    return Path("CIRCUITPY").resolve()


@pytest.fixture
def run(command, drive, micropython):
    """Runs a function of circuit_runs.py, with the package as `install` leaves it."""
    assert command("install", drive).status == 0
    paths = drive / "lib", ONBOARD, toolchain.ONBOARD

    def run(*arguments):
        code = f"import json, circuit_runs; print(json.dumps(circuit_runs.main(*{arguments!r})))"
        env = os.environ | {"MICROPYPATH": ":".join(map(str, paths))}
        done = subprocess.run([micropython, "-c", code], capture_output=True, text=True, env=env)
        assert done.returncode == 0, done.stdout + done.stderr
        *said, last = done.stdout.splitlines()
        assert all("no network" in line or "works again" in line for line in said), said
        return json.loads(last)

    return run


def test_every_kind_gives_the_known_bytes(run):
    known = runpy.run_path(str(toolchain.ONBOARD / "selftest.py"))["checksums"]()
    assert run("kinds") == known and len(known) == 11


@pytest.mark.parametrize("has_clock", [True, False])
def test_a_monitor_counts_through_an_outage_and_a_reset_in_it(run, command, has_clock):
    log, erases, image = run("monitored", [2.5, 27], [1.2, 20], has_clock)
    Path("log").write_text(log)
    result = command("decode", "log", "--json", "--by", "device")
    rows = records(result)
    assert {row["device"] for row in rows} == {"e6605838834a2b21"}
    (events,) = (row for row in rows if row["name"] == "events")
    assert (events["lower"], events["upper"]) == (29.5 * 60 - 1,) * 2  # the last was not reported
    boots = {row["slot_name"]: row["value"] for row in rows if row["name"] == "boots"}
    assert (boots["power"], boots["watchdog"]) == (1, 1)
    (error,) = (row for row in rows if row["name"] == "errors" and "key" in row)
    assert error["key"].startswith("ValueError circuit_runs.py:") and error["value"] == 2
    assert 29 < erases <= 2 * 29.5 + 8
    periods = {row.get("period") for row in records(command("decode", "log", "--json"))}
    assert ("2027-01-15T12" in periods) == has_clock

    Path("nvm.bin").write_bytes(bytes.fromhex(image))
    assert len(values(command("decode", "nvm.bin", "--json"), "events")) <= 2  # all else was sent


def test_the_store_keeps_what_fits_and_tells_damage(run):
    expected = [["first boot", 0, 0], ["restored", 7, 3], ["restored", 8, 2], ["damaged", 0, 0]]
    assert run("stored") == expected


def test_a_monitor_that_could_never_close_a_period_does_not_start(run):
    nbytes, complaint = run("largest")
    assert 1300 < nbytes < 1600 and "nvm has 4080" in complaint


def test_install_copies_source_and_the_program_and_keeps_the_settings(command, drive):
    Path("main.py").write_text("import sensor\nimport tinytally\n")
    Path("sensor.py").write_text("PIN = 3\n")
    (drive / "settings.toml").write_bytes(b'\xef\xbb\xbfSSID = "a"\r\nCIRCUITPY_PYSTACK_SIZE=2000')
    (drive / "lib/tinytally").mkdir(parents=True)
    (drive / "lib/tinytally/old.mpy").touch()
    result = command("install", drive, "--main", "main.py")
    assert result.status == 0 and "CircuitPython 9.1.4" in result.out
    assert (drive / "code.py").read_text() == Path("main.py").read_text()
    assert (drive / "lib/sensor.py").exists() and (drive / "lib/tinytally/monitor.py").exists()
    assert not [*drive.rglob("*.mpy"), *drive.rglob("_viper")]
    settings = tomllib.loads((drive / "settings.toml").read_text())
    assert settings == {"SSID": "a", "CIRCUITPY_PYSTACK_SIZE": 4096}

    one_line(command("install", drive, "--main", "main.py"), 1, "has a code.py", "--force")
    again = command("install", drive, "--main", "main.py", "--force")
    assert again.status == 0 and "settings" not in again.out


def test_install_refuses_what_is_no_fit_drive_and_changes_nothing(command, drive, monkeypatch):
    one_line(command("install", drive.parent), 1, "no CircuitPython drive")
    one_line(command("install", drive, "--example", "health"), 2, "for MicroPython")
    (drive / "boot_out.txt").write_text(BOOT_OUT.replace("9.1.4", "8.2.0"))
    one_line(command("install", drive), 1, "8.2.0", "9 or later")
    (drive / "boot_out.txt").write_text(BOOT_OUT)
    small = shutil.disk_usage(drive)._replace(free=60_000)
    monkeypatch.setattr(shutil, "disk_usage", lambda _: small)
    assert "has room for 60,000" in command("install", drive).err
    assert sorted(path.name for path in drive.iterdir()) == ["boot_out.txt", "code.py"]
