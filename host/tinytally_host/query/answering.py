"""Answer a query."""

from __future__ import annotations

import warnings
from collections.abc import Iterable, Mapping
from dataclasses import replace
from datetime import tzinfo

from tinytally_host.grammar import Length, Moment, Patterns
from tinytally_host.history.devices import Device
from tinytally_host.history.history import History, history_in, history_of
from tinytally_host.query.groups import Grouping, Part, Summed
from tinytally_host.query.metrics import Caveats, result_of
from tinytally_host.query.query import Query
from tinytally_host.query.rows import Record, Result
from tinytally_host.query.walk import Ask, Walk
from tinytally_host.query.windows import Window
from tinytally_host.sources import Layouts, Source


def opened(path: str, ordered: bool = False) -> History:
    """Return the history in a collector's database, as that is at this moment."""
    return history_in(path, ordered)


def add_up(
    history: History, query: Query, among: Iterable[Device] | None = None
) -> tuple[Grouping, Caveats]:
    """Return the totals for a query: of all the devices, or of these."""
    by_device = query.by in (None, "device")
    by_period = query.by == "period" or query.by is None and not query.window
    walk = Walk(history, query.wanted, among)
    grouping = Grouping(query.by, history.database.has_merged)
    for _, part in walk.parts([Ask(query.window, by_device, by_period)], together=not by_device):
        grouping.take(part)
    return grouping, Caveats.of(walk, bool(query.window))


def answer(history: History, query: Query) -> Result:
    """Return the metrics that a query asks for."""
    grouping, caveats = add_up(history, query)
    return result_of(grouping, query.question, caveats)


def _has_sketches(part: Part) -> bool:
    return bool(part.groups if isinstance(part, Summed) else part.pieces)


def each_step(history: History, query: Query) -> list[Query]:
    """Return a query for each step of the window in which something was heard."""
    if not query.window or not query.window.per:
        return [query]
    parts = Walk(history, query.wanted).parts([Ask(query.window)])
    steps = {part.step for _, part in parts if part.step and _has_sketches(part)}
    return [replace(query, window=Window(*step)) for step in sorted(steps)] or [query]


def answers(
    *sources: Source,
    by: str | None = None,
    level: float | str = 0.95,
    quantiles: Iterable[float] | str = (0.5, 0.9, 0.99),
    layout: Layouts = None,
    in_order: bool = False,
    tags: Mapping[str, str] | Patterns = None,
    stats: bool = False,
    since: Moment = None,
    until: Moment = None,
    per: Length | None = None,
    zone: str | tzinfo | None = None,
    device: Patterns = None,
    period: Patterns = None,
    name: Patterns = None,
) -> list[Record]:
    """Return the rows that `tinytally decode --json` prints, as a list of dicts.

    The arguments are that command's options, and are written as they are there.

        table = pandas.DataFrame(answers("logs", by="device", since="24h", name="loop"))
    """
    filters = {"device": device, "period": period, "name": name, "tag": tags}
    window = {"since": since, "until": until, "per": per, "zone": zone}
    query = Query.of(
        {"by": by, "level": level, "quantiles": quantiles, "stats": stats, **filters, **window}
    )
    with history_of(sources, layout, in_order) as history:
        result = answer(history, query)
    for text in result.warnings:
        warnings.warn(text, stacklevel=2)
    return result.records()
