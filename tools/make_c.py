"""Write the C library's update loops from `kernels/`: `python tools/make_c.py`.

They go into `shared/c/src/generated`, with the constants of `kernels/words.py` that the library
names. With `--check`, write nothing, and fail if anything is out of date.
"""

from __future__ import annotations

import ast
import re
import sys
from pathlib import Path
from typing import NamedTuple

from c_translator import Translator, constant_name, literal
from make_kernels import PACKAGE, ROOT, SOURCE, functions_of, words

LIBRARY = ROOT / "shared" / "c" / "src"
GENERATED = LIBRARY / "generated"
HEAD = "// Written by tools/make_c.py from {}. Do not edit.\n"

Library = dict[str, tuple[ast.FunctionDef, str]]


class Unit(NamedTuple):
    """The functions that one file of the library takes from the kernels."""

    sources: list[Path]
    functions: list[str]  # what they call comes with them


# These are compiled once, and any file may call them.
SHARED = Unit([SOURCE / "bits.py", PACKAGE / "_log2.py"], ["get", "put", "log2"])

# Each of these is a header of static functions, for the file of that kind.
KINDS = {
    "legions": Unit(
        [SOURCE / "murmur.py", SOURCE / "legions.py"], ["murmur", "index_of", "insert"]
    ),
    "histogram": Unit(
        [SOURCE / "histogram.py", SOURCE / "runs.py", PACKAGE / "_runs.py"], ["tick", "count"]
    ),
    "morris": Unit([SOURCE / "dice.py", SOURCE / "counters.py"], ["event"]),
    "summary": Unit([SOURCE / "summary.py"], ["fold"]),
    "frequent": Unit([SOURCE / "frequent.py"], ["count"]),
}


def head(*sources: Path) -> str:
    return HEAD.format(", ".join(path.relative_to(ROOT).as_posix() for path in sources))


def library_of(unit: Unit, prefix: str) -> Library:
    """Return each function of a unit's sources, with its name in C."""
    return {
        name.lstrip("_"): (function, prefix + name.lstrip("_"))
        for path in unit.sources
        for name, function in functions_of(ast.parse(path.read_text()), "c").items()
    }


def shared_library() -> Library:
    return {name: library_of(SHARED, "tt_")[name] for name in SHARED.functions}


def kind_header(kind: str, unit: Unit) -> str:
    """Return a kind's functions, each after those that it calls."""
    library = library_of(unit, "kernel_") | shared_library()
    done: dict[str, str] = {}

    def translate(name: str) -> None:
        if name in done or name in SHARED.functions:
            return
        translator = Translator(library[name][0], library, f"tt_{kind}_words")
        text = translator.definition("static inline ")
        for called in translator.calls:
            translate(called)
        done[name] = text

    for name in unit.functions:
        translate(name)
    return "\n".join([head(*unit.sources), *done.values()])


def knots() -> str:
    """Return the table of logarithms."""
    tree = ast.parse((PACKAGE / "_log2.py").read_text())
    (table,) = (node for node in ast.walk(tree) if isinstance(node, ast.List))
    values = ast.literal_eval(table)
    rows = ["    " + ", ".join(map(str, values[at : at + 10])) for at in range(0, len(values), 10)]
    return "const int32_t tt_knots[] TT_IN_FLASH = {\n" + ",\n".join(rows) + "\n};\n"


def files() -> dict[Path, str]:
    """Return the text that each file should have."""
    found = {GENERATED / f"{kind}.h": kind_header(kind, unit) for kind, unit in KINDS.items()}
    library = shared_library()
    shared = [Translator(function, library, "") for function, _ in library.values()]
    parts = [head(*SHARED.sources), '#include "../tt_internal.h"\n', knots()]
    found[GENERATED / "tt_shared.c"] = "\n".join(parts + [each.definition("") for each in shared])

    texts = [*found.values(), *(path.read_text() for path in LIBRARY.glob("*.[ch]"))]
    named = set(re.findall(r"\w+", "\n".join(texts)))
    constants = [
        f"#define {constant_name(word)} {literal(int(value, 0)).text}\n"
        for word, value in words().items()
        if constant_name(word) in named
    ]
    prototypes = [each.signature() + ";\n" for each in shared]
    parts = [head(SOURCE / "words.py"), "".join(constants), "".join(prototypes)]
    found[GENERATED / "shared.h"] = "\n".join(parts)
    return found


def main() -> None:
    wanted = files()
    stale = {path for path in GENERATED.glob("*") if path not in wanted}
    stale |= {path for path in wanted if not path.exists() or path.read_text() != wanted[path]}
    if stale and "--check" in sys.argv:
        raise SystemExit(f"{min(stale).name} is out of date: run python tools/make_c.py")
    for path in stale:
        if path in wanted:
            path.write_text(wanted[path])
        else:
            path.unlink()


if __name__ == "__main__":
    main()
