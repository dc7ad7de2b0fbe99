"""What LoRaWAN networks send: their uplinks, and all else."""

import base64
import json
from pathlib import Path

import pytest

from helpers import holding, line, one_line, records
from tinytally.counters import Counter

WHEN, EUI = "2027-01-15T08:00:00", "70b3d57ed0000001"


def text_of(packet):
    return base64.b64encode(packet).decode()


def things_stack(payload, device="a", port=8):
    ids, up = {"device_id": device}, {"f_port": port, "frm_payload": payload}
    return {"end_device_ids": ids, "received_at": f"{WHEN}Z", "uplink_message": up}


FORMS = {
    "a": things_stack,
    "console": lambda p: {"name": "as.up.data.forward", "data": things_stack(p, "console")},
    "chirpstack 3": lambda p: {
        "deviceName": "chirpstack 3",
        "devEUI": EUI,
        "rxInfo": [{}, {"time": f"{WHEN}Z"}],
        "fPort": 8,
        "data": p,
    },
    "chirpstack 4": lambda p: {
        "deviceInfo": {"deviceName": "chirpstack 4"},
        "time": f"{WHEN}+00:00",
        "confirmed": True,
        "fPort": 8,
        "data": p,
    },
    "helium": lambda p: {
        "name": "helium",
        "dev_eui": EUI,
        "type": "uplink",
        "port": 8,
        "reported_at": 1_800_000_000_000,
        "payload": p,
    },
    EUI: lambda p: {
        "WirelessDeviceId": "5",
        "PayloadData": p,
        "WirelessMetadata": {"LoRaWAN": {"DevEui": EUI, "FPort": 8, "Timestamp": f"{WHEN}Z"}},
    },
}
OTHERS = [
    things_stack("AwcBAgMEBQYHCA==", port=0),
    things_stack("AWcBEAJoUAMCAUo=", "weather", port=2),
    {"end_device_ids": {"device_id": "a"}, "downlink_queued": {"f_port": 8, "frm_payload": "AQ=="}},
    {"devEui": EUI, "confirmed": False, "fPort": 8, "data": "AQIDBAUGBwgJ"},
    {"name": "ns.up.data.forward", "data": things_stack("c2NyYW1ibGVkIGJ5dGVz")},
    {"name": "helium", "dev_eui": EUI, "type": "join", "reported_at": 1},
]


@pytest.fixture
def payload(command):
    tally = holding(period=0, n=Counter(4))
    Path("layout").write_text(line(tally))
    tally["n"].increment(0, 7)
    return text_of(tally.packets(51)[0])


def decode(command, text, *more):
    Path("log").write_text(text)
    return command("decode", "log", "--layout=layout", "--json", *more)


@pytest.mark.parametrize("indent", [None, 2])
@pytest.mark.parametrize("form", FORMS)
def test_each_network_gives_the_device_and_the_time(command, payload, form, indent):
    (row,) = records(decode(command, json.dumps(FORMS[form](payload), indent=indent)))
    assert (row["device"], row["value"], row["time"]) == (form, 7, f"{WHEN}+00:00")
    one_line(command("decode", "log"), 1, "--layout")


@pytest.mark.parametrize("flags", [[], ["--fport=8"]])
def test_all_else_is_skipped_and_counted(command, payload, flags):
    result = decode(command, "\n".join(map(json.dumps, [*OTHERS, things_stack(payload)])), *flags)
    assert (result.status, len(records(result))) == (0, 1)
    assert all(words in result.err for words in ("port 0 (1)", "no uplinks (4)", "other ports (1)"))


def test_another_layout_on_our_port_is_no_other_sensor(command, payload):
    other = holding(period=0, m=Counter(4))
    Path("second").write_text(line(other))
    log = "\n".join(
        json.dumps(things_stack(p, p)) for p in (text_of(other.packets(51)[0]), payload)
    )
    result = decode(command, log)
    assert (result.status, "does not fit the layout" in result.err) == (1, True)
    assert {row["name"] for row in records(decode(command, log, "--layout=second"))} == {"m", "n"}


@pytest.mark.parametrize("joint", ["\n", ",\n", "\nv3/app/devices/x/up "])
def test_indented_json_beneath_a_line_of_text_keeps_its_devices_apart(command, payload, joint):
    messages = [json.dumps(things_stack(payload, name), indent=2) for name in "xyz"]
    rows = records(decode(command, "Uplinks of Friday\n" + joint.join(messages)))
    assert [(row["device"], row["time"]) for row in rows] == [(d, f"{WHEN}+00:00") for d in "xyz"]


def test_an_unknown_form_of_json_is_called_that(command, payload):
    result = decode(command, json.dumps({"DevEUI_uplink": {"payload_hex": payload}}))
    one_line(result, 1, "JSON of an unknown form", "Helium")
