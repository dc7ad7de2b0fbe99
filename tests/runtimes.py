"""Run a script from tests/onboard on each runtime. A missing one is installed.

Only ARM can be left out, on a machine without Debian's apt; never in CI, and never in silence.
"""

import json
import os
import subprocess
import sys
from pathlib import Path

import pytest

import javascript
from tinytally_host.board import debian, image, toolchain
from tinytally_host.board.models import Model
from tinytally_host.board.program import Program

ONBOARD = Path(__file__).parent / "onboard"
NOR = toolchain.ONBOARD.parent / "nor.py"
WASM = "@micropython/micropython-webassembly-pyscript"
ARMS = ("armv6m", "armv7m")
MICROPYTHONS = ("viper", "bytecode", "wasm", *ARMS)
LINKED = ("linked viper", "linked bytecode")


def arm_binary():
    try:
        return toolchain.micropython("arm")
    except debian.NoAptError as error:
        return (pytest.fail if os.environ.get("CI") else pytest.skip)(str(error))


def _wasm_command():
    module = javascript.npm_package(WASM, "1.29.0-6") / "micropython.mjs"
    return [javascript.node(), ONBOARD / "wasm.mjs", module]


def run(runtime, binary, script, *args, heap="2M", cwd=None):
    """What the script prints last, as JSON."""
    code = f"import {script} as s, json; print(json.dumps(s.main(*{args!r})))"
    paths = [toolchain.DEVICE.parent, ONBOARD, NOR.parent]
    if runtime == "cpython":
        command = [sys.executable, "-c", f"import sys; sys.path += {list(map(str, paths))}; {code}"]
    elif runtime == "wasm":
        package = toolchain.build(toolchain.DEVICE, "bytecode")
        command = [*_wasm_command(), code, package, NOR, *ONBOARD.glob("*.py")]
    elif runtime.startswith("linked "):  # for the script, as viper or bytecode
        arch = "bytecode" if runtime.endswith("bytecode") else toolchain.target_of(binary)
        built = image.build(Program(ONBOARD / f"{script}.py"), Model(runtime, arch, 0, 0), [])
        image.write(built, cwd)
        paths[0], command = cwd / "lib", [binary, "-c", code]
    else:
        if runtime in ARMS:
            binary, paths[0] = arm_binary(), toolchain.build(toolchain.DEVICE, runtime)
        # The last line shows that the path under test is the one that ran.
        choose = f"from tinytally import _port; _port.viper = {runtime != 'bytecode'}"
        code = f"{choose}; {code}; assert _port.viper == {runtime != 'bytecode'}"
        command = [binary, "-X", f"heapsize={heap}", "-c", code]
    env = os.environ | {"MICROPYPATH": ":".join([".frozen", *map(str, paths)])}
    done = subprocess.run(command, capture_output=True, text=True, env=env, timeout=400, cwd=cwd)
    assert done.returncode == 0, done.stdout[-3000:] + done.stderr[-3000:]
    return json.loads(done.stdout.splitlines()[-1])
