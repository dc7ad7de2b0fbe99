"""Metrics that changed from one version of the firmware to the next."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator

from tinytally_host.answer import Question
from tinytally_host.findings.finding import CLEAR, UNJUDGED, Finding
from tinytally_host.query import versions
from tinytally_host.query.census import Census
from tinytally_host.query.comparisons import Contest, Group
from tinytally_host.query.profiles import Profile
from tinytally_host.query.rows import Record
from tinytally_host.query.versions import Version
from tinytally_host.words.figures import Aspect, in_words


def _contest(census: Census, question: Question) -> Contest:
    profiles = defaultdict[Version, list[Profile]](list)
    for resident in census.residents:
        for version, profile in resident.profiles.items():
            if version:
                profiles[version].append(profile)
    sizes = {version: len(own) for version, own in profiles.items()}
    pairs = [
        (Group(str(old), profiles[old]), Group(str(new), profiles[new]))
        for old, new in versions.upgrades(census.versions, sizes)
    ]
    return Contest(pairs, question)


def _size(row: Record) -> float:
    """Return how large a change is, beside its figures."""
    return float(abs(row["value"]) / max(abs(row["a"]), abs(row["b"])))


def _sentence(row: Record) -> str:
    aspect = Aspect.of(row["name"], row.get("unit"), row)
    words = in_words(row)
    way = "higher" if row["value"] > 0 else "lower"
    figures = f"{aspect.with_unit(words.b)} against {aspect.with_unit(words.a)}"
    devices = f"{row['devices_b']:,} and {row['devices_a']:,} devices"
    groups = f"on {row['group_b']} than on {row['group_a']}"
    return f"{aspect.what} is {way} {groups}: {figures}, with {devices}."


def _changed(rows: list[Record]) -> dict[tuple[str, str], list[Record]]:
    """Return the rows that show a change, by their metric and their two versions."""
    found = defaultdict[tuple[str, str], list[Record]](list)
    for row in rows:
        if row["changed"] and row["name"] not in UNJUDGED:
            found[row["name"], f"{row['group_a']} to {row['group_b']}"].append(row)
    return found


def changes(census: Census, question: Question) -> Iterator[Finding]:
    """Yield a finding for each metric and upgrade. It tells of the figure that changed most."""
    contest = _contest(census, question)
    changed = _changed(contest.result().rows)
    clear = _changed(contest.result(CLEAR * (1 - question.level)).rows) if changed else {}
    for (name, upgrade), rows in changed.items():
        text = _sentence(max(rows, key=_size))
        ending = f"The latest data no longer shows a change in {name} from {upgrade}."
        is_clear = (name, upgrade) in clear
        yield Finding("changed", None, name, upgrade, text, ending, census.start, is_clear)
