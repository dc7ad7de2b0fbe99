"""Turn a grouping's piles into metrics. A name is one metric, wherever bounds can be had."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

from tinytally_host.answer import Answer, Question, in_unit
from tinytally_host.errors import TallyError
from tinytally_host.kinds.base import COMMONEST, DROPPED, Answering, Family, KeyCounts, some_of
from tinytally_host.kinds.mixed import can_combine, combined
from tinytally_host.query.groups import Facts, Group, Grouping, Key, in_order
from tinytally_host.query.rows import Metric, Rate, Result, Row
from tinytally_host.query.walk import Walk
from tinytally_host.query.windows import Span

MOST_WARNINGS = 10_000
DAMAGED = "some of the input is damaged, and whatever only that held is left out"
_CERTAIN_METHODS = "exact", "bounds", "bins"
_UNDATED = (
    "frames with neither an arrival nor a set clock are left out of the window; keep times in the "
    "log, or give the tally clock=time.time"
)


def bad_rows_text(rows: Sequence[str]) -> str:
    """Return the note on a database's damaged frames and packets."""
    cure = "`tinytally repair` writes a clean file"
    return f"damaged in the database, so that counts may be too low: {some_of(rows)}; {cure}"


class Caveats(NamedTuple):
    """What a walk could not take. It bears on rows that know nothing of it."""

    undated: frozenset[str] = frozenset()  # devices
    general: tuple[str, ...] = ()

    @staticmethod
    def of(walk: Walk, windowed: bool) -> Caveats:
        """Return those of a walk that has ended."""
        database = walk.history.database
        general = []
        if windowed and database.has_merged:
            general.append("merged dumps are left out of the window")
        if walk.history.damaged:
            general.append(DAMAGED)
        if bad_rows := database.known_bad_rows():
            general.append(bad_rows_text(bad_rows))
        if database.path and (waiting := database.count_waiting()):
            general.append(f"{waiting:,} packets wait for their layout; see --layout")
        return Caveats(frozenset(walk.undated if windowed else ()), tuple(general))

    def undated_for(self, device: str | None) -> frozenset[str]:
        return self.undated if device is None else self.undated & {device}

    def notes(self, device: str | None = None) -> list[str]:
        """Return those for a row of this device, or of all."""
        if undated := self.undated_for(device):
            return [f"{some_of(sorted(undated))}: {_UNDATED}", *self.general]
        return list(self.general)


def only_unit(units: Iterable[str | None]) -> str | None:
    """Return the unit to assume where a board gives none: the one that all the others give."""
    given = set(filter(None, units))
    return given.pop() if len(given) == 1 else None


def check_apart(grouping: Grouping, key: Key) -> None:
    """Refuse to count a period twice: once by itself, and once inside a merged dump."""
    if key in grouping.doubled:
        raise TallyError(
            f"{key.name}: a merged dump already holds a period that is here again, which "
            "would count twice; give the merged dump or its parts, not both"
        )


def _combinable(group: Group) -> list[Group]:
    """Split a group into the sets of piles that can have one answer."""
    if len(group) == 1:
        return [group]
    sets = defaultdict[object, Group](dict)
    for shape, pile in group.items():
        family = shape.kind.family
        assumed = only_unit(other.unit for other in group if other.kind.family == family)
        form = family if can_combine(family) else (shape.kind, shape.alike)
        sets[form, shape.unit or assumed][shape] = pile
    return list(sets.values())


def _described(piles: Group) -> str:
    kinds = " and ".join(sorted({shape.kind.name for shape in piles}))
    unit = only_unit(shape.unit for shape in piles)
    return f"{kinds} in {unit}" if unit else kinds


def _subjects(subjects: Sequence[str]) -> str:
    return "; ".join(subjects[:3]) + ("; and others" if len(subjects) > 3 else "")


def _of_the_window(facts: Facts, answering: Answering, question: Question) -> Span | None:
    """Return the span of the pieces; or for a sliding window, the span of the newest."""
    reach = answering.reach()
    if facts.span and reach:
        return Span(facts.span.end - (question.last_s or reach), facts.span.end)
    return facts.span


class _Maker:
    """Makes the metric of piles that can have one answer."""

    def __init__(self, piles: Group, question: Question) -> None:
        self.piles = piles
        self.question = question
        self.family: Family = next(iter(piles)).kind.family
        self.unit = only_unit(shape.unit for shape in piles)
        self.answering = self._combined(timed=False)
        self.facts = next(iter(piles.values())).facts
        if len(piles) > 1:
            self.facts = Facts()
            for pile in piles.values():
                self.facts.merge(pile.facts)
        self.span = _of_the_window(self.facts, self.answering, question)

    def _combined(self, timed: bool) -> Answering:
        if not timed:
            return combined(self.family, [pile.total for pile in self.piles.values()])
        piles = (pile for pile in self.piles.values() if pile.facts.timed)
        return combined(self.family, [pile.timed_total or pile.total for pile in piles])

    def _rates(self, answers: Sequence[Answer]) -> dict[int | str | None, Rate]:
        """Return each slot's rate, over the time that is known."""
        timed = self.facts.timed
        if not self.family.rated or not timed or not timed.length:
            return {}
        counts = {answer.label: answer for answer in answers}
        if any(pile.timed_total for pile in self.piles.values()):
            every = replace(self.question, all_slots=True, total=True)
            counts = {answer.label: answer for answer in self._combined(timed=True).answers(every)}
        return {
            label: Rate(a.value / timed.length, a.lower / timed.length, a.upper / timed.length)
            for label, a in counts.items()
        }

    def timed_keys(self) -> KeyCounts | None:
        if self.family != COMMONEST or not 0 < self.facts.seconds < math.inf:
            return None
        return self._combined(timed=True).keys()

    def rows(self, answers: Sequence[Answer]) -> tuple[Row, ...]:
        rates = self._rates(answers)
        rows = []
        for answer in answers:
            answer = in_unit(answer, self.unit)
            if self.facts.missing:
                answer = replace(answer, missing=self.facts.missing)
            whole = bool(self.facts.whole) and (
                self.family.by_periods
                or any(answer.stat in shape.kind.whole_stats for shape in self.piles)
            )
            span = self.facts.whole if whole else self.span
            rows.append(Row(answer, span, whole, rates.get(answer.label)))
        return tuple(rows)

    def remarks(self, others: Sequence[Group]) -> list[str]:
        """Return the notes that are on this metric itself."""
        found = list(dict.fromkeys(self.answering.remarks()))
        if self.unit and any(not shape.unit for shape in self.piles):
            found.append(
                f"some boards give no unit, and are taken to give {self.unit} as the others"
            )
        if others:
            forms = ", ".join(sorted(map(_described, [self.piles, *others])))
            found.append(f"its sketches differ in kind or unit ({forms}), and are answered apart")
        return found


def _metric(
    key: Key, piles: Group, sets: Sequence[Group], question: Question, caveats: Caveats
) -> Metric:
    maker = _Maker(piles, question)
    facts = maker.facts
    answers = maker.answering.answers(question)
    brief = maker.answering.brief(answers)
    rows = maker.rows(answers)
    unusable = maker.answering.left_out()

    on_periods = [
        f"{_subjects(subjects)}: {text}" for text, subjects in sorted(facts.notes.items())
    ]
    remarks = maker.remarks([other for other in sets if other is not piles])
    on_the_input = caveats.notes(key.device)
    notes = [*on_periods, *remarks, *on_the_input]
    if facts.missing:
        notes.append(f"periods that were never heard, and are in no bound: {facts.missing:,}")
    subject = key.device, None if key.period is None else f"period {key.period}", key.name
    where = ", ".join(filter(None, subject))
    totals = [pile.total for pile in piles.values()]
    kinds = {shape.kind for shape in piles}
    return Metric(
        device=key.device,
        period=key.period,
        name=key.name,
        step=key.step,
        tags=facts.tags or (),
        kinds=tuple(sorted(kind.name for kind in kinds)),
        family=maker.family.name,
        noun=maker.family.noun,
        unit=maker.unit,
        certain=all(kind.methods[0] in _CERTAIN_METHODS for kind in kinds),
        apart=1 + sets.index(piles) if len(sets) > 1 else 0,
        rows=rows,
        brief=rows if brief is answers else maker.rows(brief),
        bins=maker.answering.bins(),
        slots=frozenset(maker.answering.slots()),
        notes=tuple(notes),
        warnings=(*on_periods, *(f"{where}: {remark}" for remark in remarks)),
        devices=len(facts.devices - unusable),
        left_out=len(unusable | caveats.undated_for(key.device) - facts.devices),
        periods=facts.periods,
        missing=facts.missing,
        dropped=sum(total.losses[DROPPED] for total in totals),
        rejected=sum(total.rejected() for total in totals),
        keys=maker.answering.keys(),
        timed_keys=maker.timed_keys(),
        doubt=math.fsum(total.doubt() for total in totals),
        time=facts.time or None,
        began=facts.began,
        span=maker.span,
        whole=facts.whole,
        timed=facts.timed,
        seconds=facts.seconds,
    )


def metrics_of(
    grouping: Grouping, question: Question, caveats: Caveats, keys: Iterable[Key] | None = None
) -> Iterator[Metric]:
    """Yield the metrics of all groups, or of those with these keys."""
    for key in grouping.keys_in_order() if keys is None else keys:
        check_apart(grouping, key)
        sets = _combinable(in_order(grouping.groups[key]))
        for piles in sets:
            yield _metric(key, piles, sets, question, caveats)


def result_of(
    grouping: Grouping, question: Question, caveats: Caveats, keys: Iterable[Key] | None = None
) -> Result:
    """Return `metrics_of`, with all their warnings."""
    if grouping.tag and grouping.groups and not any(key.tag is not None for key in grouping.groups):
        note = f"no frame has the tag {grouping.tag!r}, so all are answered together"
        caveats = caveats._replace(general=(*caveats.general, note))
    metrics = tuple(metrics_of(grouping, question, caveats, keys))
    warnings = dict.fromkeys(warning for metric in metrics for warning in metric.warnings)
    return Result(metrics, (*list(warnings)[:MOST_WARNINGS], *caveats.notes()))
