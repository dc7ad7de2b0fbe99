"""Fields at any bit position, lowest bit first. Up to 23 bits, all stays in small integers."""

TYPE_CHECKING = False
if TYPE_CHECKING:
    from tinytally._plain import Bytes


def get(data: "Bytes", at: int, size: int) -> int:
    value = 0
    if size:
        done = 8 - (at & 7)
        at >>= 3
        value = data[at] >> 8 - done
        while done < size:
            at += 1
            value |= data[at] << done
            done += 8
    return value & (1 << size) - 1


def put(data: "Bytes", at: int, size: int, value: int) -> None:
    """Write a field. With value 0, any size will do."""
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
