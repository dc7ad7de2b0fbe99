"""Follow findings over time, and say when their owner is to be told. docs/alerts.md has the rules.

A *case* is a finding with its past. It *turns* when it begins, and again when it ends.
A *target* is a place that is told, such as a webhook. Here it is only a short text that names it.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import asdict, dataclass, field
from typing import Any

from tinytally_host.findings import attention
from tinytally_host.findings.checking import WATCHED_S, Checkup
from tinytally_host.findings.finding import STATISTICAL, Finding
from tinytally_host.grammar import DAY

# In seconds.
_USUAL_PACE = 60  # of a board that has shown none
_LONGEST_CALM = 3600  # for which a finding must be gone before it ends
_STATISTICAL_CALM = 6 * 3600
_RELAPSE = DAY  # one that begins again within this time must then be gone for as long
_LONGEST_GAP = 300  # that is kept between two messages on one kind of finding

Key = tuple[str, str | None, str | None, str | None]


@dataclass
class Case:
    """It is stored as JSON, so that nobody is told twice after a restart."""

    kind: str
    device: str | None
    name: str | None
    subject: str | None
    text: str = ""
    ending: str = ""
    noticed: float | None = None  # since when it has been found at every look
    gone: float | None = None  # since when it has been found at no look
    turns: int = 0
    turned: float = 0  # when it last did
    has_relapsed: bool = False
    pace: float = _USUAL_PACE
    told: dict[str, int] = field(default_factory=dict)  # by target, the last turn that it knows

    @property
    def is_open(self) -> bool:
        return self.turns % 2 == 1

    @property
    def calm(self) -> float:
        """The seconds for which it must be gone before it ends."""
        if self.has_relapsed:
            return _RELAPSE
        if self.kind in STATISTICAL:
            return _STATISTICAL_CALM
        return min(attention.patience(self.pace), _LONGEST_CALM)

    def is_news_to(self, target: str) -> bool:
        """Return whether a target thinks otherwise, or has missed a whole beginning and end."""
        if target not in self.told:
            return self.is_open
        missed = self.turns - self.told[target]
        return missed % 2 == 1 or missed > 0 and not self.is_open


def _key(own: Finding | Case) -> Key:
    """A board that loses data is one case, whichever of its sketches do."""
    return own.kind, own.device, None if own.kind == "losing" else own.name, own.subject


class Cases:
    """All cases of one collector, which began to listen at the time `started`.

    `stored` is what `records` gave when it last ran, or None if it has never run.
    """

    def __init__(
        self,
        stored: Iterable[Mapping[str, Any]] | None,
        targets: Sequence[str],
        rules: Collection[str],
        started: float,
    ) -> None:
        self._cases: dict[Key, Case] = {}
        for fields in stored or ():
            case = Case(**fields)
            if case.kind != "rule" or case.subject in rules:
                self._cases[_key(case)] = case
        self._targets = targets
        self._restarted = None if stored is None else started
        self._overdue: set[str] = set()
        self._last_told: dict[tuple[str, str], float] = {}  # by target and kind

    def records(self) -> list[dict[str, Any]]:
        """Return what must be stored."""
        return [asdict(case) for case in list(self._cases.values())]

    def state(self) -> object:
        """Return a value that changes whenever the records are worth storing again."""
        return [
            (key, case.noticed, case.gone, case.turns, sorted(case.told.items()))
            for key, case in self._cases.items()
        ]

    def trust_silence(self) -> None:
        """Take it that nothing went unheard while the collector was away, as with a log."""
        self._restarted = None

    def _may_be_our_silence(self, case: Case, checkup: Checkup) -> bool:
        """Return whether a board may have gone unheard only because the collector was not there."""
        if self._restarted is None or checkup.now - self._restarted > attention.patience(case.pace):
            return False
        times = [time or 0 for time in checkup.last_heard.values()]
        stopped = max(time for time in [0, *times] if time < self._restarted)
        last = checkup.last_heard.get(case.device or "") or 0
        return stopped - last <= attention.patience(case.pace)

    def _may_begin(self, case: Case, finding: Finding, checkup: Checkup) -> bool:
        """Chance gets a new try at every look. So a doubtful finding must outlast all its data."""
        if finding.kind == "silent":
            return not self._may_be_our_silence(case, checkup)
        return finding.is_clear or checkup.now - (case.noticed or checkup.now) >= WATCHED_S

    def _turn(self, case: Case, now: float) -> None:
        if not case.is_open:
            case.has_relapsed = case.turns > 0
            for target in self._targets:
                case.told.setdefault(target, case.turns)
        case.turns += 1
        case.turned = now

    def _found(self, finding: Finding, checkup: Checkup) -> None:
        case = self._cases.setdefault(_key(finding), Case(*finding[:4]))
        case.text = finding.text
        case.ending = finding.ending
        case.pace = checkup.paces.get(finding.device or "", _USUAL_PACE)
        case.noticed = case.noticed or checkup.now
        case.gone = None
        if not case.is_open and self._may_begin(case, finding, checkup):
            self._turn(case, checkup.now)

    def _not_found(self, case: Case, now: float) -> None:
        if not case.is_open:
            case.noticed = None
            is_owed = any(map(case.is_news_to, self._targets))
            if now - case.turned > _RELAPSE and not is_owed:
                del self._cases[_key(case)]
            return
        case.gone = case.gone or now
        if now - case.gone >= case.calm:
            case.noticed = None
            self._turn(case, now)

    def update(self, checkup: Checkup) -> list[Case]:
        """Take in one look at the fleet. Return the cases that have turned."""
        turns = {key: case.turns for key, case in self._cases.items()}
        found = {_key(finding) for finding in checkup.findings}
        self._overdue = checkup.overdue()
        # Nothing is known of a board that is not heard, so its other findings do not end.
        unheard = self._overdue | {own.device for own in checkup.findings if own.kind == "silent"}
        for finding in checkup.findings:
            self._found(finding, checkup)
        for key, case in list(self._cases.items()):
            if case.device is not None and case.device not in checkup.last_heard:  # it is forgotten
                del self._cases[key]
            elif case.is_open and case.device in unheard and key not in found:
                case.gone = None
            elif key not in found:
                self._not_found(case, checkup.now)
        return [case for key, case in self._cases.items() if case.turns > turns.get(key, 0)]

    def _awaits_more(self, news: Sequence[Case], now: float) -> bool:
        """Return whether more cases may soon turn like these. Boards report at different times."""
        first = min(news, key=lambda case: case.turned)
        if now - first.turned > 1.2 * first.pace:
            return False
        if first.is_open:
            return first.kind == "silent" and bool(self._overdue)
        return any(case.kind == first.kind and case.is_open for case in self._cases.values())

    def news(self, target: str, now: float, patient: bool = True) -> list[Case]:
        """Return the cases to tell a target of. If `patient`, those that go together wait."""
        batches = defaultdict[tuple[str, bool], list[Case]](list)
        for case in self._cases.values():
            if case.is_news_to(target):
                batches[case.kind, case.is_open].append(case)
        found = []
        for (kind, _), batch in batches.items():
            gap = min(_LONGEST_GAP, batch[0].pace)
            is_too_soon = now - self._last_told.get((target, kind), now - gap) < gap
            if not patient or not is_too_soon and not self._awaits_more(batch, now):
                found += batch
        return found

    def were_told(self, target: str, cases: Iterable[Case], now: float) -> None:
        """Note that a message has arrived."""
        for case in cases:
            case.told[target] = case.turns
            self._last_told[target, case.kind] = now
