"""A fleet to try: a broker, simulated boards on two versions of `mqtt`, and the collector."""

from __future__ import annotations

import contextlib
import random
import signal
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from tinytally_host import TallyError
from tinytally_host.board import toolchain
from tinytally_host.sim.boards import Boards
from tinytally_host.sim.broker import Broker

BOARDS = 14
HOURS = 9  # that they have already run when the page opens
# The job takes a random time, whose long tail the newer version makes longer.
JOB = """import math, random

def work() -> None:
    normal = sum(random.random() for _ in range(3)) * 2 - 3
    time.sleep_us(int({usual} * math.exp({spread} * normal)))
    if random.random() < 0.01:
        raise OSError("the sensor did not answer")
"""
# From the moment the page opens, each board works and reports often, and at once.
HURRY = (
    "WORK_S = 2; monitor._report_s = 20; monitor._report_at = monitor._send_at = monitor._next = 0"
)


def firmware(folder: Path, number: int, rng: random.Random) -> Path:
    """Write one board's version of the example, and return its path."""
    newer = number % 2
    site = ("north", "south")[number // 2 % 2]
    job = JOB.format(usual=round(rng.gauss(2000, 150)), spread=0.8 if newer else 0.3)
    text = toolchain.firmware("mqtt").read_text()
    for old, new in {
        '{"fw": "1.0", "site": "north"}': repr({"fw": ("1.2", "1.3")[newer], "site": site}),
        "WORK_S = 5": "WORK_S = 20",
        "tags=TAGS": f"device='node-{number + 1:02}', tags=TAGS, report_s=3600",
        "def work() -> None:\n": job,
    }.items():
        assert old in text, old
        text = text.replace(old, new)
    path = folder / f"node{number}" / "main.py"
    path.parent.mkdir()
    path.write_text(text)
    return path


def main() -> None:
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    print(f"Running {BOARDS} boards through their last {HOURS} hours...", file=sys.stderr)
    with contextlib.ExitStack() as stack, contextlib.suppress(KeyboardInterrupt):
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        rng = random.Random(1)
        broker = stack.enter_context(Broker())
        command = "collect", broker.url, "--db", str(folder / "fleet.db"), "--serve", "0"
        collector = subprocess.Popen(
            [sys.executable, "-m", "tinytally_host", *command], stderr=subprocess.PIPE, text=True
        )
        stack.enter_context(collector)
        stack.callback(collector.terminate)
        fleet = stack.enter_context(Boards(BOARDS, epoch=int(time.time()) - HOURS * 3600))
        for number, board in enumerate(fleet):
            board.start(firmware(folder, number, rng), model="pico-w")
        for hour in range(HOURS):  # they keep each hour, and send them all with their first report
            fleet.run(hours=1)
            if hour % 2:
                fleet[4].cut_power()
        assert collector.stderr
        first_message = collector.stderr.readline()
        if "serving " not in first_message:
            raise TallyError(f"the collector did not start: {first_message}")
        collector.stderr.readline()  # which comes when it has subscribed
        fleet.run(max(0, time.time() - fleet[0].now))
        for board in fleet:
            board.route("broker", broker.port)
            board.eval(HURRY)
        fleet.run(20)
        print(f"The page is at {first_message.split()[-1]}\nCtrl-C ends it all.", flush=True)
        while collector.poll() is None:
            time.sleep(1)
            fleet.run(max(0, time.time() - fleet[0].now))


if __name__ == "__main__":
    try:
        main()
    except TallyError as error:
        sys.exit(f"demo: {error}")
