"""Boards in Home Assistant, by MQTT discovery."""

import contextlib
import json
import subprocess
import time
from pathlib import Path

import paho.mqtt.client as mqtt
import pytest

import helpers
from helpers import ROOT, line, one_line, records
from serving import Running, eventually
from tinytally.monitor import Monitor
from tinytally_host.board import toolchain
from tinytally_host.sim.broker import free_port

ODD_NAME = "{{ x }}/#+"


def write_log():
    """Five days of the board "pump", and of two more that fell silent or have an odd name."""
    now, log = int(time.time()), ""
    for name, hours in ("pump", 120), ("old", 60), (ODD_NAME, 120):
        monitor = Monitor(device=name, tags={"fw": "1.3"})
        energy = monitor.counter("energy", unit="Wh")
        sends = monitor.counter("sends", names=("ok", "failed"))
        battery = monitor.gauge("battery", unit="V", step=0.001)
        loop = monitor.timer("loop")
        keys = monitor.distinct(ODD_NAME)
        for hour in range(12, hours + 1, 12):
            monitor.tally.reset()
            energy.increment(0, 10)
            sends.increment("ok")
            battery.add(3.6 - hour / 300)
            loop.add(2000)
            keys.add(hour)
            log += f"{now - 3600 * (120 - hour)} {line(monitor.tally)}"
    Path("log").write_text(log)


def collecting(broker):
    options = "--db=db", "--home-assistant", "--alert=battery last < 3.3", "--serve=0"
    return Running("collect", broker.url, "log", *options)


@contextlib.contextmanager
def retained(broker):
    """Gives a function that returns a device's components by name, each with its value."""
    topics = {}
    client = mqtt.Client(mqtt.CallbackAPIVersion.VERSION2)
    client.on_message = lambda _, __, message: topics.update({message.topic: message.payload})
    client.connect("127.0.0.1", broker.port)
    client.subscribe("#")
    client.loop_start()

    def device(name):
        for topic, payload in list(topics.items()):
            config = json.loads(payload) if topic.endswith("/config") and payload else None
            if config and config["device"]["name"] == name:
                state = json.loads(topics[config["state_topic"]] or "{}")
                found = {"board": state.get("board")}
                for key, own in config["components"].items():
                    status = topics.get(own["availability"][0]["topic"])
                    found[own["name"]] = own | state.get(key, {}) | {"status": status}
                return found
        return None

    yield device
    client.disconnect()
    client.loop_stop()


def test_each_board_is_announced_and_its_totals_never_fall(command, broker):
    write_log()
    with retained(broker) as device:
        with collecting(broker) as collector:
            eventually(lambda: device(ODD_NAME) and device("pump")["energy"]["status"] == b"online")
            pump = device("pump")
            fields = "value", "unit_of_measurement", "state_class", "device_class"
            shown = {
                name: [pump[name].get(field) for field in fields]
                for name in ("energy", "sends failed", "battery", "problem")
            }
            assert shown == {
                "energy": [100, "Wh", "total_increasing", "energy"],
                "sends failed": [0, None, "total_increasing", None],
                "battery": [3.2, "V", "measurement", "voltage"],
                "problem": ["ON", None, None, "problem"],
            }
            assert (pump["board"], device("old")["board"]) == ("online", "offline")
            assert collector.json("/health")["skipped"] == {}  # it hears its own messages
            command("forget", "db", "--device=old", "--yes")
            eventually(lambda: not device("old"))
            assert collector.ended(stop=True) == 0
        eventually(lambda: device("pump")["energy"]["status"] == b"offline")
        assert command("forget", "db", "--before=2d", "--yes").status == 0
        with collecting(broker):
            eventually(lambda: device("pump")["energy"]["status"] == b"online")
            assert device("pump")["energy"]["value"] == 100


def test_it_needs_a_broker(command):
    one_line(command("collect", "log", "--db=db", "--home-assistant"), 2, "mqtt://HOST")


def home_assistants_python():
    folder = toolchain.cache_folder() / "home-assistant"
    if not (folder / "bin" / "hass").exists():
        python = toolchain.conda_program("python 3.14.*", "python")
        subprocess.run([python, "-m", "venv", folder], check=True)
        packages = "homeassistant==2026.12.*", "paho-mqtt", "aiohasupervisor"
        subprocess.run([folder / "bin" / "pip", "install", "-q", *packages], check=True)
    return folder / "bin" / "python"


def test_a_real_home_assistant_shows_the_values_of_decode(command, broker):
    if not helpers.LONG:
        pytest.skip("Home Assistant takes 1 GB, so it runs with --long")
    write_log()
    Path("home").mkdir()
    script = ROOT / "tests" / "home_assistant_core.py"
    arguments = Path("home").resolve(), str(broker.port), str(free_port())

    def states():
        assert home.poll() is None
        path = Path("home/states.json")
        return json.loads(path.read_text()) if path.exists() else {}

    def shown(name):
        return states().get(name, ["unavailable"])[0]

    with subprocess.Popen([home_assistants_python(), "-P", script, *arguments]) as home:
        try:
            with collecting(broker):
                eventually(lambda: shown("pump energy") != "unavailable")
                eventually(lambda: shown(f"{ODD_NAME} {ODD_NAME}").startswith("1.0"))
                decode = "decode", "db", "--json", "--by=device", "--device=pump"
                rows = {
                    (row["name"], row.get("stat") or row.get("q") or row.get("slot_name")): row
                    for row in records(command(*decode))
                }
                for name, key, unit in (
                    ("energy", ("energy", None), "Wh"),
                    ("sends ok", ("sends", "ok"), None),
                    ("battery", ("battery", "last"), "V"),
                    ("loop p99", ("loop", 0.99), "μs"),
                ):
                    value, attributes = states()[f"pump {name}"]
                    assert float(value) == pytest.approx(rows[key]["value"])
                    assert attributes.get("unit_of_measurement") == unit
                assert (shown("pump problem"), shown("old problem")) == ("on", "on")
                assert (shown("old battery"), shown("old last heard")[:2]) == ("unavailable", "20")
                command("forget", "db", "--device=old", "--yes")
                eventually(lambda: "old battery" not in states())
            eventually(lambda: shown("pump energy") == "unavailable")
        finally:
            home.kill()
    assert "homeassistant.components.mqtt" not in Path("home/home-assistant.log").read_text()
