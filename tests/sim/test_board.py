"""The `board` fixture itself."""

import pytest

from tinytally_host import read
from tinytally_host.sim.bench import FirmwareError
from tinytally_host.sim.hardware import Hardware


def test_an_exception_fails_the_test_with_the_boards_traceback(board, program):
    board.start(program("time.sleep(60)\ndef work():\n    return 1 // 0\nwork()"))
    with pytest.raises(FirmwareError, match=r'(?s)"main.py", line 10, in work.*ZeroDivision'):
        board.run(minutes=2)


def test_mistakes_in_a_test_are_named(board, program):
    with pytest.raises(ValueError, match="start"):
        board.run(1)
    board.start(program("tally.dump()"))
    with pytest.raises(FirmwareError, match=r"name='event'.*\['events'\]"):
        board.answer("event")


def test_a_hang_times_out(board, program):
    board.timeout = 1
    with pytest.raises(FirmwareError, match="hangs"):
        board.start(program("while True: pass"))


def test_the_heap_is_capped(board, program):
    board.start(program("data = bytearray(50000)"))
    with pytest.raises(FirmwareError, match="MemoryError"):
        board.start(program("data = bytearray(50000)"), heap=90_000)


def test_a_hard_interrupt_may_not_allocate(board, program):
    board.start(program("machine.Pin(4).irq(lambda pin: [pin], hard=True)"))
    with pytest.raises(FirmwareError, match="heap is locked"):
        board.pulse(4)


def test_a_pin_and_a_module_beside_the_firmware(board, program, tmp_path):
    (tmp_path / "door.py").write_text("import machine\nis_open = machine.Pin(5).value")
    board.start(program("import door"))
    for level in 1, 0:
        board.set_pin(5, level)
        assert board.eval("door.is_open()") == level


def test_a_month_passes_in_virtual_time(board, program):
    source = """
    machine.Timer(period=3600_000, callback=lambda timer: events.increment())
    link = Link(tally)
    while True:
        link.poll()
        time.sleep(10)
    """
    board.start(program(source))
    board.run(days=30)
    board.ask()
    assert board.answer("events").value == 720


def test_deep_sleep_keeps_rtc_memory_and_a_cut_does_not(board, program):
    source = """
    from tinytally.rtc import RTCStore
    store = RTCStore()
    print(tally.restore(store), machine.reset_cause() == machine.DEEPSLEEP_RESET)
    events.increment()
    tally.save(store)
    tally.dump()
    machine.deepsleep(60_000)
    """
    board.start(program(source))
    board.run(minutes=4.5)
    assert (board.boots, board.answer("events").value) == (5, 5)
    board.cut_power()
    said = [text for text in board.output.splitlines() if "@TT:" not in text]
    assert said == ["first boot False", *["restored True"] * 4, "first boot False"]


@pytest.mark.parametrize("store", ["FileStore()", "JournalStore(esp32.Partition.find()[0])"])
def test_a_cut_inside_a_save_loses_at_most_that_save(board, program, store):
    source = f"""
    import esp32
    from tinytally.files import FileStore
    from tinytally.journal import JournalStore
    store = {store}
    outcome = tally.restore(store)
    machine.Pin(4).irq(lambda pin: events.increment(), machine.Pin.IRQ_RISING)
    while True:
        tally.save(store)
        time.sleep(1)
    """
    board.start(program(source))
    board.pulse(4, 10)
    board.run(2)
    board.cut_power(after_operations=0)
    board.pulse(4, 5)
    board.run(2)
    assert (board.boots, board.eval("outcome.status")) == (2, "restored")
    assert board.eval("events.state[0]") in (10, 15)
    assert any(board.raw_flash.erases) == ("Journal" in store)


def test_interrupts_during_a_slow_dump_are_not_lost(board, program):
    source = """
    machine.Pin(4).irq(lambda pin: events.increment(), machine.Pin.IRQ_RISING, hard=True)
    uart = machine.UART(1, 1200)
    link = Link(tally, uart)
    for _ in range(3):
        tally.dump(uart)
    while True:
        link.poll()
        time.sleep(0.1)
    """
    board.start(program(source))
    board.pulse(4, 500)
    board.ask(uart=1)
    counts = [frame["events"].state for frame in read(board.uart_output(1))]
    assert 0 < int.from_bytes(counts[1], "little") < 500
    assert (board.answer("events").value, board.eval("events.dropped")) == (500, 0)


def test_a_watchdog_resets_and_a_wifi_scan_finds_networks(board, program):
    board.set_wifi([("cafe", b"\1\2\3\4\5\6", -50)])
    board.start(program("import network\nmachine.WDT(timeout=5000)\nprint(network.WLAN().scan())"))
    board.run(8)
    assert (board.boots, board.output.count("cafe")) == (2, 2)


def test_the_same_test_runs_through_a_serial_port(board, program):
    """What `--board PORT` gives, with the simulator as the hardware."""
    board.start(program(""))
    with Hardware(board.open_port()) as real:
        loop = "link = Link(tally)\nwhile 1:\n link.poll()\n time.sleep(.05)"
        real.start(program("events.increment(0, 7)\n" + loop))
        real.ask()
        assert real.answer("events").value == 7
        with pytest.raises(pytest.skip.Exception, match="needs the simulator"):
            real.cut_power()
        with pytest.raises(FirmwareError, match="ZeroDivision"):
            real.start(program("1 // 0"))
