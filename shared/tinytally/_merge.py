"""Merge two sketches, as a gateway does. Loaded on first use."""

from tinytally._port import const

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from typing import Any

# From kernels/words.py, by tools/make_kernels.py.
_MOST = const(0x3FFFFFFF)
_KIND_LEGIONS = const(1)
_KIND_HYPERLOGLOG = const(2)
_KIND_HISTOGRAM = const(3)
_KIND_MORRIS = const(4)
_KIND_MCOUNTER = const(5)
_GRIDS = const(1)
_RUNNING = const(1)
_CHANGED = const(1)
_LOSS = const(19)
_PENDING = const(22)
_DROPPED = const(4)
_ESTIMATE_AT = const(46)
_TOP = const(9)
_FIELDS = const(10)

_NO_MERGE = "this counter has no merge; `tinytally decode --by fleet` adds up the answers"


def _legions(a: "Any", b: "Any") -> str:
    if a.nbytes != b.nbytes:
        return "Legions of %d and %d bytes; use one size" % (a.nbytes, b.nbytes)
    if _RUNNING and len(b._params) > len(a._params):  # the other knows fewer bits than this needs
        return "only the other has running=True; merge this one into that"
    return _seeds(a, b)


def _seeds(a: "Any", b: "Any") -> str:
    if a._params[0] != b._params[0]:
        return "their seeds differ; give both the same seed="
    return ""


def _hyperloglog(a: "Any", b: "Any") -> str:
    if a._params[1:] != b._params[1:]:
        return "their hashes= or fraction_bits= differ; make them equal"
    return _seeds(a, b)


def _chain(a: "Any", b: "Any") -> str:
    if a._w[_FIELDS] > 1:
        return _NO_MERGE
    if a._rng_seed is not None and a._rng_seed == b._rng_seed:
        return _any(a, b) or "equal rng_seed= makes their errors alike; give each its own"
    return _any(a, b)


def _histogram(a: "Any", b: "Any") -> str:
    return "their steps differ; give both the same step=" if a._params != b._params else ""


def _any(a: "Any", b: "Any") -> str:
    if a._spec() != b._spec() or a._names != b._names:
        return "their sizes, parameters or slot names differ; construct them alike"
    return a._refusal(b) if hasattr(a, "_refusal") else ""


_REFUSALS = {
    _KIND_LEGIONS: _legions,
    _KIND_HYPERLOGLOG: _hyperloglog,
    _KIND_HISTOGRAM: _histogram,
    _KIND_MORRIS: _chain,
    _KIND_MCOUNTER: _chain,
}


def refusal(sketch: "Any", other: "Any") -> str:
    """Return why the two cannot merge; or no text if they can."""
    if type(other) is not type(sketch):
        return "they are different kinds"
    if sketch._kind != _KIND_LEGIONS and not hasattr(sketch, "_absorb"):
        return _NO_MERGE
    return _REFUSALS.get(sketch._kind, _any)(sketch, other)


def replay(bank: "Any", other: "Any", odds: "Any") -> None:
    """Replay the lower counter's advances into the higher. That has the law of one counter."""
    for i in range(bank.slots):
        mine = bank._field(i)
        theirs = other._field(i)
        if theirs:
            bank._set(i, max(mine, theirs))
            for level in range(min(mine, theirs, bank._w[_TOP])):
                bank._advance(i, odds(bank._w, level))


def merge(sketch: "Any", other: "Any") -> None:
    """Add all that `other` has seen to a sketch, or raise ValueError and change neither."""
    if other is sketch and not sketch._sums:
        return
    why = "it is the same sketch" if other is sketch else refusal(sketch, other)
    if why:
        raise ValueError("cannot merge: " + why)

    def absorb(_: object) -> None:
        # If this is cut short, any of the other's events may be missing. Keys can be merged again.
        loss = other._w[_LOSS]
        sketch._w[_PENDING] = sketch._sums * (_MOST if loss >> 29 else loss)
        for word in range(_DROPPED, _DROPPED + other._notes):
            sketch._note(word, other._w[word])
        if _GRIDS and other._rounding:
            sketch._rounding |= other._rounding
        # This is kept out of Legions itself, which the smallest programs load.
        if sketch._kind == _KIND_LEGIONS:
            from tinytally._set_bits import rising

            at = sketch._w[_ESTIMATE_AT]
            if _RUNNING and at and any(other.state):  # it holds for one stream of keys alone
                sketch._w[_CHANGED] = 1
                sketch.state[at:] = b"\xff\xff\xff"
            for index in rising(other._w, other.state):
                sketch._apply(index, _MOST)
        else:
            sketch._absorb(other)

    sketch._held(lambda _: other._held(absorb))
