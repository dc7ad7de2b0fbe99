"""Count events, distinct keys and distributions in a fixed number of bytes."""

from tinytally.tally import Tally

__all__ = ("Tally",)
__version__ = "0.1.0"
