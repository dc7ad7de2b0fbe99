"""A CircuitPython board, by the drive that it shows its computer."""

from __future__ import annotations

import codecs
import os
import re
import shutil
from pathlib import Path

from tinytally_host.board import image, toolchain
from tinytally_host.errors import TallyError

OLDEST = 9
MAIN = "code.py"
_MAINS = "code.txt", MAIN, "main.txt", "main.py"  # the board runs the first that it finds
_FACTORY_CODE = b'print("Hello World!")'
STACK_SETTING = "CIRCUITPY_PYSTACK_SIZE"
STACK_BYTES = 4096  # with the usual 1,536, a monitor cannot close a period
_CLUSTER = 1024  # a small file takes about so much more than its size


class Drive:
    """The root folder of a board's drive."""

    def __init__(self, root: Path) -> None:
        self.root = root
        note = root / "boot_out.txt"  # the board writes this as it starts
        text = note.read_text(errors="replace") if note.is_file() else ""
        found = re.search(r"CircuitPython ((\d+)\S*) on [^;]*; (.*)", text)
        if not found:
            raise TallyError(f"{root} is no CircuitPython drive: no boot_out.txt there says so")
        self.version = found[1]
        self.name = found[3].strip()
        if int(found[2]) < OLDEST:
            raise TallyError(
                f"the board runs CircuitPython {self.version}, and tinytally needs {OLDEST} or "
                "later; nothing was changed"
            )

    def own_programs(self) -> list[Path]:
        """Return the programs that the user has put there."""
        paths = (self.root / name for name in _MAINS)
        return [p for p in paths if p.is_file() and p.read_bytes().strip() != _FACTORY_CODE]

    def deeper_stack(self) -> dict[Path, bytes]:
        """Return the board's settings with room for our calls; or no file, if they have that."""
        path = self.root / "settings.toml"
        old = path.read_bytes().removeprefix(codecs.BOM_UTF8) if path.is_file() else b""
        line = re.search(rb"(?m)^[ \t]*%b[ \t]*=[ \t]*(\d*).*\n?" % STACK_SETTING.encode(), old)
        if line and int(line[1] or 0) >= STACK_BYTES:
            return {}
        rest = old.replace(line[0], b"") if line else old
        return {Path(path.name): f"{STACK_SETTING} = {STACK_BYTES}\n".encode() + rest}

    def install(self, more: dict[Path, bytes]) -> None:
        """Put the package there as source, in place of any older one; and then these files."""
        sources = sorted(toolchain.DEVICE.rglob("*.py"))
        files = {
            image.PACKAGE / path.relative_to(toolchain.DEVICE): path.read_bytes()
            for path in sources
            if "_viper" not in path.parts
        }
        files |= more
        package = self.root / image.PACKAGE
        need = sum(len(data) + _CLUSTER for data in files.values())
        freed = sum(path.stat().st_size for path in package.rglob("*") if path.is_file())
        room = shutil.disk_usage(self.root).free + freed
        if need > room:
            raise TallyError(
                f"this needs {need:,} bytes, and the drive has room for {room:,}, so nothing was "
                "changed"
            )
        if package.exists():
            shutil.rmtree(package)
        for place, data in files.items():
            (self.root / place).parent.mkdir(parents=True, exist_ok=True)
            with (self.root / place).open("wb") as file:
                file.write(data)
                file.flush()
                os.fsync(file.fileno())  # since the board may be unplugged at once
