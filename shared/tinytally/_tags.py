"""A tally's tags. They travel as a sketch of no bytes, before the others. Loaded on first use."""

from tinytally._port import const
from tinytally._sketch import Sketch, check

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from typing import Any

# From kernels/words.py, by tools/make_kernels.py.
_KIND_TAGS = const(12)


class Tags(Sketch):
    """Its slot names are the tags, each as name=value, in the order of the names."""

    _kind = _KIND_TAGS

    def _setup(self, nbytes: int) -> None:
        check("nbytes", nbytes, 0, 0)
        self._allot(0)

    def _reload(self) -> None:
        pass

    def _parsed(self) -> "dict[str, str]":
        pairs = [line.split("=", 1) for line in self._names.decode().split("\n")]
        if not all(len(pair) == 2 for pair in pairs):
            raise ValueError("the frame's tags are malformed")
        return {pair[0]: pair[1] for pair in pairs}

    def _changed_in(self, tally: "Any", store: "Any") -> None:
        """The store has just restored a period with other tags: close that, and begin the next."""
        from tinytally._saved import close_saved

        close_saved(tally, store)


def attach(tally: "Any", tags: "Any") -> None:
    """Check a tally's tags, and make them its first entry."""
    if not isinstance(tags, dict) or not all(
        isinstance(name, str) and type(value) in (str, int) for name, value in tags.items()
    ):
        raise TypeError('tags are a dict of texts, such as {"fw": "1.3"}')
    sketch = Tags()
    sketch._setup(0)
    sketch._names = "\n".join("%s=%s" % (name, tags[name]) for name in sorted(tags)).encode()
    if len(sketch._names) > 255 or not all(
        name and "=" not in name and "\n" not in name + str(tags[name]) for name in tags
    ):
        raise ValueError("a tag is one line with no = in its name; all take at most 255 bytes")
    tally._sketches.append(("\0", sketch))
    tally.tags = sketch._parsed()
