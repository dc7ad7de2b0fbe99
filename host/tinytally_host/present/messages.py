"""Cases as one message for their owner."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from tinytally_host.findings.cases import Case
from tinytally_host.findings.finding import KINDS
from tinytally_host.words.text import plural, printable

_MOST_SENTENCES = 5  # of one kind
_MOST_NAMES = 20
# For each kind: what several boards do while it lasts, and once it is over.
_SEVERAL = {
    "silent": ("are silent", "are heard again"),
    "restarting": ("restart often", "no longer restart often"),
    "losing": ("are losing data", "no longer lose data"),
    "rule": ("break a rule", "no longer break a rule"),
    "odd": ("are odd", "are no longer odd"),
}


class Message(NamedTuple):
    title: str
    body: str
    is_good_news: bool


TEST = Message("tinytally: a test", "Findings about your boards will come this way.", True)


def _sentence(case: Case, target: str) -> str:
    if case.is_open:
        return case.text
    was_told = case.told.get(target, 0) % 2 == 1
    return case.ending if was_told else f"{case.ending} Earlier: {case.text}"


def _lines(cases: Sequence[Case], target: str) -> Iterator[str]:
    """Yield the lines for cases of one kind, which have all begun or all ended."""
    first = cases[0]
    devices = sorted({printable(case.device) for case in cases})
    if len(cases) <= _MOST_SENTENCES or first.kind not in _SEVERAL or len(devices) == 1:
        yield from (_sentence(case, target) for case in cases)
        return
    names = ", ".join(devices[:_MOST_NAMES])
    if len(devices) > _MOST_NAMES:
        names += f" and {len(devices) - _MOST_NAMES:,} more"
    lasting, over = _SEVERAL[first.kind]
    yield f"{len(devices):,} boards {lasting if first.is_open else over}: {names}."
    if first.is_open:
        yield f"For example, {first.text}"


def message(cases: Sequence[Case], target: str) -> Message:
    """Return the message that tells a target of these cases. What has begun comes first."""
    batches = defaultdict[tuple[bool, int], list[Case]](list)
    for case in cases:
        batches[not case.is_open, KINDS.index(case.kind)].append(case)
    lines = [line for key in sorted(batches) for line in _lines(batches[key], target)]
    begun = sum(case.is_open for case in cases)
    parts = []
    if begun:
        parts.append(plural(begun, "new finding"))
    if begun < len(cases):
        parts.append(f"{plural(len(cases) - begun, 'finding')} ended")
    return Message(f"tinytally: {', '.join(parts)}", "\n".join(lines), not begun)
