"""The `lorawan` example, with a pretend modem and network."""

import base64
import json
import random
import re
from datetime import UTC, datetime
from pathlib import Path

import pytest

from helpers import effort, holding, line, one_line, records
from tinytally.histogram import Histogram
from tinytally_host import answers, read
from tinytally_host.plan import airtime

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


class Modem:
    """A Wio-E5 as its drivers describe it, and the network behind it."""

    def __init__(self, board, loss=0.0):
        self.board, self.loss, self.rng = board, loss, random.Random(1)
        self.joined = self.session = False
        self.errors, self.log, self.commands, self.on_air = [], "", [], []
        board.connect(1, self)

    def arrives(self):
        return self.rng.random() >= self.loss

    def __call__(self, data):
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
        self.on_air.append((now, airtime.seconds(len(packet), 12)))
        if heard := self.session and self.arrives():
            up = {"frm_payload": base64.b64encode(packet).decode(), "f_port": 8}
            when, ids = datetime.fromtimestamp(now, UTC).isoformat(), {"device_id": "field"}
            message = {"end_device_ids": ids, "received_at": when, "uplink_message": up}
            self.log += json.dumps(message) + "\n"
        return ["Start", "Wait ACK", *["ACK Received"] * (heard and self.arrives()), "Done"]


def heard(modem, command):
    assert command("build", "lorawan", "--model=esp32", "--layout=layout").status == 0
    rows = answers(modem.log.encode(), layout="layout", by="device", quantiles=[0.5])
    return {row.get("slot_name") or row.get("stat") or row["name"]: row for row in rows}


def test_a_month_of_losses_cuts_and_a_lost_session_counts_every_saved_reading_once(board, command):
    modem, rng, days, cuts = Modem(board, 0.2), random.Random(2), effort(3, 30), 0
    board.set_adc(34, 30_000)
    board.set_adc(35, 36_000)
    board.start("lorawan", model="esp32")
    for quarter in range(4 * days):
        board.run(hours=rng.uniform(4, 8))
        modem.session &= quarter != 4
        if rng.random() < 0.3:
            board.cut_power()
            board.run(60)
            modem.joined, cuts = False, cuts + 1
    modem.loss = 0
    board.run(hours=24.1)
    board.cut_power()
    found, waiting = heard(modem, command), board.frames()[-1]["level"].count
    assert found["count"]["lower"] == found["count"]["upper"] == board.boots - 1 - waiting
    assert found["level"]["count"] == found["count"]["value"] > 90 * days
    assert found["level"]["lower"] <= 30_000 <= found["level"]["upper"] <= 30_016
    assert (found["mean"]["value"], found["boot"]["upper"]) == (3625, 1 + cuts)
    assert b"AT+JOIN=FORCE" in modem.commands
    assert "failed" not in board.output
    assert {len(text) for text in modem.commands if b"HEX" in text} == {13 + 2 * 51}
    for start, _ in modem.on_air:
        assert sum(seconds for at, seconds in modem.on_air if start <= at < start + 3600) < 36


@pytest.mark.parametrize("operations", [0, 1, 2, 3, 5])
def test_a_cut_inside_the_closing_save_loses_no_period(board, command, operations):
    modem = Modem(board)
    board.start("lorawan", model="esp32-c3")
    board.run(hours=5.6)
    board.cut_power(after_operations=operations)
    board.run(hours=1.5)
    assert heard(modem, command)["count"]["upper"] in (24, 25, 26)


@pytest.mark.parametrize(
    "error", [[], ["No band in 13469 ms"], ["LoRaWAN modem is busy"], ["Length error 0"], ["Start"]]
)
def test_after_an_error_of_the_modem_it_sleeps_and_tries_again(board, command, error):
    modem = Modem(board)
    modem.joined, modem.session, modem.errors = True, True, [error]
    board.start("lorawan", model="esp32-s3")
    board.run(23 * 900.1 + (32 if error == ["Start"] else 3))
    assert (len(modem.commands), board._machine.state) == (1 + (error == ["Length error 0"]), "off")
    board.run(minutes=16)
    assert heard(modem, command)["count"]["value"] == 24


def test_a_layout_needs_no_dump_and_no_cable(command, program):
    main = program("time.sleep(20)\ntally.track('later', Histogram(16))\nmachine.deepsleep(5000)")
    for how in ["simulate"], ["build", "--model=esp32", "-o", "../out"]:
        assert command(*how, main, "--layout=layout").status == 0
        assert [list(frame.sketches) for frame in read("layout")] == [["events", "later"]]
    one_line(command("simulate", main, "--layout", main), 2, "not a layout")
    assert (
        "check that events are all"
        in command("simulate", program("import bme280"), "--layout=x").err
    )
    main.write_text("import bme280")
    one_line(command("simulate", main, "--layout=x"), 1, "bme280", "stand-in")


def test_a_stand_in_serves_the_simulator_and_stays_off_the_board(command, program):
    bus = "machine.I2C(0, scl=machine.Pin(22), sda=machine.Pin(21))"
    main = program(f"import bme280, dht\ntally.track(bme280.name({bus}), Histogram(16))")
    (main.parent / "bme280.py").write_text("def name(bus):\n    return bus.readfrom(118, 1)")
    (folder := main.parent / "stand-ins").mkdir()
    (folder / "dht.py").write_text("")
    assert "simulated bus" in command("simulate", main, "--layout=layout").err
    (folder / "bme280.py").write_text("def name(bus):\n    return 'pretend'")
    assert command("build", main, "--model=esp32", "-o", "../out", "--layout=layout").status == 0
    assert list(next(read("layout")).sketches) == ["events", "pretend"]
    assert b"readfrom" in Path("../out/lib/bme280.mpy").read_bytes()
    assert not list(Path("../out").rglob("dht*"))


def test_each_simulated_chip_is_a_device(command):
    runs = (command("simulate", "health", "--duration=1s", f"--chip={n}") for n in (1, 2))
    assert [next(read(run.out.encode())).device for run in runs] == ["025454000001", "025454000002"]


def test_plan_gives_the_time_on_air_of_semtechs_formula(command):
    command("simulate", "lorawan", "--layout=layout")
    rows = records(command("plan", "radio", "--layout=layout", "--json"))
    assert [round(row["ms"], 1) for row in rows[:6]] == [2793.5, 1560.6, 698.4, 390.1, 215.6, 118.0]
    assert (rows[6]["region"], rows[6]["packets"] > 10) == ("US915", True)
    Path("other").write_text(line(holding(n=Histogram(16))))
    both = records(command("plan", "radio", "--layout=layout", "--layout=other", "--json"))
    assert (both[: len(rows)], both[-1]["sketches"]) == (rows, ["n"])
    assert "DR0 (SF12) 2,793" in command("plan", "histogram", "--payload=51").out
