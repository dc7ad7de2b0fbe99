"""Devices that are far from their peers in some metric."""

from __future__ import annotations

import math
import statistics
from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from tinytally_host.findings.finding import CLEAR, UNJUDGED, Finding
from tinytally_host.query import profiles
from tinytally_host.query.census import Census
from tinytally_host.query.profiles import Column, Member, Profile, Subject
from tinytally_host.query.versions import Version
from tinytally_host.stats import outliers
from tinytally_host.words.figures import Aspect, rounded

ENOUGH_PEERS = 10  # devices on one firmware, for them to be judged among themselves
_FEWEST_FOR_A_RANGE = 3  # devices
_QUANTILES = 0.5, 0.9, 0.99
_VALUES_BEYOND = 5  # that a device must have above a quantile, for that to be judged


class Circle(NamedTuple):
    """The figures of some peers, and those among them that are judged there."""

    subject: Subject
    column: Column
    judged: set[Profile]
    version: Version | None  # that all have, if they were chosen by that


def _steady_columns(subject: Subject, members: Sequence[Member]) -> Iterator[Column]:
    """Yield the columns that have enough figures which are more than chance."""
    columns = profiles.columns(subject.family, members, _QUANTILES)
    has_quantiles = any("q" in column.about for column in columns)
    for column in columns:
        if "q" in column.about:
            fewest = _VALUES_BEYOND / (1 - column.about["q"]) - 0.5
            counts = {member.profile: profiles.count_of(member.total) for member in members}
            steady = {own: x for own, x in column.figures.items() if counts[own] >= fewest}
            column = column._replace(figures=steady)
        elif has_quantiles:  # its mean says little more, and one stray value moves it
            continue
        is_empty = column.counts and not any(own.value for own in column.figures.values())
        if column.figures and not is_empty:
            yield column


def circles(census: Census) -> Iterator[Circle]:
    """Yield each figure of each metric: among those on one firmware if enough are, else all."""
    versions = {own.profile: own.version for own in census.residents if own.profile}
    for subject, members in profiles.members_of(list(versions)).items():
        if subject.name in UNJUDGED:
            continue
        by_version = defaultdict[Version | None, list[Member]](list)
        for member in members:
            by_version[versions[member.profile]].append(member)
        few = set()
        for version, own in by_version.items():
            judged = {member.profile for member in own}
            if len(own) < ENOUGH_PEERS:
                few |= judged
                continue
            for column in _steady_columns(subject, own):
                yield Circle(subject, column, judged, version if len(by_version) > 1 else None)
        for column in _steady_columns(subject, members) if few else ():
            yield Circle(subject, column, few, None)


def _sentence(circle: Circle, profile: Profile, odd: set[Profile]) -> str:
    figures = circle.column.figures
    own = figures[profile].value
    others = [figure.value for peer, figure in figures.items() if peer not in odd]
    aspect = Aspect.of(circle.subject.name, circle.subject.unit, circle.column.about)
    usual = statistics.median(others)
    margin = min(abs(own - usual), abs(own) or abs(usual)) / 10
    if all(x % 1 == 0 for x in (own, *others)):
        margin = 1
        finest = 1.0
    else:
        finest = margin / 100
    ends = min(others), max(others)
    low, high = (rounded(x, max(min(margin, abs(x) / 10 or margin), finest)) for x in ends)
    theirs = aspect.with_unit(low if low == high else f"{low} to {high}")
    peers = f"{len(others):,} peers" + (f" on {circle.version}" if circle.version else "")
    figure = aspect.with_unit(rounded(own, margin))
    if circle.column.counts and figures[profile].upper == math.inf:
        figure = f"at least {figure}"
    return f"{profile.device} is odd: its {aspect.what} is {figure}, where {peers} have {theirs}."


class Standing(NamedTuple):
    """One figure of a device beside those of its peers, in words."""

    what: str
    own: str
    usual: str  # the range of the middle 80%
    peers: int


def standings(every: Sequence[Circle]) -> defaultdict[tuple[str, str], list[Standing]]:
    """Return the standings by device and metric, wherever there are enough peers for a range."""
    found = defaultdict[tuple[str, str], list[Standing]](list)
    for subject, column, judged, _ in every:
        values = sorted(figure.value for figure in column.figures.values())
        if len(values) < _FEWEST_FOR_A_RANGE:
            continue
        aspect = Aspect.of(subject.name, subject.unit, column.about)
        outer = len(values) // 10
        low = values[outer]
        high = values[-1 - outer]
        margin = min(high - low or math.inf, max(abs(low), abs(high)) / 10) / 3
        ends = dict.fromkeys((rounded(low, margin), rounded(high, margin)))
        usual = aspect.with_unit(" to ".join(ends))
        for profile, figure in column.figures.items():
            if profile in judged:
                own = aspect.with_unit(rounded(figure.value, margin))
                found[profile.device, subject.name].append(
                    Standing(aspect.what, own, usual, len(values))
                )
    return found


def _named(circle: Circle, miss: float) -> set[Profile]:
    every = list(circle.column.figures)
    places = outliers.odd_ones(list(circle.column.figures.values()), miss, circle.column.counts)
    named = {every[place] for place in places}
    if circle.column.about.get("stat") == "count":  # a low one may only be of a short time
        usual = statistics.median(figure.value for figure in circle.column.figures.values())
        return {own for own in named if circle.column.figures[own].value > usual}
    return named


def odd(census: Census, every: Sequence[Circle], miss: float) -> list[Finding]:
    """Return a finding for each device and metric. A healthy fleet has any by the chance `miss`."""
    tested = [circle for circle in every if len(circle.column.figures) >= outliers.FEWEST]
    judged = sum(len(circle.judged & circle.column.figures.keys()) for circle in tested)
    found: dict[tuple[str, str], Finding] = {}
    for circle in tested:
        # Each figure that is judged gets an equal share of the chance.
        share = min(miss, miss * len(circle.column.figures) / (judged or 1))
        named = _named(circle, share)
        clear = _named(circle, CLEAR * share) if named else set()
        for profile in named & circle.judged:
            key = profile.device, circle.subject.name
            if key not in found:
                text = _sentence(circle, profile, named)
                ending = f"{profile.device} is no longer odd in {circle.subject.name}."
                found[key] = Finding("odd", *key, None, text, ending, census.start, False)
            if profile in clear:
                found[key] = found[key]._replace(is_clear=True)
    return [found[key] for key in sorted(found)]
