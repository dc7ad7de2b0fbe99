"""The options that several commands share. `grammar` reads their values."""

from __future__ import annotations

from argparse import ArgumentParser, ArgumentTypeError
from collections.abc import Callable
from typing import TypeVar

from tinytally_host import grammar
from tinytally_host.errors import UsageError

T = TypeVar("T")


def _for_argparse(read: Callable[[str], T]) -> Callable[[str], T]:
    """Return a reader whose refusals argparse prints beside the option's name."""

    def checked(text: str) -> T:
        try:
            return read(text)
        except UsageError as error:
            raise ArgumentTypeError(str(error)) from None

    return checked


count = _for_argparse(grammar.count)
positive = _for_argparse(grammar.positive)
fraction = _for_argparse(grammar.fraction)
fractions = _for_argparse(grammar.fractions)
span = _for_argparse(grammar.span)


def fport(text: str) -> int:
    """Read the number of a LoRaWAN port."""
    if not 0 < int(text) < 256:
        raise ValueError(text)
    return int(text)


def add_level(parser: ArgumentParser) -> None:
    parser.add_argument("--level", type=fraction, default=0.95, help="of intervals (default: 0.95)")


def add_quantiles(parser: ArgumentParser) -> None:
    default = 0.5, 0.9, 0.99
    add = parser.add_argument
    add("--quantiles", type=fractions, default=default, metavar="Q,Q", help="as in 0.5,0.99")


def add_zone(add: Callable[..., object]) -> None:
    add("--zone", help="of days and times, such as UTC or Europe/Oslo (default: local)")


def add_alerts(add: Callable[..., object]) -> None:
    text = "a limit for every board, such as 'battery min < 3.3' or 'errors rate > 5 over 1h'"
    add("--alert", action="append", default=[], metavar="RULE", help=text)


def add_radio(parser: ArgumentParser) -> None:
    add = parser.add_argument_group("radio packets").add_argument
    add("--layout", action="append", default=[], metavar="FILE", help="a dump of their program")
    add("--fport", action="append", default=[], type=fport, help="skip uplinks on other ports")


def add_serial(parser: ArgumentParser, once: bool = True) -> None:
    """Add the options for a serial port. Only a command that reads it `once` may stop the board."""
    group = parser.add_argument_group("serial port")
    way = group.add_mutually_exclusive_group().add_argument
    way("--listen", action="store_true", help="wait for a dump, and send nothing")
    if once:
        way("--interrupt", action="store_true", help="stop the program, and fetch over its REPL")
    else:
        parser.set_defaults(interrupt=False)
    every = 2 if once else 60
    add = group.add_argument
    add("--baud", type=count, default=115200, help="default: 115200")
    add("--timeout", type=span, default=10, help="how long to wait (default: 10s)")
    add("--every", type=span, default=every, help=f"time between requests (default: {every}s)")
    add("--lines-off", action="store_true", help="clear RTS and DTR, for boards that they stop")


def add_inputs(parser: ArgumentParser, nargs: str = "+") -> None:
    """Add the sources, and the options that make a `Query` of them."""
    add = parser.add_argument_group("input").add_argument
    add("sources", nargs=nargs, metavar="SOURCE", help="a port, log, database, folder, image or -")
    add("--in-order", action="store_true", help="dumps with no times are in the order of sending")
    add("--device", action="append", default=[], help="only this device; * and ? match")
    add("--period", action="append", default=[], help="only this period")
    add("--name", action="append", default=[], help="only this sketch")
    add("--tag", action="append", default=[], metavar="NAME=VALUE", help="only with this tag")
    add("--scheduler", metavar="ADDRESS", help="do the work on this Dask cluster")
    add = parser.add_argument_group("window").add_argument
    add("--since", metavar="TIME", help="such as 24h, today, or 2027-03-01T08:00")
    add("--until", metavar="TIME", help="the same; the window includes it")
    add("--per", metavar="SPAN", help="answer for each 15m, 1h, 1d or 1w")
    add_zone(add)
    add_radio(parser)
    add_serial(parser)


def add_table(parser: ArgumentParser) -> None:
    """Add the options for reading a user's table."""
    add = parser.add_argument
    add("--column", help="its heading, or its number from 1")
    text = "skip this word or number, as in --missing=-127"
    add("--missing", action="append", default=[], metavar="VALUE", help=text)
    add("--decimal", choices=".,", metavar="MARK", help="if . or , is in doubt")


def add_keep(parser: ArgumentParser) -> None:
    text = "keep this class or method, which only getattr or the REPL reaches"
    parser.add_argument("--keep", action="append", default=[], metavar="NAME", help=text)


def add_metrics(parser: ArgumentParser) -> None:
    """Add the options for exporting metrics."""
    add = parser.add_argument_group("metrics").add_argument
    add("--serve", nargs="?", const="9464", metavar="[HOST:]PORT", help="default: 127.0.0.1:9464")
    add("--otlp", metavar="URL", help="send to this OTLP/HTTP metrics endpoint")
    add("--window", action="append", default=[], metavar="SPANS", help="answer for these: 1h,24h")
    text = "add a histogram for rate(), with fixed buckets over this range"
    add("--buckets", type=float, nargs=2, metavar=("LOW", "HIGH"), help=text)
    add("--scale", type=int, default=8, help="the finest histogram scale to export (default: 8)")
    add_level(parser)
