"""The steps and bins of some floats, which come as the 8 bytes of their doubles."""

import struct
from binascii import crc32, unhexlify

from tinytally.histogram import Histogram
from tinytally.summary import Summary


def outcome(sketch, value):
    sketch.clear()
    sketch.add(value)
    return crc32(sketch.state + bytes(sketch._w[4 : 4 + sketch._notes])) >> 2


def main(steps, doubles):
    data = unhexlify(doubles)
    values = struct.unpack("<%dd" % (len(data) // 8), data)
    sketches = [Histogram(16)]
    for step in steps:
        sketches += [Summary(24, step), Histogram(16, step)]
    return [[outcome(sketch, value) for value in values] for sketch in sketches]
