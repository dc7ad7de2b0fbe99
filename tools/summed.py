"""Whether answers from the stored sums equal those from the frames: `python tools/summed.py [N]`.

Each trial makes a small fleet with a troubled past, and collects its messages in batches, in a
random order. Between the batches the sums are brought up to date, in part or not at all, as after a
kill. Then random questions are asked of the database, and of a copy that has no sums.
"""

from __future__ import annotations

import base64
import contextlib
import io
import itertools
import json
import random
import sqlite3
import sys
import tempfile
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from contextlib import closing
from datetime import UTC, datetime
from pathlib import Path
from typing import Any, NamedTuple
from unittest import mock

from life import START, Habits, Life, seeded
from tinytally import Tally
from tinytally.counters import Counter
from tinytally.histogram import Histogram
from tinytally.legions import Legions
from tinytally.summary import Summary
from tinytally_host import grammar
from tinytally_host.errors import TallyError
from tinytally_host.history import thinning
from tinytally_host.history.history import History, history_of
from tinytally_host.present.page import pages
from tinytally_host.query.answering import answer
from tinytally_host.query.comparisons import compared
from tinytally_host.query.query import Query
from tinytally_host.query.sums.upkeep import Upkeep
from tinytally_host.query.windows import Window
from tinytally_host.sources.messages import Delivery, in_message
from tinytally_host.store.collector import Collector
from tinytally_host.store.database import Database

HOUR = 3600
DAY = 86_400
ZONES = "UTC", "Europe/Berlin", "Asia/Kathmandu", "America/St_Johns"


class Message(NamedTuple):
    arrival: float
    text: str


def _dump(tally: Tally) -> str:
    text = io.StringIO()
    tally.dump(text)
    return text.getvalue().strip()


def _uplink(device: str, packet: bytes, arrival: float) -> str:
    """Return a packet as The Things Stack hands it on."""
    message = {
        "end_device_ids": {"device_id": device, "dev_eui": "70B3D57ED0000001"},
        "received_at": datetime.fromtimestamp(arrival, UTC).isoformat(),
        "uplink_message": {"f_port": 1, "frm_payload": base64.b64encode(packet).decode()},
    }
    return json.dumps(message)


def _regular(rng: random.Random, name: str, by_radio: bool) -> Iterator[Message]:
    """Yield the messages of a board that keeps its pace, but loses some and sends some again."""
    tally = Tally(999, name, tags={"fw": rng.choice("01")})
    tally._board = rng.randrange(100, 1 << 29)
    tally.track("whole", Counter(6, 17, names=("a", "b")))
    tally.track("values", Histogram(40))
    tally.track("keys", Legions(32))
    tally.track("summary", Summary(12))
    wait = rng.choice([900, HOUR, 6 * HOUR, DAY])
    reports = rng.choice([1, 1, 3, 8])  # in a period
    now = START + rng.choice([0, rng.uniform(0, DAY)])
    if by_radio:
        yield Message(0, _dump(tally))
    sent: list[bytes] = []
    for report in range(1, rng.randint(20, 90)):
        now += wait * (40 if rng.random() < 0.02 else 1)
        for _ in range(rng.randrange(5)):
            tally["whole"].increment(rng.randrange(2))
            tally["values"].add(rng.lognormvariate(0, 1))
            tally["keys"].add(rng.randrange(500))
            tally["summary"].add(rng.randrange(50))
        if by_radio:
            packets = tally.packets(51)
            again = sent[-rng.randint(1, min(len(sent), 40)) :][:1] if sent else []
            sent += packets
            packets += again if rng.random() < 0.1 else []
            for i, packet in enumerate(packets):
                if rng.random() > 0.05:
                    yield Message(now + i, _uplink(name, packet, now + i))
        elif rng.random() > 0.05:
            yield Message(now, _dump(tally))
        if not report % reports:
            tally.reset()


def fleet(rng: random.Random) -> list[Message]:
    """Return the messages of a few boards, in the order of their arrival. A layout has none."""
    messages: list[Message] = []
    with seeded(rng):
        messages += _regular(rng, "steady", by_radio=False)
        messages += _regular(rng, "aired", by_radio=True)
    for chip in 1, 11:
        wait = rng.choice([HOUR, 8 * HOUR, 3 * DAY])
        habits = Habits(wait, rng.choice([0.1, 0.4]), 0.93, chip, tagged=True)
        life = Life(rng.randrange(1 << 30), rng.random() < 0.5, rng.random() < 0.3, habits)
        lines = life.misdated(life.heard()) if rng.random() < 0.3 else life.heard()
        messages += (Message(line.arrival, line.text) for line in lines)
    return sorted(messages)


def _in_some_order(rng: random.Random, messages: list[Message]) -> list[list[Message]]:
    """Return batches of the messages: in order, with a few that are late, or shuffled."""
    lateness = rng.choice([0, 0, 0.05, 1])
    delays = []
    for _ in messages:
        delay = rng.uniform(0, len(messages))
        delays.append(delay if rng.random() < lateness else 0)
    order = sorted(range(len(messages)), key=lambda i: i + delays[i])
    cuts = sorted(rng.sample(range(1, len(order)), min(len(order) - 1, 12)))
    return [[messages[i] for i in order[a:b]] for a, b in itertools.pairwise([0, *cuts, None])]


def _question(rng: random.Random, times: list[float], zone: str) -> dict[str, Any]:
    def moment() -> float:
        time = rng.choice(times)
        return rng.choice([time, time // HOUR * HOUR, time + rng.uniform(-DAY, DAY), time - 200])

    since, until = sorted([moment(), moment() + 1])
    return {
        "since": rng.choice([None, since, since]),
        "until": rng.choice([None, None, until + 1]),
        "per": rng.choice([None, None, None, "1h", "1d", "1d", "1w", "6h"]),
        "zone": rng.choice([zone, zone, rng.choice(ZONES)]),
        "by": rng.choice(["fleet", "fleet", "tag:fw", "device", "period", None]),
        "device": rng.choice([None] * 5 + ["1-*", "aired"]),
        "name": rng.choice([None, "values,keys", "summary", "whole", "here"]),
        "tag": rng.choice([None] * 5 + ["fw=0"]),
        "stats": True,
    }


def _answers(path: Path, options: dict[str, Any], window: str, now: float) -> Iterator[object]:
    """Yield the rows for a question, the page's view, and a comparison."""
    query = Query.of(options, now)
    with history_of([path]) as history:
        result = answer(history, query)
        yield result.records(), result.warnings
        if window:
            base = Query(zone=query.zone)
            yield pages.live_view(history, [("window", window), ("list", "1")], base, now)
            with contextlib.suppress(TallyError):
                yield compared(history, Query(window=query.window), "fw=0", "fw=1")


def without_sums(path: Path) -> Path:
    """Return a copy of a database, from which the sums have been thrown away."""
    copy = path.with_suffix(".bare")
    with closing(sqlite3.connect(path)) as own, closing(sqlite3.connect(copy)) as other:
        own.backup(other)
        other.execute("DROP TABLE IF EXISTS sums_state")
    return copy


def first_difference(a: Any, b: Any, where: str = "") -> str | None:
    """Return where two nests of lists and dicts first differ, if they do."""
    if isinstance(a, dict) and isinstance(b, dict) and a.keys() == b.keys():
        where += f" ({a['name']}, {a.get('device')}, {a.get('since')})" if "name" in a else ""
        pairs = [(a[key], b[key], f"{where}.{key}") for key in a]
    elif isinstance(a, list | tuple) and isinstance(b, list | tuple) and len(a) == len(b):
        pairs = [(x, y, f"{where}[{i}]") for i, (x, y) in enumerate(zip(a, b, strict=True))]
    else:
        return None if repr(a) == repr(b) or a == b else f"{where}: {a!s:.400} against {b!s:.400}"
    return next(filter(None, (first_difference(*pair) for pair in pairs)), None)


def _collect(collector: Collector, batch: list[Message]) -> None:
    for arrival, text in batch:
        items = in_message(text.encode(), "trial", collector.library, arrival, None)
        if arrival:
            collector.write([Delivery(items)])
        else:
            collector.write([], items)  # type: ignore[arg-type]


def trial(seed: int, questions: int = 2) -> list[str]:
    """Return each difference in one fleet's answers. So many questions follow each batch."""
    rng = random.Random(seed)
    zone = rng.choice(ZONES)
    days = Window(per=DAY, zone=grammar.zone(zone))
    messages = fleet(rng)
    times = [message.arrival for message in messages if message.arrival]
    faults = []
    with tempfile.TemporaryDirectory() as folder, contextlib.ExitStack() as stack:
        path = Path(folder, "fleet.db")
        collector = Collector(str(path), lambda _: None)
        collector.database.ask("PRAGMA synchronous = OFF")
        stack.callback(collector.database.close)
        history = stack.enter_context(History(database=Database(path, write=True)))
        for number, batch in enumerate(_in_some_order(rng, messages)):
            _collect(collector, batch)
            now = max(arrival for arrival, _ in batch) or START
            if rng.random() < 0.1:
                list(thinning.thin(collector.database, now, 2 * DAY, days.whole_step))
            upkeep = Upkeep(history, days.zone, mock.Mock(return_value=now), rng.choice([1, 1000]))
            writes = rng.choice([0, 2, 4, None, None, None])  # before the kill
            list(itertools.islice(upkeep.catch_up(), writes))
            bare = without_sums(path)
            for _ in range(questions):
                options = _question(rng, times, zone)
                window = rng.choice(["24h", "7d", "365d", "all"]) if rng.random() < 0.1 else ""
                from_sums = list(_answers(path, options, window, now))
                from_frames = list(_answers(bare, options, window, now))
                if difference := first_difference(from_sums, from_frames):
                    faults.append(f"fleet {seed}, batch {number}, {options}, {window}{difference}")
    return faults


def main(fleets: int = 200) -> int:
    """Print how many fleets agree, and return 1 if any does not."""
    with ProcessPoolExecutor() as pool:
        found = list(pool.map(trial, range(fleets)))
    print(f"The sums and the frames agree on {found.count([]):,} of {fleets:,} fleets.")
    print(*(faults[0] for faults in found if faults), sep="\n", file=sys.stderr)
    return any(found)


if __name__ == "__main__":
    raise SystemExit(main(*map(int, sys.argv[1:])))
