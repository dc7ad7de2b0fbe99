"""Talks to tests/c/driver.c, which calls the C library under the sanitizers."""

import subprocess
from typing import NamedTuple

from tinytally import Tally
from tinytally.counters import Counter, Morris
from tinytally.frequent import Frequent
from tinytally.histogram import Histogram
from tinytally.legions import Legions
from tinytally.summary import Summary

OK, FIRST_BOOT, DAMAGED, OTHER_PROGRAM = range(4)
ARGUMENT, KIND, ORDER, STORAGE, NO_ROOM, VERSION, BUSY = range(-1, -8, -1)
KINDS = Legions, Histogram, "even bins", Summary, Counter, Morris, Frequent
BATCH = 100  # lines at a time, so that their replies fit in the pipe


class Reply(NamedTuple):
    result: int
    hex: str

    @property
    def data(self):
        return bytes.fromhex(self.hex)


def encoded(command):
    words = []
    for part in command:
        if isinstance(part, bytes):
            words.append("x" + part.hex())
        else:
            words.append(part.hex() if isinstance(part, float) else str(part))
    return " ".join(words) + "\n"


def declaration(sketch, max_count=10**6):
    """The command that declares a sketch like this one. A Morris fits its own step."""
    kind, params = KINDS.index(type(sketch)), sketch._params
    if type(sketch) is Histogram and params:
        kind += 1
    if type(sketch) is Morris:
        params = params[0], 1, 1, 0, 0, max_count % 2**32, max_count >> 32
    return "declare", kind, sketch.nbytes, *params


def addition(index, value):
    """The command that adds a key or a value."""
    if isinstance(value, str):
        value = value.encode()
    return {bytes: "key", int: "int", float: "float"}[type(value)], index, value


class Driver:
    def __init__(self, program):
        self.program = program
        self.process = None

    def close(self):
        if self.process:
            self.process.kill()
            self.process.communicate()
        self.process = None

    def all(self, commands):
        """The replies. Only the last command may print much."""
        if not self.process:
            self.process = subprocess.Popen(self.program, stdin=-1, stdout=-1, stderr=-1, text=True)
        commands, replies = list(commands), []
        for start in range(0, len(commands), BATCH):
            batch = commands[start : start + BATCH]
            self.process.stdin.write("".join(map(encoded, batch)) + "\n")
            self.process.stdin.flush()
            for _ in batch:
                line = self.process.stdout.readline()
                if not line.endswith("\n"):
                    complaint = self.process.stderr.read()
                    self.close()
                    raise AssertionError(f"the C library failed:\n{complaint}")
                text, result = line.split(" ")
                replies.append(Reply(int(result), text))
        return replies

    def __call__(self, *command):
        return self.all([command])[0]

    def do(self, *commands):
        """Run commands that must all succeed."""
        for command, reply in zip(commands, self.all(commands), strict=True):
            assert reply.result >= 0, command

    def boot(self, sketches, tags=None, seed=0, device=b"board"):
        """Lose all RAM, and track sketches like these, which are by name."""
        commands = [("off",), ("init", device, 0, seed)]
        commands += [("tags", tags)] if tags else []
        for index, (name, sketch) in enumerate(sketches.items()):
            commands += [declaration(sketch), ("track", index, name.encode())]
            names, _, unit = sketch._names.partition(b"\xff")
            commands += [("names", index, names)] if names else []
            commands += [("unit", index, unit)] if unit else []
        self.do(*commands)

    def tally(self):
        """The C tally, as Python reads its frame."""
        return Tally.from_bytes(self("binary").data)
