"""Make all the findings of a fleet."""

from __future__ import annotations

import math
import time
import warnings
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from datetime import tzinfo
from functools import cached_property
from typing import NamedTuple

from tinytally_host import grammar
from tinytally_host.errors import UsageError
from tinytally_host.findings import attention, changes, odd, rules
from tinytally_host.findings.finding import Finding
from tinytally_host.findings.odd import Circle
from tinytally_host.findings.rules import Rule
from tinytally_host.grammar import DAY, Moment, Patterns
from tinytally_host.history.history import History, history_in, history_of
from tinytally_host.query.answering import answer
from tinytally_host.query.census import Census, census, present_of
from tinytally_host.query.query import Filter, Query
from tinytally_host.query.rows import Metric, Record
from tinytally_host.query.windows import Window
from tinytally_host.sources import Layouts, Source
from tinytally_host.words.text import printable

WATCHED_S = DAY  # how far back a collector or an exporter looks
_OVERDUE = 1.5  # of its usual time between reports, after which a board may be going silent


class Checkup(NamedTuple):
    """The findings at one moment, and what those who follow them over time need to know."""

    now: float
    findings: Sequence[Finding]
    paces: Mapping[str, float]  # the seconds between each device's reports, where known
    last_heard: Mapping[str, float | None]  # of every device
    refusals: Sequence[str]  # of the rules that fit no metric

    def overdue(self) -> set[str]:
        """Return the devices that are late with a report, and not yet silent."""
        found = set()
        for device, pace in self.paces.items():
            quiet = self.now - (self.last_heard[device] or self.now)
            if _OVERDUE * pace < quiet <= attention.patience(pace):
                found.add(device)
        return found


class Checker:
    """Reads a fleet once, as of the time `now`. Then it gives the findings for any filter."""

    def __init__(self, history: History, query: Query, alerts: Sequence[Rule], now: float) -> None:
        self.census = census(history, query, now)
        self.refusals: list[str] = []
        self._history = history
        self._query = query
        self._paces = attention.paces(self.census)
        self._noticed = {
            (case["kind"], case["device"], case["name"], case["subject"]): case["noticed"]
            for case in self.census.cases
            if case["noticed"] and case["noticed"] <= now
        }
        self._newcomers: dict[str | None, float] = {
            own.name: own.first_heard for own in self.census.residents
        }
        self._broken = [finding for rule in alerts for finding in self._judge(rule)]

    def _metrics(self, rule: Rule, by: str, window: Window | None, named: bool) -> Sequence[Metric]:
        wanted = Filter(names=rule.names if named else ())
        query = Query(by, wanted, window, rule.question(self._query.question.level))
        return answer(self._history, query).metrics

    def _judge(self, rule: Rule) -> Iterable[Finding]:
        start = self.census.start
        window = replace(self._query.window, per=None) if self._query.window else None
        if rule.seconds:
            until = window.until if window else math.inf
            window = Window(self.census.now - rule.seconds, until)
            start = max(start or 0, window.since)
        elif rule.stat == "rate":  # which only a window has
            window = window or Window()
        metrics = self._metrics(rule, "device", window, named=True)
        if not rules.fitting(rule, metrics):  # which is no mistake if it has fitted at some time
            every = self._metrics(rule, "fleet", None, named=False)
            if every and not rules.fitting(rule, every):
                self.refusals.append(printable(rules.refusal(rule, every)))
        return rules.broken(rule, metrics, start)

    @cached_property
    def circles(self) -> list[Circle]:
        """Every device's figures, among its peers in the whole census."""
        return list(odd.circles(self.census))

    @cached_property
    def _odd_of_all(self) -> list[Finding]:
        return odd.odd(self.census, self.circles, 1 - self._query.question.level)

    def _odd(self, chosen: Census) -> list[Finding]:
        """Devices are judged among those that are chosen, unless those are too few."""
        heard = {resident.name for resident in chosen.residents if resident.profile}
        if len(heard) < odd.ENOUGH_PEERS or len(chosen.residents) == len(self.census.residents):
            return [finding for finding in self._odd_of_all if finding.device in heard]
        return odd.odd(chosen, list(odd.circles(chosen)), 1 - self._query.question.level)

    def _finished(self, finding: Finding) -> Finding:
        """Nothing can show in a board's data from before its first frame."""
        since = finding.since and max(finding.since, self._newcomers.get(finding.device, 0))
        return finding.printable()._replace(since=since, noticed=self._noticed.get(finding[:4]))

    def findings(self, chosen: Census) -> list[Finding]:
        """Return the findings among some of the census."""
        question = self._query.question
        devices = {resident.name for resident in chosen.residents}
        found = [
            *attention.silent(chosen, self._paces),
            *attention.restarting(chosen),
            *attention.losing(chosen),
            *(finding for finding in self._broken if finding.device in devices),
            *changes.changes(chosen, question),
            *self._odd(chosen),
        ]
        return list(map(self._finished, found))

    def checkup(self) -> Checkup:
        """Return the findings for the query's own filter.

        Its tags choose the devices that are judged together. Its devices only choose what is shown.
        """
        wanted = self._query.wanted
        chosen = self.census.among(wanted)
        shown = {own.name: own for own in chosen.residents if wanted.takes_device(own.names)}
        findings = self.findings(chosen)
        if wanted.devices:
            findings = [finding for finding in findings if finding.device in shown]
        last_heard = {name: own.heard[-1] if own.heard else None for name, own in shown.items()}
        paces = {name: pace for name, pace in self._paces.items() if name in shown}
        return Checkup(self.census.now, findings, paces, last_heard, self.refusals)


def moment_for(history: History, query: Query, clock: float) -> float:
    """Return the time at which to judge. A log with no window is judged as of its last frame."""
    if not query.window and not history.database.path:
        return history.last_heard() or clock
    return min(present_of(history, clock), query.window.until if query.window else math.inf)


def checker_for(history: History, query: Query, alerts: Sequence[Rule], clock: float) -> Checker:
    """Return the checker for a user's question. Raise if one of its rules fits nothing."""
    checker = Checker(history, query, alerts, moment_for(history, query, clock))
    if checker.refusals:
        raise UsageError("; ".join(checker.refusals))
    return checker


def watched(history: History, query: Query, alerts: Sequence[Rule], clock: float) -> Checkup:
    """Return the checkup of the last day, for a program that goes on watching."""
    now = present_of(history, clock)
    window = Window(now - WATCHED_S, zone=query.zone)
    return Checker(history, replace(query, window=window), alerts, now).checkup()


def watched_in(path: str, query: Query, alerts: Sequence[Rule], clock: float) -> Checkup:
    """Return `watched` for a collector's database, as that is at this moment."""
    with history_in(path) as history:
        return watched(history, query, alerts, clock)


def check(
    *sources: Source,
    since: Moment = None,
    alerts: Patterns = None,
    until: Moment = None,
    level: float | str = 0.95,
    tags: Mapping[str, str] | Patterns = None,
    device: Patterns = None,
    layout: Layouts = None,
    zone: str | tzinfo | None = None,
) -> list[Record]:
    """Return the rows that `tinytally check --json` prints, as a list of dicts.

    `alerts` are rules, and the other arguments are that command's options.

        rows = check("fleet.db", since="24h", alerts=["battery min < 3.3"])
    """
    window = {"since": since, "until": until, "zone": zone}
    query = Query.of({"level": level, "tag": tags, "device": device, **window})
    limits = [rules.rule(text) for text in grammar.patterns(alerts)]
    with history_of(sources, layout) as history:
        checker = checker_for(history, query, limits, time.time())
    for text in checker.census.notes:
        warnings.warn(text, stacklevel=2)
    return [finding.record() for finding in checker.checkup().findings]
