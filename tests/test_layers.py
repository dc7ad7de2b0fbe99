"""Imports go one way."""

import ast
import graphlib
import re
import sys
import tomllib
from importlib.metadata import packages_distributions

from helpers import ROOT

BUILT_IN = {"array", "binascii", "io", "math", "micropython", "select", "struct"}
BUILT_IN |= {"gc", "os", "socket", "sys", "time", "tinytally"}
BOARD = "asyncio bluetooth hashlib machine network ntptime"
# Lowest first. A part of the host may import from its own layer and from those before it.
LAYERS = [
    "errors",
    "answer device grammar",
    "arrays",
    "stats",
    "laws",
    "kinds",
    "sources",
    "board",
    "store",
    "history",
    "query",
    "words",
    "findings",
    "plan",
    "present",
    "sim",
    "commands pytest_plugin",
    "cli __main__",
]


def imported(node, types):
    """Every dotted name that the code imports when it runs; with `types`, for mypy too."""
    if isinstance(node, ast.Import):
        yield from (alias.name for alias in node.names)
    elif isinstance(node, ast.ImportFrom):
        yield from (f"{node.module}.{alias.name}" for alias in node.names)
    elif types or not (isinstance(node, ast.If) and ast.unparse(node.test) == "TYPE_CHECKING"):
        for child in ast.iter_child_nodes(node):
            yield from imported(child, types)


def trees(folder):
    return {
        ".".join(path.relative_to(ROOT / folder).with_suffix("").parts).removesuffix(".__init__"): (
            ast.parse(path.read_text())
        )
        for path in (ROOT / folder).rglob("*.py")
        if "onboard" not in path.parts
    }


def private_names(tree):
    """The attributes that it reads from others, and the parts of the device's dotted names."""
    merges = [node for node in ast.walk(tree) if getattr(node, "name", "") == "_merge"]
    of_its_own_class = {node for merge in merges for node in ast.walk(merge)}
    for node in ast.walk(tree):
        if isinstance(node, ast.Attribute):
            owner = ast.unparse(node.value)
            if owner != "self" and not (owner == "other" and node in of_its_own_class):
                yield node.attr
        elif isinstance(node, ast.Call) and ast.unparse(node.func) in ("getattr", "hasattr"):
            yield ast.unparse(node.args[1]).strip("'")
    for name in imported(tree, True):
        yield from name.split(".") if name.startswith("tinytally.") else ()


def modules(folder):
    return {name: set(imported(tree, folder == "host")) for name, tree in trees(folder).items()}


def layer(name):
    ranks = {part: rank for rank, text in enumerate(LAYERS) for part in text.split()}
    return ranks[name.split(".")[1]] if "." in name else len(LAYERS)


def test_the_device_package_needs_only_what_micropython_has_built_in():
    used = {name.split(".")[0] for names in modules("shared").values() for name in names}
    assert used == BUILT_IN


def test_firmware_needs_only_the_device_package_and_the_board():
    used = {name.split(".")[0] for names in modules("firmware").values() for name in names}
    assert used <= BUILT_IN | set(BOARD.split())


def test_the_host_imports_downward():
    pairs = [
        (module, name)
        for module, names in modules("host").items()
        for name in names
        if name.startswith("tinytally_host.")
    ]
    assert len(pairs) > 100
    assert [(module, name) for module, name in pairs if layer(name) > layer(module)] == []


def test_only_the_adapter_knows_the_private_names_of_the_device_package():
    source = " ".join(f"{path.stem} {path.read_text()}" for path in ROOT.glob("shared/**/*.py"))
    private = set(re.findall(r"\b_[A-Za-z]\w*", source))
    users = {
        module: used
        for module, tree in trees("host").items()
        if (used := private.intersection(private_names(tree)))
    }
    adapter = {f"tinytally_host.device.{name}" for name in ("frames", "sketches", "stores")}
    assert users.keys() == adapter, users


def test_no_modules_import_each_other():
    known = modules("host") | modules("shared")
    graph = {
        module: {name if name in known else name.rpartition(".")[0] for name in names} - {module}
        for module, names in known.items()
    }
    assert set(graphlib.TopologicalSorter(graph).static_order()) >= known.keys()


def test_the_host_declares_every_library_that_it_imports():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    extras = project["optional-dependencies"]
    optional = extras["dask"] + extras["board"] + extras["notify"]
    declared = " ".join(project["dependencies"] + optional)
    used = {name.split(".")[0] for names in modules("host").values() for name in names}
    owners = packages_distributions()
    for name in used - sys.stdlib_module_names - {"tinytally", "tinytally_host", "pytest"}:
        assert any(owner.lower().replace("_", "-") in declared for owner in owners[name]), name


def test_what_presents_rows_cannot_reach_the_frames():
    """The server hands messages to the collector. The formatter writes code, and shows no rows."""
    allowed = {"server": ("store.collector", "sources"), "formatter": ("kinds", "sources")}
    beneath = "history", "store", "kinds", "sources", "query.walk", "query.cuts", "query.groups"
    found = [
        (module, name)
        for module, names in modules("host").items()
        if module.startswith(("tinytally_host.present.", "tinytally_host.words."))
        for name in (name.removeprefix("tinytally_host.") for name in names)
        if name.startswith(beneath) and not name.startswith(allowed.get(module.split(".")[2], ()))
    ]
    assert found == []


def test_only_the_query_settles_periods_and_adds_them_up():
    calls = {
        module.split(".")[1]
        for module, tree in trees("host").items()
        for node in ast.walk(tree)
        if isinstance(node, ast.Call)
        and re.search(r"(history\.settle|\bWalk|\bGrouping)$", ast.unparse(node.func))
    }
    assert calls == {"query"}


def test_only_the_store_has_sql():
    """sources/database.py has the schema too, since a database is also a source of frames."""
    speakers = {
        module
        for module, tree in trees("host").items()
        for node in ast.walk(tree)
        if isinstance(node, ast.Constant)
        and re.match(r"\s*(SELECT|INSERT|DELETE) ", str(node.value))
    }
    others = {module for module in speakers if not module.startswith("tinytally_host.store.")}
    assert others == {"tinytally_host.sources.database"}
