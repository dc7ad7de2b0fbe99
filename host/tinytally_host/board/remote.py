"""A board behind a serial port: what it is, its files, and the self-test. All by `mpremote`."""

from __future__ import annotations

import ast
import json
import re
import runpy
import subprocess
import sys
import tempfile
from collections.abc import Iterable, Mapping
from pathlib import Path, PurePosixPath
from typing import Any, NamedTuple

from tinytally_host.board import toolchain
from tinytally_host.errors import TallyError

OLDEST = (1, 20)
_INLINE = 512  # littlefs may keep a file of this size in its folder's own blocks
_ENTRIES = 24  # files to a folder's pair of blocks

_PROBE = """
import sys
about = sys.implementation
found = {'runtime': about.name, 'version': tuple(about.version[:3])}
if about.name == 'micropython' and found['version'] >= OLDEST:
 import binascii, gc, os
 try:
  exec('@micropython.viper\\ndef _(): pass')
  found['viper'] = sys.platform != 'esp8266'
 except Exception:
  found['viper'] = False
 lib = [p for p in sys.path if p.endswith('/lib') and not p.startswith('/rom')] + ['/lib']
 disk = os.statvfs('')
 gc.collect()
 found.update(name=getattr(about, '_machine', sys.platform), mpy=getattr(about, '_mpy', 0),
  lib=lib[0], files=os.listdir(), heap=gc.mem_free(), block=disk[1], blocks=disk[2],
  crc32=hasattr(binascii, 'crc32'))
print(found)
"""
_SURVEY = """
import os
found = {}
def look(path, deep):
 try: about = os.stat(path)
 except OSError: return
 found[path] = None if about[0] & 0x4000 else about[6]
 if deep and found[path] is None:
  for name in os.listdir(path): look(path + '/' + name, True)
look(PACKAGE, True)
for path in PATHS: look(path, False)
look(PACKAGE[:-1] + 'Y', False)
print({'free': os.statvfs('')[3], 'fat': found.pop(PACKAGE[:-1] + 'Y', 0) is None, 'sizes': found})
"""
_REMOVE = """
import os
for path in FILES: os.remove(path)
for path in FOLDERS:
 try: os.rmdir(path)
 except OSError: pass
for path in NEW:
 try: os.mkdir(path)
 except OSError: pass
"""


class NoRoomError(TallyError):
    """The file system is too small, and nothing was changed."""


class Trial(NamedTuple):
    """What the self-test found."""

    right: list[str]
    wrong: list[str]
    room: bool
    first: dict[str, Any]  # of the whole package: "viper", "heap" and "us"


class Remote:
    """A board at its raw REPL, which takes files and runs code."""

    def __init__(self, port: str) -> None:
        self.port = port
        self.about: dict[str, Any] = self._ask(_PROBE, OLDEST=OLDEST)
        self.version = ".".join(map(str, self.about["version"]))
        if self.about["runtime"] == "circuitpython":
            raise TallyError(
                f"{port} runs CircuitPython {self.version}: in place of its port, give the folder "
                "of its drive, which is called CIRCUITPY"
            )
        if "lib" not in self.about:
            name = self.about["runtime"].title().replace("python", "Python")
            raise TallyError(
                f"{port} runs {name} {self.version}, and tinytally needs MicroPython "
                f"{OLDEST[0]}.{OLDEST[1]} or later; nothing was changed"
            )

    def _mpremote(self, *arguments: str | Path) -> str:
        """Run as a command, since its Python interface is not stable."""
        command = [sys.executable, "-m", "mpremote", "connect", self.port, *arguments]
        try:
            done = subprocess.run(command, capture_output=True, errors="replace", timeout=600)
            said = (done.stderr.strip() or done.stdout.strip() or "no reason").splitlines()[-1]
            if not done.returncode:
                return done.stdout
        except subprocess.TimeoutExpired:
            said = "the board stopped answering"
        hint = "; check that it runs MicroPython, and that no watchdog resets it halfway"
        answered = re.match(r"\w+Error|mpremote: cp:", said)
        raise TallyError(f"{self.port}: {said}{'' if answered else hint}")

    def _ask(self, code: str, **names: object) -> Any:
        given = "".join(f"{name} = {value!r}\n" for name, value in names.items())
        text = self._mpremote("exec", given + code)
        replies = [line for line in text.splitlines() if line.startswith("{")]
        return ast.literal_eval(replies[-1]) if replies else None

    def _place(self, path: Path) -> str:
        inner = path.parts[0] == "lib"
        return "/".join((self.about["lib"], *path.parts[1:]) if inner else path.parts)

    def _blocks(self, size: int) -> int:
        return -(-size // int(self.about["block"] - 8))  # littlefs chains a file's blocks

    def replace(
        self, files: Mapping[Path, bytes], stale: Iterable[Path] = (), later: int = 0
    ) -> None:
        """Put these in place of the package, and of `stale`: if they fit, with `later` bytes."""
        package = self._place(Path("lib", "tinytally"))
        places = {self._place(path): data for path, data in files.items()}
        homes = [self._place(folder) for path in files for folder in path.parents[:-1]]
        folders = sorted(set(homes))
        found = self._ask(
            _SURVEY, PACKAGE=package, PATHS=[*places, *folders, *map(self._place, stale)]
        )
        sizes: dict[str, int | None] = found["sizes"]
        old = [  # an old .py would be imported in place of a new .mpy
            path
            for path, size in sizes.items()
            if size is not None and (path in places or path.endswith((".py", ".mpy")))
        ]
        freed = sum(self._blocks(size) for path in old if (size := sizes[path] or 0) > _INLINE)
        inside = [str(PurePosixPath(place).parent) for place in places]
        need = self._blocks(later) + sum(map(self._blocks, map(len, places.values())))
        need += sum(2 + 2 * (inside.count(f) // _ENTRIES) for f in folders if f not in sizes)
        free = (found["free"] + 2**31) % 2**32 - 2**31  # littlefs counts each folder twice
        free += 0 if found["fat"] else 2 * sum(size is None for size in sizes.values())
        if need > (room := free + freed):
            block = self.about["block"]
            raise NoRoomError(
                f"this needs {need * block:,} bytes of flash, and the board has room for "
                f"{room * block:,}, so nothing was changed"
            )
        unused = [path for path, size in sizes.items() if size is None and path not in folders]
        self._ask(_REMOVE, FILES=old, FOLDERS=sorted(unused, reverse=True), NEW=folders)
        self.copy(files)

    def copy(self, files: Mapping[Path, bytes]) -> None:
        """Copy files into folders that exist."""
        with tempfile.TemporaryDirectory() as scratch:
            steps = dict[Path, list[Path]]()
            for place, data in files.items():
                (path := Path(scratch, place)).parent.mkdir(parents=True, exist_ok=True)
                path.write_bytes(data)
                steps.setdefault(place.parent, []).append(path)
            words: list[str | Path] = []
            for folder, paths in steps.items():
                words += ["+", "cp", *paths, f":{self._place(folder)}/" if folder.parts else ":"]
            self._mpremote(*words[1:])

    def self_test(self, linked: list[str] | None) -> Trial:
        """Test a linked build's kinds, or all. Each gets a soft reset, and so a heap of its own."""
        script = toolchain.ONBOARD / "selftest.py"
        host = runpy.run_path(str(script))
        kinds = [kind for kind in host["KINDS"] if linked is None or kind in linked]
        words: list[str | Path] = []
        for some in [], *([kind] for kind in kinds):
            task = some, linked is not None, linked is None and not some
            words += ["+", "soft-reset", "+", "exec", f"TASK = {task!r}", "+", "run", script]
        lines = self._mpremote(*words[1:]).splitlines()
        replies = [json.loads(line) for line in lines if line.startswith('{"')]
        got = {kind: state for reply in replies for kind, state in reply.get("sums", {}).items()}
        expected = host["checksums"](list(got))
        right = [kind for kind in got if got[kind] == expected[kind]]
        room = all(reply.get("room", True) for reply in replies)
        return Trial(right, [kind for kind in got if kind not in right], room, replies[0])
