"""Check that the table, /answers, /metrics, the page's data and `compare` agree on a database."""

from __future__ import annotations

import contextlib
import io
import json
import math
import re
import threading
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple
from urllib.request import ProxyHandler, build_opener

from prometheus_client.parser import text_string_to_metric_families

from tinytally_host import cli
from tinytally_host.findings import rules
from tinytally_host.history.history import History
from tinytally_host.present import metrics, server
from tinytally_host.query.query import Query
from tinytally_host.query.watch import REMEMBERED, Watch
from tinytally_host.store.collector import Collector
from tinytally_host.store.database import Database

Row = dict[str, Any]
Figures = dict[tuple[str, str], tuple[float, float, float]]  # value and bounds, by name and part
_MONTH = 30 * 86_400
_FINEST = 0.00034  # the relative error of the finest bins
_NUMBER = r"-?\d[\d,]*(?:\.\d+)?(?:e[-+]?\d+)?"


def command(*args: object) -> str:
    """Run `tinytally`, and return its stdout."""
    out = io.StringIO()
    with contextlib.redirect_stdout(out), contextlib.redirect_stderr(io.StringIO()):
        cli.main(list(map(str, args)))
    return out.getvalue()


class Server(NamedTuple):
    url: str

    def get(self, route: str) -> str:
        return str(build_opener(ProxyHandler({})).open(self.url + route).read().decode())


@contextlib.contextmanager
def serving(path: str, now: float, alerts: Sequence[str] = ()) -> Iterator[Server]:
    """Serve a database as `collect` would at that time."""
    collector = Collector(path, print, clock=lambda: now)
    with contextlib.closing(collector.database), History(False, REMEMBERED, Database(path)) as own:
        meter = metrics.Meter(Watch(own, Query()), scale=8, windows={"30d": _MONTH})
        meter.watch.ready = True
        service = server.Service(meter, collector, rules=[rules.rule(text) for text in alerts])
        web = server.web_server(service, True, None)
        listener = server.listen("0", guarded=True)
        address = f"http://127.0.0.1:{listener.getsockname()[1]}"
        thread = threading.Thread(target=web.run, args=([listener],))
        thread.start()
        try:
            yield Server(address)
        finally:
            web.should_exit = True
            thread.join()


def part_of(row: Row) -> str:
    """Return the word that the table and the page have for a row, beside its name."""
    if "q" in row:
        return "median" if row["q"] == 0.5 else f"p{100 * row['q']:g}"
    if "slot" in row:
        return str(row.get("slot_name", f"[{row['slot']}]"))
    return str(row.get("stat", row.get("key", "")))


def _figures(rows: list[Row]) -> Figures:
    """Return those of the rows that have a value."""
    return {
        (row["name"], part_of(row)): (
            row["value"],
            -math.inf if row["lower"] is None else row["lower"],
            math.inf if row["upper"] is None else row["upper"],
        )
        for row in rows
        if row["value"] is not None
    }


def _in_metrics(text: str) -> Figures:
    columns = "tinytally_fleet_estimate", "tinytally_fleet_lower", "tinytally_fleet_upper"
    found: dict[tuple[str, str], Any] = {}
    for family in text_string_to_metric_families(text):
        for sample in family.samples if family.name in columns else ():
            row: Row = dict(sample.labels)
            if "q" in row:
                row["q"] = float(row["q"])
            if not row.get("slot", "0").isdigit():
                row["slot_name"] = row["slot"]
            figures = found.setdefault((row["name"], part_of(row)), [0, 0, 0])
            figures[columns.index(family.name)] = sample.value
    return {key: tuple(figures) for key, figures in found.items()}


def _on_the_page(view: Row) -> Figures:
    sketches = view["scopes"]["[null,[]]"]["sketches"]
    cells = [(sketch["name"], cell) for sketch in sketches for cell in sketch["totals"]]
    return _figures([cell | {"name": name, "stat": cell["part"]} for name, cell in cells])


def _differences(where: str, found: Figures, rows: Figures, hidden: set[str]) -> Iterator[str]:
    """Yield the rows that a place lacks or has otherwise. It may leave out the `hidden` parts."""
    for (name, part), figures in rows.items():
        shown = found.get((name, part)) or found.get((name, "") if part == "[0]" else ("", ""))
        may_lack = part in hidden or name == "codes" or figures == (0, 0, 0)
        if shown != figures and not (shown is None and may_lack):
            yield f"{where} has {shown} for {name} {part}, and /answers has {figures}"


def _against_the_table(table: str, rows: Figures) -> Iterator[str]:
    """Yield the rows whose printed bounds are missing, or are tighter than their own."""
    printed = {}
    for line in table.splitlines():
        if found := re.match(r"all +(?:the start|\S+ \S+) +\S+ \S+ +(\S+) ?(\S*)  +(.*)", line):
            printed[found[1], found[2]] = found[3]
    for (name, part), (_, lower, upper) in rows.items():
        text = printed.get((name, part)) or printed.get((name, "") if part == "[0]" else ("", ""))
        if not text:
            if part != "sum" and name != "codes" and upper:
                yield f"the table lacks {name} {part}"
            continue
        bounds = re.search(f"({_NUMBER}) to ({_NUMBER}) \\(", text)
        bounds = bounds or re.match(f"(?=({_NUMBER}))({_NUMBER}) +(?:exact|heard)", text)
        if bounds:
            low, high = (float(number.replace(",", "")) for number in bounds.groups())
            slack = 0.05 if low == high and part == "mean" else 1e-6  # which is printed rounded
            if not (low - slack <= lower and upper <= high + slack):
                yield f"the table has {text!r} for {name} {part}, from {lower} to {upper}"
        elif not re.search("at least|at most|no bounds|the lowest and the highest", text):
            yield f"the table has no bounds for {name} {part}: {text!r}"


def _bin_width(rows: list[Row], name: str) -> float:
    """Return the most that a value can move, when both sides get the coarser one's bins."""
    own = [row for row in rows if row["name"] == name and row.get("stat") not in ("count", "sum")]
    bounds = _figures(own).values()
    largest = max(abs(value) for value, _, _ in bounds)
    error = max(row.get("relative_error", _FINEST) for row in own)
    widths = [
        row["upper"] - row["lower"] for row in own if None not in (row["upper"], row["lower"])
    ]
    return float(2 * error * largest + max(widths, default=0) + 1e-9)


def _against_compare(
    compared: list[Row], side: str, rows: list[Row], both: list[Row]
) -> Iterator[str]:
    """Yield what one side of a comparison lacks or has otherwise, of the rows of its span."""
    for row in rows:
        own = [other for other in compared if other["name"] == row["name"]]
        has_data = row["value"] and row["name"] not in ("keys", "here", "codes")
        if has_data and not own:
            yield f"compare has nothing on {row['name']}"
        for other in own:
            # Of the quantiles, only the median has the same rank in both.
            if part_of(row) == part_of(other) in ("mean", "median") and other[side] is not None:
                _, lower, upper = _figures([row])[row["name"], part_of(row)]
                slack = _bin_width(both, row["name"])
                if not lower - slack <= other[side] <= upper + slack:
                    yield f"compare has {other[side]}, and /answers has {row}"


def disagreements(path: str, middle: float, now: float) -> Iterator[str]:
    """Yield each way in which they differ: for the last 30 days, and either side of `middle`."""
    with serving(path, now) as own:
        get = own.get
        rows = json.loads(get("/answers?by=fleet&since=30d&all_slots=1"))
        if not rows:
            return
        figures = _figures(rows)
        yield from _differences("/metrics", _in_metrics(get("/metrics")), figures, set())
        view = json.loads(get("/view?window=30d"))
        yield from _differences("the page", _on_the_page(view), figures, {"sum"})
        spans = f"until={middle:.0f}", f"since={middle:.0f}"
        halves = [json.loads(get(f"/answers?by=fleet&stats=1&{span}")) for span in spans]
    table = command("decode", path, "--by=fleet", f"--since={now - _MONTH:.0f}")
    yield from _against_the_table(table, figures)
    shown = [sketch["notes"] for sketch in view["scopes"]["[null,[]]"]["sketches"]]
    for note in {note for row in rows for note in row["notes"]}:
        if not any(note in notes for notes in shown):
            yield f"the page lacks the note {note!r}"
        if note not in table and "never heard" not in note and "more notes" not in table:
            yield f"the table lacks the note {note!r}"
    if all(halves):
        text = command("compare", path, "--json", "-a", f"..{middle:.0f}", "-b", f"{middle:.0f}..")
        compared = [json.loads(line) for line in text.splitlines()]
        for side, half in zip("ab", halves, strict=True):
            yield from _against_compare(compared, side, half, halves[0] + halves[1])
