"""Build programs with the C library, and run them: here, on a Cortex-M0 in QEMU, and on an Uno.

`tools/run.py` installs the compilers and the emulators.
"""

from __future__ import annotations

import contextlib
import hashlib
import itertools
import subprocess
import threading
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

from filelock import FileLock

from tinytally_host.board import toolchain

ROOT = Path(__file__).resolve().parents[1]
LIBRARY = ROOT / "shared" / "c"
CORTEX_EXAMPLE = LIBRARY / "examples" / "cortex-m"
PROGRAMS = ROOT / "tools" / "c"

STRICT = "-std=c99", "-pedantic", "-Wall", "-Wextra", "-Wshadow", "-Werror"
SMALL = "-Os", "-ffunction-sections", "-fdata-sections"

# Each target's compiler.
SANITIZED = "gcc", "-O1", "-g", "-fsanitize=address,undefined", "-fno-sanitize-recover=all"
FAST = "gcc", "-O2"
INLINED = *FAST, "-flto"
CORTEX_M0 = "arm-none-eabi-gcc", "-mcpu=cortex-m0", "-mthumb", *SMALL
AVR = "avr-gcc", "-mmcu=atmega328p", *SMALL

_BLANK_EEPROM = b"\xff" * 1024
_MOST_SECONDS = 120


def call(*command: str | Path, cwd: Path | None = None) -> str:
    """Return what a command prints. If it fails, raise an error with all that it said."""
    done = subprocess.run(command, cwd=cwd, capture_output=True, text=True)
    if done.returncode:
        raise RuntimeError(f"{command[0]} failed:\n{done.stdout}{done.stderr}")
    return done.stdout


def objects(compiler: Sequence[str]) -> list[Path]:
    """Return the library, compiled. It is compiled again only when its source has changed."""
    files = sorted((LIBRARY / "src").rglob("*.[ch]"))
    digest = hashlib.sha256(repr([compiler, *map(Path.read_bytes, files)]).encode()).hexdigest()
    folder = toolchain.cache_folder() / "c" / digest[:16]
    folder.mkdir(parents=True, exist_ok=True)
    sources = [path for path in files if path.suffix == ".c"]
    with FileLock(folder / "lock"):
        if not (folder / "done").exists():
            call(*compiler, *STRICT, "-c", *sources, cwd=folder)
            (folder / "done").touch()
    return [folder / f"{path.stem}.o" for path in sources]


def build(compiler: Sequence[str], out: Path, *arguments: str | Path) -> Path:
    """Build a program from these sources and flags. On a Cortex-M0 it has the example's board."""
    more: list[str | Path] = [f"-I{LIBRARY / 'src'}", f"-I{CORTEX_EXAMPLE}", "-Wl,--gc-sections"]
    if compiler == CORTEX_M0:
        more += [CORTEX_EXAMPLE / "board.c", CORTEX_EXAMPLE / "startup.c"]
        more += [f"-T{CORTEX_EXAMPLE / 'nrf51.ld'}", "-nostartfiles", "--specs=nano.specs"]
    call(*compiler, *STRICT, *arguments, *more, *objects(compiler), "-o", out)
    return out


def build_sketch(sketch: Path, libraries: Path, out: Path) -> Path:
    """Build an Arduino sketch for an Uno, with the libraries in a folder."""
    out.mkdir(exist_ok=True)
    call(
        "arduino-builder",
        *("-hardware", "/usr/share/arduino-builder", "-hardware", "/usr/share/arduino/hardware"),
        *("-tools", "/usr/bin", "-fqbn", "arduino:avr:uno"),
        *("-prefs", "compiler.cpp.extra_flags=-DDECIMAL_DIG=__DECIMAL_DIG__"),  # for Debian's core
        *("-libraries", libraries, "-build-path", out, sketch),
    )
    return out / f"{sketch.name}.elf"


class Size(NamedTuple):
    """What a program takes, in bytes. Its RAM is without the stack."""

    flash: int
    ram: int


def size_of(program: Path) -> Size:
    """Return the size of a program for either board."""
    text, data, zeroed = map(int, call("size", program).splitlines()[1].split()[:3])
    return Size(text + data, data + zeroed)


def run_on_cortex(program: Path, lines: int) -> str:
    """Return the first lines that a program prints on a micro:bit in QEMU."""
    command = "qemu-system-arm", "-M", "microbit", "-nodefaults", "-display", "none"
    options = "-serial", "stdio", "-kernel", str(program), "-icount", "shift=6,sleep=off"
    pipe = subprocess.PIPE
    with subprocess.Popen([*command, *options], stdin=pipe, stdout=pipe, text=True) as qemu:
        assert qemu.stdout
        deadline = threading.Timer(_MOST_SECONDS, qemu.kill)
        deadline.start()
        text = "".join(itertools.islice(qemu.stdout, lines))
        deadline.cancel()
        qemu.kill()
    return text


class UnoRun(NamedTuple):
    """What a program did on an Uno."""

    text: str
    cycles: int  # until its first output
    stack: int  # bytes, at its deepest


def run_on_uno(program: Path, lines: int, pulses: int | None = None) -> UnoRun:
    """Run a program in simavr until it has printed so many lines. Its EEPROM is kept beside it."""
    simulator = program.with_name("uno")
    if not simulator.exists():
        flags = "-O2", "-Wall", "-Wextra", "-Werror", "-isystem", "/usr/include/simavr"
        call("gcc", *flags, PROGRAMS / "uno.c", "-lsimavr", "-o", simulator)
    eeprom = program.with_suffix(".eeprom")
    with contextlib.suppress(FileExistsError), eeprom.open("xb") as file:
        file.write(_BLANK_EEPROM)
    command = [simulator, program, eeprom, lines, *([] if pulses is None else [pulses])]
    done = subprocess.run(list(map(str, command)), capture_output=True, text=True)
    if done.returncode:
        raise RuntimeError(f"the program stopped early:\n{done.stdout}{done.stderr}")
    cycles, stack = map(int, done.stderr.split()[-2:])
    return UnoRun(done.stdout, cycles, stack)
