import contextlib
import io
import json
import math
import queue
import sqlite3
import zlib
from pathlib import Path

import paho.mqtt.client as mqtt
from prometheus_client.parser import text_string_to_metric_families

from tinytally import Tally
from tinytally.counters import Morris
from tinytally.histogram import Histogram
from tinytally.legions import Legions
from tinytally_host.device.frames import EXACT_STEPS
from tinytally_host.device.sketches import empty, reading_of
from tinytally_host.kinds import kind_of
from tinytally_host.kinds.slots import fields_of

ROOT = Path(__file__).parents[1]
GOLDEN = ROOT / "tests" / "golden" / "v1"
SIGMAS = 3.7  # a sound statistical check fails about once in 10,000 seeds
LONG = False


def effort(quick, long):
    """The first in CI, the second with --long."""
    return long if LONG else quick


def least_coverage(level, trials):
    return level - SIGMAS * math.sqrt(level * (1 - level) / trials)


def most_rse(target, trials):
    return target * (1 + SIGMAS / math.sqrt(2 * trials))


def added(sketch, values):
    for value in values:
        sketch.add(value)
    return sketch


def is_sound(sketch):
    """Whether the host takes its state for one that a board can write."""
    return kind_of(sketch).check(empty(sketch._spec(), sketch._names), bytes(sketch.state))


def fields(bank):
    return fields_of(reading_of(bank))


def line(tally):
    text = io.StringIO()
    tally.dump(text)
    return text.getvalue()


def as_released(tally):
    """The frame without the flag that older boards lack."""
    frame = bytearray(tally.to_bytes())
    frame[40] &= ~EXACT_STEPS
    return bytes(frame[:-4]) + zlib.crc32(frame[:-4]).to_bytes(4, "little")


def stamped(lines, every=60):
    """A log in which the lines arrive so many seconds apart, from 2027-01-15 08:00 UTC on."""
    return "".join(f"{1_800_000_000 + every * i} {text}" for i, text in enumerate(lines))


def exact(slots=1, names=()):
    return Morris(2 * slots, bits=16, max_count=60_000, names=names)


def holding(device="gate", period=None, clock=None, **sketches):
    tally = Tally(1 << 20, device, period, clock)
    for name, sketch in sketches.items():
        tally.track(name, sketch)
    return tally


def gate(device="gate", keys=range(100), events=5, period=None, clock=None):
    """A tally of the three main kinds. Its counter is exact up to 20 events."""
    bank = Morris(4, names=("timeout", "crc"))
    bank.increment(0, events)
    rssi = added(Histogram(64), [-70] * events)
    return holding(device, period, clock, visitors=added(Legions(64), keys), errors=bank, rssi=rssi)


def sql(path, statement, *values):
    with contextlib.closing(sqlite3.connect(path)) as connection, connection:
        return connection.execute(statement, values).fetchall()


def records(result):
    return [json.loads(text) for text in result.out.splitlines()]


def values(result, name, key="value"):
    return [row[key] for row in records(result) if row["name"] == name and row.get("q", 0.5) == 0.5]


def exported(result):
    """The estimates in Prometheus's text, by device and sketch."""
    families = text_string_to_metric_families(result.out)
    (family,) = (family for family in families if family.name == "tinytally_estimate")
    return {(s.labels["device"], s.labels["name"]): s.value for s in family.samples}


def one_line(result, status, *words):
    """A refusal: one line that has these words, and no answers."""
    assert (result.status, result.out) == (status, ""), result
    assert result.err.count("\n") == 1, result.err
    assert all(word in result.err for word in words), result.err


@contextlib.contextmanager
def subscribed(broker):
    """Gives a function that returns every payload that the broker has had since."""
    client, inbox, heard = mqtt.Client(mqtt.CallbackAPIVersion.VERSION2), queue.Queue(), []
    client.on_message = lambda _, __, message: inbox.put(message.payload)
    client.connect("127.0.0.1", broker.port)
    client.subscribe("#", 1)
    client.loop_start()

    def payloads():
        client.publish("mark", b"mark", 1)
        heard.extend(iter(lambda: inbox.get(timeout=30), b"mark"))
        return heard

    try:
        payloads()
        yield payloads
    finally:
        client.disconnect()
        client.loop_stop()
