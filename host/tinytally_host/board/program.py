"""A user's program: its file, the modules beside it, and every name that they mention."""

from __future__ import annotations

import ast
import contextlib
import re
from collections.abc import Iterator, Sequence
from functools import cached_property
from pathlib import Path

from tinytally_host.errors import TallyError

ANY_ATTRIBUTE = "*"  # among the names of a program that may give a sketch any attribute
_NAMING = "id", "attr", "value"  # the fields in which a variable, an attribute or a text has a name


def _parsed(path: Path) -> ast.Module:
    data = path.read_bytes()
    if b"\0" in data:
        raise TallyError(f"{path}: this is not UTF-8 text, which is all that MicroPython reads")
    try:
        return ast.parse(data, path.name)
    except SyntaxError as error:
        raise TallyError(f"{path}:{error.lineno}: {error.msg}") from None


def _imports(tree: ast.Module) -> Iterator[str]:
    """Yield the dotted names that a module imports, also through `__import__`."""
    for node in ast.walk(tree):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom) and not node.level:
            yield from (f"{node.module}.{alias.name}" for alias in node.names)
        elif isinstance(node, ast.Call) and ast.unparse(node.func) == "__import__" and node.args:
            if isinstance(name := node.args[0], ast.Constant):
                yield str(name.value)


def _evaluated(tree: ast.Module) -> Iterator[ast.Module]:
    """Yield the code in each text that `eval` or `exec` may be given."""
    if not {"eval", "exec"} & {node.id for node in ast.walk(tree) if isinstance(node, ast.Name)}:
        return
    for node in ast.walk(tree):
        if isinstance(node, ast.Constant) and isinstance(node.value, str):
            with contextlib.suppress(SyntaxError, ValueError):
                yield ast.parse(node.value.strip())


class Program:
    """What a program's source says of it. It is read, and never run."""

    def __init__(self, main: Path) -> None:
        self.main = main
        self.modules: dict[Path, Path] = {}  # each file that it imports, and its place on a board
        boot = main.with_name("boot.py")
        self._trees = [_parsed(path) for path in dict.fromkeys([main, boot]) if path.exists()]
        self.imports: set[str] = set()  # of the device package
        self.elsewhere: set[str] = set()  # imports that the board must have already
        for tree in self._trees:  # which grows meanwhile
            self._trees += _evaluated(tree)
            for name in _imports(tree):
                top = name.removeprefix("lib.").partition(".")[0]
                if name.partition(".")[0] == "tinytally":
                    self.imports.add(name)
                elif top.isidentifier() and not self._find(top):
                    self.elsewhere.add(top)

    def _find(self, name: str) -> bool:
        """A single module goes into lib/. A package keeps its place, and its other files."""
        root = self.main.parent
        for folder in root, root / "lib":
            files = [path for path in sorted((folder / name).rglob("*")) if path.is_file()]
            package = any(path.suffix in (".py", ".mpy") for path in files)
            paths = files if package else [folder / f"{name}.py", folder / f"{name}.mpy"]
            paths = [p for p in paths if p.is_file() and "__pycache__" not in p.parts]
            for path in paths if package else paths[:1]:
                if path not in self.modules and path != self.main:
                    place = path.relative_to(root) if package else Path("lib", path.name)
                    self.modules[path] = place
                    self._trees += [_parsed(path)] if path.suffix == ".py" else []
            if paths:
                return True
        return False

    def _nodes(self) -> Iterator[ast.AST]:
        return (node for tree in self._trees for node in ast.walk(tree))

    @cached_property
    def names(self) -> set[str]:
        """Every name that it mentions: also in its texts, since `getattr` takes those."""
        found = set()
        for node in self._nodes():
            if isinstance(node, ast.Attribute) and ast.unparse(node.value) == "int":
                continue  # `int.from_bytes` is not the tally's, which needs every kind
            for field in "id", "attr", "name", "value":
                if isinstance(text := getattr(node, field, None), str):
                    found |= {part for part in re.split(r"[.,\s]", text) if part.isidentifier()}
            found |= {"__getitem__"} if isinstance(node, ast.Subscript) else set()
        has_subclass = any(isinstance(node, ast.ClassDef) and node.bases for node in self._nodes())
        if has_subclass and "setattr" in found:
            found.add(ANY_ATTRIBUTE)
        return found

    def calls(self, *names: str) -> list[ast.Call]:
        """Return its calls of the classes, functions and methods that have these names."""
        calls = (node for node in self._nodes() if isinstance(node, ast.Call))
        return [call for call in calls if ast.unparse(call.func).split(".")[-1] in names]

    def may_pass(self, classes: Sequence[str], place: int, *keywords: str) -> bool:
        """Whether one of these may get such an argument: by keyword, or from `place` on."""
        calls = self.calls(*classes, "__class__")
        mentions = 0
        others = [call for call in self.calls("gauge", "Summary") if call not in calls]
        theirs = [keyword for call in others for keyword in call.keywords]
        for node in self._nodes():
            if isinstance(node, ast.keyword) and node.arg in keywords and node not in theirs:
                return True
            if isinstance(node, ast.Call) and isinstance(node.func, ast.Call):  # as type(x)(...)
                return True
            mentions += any(getattr(node, field, 0) in classes for field in _NAMING)
            mentions += isinstance(node, ast.alias) and node.name in classes and bool(node.asname)
        return mentions > len(calls) or any(
            len(call.args) > place
            or any(isinstance(arg, ast.Starred) for arg in call.args)
            or any(keyword.arg is None for keyword in call.keywords)
            for call in calls
        )

    def always_passes(self, name: str, place: int, keyword: str, pattern: str) -> bool:
        """Whether every use of this class is a call whose argument there has such source text."""
        calls = self.calls(name)
        uses = [node for node in self._nodes() if name in (vars(node).get(f) for f in _NAMING)]
        if not calls or len(uses) > len(calls):
            return False
        for call in calls:
            given = [named.value for named in call.keywords if named.arg == keyword]
            if not any(isinstance(arg, ast.Starred) for arg in call.args):
                given += call.args[place : place + 1]
            if not given or not re.fullmatch(pattern, ast.unparse(given[0])):
                return False
        return not any(
            isinstance(node, ast.alias) and node.name == name and node.asname
            for node in self._nodes()
        )

    def sizes(self, *classes: str) -> list[int | None]:
        """Return the first argument of each call of these, if that is a number or names one."""
        values = {
            ast.unparse(node.targets[0]): ast.unparse(node.value).removeprefix("const(").rstrip(")")
            for node in self._nodes()
            if isinstance(node, ast.Assign)
        }
        sizes = []
        for call in self.calls(*classes):
            named = [k.value for k in call.keywords if k.arg in ("nbytes", "budget")]
            text = ast.unparse([*call.args, *named, call][0])
            text = values.get(text, text)
            sizes.append(int(text) if text.isdecimal() else None)
        return sizes
