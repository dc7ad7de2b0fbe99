"""Write the device package's kernels from `kernels/`: `python tools/make_kernels.py`.

`kernels/language.py` has the directives. This also writes the working words that each other module
of the package uses into it, the list of kinds into `_load.py`, and `package.json`.
With `--check`, write nothing, and fail if anything is out of date.
"""

from __future__ import annotations

import ast
import copy
import itertools
import json
import re
import subprocess
import sys
from pathlib import Path
from typing import Any

ROOT = Path(__file__).resolve().parents[1]
SOURCE = ROOT / "kernels"
PACKAGE = ROOT / "shared" / "tinytally"
# Viper's cast for each annotation.
CASTS = {
    "Words": "ptr32",
    "Pinned": "ptr32",
    "Halves": "ptr16",
    "Bytes": "ptr8",
    "PinnedBytes": "ptr8",
    "int": "int",
}
NOT_KERNELS = "kernels.words", "kernels.language"
WORDS_MARK = "# From kernels/words.py, by tools/make_kernels.py.\n"

# Viper has no `try` to spare, so its lock is bare: see `tinytally._sketch`.
LOCKS = {
    "viper": """
if not w[_BUSY]:
    w[_BUSY] = _BARE
    BODY
    w[_BUSY] = 0
    if w[_HEAD] ^ w[_TAIL]:
        self._offer(-1, 0)
""",
    "plain": """
if not w[_BUSY]:
    try:
        w[_BUSY] = _HELD
        BODY
        w[_BUSY] = 0
    except BaseException:
        w[_BUSY] = _BARE
        self._offer(-1, 0)
        raise
    if w[_HEAD] != w[_TAIL]:
        self._offer(-1, 0)
""",
}

Functions = dict[str, ast.FunctionDef]


def type_of(annotation: ast.expr | None) -> str:
    return ast.unparse(annotation).strip("'") if annotation else ""


def call(name: str, value: ast.expr) -> ast.Call:
    return ast.Call(ast.Name(name, ast.Load()), [value], [])


def callee(node: ast.AST | None) -> str:
    """Return the name that a node calls, or "" if it is no such call."""
    return node.func.id if isinstance(node, ast.Call) and isinstance(node.func, ast.Name) else ""


def assign(name: str, value: ast.expr) -> ast.Assign:
    return ast.Assign([ast.Name(name, ast.Store())], value, lineno=0)


def names_in(*trees: ast.AST) -> set[str]:
    return {node.id for tree in trees for node in ast.walk(tree) if isinstance(node, ast.Name)}


def marked(function: ast.FunctionDef, *marks: str) -> bool:
    """Return whether a function has any of these decorators."""
    return any(ast.unparse(mark) in marks for mark in function.decorator_list)


def without_docstring(function: ast.FunctionDef) -> list[ast.stmt]:
    """Return a function's statements."""
    return function.body[1:] if ast.get_docstring(function) else function.body[:]


def functions_of(tree: ast.Module, target: str) -> Functions:
    """Return a module's functions for one target. `@only(target, name)` chooses and renames."""
    found = {}
    for node in tree.body:
        if isinstance(node, ast.FunctionDef):
            only = [mark for mark in node.decorator_list if callee(mark) == "only"]
            given = [ast.literal_eval(arg) for mark in only for arg in vars(mark)["args"]]
            if given[:1] in ([], [target]):
                own = copy.copy(node)
                own.name = given[1] if given[1:] else node.name
                found[own.name] = own
    return found


class Rename(ast.NodeTransformer):
    """Puts an expression in place of each of some names."""

    def __init__(self, names: dict[str, ast.expr]) -> None:
        self.names = names

    def visit_Name(self, node: ast.Name) -> ast.expr:
        new = copy.deepcopy(self.names.get(node.id, node))
        return ast.Name(new.id, node.ctx) if isinstance(new, ast.Name) else new


class Lower(ast.NodeTransformer):
    """Rewrites one function for one target: obeys the directives, and makes annotations casts."""

    def __init__(self, functions: Functions, target: str) -> None:
        self.functions = functions
        self.target = target
        self.viper = target == "viper"
        self.serial = itertools.count(1)
        self.pointers: set[str] = set()
        self.words = False  # whether the function computes on machine words
        self.tests: dict[int, ast.expr] = {}

    def function(self, node: ast.FunctionDef) -> ast.FunctionDef:
        """Return a lowered copy of a function."""
        node = copy.deepcopy(node)
        emitter = "native" if marked(node, "native") else "viper"
        if emitter == "viper" and marked(node, "viper") and node.args.defaults:
            raise SystemExit(f"{node.name}: viper has no default arguments, so mark it @native")
        self.words = self.viper and emitter == "viper"
        for arg in node.args.args:
            cast = CASTS.get(type_of(arg.annotation)) if self.viper else None
            if cast and cast != "int":
                self.pointers.add(arg.arg)
            arg.annotation = ast.Name(cast) if cast else None
        returns = (CASTS | {"bool": "bool"}).get(type_of(node.returns))
        node.returns = ast.Name(returns) if returns and self.viper else None
        node.decorator_list = []
        if self.viper:
            node.decorator_list.append(ast.Attribute(ast.Name("micropython"), emitter))
            node.body = without_docstring(node)
        self.generic_visit(node)
        return node

    def block(self, body: list[ast.stmt]) -> list[ast.stmt]:
        module = ast.Module(body, [])
        self.generic_visit(module)
        return module.body

    def visit_Compare(self, node: ast.Compare) -> ast.expr:
        """Make a test into a subtraction, whose truth takes half the code on a Cortex-M0.

        So the two sides of a comparison must be less than 2**31 apart.
        """
        self.generic_visit(node)
        (operator,) = node.ops
        (right,) = node.comparators
        objects = any(name[0] == "_" and not name.isupper() for name in names_in(node))
        if id(node) not in self.tests or objects or isinstance(operator, ast.Is | ast.IsNot):
            return node
        left = node.left
        if isinstance(operator, ast.Gt | ast.LtE):
            left, right = right, left
        equality = isinstance(operator, ast.Eq | ast.NotEq)
        word = left if ast.unparse(right) == "0" else ast.BinOp(left, ast.Sub(), right)
        if not equality:  # only the sign counts
            word = ast.BinOp(word, ast.RShift(), ast.Constant(31))
        if isinstance(operator, ast.NotEq | ast.Lt | ast.Gt):
            return word
        return ast.UnaryOp(ast.Not(), word)

    def visit(self, node: ast.AST) -> Any:
        if self.words and isinstance(node, ast.If | ast.While):
            self.tests |= {id(part): part for part in getattr(node.test, "values", [node.test])}
        return super().visit(node)

    def visit_If(self, node: ast.If) -> ast.AST | list[ast.stmt]:
        if callee(node.test) != "locked":
            return self.generic_visit(node)
        if any(isinstance(inner, ast.Return | ast.Break) for inner in ast.walk(node)):
            raise SystemExit("a locked block must run to its end")
        lock = ast.parse(LOCKS[self.target]).body[0]
        for inner in list(ast.walk(lock)):
            texts = [ast.unparse(statement) for statement in getattr(inner, "body", ())]
            if "BODY" in texts:
                at = texts.index("BODY")
                vars(inner)["body"][at : at + 1] = self.block(node.body)
        vars(lock)["orelse"] = self.block(node.orelse)
        return lock

    def visit_AnnAssign(self, node: ast.AnnAssign) -> ast.stmt:
        assert isinstance(node.target, ast.Name) and node.value is not None
        value = self.visit(node.value)
        kind = type_of(node.annotation)
        if not self.viper:
            return assign(node.target.id, value)
        if kind != "int":
            self.pointers.add(node.target.id)
        if kind.startswith("Pinned"):
            value = call("int", value)
        return assign(node.target.id, call(CASTS[kind], value))

    def visit_Assign(self, node: ast.Assign | ast.Expr) -> ast.AST | list[ast.stmt]:
        expands = callee(node.value) == "inline" and self.viper
        if callee(node.value) == "inline":
            node.value = vars(node.value)["args"][0]
        function = self.functions.get(callee(node.value))
        if function and (expands or marked(function, "macro")):
            return self.block(self.expand(node, copy.deepcopy(function)))
        return self.generic_visit(node)

    visit_Expr = visit_Assign  # noqa: N815

    def visit_Call(self, node: ast.Call) -> ast.expr:
        self.generic_visit(node)
        name = callee(node)
        function = self.functions.get(callee(node))
        if name == "inline" or function and marked(function, "macro"):
            raise SystemExit(f"{ast.unparse(node)}: only a whole statement can be expanded")
        if name == "class_of":
            (value,) = node.args
            return ast.Attribute(value, "__class__") if self.viper else call("type", value)
        if name == "same":
            return ast.Compare(node.args[0], [ast.Is() if self.viper else ast.Eq()], node.args[1:])
        if not self.viper:
            return node.args[0] if name == "int" else node
        if name not in ("int", "uint") and self.pointers & {ast.unparse(a) for a in node.args}:
            raise SystemExit(f"{ast.unparse(node)}: a pointer in a call would be boxed")
        return call("int", node) if function and type_of(function.returns) == "int" else node

    def expand(self, node: ast.Assign | ast.Expr, function: ast.FunctionDef) -> list[ast.stmt]:
        """Return the function's body, to stand in place of the call."""
        body = without_docstring(function)
        suffix = f"_{next(self.serial)}"
        stored = {
            name.id
            for name in ast.walk(function)
            if isinstance(name, ast.Name) and isinstance(name.ctx, ast.Store)
        }
        names: dict[str, ast.expr] = {name: ast.Name(name + suffix) for name in stored}
        results: list[tuple[list[ast.expr], ast.expr]] = []
        if isinstance(node, ast.Assign):
            value = vars(body.pop())["value"]
            target = node.targets[0]
            results = [(node.targets, value)]
            if isinstance(target, ast.Tuple):
                results = [([a], b) for a, b in zip(target.elts, value.elts, strict=True)]
        # A variable that is passed in and takes the result back needs no copy.
        returned = {(ast.unparse(targets[0]), ast.unparse(value)) for targets, value in results}
        before = []
        for param, arg in zip(function.args.args, vars(node.value)["args"], strict=True):
            fixed = param.arg not in stored and isinstance(arg, ast.Name | ast.Constant)
            if fixed or (ast.unparse(arg), param.arg) in returned:
                names[param.arg] = arg
            else:
                names[param.arg] = ast.Name(param.arg + suffix)
                before.append(assign(param.arg + suffix, arg))
        if any(isinstance(inner, ast.Return) for line in body for inner in ast.walk(line)):
            raise SystemExit(f"{function.name} returns early, and cannot be expanded")
        body = [Rename(names).visit(statement) for statement in body]
        for targets, value in results:
            value = Rename(names).visit(value)
            if list(map(ast.unparse, targets)) != [ast.unparse(value)]:
                body.append(ast.Assign(targets, value, lineno=0))
        return [*before, *body]


def words() -> dict[str, str]:
    """Return the value of each constant in kernels/words.py."""
    return dict(re.findall(r"^(_[A-Z_]+) = (\w+)", (SOURCE / "words.py").read_text(), re.M))


def constants(used: set[str]) -> str:
    """Return the lines that define the words that are used."""
    return "".join(f"{name} = const({value})\n" for name, value in words().items() if name in used)


def joined(trees: dict[str, ast.Module]) -> dict[str, ast.Module]:
    """Return the modules, with each that is `PART_OF` another put inside that one."""
    homes = {
        name: ast.literal_eval(node.value)
        for name, tree in trees.items()
        for node in tree.body
        if isinstance(node, ast.Assign) and names_in(*node.targets) == {"PART_OF"}
    }
    for name, home in homes.items():
        trees[home].body += trees.pop(name).body
    for node in (node for tree in trees.values() for node in tree.body):
        if isinstance(node, ast.ImportFrom) and str(node.module).startswith("kernels."):
            name = str(node.module).removeprefix("kernels.")
            node.module = "kernels." + homes.get(name, name)
    return trees


def kernel(name: str, trees: dict[str, ast.Module], target: str) -> str:
    """Return a module's text for one target, or "" if it is only ever inlined."""
    tree = trees[name]
    own = functions_of(trees[name], target)
    library = {k: f for other in trees.values() for k, f in functions_of(other, target).items()}
    lowered = [
        Lower(library | own, target).function(function)
        for function in own.values()
        if marked(function, "viper", "native")
        or (target == "plain" and not marked(function, "macro"))
    ]
    if not lowered:
        return ""
    used = names_in(*lowered)
    imports = ""
    rest = list[ast.stmt]()
    for node in tree.body:
        if isinstance(node, ast.ImportFrom) and node.module not in NOT_KERNELS:
            module = str(node.module).replace("kernels.", f"tinytally._{target}.")
            offered = {alias.asname for alias in node.names} | used - set(own)
            wanted = ", ".join(alias.name for alias in node.names if alias.name in offered)
            if wanted:
                imports += f"from {module} import {wanted}\n"
        elif isinstance(node, ast.Assign) and names_in(*node.targets) & used:
            rest.append(node)
    if target == "plain" and constants(used):  # MicroPython's compiler knows it without
        imports += "from tinytally._port import const\n"
    code = ast.unparse(ast.Module([*rest, *lowered], []))
    # MicroPython would build a tuple that is in brackets, and only then unpack it.
    code = re.sub(r"^( +\w+(?:, \w+)+ = )\((.*)\)$", r"\1\2", code, flags=re.M)
    head = f"# Written by tools/make_kernels.py from kernels/{name}.py. Do not edit.\n"
    return f"{head}{imports}\n{constants(used)}{code}\n"


def with_words(text: str) -> str:
    """Return a module of the package, with the words that it uses written under their mark."""
    before, mark, after = text.partition(WORDS_MARK)
    known = "|".join(words())
    after = re.sub(rf"\A(({known}) = const\(\w+\)\n)*", "", after)
    if re.search(rf"^({known}) =", before + after, re.M):
        raise SystemExit("a module names a working word itself: leave that to kernels/words.py")
    if not mark:
        return text
    return before + mark + constants(names_in(ast.parse(before + after))) + after


def kinds(texts: dict[Path, str]) -> list[str]:
    """Return "module.Class" for each kind of sketch, in the order of their numbers."""
    numbers = {name: int(value) for name, value in words().items() if name.startswith("_KIND_")}
    found = {}
    for path, text in texts.items():
        for node in ast.parse(text).body:
            if not isinstance(node, ast.ClassDef) or node.name == "Sketch":
                continue
            number = f"_KIND_{node.name.upper()}"
            lines = [line for line in map(ast.unparse, node.body) if line.startswith("_kind =")]
            if lines and (lines != [f"_kind = {number}"] or number not in numbers):
                raise SystemExit(f"{node.name} needs `_kind = {number}`, from kernels/words.py")
            if lines:
                found[numbers[number]] = f"{path.stem}.{node.name}"
    if sorted(found) != list(range(1, len(numbers) + 1)):
        raise SystemExit("the kinds in kernels/words.py must count up from 1, each with its class")
    return [found[number] for number in sorted(found)]


def package_json(paths: list[Path]) -> str:
    """Return the list of files that mip installs."""
    found = re.search(r'__version__ = (".*")', (PACKAGE / "__init__.py").read_text())
    assert found
    names = sorted(path.relative_to(PACKAGE.parent).as_posix() for path in paths)
    urls = ",\n".join(f"    {json.dumps([name, f'shared/{name}'])}" for name in names)
    return f'{{\n  "version": {found[1]},\n  "urls": [\n{urls}\n  ]\n}}\n'


def files() -> dict[Path, str]:
    """Return the text that each file should have."""
    paths = sorted(set(SOURCE.glob("*.py")) - {SOURCE / f"{x}.py" for x in ("language", "words")})
    trees = {path.stem: ast.parse(path.read_text()) for path in [*paths, PACKAGE / "_log2.py"]}
    trees = joined(trees)
    found = {
        PACKAGE / f"_{target}" / f"{name}.py": text
        for target in LOCKS
        for name in trees.keys() - {"_log2"}
        if (text := kernel(name, trees, target))
    }
    found |= {PACKAGE / f"_{target}" / "__init__.py": "" for target in LOCKS}
    modules = {path: with_words(path.read_text()) for path in PACKAGE.glob("*.py")}
    listed = "".join(f'    "{kind}",\n' for kind in kinds(modules))
    loader = PACKAGE / "_load.py"
    modules[loader] = re.sub(r"(?s)(?<=\nKINDS = \(\n).*?(?=\)\n)", listed, modules[loader])
    found |= modules
    return found | {ROOT / "package.json": package_json(list(found))}


def _meaning(text: str) -> str:
    """Return what is equal for two texts that differ only in their formatting."""
    tree = ast.parse(text)
    for node in ast.walk(tree):
        if isinstance(node, ast.FunctionDef) and (docstring := ast.get_docstring(node)):
            node.body[0] = ast.Expr(ast.Constant(docstring))  # without its indentation
    return ast.dump(tree)


def main() -> None:
    wanted = files()
    stale = {path for path in PACKAGE.glob("_*/*.py") if path not in wanted}
    for path, text in wanted.items():
        if not path.exists() or _meaning(path.read_text()) != _meaning(text):
            stale.add(path)
    if stale and "--check" in sys.argv:
        raise SystemExit(f"{min(stale).name} is out of date: run python tools/make_kernels.py")
    for path in stale:
        if path in wanted:
            path.write_text(wanted[path])
        else:
            path.unlink()
    if stale:
        subprocess.run([sys.executable, "-m", "ruff", "format", "-q", PACKAGE], check=True)


if __name__ == "__main__":
    main()
