"""NOR flash that enforces the real rules, counts its wear, and can lose power at any operation.

It is a MicroPython block device, and plain enough to run there too.
"""

import random

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

EIO = -5


class FlashMisuseError(Exception):
    """The program did what real flash would not allow."""


class NorFlash:
    """Programming clears bits, a whole unit at a time, once between erases. Erasing sets them.

    After `cut_after(n)`, n more units or erases succeed and the next is left half done. From then
    on every call fails, until `power_on()`.
    """

    def __init__(
        self,
        blocks: int = 16,
        block_bytes: int = 4096,
        program_bytes: int = 256,
        image: "bytes | None" = None,
    ) -> None:
        self.blocks = blocks
        self.block_bytes = block_bytes
        self.program_bytes = program_bytes
        self.data = bytearray(b"\xff" * (blocks * block_bytes) if image is None else image)
        if len(self.data) != blocks * block_bytes:
            raise ValueError("the image is not of this flash's size")
        self.erases = [0] * blocks
        self.operations = 0
        self.power_on()

    def power_on(self) -> None:
        self.powered = True
        self._cut_at = -1

    def cut_after(self, operations: int) -> None:
        self._cut_at = self.operations + operations

    def _survives(self) -> bool:
        self.powered = self.operations != self._cut_at
        self.operations += 1
        return self.powered

    def _tear(self, at: int, target: "Any") -> None:
        """Bring some bits to their target: those of a prefix, or any at random."""
        done = random.getrandbits(24) % (len(target) + 1)
        scattered = random.getrandbits(1)
        for i in range(len(target)):
            mask = random.getrandbits(8) if scattered else 255 if i < done else 0
            self.data[at + i] ^= (self.data[at + i] ^ target[i]) & mask

    def _place(self, block: int, offset: int, size: int) -> int:
        if not (0 <= block < self.blocks and 0 <= offset <= self.block_bytes - size):
            raise FlashMisuseError("an access outside block " + str(block))
        return block * self.block_bytes + offset

    def readblocks(self, block: int, buffer: "Any", offset: int = 0) -> int:
        if not self.powered:
            return EIO
        at = self._place(block, offset, len(buffer))
        buffer[:] = self.data[at : at + len(buffer)]
        return 0

    def writeblocks(self, block: int, buffer: "Any", offset: int = 0) -> int:
        if not self.powered:
            return EIO
        start = self._place(block, offset, len(buffer))
        unit = self.program_bytes
        if start % unit or len(buffer) % unit:
            raise FlashMisuseError("a write that is not whole program units")
        data = bytes(buffer)
        if self.data[start : start + len(data)] != b"\xff" * len(data):
            raise FlashMisuseError("a unit was programmed twice without an erase")
        whole = len(data) // unit
        if self.operations <= self._cut_at < self.operations + whole:
            whole = self._cut_at - self.operations
        self.data[start : start + whole * unit] = data[: whole * unit]
        self.operations += whole
        if whole * unit < len(data) and not self._survives():
            self._tear(start + whole * unit, data[whole * unit : (whole + 1) * unit])
            return EIO
        return 0

    def ioctl(self, operation: int, block: int) -> int:
        if operation != 6:
            return self.blocks if operation == 4 else self.block_bytes if operation == 5 else 0
        if not self.powered:
            return EIO
        at = self._place(block, 0, 0)
        blank = b"\xff" * self.block_bytes
        self.erases[block] += 1
        if not self._survives():
            self._tear(at, blank)
            return EIO
        self.data[at : at + len(blank)] = blank
        return 0
