"""Ordinary Wi-Fi firmware, on the simulated board."""

import pytest

from helpers import subscribed
from tinytally_host.sim.bench import FirmwareError

WIFI = """
import network, ntptime, socket
wlan = network.WLAN(network.STA_IF)
wlan.active(True)
wlan.connect("home", "secret")
while not wlan.isconnected():
    pass
ntptime.settime()
"""


@pytest.mark.parametrize("model", [None, "pico-w", "esp32"])
def test_it_joins_sets_its_clock_and_loses_the_network(board, program, model):
    board.start(program(WIFI), model=model)
    board.run(hours=2)
    assert board.eval("machine.RTC().datetime()[:5]") == (2026, 1, 1, 3, 1)
    board.set_network(False)
    assert board.eval("wlan.isconnected()") is False
    for source in "ntptime.settime()", "socket.getaddrinfo('localhost', 80)":
        with pytest.raises(FirmwareError, match="OSError"):
            board.eval(source)
    board.set_network(True)
    assert board.eval("wlan.isconnected()") is True


def test_a_model_reaches_only_what_the_test_has_routed(board, program):
    board.start(program(WIFI), model="pico-w")
    board.run(3)
    with pytest.raises(FirmwareError, match=r"board\.route"):
        board.eval("socket.getaddrinfo('broker.invalid', 1883)")


def test_boards_publish_and_subscribe_through_a_real_broker(boards, broker, program):
    source = """
from binascii import hexlify
from umqtt.simple import MQTTClient
name, got = hexlify(machine.unique_id()), []
client = MQTTClient(name, "broker")
client.set_callback(lambda topic, message: got.append(message))
client.connect()
client.subscribe("hello", 1)
"""
    fleet = boards(3)
    for board in fleet:
        board.route("broker", broker.port)
    with subscribed(broker) as heard:
        fleet.start(program(WIFI + source), model="esp32")
        fleet.run(3)
        for board in fleet:
            board.eval("client.publish('hello', name, qos=1)")
        assert len(set(heard())) == 3
    fleet[0].eval("while len(got) < 3: client.wait_msg()")
    assert len(set(fleet[0].eval("got"))) == 3
    fleet[0].eval("client.publish('hello', 'late')\nfor _ in range(9): client.check_msg()")
    assert fleet[0].eval("got[-1]") == b"late"
    fleet[1].set_network(False)
    with pytest.raises(FirmwareError, match="OSError"):
        fleet[1].eval("client.publish('hello', name)")


@pytest.mark.parametrize("model", [None, "pico"])
def test_a_module_beside_the_firmware_wins(board, program, tmp_path, model):
    (tmp_path / "network.py").write_text("MINE = 1")
    (tmp_path / "umqtt").mkdir()
    (tmp_path / "umqtt" / "simple.py").write_text("MINE = 2")
    board.start(program("import network\nfrom umqtt.simple import MINE"), model=model)
    assert board.eval("network.MINE, MINE") == (1, 2)
