"""The subset in which kernels are written, and the directives that the generator obeys.

Each kernel becomes a module of `tinytally._viper`, and one of `tinytally._plain` in bytecode. Both
must stay within the small integers of a 32-bit board, and allocate nothing. The functions that
`tools/make_c.py` lists become C as well.

- `x: Words = ...`, `Halves` and `Bytes` become raw pointers in viper. They have no bounds check,
  and must not be passed to a call that is not inlined.
- A function that returns `Pinned` gives an array's address, and `x: Pinned = ...` or `PinnedBytes`
  takes that back sooner than it would the array. So the array must stay alive, and keep its size.
- `x: int = ...` takes an object as a machine word. Words and objects do not mix in an expression.
- Comparisons are not chained, and their sides are less than 2**31 apart. Calls have no keywords.
- `PART_OF = "name"` puts a file's functions into that kernel, since each module costs RAM.
- The path of the usual update names no global, since that would slow each call.
"""

TYPE_CHECKING = False
if TYPE_CHECKING:
    from array import array
    from typing import Callable, TypeVar

    T = TypeVar("T")
    Words = array[int]
    Pinned = array[int]
    Halves = array[int]
    Bytes = bytearray
    PinnedBytes = bytearray


def viper(function: "T") -> "T":
    """A function of the kernel, on machine words. It can have no default arguments."""
    return function


def native(function: "T") -> "T":
    """A function of the kernel, on objects. It may have default arguments."""
    return function


def macro(function: "T") -> "T":
    """Its body takes the place of each call. It returns only at its end: a value, or a tuple."""
    return function


def only(target: str, name: str = "") -> "Callable[[T], T]":
    """A function for "viper", "plain" or "c" alone, which stands for the one called `name`."""
    return lambda function: function


def inline(call: "T") -> "T":
    """`x = inline(f(...))` puts f's body there in viper, and calls f in bytecode."""
    return call


def locked(sketch: object, w: "Words") -> bool:
    """`if locked(self, w):` runs its block with the lock held, and its `else` if that is taken.

    `tinytally._sketch` describes the lock. In viper, the block may call only other viper code.
    """
    return not w[0]


def class_of(value: object) -> type:
    """`type(value)`, without naming a global in viper."""
    return type(value)


def uint(value: object) -> int:
    """Viper's cast to an unsigned word."""
    return value if isinstance(value, int) else 0


def same(value: object, number: int) -> bool:
    """Equality with a small integer; where code is native, identity, which is sooner."""
    return value == number
