import json
import random
from base64 import b64encode
from functools import partial
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import trials
from helpers import GOLDEN, SIGMAS, added, gate, holding, line, most_rse, one_line, records, values
from tinytally.counters import Counter, Morris
from tinytally.histogram import Histogram
from tinytally.legions import Legions
from tinytally_host import estimate, feed, read

WHEN = "2027-01-15T08:00:00.123456789Z"


def received(tally, packets):
    text = "\n".join(packet.hex() for packet in packets).encode()
    frames = read(text, layout=tally.to_bytes(), on_error=pytest.fail)
    return {name: sketch.state for frame in frames for name, sketch in frame.sketches.items()}


def states(tally):
    return {name: sketch.state for name, sketch in tally.sketches.items()}


def test_what_fits_the_smallest_payloads():
    assert [len(packet) for packet in holding(keys=Legions(44)).packets(51)] == [51]
    assert [len(packet) for packet in holding(errors=Morris(4)).packets(11)] == [11]
    with pytest.raises(ValueError, match="at least 8"):
        gate().packets(7)


@pytest.mark.parametrize("coded", [False, True])
@pytest.mark.parametrize("size", [8, 11, 12, 31, 51, 222])
def test_packets_arrive_in_any_order_and_twice(size, coded):
    tally = gate(keys=range(900))
    packets = tally.packets(size, coded) * 2
    random.Random(size).shuffle(packets)
    assert max(map(len, packets)) <= size
    assert received(tally, packets) == states(tally)


@given(
    st.sampled_from([16, 17, 44, 256, 1000]),
    st.integers(0, 99),
    st.sampled_from([0, 1, 30, 3000, 50_000]),
    st.sampled_from([0.01, 1, 30]),
)
def test_the_coded_form_is_lossless_and_never_larger(nbytes, seed, count, spread):
    keys, histogram = Legions(nbytes, seed), Histogram(nbytes)
    feed(keys, range(count))
    feed(histogram, np.random.default_rng(seed).lognormal(0, spread, count).round(2) - seed % 2)
    for tally in holding(x=keys), holding(x=histogram):
        (packet,) = tally.packets(2000, coded=True)
        assert len(packet) <= len(tally.packets(2000)[0])
        assert received(tally, [packet]) == states(tally)


def test_the_code_of_legions_is_short():
    size, rse = trials.coded(256, 10**5, 300)
    assert 8 * size * (rse / most_rse(1, 300)) ** 2 <= 2.3
    assert size < 200 + SIGMAS * 4 / 300**0.5


def test_a_lost_packet_costs_only_its_own_part(command):
    bank = Morris(30, bits=10)
    for slot in range(24):
        bank.increment(slot, slot + 1)
    tally = holding(bank=bank, keys=Legions(32), small=added(Histogram(16), [5]))
    packets = tally.packets(27)
    assert len(packets) == 5
    Path("layout").write_text(line(tally))
    Path("log").write_text("\n".join(packet.hex() for packet in packets[1:2] + packets[3:]))
    result = command("decode", "log", "--layout=layout", "--json")
    assert values(result, "bank") == list(range(17, 25))
    assert (values(result, "small", "count"), values(result, "keys")) == ([1], [])
    assert "'keys' lacks a packet" in result.err
    assert "16 of 24 slots are missing" in result.err


def test_a_sum_over_a_lost_packet_is_not_exact(command):
    tally, packets = holding(period=0, bank=Counter(40, bits=8), other=Counter(20, bits=8)), []
    Path("layout").write_text(line(tally))
    for period in range(3):
        for slot in range(40):
            tally["bank"].increment(slot)
        tally["other"].increment(0)
        packets += tally.packets(27)
        tally.reset(period + 1)
    del packets[7], packets[4]  # of the second period: all of one sketch, and 20 slots
    Path("log").write_text("\n".join(packet.hex() for packet in packets))
    asked = "decode", "log", "--layout=layout", "--json", "--total", "--by=device"
    rows = {(row["name"], row.get("slot")): row for row in records(command(*asked))}
    bounds = [(rows["bank", slot]["lower"], rows["bank", slot]["upper"]) for slot in (0, 39, None)]
    assert bounds == [(2, None), (3, 3), (100, None)]
    assert "lost" in rows["bank", None]["why"]
    assert (rows["other", 0]["value"], rows["other", 0]["missing"]) == (2, 1)


def things_stack(data):
    up = {"f_port": 8, "frm_payload": data, "rx_metadata": [{"time": "2020-01-01T00:00:00Z"}]}
    ids = {"device_id": "field-3", "application_ids": {"application_id": "farm"}}
    return {"end_device_ids": ids, "received_at": WHEN, "uplink_message": up}


def chirpstack(data):
    info = {"deviceName": "field-3", "devEui": "0101010101010101"}
    return {"time": WHEN, "deviceInfo": info, "fPort": 8, "data": data}


@pytest.mark.parametrize(
    "write",
    [
        lambda data: json.dumps(things_stack(data)),
        lambda data: json.dumps(things_stack(data), indent=2) * 2,
        lambda data: json.dumps({"result": things_stack(data)}) + "\n\n",
        lambda data: json.dumps([{"name": "as.up.data.forward", "data": things_stack(data)}]),
        lambda data: '{"end_device_ids": {}, "join_accept": {}}\n' + json.dumps(things_stack(data)),
        lambda data: "application/1/device/01/event/up " + json.dumps(chirpstack(data)),
        lambda data: json.dumps({"deviceName": "field-3", "data": data, "publishedAt": WHEN}),
    ],
)
def test_uplinks_bring_their_device_and_time(command, write):
    tally = holding(period=40, keys=Legions(44))
    Path("layout").write_text(line(tally))
    tally.reset(41)
    (packet,) = holding(period=41, keys=added(tally["keys"], range(300))).packets(51)
    Path("log").write_text(write(b64encode(packet).decode()))
    (row,) = records(command("decode", "log", "--layout=layout", "--json"))
    assert (row["device"], row["period"], row["time"][:19]) == ("field-3", 41, WHEN[:19])
    assert row["value"] == estimate(tally["keys"]).value


@pytest.mark.parametrize(
    "write",
    [
        bytes.hex,
        lambda packet: packet.hex(" ").upper(),
        lambda packet: "0x" + packet.hex(),
        lambda packet: "1800000000 " + packet.hex(),
        lambda packet: b64encode(packet).decode(),
        lambda packet: f"2027-01-15 08:00:00Z rx rssi=-99 data={packet.hex()}",
    ],
)
def test_hex_and_base64(command, write):
    tally = holding(keys=added(Legions(44), range(300)))
    Path("layout").write_text(line(tally))
    Path("log").write_text(write(tally.packets(51)[0]) + "\r\n")
    Path("raw").write_bytes(tally.packets(51)[0])
    for source in "log", "raw", tally.packets(51)[0].hex():
        result = command("decode", source, "--layout=layout", "--json")
        assert values(result, "keys") == [estimate(tally["keys"]).value]


def test_a_period_heard_by_radio_and_by_wire_counts_once(command):
    tally = gate()
    Path("wire").write_text(line(tally))
    tally["errors"].increment()
    Path("radio").write_text("\n".join(packet.hex() for packet in tally.packets(51)))
    assert values(command("decode", "wire", "radio", "--layout=wire", "--json"), "errors") == [6]


def test_a_wrong_layout_or_length_is_detected(command):
    tally = holding(keys=added(Legions(44), range(300)))
    packet = tally.packets(51)[0]
    for layout in holding(keys=Legions(44, 1)), holding(keys=Morris(44)), holding(ids=Legions(44)):
        Path("layout").write_text(line(layout))
        one_line(command("decode", packet.hex(), "--layout=layout"), 1, "does not fit the layout")
    Path("layout").write_text(line(tally))
    for bad in packet[:-1], packet + b"\0":
        result = command("decode", bad.hex(), "--layout=layout")
        assert (result.status, result.out) == (1, "")
    Path("log").write_text(json.dumps(things_stack("AAAA")))
    one_line(command("decode", "log"), 1, "--layout")


@pytest.mark.parametrize("name", ["plain.packets", "coded.packets"])
def test_golden_packets_decode(name):
    packets = [bytes.fromhex(text) for text in (GOLDEN / name).read_text().split()]
    (frame,) = read(GOLDEN / "2000.frame")
    assert received(holding(**frame.sketches), packets) == states(frame)


def test_golden_whole_coded_packets_decode():
    layout, *packets = (GOLDEN / "whole-coded.packets").read_bytes().splitlines()
    found = [states(frame) for frame in read(b"\n".join(packets), layout)]
    whole = states(gate(keys=range(900), events=10))
    assert found == [{"visitors": whole["visitors"]}, {"rssi": whole["rssi"]}]


@pytest.mark.parametrize("coded", [False, True])
@pytest.mark.parametrize("nbytes", [86, 87, 88, 89, 256])
@pytest.mark.parametrize("make", [Legions, partial(Morris, bits=12)])
def test_a_label_travels_with_a_sketch_in_pieces(make, nbytes, coded):
    layout, tally = holding(period=1, x=make(nbytes)), holding(period=9, x=make(nbytes))
    feed(tally["x"], range(getattr(tally["x"], "slots", 5000)))
    packets = tally.packets(51, coded)
    assert 1 < len(packets) <= -(-nbytes // 42) + 1
    assert max(map(len, packets)) <= 51
    for order in packets, packets[::-1]:
        *_, frame = read("\n".join(map(bytes.hex, order)).encode(), layout.to_bytes())
        assert (frame.period, frame["x"].state) == (9, tally["x"].state)


def test_slots_that_a_lost_packet_left_behind_are_reported(command):
    tally, reports = holding(bank=Morris(60)), []
    for _ in range(3):
        tally["bank"].increment_many([0, 59])
        reports.append([packet.hex() for packet in tally.packets(51)])
    Path("layout").write_text(line(tally))
    first, second, third = reports
    for heard, stale in (first + second[:1], True), (first + second[:1] + third, False):
        for order in heard, heard[::-1]:
            Path("log").write_text("\n".join(order))
            assert ("earlier report" in command("decode", "log", "--layout=layout").err) == stale


def test_bare_packets_of_two_boards_are_noticed(command):
    a, b = (holding(period=1, keys=Legions(16)) for _ in range(2))
    a._id, b._id = 1, 2
    Path("layout").write_text(line(a))
    result = command("decode", a.packets(51)[0].hex(), b.packets(51)[0].hex(), "--layout=layout")
    assert "boards of one name" in result.err
