"""The random numbers of every counter bank."""

from kernels.language import inline, viper
from kernels.words import _RNG_A, _RNG_B

TYPE_CHECKING = False
if TYPE_CHECKING:
    from kernels.language import Words

PART_OF = "counters"


@viper
def draw(w: "Words") -> int:
    """Return 29 random bits: xorshift+ on two 29-bit words, with period 2**58 - 1."""
    a = w[_RNG_A]
    b = w[_RNG_B]
    a ^= (a & 0x3FFFF) << 11
    a ^= b ^ a >> 15 ^ b >> 9
    w[_RNG_A] = b
    w[_RNG_B] = a
    return a + b & 0x1FFFFFFF


@viper
def chance(w: "Words", zeros: int, mantissa: int) -> int:
    """Return 1 with probability mantissa / 2**(15 + zeros), and else 0."""
    while zeros >= 0:
        x = inline(draw(w))
        if zeros > 14:
            if x >> 14:
                return 0
        elif x >> 14 - zeros >= mantissa:
            return 0
        zeros -= 15
    return 1
