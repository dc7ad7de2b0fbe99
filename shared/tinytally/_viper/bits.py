# Written by tools/make_kernels.py from kernels/bits.py. Do not edit.

_REDO = const(20)
_REDO_VALUE = const(21)


@micropython.viper
def get(s: ptr8, at: int, size: int) -> int:
    done = 8 - (at & 7)
    at >>= 3
    value = s[at] >> 8 - done
    while done - size >> 31:
        at += 1
        value |= s[at] << done
        done += 8
    return value & (1 << size) - 1


@micropython.viper
def put(w: ptr32, s: ptr8, at: int, size: int, value: int):
    w[_REDO_VALUE] = value
    w[_REDO] = at << 5 | size
    while 0 - size >> 31:
        take = 8 - (at & 7)
        if size - take >> 31:
            take = size
        byte = s[at >> 3]
        s[at >> 3] = byte ^ ((byte >> (at & 7) ^ value) & (1 << take) - 1) << (at & 7)
        value >>= take
        size -= take
        at += take
    w[_REDO] = 0


@micropython.viper
def pin(buffer: ptr32) -> ptr32:
    return buffer
