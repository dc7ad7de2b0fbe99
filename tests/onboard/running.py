"""A Legions with a running estimate: its state, its estimate and its code."""

from binascii import hexlify

from tinytally import Tally
from tinytally.legions import Legions


def main(count):
    found = []
    for nbytes in 16, 44, 256:
        tally = Tally(nbytes)
        keys = tally.track("keys", Legions(nbytes, running=True))
        for key in range(count):
            keys.add(key)
        found.append([hexlify(keys.state).decode(), keys.estimate()])
        found.append([hexlify(packet[7:]).decode() for packet in tally.packets(222, True)])
    return found
