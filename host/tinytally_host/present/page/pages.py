"""The page as one file with its views inside, and as parts for a server to hand out."""

from __future__ import annotations

import json
import math
import time
from collections.abc import Iterable, Sequence
from dataclasses import replace
from functools import cache
from html import escape
from importlib.util import find_spec
from pathlib import Path

from tinytally_host import grammar
from tinytally_host.errors import StoreError, TallyError, UsageError
from tinytally_host.findings.rules import Rule
from tinytally_host.present.page import address
from tinytally_host.present.page.address import WINDOWS, Address
from tinytally_host.present.page.choices import MOST_GROUPS
from tinytally_host.present.page.sketches import Json
from tinytally_host.present.page.views import View
from tinytally_host.query import survey
from tinytally_host.query.census import present_of
from tinytally_host.query.comparisons import Comparison, compared, compared_values
from tinytally_host.query.query import Filter, Query
from tinytally_host.query.survey import History
from tinytally_host.query.windows import Window
from tinytally_host.words.text import printable

PLOTLY = "plotly.min.js"
SCRIPT = "page.js"
_FOLDER = Path(__file__).parent
# The parts of SCRIPT. Each uses only those before it.
_SCRIPTS = "dom address csv charts findings metrics devices comparing controls status main"
# What a saved page has room for.
_CHARTED_DEVICES = 30
_MOST_FILTERS = 60
_MOST_RIVALS = 6


@cache
def asset(name: str) -> str:
    """Return PLOTLY or SCRIPT. The first is from the package that its makers publish."""
    if name == SCRIPT:
        parts = (_FOLDER / "scripts" / f"{part}.js" for part in _SCRIPTS.split())
        return "\n".join(['"use strict";', *(path.read_text("utf-8") for path in parts)])
    spec = find_spec("plotly")
    assert spec and spec.origin
    return (Path(spec.origin).parent / "package_data" / name).read_text("utf-8")


def _document(main: str, scripts: str = "") -> str:
    frame = (_FOLDER / "page.html").read_text("utf-8")
    head, _, tail = frame.partition("<!-- body -->")
    style = (_FOLDER / "page.css").read_text("utf-8")
    return head.replace("/* style */", style) + main + scripts + tail


def html(data: Json, inline: bool) -> str:
    """Return the page with this data. Its scripts are `inline`, or else come from the server."""
    text = json.dumps(data, allow_nan=False, separators=(",", ":")).replace("<", "\\u003c")
    scripts = f'<script id="data" type="application/json">{text}</script>'
    for name in PLOTLY, SCRIPT:
        source = f">{asset(name)}" if inline else f' src="assets/{name}">'
        scripts += f"<script{source}</script>"
    return _document((_FOLDER / "body.html").read_text("utf-8"), scripts)


def refusal(title: str, advice: str) -> str:
    """Return a page for a browser that may not have the real one."""
    return _document(f"<main><h1>{escape(title)}</h1><p>{escape(advice)}</p></main>")


# The live page


def _add_a_device(view: View, asked: Address) -> None:
    view.add_filter((), (), (), is_listed=False)
    residents = view.choices.residents
    found = [own for own in residents if own.name == asked.device]
    found = found or [own for own in residents if asked.device in own.names][:1]
    view.add_pages(found, is_charted=True)
    asked.device = found[0].name if found else asked.device


def _grouping(view: View, asked: Address) -> str:
    """Return the grouping that was asked for, if it can be drawn."""
    name = asked.by.removeprefix("tag:")
    if asked.by.startswith("tag:") and name not in view.choices.values:
        asked.problems.append(f"No board has the tag {printable(name)}, so all are together.")
    elif len(view.choices.sides(asked.tags, asked.by)) > MOST_GROUPS:
        cure = "Choose a filter first, or open the table of devices"
        asked.problems.append(f"That makes over {MOST_GROUPS} groups, so all are together. {cure}.")
    else:
        return asked.by
    return ""


def _add_the_fleet(view: View, history: History, query: Query, asked: Address) -> None:
    asked.by = _grouping(view, asked)
    view.add_filter(asked.tags, view.choices.groupings(asked.tags), [asked.by], asked.is_listed)
    comparisons: dict[tuple[str, str], Comparison] = {}
    if asked.groups:
        try:
            filtered = replace(query, wanted=Filter(tags=asked.tags))
            comparisons[asked.groups] = compared(history, filtered, *asked.groups)
        except StoreError:
            raise
        except TallyError as error:
            comparisons[asked.groups] = Comparison([], (str(error),))
    view.add_comparisons(asked.tags, view.choices.rivals(asked.tags).values(), comparisons)


def live_view(
    history: History,
    pairs: Iterable[tuple[str, str]],
    base: Query,
    clock: float,
    rules: Sequence[Rule] = (),
) -> Json:
    """Return the view for the parts of a live page's address. `base` has the level and the zone."""
    now = present_of(history, clock)
    asked = address.read(pairs, base.zone, now)
    query = replace(base, wanted=Filter(), window=asked.window)
    view = View(history, query, rules, min(now, asked.window.until if asked.window else now))
    if asked.device is None:
        _add_the_fleet(view, history, query, asked)
    else:
        _add_a_device(view, asked)
    understood: Json = {"window": asked.window_name, "tags": asked.tags, "by": asked.by}
    understood |= {"device": asked.device, "problems": list(map(printable, asked.problems))}
    understood["is_known"] = survey.has_device(history, asked.device)
    return view.json() | {"asked": understood}


# The saved page


def _saved_view(history: History, query: Query, rules: Sequence[Rule], now: float) -> View:
    """Return a view with all the choices that a file has room for."""
    view = View(history, query, rules, now)
    if view.refusals:
        raise UsageError("; ".join(view.refusals))
    choices = view.choices
    is_small = len(choices.residents) <= _CHARTED_DEVICES
    filters = choices.filters(most_tags=2)
    if not is_small or len(filters) > _MOST_FILTERS:
        filters = choices.filters(most_tags=1)
    for within in filters:
        offered = choices.groupings(within)
        view.add_filter(within, offered, ["", *offered], is_listed=True)
    rivals = {name: own for name, own in choices.rivals(()).items() if len(own) <= _MOST_RIVALS}
    whole = replace(query, window=replace(query.window, per=None)) if query.window else query
    comparisons: dict[tuple[str, str], Comparison] = {}
    for name in rivals:
        comparisons |= compared_values(history, whole, name)
    view.add_comparisons((), rivals.values(), comparisons)
    view.add_pages(choices.residents, is_charted=is_small)
    return view


def _options_text(wanted: Filter) -> str:
    """Return a filter as the options that make it."""
    options = {"device": wanted.devices, "name": wanted.names, "period": wanted.periods}
    options["tag"] = tuple(map("=".join, wanted.tags))
    return " ".join(f"--{option} {text}" for option, texts in options.items() for text in texts)


def saved(history: History, query: Query, rules: Sequence[Rule], damage: Sequence[str]) -> Json:
    """Return the data of a saved page. Its windows end with the last frame."""
    now = survey.last_heard(history) or time.time()
    if query.window:
        now = min(now, query.window.until)
        titles = {"asked": "As asked"}
        windows: dict[str, Window | None] = {"asked": query.window}
    else:
        length = now - (survey.first_heard(history) or math.inf)
        titles = {
            name: title
            for name, title in WINDOWS.items()
            if name == "all" or grammar.span(name) < length
        }
        windows = {name: address.named_window(name, query.zone, now) for name in reversed(titles)}
    views = {
        name: _saved_view(history, replace(query, window=window), rules, now).json(damage)
        for name, window in windows.items()
    }
    data = {"windows": list(titles.items()), "views": views, "first": next(iter(views))}
    return data | {"only": printable(_options_text(query.wanted))}
