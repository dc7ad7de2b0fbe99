"""The main job, end to end: real firmware on real MicroPython, read through a serial port."""

from __future__ import annotations

import argparse
import csv
import random
import sys
from importlib.resources import files
from itertools import chain

from tinytally_host import TallyError, estimate, read
from tinytally_host.sim.board import Board
from tinytally_host.sources.tables import Column
from tinytally_host.words.answers import estimate_text, interval_text


def vendor_addresses() -> list[bytes]:
    """Return an address for each vendor prefix that netaddr lists, each seen one to five times."""
    with (files("netaddr") / "eui" / "oui.idx").open() as index:
        prefixes = [int(row[0]) for row in csv.reader(index)]
    rng = random.Random(1)
    keys = [(prefix << 24).to_bytes(6) for prefix in prefixes for _ in range(rng.randint(1, 5))]
    rng.shuffle(keys)
    return keys


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("file", nargs="?", help="your own keys, in place of the vendor prefixes")
    parser.add_argument("--column")
    args = parser.parse_args()
    if args.file:
        keys = [str(key).encode() for key in chain(*Column(args.file, args.column).keys())]
    else:
        keys = vendor_addresses()
    with Board() as board:
        board.start("footfall")
        major, minor, *_ = board.eval("__import__('sys').implementation.version")
        path = "viper" if board.eval("__import__('tinytally')._port.viper") else "bytecode"
        print(f"firmware/footfall.py runs on MicroPython {major}.{minor}, on the {path} path")
        board.advertise(keys)
        port = board.open_port(speed=10)
        sketch = list(read(port))[-1]["visitors"]
    answer = estimate(sketch)
    exact = set(keys)
    print(f"it heard {len(keys):,} keys, and its dump was read from {port}\n")
    ours = f"{interval_text(answer)}, in {sketch.nbytes} bytes"
    print(f"estimate  {estimate_text(answer):>7}  {ours}")
    key_bytes = sum(map(len, exact))
    print(f"exact     {len(exact):>7,}  a set needs {key_bytes:,} bytes for the keys alone")


if __name__ == "__main__":
    try:
        main()
    except TallyError as error:
        sys.exit(f"demo: {error}")
