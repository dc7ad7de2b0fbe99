"""The device package on real MicroPython: 64 bits with viper and without, and 32 bits."""

import json
import shutil
import subprocess
import sys

import pytest

from helpers import GOLDEN, ROOT
from runtimes import LINKED, MICROPYTHONS
from tinytally_host.board import toolchain

# Today's frames with steps have a flag that the released ones lack. Those stay, to be read.
TODAYS = {f"tagged.{form}": f"exact-steps.{form}" for form in ("frame", "bin", "txt")}


def test_the_flag_is_all_that_differs_from_the_released_frame():
    released, todays = (
        GOLDEN.joinpath(name).read_bytes() for name in ("tagged.frame", "exact-steps.frame")
    )
    assert todays[:-4] == released[:40] + bytes([released[40] | 16]) + released[41:-4]


@pytest.mark.parametrize("runtime", ["cpython", *MICROPYTHONS, *LINKED])
def test_every_runtime_gives_the_golden_bytes(on, runtime):
    result = on(runtime, "golden")
    for name, data in result.pop("files").items():
        assert bytes.fromhex(data) == (GOLDEN / TODAYS.get(name, name)).read_bytes(), name
    assert result == json.loads((GOLDEN / "results.json").read_text())


@pytest.mark.parametrize("runtime", [*MICROPYTHONS, *LINKED])
def test_updates_allocate_nothing_and_stay_in_bounds(on, runtime):
    result = on(runtime, "locked")
    assert result["control"], "the lock must catch an allocation"
    assert result["allocating"] == []
    assert all(result["refused"])
    assert result["named"] == [[False, 1, 3]] * 2


@pytest.mark.parametrize("runtime", ["cpython", *MICROPYTHONS, *LINKED])
def test_a_batch_leaves_the_same_bytes_as_single_updates(on, runtime):
    result = on(runtime, "batches")
    assert len(result) >= 13
    assert [name for name, same in result.items() if not same] == []


@pytest.mark.parametrize("runtime", ["viper", "armv6m"])
@pytest.mark.parametrize("store", ["files", "journal"])
def test_a_4_kib_tally_needs_2_kib_of_heap(on, store, runtime):
    result = on(runtime, "cramped", store, 1984, heap="400K")
    assert result["free"] <= 2048
    assert result["restored"]
    assert result["dumped"] > 4096


@pytest.mark.parametrize("kib", [5, 6, 7, 8])  # from 7 on, a copy of the states fits as well
def test_on_a_picos_littlefs_it_needs_5_kib(on, kib):
    result = on("armv6m", "cramped", "littlefs", kib * 1024 - 64, heap="400K")
    assert (result["free"] <= kib * 1024, result["restored"]) == (True, True)


@pytest.mark.parametrize("arch", ["armv6m", "armv7m", "xtensa", "xtensawin", "rv32imc"])
def test_every_module_compiles_for(arch):
    built = toolchain.build(toolchain.DEVICE, arch)
    assert len(list(built.rglob("*.mpy"))) == len(list(toolchain.DEVICE.rglob("*.py")))


@pytest.mark.parametrize("fault", ["no emitter", "other processor", "no crc32"])
def test_import_falls_back(micropython, tmp_path, fault):
    other = toolchain.build(toolchain.DEVICE, "armv6m") / "tinytally" / "_viper"
    package = shutil.copytree(toolchain.DEVICE, tmp_path / "tinytally")
    before = ""
    if fault == "no emitter":  # to such a port, the decorator is an unknown one
        for path in (package / "_viper").glob("*.py"):
            path.write_text(path.read_text().replace("micropython.viper", "micropython.absent"))
    elif fault == "other processor":
        shutil.rmtree(package / "_viper")
        shutil.copytree(other, package / "_viper")
    else:
        (tmp_path / "binascii.py").write_text("from ubinascii import b2a_base64, hexlify")
        before = "import binascii; assert not hasattr(binascii, 'crc32');"
    code = "import samples, binascii, tinytally._port as p;"
    code += "print(p.viper, binascii.hexlify(samples.filled(1).to_bytes()).decode())"
    env = {"MICROPYPATH": f"{tmp_path}:{ROOT / 'tests' / 'onboard'}"}
    said = subprocess.check_output([micropython, "-c", before + code], env=env, text=True)
    assert said.split() == [str(fault == "no crc32"), (GOLDEN / "1.frame").read_bytes().hex()]


@pytest.mark.parametrize("runtime", ["cpython", *MICROPYTHONS, *LINKED])
def test_a_view_of_wide_items_is_the_key_that_its_bytes_are(on, runtime):
    assert on(runtime, "views") == [True, 2]


def test_kernels_that_do_not_fit_fall_back_one_by_one(on):
    states, count, viper = on("viper", "no_room", 99)
    assert viper and count == len(list(toolchain.DEVICE.glob("_viper/[a-z]*.py")))
    for room in range(count):
        assert on("viper", "no_room", room) == [states, room, False]


def test_import_refuses_what_it_cannot_run_on(micropython):
    code = """
import sys
class fake:
    class implementation:
        name, version = "micropython", (1, 19, 1)
sys.modules["sys"] = fake
import tinytally"""
    env = {"MICROPYPATH": str(toolchain.DEVICE.parent)}
    done = subprocess.run([micropython, "-c", code], env=env, capture_output=True, text=True)
    assert "ImportError: tinytally needs MicroPython 1.20 or later" in done.stdout + done.stderr


def test_the_xtensa_emitter_of_older_releases_reaches_every_branch(tmp_path):
    """Up to 1.25 it only complains, and emits wrong code. Such boards compile our source."""
    folder = toolchain.cache_folder() / "mpy-cross-1.22.2"
    pip = sys.executable, "-m", "pip", "install", "-q", "--no-deps", "--target", folder
    if not folder.exists():
        subprocess.run([*pip, "mpy-cross==1.22.2"], check=True, capture_output=True)
    program = folder / "mpy_cross" / "mpy-cross"
    program.chmod(0o755)
    long = tmp_path / "long.py"
    long.write_text("@micropython.viper\ndef f(n: int):\n while n:\n" + "  n = n * 3 ^ n\n" * 300)

    def said(path):
        command = program, "-march=xtensawin", "-o", tmp_path / "out.mpy", path
        return subprocess.check_output(command, text=True, stderr=subprocess.STDOUT)

    assert "out of range" in said(long)
    assert [path.name for path in toolchain.DEVICE.glob("_viper/*.py") if said(path)] == []
