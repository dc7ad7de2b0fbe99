"""Print the speed figures of the manual, from one run: `python tools/bench.py [SECTION...]`.

All the sections take about half an hour, and want a quiet machine. Each is a module in benches/.
"""

from __future__ import annotations

import argparse
import tempfile
from pathlib import Path

from benches import board, c, fleet, host, page, year
from benches.timing import Setting

SECTIONS = {
    "board": board.run,
    "c": c.run,
    "host": host.run,
    "fleet": fleet.run,
    "year": year.run,
    "page": page.run,
}


def main(argv: list[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("sections", nargs="*", help=", ".join(SECTIONS))
    parser.add_argument("--micropython", metavar="PATH", help="measure this binary")
    parser.add_argument("--against", type=Path, metavar="FOLDER", help="another checkout, to time")
    parser.add_argument("--quick", action="store_true", help="only show that it runs")
    args = parser.parse_args(argv)
    if unknown := set(args.sections) - SECTIONS.keys():
        parser.error(f"there is no section {min(unknown)!r}")
    for name in args.sections or SECTIONS:
        with tempfile.TemporaryDirectory() as folder:
            SECTIONS[name](Setting(Path(folder), args.quick, args.micropython, args.against))


if __name__ == "__main__":
    main()
