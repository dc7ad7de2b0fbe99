"""Turn a function of the kernels into C99. `make_c.py` says which functions, and where they go.

Every variable becomes an `int32_t`, or a `uint32_t` if it is given a `uint(...)`. The sketch, its
words and its state travel as one `tt_sketch *`. A word becomes a field, so that each kind pays only
for its own. C differs from Python in two ways that matter here: its division rounds towards zero,
and its `int` may have only 16 bits.
"""

from __future__ import annotations

import ast
import textwrap
from collections.abc import Iterator, Mapping
from dataclasses import dataclass

from make_kernels import type_of, words

# The names by which a kernel knows its sketch, and the table of logarithms.
WORDS = {"w", "words"}
STATE = {"s", "state"}
CONTEXT = {"self", "sketch", "knots", *WORDS, *STATE}

# These only serve to mend a state after an exception, and C has none.
UNUSED_WORDS = {"_TORN", "_LOSS", "_REDO", "_REDO_VALUE"}
SHARED_WORDS = {"_CHANGED": "sketch->changed", "_DROPPED": "sketch->notes[0]"}

# What the C library lacks: a running estimate, an MCounter, and an integer in place of a key.
NEVER = {"_RUNNING", "_SPLIT_SLOTS", "size < 0"}

OPERATORS = {
    ast.Add: "+",
    ast.Sub: "-",
    ast.Mult: "*",
    ast.LShift: "<<",
    ast.RShift: ">>",
    ast.BitAnd: "&",
    ast.BitOr: "|",
    ast.BitXor: "^",
    ast.Eq: "==",
    ast.NotEq: "!=",
    ast.Lt: "<",
    ast.LtE: "<=",
    ast.Gt: ">",
    ast.GtE: ">=",
}
ROUNDING_DOWN = {ast.FloorDiv: "tt_floor_div", ast.Mod: "tt_floor_mod"}

NARROW = "int"  # a byte or a small constant, which C may hold in 16 bits
SIGNED = "int32_t"
UNSIGNED = "uint32_t"
POINTER = "const uint8_t *"


@dataclass(frozen=True)
class Expression:
    """An expression in C."""

    text: str
    type: str
    operator: str = ""  # the outermost one, if it would need brackets inside another

    def bracketed(self) -> str:
        return f"({self.text})" if self.operator else self.text

    def cast(self, type: str) -> Expression:
        return self if type == self.type else Expression(f"({type}){self.bracketed()}", type)


def constant_name(word: str) -> str:
    """Return the name in C of a constant of kernels/words.py."""
    return "TT" + word


def literal(value: int) -> Expression:
    """Return a constant that has its value even where an `int` has 16 bits."""
    if value < 0x4000:
        return Expression(str(value), NARROW)
    return Expression(f"INT32_C(0x{value:X})", SIGNED)


def callee(call: ast.Call) -> str:
    """Return the name of what is called, without its owner or a leading underscore."""
    return ast.unparse(call.func).rpartition(".")[2].lstrip("_")


def is_never(test: ast.expr) -> bool:
    """Return whether a condition is always false in C."""
    if isinstance(test, ast.BoolOp) and isinstance(test.op, ast.And):
        return any(map(is_never, test.values))
    return ast.unparse(test) in NEVER


def is_dropped(target: ast.expr) -> bool:
    """Return whether an assignment to this target is left out of the C."""
    if isinstance(target, ast.Tuple):
        return any(map(is_dropped, target.elts))
    if isinstance(target, ast.Subscript):
        return ast.unparse(target.slice) in UNUSED_WORDS
    return ast.unparse(target) in CONTEXT


def parameters(function: ast.FunctionDef) -> list[ast.arg]:
    """Return the parameters that stay in C, beside the sketch."""
    return [parameter for parameter in function.args.args if parameter.arg not in CONTEXT]


def takes_sketch(function: ast.FunctionDef) -> bool:
    """Return whether a function needs its sketch."""
    return any(parameter.arg in CONTEXT - {"knots"} for parameter in function.args.args)


def results(function: ast.FunctionDef) -> int:
    """Return how many values a function returns."""
    for node in ast.walk(function):
        if isinstance(node, ast.Return) and node.value:
            return len(node.value.elts) if isinstance(node.value, ast.Tuple) else 1
    return 0


def declared(type: str, name: str) -> str:
    return f"{type}{name}" if type == POINTER else f"{type} {name}"


def indented(lines: list[str]) -> list[str]:
    return ["    " + line for line in lines]


class Translator:
    """Translates one function. `library` has each function that it may call, and its name in C."""

    def __init__(
        self,
        function: ast.FunctionDef,
        library: Mapping[str, tuple[ast.FunctionDef, str]],
        words_type: str,
    ) -> None:
        self.function = function
        self.library = library
        self.words_type = words_type
        self.types = {
            parameter.arg: SIGNED if type_of(parameter.annotation) == "int" else POINTER
            for parameter in parameters(function)
        }
        self.used: set[str] = set()  # the variables that are read, and "w" and "s"
        self.calls: list[str] = []
        self.wraps = False  # whether the present statement computes an unsigned value

    def signature(self) -> str:
        """Return the function's head. Several results come back through pointers."""
        listed = ["tt_sketch *sketch"] if takes_sketch(self.function) else []
        listed += [declared(self.types[p.arg], p.arg) for p in parameters(self.function)]
        count = results(self.function)
        if count > 1:
            listed += [f"int32_t *result_{i}" for i in range(count)]
        name = self.library[self.function.name.lstrip("_")][1]
        return f"{SIGNED if count == 1 else 'void'} {name}({', '.join(listed)})"

    def definition(self, prefix: str) -> str:
        """Return the whole function."""
        docstring = ast.get_docstring(self.function)
        body = self.block(self.function.body[1:] if docstring else self.function.body)
        given = [parameter.arg for parameter in parameters(self.function)]
        top = []
        if "w" in self.used:
            top.append(f"{self.words_type} *w = ({self.words_type} *)sketch->words;")
        if "s" in self.used:
            top.append("uint8_t *s = sketch->state;")
        for name, type in self.types.items():
            if name not in given:
                top.append(f"{declared(type, name)} = 0;")
        top += [f"(void){name};" for name in given if name not in self.used]
        lines = [prefix + self.signature() + " {", *indented(top + body), "}"]
        if docstring:
            lines.insert(0, textwrap.indent(docstring, "// ", lambda _: True).replace(" \n", "\n"))
        return "\n".join(lines) + "\n"

    # Statements

    def block(self, statements: list[ast.stmt]) -> list[str]:
        return [line for statement in statements for line in self.statement(statement)]

    def statement(self, node: ast.stmt) -> Iterator[str]:
        match node:
            case ast.Assign(targets, value):
                yield from self.assignment(targets, value)
            case ast.AnnAssign(target, _, ast.expr() as value):
                yield from self.assignment([target], value)
            case ast.AugAssign(target, operator, value):
                if not is_dropped(target):
                    yield self.update(target, operator, value)
            case ast.Expr(value):
                yield self.value(value).text + ";"
            case ast.If():
                yield from self.branch(node)
            case ast.While(test, body, []):
                yield f"while ({self.condition(test).text}) {{"
                yield from indented(self.block(body))
                yield "}"
            case ast.Return(None):
                yield "return;"
            case ast.Return(ast.Tuple(values)):
                for i, value in enumerate(values):
                    yield f"*result_{i} = {self.value(value).text};"
            case ast.Return(ast.expr() as value):
                yield f"return {self.value(value).text};"
            case ast.Break():
                yield "break;"
            case ast.Continue():
                yield "continue;"
            case _:
                raise SystemExit(f"C has no form for: {ast.unparse(node)}")

    def assignment(self, targets: list[ast.expr], value: ast.expr) -> Iterator[str]:
        targets = [target for target in targets if not is_dropped(target)]
        if not targets:
            return
        if isinstance(targets[0], ast.Tuple) and isinstance(value, ast.Call):
            places = ["&" + self.place(target, SIGNED).text for target in targets[0].elts]
            yield self.call(value, places).text + ";"
            return
        self.wraps = self.types.get(ast.unparse(targets[0])) == UNSIGNED
        source = self.value(value)
        self.wraps = False
        for target in targets:
            place = self.place(target, SIGNED if source.type == NARROW else source.type)
            if place.type == NARROW and not source.text.isdigit():
                source = source.cast("uint8_t")
            yield f"{place.text} = {source.text};"
            if not source.text.isdigit():
                source = place  # so that a call is made only once

    def update(self, target: ast.expr, operator: ast.operator, value: ast.expr) -> str:
        place = self.value(target)
        self.wraps = place.type == UNSIGNED
        source = self.value(value)
        self.wraps = False
        if type(operator) in ROUNDING_DOWN:
            return f"{place.text} = {ROUNDING_DOWN[type(operator)]}({place.text}, {source.text});"
        return f"{place.text} {OPERATORS[type(operator)]}= {source.text};"

    def branch(self, node: ast.If) -> Iterator[str]:
        if is_never(node.test):
            yield from self.block(node.orelse)
            return
        body = self.block(node.body)
        otherwise = self.block(node.orelse)
        if not body and not otherwise:
            return
        yield f"if ({self.condition(node.test).text}) {{"
        yield from indented(body)
        if otherwise and len(node.orelse) == 1 and isinstance(node.orelse[0], ast.If):
            yield "} else " + otherwise[0]
            yield from otherwise[1:]
            return
        if otherwise:
            yield "} else {"
            yield from indented(otherwise)
        yield "}"

    # Expressions

    def place(self, target: ast.expr, type: str) -> Expression:
        """Return the target of an assignment. A new variable gets this type."""
        if isinstance(target, ast.Name):
            return Expression(target.id, self.types.setdefault(target.id, type))
        return self.value(target)

    def condition(self, node: ast.expr) -> Expression:
        """Return an expression of which only the truth matters."""
        if not isinstance(node, ast.BoolOp):
            return self.value(node)
        operator = "&&" if isinstance(node.op, ast.And) else "||"
        parts = [self.condition(part).bracketed() for part in node.values]
        return Expression(f" {operator} ".join(parts), NARROW, operator)

    def value(self, node: ast.expr) -> Expression:
        match node:
            case ast.Constant(int(value)):
                return literal(int(value))
            case ast.Name(name) if name.isupper():
                return Expression(constant_name(name), literal(int(words()[name], 0)).type)
            case ast.Name(name):
                self.used.add(name)
                return Expression(name, self.types.get(name, SIGNED))
            case ast.Subscript(ast.Name(name), ast.Slice(ast.expr() as start, None, None)):
                return Expression(f"&{self.item(name, start).text}", POINTER)
            case ast.Subscript(ast.Name(name), index):
                return self.item(name, index)
            case ast.BinOp(left, operator, right):
                return self.binary(self.value(left), operator, self.value(right))
            case ast.Compare(left, [comparison], [right]):
                sign = OPERATORS[type(comparison)]
                text = f"{self.value(left).bracketed()} {sign} {self.value(right).bracketed()}"
                return Expression(text, NARROW, sign)
            case ast.UnaryOp(ast.Not(), operand):
                return Expression("!" + self.condition(operand).bracketed(), NARROW)
            case ast.UnaryOp(ast.USub(), operand):
                inner = self.value(operand)
                return Expression("-" + inner.bracketed(), inner.type)
            case ast.IfExp(test, body, otherwise):
                return self.choice(test, body, otherwise)
            case ast.BoolOp(ast.And(), [first, second]):
                return self.choice(first, second, ast.Constant(0))
            case ast.BoolOp(ast.Or(), [first, second]):
                return self.choice(first, first, second)
            case ast.Call():
                return self.call(node, [])
        raise SystemExit(f"C has no form for: {ast.unparse(node)}")

    def choice(self, test: ast.expr, body: ast.expr, otherwise: ast.expr) -> Expression:
        text = self.condition(test).bracketed()
        either = self.value(body)
        other = self.value(otherwise)
        text += f" ? {either.bracketed()} : {other.bracketed()}"
        return Expression(text, NARROW if either.type == other.type == NARROW else SIGNED, "?")

    def item(self, name: str, index: ast.expr) -> Expression:
        if name in WORDS:
            word = ast.unparse(index)
            if word in SHARED_WORDS:
                return Expression(SHARED_WORDS[word], SIGNED)
            self.used.add("w")
            return Expression("w->" + word.lstrip("_").lower(), SIGNED)
        if name == "knots":
            return Expression(f"tt_knot({self.value(index).text})", SIGNED)
        name = "s" if name in STATE else name
        self.used.add(name)
        return Expression(f"{name}[{self.value(index).text}]", NARROW)

    def binary(self, left: Expression, operator: ast.operator, right: Expression) -> Expression:
        if type(operator) in ROUNDING_DOWN:
            return Expression(f"{ROUNDING_DOWN[type(operator)]}({left.text}, {right.text})", SIGNED)
        sign = OPERATORS[type(operator)]
        is_shift = sign in ("<<", ">>")
        if self.wraps and sign in ("<<", "*"):
            left = left.cast(UNSIGNED)
        elif left.type == NARROW and (is_shift or (sign == "*" and right.type == NARROW)):
            left = left.cast(SIGNED)
        types = {left.type} if is_shift else {left.type, right.type}
        widest = next(type for type in (UNSIGNED, SIGNED, NARROW) if type in types)
        is_chain = left.operator == sign or {left.operator, sign} == {"+", "-"}
        first = left.text if is_chain else left.bracketed()
        return Expression(f"{first} {sign} {right.bracketed()}", widest, sign)

    def call(self, node: ast.Call, result_places: list[str]) -> Expression:
        name = callee(node)
        match name, node.args:
            case "inline", [inner]:
                return self.value(inner)
            case "int", [inner]:
                return self.value(inner).cast(SIGNED)
            case "uint", [inner]:
                self.wraps = True
                return self.value(inner).cast(UNSIGNED)
            case "min", [a, b]:
                return self.choice(ast.Compare(a, [ast.Lt()], [b]), a, b)
            case "note", [ast.Name("_DROPPED"), count]:
                return Expression(f"tt_note(sketch, 0, {self.value(count).text})", SIGNED)
        function, c_name = self.library[name]
        self.calls.append(name)
        # A method's own `self` is not among the arguments, so they are matched from the end.
        pairs = zip(function.args.args[::-1], node.args[::-1], strict=False)
        values = [self.value(value).text for known, value in pairs if known.arg not in CONTEXT]
        listed = ["sketch"] if takes_sketch(function) else []
        return Expression(f"{c_name}({', '.join(listed + values[::-1] + result_places)})", SIGNED)
