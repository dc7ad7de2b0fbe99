"""What a compiled .mpy file holds, by size. It reads version 6, which MicroPython 1.19 on has."""

from __future__ import annotations

import io
from dataclasses import dataclass, field

_STR = 5
_TUPLE = 10  # kinds of constant: those between have a length and bytes
_BYTECODE = 0
_NATIVE = 1  # kinds of function; the next is viper


@dataclass
class Contents:
    names: list[bytes] = field(default_factory=list)  # but for those that every port has
    table: int = 0  # entries in the table of names
    constants: list[int] = field(default_factory=list)  # the bytes in each
    bytecode: list[int] = field(default_factory=list)  # of each function, the module's first
    native: list[int] = field(default_factory=list)


class _Reader(io.BytesIO):
    def number(self) -> int:
        value = 0
        byte = 0x80
        while byte & 0x80:
            (byte,) = self.read(1)
            value = value << 7 | byte & 0x7F
        return value

    def constant(self, into: list[int]) -> None:
        (kind,) = self.read(1)
        if kind == _TUPLE:
            into.append(4 * (count := self.number()))
            for _ in range(count):
                self.constant(into)
        elif kind >= _STR:
            data = self.read(self.number() + (kind <= _STR + 1))  # text and bytes end in a 0
            small = kind == _STR + 2 and abs(int(data)) < 1 << 30
            into += [] if small else [len(data)]

    def function(self, into: Contents) -> None:
        head = self.number()
        kind = head & 3
        size = head >> 3
        self.seek(size, io.SEEK_CUR)
        (into.bytecode if kind == _BYTECODE else into.native).append(size)
        if kind != _BYTECODE:
            self.number()  # where its prelude is, or its flags
        for _ in range(self.number() if head & 4 else 0):
            self.function(into)


def contents(data: bytes) -> Contents:
    """Return the sizes of all that a compiled module holds."""
    file = _Reader(data)
    found = Contents()
    if file.read(4)[2] & 0x40:
        file.number()  # the processor's extensions
    found.table = file.number()
    constants = file.number()
    for _ in range(found.table):
        if not (size := file.number()) & 1:
            found.names.append(file.read((size >> 1) + 1)[:-1])
    for _ in range(constants):
        file.constant(found.constants)
    file.function(found)
    return found
