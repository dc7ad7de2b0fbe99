"""Cut settled periods by time. What happened between two frames belongs to the time of the later.

So the pieces of a period add up to it, and windows add up. A kind that cannot be subtracted goes by
whole periods: of the steps of a window, its period counts in the one that holds most of it.
"""

from __future__ import annotations

import bisect
import math
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from itertools import groupby, pairwise
from typing import NamedTuple

from tinytally_host.device.frames import Tags
from tinytally_host.device.sketches import Reading, empty
from tinytally_host.history.devices import Board
from tinytally_host.history.history import History
from tinytally_host.history.periods import Form, Mark, Period, Rise
from tinytally_host.history.runs import amounts
from tinytally_host.kinds import kind_for
from tinytally_host.kinds.base import Growth, Share
from tinytally_host.query.windows import Span, Window
from tinytally_host.stats.amounts import NOTHING

# So little of a period is a *sliver*, which does not bring that period into a window.
SLIVER_S = 300
_SLIVER_SHARE = 0.01
_FIRST_WAITS = 16  # between a period's frames, which give its pace
_NEARLY = 0.95  # a step that holds this much of what another holds is as good


class Piece(NamedTuple):
    """What one form of one period brings to one step."""

    form: Form
    share: Share
    missing: int = 0  # periods, just before it
    span: Span | None = None  # that it covers. It starts at -inf at a board's first frame.
    whole: Span | None = None  # that the share's `states` cover, if they are of the whole period
    timed: Piece | None = None  # if its span starts at -inf, the part after that first frame
    time: float | None = None  # of its last frame


class Cut(NamedTuple):
    """What one period brings to one step; or with no window, the whole period."""

    period: Period
    step: Span | None
    pieces: Sequence[Piece]

    @property
    def device(self) -> str:
        return self.period.device

    @property
    def tags(self) -> Tags:
        return self.period.tags


class _Stretch(NamedTuple):
    """Frames of one rise that lie in one step, and what they added."""

    step: Span
    first: float  # the times of the first of them, and of the last
    last: float
    growth: Growth


class Extent(NamedTuple):
    """The times that a period reaches over."""

    start: float  # when it most likely began
    first: float  # the time of its first frame
    last: float


# A frame's time, the place of its period among the device's, and whether that time is vague.
_Heard = tuple[float, int, bool]


def uncut(period: Period, forms: Sequence[Form]) -> Cut:
    """Return these forms of a whole period."""
    pieces = [
        Piece(form, period.sketches[form].share, period.missing(form.name), time=period.time)
        for form in forms
    ]
    return Cut(period, None, pieces)


def _by_step(marks: Sequence[Mark], window: Window | None) -> Iterator[tuple[Span, int, int]]:
    """Yield each step, with the places of its first mark and of the one after its last.

    With no window, each mark is a step.
    """
    if not window:
        for at, mark in enumerate(marks):
            yield Span(mark.time, mark.time), at, at + 1
        return
    at = bisect.bisect_right(marks, window.since, key=lambda mark: mark.time)
    while at < len(marks) and (step := window.step(marks[at].time)):
        end = bisect.bisect_right(marks, step.end, at + 1, key=lambda mark: mark.time)
        yield step, at, end
        at = end


def _lifetime(whole: Span, times: Sequence[float]) -> Span:
    """Return when a period most likely ran. It need not have begun when the last was heard."""
    first = times[0]
    if whole.start == -math.inf:
        return Span(first, whole.end)
    if whole.end - first <= SLIVER_S:  # it was heard only as it closed
        return whole
    longest_wait = max(b - a for a, b in pairwise(times[: _FIRST_WAITS + 1]))
    return Span(max(whole.start, first - longest_wait), whole.end)


def _fullest_step(lifetime: Span, end: float, window: Window) -> Span:
    """Return the step up to `end` that holds most of a period. Of equal ones, the last."""
    best = step = window.whole_step(end)
    for _ in range(2):  # any steps before those hold no more than a whole one does
        if step.start <= lifetime.start:
            break
        step = window.whole_step(step.start)
        if _NEARLY * step.overlap(lifetime) > best.overlap(lifetime):
            best = step
    return best


def _home(lifetime: Span, window: Window) -> Span | None:
    """Return the one step of the window in which a whole period counts, if any."""
    if lifetime.end <= window.since or lifetime.start >= window.until < lifetime.end:
        return None
    step = _fullest_step(lifetime, lifetime.end, window)
    if step.start >= window.until:  # a period of many steps may have as full a one in the window
        inner = _fullest_step(lifetime, window.until, window)
        if inner.overlap(lifetime) >= _NEARLY * step.overlap(lifetime):
            step = inner
    return window.clipped(step) if step.overlap(window.span) > 0 else None


def _without(window: Window, summed: Sequence[Span]) -> list[Window]:
    """Return the parts of a window that lie between these spans."""
    if not summed:
        return [window]
    return [replace(window, since=gap.start, until=gap.end) for gap in window.span.less(summed)]


def _belongs(lifetime: Span, window: Window, heard: bool) -> bool:
    """Return whether a whole period counts in a window. `heard` says that it has a frame there."""
    sliver = min(SLIVER_S, _SLIVER_SHARE * min(lifetime.length, window.span.length))
    inside = lifetime.overlap(window.span)
    if heard:
        return inside > sliver or lifetime.length == 0 or inside <= 0
    return inside > sliver and 0 < lifetime.end - window.until <= sliver


def _begins_empty(period: Period, form: Form) -> bool:
    """Return whether a sketch had nothing in the first frame of its period."""
    rises = period.sketches[form].rises
    return bool(rises) and rises[0].first == empty(form.spec, rises[0].first.names)


def _with_its_time(period: Period, piece: Piece, first: float) -> Piece:
    """Return the piece of a whole period, with its `timed` part if it is a board's first."""
    if not piece.span or piece.span.start > -math.inf:
        return piece
    if _begins_empty(period, piece.form):
        return piece._replace(timed=Piece(piece.form, piece.share, 0, Span(first, piece.span.end)))
    if kind_for(piece.form.spec).family.sums:
        return piece._replace(timed=Piece(piece.form, Share(piece.form.spec)))
    return piece


class Cutter:
    """Cuts the periods of one device, which are given in order and have their marks."""

    def __init__(self, periods: Sequence[Period], history: History) -> None:
        self.undated = False  # whether some frames have no time, and so are in no window
        self._history = history
        self._periods = periods
        self._places = {period.key: place for place, period in enumerate(periods)}
        self._heard = defaultdict[tuple[Board, str], list[_Heard]](list)  # by board and sketch
        self._readings: dict[int, dict[str, Reading]] = {}  # by serial, for one period at a time
        self._last_period: Period | None = None
        self._wholly: dict[Form, list[Piece]] = {}  # what it brings to a step that holds all of it
        self._times: dict[tuple[int, Form], list[float]] = {}  # in order, by a period's key
        for place, period in enumerate(periods):
            if period.parts:
                continue
            for run in period.runs:
                self.undated |= not run.marks or run.marks[-1].revision < run.revision
            for form, settled in period.sketches.items():
                own = [(mark.time, place, mark.vague) for mark in self._marks(period, form)]
                for packet in settled.packets:
                    self.undated |= not packet.time
                    if packet.time:
                        own.append((packet.time, place, False))
                self._heard[period.board, form.name] += own
                if own:
                    self._times[period.key, form] = sorted([time for time, _, _ in own])
        for heard in self._heard.values():
            heard.sort()

    def _place(self, period: Period) -> int:
        return self._places[period.key]

    @staticmethod
    def _marks(period: Period, form: Form) -> Sequence[Mark]:
        """Return the marks of the runs that have this form."""
        rises = period.sketches[form].rises
        if len(period.runs) == 1:
            return period.runs[0].marks if rises else ()
        keys = {rise.run for rise in rises}
        return [mark for run in period.runs if run.key in keys for mark in run.marks]

    def _dated_forms(self, period: Period) -> Iterator[tuple[Form, list[float]]]:
        for form in period.sketches:
            if times := self._times.get((period.key, form)):
                yield form, times

    def extent(self, period: Period) -> Extent | None:
        """Return the times that a period reaches over, if it has any."""
        starts = []
        ends: list[float] = []
        for form, times in self._dated_forms(period):
            ends += times[0], times[-1]
            if kind_for(form.spec).family.by_periods:
                starts.append(_lifetime(self._whole(period, form, times), times).start)
        return Extent(min(starts + ends), min(ends), max(ends)) if ends else None

    def lacks_context(self, period: Period) -> bool:
        """Return whether one of its sketches was surely heard in no earlier period that is here."""
        return any(
            self._before(period, form, times[0], surely=True) == -math.inf
            for form, times in self._dated_forms(period)
        )

    def surroundings(self, period: Period, until: float) -> list[float]:
        """Return all that a period's cuts up to that time take from the other periods."""
        place = self._place(period)
        found: list[float] = [self._is_updated(period)]
        for form, times in self._dated_forms(period):
            found += (
                self._before(period, form, times[0]),
                self._before(period, form, times[0], True),
            )
            heard = self._heard[period.board, form.name]
            first = bisect.bisect_left(heard, (times[0],))
            end = bisect.bisect_right(heard, (min(until, times[-1]), math.inf))
            found += [time for time, other, _ in heard[first:end] if other != place]
        return found

    def _is_updated(self, period: Period) -> bool:
        place = self._place(period)
        return not place or self._periods[place - 1].tags != period.tags

    def _before(self, period: Period, form: Form, time: float, surely: bool = False) -> float:
        """Return when the board was last heard before that; -inf if never.

        With `surely`, pass over the frames whose time is only the latest that it can be.
        """
        heard = self._heard[period.board, form.name]
        at = bisect.bisect_left(heard, (time, self._place(period)))
        while at:
            at -= 1
            earlier, _, is_vague = heard[at]
            if not (surely and is_vague):
                return earlier
        return -math.inf

    def _reading(self, name: str, rise: Rise, mark: Mark) -> Reading:
        if mark.revision == rise.end:
            return rise.whole.end
        if mark.revision == rise.start:
            return rise.first
        if mark.serial not in self._readings:
            self._readings[mark.serial] = self._history.readings(mark)
        return self._readings[mark.serial][name]

    def _wired(self, period: Period, form: Form, window: Window | None) -> Iterator[_Stretch]:
        marks_of = {run.key: run.marks for run in period.runs}
        for rise in period.sketches[form].rises:
            marks = marks_of[rise.run]
            if marks and not rise.start <= marks[0].revision <= marks[-1].revision <= rise.end:
                marks = tuple(mark for mark in marks if rise.start <= mark.revision <= rise.end)
            for step, at, end in _by_step(marks, window):
                last = self._reading(form.name, rise, marks[end - 1])
                if at:
                    before = amounts(self._reading(form.name, rise, marks[at - 1]))
                    growth = Growth(last, before, before)
                else:
                    growth = Growth(last, rise.timed.least, rise.timed.most)
                yield _Stretch(step, marks[at].time, marks[end - 1].time, growth)

    def _with_packets(self, period: Period, form: Form, window: Window) -> Iterator[_Stretch]:
        """What came both by wire and by radio goes with the first to bring it."""
        settled = period.sketches[form]
        news = [(each.last, False, each.growth) for each in self._wired(period, form, None)]
        both_ways = bool(news)
        news += [(time, True, growth) for time, growth in settled.packets if time]
        peaks = {False: NOTHING, True: NOTHING}  # by whether it came by radio
        for time, by_radio, growth in sorted(news, key=lambda item: item[:2]):
            if both_ways:
                state = amounts(growth.end)
                growth = growth.beyond(peaks[not by_radio] & state, settled.in_line)
                peaks[by_radio] |= state
            if step := window.step(time):
                yield _Stretch(step, time, time, growth)

    def _stretches(self, period: Period, form: Form, window: Window) -> list[_Stretch]:
        find = self._with_packets if period.sketches[form].packets else self._wired
        return sorted(find(period, form, window), key=lambda each: (each.step, each.last))

    def _whole(self, period: Period, form: Form, times: Sequence[float]) -> Span:
        """Return the span of the whole period. If its first frame is empty, it began then."""
        start = self._before(period, form, times[0], surely=True)
        runs = {rise.run for rise in period.sketches[form].rises}
        if start > -math.inf and len(runs) == 1 and _begins_empty(period, form):
            start = times[0]
        return Span(start, times[-1])

    def _piece(
        self, period: Period, form: Form, stretches: Sequence[_Stretch], times: Sequence[float]
    ) -> Piece:
        """Return what the stretches of one step bring."""
        share = period.sketches[form].share
        kind = kind_for(form.spec)
        start = self._before(period, form, min(each.first for each in stretches))
        span = Span(start, stretches[-1].last)
        growths = [each.growth for each in stretches]
        newest = growths[-1].end
        if kind.family.lasts:
            states = [growth.end for growth in growths]
            return Piece(
                form, share._replace(growths=growths, states=states, latest=newest), 0, span
            )
        if kind.family.subtracts and not kind.whole_stats:
            return Piece(form, share._replace(growths=growths), 0, span)
        if kind.family.subtracts:
            growths = [growth for growth in growths if not amounts(growth.end) <= growth.least]
        blank = empty(form.spec, newest.names)
        if all(growth.end == blank for growth in growths):
            nothing = share._replace(growths=[Growth(blank)], states=[blank], latest=None)
            return Piece(form, nothing, 0, span)
        whole = self._whole(period, form, times)
        if not kind.family.subtracts:
            return Piece(form, share, 0, whole, whole)
        states = [growth.end for growth in share.growths]
        latest = growths[-1].end if len(growths) == 1 else None
        return Piece(
            form, share._replace(growths=growths, states=states, latest=latest), 0, span, whole
        )

    def _after_first(self, period: Period, piece: Piece, step: Span, times: list[float]) -> Piece:
        """Return a piece without the board's first frame, which counted for an unknown time."""
        later = self._stretches(period, piece.form, Window(max(step.start, times[0]), step.end))
        if not later:
            return Piece(piece.form, Share(piece.form.spec), 0)
        return self._piece(period, piece.form, later, times)

    def _known_time(self, period: Period, form: Form, first: float, window: Window) -> Window:
        """Return the window less the period's first frame, if the time of its events is unknown."""
        rises = period.sketches[form].rises
        was_off = not period.number and rises and not amounts(rises[0].first)
        never_heard = self._before(period, form, first) == -math.inf
        if was_off or self._is_updated(period) or never_heard or period.missing(form.name):
            return replace(window, since=max(window.since, first))
        return window

    def _pieces(
        self, period: Period, form: Form, window: Window, times: list[float]
    ) -> Iterable[tuple[Span, Piece]]:
        """Return what the frames of each step add. Most periods lie in one step of any window."""
        step = None if window.for_rates else window.step(times[0])
        if not step or times[-1] > step.end:
            return self._each_step(period, form, window, times)
        if period is not self._last_period:
            self._last_period = period
            self._wholly = {}
        if form not in self._wholly:
            self._wholly[form] = [own for _, own in self._each_step(period, form, Window(), times)]
        return [(step, piece) for piece in self._wholly[form]]

    def _each_step(
        self, period: Period, form: Form, window: Window, times: list[float]
    ) -> Iterator[tuple[Span, Piece]]:
        family = kind_for(form.spec).family
        own = self._known_time(period, form, times[0], window) if window.for_rates else window
        missing = 0 if window.for_rates else period.missing(form.name)
        for step, same in groupby(self._stretches(period, form, own), lambda each: each.step):
            step = window.span if window.for_rates else step
            piece = self._piece(period, form, list(same), times)
            assert piece.span
            timed = None
            if family.rated and piece.span.start == -math.inf:
                timed = self._after_first(period, piece, step, times)
            time = min(step.end, piece.span.end)
            lacks = missing if times[0] > step.start else 0
            yield step, Piece(form, piece.share, lacks, piece.span, piece.whole, timed, time)

    def _in_one_step(
        self, period: Period, form: Form, window: Window, times: list[float], summed: Sequence[Span]
    ) -> Iterator[tuple[Span, Piece]]:
        """Yield a period that cannot be cut, under the one step in which it counts."""
        whole = self._whole(period, form, times)
        lifetime = _lifetime(whole, times)
        missing = period.missing(form.name)
        step: Span | None
        if window.per:
            step = _home(lifetime, window)
            usual = _fullest_step(lifetime, lifetime.end, window) if summed else None
            if usual and any(span.overlap(usual) > 0 for span in summed):
                return
        else:
            heard = next(iter(self._pieces(period, form, window, times)), None)
            if heard and not heard[1].whole:  # it was still empty when the window ended
                yield heard
                return
            step = window.span if _belongs(lifetime, window, bool(heard)) else None
            missing = missing if times[0] > window.since else 0
        if step:
            share = period.sketches[form].share
            yield step, Piece(form, share, missing, whole, whole, None, min(step.end, times[-1]))

    def cuts(
        self, period: Period, forms: Sequence[Form], window: Window, summed: Sequence[Span] = ()
    ) -> Iterator[Cut]:
        """Yield what these forms of a period bring to each step of the window, in order.

        The steps within the `summed` spans are left out, since the stored sums have them.
        """
        pieces = defaultdict[Span, list[Piece]](list)
        parts = _without(window, summed)
        for form in forms:
            family = kind_for(form.spec).family
            times = self._times.get((period.key, form))
            if not times or window.for_rates and not family.rated:
                continue
            if family.by_periods:
                whole = self._in_one_step(period, form, window, times, summed)
                found = [(step, _with_its_time(period, own, times[0])) for step, own in whole]
            else:
                found = [each for part in parts for each in self._pieces(period, form, part, times)]
            for step, piece in found:
                pieces[step].append(piece)
        self._readings.clear()
        for step in sorted(pieces):
            yield Cut(period, step, pieces[step])
