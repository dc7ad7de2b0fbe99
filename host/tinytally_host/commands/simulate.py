from __future__ import annotations

import contextlib
import signal
import sys
import time
from argparse import Namespace
from pathlib import Path

from tinytally_host import toolchain
from tinytally_host.errors import TallyError
from tinytally_host.output import say


def run(args: Namespace) -> int:
    binary = toolchain.micropython(args.micropython)
    from tinytally_host.sim.board import Board
    from tinytally_host.sim.machine import POWER_ON

    image, status = args.flash and Path(args.flash), 0
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    with Board(args.heap << 10, micropython=binary, epoch=int(time.time())) as board:
        if image and image.exists():
            data = image.read_bytes()
            if len(data) != len(board.flash.data) or b"littlefs" not in data[:8192]:
                raise TallyError(f"{image} is not a simulated board's flash: name a new file")
            board.flash.data[:] = data
        machine = board._machine
        board._load(args.firmware)
        with machine.lock:  # so that the clock starts with the board
            port = board.open_port(args.speed)
            machine.restart(POWER_ON)
        say(f"the board's port is {port}; try: tinytally decode {port}")
        print(port, flush=True)
        with contextlib.suppress(KeyboardInterrupt):
            done = False
            while not status and not done:
                time.sleep(0.02)
                with machine.lock:
                    data, status = bytes(machine.console), int(bool(machine.failure))
                    done = args.duration and machine.now >= args.duration * 1e6
                    machine.console.clear()
                    machine.uart_output.clear()
                    if machine.state == "repl":
                        machine.now = machine.horizon
                if not machine.port.in_raw_repl:
                    sys.stdout.buffer.write(data)
                    sys.stdout.flush()
        if status:
            say(f"the firmware failed: {str(machine.failure).strip().splitlines()[-1]}")
        if image:
            with machine.lock:
                image.write_bytes(board.flash.data)
    return status
