"""Rewrites of a linked module that save RAM and change nothing that a program can see."""

from __future__ import annotations

import ast
from collections import Counter

from tinytally_host.board.names import defined

MESSAGES = "_messages"  # a module beside the linked one
_FETCH = f"""
def _message(number):
    try:
        return __import__("tinytally.{MESSAGES}", None, None, ("",)).all[number]
    except MemoryError:
        return "no heap for text"
"""
# A monitor goes on after it has shown a message, so it gives their RAM back.
_FETCH_AND_DROP = f"""
def _message(number):
    try:
        text = __import__("tinytally.{MESSAGES}", None, None, ("",)).all[number]
    except MemoryError:
        return "no heap for text"
    sys.modules.pop("tinytally.{MESSAGES}")
    delattr(sys.modules["tinytally"], "{MESSAGES}")
    return text
"""


def is_message(value: object) -> bool:
    return isinstance(value, str) and " " in value and len(value) > 10


class _Messages(ast.NodeTransformer):
    def __init__(self) -> None:
        self.numbers: dict[object, int] = {}

    def visit_Expr(self, node: ast.Expr) -> ast.AST:
        return ast.Pass() if isinstance(node.value, ast.Constant) else self.generic_visit(node)

    def visit_Constant(self, node: ast.Constant) -> ast.AST:
        if not is_message(node.value):
            return node
        number = self.numbers.setdefault(node.value, len(self.numbers))
        return ast.Call(ast.Name("_message", ast.Load()), [ast.Constant(number)], [])


def move_messages(tree: ast.Module, drop: bool) -> str:
    """Leave them on flash until the first is needed. Returns the source of their module."""
    messages = _Messages()
    messages.visit(tree)
    tree.body[:0] = ast.parse(_FETCH_AND_DROP if drop else _FETCH).body
    return f"all = {tuple(messages.numbers)!r}\n"


def fold_bases(tree: ast.Module, public: set[str]) -> None:
    """A class that only one other builds on becomes part of that."""
    uses = Counter(inner.id for inner in ast.walk(tree) if isinstance(inner, ast.Name))
    for node in [node for node in tree.body if isinstance(node, ast.ClassDef) and node.bases]:
        name = ast.unparse(node.bases[0])
        base = next((other for other in tree.body if defined(other) == name), None)
        if base is None:  # such as Exception
            continue
        own = set(map(defined, node.body))
        inherited = list(vars(base)["body"])
        if uses[name] > 1 or name in public:
            continue
        for member in (member for member in node.body if "super()" in ast.unparse(member)):
            # It calls the method that it overrides, which therefore stays under another name.
            hidden = next((other for other in inherited if defined(other) == defined(member)), None)
            if hidden:
                vars(hidden)["name"] = "_base_" + defined(member).strip("_")
                for call in (x for x in ast.walk(member) if isinstance(x, ast.Attribute)):
                    if ast.unparse(call.value) == "super()":
                        call.value = ast.Name("self", ast.Load())
                        call.attr = defined(hidden)
        node.bases = vars(base)["bases"]
        node.body[:0] = [member for member in inherited if defined(member) not in own]
        tree.body.remove(base)


def unparse(tree: ast.Module) -> str:
    """MicroPython runs `a, b = c, d` without allocating only if that has no brackets."""
    for node in ast.walk(tree):
        if isinstance(node, ast.Assign) and isinstance(node.targets[0], ast.Tuple):
            if isinstance(node.value, ast.Tuple) and len(node.value.elts) > 1:
                node.value = ast.Name(ast.unparse(node.value)[1:-1])
    return ast.unparse(tree)
