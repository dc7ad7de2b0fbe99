"""Join the device package into one module that holds only what a program can reach.

It knows this package's habits, and is no general linker: imports are absolute, a module is named
only to take something from it, and the kernels come from `kernel("name")`. A method is reached if
anything that is reached mentions its name.
"""

from __future__ import annotations

import ast
import copy
import pickle
from collections.abc import Iterable
from dataclasses import dataclass, field

from tinytally_host.board import booting, monitors, shrink
from tinytally_host.board.names import defined, is_private, rename, shorten
from tinytally_host.board.program import ANY_ATTRIBUTE, Program
from tinytally_host.board.toolchain import DEVICE
from tinytally_host.device.sketches import CLASS_PATHS, SUMMING
from tinytally_host.errors import TallyError, UsageError

PUBLIC = ["tinytally", *(f"tinytally.{p.stem}" for p in sorted(DEVICE.glob("[a-z]*.py")))]
ALWAYS = {"Tally", "dump"}  # for `decode --interrupt`

_BLOCKS = {"__enter__", "__exit__"}  # which `timed()` and `errors()` need
_OWN_KIND = {"Sketch", "Timed", "Bank", "_sums"}  # a program that has a kind of its own names one
# A histogram's rescaling is worth the RAM of viper only if one of these may have to wait for it.
_INTERRUPTS = {"irq", "Timer", "callback"}
_MONITOR = "tinytally.monitor", "Monitor"
_IS_KIND = "._kind == _KIND_"  # then a class's name in capitals: a test for one kind of sketch

# What a name stands for: (module, name) of a definition, a module, a constant, or else an import.
Symbol = tuple[str, str]
Binding = Symbol | str | ast.Constant | ast.Import | ast.ImportFrom


def _copied(node: ast.stmt) -> ast.stmt:
    """Return a deep copy, in a fifth of the time that `copy.deepcopy` takes."""
    twin: ast.stmt = pickle.loads(pickle.dumps(node))
    return twin


class _Plain(ast.NodeTransformer):
    """Takes out annotations, but for viper's; and the branches for what is absent."""

    def __init__(self, absent: set[str]) -> None:
        self.absent = absent

    def visit_FunctionDef(self, node: ast.FunctionDef) -> ast.AST:
        if "micropython.viper" not in map(ast.unparse, node.decorator_list):
            node.returns = None
            for argument in node.args.args:
                argument.annotation = None
        return self.generic_visit(node)

    def visit_AnnAssign(self, node: ast.AnnAssign) -> ast.stmt | None:
        return ast.Assign([node.target], node.value, lineno=0) if node.value else None

    def visit_If(self, node: ast.If) -> ast.AST | list[ast.stmt] | None:
        self.generic_visit(node)
        test = ast.unparse(node.test)
        _, of_a_kind, number = test.partition(_IS_KIND)
        switch = of_a_kind + number or test.partition(" and ")[0]
        if test == "TYPE_CHECKING" or switch in self.absent:
            return node.orelse or ast.Pass()
        return node


_FOREIGN = "foreign kinds"
_CIRCUITPYTHON = "_CIRCUITPYTHON"  # a switch that is always off


@dataclass
class _Package:
    """The package's modules, as one target would load them."""

    viper: bool
    crc32: bool
    absent: set[str]  # switches that are off; and _FOREIGN, for no kinds but the program's own
    slow: frozenset[str] = frozenset()  # kernels, or "kernel.function", that stay in bytecode
    scopes: dict[str, dict[str, Binding]] = field(default_factory=dict)
    definitions: dict[Symbol, ast.stmt] = field(default_factory=dict)  # each after what it needs

    def scope(self, module: str) -> dict[str, Binding]:
        if module not in self.scopes:
            path = DEVICE.joinpath(*module.split(".")[1:])
            path = path / "__init__.py" if path.is_dir() else path.with_suffix(".py")
            if not path.exists():
                raise TallyError(f"the program imports {module}, which does not exist")
            self.scopes[module] = {}
            self._read(module, _Plain(self.absent).visit(ast.parse(path.read_text())).body)
        return self.scopes[module]

    def _read(self, module: str, body: list[ast.stmt]) -> None:
        scope = self.scopes[module]
        for node in body:
            call = node.value if isinstance(node, ast.Assign) else None
            callee = ast.unparse(call.func) if isinstance(call, ast.Call) else ""
            if isinstance(node, ast.Try):  # an import, and its fallback
                lacking = not self.crc32 and "crc32" in ast.unparse(node)
                self._read(module, node.handlers[0].body if lacking else node.body)
            elif isinstance(node, ast.Import | ast.ImportFrom):
                scope |= self.imported(node)
            elif callee == "const":
                value = ast.literal_eval(vars(call)["args"][0])
                scope[defined(node)] = ast.Constant(0 if defined(node) in self.absent else value)
            elif callee == "kernel":
                scope[defined(node)] = self._kernel(ast.literal_eval(vars(call)["args"][0]))
            elif isinstance(node, ast.Assign) and isinstance(node.targets[0], ast.Tuple):
                pairs = zip(node.targets[0].elts, vars(node.value)["elts"], strict=True)
                self._read(module, [ast.Assign([a], b, lineno=0) for a, b in pairs])
            elif isinstance(call, ast.Constant) and shrink.is_message(call.value):
                scope[defined(node)] = call
            elif name := defined(node):
                scope[name] = module, name
                foreign = name == "_class" and _FOREIGN not in self.absent
                self.definitions[module, name] = _any_class() if foreign else node

    def _kernel(self, name: str) -> str:
        """Read the kernel of this name, and return its module."""
        plain = f"tinytally._plain.{name}"
        module = f"tinytally._viper.{name}" if self.viper and name not in self.slow else plain
        scope = self.scope(module)
        for kernel, _, function in (path.partition(".") for path in sorted(self.slow)):
            if kernel == name and function:
                scope[function] = self.scope(plain)[function]
        return module

    def imported(self, node: ast.Import | ast.ImportFrom) -> dict[str, Binding]:
        found: dict[str, Binding] = {}
        for alias in node.names:
            if not isinstance(node, ast.ImportFrom):
                found[alias.name] = ast.Import([ast.alias(alias.name)])
            elif not str(node.module).startswith("tinytally"):
                found[alias.name] = ast.ImportFrom(node.module, [ast.alias(alias.name)], 0)
            elif alias.name in self.scope(str(node.module)):
                found[alias.name] = self.scopes[str(node.module)][alias.name]
            else:
                self.scope(found.setdefault(alias.name, f"{node.module}.{alias.name}"))  # type: ignore[arg-type]
        return found


def _any_class() -> ast.stmt:
    """Return what replaces the import by name with which a gateway finds a frame's kinds."""
    pairs = [path.split(".") for path in CLASS_PATHS]
    lines = [f"from tinytally.{module} import {name}" for module, name in pairs]
    lines.append(f"return ({', '.join(name for _, name in pairs)})[number - 1]")
    return ast.parse("def _class(number):\n " + "\n ".join(lines)).body[0]


class _Resolver(ast.NodeTransformer):
    """Rewrites one definition, so that each global name in it is a `Symbol`."""

    def __init__(self, package: _Package, module: str) -> None:
        self.package = package
        self.scope = dict(package.scope(module))
        self.symbols: set[Symbol] = set()
        self.imports: set[str] = set()
        self.attributes: set[str] = set()
        self.texts: set[str] = set()

    def _within(self, node: ast.AST) -> ast.AST:
        outer = self.scope
        self.scope = dict(self.scope)
        decorators = getattr(node, "decorator_list", [])
        vars(node)["decorator_list"] = []
        for inner in ast.walk(node):
            if isinstance(inner, ast.arg):
                self.scope.pop(inner.arg, None)
            elif isinstance(inner, ast.Name) and isinstance(inner.ctx, ast.Store):
                self.scope.pop(inner.id, None)
            elif isinstance(inner, ast.FunctionDef) and inner is not node:
                self.scope.pop(inner.name, None)
        self.generic_visit(node)
        self.scope = outer
        vars(node)["decorator_list"] = decorators
        return node

    visit_FunctionDef = visit_AsyncFunctionDef = visit_Lambda = _within  # noqa: N815

    def visit_Import(self, node: ast.Import) -> ast.AST:
        self.scope = {k: v for k, v in self.scope.items() if k != node.names[0].name}
        return node

    def visit_ImportFrom(self, node: ast.ImportFrom) -> ast.AST:
        self.scope |= self.package.imported(node)
        return ast.Pass()

    def visit_Constant(self, node: ast.Constant) -> ast.AST:
        self.texts |= {node.value} if isinstance(node.value, str) else set()
        return node

    def _bound(self, name: str, binding: Binding) -> ast.expr:
        if isinstance(binding, ast.Constant):
            return binding
        if isinstance(binding, tuple):
            self.symbols.add(binding)
            return ast.Name(":".join(binding), ast.Load())
        if isinstance(binding, str):
            raise AssertionError(f"the linker cannot follow {binding} as a value")
        self.imports.add(ast.unparse(binding))
        return ast.Name(name, ast.Load())

    def visit_Name(self, node: ast.Name) -> ast.AST:
        known = node.id in self.scope and isinstance(node.ctx, ast.Load)
        return self._bound(node.id, self.scope[node.id]) if known else node

    def visit_Attribute(self, node: ast.Attribute) -> ast.AST:
        module = self.scope.get(node.value.id) if isinstance(node.value, ast.Name) else None
        if isinstance(module, str):
            return self._bound(node.attr, self.package.scope(module)[node.attr])
        if isinstance(node.ctx, ast.Load) and ast.unparse(node.value) != "int":
            self.attributes.add(node.attr)
        return self.generic_visit(node)


class Link:
    """What is reached from these imports, by a program that mentions these names."""

    def __init__(
        self,
        imports: set[str],
        names: set[str],
        viper: bool,
        crc32: bool,
        absent: set[str],
        slow: frozenset[str] = frozenset(),
    ) -> None:
        self._package = _Package(viper, crc32, absent, slow)
        self._mentioned = frozenset(names)
        self._fixed = set(names)
        self._wanted = names | ALWAYS
        self._wanted |= _BLOCKS if "timed" in names else set()
        if "errors" in names and any(name.startswith(_MONITOR[0]) for name in imports):
            self._wanted |= _BLOCKS
        self._imports: set[str] = set()
        self.reached: dict[Symbol, ast.stmt] = {}
        self._members: dict[Symbol, dict[int, ast.stmt]] = {}  # of each class, by their place
        self._starred = any(name.endswith("*") for name in imports)
        self.modules = {"tinytally", *map(self._module_of, sorted(imports))}
        self.exports: dict[Symbol, str] = {}
        for module in sorted(self.modules):  # so that each build is the same
            for name, symbol in self._package.scope(module).items():
                own = isinstance(symbol, tuple) and (symbol[0] == module or module == "tinytally")
                if own and isinstance(symbol, tuple) and name in self._wanted:
                    self.exports[symbol] = name
                    self._reach(symbol)
        while self._reach_members():
            pass

    def _module_of(self, dotted: str) -> str:
        module, _, name = dotted.rpartition(".")
        if module and (name == "*" or name in self._package.scope(module)):
            return module
        if module not in ("", "tinytally"):
            raise TallyError(f"the program imports {name} from {module}, which has no such thing")
        self._package.scope(dotted)
        return dotted

    def _resolved(self, module: str, node: ast.stmt) -> ast.stmt:
        resolver = _Resolver(self._package, module)
        done: ast.stmt = resolver.visit(_copied(node))
        self._imports |= resolver.imports
        self._wanted |= resolver.attributes | resolver.texts
        self._fixed |= resolver.texts
        for symbol in sorted(resolver.symbols):
            self._reach(symbol)
        return done

    def _reach(self, symbol: Symbol) -> None:
        if symbol not in self.reached:
            node = self.reached[symbol] = copy.copy(self._package.definitions[symbol])
            if isinstance(node, ast.ClassDef):
                node.body = []
                self._members[symbol] = {}
            self.reached[symbol] = self._resolved(symbol[0], node)

    def _reach_members(self) -> bool:
        before = len(self.reached), len(self._wanted), sum(map(len, self._members.values()))
        for symbol, members in list(self._members.items()):
            for i, node in enumerate(vars(self._package.definitions[symbol])["body"]):
                name = defined(node)
                special = name.endswith("__") and name not in ("__getitem__", *_BLOCKS)
                if name and i not in members and (name in self._wanted or special):
                    members[i] = self._resolved(symbol[0], node)
        return before != (
            len(self.reached),
            len(self._wanted),
            sum(map(len, self._members.values())),
        )

    @property
    def kinds(self) -> list[str]:
        """The classes of sketch that it holds."""
        paths = (path.split(".") for path in CLASS_PATHS)
        return [name for module, name in paths if (f"tinytally.{module}", name) in self.reached]

    @property
    def features(self) -> dict[str, bool]:
        """The switches of `kernels/words.py`, and whether each is needed."""
        names = {name for _, name in self.reached}
        codes = (ast.unparse(self._package.definitions[symbol]) for symbol in self.reached)
        return {
            "_BATCHES": "_many" in self._wanted,
            "_FIELD_WRITES": any("[_REDO_VALUE] = " in code for code in codes),
            "_SUMS": bool(SUMMING & names) or not _OWN_KIND.isdisjoint(self._mentioned),
            "_GRIDS": "configure" in names,
            "_STORES": "Store" in names,
            "_SPLIT_SLOTS": "MCounter" in names,
            "_RADIO": "Packets" in names,
        }

    @property
    def has_monitor(self) -> bool:
        return _MONITOR in self.reached

    @property
    def reads_frames(self) -> bool:
        """Whether it uses `kept` or `from_bytes`. A frame may hold any kind, so all are linked."""
        return ("tinytally._load", "_class") in self.reached

    @property
    def loaded(self) -> set[str]:
        """The modules that the same program would load from the whole package."""
        needed = self.reached.keys() - {("tinytally._steps", "number")}  # only for unusual types
        found = self.modules | {module for module, _ in needed}
        if self._package.viper:  # unlinked, no kernel is left in bytecode
            found = {module.replace("._plain.", "._viper.") for module in found}
        package = _Package(self._package.viper, self._package.crc32, set())
        for module in found:
            package.scope(module)
        return set(package.scopes)

    def sources(self) -> dict[str, str]:
        """Return the text of each module of the linked package."""
        tree = ast.parse("\n".join(sorted(self._imports | {"import sys"})))
        for symbol in self._package.definitions:
            if symbol in self.reached:
                node = _copied(self.reached[symbol])
                if isinstance(node, ast.ClassDef):
                    members = self._members[symbol]
                    node.body = [_copied(members[i]) for i in sorted(members)] or [ast.Pass()]
                tree.body.append(rename(node, ":".join(symbol)))
        # Classes that a user can meet keep their names, for messages and `decode --interrupt`.
        given = {
            s: s[1] for s in self._members if s[1] == "Outcome" or s[0] in PUBLIC
        } | self.exports
        public = {
            ":".join(symbol): name
            for symbol, name in given.items()
            if not is_private(name) or name in self._fixed
        }
        shrink.fold_bases(tree, set(public))
        messages = shrink.move_messages(tree, self.has_monitor)
        boot_code = []
        used = [label for label, name in public.items() if name in self._mentioned]
        if self.has_monitor and not self._starred:
            boot_code = booting.of_a_monitor(tree, [*used, *self._mentioned, "dump"])
        elif not self._starred:
            boot_code = booting.of_a_tally(tree, used, [*self._mentioned, "dump"])
        fixed = self._fixed | booting.NAMES if boot_code else self._fixed
        shorten(tree, public | booting.GLOBALS, fixed, ANY_ATTRIBUTE not in self._mentioned)
        if self._starred:  # each module must then offer its own names alone
            facades = dict.fromkeys(sorted(self.modules), "")
            for label, name in public.items():
                homes = [label.partition(":")[0]]
                if name == "Tally":
                    homes.append("tinytally")
                for home in homes:
                    line = f"from tinytally._linked import {name}\n"
                    facades[home] = facades.get(home, "") + line
            texts = {name.partition(".")[2] or "__init__": text for name, text in facades.items()}
            return texts | {"_linked": shrink.unparse(tree), shrink.MESSAGES: messages}
        # The program's imports find this one module under each name.
        shorts = sorted(module.partition(".")[2] for module in self.modules - {"tinytally"})
        aliases = [f"sys.modules['tinytally.{short}']" for short in shorts]
        aliases += [short for short in shorts if short in self._fixed]
        ending = " = ".join([*aliases, "sys.modules['tinytally']"])
        texts = {shrink.MESSAGES: messages}
        if boot_code:
            texts[booting.MODULE] = shrink.unparse(
                booting.split_off(tree, boot_code, self.has_monitor)
            )
        return {"__init__": f"{shrink.unparse(tree)}\n{ending}\n"} | texts


def _kept(keep: Iterable[str]) -> tuple[set[str], set[str]]:
    """Return the imports and names for `--keep`. A class brings its public methods."""
    package = _Package(False, True, set())
    imports = set[str]()
    names = set[str]()
    for module in PUBLIC:
        package.scope(module)
    classes = {s: node for s, node in package.definitions.items() if isinstance(node, ast.ClassDef)}
    methods = {defined(member) for node in classes.values() for member in node.body}
    for name in (part for dotted in keep for part in dotted.split(".")):
        symbols = [s for s in package.definitions if s[1] == name and s[0] in PUBLIC]
        if not symbols and name not in methods | {"nbytes", "state", "slots", "Outcome"}:
            raise UsageError(f"--keep {name}: tinytally has no class or method of that name")
        names.add(name)
        imports |= {module for module, _ in symbols}
        for symbol in symbols if name in keep else ():  # which grows by the base classes
            if node := classes.get(symbol):
                names |= {text for text in map(defined, node.body) if not is_private(text)}
                bases = (package.scopes[symbol[0]][ast.unparse(base)] for base in node.bases)
                symbols += [base for base in bases if isinstance(base, tuple)]
    return imports, names


def link(program: Program, keep: list[str], viper: bool, crc32: bool, foreign: bool = True) -> Link:
    """Link a program. If not `foreign`, every frame that it reads is taken to be its own."""
    imports, names = _kept(keep) if keep else (set(), set())
    names |= monitors.called_from_outside(program)
    given = program.imports | imports, program.names | names, viper, crc32
    first = Link(*given, {_CIRCUITPYTHON} if foreign else {_CIRCUITPYTHON, _FOREIGN})
    options = {
        "_MORRIS_BASE": program.may_pass(["Morris"], 3, "b", "d"),
        "_OPTIONS": program.may_pass(first.kinds, 2, "names", "rng_seed"),
        "_CLOCKS": program.may_pass(["Tally"], 3, "clock"),
        "_TAGS": program.may_pass(["Tally"], 4, "tags"),
        "_EVEN": program.may_pass(["Histogram", "histogram"], 1, "step"),
        "_RUNNING": program.may_pass(["Legions"], 2, "running")
        or program.may_pass(["distinct"], 4),
        "_NONCES": program.may_pass(["restore"], 1, "nonce"),
        "_RESENDS": program.may_pass(["Link"], 2, "store"),
        "_CODED": program.may_pass(["packets"], 1, "coded"),
    }
    slow = monitors.RESCALING if _INTERRUPTS.isdisjoint(given[1]) else frozenset()
    if first.has_monitor:
        options |= monitors.switches(program)
        slow = monitors.slow_kernels(program)
    used = first.features | ({} if keep or foreign and first.reads_frames else options)
    used[_FOREIGN] = foreign
    used[_CIRCUITPYTHON] = False
    for _, _, name in (path.partition(".") for path in CLASS_PATHS):
        used[_IS_KIND + name.upper()] = name in first.kinds
    return Link(*given, {name for name in used if not used[name]}, slow)
