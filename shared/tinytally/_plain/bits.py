"""Fields of up to 29 bits at any bit position, lowest bit first."""

TYPE_CHECKING = False
if TYPE_CHECKING:
    from tinytally._plain import Bytes


def get(data: "Bytes", at: int, size: int) -> int:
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
