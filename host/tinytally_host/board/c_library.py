"""The C library, as the host hands it out: its files, and the line that declares a sketch."""

from __future__ import annotations

import ast
import zipfile
from pathlib import Path

from tinytally_host.errors import TallyError

# For each class that C has too: what follows the name and the bytes in its macro.
_ARGUMENTS = {
    "Legions": "",
    "Histogram": "",
    "Summary": ", 1",
    "Counter": ", {bits}",
    "Morris": ", {bits}, {max_count}",
    "Frequent": ", {key_bytes}, TT_KEYS_INT",
}


def declaration(constructor: str, name: str) -> str:
    """Return the C for one of the planner's lines, such as "Counter(12, bits=24)"."""
    call = ast.parse(constructor, mode="eval").body
    assert isinstance(call, ast.Call)
    kind = ast.unparse(call.func)
    options = {str(keyword.arg): ast.unparse(keyword.value) for keyword in call.keywords}
    if kind not in _ARGUMENTS:
        raise TallyError(f"the C library has no {kind}; it has {', '.join(_ARGUMENTS)}")
    macro = f"TT_{kind.upper()}"
    arguments = _ARGUMENTS[kind].format(**options)
    if "step" in options:
        macro = "TT_EVEN_HISTOGRAM"
        arguments = f", {options['step']}"
    return f"{macro}({name}, {ast.unparse(call.args[0])}{arguments});"


def _files() -> dict[str, Path]:
    """Return the library's files by their place in it: from the wheel, or else from a clone."""
    folder = Path(__file__).parents[1] / "c"
    found = {}
    if not folder.is_dir():
        folder = Path(__file__).parents[3] / "shared" / "c"
        found["LICENSE"] = folder.parents[1] / "LICENSE"
    for path in sorted(folder.rglob("*")):
        place = path.relative_to(folder)
        if path.is_file() and "build" not in place.parts:
            found[place.as_posix()] = path
    return found


def write_zip(path: Path) -> None:
    """Write the library as a zip with one folder, which is how the Arduino IDE wants it."""
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED, strict_timestamps=False) as archive:
        for place, source in _files().items():
            archive.write(source, f"tinytally/{place}")
