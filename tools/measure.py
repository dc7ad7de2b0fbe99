"""What the measuring tools share: a way to run a script on MicroPython, and rows of Markdown."""

from __future__ import annotations

import json
import subprocess
from pathlib import Path
from typing import Any

from tinytally_host.board import toolchain


def on_board(
    binary: str | Path | None,
    script: str,
    *args: object,
    viper: bool = True,
    device: Path = toolchain.DEVICE,
) -> Any:
    """Return the result of `main` in onboard/SCRIPT.py, or of SCRIPT.NAME.

    It has the package as `install` would send it.
    """
    program = toolchain.micropython(binary)
    package = toolchain.build(device, toolchain.target_of(program))
    code = "" if viper else "from tinytally import _port; _port.viper = False; "
    module, _, name = script.partition(".")
    code += f"import json, {module}; print(json.dumps({module}.{name or 'main'}(*{args!r})))"
    paths = ".frozen", Path(__file__).with_name("onboard"), toolchain.ONBOARD.parent
    env = {"MICROPYPATH": ":".join(map(str, paths))}
    # Its input is open and silent, as a board's console is.
    pipe = subprocess.PIPE
    with subprocess.Popen(
        [program, "-c", code], cwd=package, env=env, stdin=pipe, stdout=pipe
    ) as run:
        assert run.stdout
        return json.loads(run.stdout.read())


def row(*cells: object) -> None:
    """Print one row of a table."""
    print("|", " | ".join(map(str, cells)), "|", flush=True)


def heading(*cells: object) -> None:
    """Begin a table."""
    print()
    row(*cells)
    print("|---" * len(cells) + "|")
