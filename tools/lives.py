"""Whole lives of boards, and whether the host's bounds hold: `python tools/lives.py [LIVES]`.

The boards run the device package. Beside it, an oracle notes which single events each frame holds,
and the truth is the events of the frames that arrive. It shares no code with the host.
"""

from __future__ import annotations

import base64
import io
import math
import random
import struct
import sys
import warnings
from collections import Counter, defaultdict
from collections.abc import Callable, Iterator
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass, field, replace
from datetime import UTC, datetime
from fractions import Fraction
from itertools import product, repeat
from typing import Any, NamedTuple
from unittest import mock

from measure import heading, row
from tinytally import Tally
from tinytally.counters import Counter as Exact
from tinytally.counters import Morris
from tinytally.frequent import Frequent
from tinytally.histogram import Histogram
from tinytally.legions import Legions
from tinytally.recent import Recent
from tinytally.rtc import RTCStore
from tinytally.summary import Summary
from tinytally_host import answers

START = 1_800_000_000
QUANTILES = 0, 0.1, 0.5, 0.9, 1
ROUGH = "keys", "rough", "here"
Program = dict[str, Callable[[], Any]]
_FIRST: Program = {
    "exact": lambda: Morris(6, 16, 60_000, names=("a", "b")),
    "values": lambda: Histogram(40),
    "keys": lambda: Legions(32),
    "rough": lambda: Morris(2, 8, 10**5),
    "whole": lambda: Exact(6, 17, names=("a", "b")),
    "even": lambda: Histogram(20, step=0.25),
    "summary": lambda: Summary(12),
    "codes": lambda: Frequent(16, 1),
    "here": lambda: Recent(64, 10**9),
}
FIRMWARE: list[Program] = [
    _FIRST,
    {name: make for name, make in _FIRST.items() if name not in ("exact", "summary", "codes")},
    _FIRST | {"values": lambda: Histogram(64)},
    _FIRST | {"exact": lambda: Morris(6, 16, 60_000, names=("a", "b", "c"))},
    _FIRST | {"exact": lambda: Morris(6, 16, 60_000, names=("b", "a"))},
]
SLOTS = [("a", "b"), (), ("a", "b"), ("a", "b", "c"), ("b", "a")]


class Event(NamedTuple):
    serial: int
    period: int
    sketch: str
    what: str | float  # a slot, a key or a value
    times: int = 1


class Line(NamedTuple):
    arrival: float
    text: str
    chip: int
    boot: int
    events: frozenset[Event]
    at_boot: bool
    made: int
    kept: bool = False


@dataclass
class Save:
    data: bytes = b""
    events: frozenset[Event] = frozenset()

    def memory(self, data: bytes | None = None) -> bytes:
        self.data = self.data if data is None else bytes(data)
        return self.data


@dataclass
class Board:
    chip: int
    name: str
    firmware: int = 0
    save: Save = field(default_factory=Save)
    backup: Save = field(default_factory=Save)


def _header(text: str) -> tuple[int, int, int, int]:
    """(period id, chip, boot, revision)"""
    fields = struct.unpack_from("<Q4xII4xI", base64.urlsafe_b64decode(text[4:52]), 8)
    return fields[0], fields[1], fields[2], fields[3]


class Life:
    """Some boards from one flash image, through a dozen boots."""

    def __init__(self, seed: int, dump_at_boot: bool) -> None:
        self.rng, self.dump_at_boot = random.Random(seed), dump_at_boot
        self.now, self.offset, self.serial = float(START), 0, 0
        self.lines: list[Line] = []
        self.held: dict[tuple[int, int, int], frozenset[Event]] = {}  # by period, boot and revision
        boards = [Board(1, "1-first")]
        with mock.patch("os.urandom", self.rng.randbytes):
            for _ in range(self.rng.randint(2, 14)):
                board = self.rng.choice(boards)
                if board.save.data and len(boards) < 3 and self.rng.random() < 0.08:
                    chip = 2 * len(boards) + 1
                    image = replace(board.save), replace(board.backup)
                    boards.append(board := Board(chip, f"{chip}-first", board.firmware, *image))
                self._boot(board)

    def _chance(self, share: float) -> bool:
        return self.rng.random() < share

    def _boot(self, board: Board) -> None:
        rng = self.rng
        if board.backup.data and self._chance(0.2):
            board.save = replace(board.backup)
        if self._chance(0.15):
            board.firmware = rng.randrange(len(FIRMWARE))
        if board.save.data and self._chance(0.1):
            board.name = f"{board.chip}-{self.serial}"
        self.offset = rng.choice([0, 0, 946_684_800 - int(self.now), 1_609_459_200 - int(self.now)])
        tally = Tally(999, board.name, 0, rng.choice([None, lambda: self.now + self.offset]))
        tally._board, store = board.chip, RTCStore(rtc=board.save)
        store._most = 1 << 20  # room for the saves that each change of firmware keeps
        for name, make in FIRMWARE[board.firmware].items():
            tally.track(name, make())
        new = tally.restore(store).new
        events = {e for e in board.save.events if e.sketch in tally.sketches.keys() - set(new)}
        dumps = len(self.lines)
        if self.dump_at_boot:
            self._dump(tally, events, True)
        while self._chance(0.9):
            self._step(board, tally, store, events)
        if not any(line.boot == tally._boot for line in self.lines[dumps:]):
            self._dump(tally, events)

    def _step(self, board: Board, tally: Any, store: RTCStore, events: set[Event]) -> None:
        for _ in range(self.rng.choice([0, 2, 7, 18])):
            events.add(self._count(tally, SLOTS[board.firmware]))
        if self._chance(0.03):
            self.offset += self.rng.choice([-86_400, 3600, 300_000_000])
        if self._chance(0.4):
            self._dump(tally, events)
        if closes := self._chance(0.06):
            period = tally._id
            tally.reset(tally.period + 1, store, keep=2)
            self.held[period, tally._boot, tally._revision - 1] = frozenset(events)
            events -= {event for event in events if event.sketch != "here"}  # that one lasts
        if closes or self._chance(0.3):
            tally.save(store)
            self._saved(board, tally, events)
            if self._chance(0.3):
                board.backup = replace(board.save)
        if self._chance(0.1):
            tally.resend(store, kept := io.StringIO())
            for text in kept.getvalue().split():
                self._send(text)
                self.lines[-1] = self.lines[-1]._replace(kept=True)
            if kept.getvalue() and self._chance(0.5):
                tally.forget(store)  # which saves
                self._saved(board, tally, events)

    def _saved(self, board: Board, tally: Any, events: set[Event]) -> None:
        board.save.events = self.held[tally._id, tally._boot, tally._revision] = frozenset(events)

    def _count(self, tally: Any, slots: tuple[str, ...]) -> Event:
        rng, self.serial = self.rng, self.serial + 1
        name = rng.choice(sorted(tally.sketches))
        event = Event(self.serial, tally.period, name, 0)
        if name == "exact":
            tally[name].increment(slot := rng.randrange(len(slots)))
            return event._replace(what=slots[slot])
        if name == "whole":
            tally[name].increment(slot := rng.randrange(2), times := rng.choice([1, 1, 300]))
            return event._replace(what="ab"[slot], times=times)
        if name in ("summary", "codes"):
            tally[name].add(number := int(rng.expovariate(0.5)) - 2 * (name == "summary"))
            return event._replace(what=number)
        if name == "rough":
            tally[name].increment(0, times := rng.randint(1, 200))
            return event._replace(times=times)
        if name in ("keys", "here"):
            tally[name].add_many(range(first := 30 * rng.randrange(10**6), first + 30))
            return event._replace(what=first, times=30)
        tally[name].add(value := round(rng.lognormvariate(0, 1) - 0.3, 1))
        return event._replace(what=value)

    def _dump(self, tally: Any, events: set[Event], at_boot: bool = False) -> None:
        tally.dump(text := io.StringIO())
        self.held[tally._id, tally._boot, tally._revision] = frozenset(events)
        self._send(text.getvalue().strip(), at_boot)

    def _send(self, text: str, at_boot: bool = False) -> None:
        period, chip, boot, revision = _header(text)
        made, self.now = int(self.now), self.now + self.rng.uniform(1, 600)
        events = self.held[period, boot, revision]
        self.lines.append(Line(self.now, text, chip, boot, events, at_boot, made))

    def heard(self) -> list[Line]:
        """Lost, repeated and shuffled; but each boot is heard, and so is a dump at boot."""
        rng, left, lines = self.rng, Counter(line.boot for line in self.lines), list[Line]()
        for line in self.lines:
            if left[line.boot] > 1 and not line.at_boot and self._chance(0.25):
                left[line.boot] -= 1
                continue
            lines.append(line)
            if self._chance(0.15):
                lines.append(line._replace(arrival=line.arrival + rng.choice([0, 5, 10**5])))
        rng.shuffle(lines)
        return lines


def log_of(lines: list[Line], timed: bool) -> bytes:
    stamps = (datetime.fromtimestamp(line.arrival, UTC).isoformat() * timed for line in lines)
    return "".join(f"{at} {line.text}\n" for at, line in zip(stamps, lines, strict=True)).encode()


def _checks(row: dict[str, Any], events: list[Event]) -> Iterator[tuple[str, float, float, float]]:
    """(what, lower, truth, upper)"""
    lower, upper = (
        sign * math.inf if row[side] is None else row[side]
        for sign, side in ((-1, "lower"), (1, "upper"))
    )
    if row["name"] in ("exact", "whole"):
        slot = row.get("slot_name")
        yield "exact", lower, sum(e.times for e in events if slot in (None, e.what)), upper
    elif row["name"] == "codes":
        counts = Counter(event.what for event in events)
        yield (
            "key",
            lower,
            counts[row["key"]] if "key" in row else max([0, *counts.values()]),
            upper,
        )
    elif row["name"] == "summary":
        values = [float(event.what) for event in events]
        stats = {"count": len(values), "sum": sum(values)}
        if values:
            stats |= {"min": min(values), "max": max(values), "mean": sum(values) / len(values)}
            stats["last"] = float(max(events).what)
        if row["stat"] in stats:
            yield "stat", lower, stats[row["stat"]], upper
    elif row["name"] == "here":
        yield "here", lower, 30 * len({event.what for event in events}), upper
    elif row["name"] == "rough":
        yield "rough", lower, sum(event.times for event in events), upper
    elif row["name"] == "keys":
        yield "keys", lower, 30 * len({event.what for event in events}), upper
    else:
        if not row["q"]:
            yield "count", row["count"], len(events), row.get("count_upper", row["count"])
        if events:
            rank = math.floor((len(events) - 1) * Fraction(str(row["q"])))
            yield "quantile", lower, sorted(float(event.what) for event in events)[rank], upper


@dataclass
class Score:
    asked: Counter[str] = field(default_factory=Counter)
    held: Counter[str] = field(default_factory=Counter)
    exact: Counter[str] = field(default_factory=Counter)
    faults: list[str] = field(default_factory=list)  # of bounds that are certain


def judge(seed: int, timed: bool, dump_at_boot: bool, score: Score) -> None:
    lines = Life(seed, dump_at_boot).heard()
    for by in None, "device", "fleet":
        truth = defaultdict[object, set[Event]](set)
        for line in lines:
            for event in line.events:
                chip = None if by == "fleet" else line.chip
                if event.sketch == "here" and by != "fleet":
                    continue
                truth[chip, None if by else event.period, event.sketch].add(event)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            rows = answers(log_of(lines, timed), by=by, quantiles=QUANTILES)
        unanswered = set(truth)
        for found in rows:
            key = found["device"] and int(found["device"][0]), found["period"], found["name"]
            unanswered.discard(key)
            for what, lower, true, upper in _checks(found, list(truth.get(key, ()))):
                if what in ROUGH and (by != "fleet" or not true):
                    continue  # one trial for each life, so that they are independent
                score.asked[what] += 1
                score.held[what] += lower <= true <= upper
                score.exact[what] += lower == upper
                if not lower <= true <= upper and what not in ROUGH:
                    score.faults.append(f"life {seed}, by {by}: the truth is {true}: {found}")
        score.faults += [f"life {seed}, by {by}: no answer for {key}" for key in unanswered]


def judge_hours(seed: int, dump_at_boot: bool, score: Score) -> None:
    """An event is of the hour in which a frame first brought it. Here none comes late."""
    heard = Life(seed, dump_at_boot).heard()
    lines = [line._replace(arrival=line.made) for line in heard if not line.kept]
    first: dict[tuple[int, Event], float] = {}
    for line in sorted(lines, key=lambda line: line.arrival):
        first = dict.fromkeys(product([line.chip], line.events), line.arrival) | first
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        since = START + 3600 * (seed % 3)
        log, asked = log_of(lines, True), {"by": "device", "quantiles": QUANTILES, "zone": "UTC"}
        rows = answers(log, per="1h", since=since, **asked)  # type: ignore[arg-type]
    for found in rows:
        whole = found["name"] in ("keys", "codes", "here") or found.get("stat") in ("min", "max")
        start, end = (
            datetime.fromisoformat(found[edge]).timestamp() for edge in ("since", "until")
        )
        own = int(found["device"][0]), found["name"]
        events = [e for (c, e), at in first.items() if start < at <= end and (c, e.sketch) == own]
        for what, lower, true, upper in () if whole else _checks(found, events):
            score.asked[what] += 1
            score.held[what] += lower <= true <= upper
            if not lower <= true <= upper and what not in ROUGH:
                score.faults.append(f"life {seed}: the truth is {true}: {found}")


def run(lives: int, timed: bool, dump_at_boot: bool) -> Score:
    score = Score()
    for seed in range(lives):
        judge(seed, timed, dump_at_boot, score)
    return score


def main(lives: int = 1000) -> int:
    parts, faults = ("exact", "count", "quantile", "stat", "key", *ROUGH), []
    heading(
        "Times in the log", "Dump after restore", "Exact counter", "Histogram's count",
        "Quantiles", "Summary", "Frequent", "Legions", "8-bit Morris", "Recent",
        "Counts that are exact",
    )  # fmt: skip
    ways = list(product((True, False), repeat=2))
    with ProcessPoolExecutor() as pool:
        scores = pool.map(run, repeat(lives), *zip(*ways, strict=True))
        for (timed, dump_at_boot), score in zip(ways, scores, strict=True):
            held = (f"{score.held[part]:,} of {score.asked[part]:,}" for part in parts)
            exact = sum(score.exact[p] for p in parts[:2]) / sum(score.asked[p] for p in parts[:2])
            row(*("yes" if flag else "no" for flag in (timed, dump_at_boot)), *held, f"{exact:.2%}")
            faults += score.faults
    print(*faults[:20], sep="\n", file=sys.stderr)
    return bool(faults)


if __name__ == "__main__":
    raise SystemExit(main(*map(int, sys.argv[1:])))
