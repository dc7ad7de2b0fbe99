"""The page as one file with its views inside, and as parts for a server to hand out."""

from __future__ import annotations

import itertools
import json
import math
import time
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from functools import cache
from importlib.util import find_spec
from pathlib import Path

from tinytally_host import grammar
from tinytally_host.device.frames import Tags
from tinytally_host.findings.checking import Checker
from tinytally_host.grammar import DAY
from tinytally_host.present.page.views import Json, View
from tinytally_host.query import survey
from tinytally_host.query.query import Filter, Query
from tinytally_host.query.survey import History, Wish
from tinytally_host.query.windows import Window

WINDOWS = {"1h": "Last hour", "24h": "Last day", "7d": "Last week", "30d": "Last 30 days"}
WINDOWS |= {"365d": "Last year", "all": "All time"}
_LONGEST = {300: 4 * 3600, 3600: 3 * DAY, DAY: 120 * DAY}  # window, for each length of step
_FEW_DEVICES = 8  # that can have a line each
# What a saved page has room for.
_CHARTED_DEVICES = 30
_TAG_VALUES = 12
_TAG_SCOPES = 60


@cache
def asset(name: str) -> str:
    """The charts are plotly.js, from the package that its makers publish."""
    if name != "plotly.min.js":
        return Path(__file__).with_name(name).read_text("utf-8")
    spec = find_spec("plotly")
    assert spec and spec.origin
    return (Path(spec.origin).parent / "package_data" / name).read_text("utf-8")


def html(data: Json, inline: bool) -> str:
    """Return the page with this data. Its scripts are `inline`, or else come from the server."""
    scripts = (
        f"<script>{asset(name)}</script>" if inline else f'<script src="assets/{name}"></script>'
        for name in ("plotly.min.js", "page.js")
    )
    text = json.dumps(data, allow_nan=False, separators=(",", ":")).replace("<", "\\u003c")
    body = f'<script id="data" type="application/json">{text}</script>{"".join(scripts)}'
    head, _, tail = asset("page.html").partition("<!-- scripts -->")
    return head.replace("/* style */", asset("page.css")) + body + tail


def _step_for(seconds: float) -> float:
    """Return the length of the steps in which to chart so long a window."""
    return next((per for per, longest in _LONGEST.items() if seconds <= longest), 7 * DAY)


def _view(
    history: History,
    query: Query,
    chart: Window,
    wish: Wish,
    now: float,
    damage: Sequence[str] = (),
) -> Json:
    found = survey.survey(history, query, chart, wish)
    wanted = replace(query.wanted, tags=(*query.wanted.tags, *wish.within))
    checkup = Checker(history, replace(query, wanted=wanted), (), now).checkup()
    return View(found, query, chart).json(checkup.findings, now, damage)


def _named(name: str, history: History, query: Query, now: float) -> tuple[Query, Window]:
    """Return the query for one of WINDOWS, and the window to chart."""
    if name == "all":
        length = now - (survey.first_heard(history) or now)
        return replace(query, window=None), Window(per=_step_for(length), zone=query.zone)
    length = grammar.span(name)
    window = Window(now - length, zone=query.zone)
    return replace(query, window=window), replace(window, per=_step_for(length))


def live_view(history: History, pairs: Iterable[tuple[str, str]], base: Query, now: float) -> Json:
    """Return the view for the parts of a live page's address. `base` has the level and the zone."""
    pairs = list(pairs)
    asked = dict(pairs)
    within = tuple(sorted(set(grammar.tags(value for name, value in pairs if name == "tag"))))
    by = asked.get("by", "").removeprefix("tag:")
    device = asked.get("device")
    each_device = by == "device" and survey.device_count(history) <= _FEW_DEVICES

    def scopes(tags: Tags) -> set[Tags]:
        grouped = (tuple(sorted({*within, (name, value)})) for name, value in tags if name == by)
        return {within, *grouped}

    base = replace(base, wanted=Filter(grammar.patterns(device)))
    query, chart = _named(asked.get("window", "24h"), history, base, now)
    wish = Wish(scopes, lambda name: each_device or name == device, "list" in asked, within)
    return _view(history, query, chart, wish, now)


def _subsets(tags: Tags) -> Iterator[Tags]:
    """Yield each choice of up to two of these tags."""
    return (some for size in range(3) for some in itertools.combinations(tags, size))


def _saved_wish(history: History, query: Query) -> Wish:
    """Return the scopes that a file has room for."""
    seen = {some for tags in survey.tags_in(history, query) for some in _subsets(tags)}
    values = Counter(name for tags in seen if len(tags) == 1 for name, _ in tags)
    kept = {tags for tags in seen if all(values[name] <= _TAG_VALUES for name, _ in tags)}
    if len(kept) > _TAG_SCOPES:
        kept = {tags for tags in kept if len(tags) < 2}
    few = survey.device_count(history) <= _CHARTED_DEVICES
    return Wish(lambda tags: kept.intersection(_subsets(tags)), lambda _: few, True)


def saved(history: History, query: Query, damage: Sequence[str]) -> Json:
    """Return the data of a saved page. Its windows end with the last frame."""
    first = survey.first_heard(history)
    now = survey.last_heard(history) or time.time()
    if query.window:
        now = min(now, query.window.until)
        per = query.window.per or _step_for(now - max(query.window.since, first or now))
        titles = {"asked": "As asked"}
        choices = {"asked": (query, replace(query.window, per=per))}
    else:
        length = now - (first or math.inf)
        titles = {n: text for n, text in WINDOWS.items() if n == "all" or grammar.span(n) < length}
        choices = {name: _named(name, history, query, now) for name in reversed(titles)}
    wish = _saved_wish(history, query)
    views = {
        name: _view(history, own, chart, wish, now, damage)
        for name, (own, chart) in choices.items()
    }
    return {"windows": list(titles.items()), "views": views, "first": next(iter(views))}
