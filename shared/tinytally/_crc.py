"""CRC-32 for builds whose `binascii` lacks it."""


def crc32(data: "bytes | bytearray | memoryview", crc: int = 0) -> int:
    """Return zlib's CRC-32, for a port whose `binascii` lacks it."""
    low = (crc & 0xFFFF) ^ 0xFFFF
    high = (crc >> 16) ^ 0xFFFF  # halves stay small integers
    for byte in data:
        low ^= byte
        for _ in range(8):
            odd = low & 1
            low = low >> 1 | (high & 1) << 15
            high >>= 1
            if odd:
                low ^= 0x8320
                high ^= 0xEDB8
    return (high << 16 | low) ^ 0xFFFFFFFF
