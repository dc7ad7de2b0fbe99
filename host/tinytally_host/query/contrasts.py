"""The tests that compare one subject between two groups of devices."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator, Sequence
from statistics import fmean
from typing import Any, NamedTuple

from tinytally_host.kinds.base import COMMONEST, COUNTS, DISTINCT, VALUES
from tinytally_host.query import profiles
from tinytally_host.query.profiles import Column, Member
from tinytally_host.stats import contrast
from tinytally_host.stats.contrast import Change, Figures

COMPARED = COUNTS.name, VALUES.name, COMMONEST.name, DISTINCT.name  # families
NO_HOURS = "no rate: that needs two frames with times from a device"
_NEW_KEYS = 10
_WHICH = "first", "second"

Groups = tuple[Sequence[Member], Sequence[Member]]


class Test(NamedTuple):
    """One row of a comparison, before it is known how many there are."""

    about: dict[str, Any]  # the fields that say which answer it compares
    a: Figures
    b: Figures
    counts: bool = False  # whether the figures are counts of events
    among: int = 1  # how many like it this one was picked from
    why: str | None = None  # if it cannot be run
    notes: tuple[str, ...] = ()
    pooled: tuple[float, ...] = ()  # each group's figure as a whole, if one has too few devices

    def run(self, miss: float) -> Change:
        """Return the change. It may raise a false alarm with the chance `miss`."""
        method = contrast.of_counts if self.counts else contrast.of_figures
        change = method(self.a, self.b, miss / self.among)
        return change._replace(a=self.pooled[0], b=self.pooled[1]) if self.pooled else change


def _test(column: Column, groups: Groups) -> Test:
    a, b = (
        {
            member.profile.device: column.figures[member.profile]
            for member in group
            if member.profile in column.figures
        }
        for group in groups
    )
    return Test(column.about, a, b, column.counts)


def _no_test(why: str, about: dict[str, Any] | None = None, noted: bool = False) -> Test:
    return Test(about or {}, {}, {}, why=why, notes=(why,) if noted else ())


def _of_values(groups: Groups, quantiles: Sequence[float]) -> Iterator[Test]:
    for column in profiles.of_values([*groups[0], *groups[1]], quantiles):
        test = _test(column, groups)
        if test.a and test.b:
            if min(len(test.a), len(test.b)) < contrast.FEWEST:
                test = test._replace(pooled=profiles.pooled(groups, column.about.get("q")))
            yield test
            continue
        why = f"the {_WHICH[bool(test.a)]} group has no values"
        yield test._replace(about={}, why=why, notes=(why,))
        return


def _pooled_if_few(test: Test) -> Test:
    """Give a test of rates each group's events over all its hours, if either has few devices."""
    if min(len(test.a), len(test.b)) >= contrast.FEWEST:
        return test
    rates = []
    for side in test.a, test.b:
        hours = [rate.hours or 1 for rate in side.values()]
        rates.append(fmean([rate.value for rate in side.values()], hours))
    return test._replace(pooled=tuple(rates))


def _of_rates(groups: Groups) -> Iterator[Test]:
    """Yield a test for each slot that has any event."""
    timed = [[member.timed for member in group if member.timed] for group in groups]
    if not all(timed):
        yield _no_test(NO_HOURS, {"stat": "rate"})
        return
    labels = [{label for own in group for label in profiles.slots_of(own)} for group in timed]
    events = Counter[int | str | None]()
    for member in *groups[0], *groups[1]:
        for label, answer in profiles.slots_of(member.total).items():
            events[label] += round(answer.value)
    untimed = []
    for column in profiles.of_slots([*groups[0], *groups[1]]):
        label = column.about["slot_name"] or column.about["slot"]
        if any(figure.upper for figure in column.figures.values()):
            notes = tuple(
                f"the {which} group has no such slot, so its rate is taken to be 0"
                for which, own in zip(_WHICH, labels, strict=True)
                if label not in own
            )
            yield _pooled_if_few(_test(column, groups)._replace(notes=notes))
        elif events[label]:
            cause = f"its {events[label]:,} events all came in first frames, over an unknown time"
            untimed.append(_no_test(f"no rate: {cause}", column.about))
    yield from untimed


def _share_a_period(groups: Groups) -> bool:
    before = {member.profile.device: member.total.whole for member in groups[0]}
    for member in groups[1]:
        span = before.get(member.profile.device)
        if span and member.total.whole and span.overlap(member.total.whole) > 1:
            return True
    return False


def _of_new_keys(groups: Groups) -> Iterator[Test]:
    """Yield a test of the events for each device, for the keys that only the second group has."""
    old = profiles.key_totals(groups[0])
    totals = profiles.key_totals(groups[1])
    new = [key for key, _ in totals.most_common() if key not in old]
    for key in new[:_NEW_KEYS]:
        column = profiles.of_key([*groups[0], *groups[1]], key, timed=False)
        about = {"key": key, "stat": "new"}
        yield _test(column, groups)._replace(about=about, among=len(old.keys() | totals.keys()))


def _of_distinct_keys(groups: Groups) -> Test:
    length = max(map(profiles.usual_length, groups))
    test = _test(profiles.of_periods([*groups[0], *groups[1]], length), groups)
    if test.a and test.b:
        return test
    why = f"the {_WHICH[bool(test.a)]} group has no period as long as the other's"
    return test._replace(why=why)


def tests(family: str, groups: Groups, quantiles: Sequence[float]) -> Iterator[Test]:
    """Yield the tests of one subject."""
    if not all(groups):
        yield _no_test(f"the {_WHICH[bool(groups[0])]} group has no such sketch", noted=True)
    elif family == COUNTS.name:
        yield from _of_rates(groups)
    elif family == VALUES.name:
        yield from _of_values(groups, quantiles)
    elif _share_a_period(groups):
        yield _no_test("keys go by whole periods, and both spans touch the same")
    elif family == COMMONEST.name:
        yield from _of_new_keys(groups)
        column = profiles.of_key([*groups[0], *groups[1]], None, timed=True)
        of_all = _test(column, groups)
        if of_all.a and of_all.b and any(figure.upper for figure in column.figures.values()):
            yield _pooled_if_few(of_all)
    else:
        yield _of_distinct_keys(groups)
