"""Shorter names for a linked module, since each name takes RAM."""

from __future__ import annotations

import ast
import itertools
import string
from collections.abc import Iterator

# These take none, as MicroPython has them already. In a traceback they mislead, so there they
# come only after many short ones.
_BUILT_IN = """
    center endswith expandtabs fromkeys isalpha isdigit islower isspace isupper lower lstrip
    partition popitem reverse rfind rindex rpartition rsplit setdefault splitlines startswith
    upper values union difference intersection issubset issuperset isdisjoint discard sep step
    stop start end key getter setter deleter doc throw
    callable chr dir divmod eval exec globals locals hash issubclass oct pow repr setattr delattr
""".split()  # noqa: SIM905
# Nor do these, which stock firmware has for its modules `math`, `errno`, `os`, `time` and so on.
IN_FIRMWARE = """
    acos asin atan atan2 ceil copysign cos degrees exp fabs fmod ldexp log modf pi radians sin
    sqrt tan trunc isnan isfinite EPERM ENOENT EIO EBADF EAGAIN ENOMEM EACCES EEXIST ENODEV EISDIR
    EINVAL EOPNOTSUPP EADDRINUSE ECONNABORTED ECONNRESET ENOBUFS ENOTCONN ETIMEDOUT ECONNREFUSED
    EHOSTUNREACH EALREADY EINPROGRESS errorcode chdir getcwd ilistdir rmdir stat mount umount
    sleep_ms sleep_us ticks_add ticks_cpu ticks_diff calcsize enable disable isenabled mem_alloc
    threshold argv byteorder exit maxsize version version_info stderr opt_level kbd_intr mem_info
    qstr_info stack_use namedtuple OrderedDict deque popleft unhexlify a2b_base64 readline
    readlines tell ioctl mem8 mem16 mem32 POLLOUT POLLERR POLLHUP unregister modify mkfs VfsLfs2
    readblocks writeblocks getrandbits randint randrange uniform choice heappush heappop heapify
    dumps loads sha256 digest addressof bytes_at bytearray_at sizeof UINT8 INT8 UINT16 INT16
    UINT32 INT32 UINT64 INT64 FLOAT32 FLOAT64 BFUINT8 BFINT8 BFUINT16 BFINT16 BFUINT32 BFINT32
    BF_POS BF_LEN PTR ARRAY VOID NATIVE LITTLE_ENDIAN BIG_ENDIAN
""".split()  # noqa: SIM905

Function = ast.FunctionDef | ast.AsyncFunctionDef


def defined(node: ast.stmt) -> str:
    """Return the name that a statement defines, if any."""
    if isinstance(node, Function | ast.ClassDef):
        return node.name
    return ast.unparse(node.targets[0]) if isinstance(node, ast.Assign) else ""


def is_private(name: str) -> bool:
    return name.startswith("_") and not name.endswith("__")


def rename(node: ast.stmt, name: str) -> ast.stmt:
    if isinstance(node, ast.Assign):
        node.targets = [ast.Name(name, ast.Store())]
    else:
        vars(node)["name"] = name
    return node


class _Supply:
    """New names, none of which is taken. The same old name always gets the same."""

    def __init__(self, taken: set[str]) -> None:
        self._short = (name for name in self._all_short() if name not in taken)
        self._free = itertools.chain(
            (n for n in _BUILT_IN + IN_FIRMWARE if n not in taken), self._short
        )
        self._shown = 0
        self.given: dict[str, str] = {}

    @staticmethod
    def _all_short() -> Iterator[str]:
        for size in itertools.count(1):
            yield from (
                "_" + "".join(x) for x in itertools.product(string.ascii_letters, repeat=size)
            )

    def new(self, name: str, shown: bool = False) -> str:
        if name not in self.given:
            self._shown += shown
            shown = shown and self._shown <= 32
            self.given[name] = next(self._short if shown else self._free)
        return self.given[name]


def _variables(node: ast.AST) -> Iterator[tuple[dict[str, str], str]]:
    """Yield where each variable's name is kept: a node's fields, and which of them."""
    for inner in ast.walk(node):
        if isinstance(inner, ast.Name | ast.arg):
            yield vars(inner), "id" if isinstance(inner, ast.Name) else "arg"


def _attributes(tree: ast.Module, members: list[ast.stmt], fixed: set[str], borrow: bool) -> None:
    """Rename the private attributes. Only with `borrow` may they take names that look public."""
    if not borrow:
        fixed = fixed | {*_BUILT_IN, *IN_FIRMWARE}
    uses = [node for node in ast.walk(tree) if isinstance(node, ast.Attribute)]
    supply = _Supply(fixed | {node.attr for node in uses} | set(map(defined, members)))
    for member in sorted(members, key=lambda member: not isinstance(member, Function)):
        if is_private(name := defined(member)) and name not in fixed:
            rename(member, supply.new(name, isinstance(member, Function)))
    for node in uses:
        if is_private(node.attr) and node.attr not in fixed:
            node.attr = supply.new(node.attr)


def shorten(tree: ast.Module, public: dict[str, str], fixed: set[str], borrow: bool) -> None:
    """Globals come as "module:name", and become those in `public`, or else short.

    What is `fixed` is mentioned elsewhere, so it neither changes nor is given out.
    """
    members = [
        member for node in tree.body if isinstance(node, ast.ClassDef) for member in node.body
    ]
    inner = [node for node in tree.body if defined(node) not in public]
    inner += [member for member in members if is_private(defined(member))]
    _attributes(tree, members, fixed, borrow)
    taken = fixed | {fields[key] for fields, key in _variables(tree)}
    # In a class's body, a member would hide the global of the same name.
    apart = _Supply(taken | set(map(defined, members)))
    for member in (member for member in members if isinstance(member, ast.Assign)):
        for name in (fields[key] for fields, key in _variables(member) if ":" in fields[key]):
            apart.new(name, True)
    supply = _Supply(taken | set(apart.given.values()))
    supply.given |= apart.given | public
    for node in filter(defined, tree.body):
        rename(node, supply.new(defined(node), isinstance(node, Function)))
    for fields, key in _variables(tree):
        fields[key] = supply.given.get(fields[key], fields[key])
    # A function that is more than called becomes a method, and a user may name its arguments.
    called = {node.func for node in ast.walk(tree) if isinstance(node, ast.Call)}
    exposed = {n.id for n in ast.walk(tree) if isinstance(n, ast.Name) and n not in called}
    for node in inner:
        if isinstance(node, Function) and (node in members or node.name not in exposed):
            inside = _Supply({fields[key] for fields, key in _variables(node)})
            new = {arg.arg: inside.new(arg.arg) for arg in node.args.args if arg.arg != "self"}
            for fields, key in _variables(node):
                fields[key] = new.get(fields[key], fields[key])
