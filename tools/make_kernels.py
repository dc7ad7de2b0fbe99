"""Derive the viper kernels from the plain ones: `python tools/make_viper.py`.

The subset that the plain kernels keep to is described in `tinytally._plain`. With `--check`,
write nothing, and fail if a committed twin is out of date.
"""

from __future__ import annotations

import ast
import copy
import itertools
import subprocess
import sys
from pathlib import Path

PACKAGE = Path(__file__).resolve().parents[1] / "shared" / "tinytally"
HANDWRITTEN = {"__init__", "murmur"}
SHARED = "bits", "counters", "runs"  # kernels whose functions others call
CASTS = {
    "Words": "ptr32",
    "Pinned": "ptr32",
    "Halves": "ptr16",
    "Bytes": "ptr8",
    "ptr8": "ptr8",
    "int": "int",
}


def type_of(annotation: ast.expr | None) -> str:
    return ast.unparse(annotation).strip("'") if annotation else ""


def cast_of(annotation: ast.expr | None) -> str | None:
    return CASTS.get(type_of(annotation))


def call(name: str, value: ast.expr) -> ast.Call:
    return ast.Call(ast.Name(name, ast.Load()), [value], [])


def assign(name: str, value: ast.expr) -> ast.Assign:
    return ast.Assign([ast.Name(name, ast.Store())], value, lineno=0)


def parse(path: Path) -> ast.Module:
    """The module's tree, without docstrings, and with the `# inline` marks on its statements."""
    source = path.read_text()
    lines = source.splitlines()
    tree = ast.parse(source)
    for node in ast.walk(tree):
        if isinstance(node, ast.Module | ast.FunctionDef) and ast.get_docstring(node):
            del node.body[0]
        if isinstance(node, ast.Assign | ast.Expr):
            vars(node)["inline"] = lines[node.lineno - 1].endswith("# inline")
    return tree


class Rename(ast.NodeTransformer):
    def __init__(self, names: dict[str, ast.expr]) -> None:
        self.names = names

    def visit_Name(self, node: ast.Name) -> ast.expr:
        return copy.deepcopy(self.names.get(node.id, node))


class Lower(ast.NodeTransformer):
    """Rewrites one function: inlines the marked calls, and turns annotations into casts."""

    def __init__(self, functions: dict[str, ast.FunctionDef]) -> None:
        self.functions = functions
        self.serial = itertools.count(1)
        self.types: dict[str, str] = {}

    def function(self, node: ast.FunctionDef) -> ast.FunctionDef:
        node = copy.deepcopy(node)
        emitter = "native" if node.args.defaults else "viper"  # viper has no default arguments
        for arg in node.args.args:
            cast = cast_of(arg.annotation)
            self.types[arg.arg] = cast or "object"
            arg.annotation = ast.Name(cast) if cast else None
        returns = "bool" if type_of(node.returns) == "bool" else cast_of(node.returns)
        node.returns = ast.Name(returns) if returns else None
        node.decorator_list = [ast.Attribute(ast.Name("micropython"), emitter)]
        self.generic_visit(node)
        return node

    def visit_AnnAssign(self, node: ast.AnnAssign) -> ast.stmt:
        assert isinstance(node.target, ast.Name) and node.value is not None
        cast = self.types[node.target.id] = cast_of(node.annotation) or "object"
        value = self.visit(node.value)
        if type_of(node.annotation) == "Pinned":
            value = call("int", value)
        return assign(node.target.id, call(cast, value))

    def visit_Assign(self, node: ast.Assign | ast.Expr) -> ast.AST | list[ast.stmt]:
        if getattr(node, "inline", False):
            return self.expand(node)
        return self.generic_visit(node)

    visit_Expr = visit_Assign  # noqa: N815

    def visit_Call(self, node: ast.Call) -> ast.expr:
        self.generic_visit(node)
        name = node.func.id if isinstance(node.func, ast.Name) else ""
        for arg in node.args if name not in {"int", "uint"} else ():
            if isinstance(arg, ast.Name) and self.types.get(arg.id, "").startswith("ptr"):
                raise SystemExit(f"{ast.unparse(node)}: a pointer in a call would be boxed")
        if name == "is_small":  # only a small integer is negated without making a new object
            return ast.parse("-{0} is -{0}".format(ast.unparse(node.args[0])), mode="eval").body
        if name == "_len" or (name in self.functions and cast_of(self.functions[name].returns)):
            return call("int", node)
        return node

    def expand(self, node: ast.Assign | ast.Expr) -> list[ast.stmt]:
        """The callee's body in place of the call. Only its last statement may return."""
        assert isinstance(node.value, ast.Call) and isinstance(node.value.func, ast.Name)
        callee = copy.deepcopy(self.functions[node.value.func.id])
        suffix = f"_{next(self.serial)}"
        stored = {
            name.id
            for name in ast.walk(callee)
            if isinstance(name, ast.Name) and isinstance(name.ctx, ast.Store)
        }
        names: dict[str, ast.expr] = {name: ast.Name(name + suffix) for name in stored}
        body: list[ast.stmt] = []
        for param, arg in zip(callee.args.args, node.value.args, strict=True):
            if param.arg not in stored and isinstance(arg, ast.Name | ast.Constant):
                names[param.arg] = arg
            else:
                names[param.arg] = ast.Name(param.arg + suffix)
                body.append(assign(param.arg + suffix, arg))
        body += [Rename(names).visit(statement) for statement in callee.body]
        if isinstance(node, ast.Assign):
            last = body.pop()
            assert isinstance(last, ast.Return) and last.value is not None
            body.append(ast.Assign(node.targets, last.value, lineno=0))
        block = ast.Module(body, [])
        if any(isinstance(inner, ast.Return) for inner in ast.walk(block)):
            raise SystemExit(f"{callee.name} returns early, and cannot be inlined")
        self.generic_visit(block)
        return block.body


def twin(tree: ast.Module, name: str, library: dict[str, ast.FunctionDef]) -> str:
    own = {node.name: node for node in tree.body if isinstance(node, ast.FunctionDef)}
    lowered = {key: Lower(library | own).function(node) for key, node in own.items()}
    used = {n.id for f in lowered.values() for n in ast.walk(f) if isinstance(n, ast.Name)}
    body: list[ast.stmt] = []
    for node in tree.body:
        if isinstance(node, ast.FunctionDef):
            if node.name in used or not node.name.startswith("_"):
                body.append(lowered[node.name])
        elif isinstance(node, ast.ImportFrom):
            node.module = str(node.module).replace("_plain", "_viper")
            node.names = [alias for alias in node.names if alias.name in used]
            body += [node] if node.names else []
        elif "TYPE_CHECKING" not in ast.unparse(node):
            body.append(node)
    head = f"# Written by tools/make_viper.py from _plain/{name}.py. Do not edit.\n"
    code = ast.unparse(ast.Module(body, []))
    imports = "import micropython\n" + "from micropython import const\n" * ("const(" in code)
    return f"{head}{imports}{code}\n"


def twins() -> dict[Path, str]:
    """The text that each generated file should have."""
    library: dict[str, ast.FunctionDef] = {}
    for path in "_log2.py", "_viper/murmur.py", *(f"_plain/{name}.py" for name in SHARED):
        nodes = parse(PACKAGE / path).body
        library |= {node.name: node for node in nodes if isinstance(node, ast.FunctionDef)}
    return {
        PACKAGE / "_viper" / path.name: twin(parse(path), path.stem, library)
        for path in sorted((PACKAGE / "_plain").glob("*.py"))
        if path.stem not in HANDWRITTEN
    }


def main() -> None:
    for path, text in twins().items():
        if "--check" not in sys.argv:
            path.write_text(text)
        elif not path.exists() or ast.dump(ast.parse(text)) != ast.dump(parse(path)):
            raise SystemExit(f"{path.name} is out of date: run python tools/make_viper.py")
    if "--check" not in sys.argv:
        subprocess.run(
            [sys.executable, "-m", "ruff", "format", "-q", PACKAGE / "_viper"], check=True
        )


if __name__ == "__main__":
    main()
