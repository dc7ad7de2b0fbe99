"""The real mpremote, against a bare simulated board."""

import json
import re
import shutil
import subprocess
import sys

import pytest

from helpers import GOLDEN, ROOT, one_line, values
from tinytally import __version__
from tinytally_host.board import image, remote, toolchain
from tinytally_host.board.nor import NorFlash


def mpremote(port, *args):
    command = [sys.executable, "-m", "mpremote", "connect", port, *map(str, args)]
    return subprocess.check_output(command, text=True, timeout=300)


@pytest.fixture
def port(board):
    board.start(heap=400_000)  # compiling from source takes more on 64 bits
    return board.open_port()


def test_from_a_bare_board_to_an_answer(board, port, command):
    result = command("install", port, "--example", "health")
    assert result.status == 0, result.err
    assert all(words in result.out for words in ("as .mpy for x", "passed: all 11", "viper", "RAM"))
    board.reboot()
    assert values(command("decode", port, "--json"), "boots") == [1]
    one_line(command("install", port, "--example", "pulses"), 1, "main.py", "--force")
    assert "loop_us" in mpremote(port, "cat", ":main.py")


def test_source_is_sent_on_request_and_replaced_by_a_later_install(port, command):
    assert "as source" in command("install", port, "--source").out
    assert command("install", port).status == 0
    listed = mpremote(port, "ls", ":/lib/tinytally")
    assert ("tally.py" in listed, "_viper/" in listed, "_plain/" in listed) == (False, True, False)


def test_a_small_disk_is_refused_before_anything_is_deleted(board, command):
    board.start(model="nrf52840")
    port = board.open_port()
    result = command("install", port, "--main", "pulses", "--bytecode")  # x64 code is too large
    assert result.status == 0, result.err
    before = bytes(board.flash.data)
    result = command("install", port)
    assert result.status == 1
    assert all(words in result.err for words in ("has room for", "nothing was changed", "--main"))
    assert bytes(board.flash.data) == before
    assert command("install", port, "--main", "pulses", "--bytecode", "--force").status == 0
    board.reboot()
    assert values(command("decode", port, "--json"), "pulses") == [0]


def test_the_least_disk_that_is_accepted_is_enough(board, command):
    def install(blocks):
        board._machine.flash["files"] = NorFlash(blocks)
        board.start()
        return command("install", board.open_port(), "--bytecode")

    need, room = (int(n.replace(",", "")) for n in re.findall(r"[\d,]{6,}", install(20).err))
    result = install(20 + (need - room) // 4096)
    assert (result.status, "path       bytecode" in result.out) == (0, True), result.err


def test_native_code_without_room_gives_way_to_bytecode(board, port, command, monkeypatch):
    """As on an ESP32, whose executable RAM is small."""
    whole = image.whole

    def cramped(arch, viper):
        files = whole(arch, viper)
        return (
            files | {image.PACKAGE / "_viper" / "histogram.py": b"raise MemoryError"}
            if viper
            else files
        )

    monkeypatch.setattr(image, "whole", cramped)
    result = command("install", port)
    assert result.status == 0, result.err
    said = "does not fit in RAM: falling back", "passed: all 11", "path       bytecode"
    assert all(words in result.out for words in said)


@pytest.mark.parametrize(
    ("name", "version", "said"),
    [
        ("circuitpython", (9, 2, 1), ["CircuitPython 9.2.1", "CIRCUITPY"]),
        ("micropython", (1, 19, 1), ["1.19.1", "MicroPython 1.20 or later"]),
    ],
)
def test_other_runtimes_are_refused_in_a_line(port, command, monkeypatch, name, version, said):
    other = f"class sys:\n class implementation: name, version = {name!r}, {version!r}"
    monkeypatch.setattr(remote, "_PROBE", remote._PROBE.replace("import sys", other))
    one_line(command("install", port), 1, *said)


@pytest.mark.parametrize(
    ("mpy", "target"),
    [
        (0x1306, "armv6m"),
        (0x2B06, "xtensawin"),
        (6, "bytecode"),
        (0x1206, None),
        (5, None),
        (0, None),
    ],
)
def test_the_build_follows_the_boards_version(mpy, target):
    assert toolchain.target(mpy) == target


def test_mip_installs_the_package(port):
    listed = json.loads((ROOT / "package.json").read_text())
    sources = sorted(path.relative_to(ROOT).as_posix() for path in ROOT.glob("shared/**/*.py"))
    assert listed["urls"] == [[path.removeprefix("shared/"), path] for path in sources]
    assert listed["version"] == __version__
    mpremote(port, "mip", "install", ROOT / "package.json")
    assert '"viper": true' in mpremote(port, "run", toolchain.ONBOARD / "selftest.py")


def test_the_manifest_freezes_all_but_native_code(micropython, monkeypatch, tmp_path):
    said = {}

    def package(name, files, base_path):
        for file in files:
            (tmp_path / name / file).parent.mkdir(exist_ok=True, parents=True)
            shutil.copy(ROOT / base_path / name / file, tmp_path / name / file)

    monkeypatch.chdir(ROOT)  # as MicroPython's build does
    exec((ROOT / "manifest.py").read_text(), {"metadata": said.update, "package": package})
    assert said["version"] == __version__
    assert not [path for path in tmp_path.rglob("*.py") if "@micropython" in path.read_text()]
    code = (
        "import samples, binascii; print(binascii.hexlify(samples.filled(1).to_bytes()).decode())"
    )
    env = {"MICROPYPATH": f"{tmp_path}:{ROOT / 'tests' / 'onboard'}"}
    frame = subprocess.check_output([micropython, "-c", code], env=env, text=True)
    assert bytes.fromhex(frame) == (GOLDEN / "1.frame").read_bytes()
