"""What the tests of today's examples and of the released ones share."""

import base64
import json
import random
import re
from datetime import UTC, datetime
from pathlib import Path

from helpers import ROOT
from tinytally_host import answers
from tinytally_host.plan import airtime

RELEASED = ROOT / "tests" / "released" / "6d80a53" / "firmware"
LAYOUTS = {}  # by firmware, since each takes seconds to build


def addresses(start, count):
    return [b"\x24\x6f\x28" + i.to_bytes(3) for i in range(start, start + count)]


def models(path):
    return re.search(r"^Boards: (.*)\.$", path.read_text(), re.M)[1].split(", ")


def door(board, firmware="footfall", secret="0123456789abcdef", model=None):
    board.start(model=model)
    board.eval(f"with open('footfall.secret', 'w') as file: file.write({secret!r})")
    board.start(firmware)


class Modem:
    """A Wio-E5 as its drivers describe it, and the network behind it."""

    def __init__(self, board, loss=0.0):
        self.board, self.loss, self.rng = board, loss, random.Random(1)
        self.joined = self.session = False
        self.errors, self.log, self.commands, self.on_air = [], "", [], []
        self.asleep, self.largest = False, 51
        board.connect(1, self)

    def arrives(self):
        return self.rng.random() >= self.loss

    def __call__(self, data):
        if self.asleep:  # it wakes, and the command is lost
            self.asleep = False
            return b"+LOWPOWER: WAKEUP\r\n"
        if data.strip() in (b"AT", b"AT+LOWPOWER"):
            self.asleep = b"LOWPOWER" in data
            return b"+LOWPOWER: SLEEP\r\n" if self.asleep else b"+AT: OK\r\n"
        self.commands.append(data.strip())
        tag = re.match(rb"AT(\+\w+)", data)[1].decode()
        lines = self.errors.pop(0) if self.errors else self.answer(tag, data)
        return "".join(f"{tag}: {text}\r\n" for text in lines).encode()

    def answer(self, tag, data):
        now = self.board._machine.epoch + self.board._machine.now / 1e6
        if tag == "+JOIN":
            if self.joined and b"FORCE" not in data:
                return ["Joined already"]
            self.on_air.append((now, airtime.seconds(10, 12)))
            self.joined = self.session = self.arrives() and self.arrives()
            return ["Start", "Network joined" if self.joined else "Join failed", "Done"]
        if not self.joined:
            return ["Please join network first"]
        packet = bytes.fromhex("".join(re.findall(r'"(\w+)"', data.decode())))
        if len(packet) > self.largest:
            return [f"Length error {self.largest}"]
        self.on_air.append((now, airtime.seconds(len(packet), 12)))
        if heard := self.session and self.arrives():
            up = {"frm_payload": base64.b64encode(packet).decode(), "f_port": 8}
            when, ids = datetime.fromtimestamp(now, UTC).isoformat(), {"device_id": "field"}
            message = {"end_device_ids": ids, "received_at": when, "uplink_message": up}
            self.log += json.dumps(message) + "\n"
        return ["Start", "Wait ACK", *["ACK Received"] * (heard and self.arrives()), "Done"]


def heard(modem, command, firmware="lorawan"):
    if firmware not in LAYOUTS:
        assert command("build", firmware, "--model=esp32", "--layout=layout").status == 0
        LAYOUTS[firmware] = Path("layout").read_bytes()
    Path("layout").write_bytes(LAYOUTS[firmware])
    rows = answers(modem.log.encode(), layout="layout", by="device", quantiles=[0.5])
    return {row.get("slot_name") or row.get("stat") or row["name"]: row for row in rows}
