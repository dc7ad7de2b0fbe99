"""`tinytally library`: the C library, as a zip that the Arduino IDE takes."""

from __future__ import annotations

from argparse import ArgumentParser, Namespace
from pathlib import Path

from tinytally_host.board import c_library
from tinytally_host.words.text import printable


def options(parser: ArgumentParser) -> None:
    """Declare the command's options."""
    text = "default: tinytally.zip"
    parser.add_argument("-o", "--output", default="tinytally.zip", metavar="FILE", help=text)


def run(args: Namespace) -> int:
    """Write the zip, and say what to do with it."""
    c_library.write_zip(Path(args.output))
    print(f"wrote {printable(args.output)}")
    print("In the Arduino IDE: Sketch > Include Library > Add .ZIP Library. For CMake, unpack it.")
    return 0
