"""Move the code that only starts a program into a module of its own, which is then dropped.

A monitor drops it in `start()`. Any other program does so at its first dump, save, packet or poll,
and keeps it if it ever needs it again.

It works on the linked module, where a global is named "module:name". Code stays if a running
program can reach it: a function by its name, and a method by any attribute or text of its name.
"""

from __future__ import annotations

import ast
import re
import textwrap
from collections.abc import Iterable, Iterator

from tinytally_host.board.names import defined

MODULE = "_boot"  # beside the linked one

_MONITOR = "tinytally.monitor:Monitor"
_DROP = "tinytally.monitor:_drop_boot_code"
# The methods of a monitor through which all boot code is reached.
_ENTRIES = {"_go_on"}
_ENTRIES |= {"counter", "gauge", "timer", "histogram", "distinct", "frequent", "recent"}

_LOADER = f"""
def __init__(self, *arguments, **options):
    self.construct(*arguments, **options)

def __getattr__(self, name):
    if "tinytally.{MODULE}" in sys.modules:
        raise AttributeError(name)
    __import__("tinytally.{MODULE}")
    return getattr(self, name)
"""
# Without a monitor, each method that leads into the boot code has a stand-in that loads it.
_TALLY_ENTRIES = {"track", "restore"}
_DROPPING = {
    "tinytally.tally:Tally": {"dump", "to_bytes", "packets", "save"},
    "tinytally.link:Link": {"poll"},
}
_STAND_IN = f"""
drop = None

def stand_in(name):
    def get(self, *args, **keys):
        __import__("tinytally.{MODULE}")
        return getattr(self, name)(*args, **keys)
    return get
"""
_DROP_ONCE = """
def remove():
    sys.modules["tinytally"].drop = 0
    BODY

if drop is None:
    sys.modules["tinytally"].drop = remove
"""
_DROPPER = f"""
boot = sys.modules.pop("tinytally.{MODULE}")
for kind, part in boot.parts:
    for name in part.moved:
        setattr(kind, name, None)  # or MicroPython would keep the function in the emptied place
        delattr(kind, name)
        setattr(part, name, None)
delattr(sys.modules["tinytally"], "{MODULE}")
boot.__dict__.clear()  # so that a stale pointer on the stack holds little
"""
_HEAD = """
import sys
globals().update(sys.modules["tinytally"].__dict__)
parts = []
"""
_TAIL = """
for kind, part in parts:
    for name in part.moved:
        setattr(kind, name, getattr(part, name))
"""
# The names in this code give way to some that MicroPython has already, and that take no RAM.
_FREE = {"drop": "discard", "stand_in": "getter", "part": "union", "parts": "difference"}
_FREE |= {"moved": "intersection", "kind": "issubset", "construct": "setter"}
_FREE |= {"track_": "issuperset", "restore_": "isdisjoint"}
NAMES = {*_FREE.values(), "name", "args", "keys", "delattr", "setattr", "globals", MODULE}
GLOBALS = {_FREE[name]: _FREE[name] for name in ("drop", "stand_in")}  # which keep their names


def _code(text: str) -> list[ast.stmt]:
    """Return the statements of one of the texts above."""
    return ast.parse(re.sub(r"\w+", lambda name: _FREE.get(name[0], name[0]), text)).body


def _mentions(node: ast.AST) -> Iterator[str]:
    """Yield its attributes, texts and variables. `Tally._send` does not mention `Tally`."""
    owners = {inner.value for inner in ast.walk(node) if isinstance(inner, ast.Attribute)}
    for inner in ast.walk(node):
        if isinstance(inner, ast.Name) and inner not in owners:
            yield inner.id
        elif isinstance(inner, ast.Attribute) and isinstance(inner.ctx, ast.Load):
            yield inner.attr
        elif isinstance(inner, ast.Constant) and isinstance(inner.value, str):
            yield inner.value


def _stored(tree: ast.Module) -> Iterator[str]:
    """Yield the functions and methods that code may put aside, to call them later."""
    called = {node.func for node in ast.walk(tree) if isinstance(node, ast.Call)}
    functions = {node.name for node in tree.body if isinstance(node, ast.FunctionDef)}
    for node in ast.walk(tree):
        if isinstance(node, ast.Name) and node.id in functions and node not in called:
            yield node.id
        elif isinstance(node, ast.Assign) and isinstance(node.value, ast.Attribute):
            yield node.value.attr


def _can_move(node: ast.stmt) -> bool:
    """Whether it is a plain function that works outside its class."""
    if not isinstance(node, ast.FunctionDef) or node.decorator_list:
        return False
    special = node.name.startswith("__") and node.name != "__init__"
    return not special and "super" not in _mentions(node)


def _labelled(tree: ast.Module) -> Iterator[tuple[str, ast.stmt]]:
    """Yield each statement, and each member of a class, with the name that reaches it."""
    for node in tree.body:
        if not isinstance(node, ast.ClassDef):
            yield defined(node), node
            continue
        for member in node.body:
            yield node.name if defined(member) == "__init__" else defined(member), member


def _unreached(tree: ast.Module, wanted: Iterable[str], entries: set[str]) -> list[ast.stmt]:
    """Return the functions that the `wanted` names reach only through the entries, if at all."""
    classes = [node for node in tree.body if isinstance(node, ast.ClassDef)]
    running = {*wanted, *_stored(tree)}
    left = list(_labelled(tree))
    fixed = {node for _, node in left if not _can_move(node)}
    while True:
        for kind in classes:  # a class may be made by the constructor of its base
            if kind.name in running:
                running.update(map(ast.unparse, kind.bases))
        running -= entries
        reached = [node for name, node in left if name in running or node in fixed]
        if not reached:
            return [node for _, node in left]
        left = [(name, node) for name, node in left if node not in reached]
        running.update(name for node in reached for name in _mentions(node))


def of_a_monitor(tree: ast.Module, wanted: Iterable[str]) -> list[ast.stmt]:
    """Give the monitor its loader, and return the functions that a running program cannot reach.

    `wanted` has the attributes and globals that the program may use.
    """
    (monitor,) = (node for node in tree.body if defined(node) == _MONITOR)
    (constructor,) = (node for node in vars(monitor)["body"] if defined(node) == "__init__")
    constructor.name = _FREE["construct"]
    vars(monitor)["body"] += _code(_LOADER)
    (dropper,) = (node for node in tree.body if defined(node) == _DROP)
    vars(dropper)["body"] = _code(_DROPPER)
    return _unreached(tree, wanted, {*_ENTRIES, constructor.name})


def of_a_tally(tree: ast.Module, globals_: list[str], attributes: list[str]) -> list[ast.stmt]:
    """Do as `of_a_monitor` does, for a program with no monitor that uses these names."""
    classes = [node for node in tree.body if isinstance(node, ast.ClassDef)]
    functions = set(globals_) - {kind.name for kind in classes}
    moving = _unreached(tree, [*functions, *attributes], _TALLY_ENTRIES)
    for kind in classes:
        for method in list(kind.body):
            name = defined(method)
            if method in moving and name in ("__init__", *_TALLY_ENTRIES):
                new = vars(method)["name"] = _FREE.get(f"{name}_", _FREE["construct"])
                kind.body += _code(f"{name} = stand_in({new!r})")
            elif name in _DROPPING.get(kind.name, ()):
                vars(method)["body"][:0] = _code("if drop: drop()")
    tree.body[:0] = _code(_STAND_IN)
    return moving


def split_off(tree: ast.Module, moving: list[ast.stmt], of_monitor: bool) -> ast.Module:
    """Take these functions out of the tree, and return the module that gives them back."""
    boot = _code(_HEAD) + [node for node in tree.body if node in moving]
    tree.body = [node for node in tree.body if node not in moving]
    for kind in (node for node in tree.body if isinstance(node, ast.ClassDef)):
        if methods := [node for node in kind.body if node in moving]:
            kind.body = [node for node in kind.body if node not in moving] or [ast.Pass()]
            names = tuple(map(defined, methods))
            part = _code(f"class part:\n moved = {names!r}\nparts.append(({kind.name}, part))")
            vars(part[0])["body"] += methods
            boot += part
    boot += _code(_TAIL)
    if not of_monitor:
        boot += _code(_DROP_ONCE.replace("    BODY", textwrap.indent(_DROPPER, "    ")))
    return ast.Module(boot, [])
