"""The library on an emulated Cortex-M0 and an emulated Uno: its bytes, its size, its examples."""

import zipfile
from pathlib import Path

import pytest
from samples import MAKERS

import c_builds
from benches import c as bench
from c_builds import AVR, CORTEX_M0, LIBRARY
from helpers import GOLDEN, ROOT, records, values
from tinytally import Tally, __version__
from tinytally_host import read

HERE = Path(__file__).parent
BOARDS = pytest.mark.parametrize("compiler", [CORTEX_M0, AVR], ids=["cortex-m0", "uno"])


def run(compiler, folder, lines, *arguments):
    if compiler == AVR:
        program = c_builds.build(AVR, folder / "main.elf", HERE / "avr_board.c", *arguments)
        return c_builds.run_on_uno(program, lines).text
    return c_builds.run_on_cortex(c_builds.build(compiler, folder / "main.elf", *arguments), lines)


def golden(name):
    return Tally.from_bytes((GOLDEN / name).read_bytes())


def contents(sketch):
    return sketch._spec(), sketch._names, sketch._w[4 : 4 + sketch._notes], sketch.state.hex()


@BOARDS
@pytest.mark.parametrize(
    ("part", "file", "count"), [(0, "2000", 1), (1, "2000", 5), (2, "tagged", 8)]
)
def test_the_golden_bytes_and_decode(compiler, part, file, count, tmp_path, command):
    makers = dict(MAKERS)
    seeds = [",".join(map(str, makers[name]()._w[5:7])) for name in ("morris", "morris-11")]
    flags = f"-DPART={part}", f"-DSEED_1={seeds[0]}", f"-DSEED_2={seeds[1]}"
    text = run(compiler, tmp_path, 1 + (part == 1), HERE / "golden.c", *flags)
    frame, *later = read(text.encode())
    assert len(frame.sketches) == count
    expected = golden(f"{file}.frame")
    if part == 2:
        expected["histogram-even"].state[2] //= 2  # the merge added up two marks of a rounding
    for name, sketch in frame.sketches.items():
        assert contents(sketch) == contents(expected[name]), name
    for bulk in later:
        assert contents(bulk.sketches["morris"]) == contents(golden("bulk.frame")["morris"])

    Path("serial.log").write_text(text)
    result = command("decode", "serial.log", "--json")
    assert result.status == 0
    assert {row["name"] for row in records(result)} == set(frame.sketches)


@BOARDS
def test_the_default_guard_loses_no_event_to_a_timer(compiler, tmp_path):
    ticks = 3000
    (frame,) = read(run(compiler, tmp_path, 1, HERE / "interrupted.c", f"-DTICKS={ticks}").encode())
    events, level, passes = frame.sketches.values()
    total = ticks + passes.value()
    assert passes.value() > 500
    assert (events.value(0), events.value(1), events.dropped) == (total, ticks, 0)
    assert (level.count, level.sum, level.dropped) == (total, 200 * total, 0)


@pytest.fixture
def unpacked(command):
    """The folder of libraries that `tinytally library` fills."""
    assert command("library").status == 0
    with zipfile.ZipFile("tinytally.zip") as archive:
        archive.extractall("libraries")
    return Path("libraries").resolve()


def test_the_arduino_example_counts_pulses_across_a_power_cut(unpacked, command, tmp_path):
    assert f"version={__version__}\n" in (unpacked / "tinytally/library.properties").read_text()
    assert (unpacked / "tinytally/LICENSE").read_text() == (ROOT / "LICENSE").read_text()
    sketch = unpacked / "tinytally/examples/Pulses/Pulses.ino"
    sketch.write_text(sketch.read_text().replace("30 * 60000", "2500"))
    program = c_builds.build_sketch(sketch, unpacked, tmp_path / "build")
    # Each boot saves after 2.5 s, by when it has had some of its pulses.
    first = c_builds.run_on_uno(program, 2, pulses=150).text
    second = c_builds.run_on_uno(program, 3, pulses=20).text
    assert "error" not in first + second
    saved = next(read(second.encode())).sketches["pulses"].value()
    assert 0 < saved < 150

    Path("serial.log").write_text(first + second)
    rows = records(command("decode", "serial.log", "--json", "--by", "device"))
    (pulses,) = (row for row in rows if row["name"] == "pulses")
    (median,) = (row for row in rows if row["name"] == "gaps" and row["q"] == 0.5)
    assert (pulses["lower"], pulses["upper"]) == (170, 170)
    assert median["lower"] <= 20 <= median["upper"] and median["unit"] == "ms"
    assert values(command("decode", program.with_suffix(".eeprom"), "--json"), "pulses") == [saved]


def test_the_cortex_example_builds_with_cmake(unpacked, command):
    c_builds.call("cmake", "-S", unpacked / "tinytally/examples/cortex-m", "-B", "build")
    c_builds.call("cmake", "--build", "build")
    Path("serial.log").write_text(c_builds.run_on_cortex(Path("build/example"), 4))
    assert "failed" not in Path("serial.log").read_text()
    result = command("decode", "serial.log", "--json")
    assert 300 <= values(result, "ticks")[0] < 310
    assert 45 < values(result, "visitors")[0] <= 62


def test_small_programs_keep_to_their_flash_and_ram_and_need_no_library(tmp_path):
    flash = bench.flash_on_cortex(tmp_path)
    assert 3000 < flash["small"].own <= 4096
    assert 8000 < flash["typical"].own <= 10_240
    assert 500 < c_builds.size_of(bench.small_on_uno(tmp_path)).ram <= 700
    needed = c_builds.call("arm-none-eabi-nm", "-u", *c_builds.objects(CORTEX_M0)).split()
    foreign = {name for name in needed if not name.startswith(("tt_", "U", "/"))}
    integers = "idiv", "idivmod", "uidiv", "uidivmod", "ldivmod", "lmul", "llsl", "llsr", "lasr"
    assert foreign <= {"memcpy", "memset", *(f"__aeabi_{name}" for name in integers)}


def test_every_line_that_plan_prints_compiles_to_the_planned_sketch(command, tmp_path):
    asks = [[topic, "--bytes=64"] for topic in ("distinct", "counters", "histogram", "frequent")]
    asks += [["summary", "--bytes=24"], ["counter", "--bytes=96"]]
    asks += [["histogram", "--range", "-10", "40", "--within=0.25"]]
    names = dict(zip("abcdefg", asks, strict=True))
    lines = [
        records(command("plan", *ask, "--json", "--c"))[0]["constructor"].replace(ask[0], name)
        for name, ask in names.items()
    ]
    tracks = [f'tt_track(&tally, "{name}", &{name});' for name in names]
    main = 'int main(void) { board_start_serial(); tt_tally_init(&tally, "plan", 0, 0);'
    top = '#include "board.h"', "static tt_tally tally;", "void on_timer(void) {}"
    end = "return tt_dump(&tally, board_write, NULL); }\n"
    Path("planned.c").write_text("\n".join([*top, *lines, main, *tracks, end]))
    (frame,) = read(run(CORTEX_M0, tmp_path, 1, "planned.c").encode())
    classes = {type(sketch).__name__: type(sketch) for sketch in frame.sketches.values()}
    for name, ask in names.items():
        python = eval(records(command("plan", *ask, "--json"))[0]["constructor"], classes)
        assert frame.sketches[name]._spec() == python._spec(), ask
    refused = command("plan", "recent", "--bytes=64", "--c")
    assert refused.status == 1 and "the C library has no Recent" in refused.err


def test_the_linter_passes():
    ours = LIBRARY, ROOT / "tools" / "c", HERE
    options = "--enable=warning,portability,performance", "--error-exitcode=1", "--std=c99", "-q"
    # The kernels shift negative numbers right, and the linter cannot see that `bits` stops at 50.
    options += tuple(f"--suppress=shiftNegative{side}:*/generated/*" for side in ("", "LHS"))
    c_builds.call("cppcheck", *options, "-DTICKS=9", f"-I{LIBRARY / 'src'}", *ours)
