"""What differs between runtimes: `const`, viper, CRC-32, entropy and the board's identity."""

import sys

if sys.implementation.version < (1, 20):
    raise ImportError("tinytally needs MicroPython 1.20 or later")

try:
    from micropython import const as const
    from micropython import heap_lock as heap_lock
    from micropython import heap_unlock as heap_unlock
except ImportError:  # CPython, or CircuitPython
    heap_lock = heap_unlock = int  # type: ignore[assignment]

    def const(value: "Any") -> "Any":  # type: ignore[misc]
        return value


try:
    from binascii import crc32 as crc32
except ImportError:
    from tinytally._crc import crc32 as crc32  # type: ignore[assignment]

TYPE_CHECKING = const(False)  # so that MicroPython compiles nothing of the block
if TYPE_CHECKING:
    from typing import Any

# The ESP8266 has a native emitter, but too little executable RAM for the kernels.
viper = sys.implementation.name == "micropython" and sys.platform != "esp8266"


def kernel(name: str) -> "Any":
    """Return the module with a kind's hot loops: in viper where that loads, else in bytecode."""
    global viper
    if viper:
        try:
            return __import__("tinytally._viper." + name, None, None, ("",))
        # No emitter; another processor; not installed; no room for native code.
        except (SyntaxError, ValueError, ImportError, MemoryError):
            viper = False
    return __import__("tinytally._plain." + name, None, None, ("",))


def is_bytes(view: "Any") -> "Any":
    """Whether a buffer's items are bytes. Without `itemsize`, only those compare with bytes."""
    try:
        return view.itemsize == 1 if hasattr(view, "itemsize") else view != b"" or True
    except NotImplementedError:
        return False


def _ask(module: str, function: str, *args: object) -> "Any":
    try:
        return getattr(__import__(module), function)(*args)
    except (ImportError, AttributeError, OSError):
        return b""


def entropy() -> "Any":
    """Return eight random bytes, or none on a board that has no source."""
    return _ask("os", "urandom", 8)


CHIP = _ask("machine", "unique_id")  # no bytes on a board that has none
if not CHIP and sys.implementation.name != "micropython":
    from tinytally._fallbacks import CHIP as CHIP


def mix(*parts: object) -> int:
    """Stir bytes, text and integers into 64 bits, the same on every runtime."""
    x = 0
    for part in parts:
        for byte in part if isinstance(part, bytes) else str(part).encode():
            x = (x + byte + 1) * 0x9E3779B97F4A7C15 & 0xFFFFFFFFFFFFFFFF
            x ^= x >> 31
        x ^= 0x100
    return x


def fresh(*parts: object) -> int:
    """Return 64 bits that differ between boards, and between boots if the board allows."""
    return mix(entropy() or _ask("time", "ticks_us"), CHIP, *parts)
