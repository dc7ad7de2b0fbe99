"""`tinytally install`: put the package on a board, and test it there."""

from __future__ import annotations

from argparse import ArgumentParser, Namespace
from pathlib import Path

from tinytally_host.board import drive, image, toolchain
from tinytally_host.board.models import Model
from tinytally_host.board.program import Program
from tinytally_host.board.remote import NoRoomError, Remote, Trial
from tinytally_host.commands import options as shared
from tinytally_host.errors import TallyError, UsageError
from tinytally_host.sources import ports
from tinytally_host.words.text import printable, say

_MAIN = Path("main.py")


def options(parser: ArgumentParser) -> None:
    """Declare the command's options."""
    add = parser.add_argument
    add("port", nargs="?", metavar="PORT", help="or a CircuitPython drive; default: the only board")
    program = parser.add_mutually_exclusive_group().add_argument
    program("--example", metavar="NAME", help="also copy this example, or this file, as main.py")
    program("--main", metavar="FILE", help="copy this as main.py, with only the code that it uses")
    shared.add_keep(parser)
    add("--force", action="store_true", help="replace a main.py that is there")
    add("--source", action="store_true", help="send .py files instead of .mpy")
    add("--bytecode", action="store_true", help="send no native code: slower, and less RAM")


def _beside(program: Program) -> list[Path]:
    """Return the modules that lie beside the program, and may lie so on the board."""
    root = program.main.parent
    return [Path(path.name) for path in program.modules if path.parent == root]


def _check_names(board: Remote, program: Program | None) -> None:
    places = [*program.modules.values(), *_beside(program)] if program else []
    for name in ["main.py", *sorted({place.parts[0] for place in places} - {"lib"})]:
        if name in board.about["files"]:
            raise TallyError(f"the board has a {name}, so nothing was changed; --force replaces it")


def _installed(board: Remote, arch: str | None, how: str = "") -> None:
    form = f".mpy for {arch}" if arch else "source"
    print(f"installed  {printable(board.about['lib'])}/tinytally, {how}as {form}")


def _whole(board: Remote, arch: str | None, viper: bool, later: int) -> tuple[Trial, list[str]]:
    try:
        board.replace(image.whole(arch, viper), later=later)
    except NoRoomError as error:
        raise TallyError(f"{error}; --main FILE installs only what that program uses") from None
    _installed(board, arch)
    trial = board.self_test(None)
    if not trial.room:
        return trial, []
    return trial, [
        f"path       {'viper' if trial.first['viper'] else 'bytecode'}",
        f"RAM        {trial.first['heap']:,} bytes for Tally and Legions",
        f"add        {trial.first['us']:.1f} microseconds a key, with the loop around it",
    ]


def _linked(
    board: Remote, arch: str | None, program: Program, keep: list[str], later: int
) -> tuple[Trial, list[str]]:
    about = board.about
    flash = about["block"] * about["blocks"]
    model = Model(about["name"], arch, about["heap"], flash, about["crc32"])
    built = image.build(program, model, keep)
    sources = [place for place in program.modules.values() if place.suffix == ".py"]
    files = {place: data for place, data in built.files.items() if place != _MAIN}
    board.replace(files, sources + _beside(program), later)
    _installed(board, arch, "linked, ")
    return board.self_test(built.kinds), image.costs(program, built, model)


def _fault(trial: Trial) -> str:
    if trial.wrong:
        return f"{', '.join(trial.wrong)} gave other bytes"
    return "" if trial.room else "the code does not fit in RAM"


def _onto_drive(args: Namespace) -> int:
    """Copy the package to a CircuitPython board. That takes only source, and is not tested."""
    if args.example or args.keep:
        raise UsageError("--example and --keep are for MicroPython; give a drive --main FILE")
    board = drive.Drive(Path(args.port))
    files = {}
    if args.main:
        program = Program(toolchain.firmware(args.main))
        files = {place: image.source(path) for path, place in program.modules.items()}
        files[Path(drive.MAIN)] = image.source(program.main)
        own = board.own_programs()
        if own and not args.force:
            cure = f"--force writes {drive.MAIN} all the same"
            raise TallyError(f"the board has a {own[0].name}, so nothing was changed; {cure}")
    print(f"board      {printable(board.name)}, CircuitPython {printable(board.version)}")
    settings = board.deeper_stack()
    board.install(settings | files)
    print(f"installed  {printable(board.root / image.PACKAGE)}, as source")
    if settings:
        print(f"settings   {drive.STACK_SETTING} = {drive.STACK_BYTES}, in settings.toml")
    if args.main:
        print(f"{drive.MAIN}    {Path(args.main).name}; the board runs it now: tinytally decode")
    return 0


def run(args: Namespace) -> int:
    """Install with native code; or with bytecode, if that fails its test."""
    if args.port and Path(args.port).is_dir():
        return _onto_drive(args)
    if args.keep and not args.main:
        raise UsageError("--keep goes with --main: without that, the whole package is installed")
    main = (args.main or args.example) and toolchain.firmware(args.main or args.example)
    program = Program(main) if args.main else None
    text = image.source(main) if main else b""
    port = args.port or ports.only_board()
    ports.open_port(port, ports.Options()).close()  # for a better message than mpremote's
    board = Remote(port)
    if main and not args.force:
        _check_names(board, program)
    arch = None if args.source else toolchain.target(board.about["mpy"])
    native = board.about["viper"] if arch is None else arch not in ("bytecode", "xtensa")
    native = native and not args.bytecode and not (program and arch is None)
    print(f"board      {printable(board.about['name'])}, MicroPython {board.version}")
    for viper in [True, False] if native else [False]:
        say("copying...")
        form = arch if viper else arch and "bytecode"
        if program:
            trial, costs = _linked(board, form, program, args.keep, len(text))
        else:
            trial, costs = _whole(board, form, viper, len(text))
        if not (fault := _fault(trial)):
            break
        if not viper:
            cure = "try --source" if trial.wrong else "link a small program, with --main FILE"
            raise TallyError(f"the self-test failed: {fault}; {cure}")
        print(f"self-test  with native code, {fault}: falling back to bytecode")
    kinds = ", ".join(trial.right) if program else f"all {len(trial.right)} kinds"
    outcome = f"{kinds} gave the known bytes" if kinds else "it loads, and updates no sketch"
    print(f"self-test  passed: {outcome}", *costs, sep="\n")
    if main:
        board.copy({_MAIN: text})
        print(f"main.py    {main.name}; reset the board, then: tinytally decode {port}")
    return 0
