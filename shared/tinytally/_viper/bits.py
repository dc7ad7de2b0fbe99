# Written by tools/make_viper.py from _plain/bits.py. Do not edit.
import micropython


@micropython.viper
def get(data: ptr8, at: int, size: int) -> int:
    value = 0
    done = 0
    while done < size:
        take = 8 - (at & 7)
        if take > size - done:
            take = size - done
        value |= (data[at >> 3] >> (at & 7) & (1 << take) - 1) << done
        done += take
        at += take
    return value


@micropython.viper
def put(data: ptr8, at: int, size: int, value: int):
    while size > 0:
        take = 8 - (at & 7)
        if take > size:
            take = size
        mask = (1 << take) - 1 << (at & 7)
        byte = data[at >> 3]
        data[at >> 3] = byte ^ (byte ^ (value & 255) << (at & 7)) & mask
        value >>= take
        size -= take
        at += take
