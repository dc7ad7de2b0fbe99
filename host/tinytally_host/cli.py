"""The `tinytally` command. Each command's module in `commands` is loaded only when it is used."""

import argparse
import gc
import os
import re
import sys
from importlib import import_module

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Sequence
    from types import ModuleType
    from typing import NoReturn

# By job: what each command gives, and an example of its arguments.
_JOBS = {
    "before flashing": {
        "plan": ("what a budget buys, on flash and on the air", "distinct --error 2%"),
        "sketch": (
            "a dump from your own data",
            "histogram temps.csv --bytes 64 --column temp --missing=-127",
        ),
        "simulate": (
            "run firmware on real MicroPython, behind a serial port",
            "main.py --model pico-w --speed 60",
        ),
    },
    "onto a board": {
        "build": ("link a program with only the code that it uses", "main.py --model pico"),
        "install": ("put the package on a board, and test it there", "--example health"),
        "library": ("the C library, as a zip that the Arduino IDE takes", "-o tinytally.zip"),
        "formatter": (
            "JavaScript that decodes packets in a LoRaWAN network",
            "layout.txt > formatter.js",
        ),
    },
    "answers": {
        "decode": (
            "answers from a port, logs, a database, packets or a flash image",
            "fleet.db --since 24h --by fleet",
        ),
        "compare": (
            "what changed between two versions, groups or times",
            "fleet.db -a fw=1.2 -b fw=1.3 --fail-on rise",
        ),
        "overlap": ("how two sets of keys overlap", "doors.log -a door-0 -b door-1"),
        "merge": ("one dump from many", "doors.log --period day-1 > day-1.txt"),
    },
    "watching a fleet": {
        "collect": (
            "keep what a fleet sends in one file, and serve a live page",
            "mqtt://broker --db fleet.db --serve",
        ),
        "check": (
            "the boards that are silent, odd or past a limit, and what changed",
            'fleet.db --since 24h --alert "battery min < 3.3"',
        ),
        "notify": ("send a test message to where findings would go", "ntfys://my-topic"),
        "forget": (
            "remove a device, or all before a date, from that file for good",
            "fleet.db --device old-7",
        ),
        "repair": ("a new file from all that can be read of a damaged one", "bad.db -o fleet.db"),
        "report": ("the live page as one file", "fleet.db --since 7d -o week.html"),
        "export": ("metrics for Prometheus or OpenTelemetry", "logs/ --window 1h --serve"),
    },
}
_COMMANDS = {name: command for job in _JOBS.values() for name, command in job.items()}


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> "NoReturn":
        from tinytally_host.errors import without_passwords

        if message.startswith(("unrecognized", "ambiguous")):  # a URL to notify is all secret
            message = re.sub(r"://\S+", "://...", message)
        super().error(without_passwords(message))


def _parser(prog: str, description: str, epilog: str) -> argparse.ArgumentParser:
    form = argparse.RawDescriptionHelpFormatter
    return _Parser(prog, description=description, epilog=epilog, formatter_class=form)


def _command_in(argv: "Sequence[str]") -> str:
    """Return the command's name. Without one, print the list of commands or an error, and exit."""
    if argv and argv[0] in _COMMANDS:
        return argv[0]
    from tinytally import __version__

    paragraphs = ["Answers from tiny devices."]
    for job, commands in _JOBS.items():
        lines = [f"  {name:<11}{summary}" for name, (summary, _) in commands.items()]
        paragraphs.append("\n".join([f"{job}:", *lines]))
    ending = "`tinytally COMMAND --help` has each one's options, and an example."
    parser = _parser("tinytally", "\n\n".join(paragraphs), ending)
    parser.usage = "%(prog)s COMMAND ..."
    parser.add_argument("--version", action="version", version=f"tinytally {__version__}")
    parser.add_argument("command", choices=_COMMANDS, metavar="COMMAND", help=argparse.SUPPRESS)
    parser.parse_args(argv[:1])
    raise SystemExit("tinytally: the command comes first")


def _load(command: str, whole_process: bool) -> "ModuleType":
    """Modules last as long as the process, so the collector need not walk them, now or at exit."""
    name = f"tinytally_host.commands.{command}"
    if not whole_process or not gc.isenabled():
        return import_module(name)
    gc.disable()
    try:
        return import_module(name)
    finally:
        gc.freeze()
        gc.set_threshold(50_000)  # totals are many small objects, with no cycles
        gc.enable()


def _parse(argv: "Sequence[str]", whole_process: bool = False) -> tuple[str, argparse.Namespace]:
    """Return the command's name and its arguments. Their `run` is the command's own."""
    name = _command_in(argv)
    summary, example = _COMMANDS[name]
    parser = _parser(f"tinytally {name}", summary, f"example:\n  tinytally {name} {example}")
    module = _load(name, whole_process)
    module.options(parser)
    parser.set_defaults(run=module.run, opened=[])  # the histories of databases that it opens
    return name, parser.parse_intermixed_args(argv[1:])


def _run(args: argparse.Namespace) -> int:
    try:
        return int(args.run(args))
    except Exception as error:
        for history in args.opened:
            history.blame_any_damage(error)
        raise


def _fail(cause: object, status: int) -> int:
    from tinytally_host.words.text import say

    say(cause)
    return status


def main(argv: "Sequence[str] | None" = None) -> int:
    """Run a command. Return 0 for answers, 1 for damage or nothing usable, 2 for a wrong call."""
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # threads cost more than our small matrices
    from tinytally_host.errors import TallyError, UsageError

    if hasattr(sys.stdout, "reconfigure"):
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        _, args = _parse(sys.argv[1:] if argv is None else argv, whole_process=argv is None)
        status = _run(args)
        sys.stdout.flush()
        return status
    except TallyError as error:
        return _fail(error, 2 if isinstance(error, UsageError) else 1)
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 0
    except OSError as error:
        return _fail(f"{error.filename}: {error.strerror}" if error.filename else error, 1)
    except KeyboardInterrupt:
        return 130
