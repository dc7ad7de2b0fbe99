import base64
import csv
import io
import json
import struct
import subprocess
import sys
import zlib
from pathlib import Path

import pytest
import samples

from helpers import GOLDEN, added, gate, holding, line, one_line, records, values
from tinytally.counters import Morris
from tinytally.histogram import Histogram
from tinytally.hll import HyperLogLog
from tinytally.legions import Legions
from tinytally_host import TallyError, estimate, read


def log(*tallies, name="log"):
    Path(name).write_text("".join(map(line, tallies)))
    return name


def test_the_table_reads_at_a_glance(command):
    result = command("decode", log(gate(keys=[1], period="tue")))
    assert (result.status, result.err) == (0, "")
    assert [" ".join(row.split()) for row in result.out.splitlines()[:5]] == [
        "device period sketch estimate interval",
        "gate tue visitors 1 1 to 2 (95%)",
        "gate tue errors timeout 5 exact",
        "gate tue rssi count 5 exact; each value to within 0.034%",
        "gate tue rssi median -70.0054 -70.0294 to -69.9814 (certain)",
    ]


def test_json_and_csv_hold_the_same_answers(command):
    rows = records(command("decode", log(gate()), "--json", "--quantiles", "0.5,99%"))
    table = list(csv.DictReader(io.StringIO(command("decode", "log", "--csv").out)))
    for row in rows:
        assert row.keys() >= {
            "device",
            "name",
            "kind",
            "value",
            "lower",
            "upper",
            "level",
            "method",
        }
    assert [(row.get("slot"), row.get("q")) for row in rows] == [
        (None, None), (0, None), (None, 0.5), (None, 0.99),
    ]  # fmt: skip
    assert [float(row["value"]) for row in table[:3]] == [row["value"] for row in rows[:3]]
    assert rows[0]["lower"] <= 100 <= rows[0]["upper"]


def test_empty_sketches_say_so(command):
    assert values(command("decode", log(gate(keys=[], events=0)), "--json"), "visitors") == [0]
    assert values(command("decode", "log", "--json"), "rssi") == [None]
    assert "no data" in command("decode", "log").out


def test_untouched_slots_are_left_out_and_a_full_one_is_at_least(command):
    bank = Morris(3, bits=3, max_count=20)
    bank.increment(2, 10**9)
    (row,) = records(command("decode", log(holding(bank=bank)), "--json"))
    assert (row["slot"], row["upper"], row["saturated"]) == (2, None, True)
    assert f"at least {row['lower']:,}" in command("decode", "log").out
    assert len(records(command("decode", "log", "--json", "--all-slots", "--total"))) == 9


def test_printed_bounds_hold_the_value(command):
    for value in 0.21, 1.0, 999.9999, 1e-7, -123456.789, 2**0.5, 1e300:
        table = command("decode", log(holding(x=added(Histogram(16), [value])))).out
        low, _, high, _ = table.splitlines()[2].replace(",", "").split()[-4:]
        assert float(low) <= value <= float(high)


def test_methods_levels_and_sides(command):
    log(holding(a=added(HyperLogLog(192), range(5000)), b=added(Histogram(64), range(1, 500))))
    plain = records(command("decode", "log", "--json"))
    proven = records(command("decode", "log", "--json", "--method", "chernoff"))[0]
    band = records(command("decode", "log", "--json", "--method", "band"))[1]
    lower = records(command("decode", "log", "--json", "--side", "lower"))[0]
    assert proven["lower"] < plain[0]["lower"] < lower["lower"] < plain[0]["value"]
    assert proven["lower"] < 5000 < proven["upper"]
    assert lower["upper"] is None
    assert (band["level"], plain[1]["level"]) == (0.95, 1)
    assert band["lower"] <= plain[1]["lower"] < plain[1]["upper"] <= band["upper"]


def test_any_changed_character_or_cut_is_reported_with_its_line():
    good, text = line(gate("good")), line(holding(x=added(Legions(16), range(9)))).rstrip()
    changed = [
        text[:i] + new + text[i + 1 :]
        for i in range(len(text))
        for new in ("", "A", "_", " ", "é", chr(ord(text[i]) ^ 1))
        if new != text[i]
    ]
    for bad in changed + [text[:i] for i in range(1, len(text))]:
        errors = []
        frames = list(read(f"{good}{bad}\n{good}".encode(), on_error=errors.append))
        assert [frame.device for frame in frames] == ["good", "good"], bad
        assert errors, bad
        assert all(str(error).startswith("<bytes>:2: ") for error in errors), bad


def test_any_changed_byte_of_a_binary_frame_is_refused():
    data = gate().to_bytes()
    for i in range(len(data)):
        for bad in data[:i] + bytes([data[i] ^ 0x10]) + data[i + 1 :], data[:i]:
            assert not list(read(bad, on_error=id))


def test_good_frames_beside_damage_are_still_printed(command):
    text = line(gate("bad"))
    Path("log").write_bytes(
        b"\xfe\x81rst:0x1\n"
        + f"{text[:99]}{text[100:]}{text[:99]}!{text[100:]}{line(gate('good'))}".encode()
    )
    result = command("decode", "log", "--json")
    assert (result.status, {row["device"] for row in records(result)}) == (1, {"good"})
    assert [message.split()[1] for message in result.err.splitlines()] == ["log:2:", "log:3:"]


def test_read_raises_only_if_nothing_is_usable():
    bad = line(gate())[:90] + "\n"
    with pytest.raises(TallyError, match="cut short"):
        list(read(bad.encode()))
    with pytest.warns(UserWarning, match="cut short"):
        assert len(list(read(io.StringIO(bad + line(gate()))))) == 1


def test_a_newer_version_is_refused_by_its_number(command):
    data = bytearray(gate().to_bytes()[:-4])
    data[3] = 9
    data += struct.pack("<I", zlib.crc32(data))
    Path("log").write_bytes(b"@TT:" + base64.urlsafe_b64encode(data).rstrip(b"="))
    one_line(command("decode", "log"), 1, "version 9", "upgrade")


@pytest.mark.parametrize(
    ("args", "status", "words"),
    [
        ("decode empty", 1, ["no frames", "tally.dump()"]),
        ("decode absent", 1, ["absent", "no such file"]),
        ("decode /dev/ttyABSENT", 1, ["no such port", "cable"]),
        ("decode log --name absent", 1, ["no sketch matches"]),
        ("decode log --level 95", 2, ["level"]),
        ("decode log --quantiles 99", 2, ["0.99"]),
        ("decode log --method guess", 2, ["guess", "likelihood"]),
        ("decode log --method chernoff", 2, ["is for hll"]),
        ("sketch legions --bytes 8 empty", 2, ["--bytes", "from 16"]),
        ("sketch bloom --bytes 80 empty", 2, ["bloom", "legions"]),
        ("sketch morris --bytes 8 --set colour=3 empty", 2, ["colour"]),
        ("merge log small", 1, ["visitors", "use one size"]),
        ("merge log seeded", 1, ["visitors", "same seed"]),
        ("merge log other", 1, ["visitors", "different kinds"]),
        ("simulate absent.py", 1, ["no such file", "footfall"]),
    ],
)
def test_each_mistake_gets_one_line(command, args, status, words):
    Path("empty").write_text("boot ok\n")
    log(gate())
    for name, sketch in ("small", Legions(16)), ("seeded", Legions(64, 1)), ("other", Morris(4)):
        log(holding(name, visitors=sketch), name=name)
    one_line(command(*args.split()), status, *words)


@pytest.mark.parametrize("count", [0, 1, 2000])
def test_golden_frames_decode_and_merge(command, count):
    (frame,) = read(GOLDEN / f"{count}.frame")
    assert (frame.device, frame.period, len(frame.sketches)) == ("golden", 7, 13)
    for name, sketch in frame.sketches.items():
        answer, items = estimate(sketch, 0.9999), list(samples.items(name, count))
        if name == "histogram":
            assert answer.count == count
        else:
            truth = count if hasattr(sketch, "slots") else len(set(map(repr, items)))
            assert answer.lower <= truth <= answer.upper, name
    names = [f"--name={name}" for name in ("legions*", "hll*", "histogram", "morris*")]
    merged = command("merge", GOLDEN / f"{count}.frame", GOLDEN / "0.frame", *names)
    (again,) = read(merged.out.encode())
    assert all(sketch.state == frame[name].state for name, sketch in again.sketches.items())
    assert len(again.sketches) == 9


def test_a_pipeline_of_real_processes():
    def run(*args, data):
        command = [sys.executable, "-m", "tinytally_host", *args]
        return subprocess.run(command, input=data, capture_output=True, check=True).stdout

    dump = run("sketch", "legions", "--bytes", "256", data=b"a\nb\na\nc\n")
    assert round(json.loads(run("decode", "-", "--json", data=dump))["value"]) == 3


def test_ctrl_c_while_a_command_loads_ends_it_quietly():
    code = """
import sys
from tinytally_host.cli import main
def interrupt(event, args):
    if event == "import" and args[0] == "numpy":
        raise KeyboardInterrupt
sys.addaudithook(interrupt)
sys.exit(main())"""
    command = [sys.executable, "-c", code, "decode", GOLDEN / "2000.frame"]
    done = subprocess.run(command, capture_output=True)
    assert (done.returncode, done.stdout, done.stderr) == (130, b"", b"")


def test_decode_needs_nothing_that_windows_lacks(tmp_path):
    absent = "termios", "fcntl", "pty", "tty", "rattler", "resource", "mpy_cross"
    code = f"import sys; sys.modules.update(dict.fromkeys({absent}));"
    code += "from tinytally_host.cli import main; sys.exit(main())"
    command = [sys.executable, "-c", code, "decode", GOLDEN / "2000.frame"]
    assert b"legions" in subprocess.check_output(command, env={"PYTHONIOENCODING": "cp1252"})
