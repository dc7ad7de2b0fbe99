"""`decode` on serial ports, and `simulate` behind one."""

import contextlib
import json
import os
import select
import signal
import socket
import subprocess
import sys
import textwrap
import threading
import time
from pathlib import Path
from types import SimpleNamespace

import pytest
import serial
import serial.rfc2217
from serial.tools import list_ports

from helpers import gate, line, one_line, values
from tinytally_host import read
from tinytally_host.sim.process import raw_pty
from tinytally_host.sources import ports
from tinytally_host.sources.asking import Asker

TINYTALLY = [sys.executable, "-m", "tinytally_host"]
LOOPS = {
    "listen": "while True:\n tally.dump()\n time.sleep(0.2)",
    "poll": "link = Link(tally)\nwhile True:\n link.poll()\n time.sleep(0.1)",
    "asyncio": "import asyncio\nasyncio.run(Link(tally).serve())",
    "silent": "while True:\n time.sleep(1)",
}


@pytest.mark.parametrize(
    ("loop", "flags"),
    [("listen", ["--listen"]), ("poll", []), ("asyncio", []), ("silent", ["--interrupt"])],
)
def test_no_way_in_resets_the_board(board, program, command, loop, flags):
    board.start(program(LOOPS[loop]))
    board.eval("events.increment(0, 0x030D)")  # in RAM alone, and bytes that a console alters
    port = board.open_port()
    for _ in range(2):
        assert values(command("decode", port, "--json", *flags), "events") == [0x030D]
    assert board.boots == 1


@pytest.mark.parametrize(
    ("source", "hint"),
    [
        (LOOPS["silent"], "is silent"),
        ("while True:\n print('hello')\n time.sleep(0.1)", "prints other things"),
        (
            "import sys\nwhile True:\n sys.stdout.buffer.write(b'\\xf8\\x80')\n time.sleep(0.1)",
            "--baud",
        ),
        ("", "--interrupt"),
    ],
)
def test_when_nothing_arrives_it_says_what_to_check(board, program, command, source, hint):
    board.start(program(source))
    one_line(command("decode", board.open_port(), "--timeout=0.7"), 1, "no dump in 0.7 s", hint)


def test_a_boots_own_dump_is_not_taken_for_the_answer(board, program, command):
    source = """
        import sys
        import select
        waiting = select.poll()
        waiting.register(sys.stdin, select.POLLIN)
        while not waiting.poll(0):
            time.sleep(0.05)
        sys.stdin.read(len("#tally?"))  # a UART loses what comes while the board boots
        tally.dump()
        time.sleep(0.6)
        events.increment(0, 7)
    """
    board.start(program(textwrap.dedent(source) + LOOPS["poll"]))
    assert values(command("decode", board.open_port(), "--json"), "events") == [7]


def test_a_busy_port_is_named(board, command):
    with serial.Serial(board.open_port(), exclusive=True) as taken:
        one_line(command("decode", taken.port), 1, "busy", "close the terminal")


def test_the_only_board_is_found(board, program, command, monkeypatch):
    board.start(program(LOOPS["poll"]))
    ours = SimpleNamespace(device=board.open_port(), vid=0x2E8A)
    found = [SimpleNamespace(device="/dev/ttyS0", vid=None)]
    monkeypatch.setattr(list_ports, "comports", lambda: found)
    one_line(command("decode"), 1, "no USB serial port")
    found.append(ours)
    assert values(command("decode", "--json"), "events") == [0]
    found.append(SimpleNamespace(device="/dev/ttyUSB7", vid=1))
    one_line(command("decode"), 1, "several", "ttyUSB7")


class EspBoard:
    """A port behind RFC 2217, whose board resets whenever RTS is set while DTR is clear."""

    baudrate, bytesize, parity, stopbits = 115200, 8, "N", 1
    cts = dsr = ri = cd = dtr = rts = xonxoff = rtscts = False
    resets = 0
    reset_input_buffer = reset_output_buffer = int

    def __setattr__(self, name, value):
        vars(self)[name] = value
        vars(self)["resets"] = self.resets + (self.rts and not self.dtr)

    def serve(self, server, times):
        for _ in range(times):
            with server.accept()[0] as client, contextlib.suppress(OSError):
                manager = serial.rfc2217.PortManager(self, SimpleNamespace(write=client.sendall))
                dumps = [line(gate(events=events)).encode() for events in (9, 0)]
                while data := client.recv(1024):
                    if b"#tally?" in b"".join(manager.filter(data)):
                        client.sendall(dumps[bool(self.resets)])


@pytest.mark.parametrize("flags", [[], ["--lines-off"]])
def test_opening_and_closing_never_pulse_the_reset_lines(command, flags):
    esp = EspBoard()
    with socket.create_server(("127.0.0.1", 0)) as server:
        threading.Thread(target=esp.serve, args=(server, 2), daemon=True).start()
        for _ in range(2):
            url = f"rfc2217://127.0.0.1:{server.getsockname()[1]}"
            assert values(command("decode", url, "--json", *flags), "errors") == [9]
    assert (esp.resets, esp.dtr, esp.rts) == (0, not flags, not flags)


@pytest.mark.parametrize("vid", [0x10C4, 0x1A86])
@pytest.mark.parametrize("lines_off", [False, True])
def test_on_windows_the_lines_move_in_an_order_that_resets_nothing(monkeypatch, vid, lines_off):
    esp = EspBoard()

    class Driver:
        """It moves DTR before RTS as it closes; a CP210x's moves RTS first as it opens."""

        is_open, dtr, rts = False, True, True

        def __setattr__(self, name, value):
            vars(self)[name] = value
            if self.is_open and name in ("dtr", "rts"):
                setattr(esp, name, value)

        def open(self):
            for name in ("rts", "dtr") if vid == 0x10C4 else ("dtr", "rts"):
                setattr(esp, name, getattr(self, name))
            self.is_open = True

        def close(self):
            esp.dtr = False
            esp.rts = False

    monkeypatch.setattr(ports, "_WINDOWS", True)
    monkeypatch.setattr(serial, "serial_for_url", lambda *_, **__: Driver())
    monkeypatch.setattr(list_ports, "comports", lambda: [SimpleNamespace(device="COM7", vid=vid)])
    port = ports.open_port("com7", ports.Options(lines_off=lines_off))
    assert (esp.dtr, esp.rts) == (not lines_off, not lines_off)
    port.close()
    assert esp.resets == 0


def asked(dumps_every, polls_every, hours=2):
    """(requests, dumps) with a program that dumps and polls so often, in tenths of a second."""
    asker, sent, waiting, dumps = Asker(2), 0, False, 0
    for tick in range(1, hours * 36_000):
        if asker.due(tick / 10):
            sent, waiting = sent + 1, True
        answers = waiting and polls_every and tick % polls_every == 0
        if answers or (dumps_every and tick % dumps_every == 0):
            asker.heard(tick / 10, 7)
            waiting, dumps = waiting and not answers, dumps + 1
    return sent, dumps


@pytest.mark.parametrize("dumps_every", [0, 2, 19, 21, 30, 45, 100, 600, 6000])
def test_requests_never_fill_a_program_that_does_not_read_them(dumps_every):
    assert 0 < asked(dumps_every, 0)[0] * len(ports.REQUEST) < 256


@pytest.mark.parametrize("dumps_every", [0, 600])
@pytest.mark.parametrize("polls_every", [1, 10, 50, 100])
def test_a_program_that_answers_is_asked_for_ever(dumps_every, polls_every):
    assert asked(dumps_every, polls_every)[1] > 72_000 / (20 + polls_every) / 2  # it pauses


def test_ctrl_c_still_works_after_following_a_program_that_only_dumps(board, program, command):
    board.start(program("while True:\n tally.dump()\n time.sleep(0.1)"), model="esp32-c3")
    port = board.open_port()
    with contextlib.closing(
        ports.read(port, ports.Options(follow=True, every=0.02), None)
    ) as dumps:
        for _ in range(30):
            next(dumps)
    assert values(command("decode", port, "--interrupt", "--json"), "events") == [0]


def test_follow_survives_unplugging_and_keeps_a_log(tmp_path):
    port, log, tally = tmp_path / "port", tmp_path / "log", gate(events=1)
    args = ["decode", port, "--follow", "--json", "--name=errors", "--log", log, "--every=0.2"]
    child, seen = None, []
    try:
        for _ in range(2):
            ours, terminal = raw_pty()
            port.symlink_to(os.ttyname(terminal))
            child = child or subprocess.Popen([*TINYTALLY, *args], stdout=-1, stderr=-1, text=True)
            assert select.select([ours], [], [], 60)[0], "no request came"
            os.write(ours, line(tally).encode())
            seen.append(json.loads(child.stdout.readline())["value"])
            tally["errors"].increment()
            port.unlink()
            os.close(ours)
            os.close(terminal)
            assert "went away" in child.stderr.readline()
        child.send_signal(signal.SIGINT)
        assert child.wait(30) == 0
    finally:
        child.kill()
    assert seen == [1, 2]
    assert [bool(frame.time) for frame in read(log)] == [True, True]


def test_simulate_serves_a_port_and_keeps_its_flash(command, micropython):
    args = ["simulate", "health", "--flash=flash.img", "--micropython", micropython]
    for boots in 1, 2:
        with subprocess.Popen([*TINYTALLY, *args], stdout=-1, stderr=-1, text=True) as child:
            try:
                port = child.stdout.readline().strip()
                result = command("decode", port, "--json")
                while sum(values(result, "sends")) < boots:  # a boot's first report follows a save
                    time.sleep(0.6)  # a monitor that is asked at every poll does nothing else
                    result = command("decode", port, "--json")
            finally:
                child.terminate()
            assert child.wait(30) == 0
        assert values(result, "boots") == [boots]
    assert values(command("decode", "flash.img", "--json"), "boots") == [2]


@pytest.mark.parametrize("source", ["x = bytearray(100_000)", "x = None\nwhile 1: x = [x]"])
def test_simulate_reports_a_failing_firmware(micropython, tmp_path, source):
    Path(tmp_path, "bad.py").write_text(source)
    args = ["simulate", tmp_path / "bad.py", "--heap=64", "--micropython", micropython]
    done = subprocess.run([*TINYTALLY, *args], capture_output=True, text=True, timeout=60)
    assert done.returncode == 1
    assert "the firmware failed: MemoryError" in done.stderr
