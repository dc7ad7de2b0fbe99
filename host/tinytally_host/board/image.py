"""A program with its linked package, compiled for one board; and what that costs there."""

from __future__ import annotations

import codecs
import re
import tempfile
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path

from tinytally_host.board import booting, linker, monitors, mpy, toolchain
from tinytally_host.board.models import Model
from tinytally_host.board.names import IN_FIRMWARE
from tinytally_host.board.program import Program
from tinytally_host.board.shrink import MESSAGES

PACKAGE = Path("lib", "tinytally")
_NO_FALLBACK = b"""\
raise MemoryError("tinytally's native code does not fit or run here: install with --bytecode")
"""

# Bytes of heap on a 32-bit board, beside the contents. Measured with `tools/ram.py`.
_BLOCK = 16
_FUNCTION = 30  # its object, and its entry in a module or a class
_MODULE = 240
_NAME = 8  # in MicroPython's pools of names, which double as they fill
_SKETCH = 330
_TALLY = 200
_MONITOR = 1000  # with its tally, store, clock and link


@dataclass(frozen=True)
class Image:
    """The files that go onto a board, and the RAM that they will take there."""

    files: dict[Path, bytes]
    kinds: list[str]
    ram: int  # on a 32-bit board, with native code
    unlinked_ram: int  # for the same program with the whole package
    peak_ram: int  # until it has started, and dropped the code for that

    @property
    def flash(self) -> int:
        return sum(map(len, self.files.values()))


def _compiled(text: bytes, name: str, arch: str | None, *options: str) -> bytes:
    with tempfile.TemporaryDirectory() as scratch:
        path = Path(scratch, "source.py")
        path.write_bytes(text)
        march = [] if arch in (None, "bytecode") else [f"-march={arch}"]
        toolchain.mpy_cross(*march, *options, "-s", name, path)
        return path.with_suffix(".mpy").read_bytes()


def _blocks(size: int) -> int:
    return -(-size // _BLOCK) * _BLOCK


def _code_ram(files: Iterable[bytes], dropped: Iterable[bytes] = ()) -> int:
    """Return the RAM of some compiled modules. Of those `dropped`, only the names stay."""
    modules = [mpy.contents(data) for data in files]
    every = [*modules, *map(mpy.contents, dropped)]
    names = {name.decode() for module in every for name in module.names}
    total = sum(len(name) + _NAME for name in names.difference(IN_FIRMWARE))
    for module in modules:
        functions = module.bytecode[1:] + module.native
        total += _MODULE + 2 * module.table + sum(_BLOCK + _blocks(n + 1) for n in module.constants)
        total += sum(_blocks(size) + _FUNCTION for size in functions)
    return total


def _data_ram(program: Program, kinds: list[str]) -> int:
    """Return the RAM of a program's sketches. The budget stands in for a computed size."""
    sizes = program.sizes(*kinds)
    budgets = program.sizes("Tally")
    states = sum(size or 0 for size in sizes)
    if None in sizes:
        states = max(states, sum(budget or 0 for budget in budgets))
    total = states + _SKETCH * len(sizes) + _TALLY * len(budgets)
    if made := program.calls("Monitor"):
        total += _MONITOR * len(made)
        total += sum(size + _SKETCH for size in monitors.sketch_sizes(program))
    return total


def source(path: Path) -> bytes:
    """Return a file's bytes, less the mark that some editors put first and MicroPython refuses."""
    data = path.read_bytes()
    return data.removeprefix(codecs.BOM_UTF8) if path.suffix == ".py" else data


def build(program: Program, model: Model, keep: list[str]) -> Image:
    """Link a program, and compile it. For a model with no `arch`, all stays source."""
    arch = model.arch
    viper = model.arch not in (None, "bytecode")
    link = linker.link(program, keep, viper, model.crc32)
    places = program.modules | {program.main: Path("main.py")}
    files = {place: source(path) for path, place in places.items()}
    files |= {PACKAGE / f"{name}.py": text.encode() for name, text in link.sources().items()}
    own: list[bytes] = []
    linked: list[bytes] = []
    boot: list[bytes] = []
    for place, text in list(files.items()):
        if place.suffix != ".py":
            continue
        native = not viper and re.search(rb"@micropython\.(native|viper)", text)
        if place.parent == PACKAGE:
            code = _compiled(text, "tinytally", arch, "-O3")
            if place.stem == booting.MODULE:
                boot.append(code)
            elif place.stem != MESSAGES:
                linked.append(code)
        else:  # native code that only the board can compile is sized as for a Pico
            own.append(code := _compiled(text, place.name, "armv6m" if native else arch))
        if arch and not native and place.parts[1:]:
            del files[place]
            files[place.with_suffix(".mpy")] = code
    alone = linker.link(program, keep, viper, model.crc32, False) if link.reads_frames else link
    unlinked = toolchain.build(toolchain.DEVICE, arch or "bytecode")
    paths = (unlinked.joinpath(*module.split(".")) for module in alone.loaded)
    modules = [
        (p / "__init__" if p.is_dir() else p).with_suffix(".mpy").read_bytes() for p in paths
    ]
    data = _data_ram(program, link.kinds)
    return Image(
        files,
        link.kinds,
        ram=data + _code_ram(own + linked, boot),
        unlinked_ram=data + _code_ram(own + modules),
        peak_ram=data + _code_ram(own + linked + boot),
    )


def whole(arch: str | None, viper: bool) -> dict[Path, bytes]:
    """Return the files of the whole package, with one set of kernels."""
    root = toolchain.build(toolchain.DEVICE, arch)
    other = "_plain" if viper else "_viper"
    paths = (path for path in sorted(root.rglob("*.*py")) if other not in path.parts)
    files = {Path("lib", path.relative_to(root)): path.read_bytes() for path in paths}
    return files | ({PACKAGE / "_plain.py": _NO_FALLBACK} if viper else {})


def write(image: Image, folder: Path) -> None:
    """Write an image's files into a folder."""
    for place, data in image.files.items():
        (folder / place).parent.mkdir(parents=True, exist_ok=True)
        (folder / place).write_bytes(data)


def costs(program: Program, image: Image, model: Model) -> list[str]:
    """Return the lines that tell a person what the image needs."""
    taken = [place.as_posix() for place in program.modules.values()]
    blind = [path.name for path in program.modules if path.suffix == ".mpy"]
    needed = set(program.elsewhere)
    if "tinytally.mqtt.MQTT" in program.imports and not any("umqtt" in name for name in taken):
        needed.add("umqtt.simple")
    lines = []
    if taken:
        lines.append(f"with       {', '.join(taken)}")
    if blind:
        lines.append(f"unread     {', '.join(blind)}: --keep what it uses of tinytally")
    if needed:
        lines.append(f"needs      {', '.join(sorted(needed))} from the board")
    lines.append(f"RAM        {image.ram:,} bytes, of about {model.heap:,} that the board has free")
    if image.peak_ram > image.ram:
        end = "the monitor has started" if program.calls("Monitor") else "its first dump or save"
        lines.append(f"           {image.peak_ram:,} until {end}")
    lines.append(f"flash      {image.flash:,} bytes, of {model.flash:,}")
    lines.append(
        f"unlinked   {image.unlinked_ram:,} bytes of RAM, with the whole package installed"
    )
    if image.unlinked_ram < image.ram:
        lines.append(
            "           That is less: linked, `kept` and `from_bytes` bring in every kind."
        )
    return lines
