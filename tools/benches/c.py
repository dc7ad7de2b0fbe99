"""The C library: its size on two boards, and its speed here beside DataSketches' C++."""

from __future__ import annotations

import shutil
import sys
from pathlib import Path
from typing import NamedTuple

import c_builds
from benches.timing import Setting
from c_builds import CORTEX_M0, LIBRARY, PROGRAMS
from measure import heading, row

_PEER = "datasketches==4.1.0"  # the last source package that has the C++ headers
_UNO_KEYS = 10_000
_UNO_MEGAHERTZ = 16


class Flash(NamedTuple):
    """The bytes of a program for a Cortex-M0."""

    whole: int
    own: int  # beyond a program that only starts the board and uses its drivers


def flash_on_cortex(folder: Path) -> dict[str, Flash]:
    """Return the flash that the small and the typical program take."""

    def flash(name: str, *flags: str) -> int:
        program = c_builds.build(CORTEX_M0, folder / "size.elf", PROGRAMS / f"{name}.c", *flags)
        return c_builds.size_of(program).flash

    small = flash("small")
    typical = flash("typical")
    return {
        "small": Flash(small, small - flash("bare")),
        "typical": Flash(typical, typical - flash("bare", "-DWITH_STORAGE")),
    }


def small_on_uno(folder: Path) -> Path:
    """Build the small program with Arduino's own tools."""
    shutil.copytree(LIBRARY, folder / "libraries" / "tinytally")
    sketch = PROGRAMS / "Small" / "Small.ino"
    return c_builds.build_sketch(sketch, folder / "libraries", folder / "uno")


def _peer_flags(folder: Path) -> list[str]:
    pip = sys.executable, "-m", "pip", "download", "--no-deps", "--no-binary", "datasketches"
    c_builds.call(*pip, "--dest", folder, _PEER)
    (archive,) = folder.glob("datasketches*.tar.gz")
    shutil.unpack_archive(archive, folder)
    return ["-DWITH_PEERS", *(f"-isystem{path}" for path in folder.glob("datasketches*/*/include"))]


def _times(program: Path, keys: int, rounds: int) -> dict[str, float]:
    lines = c_builds.call(program, str(keys), str(rounds)).splitlines()
    return {name: float(time) for time, name in (line.split(" ", 1) for line in lines)}


def _peer_ram(folder: Path, peer_flags: list[str]) -> None:
    c_builds.call("g++", "-O1", *peer_flags, PROGRAMS / "peer_ram.cpp", "-o", folder / "ram")
    heading("DataSketches' CPC, serialised", "In RAM")
    for line in c_builds.call(folder / "ram").splitlines():
        row(*line.split())


def _speed(setting: Setting, peer_flags: list[str]) -> None:
    """The peers are headers, and so always inlined. Ours is too, with link-time optimisation."""
    flags = [*peer_flags, "-Wall", "-Wextra", "-Werror", f"-I{LIBRARY / 'src'}"]
    counts = [10**4] if setting.quick else [10**4, 10**5, 10**6, 10**7]
    for compiler in [c_builds.FAST] if setting.quick else [c_builds.INLINED, c_builds.FAST]:
        program = setting.folder / "speed"
        sources = PROGRAMS / "speed.cpp", *c_builds.objects(compiler)
        c_builds.call("g++", *compiler[1:], *flags, *sources, "-o", program)
        for keys in counts:
            times = _times(program, keys, 1 if setting.quick else 30)
            ours = times.pop("Legions")
            if keys == counts[0]:
                others = (f"Over {name}" for name in times)
                heading(f"Keys, with `{' '.join(compiler[1:])}`", "ns a key", *others)
            row(f"{keys:,}", f"{ours:.1f}", *(f"{ours / time:.2f}" for time in times.values()))


def run(setting: Setting) -> None:
    if setting.quick:  # the tests build the programs for the boards
        _speed(setting, [])
        return
    peer_flags = _peer_flags(setting.folder)
    _speed(setting, peer_flags)
    _peer_ram(setting.folder, peer_flags)
    heading("Flash on a Cortex-M0", "For tinytally", "With the start-up code and the drivers")
    for name, flash in flash_on_cortex(setting.folder).items():
        row(name, f"{flash.own:,}", f"{flash.whole:,}")
    program = small_on_uno(setting.folder)
    size = c_builds.size_of(program)
    done = c_builds.run_on_uno(program, 1)
    heading("On an Uno", "Flash", "RAM", "Stack", "Microseconds a key")
    micros = done.cycles / _UNO_KEYS / _UNO_MEGAHERTZ
    row("small", f"{size.flash:,}", size.ram, done.stack, f"{micros:.0f}")
