# Written by tools/make_kernels.py from kernels/bits.py. Do not edit.
from tinytally._port import const

_REDO = const(20)
_REDO_VALUE = const(21)


def get(s, at, size):
    """Return the field of `size` bits, at least 1, that begins at bit `at`."""
    done = 8 - (at & 7)
    at >>= 3
    value = s[at] >> 8 - done
    while done < size:
        at += 1
        value |= s[at] << done
        done += 8
    return value & (1 << size) - 1


def put(w, s, at, size, value):
    """Write a field, in such a way that it can be finished after an exception."""
    w[_REDO_VALUE] = value
    w[_REDO] = at << 5 | size
    while size > 0:
        take = 8 - (at & 7)
        if take > size:
            take = size
        byte = s[at >> 3]
        s[at >> 3] = byte ^ ((byte >> (at & 7) ^ value) & (1 << take) - 1) << (at & 7)
        value >>= take
        size -= take
        at += take
    w[_REDO] = 0


def pin(buffer):
    """Return a buffer's address in viper, and else the buffer. Call the using kernel's own."""
    return buffer
