"""Bad arguments, and updates that come in the middle of other calls."""

import itertools
import subprocess

import pytest

import c_builds
from c_driver import ARGUMENT, BUSY, KIND, NO_ROOM, OK, ORDER, addition, declaration
from helpers import added
from tinytally import _steps
from tinytally.counters import Counter
from tinytally.frequent import Frequent
from tinytally.histogram import Histogram
from tinytally.legions import Legions
from tinytally.summary import Summary
from tinytally_host import read


def sketches():
    return {
        "keys": Legions(16),
        "values": Histogram(16),
        "level": Summary(12),
        "events": Counter(8, 19),
        "codes": Frequent(20, 2),
        "words": Frequent(40, 9, str),
        "addresses": Frequent(40, 6, bytes),
    }


KEYS, VALUES, LEVEL, EVENTS, CODES, WORDS, ADDRESSES = range(7)
REFUSED = {
    KIND: [
        ("float", KEYS, 1.5),
        ("key", VALUES, b"a"),
        ("int", EVENTS, 1),
        ("increment", LEVEL, 0, 1),
        ("key", CODES, b"ab"),
        ("int", WORDS, 1),
        ("names", KEYS, b"a"),
    ],
    ARGUMENT: [
        *[(call, -1, 0, 1) for call in ("int", "float", "increment")],
        ("key", -1, b""),
        *[("increment", EVENTS, *what) for what in [(3, 1), (-1, 1), (2**31 - 1, 1), (0, -1)]],
        *[("int", CODES, key) for key in (-1, 2**16)],
        *[("key", WORDS, key) for key in (b"0123456789", b"a\0b")],
        *[("key", ADDRESSES, key) for key in (b"12345", b"1234567")],
        *[("names", EVENTS, text) for text in (b"", b"a\n", b"a\nb\na", b"a\nb\nc\nd")],
        *[("unit", LEVEL, text) for text in (b"", b"x" * 17)],
        *[("tags", text) for text in (b"", b"fw", b"=1", b"b=1\na=2", b"a=1\na=2", b"a\nb=1")],
        ("tags", b"a=" + b"x" * 254),
        ("track", KEYS, b"again"),
        *[("track", 7, name) for name in (b"keys", b"", b"x" * 65)],
        ("track", 8, b"bad step"),
        ("int", 8, 1),
        ("init", b"x" * 65, 0, 0),
        ("label", -2),
        ("reset", -2, 0),
        ("packets", 7),
    ],
    ORDER: [("save",)],
}


def test_a_bad_call_gives_its_error_and_changes_nothing(c):
    c.boot(sketches())
    c.do(declaration(Legions(16)), ("declare", 3, 12, 0, 0))
    before = c("binary")
    for error, calls in REFUSED.items():
        for call in calls:
            assert (c(*call).result, c("binary")) == (error, before), call


def test_calls_out_of_order(c):
    c.do(("off",), declaration(Legions(16)), ("medium", 0, bytes(2048)))
    for call in ("dump",), ("track", 0, b"keys"), ("tags", b"a=1"), ("restore",), ("reset", 1, 0):
        assert c(*call) == (ORDER, ""), call
    c.boot(sketches())
    c.do(("restore",), declaration(Legions(16)))
    for call in ("restore",), ("track", 7, b"late"), ("tags", b"a=1"):
        assert c(*call).result == ORDER, call
    c.do(("medium", 0, bytes(100)))
    assert c("resend").result == ARGUMENT
    c.boot({"a": Legions(4096), "b": Legions(4096), "c": Legions(16)})
    assert c("packets", 51) == (NO_ROOM, "")


def compiles(folder, code, compiler=("gcc", "-std=c99")):
    (folder / "main.c").write_text(f'#include "tinytally.h"\n{code}\n')
    command = *compiler, "-fsyntax-only", f"-I{c_builds.LIBRARY / 'src'}", folder / "main.c"
    return subprocess.run(command, capture_output=True, text=True)


@pytest.mark.parametrize("compiler", [("gcc", "-std=c99"), ("avr-g++", "-x", "c++")])
def test_a_bad_declaration_does_not_compile(tmp_path, compiler):
    use = "TT_HISTOGRAM(h, 16); int f(void) { return tt_add_int(&h, %s); }"
    assert compiles(tmp_path, use % "2", compiler).returncode == 0
    for code, complaint in {
        "TT_LEGIONS(a, 15);": "a_needs_16_to_4096_bytes",
        "TT_HISTOGRAM(a, 4097);": "a_needs_16_to_4096_bytes",
        "TT_SUMMARY(a, 5, 1);": "a_needs_6_to_64_bytes",
        "TT_COUNTER(a, 8, 33);": "a_needs_a_slot",
        "TT_COUNTER(a, 2, 17);": "a_needs_a_slot",
        "TT_MORRIS(a, 8, 8, 0);": "max_count",
        "TT_FREQUENT(a, 10, 4, TT_KEYS_INT);": "room_for_one",
        use % "2.5": "invalid operands",
        "TT_COUNTER(c, 4, 32); int f(void) { return tt_increment(&c, 0, .9); }": "invalid operands",
    }.items():
        done = compiles(tmp_path, code, compiler)
        assert done.returncode and complaint in done.stderr, code


def test_the_compiler_finds_the_same_steps_as_python(tmp_path):
    good = [digits / 10**places for digits in (1, 3, 25, 999, 12345) for places in range(9)]
    good += [1e8, 7]
    bad = [0, -1, 1 / 3, 1e-9, 2e8, 0.123456]
    lines = [f"TT_SUMMARY(s{i}, 6, {step!r});" for i, step in enumerate(good + bad)]
    shown = [f'printf("%u %u\\n", s{i}.params[0], s{i}.params[1]);' for i in range(len(lines))]
    source = tmp_path / "steps.c"
    text = ['#include <stdio.h>\n#include "tinytally.h"', *lines, "int main(void) {", *shown, "}\n"]
    source.write_text("\n".join(text))
    printed = c_builds.call(c_builds.build(c_builds.SANITIZED, tmp_path / "steps", source))
    found = [tuple(map(int, line.split())) for line in printed.splitlines()]
    assert found == [*map(_steps.decimal, good), *[(0, 0)] * len(bad)]


BURST = [
    addition(KEYS, b"new"),
    addition(VALUES, 10**6),
    *[addition(LEVEL, reading) for reading in (5, 9, 5)],
    *[("increment", EVENTS, slot % 2, 1) for slot in range(20)],
    addition(CODES, 77),
    addition(ADDRESSES, b"abcdef"),
]


def after_the_burst(values=()):
    expected = sketches()
    added(expected["values"], values)
    for call, index, *arguments in BURST:
        sketch = list(expected.values())[index]
        (sketch.increment if call == "increment" else sketch.add)(*arguments)
    return states(expected)


def states(by_name):
    return {name: (bytes(sketch.state), sketch.dropped) for name, sketch in by_name.items()}


def at_every_moment(c, call):
    """Yield the reply to a call, with the burst at each guard and each piece of output in turn."""
    for moment in itertools.count():
        c.boot(sketches())
        c.do(("medium", 0, bytes(2048)), ("restore",), addition(VALUES, 3))
        c.do(*(("interrupt", moment, *update) for update in BURST))
        reply = c(*call)
        if c("waiting").result:
            assert moment > 3
            return
        assert reply.result == OK
        yield reply


@pytest.mark.parametrize("call", [("dump",), ("packets", 20), ("save",), addition(VALUES, 3)])
def test_an_interrupt_at_any_moment_loses_nothing(c, call):
    expected = after_the_burst([3, 3] if call[0] == "int" else [3])
    for reply in at_every_moment(c, call):
        assert states(c.tally().sketches) == expected
        if call == ("dump",):
            (frame,) = read(reply.data)
            assert frame.sketches["values"].count in (1, 2)


@pytest.mark.parametrize("call", [("dump",), ("save",), ("reset", 1, 1)])
def test_a_call_that_meets_a_held_sketch_says_so_and_works_the_next_time(c, call):
    c.boot(sketches())
    c.do(("medium", 0, bytes(2048)), ("restore",))
    image = c("image")
    c("interrupt", 1, *call)
    assert c(*addition(LEVEL, 3)) == (OK, "")
    assert (c("interrupt-result").result, c("image")) == (BUSY, image)
    assert c.tally()["level"].count == 1
    assert c(*call).result == OK


def test_no_event_falls_between_two_periods(c):
    for reply in at_every_moment(c, ("reset", 1, 1)):
        (closed,), now = read(reply.data), c.tally()
        assert (closed.period, now.period) == (None, 1)
        assert closed.sketches["events"].value(0) + now["events"].value(0) == 10
        assert closed.sketches["values"].count + now["values"].count == 2


def test_what_the_queue_cannot_hold_is_counted_as_dropped(c):
    c.boot(sketches())
    c.do(*(("interrupt", 20, *addition(VALUES, value)) for value in range(1, 12)))
    c.do(("interrupt", 20, *addition(WORDS, "long key")), ("dump",))
    tally = c.tally()
    assert (tally["values"].count, tally["values"].dropped, tally["words"].dropped) == (8, 3, 1)
