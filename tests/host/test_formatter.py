"""The payload formatter gives the host's answers, in an ECMAScript 5.1 engine and in QuickJS."""

import math
from functools import cache
from pathlib import Path

import numpy as np
import pytest

import javascript
from helpers import GOLDEN, effort, holding, line, one_line
from tinytally import Tally
from tinytally.counters import CoinCounter, Counter, LongestRun, MCounter, Morris
from tinytally.frequent import Frequent
from tinytally.histogram import Histogram
from tinytally.hll import HyperLogLog
from tinytally.legions import Legions
from tinytally.recent import Recent
from tinytally.summary import Summary
from tinytally_host import answers, feed, read
from tinytally_host.answer import Question
from tinytally_host.device.sketches import note
from tinytally_host.kinds import KINDS, kind_of
from tinytally_host.present.formatter import MOST_BYTES, script
from tinytally_host.present.page import pages

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
ENGINES = pytest.mark.parametrize("engine", javascript.ENGINES)
MAKERS = {
    "legions": lambda: Legions(44),
    "wide legions": lambda: Legions(200),
    "running legions": lambda: Legions(100, running=True),
    "hll": lambda: HyperLogLog(48),
    "recent": lambda: Recent(40, max_count=500),
    "histogram": lambda: Histogram(100),
    "even": lambda: Histogram(40, step=0.1),
    "summary": lambda: Summary(12),
    "fine summary": lambda: Summary(28, step=0.001),
    "ints": lambda: Frequent(48, 8),
    "texts": lambda: Frequent(40, 6, str),
    "bytes": lambda: Frequent(20, 2, bytes),
    "counter": lambda: Counter(8, 17, names=("a b", "__proto__")),
    "one counter": lambda: Counter(4),
    "morris": lambda: Morris(20),
    "fine morris": lambda: Morris(20, 16, 10**9),
    "mcounter": lambda: MCounter(10),
    "coin": lambda: CoinCounter(4),
    "longest run": lambda: LongestRun(4),
}


def filled(name, rng):
    sketch, count = MAKERS[name](), int(10 ** rng.uniform(-0.3, 3.5))
    kind, size = kind_of(sketch), 10 ** rng.uniform(0, 3)
    if kind.family.rated:
        sketch._w[5], sketch._w[6] = map(int, rng.integers(1, 2**28, 2))
        for slot in range(sketch.slots):
            sketch.increment(
                slot, int(10 ** rng.uniform(-0.3, 3 if name in ("coin", "longest run") else 7))
            )
    elif kind.name == "frequent":
        keys = rng.zipf(1.5, count // 8).clip(0, 200).tolist()
        forms = {
            "ints": lambda k: k * 2**55 + 1,
            "texts": "é{}".format,
            "bytes": lambda k: bytes([k, 0]),
        }
        feed(sketch, list(map(forms[name], keys)))
    elif kind.family.sums:
        values = rng.normal(size * rng.choice([-1, 0, 3]), size / rng.choice([1, 300]), count // 8)
        feed(sketch, values.round().astype(int) if name == "summary" or count % 2 else values)
    else:
        feed(sketch, rng.integers(0, 2**60, count * rng.choice([1, 100])))
    note(sketch, 0, int(rng.random() < 0.1))
    return sketch


def agrees(data, rows):
    """Exact answers exactly, and the others within 0.5%."""
    for row in rows:
        own = data[row["name"]]
        if "q" in row:
            assert own["count"]["value"] == row["count"]
        part = f"p{100 * row['q']:g}" if "q" in row else row.get("slot_name") or row.get("stat")
        part = {"others": "_others"}.get(part, part) or row.get("key", row.get("slot"))
        if part is None and "value" not in own:  # the total of a bank that is all 0
            assert not any(slot["value"] for slot in own.values())
            continue
        own = own if "value" in own else own[str(part)]
        bounded = row["kind"] not in ("coin", "longest-run", "mcounter")
        for side in ("value", "likely", "lower", "upper") if bounded else ("value",):
            close = 0 if row["lower"] == row["upper"] == row["value"] else 0.005
            true = row[side] if row["value"] is not None else None
            outward = row.get("step", 0) / 100 * (side in ("lower", "upper"))
            near = pytest.approx(true or 0, rel=close, abs=outward)
            assert own[side] == (None if true is None else near), (side, row, own)
            if outward and true is not None and row["lower"] != row["upper"]:
                assert own[side] == round(own[side], 10), "it has digits that mean nothing"
                assert (own[side] - true) * (1 if side == "upper" else -1) >= -1e-12 * abs(true)


@cache
def random_cases():
    rng, cases = np.random.default_rng(1), []
    for name in MAKERS:
        for trial in range(effort(8, 200)):
            tally = holding(**{name: filled(name, rng)})
            (packet,) = tally.packets(222, coded=bool(trial % 2))
            cases.append((packet, answers(packet.hex().encode(), layout=line(tally).encode())))
    layouts = [next(read(holding(**{name: make()}).to_bytes())) for name, make in MAKERS.items()]
    assert {row["kind"] for _, rows in cases for row in rows} == set(KINDS)
    assert sum(packet[0] & 3 == 2 for packet, _ in cases) > 10
    return script(layouts, Question()), cases


@ENGINES
def test_random_packets_of_every_kind(engine, tmp_path):
    text, cases = random_cases()
    assert len(text.encode()) < MOST_BYTES
    found = javascript.decoded(engine, text, [packet for packet, _ in cases], tmp_path)
    for result, (packet, rows) in zip(found, cases, strict=True):
        assert (result["errors"], bool(result["warnings"])) == ([], bool(packet[0] & 4))
        agrees(result["data"], rows)


@ENGINES
def test_golden_packets_and_frames(engine, command, tmp_path):
    whole = 0
    for frame in "2000.frame", "tagged.frame":
        text, tally = (
            command("formatter", GOLDEN / frame).out,
            Tally.from_bytes((GOLDEN / frame).read_bytes()),
        )
        packets = tally.packets(222) + tally.packets(222, True)
        for name in ("plain.packets", "coded.packets") if frame == "2000.frame" else ():
            packets += map(bytes.fromhex, (GOLDEN / name).read_text().split())
        for packet, result in zip(
            packets, javascript.decoded(engine, text, packets, tmp_path), strict=True
        ):
            assert not result["errors"]
            if len(result["data"]) == 1:
                assert "needs several packets" in result["warnings"][0]
            else:
                agrees(result["data"], answers(packet.hex().encode(), layout=GOLDEN / frame))
                whole += 1
    assert whole >= 8


@pytest.mark.parametrize(
    "bank", [Morris(1), Morris(2, 12, 10**6), Morris(2, 16, 10**9), MCounter(10, m=1)]
)
def test_the_curves_of_a_counter_never_narrow_its_bounds(bank, tmp_path):
    tally, top = holding(n=bank), bank._w[9]
    levels = sorted({*range(min(top, 300)), *np.geomspace(1, top, 200).astype(int).tolist(), top})
    packets = []
    for level in levels:
        bank._set(0, level)
        packets += tally.packets(51)
    text = script(list(read(tally.to_bytes())), Question())
    true = kind_of(bank).climbs(bank._spec(), 0, np.array(levels)[:, None], Question())
    for result, (answer, _) in zip(
        javascript.decoded("quickjs", text, packets, tmp_path), true, strict=True
    ):
        own = result["data"]["n"].get("0", result["data"]["n"])
        upper = math.inf if own["upper"] is None else own["upper"]
        assert 0.995 * answer.lower <= own["lower"] <= answer.lower <= answer.upper <= upper
        assert (upper <= 1.005 * answer.upper, own["value"]) == (
            True,
            pytest.approx(answer.value, rel=0.005),
        )


@ENGINES
def test_it_picks_among_layouts_and_says_what_is_wrong(engine, command, tmp_path):
    tallies = [Tally(4, tags={"fw": version}) for version in "123"]
    for count, tally in enumerate(tallies):
        tally.track("n", Counter(4)).increment(0, count)
        Path(str(count)).write_text(line(tally))
    text, packets = (
        command("formatter", "0", "1", "--fport=1").out,
        [t.packets(51)[0] for t in tallies],
    )
    assert ("KINDS.counter" in text, "KINDS.legions" in text) == (True, False)
    old, new, unknown, long, short = javascript.decoded(
        engine, text, [*packets, packets[0] + b"x", b"abc"], tmp_path
    )
    assert [(x["data"]["n"]["value"], x["data"]["_packet"]["tags"]) for x in (old, new)] == [
        (0, {"fw": "1"}),
        (1, {"fw": "2"}),
    ]
    for result, words in (unknown, "tinytally formatter"), (long, "length"), (short, "too short"):
        assert ("data" in result, words in result["errors"][0]) == (False, True)
    assert javascript.decoded(engine, text, packets[2:], tmp_path, port=7)[0]["errors"] == []
    Path("empty").touch()
    one_line(command("formatter", "empty"), 1, "no dump")


def test_damaged_packets_end_in_an_answer_or_an_error(tmp_path):
    (text, cases), rng = random_cases(), np.random.default_rng(2)
    packets = [packet[:7] + rng.bytes(len(packet) - 7) for packet, _ in cases[:: effort(3, 1)]]
    for result in javascript.decoded("quickjs", text, packets, tmp_path):
        assert (
            "data" in result
            or "no board" in result["errors"][0]
            or "damaged" in result["errors"][0]
        )


def test_the_scripts_pass_the_linter(tmp_path):
    (path := tmp_path / "formatter.js").write_text(
        "/* exported decodeUplink */\n" + random_cases()[0]
    )
    assert javascript.lint(path, "--parser-options=ecmaVersion:5") == ""
    path.write_text("let x = y;")
    assert "Parsing error" in javascript.lint(path)
    path.write_text(pages.asset(pages.SCRIPT))
    assert javascript.lint(path, "--env=browser,es2022", "--global=Plotly") == ""
