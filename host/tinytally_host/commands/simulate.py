"""`tinytally simulate`: run firmware on real MicroPython, behind a serial port."""

from __future__ import annotations

import contextlib
import signal
import sys
import time
from argparse import ArgumentParser, Namespace
from pathlib import Path
from typing import TYPE_CHECKING

from tinytally_host.board import toolchain
from tinytally_host.commands import options as shared
from tinytally_host.errors import TallyError, UsageError
from tinytally_host.words.text import say

if TYPE_CHECKING:
    from tinytally_host.sim.board import Board


def options(parser: ArgumentParser) -> None:
    """Declare the command's options."""
    add = parser.add_argument
    add("firmware", nargs="?", metavar="FILE", help="or an example's name; none: a bare board")
    add("--model", help="behave as this board: pico, pico-w, esp32, esp32-c3, esp8266...")
    add("--linked", action="store_true", help="with only the code that `build` would give it")
    add("--heap", type=shared.count, metavar="KIB", help="free heap (default: the model's, or 192)")
    add("--route", action="append", default=[], metavar="HOST=PORT", help="to a port on loopback")
    add("--speed", type=shared.positive, default=1, help="of the board's clock (default: 1)")
    add("--duration", type=shared.span, help="stop after so much board time")
    add(
        "--chip",
        type=shared.count,
        default=1,
        metavar="N",
        help="its own id, for each board of a fleet",
    )
    add("--flash", metavar="FILE", help="keep the flash in this image between runs")
    add("--layout", metavar="FILE", help="write its layout here; and with no --duration, end")
    add("--micropython", metavar="PATH", help="run this binary; or arm, for 32 bits")


def _images(board: Board, name: str | None) -> dict[Path, bytearray]:
    """Return the flash chip for each file, and load those that exist."""
    if not name:
        return {}
    images = {Path(name): board.flash.data, Path(f"{name}.raw"): board.raw_flash.data}
    for path, chip in images.items():
        if path.exists():
            data = path.read_bytes()
            formatted = chip is board.raw_flash.data or b"littlefs" in data[:8192]
            if len(data) != len(chip) or not formatted:
                raise TallyError(
                    f"{path} is not a simulated board's flash, of this model: name a new file"
                )
            chip[:] = data
    return images


def _watch(board: Board, duration: float | None) -> str | None:
    """Show the console until the time is up. Return the cause, if the firmware fails."""
    machine = board._machine
    end = (duration or float("inf")) * 1e6
    while True:
        time.sleep(0.02)
        with machine.lock:
            data = bytes(machine.console)
            failure = machine.failure
            done = machine.now >= end
            machine.console.clear()
            machine.uart_output.clear()
            machine.boot_ends.clear()
            if machine.state == "repl":
                machine.now = machine.horizon
            elif machine.horizon >= end and not machine.settled and not done:
                if time.monotonic() - machine.active_at > board.timeout:
                    failure = f"it has not slept for {board.timeout:g} s, so its clock stands still"
        if not machine.port.in_raw_repl:
            sys.stdout.buffer.write(data)
            sys.stdout.flush()
        if failure or done:
            return failure and failure.strip().splitlines()[-1]


def run(args: Namespace) -> int:
    """Run the board, and show its console."""
    binary = toolchain.micropython(args.micropython)
    from tinytally_host.sim.board import Board
    from tinytally_host.sim.machine import POWER_ON

    if args.layout:
        from tinytally_host.sim import layouts

        if not args.firmware:
            raise UsageError("--layout needs a program")
        program = toolchain.firmware(args.firmware)
        for text in layouts.write(program, args.model, Path(args.layout), str(binary)):
            say(text)
        if not args.duration:
            return 0
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    if args.chip >> 24:
        raise UsageError("--chip takes a number up to 16,777,215")
    chip_id = b"\x02TT" + args.chip.to_bytes(3, "big")
    with Board(micropython=binary, unique_id=chip_id, epoch=int(time.time())) as board:
        board._mount(args.firmware, args.heap and args.heap << 10, args.model, args.linked)
        images = _images(board, args.flash)
        machine = board._machine
        failure = None
        for route in args.route:
            host, _, number = route.partition("=")
            if not number.isdecimal():
                raise UsageError(f"--route takes a name and a port, as in broker=1883: {route!r}")
            board.route(host, int(number))
        with machine.lock:  # so that the clock starts with the board
            port = board.open_port(args.speed)
            machine.restart(POWER_ON)
        say(f"the board's port is {port}; try: tinytally decode {port}")
        print(port, flush=True)
        with contextlib.suppress(KeyboardInterrupt):
            failure = _watch(board, args.duration)
        if failure:
            say(f"the firmware failed: {failure}")
        with machine.lock:
            for path, chip in images.items():
                if chip.strip(b"\xff") or path.exists():
                    path.write_bytes(chip)
    return int(bool(failure))
