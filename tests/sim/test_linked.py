"""A program behaves the same with its linked build as with the whole package."""

import re
import subprocess
import sys
import textwrap
from pathlib import Path

import pytest

import runtimes
from helpers import ROOT, one_line, values
from tinytally_host.sim.bench import FirmwareError
from tinytally_host.sim.board import Board

# With no chance and no addresses in them, the frames of two runs are equal byte for byte.
STEADY = """\
import builtins, sys
builtins.id = lambda _: 7
import os
sys.modules["os"] = type("os", (), {name: getattr(os, name) for name in dir(os) if name[0] != "_"})
sys.modules["os"].urandom = bytes
sys.modules["gc"] = type("gc", (), {"collect": int, "mem_free": int})
"""


def footfall(board):
    board.run(25)
    for day in range(2):
        board.advertise([bytes([day, i, 1, 2, 3, 4]) for i in range(200)], -60 - day, over=60)
        board.run(20)
        board.cut_power()
        board.run(25)
    board.ask()


def health(board):
    board.set_adc(26, 65535)
    board.run(90)
    board.cut_power()
    board.ask()


def lorawan(board):
    board.set_adc(34, 30_000)
    board.run(minutes=20)
    board.reboot()
    board.run(minutes=20)
    assert b"HEX" in board.uart_output(1)


def pulses(board):
    for hz in 7, 30, 400:
        board.pulse(4, 200, hz)
    board.run(61)
    board.cut_power()
    board.ask()


def mqtt(board):
    board.run(hours=1.1)
    board.cut_power()
    board.ask()


DRIVERS = {drive.__name__: drive for drive in (footfall, health, lorawan, mqtt, pulses)}


def start(board, main, linked, keep=()):
    board._mount(main, linked=linked, keep=keep)
    board.cut_power()


@pytest.mark.parametrize("runtime", ["own", "arm"])
@pytest.mark.parametrize(
    "example",
    [*sorted(ROOT.glob("firmware/*.py")), *sorted(ROOT.glob("tools/programs/*.py"))],
    ids=lambda path: path.stem,
)
def test_a_linked_example_gives_the_same_frames(micropython, tmp_path, example, runtime):
    main, heard = tmp_path / "main.py", []
    main.write_text(STEADY + example.read_text())
    binary = runtimes.arm_binary() if runtime == "arm" else micropython
    for linked in False, True:
        with Board(micropython=binary, timeout=60) as board:
            board.connect(1, lambda _: b"+AT: OK\r\nACK Received\r\nDone\r\n")
            board.set_network(False)
            start(board, main, linked)
            if example.parent.name == "firmware":
                DRIVERS[example.stem](board)
            heard.append((re.findall(r"@TT:\S+", board.output), board.uart_output(1)))
    assert any(heard[0])
    assert heard[0] == heard[1]


@pytest.mark.parametrize(
    "source",
    [
        "bank = Morris(4, 8, 1000, 2)",
        "make = Morris; bank = make(4, 8, 1000, 2, 1, ('a', 'b'))",
        "bank = Morris(*(4, 8, 1000), **{'d': 0.5, 'rng_seed': 3})",
        "from tinytally.counters import CoinCounter as C; bank = C(4, 8, ('a',))",
        "import tinytally.counters; bank = tinytally.counters.MCounter(10, rng_seed=1)",
        "bank = type(events)(4, names=['x'], rng_seed=1)",
        "import array\nclass Morris: pass\nfrom tinytally import *\nbank = type(events)(4)\n"
        "print([bytes(array.array('b', [1])), Morris().__class__ is type(events)])",
        "bank = Tally.from_bytes(tally.to_bytes())['events']; bank.merge(events)",
        "bank = Morris(4); bank.increment_many(b'\\0\\1' * 50); print(tally.packets(51, True))",
        "bank = Morris(4); h = Histogram(32); h.add(8); print([b'', eval('h.quantile(0.5)')])",
        "class Own(Morris):\n def take(self, **options):\n"
        "  for name in options: setattr(self, name, options[name])\n"
        "bank = Own(4); bank.take(**{name: 1 for name in dir(str) + dir(set) + dir(range(1))"
        " if name[0] != '_' and name not in ('clear', 'count')})",
        "tally.dump(); tally.to_bytes(); bank = Morris(4)  # made after the boot code was dropped",
    ],
)
def test_arguments_and_names_reach_the_build_however_they_are_given(board, program, source):
    main, heard = program(f"{source}\ntally.track('b', bank).increment(0, 999)\ntally.dump()"), []
    main.write_text(STEADY + main.read_text())
    for linked in False, True:
        before = len(board.output)
        start(board, main, linked)
        heard.append(re.findall(r"@TT:\S+|\[b.*", board.output[before:]))
    assert heard[0]
    assert heard[0] == heard[1]


def test_a_programs_own_kind_counts_what_comes_while_it_is_held(board, tmp_path):
    main = tmp_path / "main.py"
    source = """
        from tinytally._sketch import Sketch
        class Own(Sketch):
            def _apply(self, what, count):
                self.state[0] += count
        own = Own()
        own._allot(1)
        own._held(lambda _: [own._offer(0, 1) for _ in range(5)])
        found = [own.state[0], own.dropped]
    """
    main.write_text(textwrap.dedent(source))
    start(board, main, True)
    assert board.eval("found") == [5, 0]


def test_the_first_dump_frees_the_code_that_only_a_boot_needs(board, program):
    source = """
        import gc
        def used():
            gc.collect()
            return gc.mem_alloc()
        before = used()
        tally.dump()
        freed = before - used()
    """
    start(board, program(source), True)
    assert board.eval("freed") > 2000


def test_a_linked_build_still_says_what_is_wrong(board, program):
    with pytest.raises(FirmwareError, match="'big' needs 300 bytes and the budget has 198 left"):
        start(board, program("tally.track('big', Histogram(300))"), True)


def test_an_error_keeps_its_type_with_the_heap_locked(board, program):
    source = """
        import micropython
        micropython.heap_lock()
        try:
            events.increment(9)
        except IndexError:
            caught = micropython.heap_unlock() + 1
    """
    start(board, program("caught = 0" + textwrap.dedent(source)), True)
    assert board.eval("caught") == 1


@pytest.mark.parametrize("keep", ["quantile", "Histogram", "Histogram.quantile"])
def test_keep_holds_on_to_what_only_the_repl_reaches(board, program, keep):
    main = program("h = Histogram(32)\nh.add(8)")
    start(board, main, True)
    with pytest.raises(FirmwareError, match="quantile"):
        board.eval("h.quantile(0.5)")
    start(board, main, True, [keep])
    assert board.eval("h.quantile(0.5)") == pytest.approx(8, rel=0.001)


def test_install_links_a_program_and_the_modules_beside_it(board, command, tmp_path):
    for folder in "sensors", "lib":
        Path(folder).mkdir()
    Path("lib/sizes.py").write_text("KEYS = 48")
    Path("kinds.py").write_text("from tinytally.hll import HyperLogLog")
    Path("sensors/__init__.py").write_text(
        "import kinds\nfrom lib.sizes import KEYS\nkeys = kinds.HyperLogLog(KEYS)\n"
    )
    Path("app.py").write_text(
        "import time, sensors, tinytally\ntally = tinytally.Tally(48)\n"
        "tally.track('keys', sensors.keys).add(5)\nwhile True:\n    time.sleep(1)\n"
    )
    board.start()
    port = board.open_port()
    mpremote = sys.executable, "-m", "mpremote", "connect", port
    subprocess.run([*mpremote, "cp", "-r", "sensors", "kinds.py", ":"], check=True, timeout=300)
    one_line(command("install", port, "--main", "app.py"), 1, "kinds.py", "--force")
    result = command("install", port, "--main", "app.py", "--force")
    assert result.status == 0, result.err
    assert re.search(r"linked.*passed: \S+ gave.*RAM +[\d,]+ bytes, of.*flash", result.out, re.S)
    board.reboot()
    assert values(command("decode", port, "--interrupt", "--json"), "keys") == [
        pytest.approx(1, abs=0.1)
    ]
    one_line(command("install", port, "--main", "app.py"), 1, "main.py", "--force")
    one_line(command("install", port, "--keep", "add"), 2, "--main")
