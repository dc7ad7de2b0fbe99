"""The `tinytally` command's arguments. Each command's work is in `commands`, loaded on use."""

import argparse
import gc
import os
import sys
from importlib import import_module

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable, Sequence
    from types import ModuleType

_UNITS = {"s": 1, "m": 60, "h": 3600, "d": 86400, "w": 604800}


def share(text: str) -> float:
    """0.02, or 2%."""
    return float(text[:-1]) / 100 if text.endswith("%") else float(text)


def shares(text: str) -> tuple[float, ...]:
    return tuple(share(part.strip()) for part in text.split(","))


def count(text: str) -> int:
    """1000000, 1_000_000 or 1e6."""
    value = float(text)
    if not 1 <= value <= 1e15 or value % 1:
        raise ValueError(text)
    return int(value)


def positive(text: str) -> float:
    if not 0 < float(text) < 1e15:
        raise ValueError(text)
    return float(text)


def duration(text: str) -> float:
    """Seconds, or a number with s, m, h, d or w."""
    return positive(text[:-1]) * _UNITS[text[-1]] if text[-1:] in _UNITS else positive(text)


def days(text: str) -> float:
    if not text.endswith(("h", "d", "w")) or duration(text) < _UNITS["d"]:
        raise argparse.ArgumentTypeError(f"give a day or more, such as 90d, not {text!r}")
    return duration(text)


def grouping(text: str) -> str:
    if text not in ("device", "period", "fleet") and not (text[:4] == "tag:" and text[4:]):
        raise argparse.ArgumentTypeError(f"use device, period, fleet or tag:NAME, not {text!r}")
    return text


def port(text: str) -> int:
    if not 0 < int(text) < 256:
        raise ValueError(text)
    return int(text)


def _radio(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("radio packets").add_argument
    add("--layout", action="append", default=[], metavar="FILE", help="a dump of their program")
    add("--fport", action="append", default=[], type=port, help="skip uplinks on other ports")


def _serial(parser: argparse.ArgumentParser, stops: bool = True) -> None:
    group = parser.add_argument_group("serial port")
    way = group.add_mutually_exclusive_group().add_argument
    way("--listen", action="store_true", help="wait for a dump, and send nothing")
    if stops:
        way("--interrupt", action="store_true", help="stop the program, and fetch over its REPL")
    add, every = group.add_argument, 2 if stops else 60
    add("--baud", type=count, default=115200, help="default: 115200")
    add("--timeout", type=duration, default=10, help="how long to wait (default: 10s)")
    add("--every", type=duration, default=every, help=f"time between requests (default: {every}s)")
    add("--lines-off", action="store_true", help="clear RTS and DTR, for boards that they stop")


def _zone(add: "Callable[..., object]") -> None:
    add("--zone", help="of days and times, such as UTC or Europe/Oslo (default: local)")


def _inputs(parser: argparse.ArgumentParser, nargs: str = "+") -> None:
    add = parser.add_argument_group("input").add_argument
    add("sources", nargs=nargs, metavar="SOURCE", help="a port, log, database, folder, image or -")
    add("--in-order", action="store_true", help="dumps with no times are in the order of sending")
    add("--device", action="append", default=[], help="only this device; * and ? match")
    add("--period", action="append", default=[], help="only this period")
    add("--name", action="append", default=[], help="only this sketch")
    add("--tag", action="append", default=[], metavar="NAME=VALUE", help="only with this tag")
    add("--scheduler", metavar="ADDRESS", help="read the files on this Dask cluster")
    add = parser.add_argument_group("window").add_argument
    add("--since", metavar="TIME", help="such as 24h, today, or 2027-03-01T08:00")
    add("--until", metavar="TIME", help="the same; the window includes it")
    add("--per", metavar="SPAN", help="answer for each 15m, 1h, 1d or 1w")
    _zone(add)
    _radio(parser)
    _serial(parser)


def _level(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--level", type=share, default=0.95, help="of intervals (default: 0.95)")


def _quantiles(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("--quantiles", type=shares, default=(0.5, 0.9, 0.99), metavar="Q,Q", help="as in 0.5,0.99")


def _table(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--column", help="its heading, or its number from 1")
    text = "skip this word or number, as in --missing=-127"
    parser.add_argument("--missing", action="append", default=[], metavar="VALUE", help=text)
    parser.add_argument("--decimal", choices=".,", metavar="MARK", help="if . or , is in doubt")


def _decode(parser: argparse.ArgumentParser) -> None:
    form = parser.add_mutually_exclusive_group().add_argument
    form("--json", dest="form", action="store_const", const="json", help="one object a line")
    form("--csv", dest="form", action="store_const", const="csv", help="one row an answer")
    add = parser.add_argument
    add("--by", type=grouping, help="combine all else: device, period, fleet or tag:NAME")
    _level(parser)
    add("--method", help="liquid (Legions), chernoff or chernoff-shortest (HLL), band (histogram)")
    add("--side", choices=("both", "lower", "upper"), default="both", help="the bounds to give")
    _quantiles(parser)
    add("--all-slots", action="store_true", help="show untouched counters too")
    add("--total", action="store_true", help="add each counter bank's total")
    add("--stats", action="store_true", help="add each histogram's minimum, maximum and mean")
    add("--last", type=duration, metavar="SPAN", help="only this much of each sliding window")
    add("--follow", action="store_true", help="keep reading, and show each new answer")
    add("--log", metavar="FILE", help="append each frame to this file")
    _inputs(parser, "*")


def _sketch(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add(
        "kind",
        metavar="KIND",
        help="counter, summary, histogram, legions, frequent, recent, hll...",
    )
    add("file", nargs="?", default="-", metavar="FILE", help="a value a line (default: stdin)")
    add("--bytes", type=int, required=True, metavar="N", help="the size of the state")
    _table(parser)
    add("--keys", choices=("text", "int", "hex"), default="text", help="as the board adds them")
    add("--name", help="of the sketch (default: the column's, or the kind)")
    add("--device", default="host", help="default: host")
    add("--period", help="a label")
    add("--seed", type=int, help="of a distinct counter's hash, or a counter's generator")
    add("--set", action="append", default=[], metavar="NAME=VALUE", help="such as step=0.1")
    add("--frequencies", type=int, metavar="K", help="count keys seen 1, 2... K or more times")
    add("--counts", metavar="COLUMN", help="with --frequencies: each row's count (default: 1)")


def _merge(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--as", dest="title", default="fleet", help="the result's device name")
    _inputs(parser)


def _overlap(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add(
        "-a", action="append", default=[], metavar="WHAT", help="A is this device, period or sketch"
    )
    add("-b", action="append", default=[], metavar="WHAT", help="and B this; both may repeat")
    add("--json", action="store_true", help="one object a line")
    _level(parser)
    _inputs(parser)


def _compare(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    like = "a tag (fw=1.2), devices (lab-*) or a span (48h..24h); or several, with commas"
    add("-a", required=True, metavar="GROUP", help=like)
    add("-b", required=True, metavar="GROUP", help="the same; each change is from a to b")
    text = "exit with 3 if a row shows that, or with 4 if none has a verdict"
    add("--fail-on", choices=("change", "rise", "fall"), help=text)
    add("--json", action="store_true", help="one object a line")
    _quantiles(parser)
    _level(parser)
    _inputs(parser)


def _plan(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    topics = (
        "distinct, overlap, counters, histogram, flash, radio, or a kind (default: the first four)"
    )
    add("topic", nargs="?", metavar="TOPIC", help=topics)
    goal = parser.add_mutually_exclusive_group().add_argument
    goal("--bytes", type=count, metavar="N", help="what do so many bytes buy?")
    goal("--error", type=share, help="how many bytes for this error, such as 2%%?")
    goal("--payload", type=count, metavar="N", help="what is the best for one such radio packet?")
    goal("--within", type=positive, metavar="X", help="how many for even bins, with this error?")
    add("--count", type=count, help="distinct keys, values, or most events a slot (default: 1e6)")
    add("--slots", type=count, default=32, help="counters in a bank (default: 32)")
    add("--shared", type=share, default=0.1, help="overlap: the share in both (default: 10%%)")
    add("--json", action="store_true", help="one object a line")
    group = parser.add_argument_group("histogram")
    data = group.add_mutually_exclusive_group().add_argument
    data("--range", type=float, nargs=2, metavar=("LOW", "HIGH"), help="values spread over this")
    data(
        "--distribution", default="lognormal", help="exponential, pareto:1, lognormal:1, normal:0,1"
    )
    data("--sample", metavar="FILE", help="values like these")
    group.add_argument("--resolution", type=positive, help="values are multiples of this")
    _table(parser)
    add = parser.add_argument_group("flash").add_argument
    text = "a dump, for radio too (default: Legions of --bytes)"
    add("--layout", action="append", metavar="FILE", help=text)
    add("--rate", type=positive, default=1, help="events a second into each sketch (default: 1)")
    add("--save-every", type=duration, default=60, help="default: 60s")
    add("--reset-every", type=duration, help="a period's length, such as 1d (default: for ever)")
    add("--blocks", type=count, default=16, help="that the store may wear (default: 16)")
    add("--block-bytes", type=count, default=4096, help="default: 4096")
    add("--program-bytes", type=count, default=256, help="default: 256")
    add("--endurance", type=count, default=100_000, help="erases a block lasts (default: 1e5)")


def _simulate(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("firmware", nargs="?", metavar="FILE", help="or an example's name; none: a bare board")
    add("--model", help="behave as this board: pico, pico-w, esp32, esp32-c3, esp8266...")
    add("--linked", action="store_true", help="with only the code that `build` would give it")
    add("--heap", type=count, metavar="KIB", help="free heap (default: the model's, or 192)")
    add("--route", action="append", default=[], metavar="HOST=PORT", help="to a port on loopback")
    add("--speed", type=positive, default=1, help="of the board's clock (default: 1)")
    add("--duration", type=duration, help="stop after so much board time")
    add("--chip", type=count, default=1, metavar="N", help="its own id, for each board of a fleet")
    add("--flash", metavar="FILE", help="keep the flash in this image between runs")
    add("--layout", metavar="FILE", help="write its layout here; and with no --duration, end")
    add("--micropython", metavar="PATH", help="run this binary; or arm, for 32 bits")


def _keep(parser: argparse.ArgumentParser) -> None:
    text = "keep this class or method, which only getattr or the REPL reaches"
    parser.add_argument("--keep", action="append", default=[], metavar="NAME", help=text)


def _build(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("file", metavar="FILE", help="the program, or an example's name")
    add("--model", required=True, help="such as pico, pico-w, esp32, esp32-c3 or esp8266")
    add("-o", "--output", default="build", metavar="DIR", help="default: build")
    add("--layout", metavar="FILE", help="also write the layout that its radio packets need")
    _keep(parser)


def _install(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("port", nargs="?", metavar="PORT", help="default: the only board")
    program = parser.add_mutually_exclusive_group().add_argument
    program("--example", metavar="NAME", help="also copy this example, or this file, as main.py")
    program("--main", metavar="FILE", help="copy this as main.py, with only the code that it uses")
    _keep(parser)
    add("--force", action="store_true", help="replace a main.py that is there")
    add("--source", action="store_true", help="send .py files instead of .mpy")
    add("--bytecode", action="store_true", help="send no native code: slower, and less RAM")


def _formatter(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("layouts", nargs="+", metavar="LAYOUT", help="a file with a dump of each firmware")
    add("--fport", action="append", default=[], type=port, help="ignore uplinks on other ports")
    _quantiles(parser)
    _level(parser)


def _report(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("-o", "--output", default="report.html", help="default: report.html")
    _level(parser)
    _inputs(parser)


def _metrics(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("metrics").add_argument
    add("--serve", nargs="?", const="9464", metavar="[HOST:]PORT", help="default: 127.0.0.1:9464")
    add("--otlp", metavar="URL", help="send to this OTLP/HTTP metrics endpoint")
    add("--window", action="append", default=[], metavar="SPANS", help="answer for these: 1h,24h")
    text = "add a histogram for rate(), with fixed buckets over this range"
    add("--buckets", type=float, nargs=2, metavar=("LOW", "HIGH"), help=text)
    add("--scale", type=int, default=8, help="the finest histogram scale to export (default: 8)")
    _level(parser)


def _export(parser: argparse.ArgumentParser) -> None:
    text = "write Prometheus's text format (default: stdout)"
    parser.add_argument("-o", "--output", metavar="FILE", help=text)
    _metrics(parser)
    _inputs(parser)


def _collect(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("sources", nargs="*", metavar="SOURCE", help="mqtt://HOST/TOPIC, a port, log, folder or -")
    add("--db", required=True, metavar="FILE", help="the database, which is made if need be")
    add("--follow", action="store_true", help="go on reading logs as they grow")
    add("--keep", type=days, metavar="SPAN", help="thin frames older than this to one a day")
    add("--ca", metavar="FILE", help="the certificate authority of an mqtts:// broker")
    _zone(add)
    _metrics(parser)
    _radio(parser)
    _serial(parser, stops=False)
    parser.set_defaults(interrupt=False)


# By job: each command's arguments, what it gives, and an example.
_JOBS = {
    "before flashing": {
        "plan": (_plan, "what a budget buys, on flash and on the air", "distinct --error 2%"),
        "sketch": (
            _sketch,
            "a dump from your own data",
            "histogram temps.csv --bytes 64 --column temp --missing=-127",
        ),
        "simulate": (
            _simulate,
            "run firmware on real MicroPython, behind a serial port",
            "main.py --model pico-w --speed 60",
        ),
    },
    "onto a board": {
        "build": (_build, "link a program with only the code that it uses", "main.py --model pico"),
        "install": (_install, "put the package on a board, and test it there", "--example health"),
        "formatter": (
            _formatter,
            "JavaScript that decodes packets in a LoRaWAN network",
            "layout.txt > formatter.js",
        ),
    },
    "answers": {
        "decode": (
            _decode,
            "answers from a port, logs, a database, packets or a flash image",
            "fleet.db --since 24h --by fleet",
        ),
        "compare": (
            _compare,
            "what changed between two versions, groups or times",
            "fleet.db -a fw=1.2 -b fw=1.3 --fail-on rise",
        ),
        "overlap": (_overlap, "how two sets of keys overlap", "doors.log -a door-0 -b door-1"),
        "merge": (_merge, "one dump from many", "doors.log --period day-1 > day-1.txt"),
    },
    "watching a fleet": {
        "collect": (
            _collect,
            "keep what a fleet sends in one file, and serve a live page",
            "mqtt://broker --db fleet.db --serve",
        ),
        "report": (_report, "that page as one file", "fleet.db --since 7d -o week.html"),
        "export": (_export, "metrics for Prometheus or OpenTelemetry", "logs/ --window 1h --serve"),
    },
}
_COMMANDS = {name: command for job in _JOBS.values() for name, command in job.items()}


def _parse(argv: "Sequence[str]") -> tuple[str, argparse.Namespace]:
    form = argparse.RawDescriptionHelpFormatter
    if argv and argv[0] in _COMMANDS:
        arguments, summary, example = _COMMANDS[name := argv[0]]
        ending = f"example:\n  tinytally {name} {example}"
        parser = argparse.ArgumentParser(f"tinytally {name}", None, summary, ending, [], form)
        arguments(parser)
        return name, parser.parse_intermixed_args(argv[1:])
    from tinytally import __version__

    jobs = (
        "\n".join([f"{job}:", *(f"  {name:<11}{command[1]}" for name, command in own.items())])
        for job, own in _JOBS.items()
    )
    about = "\n\n".join(["Answers from tiny devices.", *jobs])
    ending = "`tinytally COMMAND --help` has each one's options, and an example."
    parser = argparse.ArgumentParser("tinytally", "%(prog)s COMMAND ...", about, ending, [], form)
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
        gc.enable()


def _fail(cause: object, status: int) -> int:
    from tinytally_host.present.output import say  # loads NumPy, which is for `_load` to do

    say(cause)
    return status


def main(argv: "Sequence[str] | None" = None) -> int:
    """Returns 0 for answers, 1 for nothing usable or some damage, 2 for a wrong call."""
    command, args = _parse(sys.argv[1:] if argv is None else argv)
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # threads cost more than our small matrices
    from tinytally_host.errors import TallyError, UsageError

    if hasattr(sys.stdout, "reconfigure"):
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        status: int = _load(command, whole_process=argv is None).run(args)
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
