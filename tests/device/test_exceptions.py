"""An exception, or one interrupt inside another, at any point."""

import copy
import io
import math
import re
import select
import signal
import subprocess
from functools import partial

import pytest
import samples

from helpers import added, effort, exact, holding, is_sound
from points import SMALL, interrupted, small
from tinytally import Tally
from tinytally.histogram import Histogram
from tinytally.legions import Legions
from tinytally.rtc import RTCStore
from tinytally_host import answers, read
from tinytally_host.board import toolchain

pytestmark = pytest.mark.filterwarnings("ignore:.*dropped")
UNMERGEABLE = "mcounter", "coin", "longest-run"


def throw(error):
    raise error


def count_bounds(name, frame):
    """Of a kind that counts these few events exactly."""
    rows = answers(frame, quantiles=[0.5])
    if name == "histogram":
        return rows[0].get("count", 0), rows[0].get("count", 0) + rows[0].get("dropped", 0)
    uppers = (math.inf if row["upper"] is None else row["upper"] for row in rows)
    return sum(row["lower"] for row in rows), sum(uppers)


@pytest.mark.parametrize("error", [KeyboardInterrupt, MemoryError])
@pytest.mark.parametrize("action", ["update", "dump", "save", "merge", "reset"])
@pytest.mark.parametrize("name", SMALL)
def test_after_an_exception_at_any_point_a_dump_decodes_and_a_save_restores(name, action, error):
    first, late = list(samples.items(name, 6)), list(samples.items(name, 4, 50))
    make = partial(small, name)

    start, other, at = make(first), make(late[:3]), int(error is MemoryError)
    if action == "merge" and name in UNMERGEABLE:
        with pytest.raises(ValueError, match="has no merge"):
            start.merge(other)
        return
    while True:
        at += 1 + effort(at // (25 if action == "update" else 10), 0)
        sketch, memory = copy.deepcopy(start), samples.Memory()
        tally, store = holding(x=sketch), RTCStore(rtc=memory)
        work = {
            "update": partial(samples.update(sketch), late[3]),
            "dump": partial(tally.dump, io.StringIO()),
            "save": partial(tally.save, store),
            "merge": partial(sketch.merge, other),
            "reset": partial(tally.reset, None, store),
        }[action]
        try:
            if not interrupted(work, at, partial(throw, error)):
                break
        except error:
            pass
        frame = tally.to_bytes()
        assert is_sound(next(read(frame))["x"])
        if action in ("dump", "save"):
            assert (sketch.state, sketch.dropped) == (start.state, 0)
        elif name in ("histogram", "morris", "morris-11"):
            least, most = count_bounds(name, frame)
            assert least <= {"update": 7, "merge": 9, "reset": 6}[action]
            assert most >= 6 or action == "reset"
        elif name in ("legions", "hll") and action != "reset" and not sketch.dropped:
            assert added(copy.deepcopy(sketch), first).state == sketch.state
        tally.save(store)
        again = holding(x=SMALL[name]())
        assert again.restore(RTCStore(rtc=memory))
        assert (again["x"].state, again["x"].dropped) == (sketch.state, sketch.dropped)
    assert at > 20


@pytest.mark.parametrize("waiting", [0, 3, 6, 7, 9])
@pytest.mark.parametrize("inner", [1, 20])
@pytest.mark.parametrize("outer", [1, 20, 21])
def test_an_interrupt_inside_another_loses_nothing_uncounted(waiting, outer, inner):
    def work(at, bank):
        for slot in range(waiting):
            bank.increment(slot)
        update = partial(bank.increment, outer, 100)
        return interrupted(update, at, partial(bank.increment, inner, 1000))

    at = 1
    while (bank := exact(64))._held(partial(work, at)):
        rows = [row for row in answers(holding(n=bank).to_bytes()) if row.get("slot") is not None]
        assert sum(row["lower"] for row in rows) + bank.dropped == waiting + 1100
        at += 1 + effort(4, 0)
    assert at > 20


def test_events_during_a_slow_dump_are_all_counted():
    class Slow(io.StringIO):
        def write(self, text):
            for _ in range(200):
                sent.append(len(sent))
                tally["keys"].add(sent[-1])
                tally["rssi"].add(-40 - sent[-1] % 50)
            return super().write(text)

    tally, sent, out = holding(keys=added(Legions(256), range(50)), rssi=Histogram(128)), [], Slow()
    before = bytes(tally["keys"].state)
    tally.dump(out)
    assert next(read(out.getvalue().encode()))["keys"].state == before
    assert tally["keys"].state == added(Legions(256), sent).state
    assert (tally["rssi"].count, tally["rssi"].dropped, tally["keys"].dropped) == (len(sent), 0, 0)


LOOP = """
import micropython, sys
from tinytally import Tally
from tinytally.counters import Morris
from tinytally.histogram import Histogram
from tinytally.legions import Legions
tally = Tally(200)
keys, values = tally.track("k", Legions(32)), tally.track("v", Histogram(32))
events = tally.track("e", Morris(4))
while True:
    try:
        tally.dump()
        while True:
            for i in range(1, 60):
                keys.add(i)
                values.add(i * i)
                events.increment(i & 3, i & 2)
            tally.reset()
    except KeyboardInterrupt:
        pass
    except MemoryError as error:
        # The heap stays locked if the signal jumps out of a collection. That lock has no depth.
        micropython.heap_lock()
        if micropython.heap_unlock() or "heap is locked" not in error.value:
            raise
        sys.stdout.write("left in a collection")
        break
"""


def is_the_ports_own(child, said, ended):
    """Whether it hung in silence, or was ended by a fault in C. A traceback is never excused."""
    if b"Error" in said or b"Traceback" in said:
        return False
    if said == b"left in a collection":
        return True
    if not ended:
        return not said
    return child.wait(10) in (-signal.SIGSEGV, -signal.SIGABRT) or b"FATAL: uncaught NLR" in said


def survived(micropython, code, wanted):
    """How many dumps came, each answered with Ctrl-C, before the process fell silent or died."""
    env = {"MICROPYPATH": str(toolchain.DEVICE.parent)}
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.STDOUT, "bufsize": 0}
    with subprocess.Popen([micropython, "-c", code], env=env, **pipes) as child:
        try:
            for count in range(wanted):
                said = b""
                while not re.fullmatch(rb"@TT:\S+\n", said):
                    ready = select.select([child.stdout], [], [], 10)[0]
                    if not (more := ready and child.stdout.read(4096)):
                        assert is_the_ports_own(child, said, ready), (child.poll(), said)
                        return count
                    said += more
                (frame,) = read(said)
                assert all(map(is_sound, frame.sketches.values()))
                child.send_signal(signal.SIGINT)
            return wanted
        finally:
            child.kill()


@pytest.mark.parametrize("viper", [True, False])
def test_ctrl_c_on_micropython_never_locks_a_tally(micropython, viper):
    """A locked tally raises RuntimeError. Unlike a board, the unix build jumps out of its signal
    handler, even from inside its allocator; so a rare hang or crash is its own, and is let pass."""
    code = f"from tinytally import _port; _port.viper = {viper}{LOOP}"
    left = effort(200, 5000)
    for _ in range(effort(3, 10)):
        left -= survived(micropython, code, left)
        if not left:
            break
    assert not left


@pytest.mark.parametrize(
    ("slip", "words"),
    [
        (lambda: exact().increment("a"), "by its number"),
        (lambda: Histogram(16).add("3"), "int or a float, not str"),
        (lambda: Tally(1).kept(None), "pass a store"),
    ],
)
def test_a_slip_gets_an_error_that_names_it(slip, words):
    with pytest.raises(TypeError, match=words):
        slip()
