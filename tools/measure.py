"""What the measuring tools share: a way to run a script on MicroPython, and rows of Markdown."""

from __future__ import annotations

import json
import subprocess
from pathlib import Path
from typing import Any

from tinytally_host.board import toolchain


def _run(binary: str | Path | None, code: str, *paths: Path) -> Any:
    """What the code prints, as JSON. It has the package as `install` would send it."""
    program = toolchain.micropython(binary)
    package = toolchain.build(toolchain.DEVICE, toolchain.target_of(program))
    # From the package's own folder, since MicroPython keeps each module's path on the heap.
    env = {"MICROPYPATH": ":".join([".frozen", *map(str, paths)])}
    return json.loads(subprocess.check_output([program, "-c", code], cwd=package, env=env))


def on_board(binary: str | Path | None, script: str, *args: object, viper: bool = True) -> Any:
    """The result of `main` in onboard/SCRIPT.py."""
    code = "" if viper else "from tinytally import _port; _port.viper = False; "
    code += f"import json, {script}; print(json.dumps({script}.main(*{args!r})))"
    return _run(binary, code, Path(__file__).with_name("onboard"), toolchain.ONBOARD.parent)


def heap_of(binary: str | Path | None, work: str, before: str = "pass") -> int:
    """The bytes that a statement leaves in use, in a MicroPython that has run only `before`."""
    start = f"import gc; {before}; a = x = 0; gc.collect(); a = gc.mem_alloc()"
    return int(_run(binary, f"{start}; {work}; gc.collect(); print(gc.mem_alloc() - a)"))


def row(*cells: object) -> None:
    print("|", " | ".join(map(str, cells)), "|", flush=True)


def heading(*cells: object) -> None:
    print()
    row(*cells)
    print("|---" * len(cells) + "|")
