from __future__ import annotations

import json
import re
import runpy
import subprocess
import sys
import tempfile
from argparse import Namespace
from pathlib import Path
from typing import Any

from tinytally_host.board import image, toolchain
from tinytally_host.board.models import Model
from tinytally_host.board.program import Program
from tinytally_host.errors import TallyError, UsageError
from tinytally_host.present.output import printable, say
from tinytally_host.sources import ports

_PROBE = """
import binascii, gc, json, os, sys
lib = ([p for p in sys.path if p.endswith('/lib') and not p.startswith('/rom')] + ['/lib'])[0]
about, disk = sys.implementation, os.statvfs('')
gc.collect()
print(json.dumps({'name': getattr(about, '_machine', sys.platform), 'version': about.version[:3],
 'mpy': getattr(about, '_mpy', 0), 'lib': lib, 'files': os.listdir(), 'heap': gc.mem_free(),
 'flash': disk[1] * disk[2], 'crc32': hasattr(binascii, 'crc32'), 'platform': sys.platform}))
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
for path in STALE:
 try: os.remove(path)
 except OSError: pass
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


def _copy(port: str, lib: str, items: list[Path], stale: list[str]) -> None:
    say("copying...")
    prepare = f"LIB, STALE = {lib!r}, {stale!r}{_PREPARE}"
    _mpremote(port, "exec", prepare, "+", "cp", "-r", *items, f":{lib}/")


def _self_test(port: str, kinds: list[str] | None) -> Any:
    """Of a linked build's kinds; or with None, of the whole package."""
    script = toolchain.ONBOARD / "selftest.py"
    result = _reply(_mpremote(port, "exec", f"LINKED = {kinds!r}", "+", "run", script))
    expected = runpy.run_path(str(script))["checksums"](kinds and list(result["sums"]))
    if wrong := [kind for kind in expected if result["sums"].get(kind) != expected[kind]]:
        raise TallyError(f"the self-test failed: {', '.join(wrong)} gave other bytes; try --source")
    count = f"all {len(expected)} kinds" if kinds is None else ", ".join(expected)
    outcome = f"{count} gave the known bytes" if expected else "it loads, and updates no sketch"
    print(f"self-test  passed: {outcome}")
    return result


def _whole(port: str, board: Any, arch: str | None) -> None:
    _copy(port, board["lib"], [toolchain.build(toolchain.DEVICE, arch) / "tinytally"], [])
    form = f".mpy for {arch}" if arch else "source"
    print(f"installed  {printable(board['lib'])}/tinytally, as {form}")
    result = _self_test(port, None)
    print(f"path       {'viper' if result['viper'] else 'bytecode (no viper on this board)'}")
    print(f"RAM        {result['heap']:,} bytes for Tally and Legions")
    print(f"add        {result['us']:.1f} microseconds a key, with the loop around it")


def _beside(program: Program) -> list[str]:
    """The modules that lie beside the program, and may lie so on the board."""
    root = program.main.parent
    return [path.name for path in program.modules if path.parent == root]


def _linked(port: str, board: Any, arch: str | None, program: Program, keep: list[str]) -> None:
    if arch and board["platform"] == "esp8266":  # it has too little executable RAM for viper
        arch = "bytecode"
    model = Model(board["name"], arch, board["heap"], board["flash"], board["crc32"])
    built = image.build(program, model, keep)
    sources = [place.as_posix() for place in program.modules.values() if place.suffix == ".py"]
    stale = [
        re.sub("^lib/", board["lib"] + "/", place) for place in sources
    ]  # each would hide its .mpy
    stale += _beside(program)
    with tempfile.TemporaryDirectory() as scratch:
        image.write(built, Path(scratch))
        _copy(port, board["lib"], sorted(Path(scratch, "lib").iterdir()), stale)
        for package in sorted(set(Path(scratch).glob("*/")) - {Path(scratch, "lib")}):
            if package.is_dir():
                _mpremote(port, "cp", "-r", package, ":")
        form = f".mpy for {arch}" if arch else "source"
        print(f"installed  {printable(board['lib'])}/tinytally, linked, as {form}")
        _self_test(port, built.kinds)
        print(*image.costs(program, built, model), sep="\n")
        _mpremote(port, "cp", Path(scratch, "main.py"), ":main.py")


def run(args: Namespace) -> int:
    if args.keep and not args.main:
        raise UsageError("--keep goes with --main: without that, the whole package is installed")
    main = (args.main or args.example) and toolchain.firmware(args.main or args.example)
    program = Program(main) if args.main else None
    port = args.port or ports.only_board()
    ports.open_port(port, ports.Options()).close()  # for a better message than mpremote's
    board = _reply(_mpremote(port, "exec", _PROBE))
    beside = {place.parts[0] for place in program.modules.values()} - {"lib"} if program else set()
    beside |= set(_beside(program) if program else ())
    for name in ["main.py", *sorted(beside)] if main and not args.force else ():
        if name in board["files"]:
            raise TallyError(f"the board has a {name}, so nothing was changed; --force replaces it")
    arch = None if args.source else toolchain.target(board["mpy"])
    version = ".".join(map(str, board["version"]))
    print(f"board      {printable(board['name'])}, MicroPython {version}")
    if program:
        _linked(port, board, arch, program, args.keep)
    else:
        _whole(port, board, arch)
        if main:
            _mpremote(port, "cp", main, ":main.py")
    if main:
        print(f"main.py    {main.name}; reset the board, then: tinytally decode {port}")
    return 0
