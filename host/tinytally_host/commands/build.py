"""`tinytally build`: link a program with only the code that it uses."""

from __future__ import annotations

from argparse import ArgumentParser, Namespace
from pathlib import Path

from tinytally_host.board import image, models, toolchain
from tinytally_host.board.program import Program
from tinytally_host.board.shrink import MESSAGES
from tinytally_host.commands import options as shared
from tinytally_host.errors import TallyError, UsageError
from tinytally_host.words.text import printable, say


def options(parser: ArgumentParser) -> None:
    """Declare the command's options."""
    add = parser.add_argument
    add("file", metavar="FILE", help="the program, or an example's name")
    add("--model", required=True, help="such as pico, pico-w, esp32, esp32-c3 or esp8266")
    add("-o", "--output", default="build", metavar="DIR", help="default: build")
    add("--layout", metavar="FILE", help="also write the layout that its radio packets need")
    shared.add_keep(parser)


def _make_room(folder: Path, program: Program, built: image.Image) -> None:
    """Only an earlier build may be replaced. Its package is removed."""
    if any(path.is_relative_to(folder.resolve()) for path in (program.main, *program.modules)):
        raise UsageError(f"{folder} holds the program itself: give -o a folder of its own")
    if not (folder / image.PACKAGE / f"{MESSAGES}.mpy").exists():
        for place in image.PACKAGE, *built.files:
            if (folder / place).exists():
                raise TallyError(f"{folder / place} is not from a build: give -o another folder")
    for path in (folder / image.PACKAGE).glob("*.mpy"):
        path.unlink()


def run(args: Namespace) -> int:
    """Write the linked program, and print what it costs."""
    model = models.model(args.model)
    folder = Path(args.output)
    program = Program(toolchain.firmware(args.file))
    built = image.build(program, model, args.keep)
    _make_room(folder, program, built)
    image.write(built, folder)
    print(f"built      {printable(folder)}, for {model.name} ({model.arch})")
    print(*image.costs(program, built, model), sep="\n")
    if args.layout:
        from tinytally_host.sim import layouts

        for text in layouts.write(program.main, model.name, Path(args.layout)):
            say(text)
        print(f"layout     {printable(args.layout)}")
    if built.peak_ram > model.heap:
        say(f"that is more RAM than the {model.name} has: use fewer kinds, or smaller sketches")
    return int(built.peak_ram > model.heap)
