"""`tinytally build`, and the RAM that a program takes."""

import os
import subprocess
import sys
from pathlib import Path

import pytest

import ram
import runtimes
from helpers import one_line
from tinytally_host import TallyError
from tinytally_host.board import toolchain
from tinytally_host.board.models import MODELS


@pytest.mark.parametrize(
    ("name", "linked", "most"),
    [
        ("small", False, 22_000),
        ("typical", False, 55_000),
        ("small", True, 12_000),
        ("typical", True, 31_000),
    ],
)
def test_a_program_keeps_to_its_ram_which_build_predicts(name, linked, most):
    program = ram.PROGRAMS / f"{name}.py"
    size, built = ram.measured(runtimes.arm_binary(), program, linked), ram.built(program)
    assert most / 2 < size <= most
    assert (built.ram if linked else built.unlinked_ram) == pytest.approx(size, rel=0.1)


@pytest.mark.parametrize(
    ("program", "model", "most"),
    [(ram.MONITORED, "pico-w", 45_000), (ram.EXAMPLES / "lorawan.py", "esp32", 40_000)],
    ids=["pump", "lorawan"],
)
def test_a_linked_monitor_keeps_to_its_ram_which_build_predicts(program, model, most):
    size = ram.measured_running(runtimes.arm_binary(), program, model)
    assert most / 2 < size <= most
    assert ram.built(program).ram == pytest.approx(size, rel=0.05)


def test_a_program_that_reads_frames_is_told_that_linking_costs_more(command):
    text = (ram.PROGRAMS / "small.py").read_text() + "tally.from_bytes(tally.to_bytes())\n"
    (program := Path("gateway.py").resolve()).write_text(text)
    sizes = [ram.measured(runtimes.arm_binary(), program, linked) for linked in (False, True)]
    built = ram.built(program)
    assert [built.unlinked_ram, built.ram] == pytest.approx(sizes, rel=0.1)
    assert "every kind" in command("build", program, "--model=pico", "-o", "out").out


def test_each_build_has_the_same_bytes(tmp_path):
    for seed in "12":
        build = Path(sys.executable).with_name("tinytally"), "build", "mqtt", "--model=pico", "-o"
        subprocess.run([*build, tmp_path / seed], env=os.environ | {"PYTHONHASHSEED": seed})
    first, second = (path.read_bytes() for path in tmp_path.glob("?/lib/tinytally/__init__.mpy"))
    assert first == second


@pytest.mark.parametrize("model", MODELS.values(), ids=MODELS)
def test_it_builds_for_every_model(command, model):
    for _ in range(1 + (model.name == "pico")):  # the second replaces the first
        result = command("build", "pulses", "--model", model.name, "-o", "out")
        assert result.status == 0, result.err
    assert all(f"{size:,}" in result.out for size in (model.heap, model.flash))
    assert sorted(path.as_posix() for path in Path("out").rglob("*.*")) == [
        "out/lib/tinytally/__init__.mpy",
        "out/lib/tinytally/_boot.mpy",
        "out/lib/tinytally/_messages.mpy",
        "out/main.py",
    ]


def test_what_cannot_be_compiled_here_is_copied_and_the_rest_is_named(command):
    Path("lib").mkdir()
    Path("lib/driver.mpy").write_bytes(b"M")
    Path("fast.py").write_text("@micropython.native\ndef f(): pass")
    Path("main.py").write_text("import driver, fast, machine")
    result = command("build", "main.py", "--model=esp8266", "-o", "out")
    assert {"driver.mpy", "fast.py"} < {path.name for path in Path("out/lib").iterdir()}
    assert "unread     driver.mpy" in result.out
    assert "needs      machine from" in result.out


def test_an_integers_method_does_not_bring_every_kind(command):
    def size(extra):
        Path("main.py").write_text(f"from tinytally import Tally\nTally(4).dump()\n{extra}")
        return ram.built(Path("main.py")).ram

    assert size("int.from_bytes(b'a', 'big')") < size("") + 200 < size("Tally.from_bytes") / 2


def test_a_program_that_cannot_fit_is_said_not_to(command):
    Path("main.py").write_text(
        "from tinytally.hll import HyperLogLog\nSIZE = 49152\nHyperLogLog(SIZE)"
    )
    result = command("build", "main.py", "--model=esp8266", "-o", "out")
    assert (result.status, "more RAM than the esp8266 has" in result.err) == (1, True)


@pytest.mark.parametrize(
    ("source", "args", "status", "words"),
    [
        (b"import tinytally\ndef f(:", [], 1, "main.py:2"),
        ("import tinytally".encode("utf-16"), [], 1, "not UTF-8"),
        (b"from tinytally.legion import Legions", [], 1, "tinytally.legion"),
        (b"from tinytally.legions import Legion", [], 1, "no such thing"),
        (b"import tinytally", ["--keep=quantiles"], 2, "no class or method"),
        (b"import tinytally", ["--model=uno"], 2, "pico-w"),
        (b"import tinytally", ["-o", "."], 2, "holds the program"),
        (b"import tinytally", ["-o", "other"], 1, "not from a build"),
    ],
)
def test_bad_input_is_named_and_nothing_is_overwritten(command, source, args, status, words):
    Path("other").mkdir()
    for path in Path("main.py"), Path("other/main.py"):
        path.write_bytes(source)
    one_line(command("build", "main.py", "--model=pico", "-o", "out", *args), status, words)
    assert [path.read_bytes() for path in Path().rglob("*.*")] == [source] * 2


def test_without_mpy_cross_it_is_fetched_or_the_cause_is_named(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "mpy_cross", None)
    monkeypatch.setattr(toolchain, "_compiler", toolchain._compiler.__wrapped__)
    monkeypatch.setattr(toolchain, "cache_folder", lambda: tmp_path)
    with monkeypatch.context() as on_alpine:
        on_alpine.setenv("PIP_PLATFORM", "musllinux_1_2_x86_64")
        with pytest.raises(TallyError, match="Alpine"):
            toolchain.mpy_cross("--version")
    assert "MicroPython v1.29" in toolchain.mpy_cross("--version")
