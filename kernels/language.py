"""The hot loops, in plain Python that never leaves the small integers of a 32-bit board.

`tools/make_viper.py` derives the modules of `_viper` from these, so they keep to a subset:

- `x: Words = ...`, `Halves` and `Bytes` become raw pointers, which have no bounds check and must
  not be passed to a call, unless it is marked `# inline`.
- A function that returns `Pinned` gives an array's address, and `x: Pinned = ...` takes that back
  sooner than it would the array. So the array must be private, stay alive, and never be resized.
- `x: int = ...` takes an object as a machine word. Words and objects do not mix in an expression.
- Comparisons are not chained, and only a function with default arguments has keyword calls.
- The functions that run for every update name no global, since that would slow each call.
"""

TYPE_CHECKING = False
if TYPE_CHECKING:
    from array import array

    Words = array[int]
    Pinned = array[int]
    Halves = array[int]
    Bytes = bytearray


def is_small(value: object) -> bool:
    """Whether `x: int = value` is exact. Viper asks `-value is -value`, which names no global."""
    return type(value) is int
