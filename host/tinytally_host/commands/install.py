from __future__ import annotations

import json
import runpy
import subprocess
import sys
from argparse import Namespace
from pathlib import Path
from typing import Any

from tinytally_host.board import toolchain
from tinytally_host.errors import TallyError
from tinytally_host.present.output import printable, say
from tinytally_host.sources import ports

_PROBE = """
import json, os, sys
lib = ([p for p in sys.path if p.endswith('/lib') and not p.startswith('/rom')] + ['/lib'])[0]
about = sys.implementation
print(json.dumps({'name': getattr(about, '_machine', sys.platform), 'version': about.version[:3],
 'mpy': getattr(about, '_mpy', 0), 'lib': lib, 'main': 'main.py' in os.listdir()}))
"""
# An old .py would be imported in place of a new .mpy.
_PREPARE = """
import os
def clear(path):
 for entry in list(os.ilistdir(path)):
  inner = path + '/' + entry[0]
  if entry[1] == 0x4000: clear(inner)
  elif inner.endswith('.py') or inner.endswith('.mpy'): os.remove(inner)
for path in LIB, LIB + '/tinytally':
 try: os.mkdir(path)
 except OSError: pass
clear(LIB + '/tinytally')
"""


def _mpremote(port: str, *arguments: str | Path) -> str:
    """Run as a command, since its Python interface is not stable."""
    command = [sys.executable, "-m", "mpremote", "connect", port, *arguments]
    try:
        done = subprocess.run(command, capture_output=True, errors="replace", timeout=600)
    except subprocess.TimeoutExpired:
        raise TallyError(f"{port}: the board stopped answering; reset it and try again") from None
    if done.returncode:
        said = (done.stderr.strip() or done.stdout.strip() or "no reason given").splitlines()[-1]
        raise TallyError(f"{port}: {said}; check that it runs MicroPython, and has room")
    return done.stdout


def _reply(text: str) -> Any:
    return json.loads(text[text.index("{") :])


def run(args: Namespace) -> int:
    example = args.example and toolchain.firmware(args.example)
    port = args.port or ports.only_board()
    ports.open_port(port, ports.Options()).close()  # for a better message than mpremote's
    board = _reply(_mpremote(port, "exec", _PROBE))
    if example and board["main"] and not args.force:
        raise TallyError("the board has a main.py, so nothing was changed; --force replaces it")
    arch = None if args.source else toolchain.target(board["mpy"])
    version = ".".join(map(str, board["version"]))
    print(f"board      {printable(board['name'])}, MicroPython {version}")
    say("copying...")
    package = toolchain.build(toolchain.DEVICE, arch) / "tinytally"
    prepare = f"LIB = {board['lib']!r}{_PREPARE}"
    _mpremote(port, "exec", prepare, "+", "cp", "-r", package, f":{board['lib']}/")
    form = f".mpy for {arch}" if arch else "source"
    print(f"installed  {printable(board['lib'])}/tinytally, as {form}")

    script = toolchain.ONBOARD / "selftest.py"
    result = _reply(_mpremote(port, "run", script))
    expected = runpy.run_path(str(script))["checksums"]()
    if wrong := [kind for kind in expected if result["sums"].get(kind) != expected[kind]]:
        raise TallyError(f"the self-test failed: {', '.join(wrong)} gave other bytes; try --source")
    print(f"self-test  passed: all {len(expected)} kinds gave the known bytes")
    print(f"path       {'viper' if result['viper'] else 'bytecode (no viper on this board)'}")
    print(f"RAM        {result['heap']:,} bytes for Tally and Legions")
    print(f"add        {result['us']:.1f} microseconds a key, with the loop around it")
    if example:
        _mpremote(port, "cp", example, ":main.py")
        print(f"main.py    {example.name}; reset the board, then: tinytally decode {port}")
    return 0
