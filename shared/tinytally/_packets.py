"""Cut a tally into radio packets: the states alone, behind a header of 7 bytes.

From the lowest bit:

    form 2      0 plain bytes; 1 coded bytes, more follow; 2 coded bytes, the last
    lossy 1     something was dropped, or was not a finite number
    layout 15   a checksum of the sketches' names and specs
    period 15   the low bits of the period's id
    offset 13   where the bytes belong, in all states laid end to end
    check 10    in a piece of a larger sketch: a checksum of the state that it was cut from;
                otherwise 1 + label mod 1023, or 0 if the label is not an integer

The pieces of a larger sketch carry the label in two more bytes: after a plain state if there is a
label, and always before a code.
"""

from tinytally._port import const, crc32

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from typing import Any

# From kernels/words.py, by tools/make_kernels.py.
_CODED = const(1)
_DROPPED = const(4)
_BITS = const(8)
_FIELDS = const(10)

HEADER_BYTES = 7


def layout(tally: "Any") -> int:
    """Return the checksum by which a packet names its tally's sketches."""
    crc = 0
    for name, sketch in tally._sketches:
        crc = crc32(sketch._names, crc32(name.encode() + b"\0" + sketch._spec(), crc))
    return crc & 0x7FFF


def _unit(sketch: "Any", room: int) -> "Any":
    """Return the bytes between the places where a state is best cut: in a bank, between slots."""
    bits = sketch._w[_BITS] * sketch._w[_FIELDS] if hasattr(sketch, "slots") else 8
    unit = bits // min(bits & -bits, 8)
    return unit if unit <= room else 1


def packets(tally: "Any", how: "tuple[int, bool]") -> "list[bytes]":
    """Return a tally's packets. `how` is their largest size, and whether to code them."""
    max_bytes, coded = how
    entries = [
        (s,) + (tally._copies[name] if tally._copies else (s._w, s.state))
        for name, s in tally._sketches
        if s.nbytes
    ]
    room = max_bytes - HEADER_BYTES
    if room < 1:
        raise ValueError("a packet needs at least 8 bytes")
    if sum(len(entry[2]) for entry in entries) > 8192:
        raise ValueError("packets carry at most 8,192 bytes of state: send to_bytes()")
    lossy = any(any(w[_DROPPED : _DROPPED + sketch._notes]) for sketch, w, _ in entries)
    common = lossy << 2 | layout(tally) << 3 | (tally._id & 0x7FFF) << 18
    label = 1 + tally.period % 1023 if isinstance(tally.period, int) else 0

    def packet(form: int, at: int, check: int, body: "Any") -> bytes:
        head: bytes = (form | common | at << 33 | check << 46).to_bytes(HEADER_BYTES, "little")
        return head + bytes(body)

    out: list[bytes] = []
    at = 0
    shared = False  # whether the last packet holds whole plain sketches, and may take more
    for sketch, _, state in entries:
        body = state
        form = 0
        if _CODED and coded:
            from tinytally._coder import encode

            short: Any = encode(sketch, state)
            if short and len(short) > room:
                short = label.to_bytes(2, "little") + bytes(short)
            # A coded sketch travels alone, so it must save the headers that this may cost.
            cost = 2 * HEADER_BYTES if len(body) <= room and len(entries) > 1 else 0
            if short and len(short) + cost < len(body):
                body = short
                form = 2
        if not form and shared and len(out[-1]) + len(body) <= max_bytes:
            out[-1] += bytes(body)
        elif len(body) <= room:
            out.append(packet(form, at, label, body))
            shared = not form
        else:
            check = crc32(state) & 1023
            shared = False
            unit = _unit(sketch, room)
            cuts = list(range(0, len(body), room - room % unit))
            last = (len(body) - 1) // unit * unit
            if label and not form and len(body) - last + 2 <= room:
                if len(body) - cuts[-1] + 2 > room:
                    cuts.append(last)
                body = body + label.to_bytes(2, "little")
            for start, end in zip(cuts, cuts[1:] + [len(body)]):
                more = form and end < len(body)
                out.append(packet(1 if more else form, at + start, check, body[start:end]))
        at += sketch.nbytes
    return out
