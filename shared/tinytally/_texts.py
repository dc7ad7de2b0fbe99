"""Text as the keys of a monitor: the program's own, and the type and place of each error."""

import io
import sys

from tinytally._port import const
from tinytally.frequent import Frequent

try:
    from sys import print_exception
except ImportError:
    from tinytally._fallbacks import print_exception  # type: ignore[assignment]
if sys.implementation.name == "circuitpython":  # its own prints a warning
    from tinytally._fallbacks import print_exception  # type: ignore[assignment]

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from typing import Any

ERROR_KEY_BYTES = const(32)


def cut(text: str, size: int) -> str:
    """Return the text if its UTF-8 fits so many bytes, and else its start with an ellipsis."""
    if len(text.encode()) <= size:
        return text
    text = text[:size]
    while len(text.encode()) > size - 3:
        text = text[:-1]
    return text + "…"


class TextKeys(Frequent):
    """Counts any key by its text, which it cuts to fit."""

    def _checked(self, key: "Any") -> bytes:
        return cut(str(key).replace("\0", " "), self._params[0]).encode()


def error_key(error: "Any") -> str:
    """Return the type of an error and where it was raised, as in "OSError main.py:41"."""
    trace = io.StringIO()
    print_exception(error, trace)  # type: ignore[arg-type]
    what = type(error).__name__
    file = line = ""
    for text in trace.getvalue().split("\n")[1:]:
        # These lines are like:   File "main.py", line 41, in control
        if not text.startswith("  File "):
            break
        parts = text.split('"')
        file = " " + parts[1].split("/")[-1]
        line = ":" + parts[2].split()[2].rstrip(",")
    return cut(what + file, ERROR_KEY_BYTES - len(line)) + line
