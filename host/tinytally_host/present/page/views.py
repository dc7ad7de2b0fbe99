"""Put together the view of one window: its findings, its metrics, and what can be chosen there."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from datetime import datetime

from tinytally_host.device.frames import Tags
from tinytally_host.findings import attention, odd
from tinytally_host.findings.checking import Checker
from tinytally_host.findings.finding import Finding
from tinytally_host.findings.rules import Rule
from tinytally_host.grammar import DAY
from tinytally_host.present.page.choices import Choices, Side, key_of
from tinytally_host.present.page.sketches import Json, Wording
from tinytally_host.query import survey
from tinytally_host.query.census import Resident
from tinytally_host.query.comparisons import Comparison
from tinytally_host.query.query import Filter, Query, literal
from tinytally_host.query.survey import History, Scope
from tinytally_host.query.windows import Window
from tinytally_host.stats.outliers import FEWEST
from tinytally_host.words.figures import in_words
from tinytally_host.words.text import pace_text, plural, printable, span_text, tags_text

_LONGEST = {300: 4 * 3600, 3600: 3 * DAY, DAY: 120 * DAY}  # window, for each length of step
_MOST_NOTES = 200
_WEEK = 7 * DAY
_DATED = "restarting", "losing"  # their `since` is when they began, if that was in the window


def _chart_for(query: Query, first: float | None, now: float) -> Window:
    """Return the query's window, with steps that suit its length."""
    window = query.window or Window(zone=query.zone)
    start = window.since if window.since > 0 else first or now
    length = min(now, window.until) - start
    per = next((per for per, longest in _LONGEST.items() if length <= longest), _WEEK)
    return replace(window, per=window.per or per)


def _compared(comparison: Comparison) -> Json:
    numbers = "a", "b", "value", "lower", "upper", "changed", "devices_a", "devices_b"
    rows = [
        {name: row[name] for name in numbers} | {"words": in_words(row)} for row in comparison.rows
    ]
    return {"rows": rows, "notes": list(map(printable, comparison.warnings))}


class View:
    """Say what it is to have, with the methods whose names begin with `add`. Then take `json`."""

    def __init__(self, history: History, query: Query, rules: Sequence[Rule], now: float) -> None:
        self._history = history
        self._query = query
        self._now = now
        self._first = survey.first_heard(history)
        self._chart = _chart_for(query, self._first, now)
        self._checker = Checker(history, query, rules, now)
        self.refusals = self._checker.refusals
        self._census = self._checker.census.among(query.wanted)
        self.choices = Choices(self._checker.census, query.wanted)
        self._times = Wording(self._chart, ())
        self._filters: dict[str, Json] = {}
        self._keys: dict[Scope, str] = {}
        self._charted: set[Scope] = set()
        self._paged: list[Resident] = []

    def _key(self, scope: Scope, is_charted: bool) -> str:
        """Ask for a scope, and return its key."""
        if is_charted:
            self._charted.add(scope)
        return self._keys.setdefault(scope, key_of(scope.device, sorted(scope.tag_sets or ())))

    def _when(self, finding: Finding) -> str:
        began_inside = (finding.since or 0) > (self._census.start or 0)
        if finding.since and (finding.kind == "silent" or finding.kind in _DATED and began_inside):
            return f"since {self._times.time(finding.since)}"
        if finding.noticed:
            return f"noticed {self._times.time(finding.noticed)}"
        return f"in the data from {self._times.time(finding.since)}" if finding.since else ""

    def _findings(self, within: Tags) -> tuple[list[Json], int]:
        """Return the findings under a filter, and how many devices were judged."""
        census = self._census.among(Filter(tags=within))
        shown = {own.name for own in census.residents if self._query.wanted.takes_device(own.names)}
        findings = self._checker.findings(census)
        if self._query.wanted.devices:
            findings = [finding for finding in findings if finding.device in shown]
        return [own.record() | {"when": self._when(own)} for own in findings], len(shown)

    def _sides(self, sides: Iterable[Side], is_charted: bool) -> list[Json]:
        return [{"label": label, "scope": self._key(own, is_charted)} for label, own in sides]

    def add_filter(
        self, within: Tags, offered: Sequence[str], drawn: Iterable[str], is_listed: bool
    ) -> None:
        """Add a filter with the groupings that are `offered`, and the metrics of those `drawn`."""
        findings, judged = self._findings(within)
        residents = self.choices.among(within)
        self._filters[key_of(*within)] = {
            "menus": [
                [name, [(literal(value), printable(value)) for value in values]]
                for name, values in self.choices.menus(within).items()
            ],
            "groupings": offered,
            "sides": {by: self._sides(self.choices.sides(within, by), True) for by in drawn},
            "findings": findings,
            "judged": judged,
            "heard": sum(bool(own.tag_sets) for own in residents),
            "devices": [own.name for own in residents],
            "listed": dict(self._listed(within)) if is_listed else {},
            "rivals": [],
            "comparisons": {},
        }

    def _listed(self, within: Tags) -> Iterable[tuple[str | None, str]]:
        for _, scope in self.choices.sides(within, "device"):
            yield scope.device, self._key(scope, is_charted=False)

    def add_comparisons(
        self,
        within: Tags,
        rivals: Iterable[Sequence[str]],
        comparisons: Mapping[tuple[str, str], Comparison],
    ) -> None:
        """Add to a filter the sets of groups that it offers to compare, and some comparisons."""
        own = self._filters[key_of(*within)]
        own["rivals"] = list(rivals)
        own["comparisons"] = {key_of(*pair): _compared(each) for pair, each in comparisons.items()}

    def add_pages(self, residents: Iterable[Resident], is_charted: bool) -> None:
        """Add the pages of some devices. They take their findings from the empty filter."""
        for resident in residents:
            self._key(Scope(resident.name), is_charted)
            self._paged.append(resident)

    def _device(self, resident: Resident) -> Json:
        last = resident.heard[-1] if resident.heard else None
        return {
            "name": resident.name,
            "title": printable(resident.name),
            "tags": printable(tags_text(resident.tags)),
            "heard": self._times.time(last) if last else "",
            "ago": f"{span_text(max(0, self._now - last))} ago" if last else "",
        }

    def _pages(self) -> Json:
        standings = odd.standings(self._checker.circles) if self._paged else {}
        boots = attention.boots_of(self._census)
        found = {}
        for resident in self._paged:
            names = [metric.name for metric in resident.profile.totals] if resident.profile else []
            own = {name: standings.get((resident.name, name), ()) for name in names}
            restarts = max(0, len(boots[resident.name]) - 1)
            found[resident.name] = {
                "scope": self._keys[Scope(resident.name)],
                "restarts": f"{plural(restarts, 'restart')} in this window",
                "standings": [
                    [printable(name), [list(map(printable, row)) for row in rows]]
                    for name, rows in own.items()
                ],
            }
        return found

    def _axis(self) -> list[str]:
        """Return the two ends of every chart."""
        chart = self._chart
        end = min(self._now, chart.until)
        start = chart.since if chart.since > 0 else chart.whole_step(self._first or end).start
        return [self._times.time(start), self._times.time(max(end, start) + 59)]

    def json(self, damage: Sequence[str] = ()) -> Json:
        """Return the view. `damage` has the messages on what could not be read."""
        chart = replace(self._chart, until=min(self._chart.until, self._now + 1))
        outlooks = survey.survey(
            self._history, self._query, self._census, self._chart, self._charted, self._keys
        )
        wording = Wording(chart, outlooks.values())
        zone = datetime.fromtimestamp(self._now).astimezone(chart.zone).tzname()
        whole = outlooks.get(Scope())
        warnings = whole.totals.warnings[:_MOST_NOTES] if whole else self._census.notes
        notes = [*(f"damaged: {text}" for text in damage), *self.refusals, *warnings]
        lasts = [own.heard[-1] for own in self.choices.residents if own.heard]
        return {
            "empty": survey.is_empty(self._history),
            "as_of": f"{wording.time(self._now)} {zone}",
            "newest": max(lasts, default=None),
            "axis": self._axis(),
            "per": "week" if chart.per == _WEEK else pace_text(chart.per or 0),
            "has_peers": sum(bool(own.profile) for own in self._checker.census.residents) >= FEWEST,
            "level": f"{100 * self._query.question.level:g}%",
            "notes": list(map(printable, dict.fromkeys(notes))),
            "tags": self.choices.values,
            "filters": self._filters,
            "scopes": {key: wording.scope(outlooks[scope]) for scope, key in self._keys.items()},
            "devices": list(map(self._device, self.choices.residents)),
            "pages": self._pages(),
        }
