"""Gather a profile for each device in some groups. A *side* is one such group."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Hashable, Iterable
from dataclasses import replace
from typing import Generic, TypeVar

from tinytally_host.answer import Question
from tinytally_host.device.frames import Tags
from tinytally_host.history.history import History
from tinytally_host.kinds import kind_for
from tinytally_host.kinds.base import DISTINCT
from tinytally_host.query.cuts import Cut
from tinytally_host.query.groups import Grouping, Part
from tinytally_host.query.metrics import Caveats, metrics_of
from tinytally_host.query.profiles import Profile
from tinytally_host.query.query import Filter
from tinytally_host.query.rolls import Roll
from tinytally_host.query.walk import Ask, Walk
from tinytally_host.query.windows import Window

# Distinct keys are estimated for each device's last few periods: so many in all, within limits.
_PERIODS_IN_ALL = 3000
_FEWEST_PERIODS = 4
_MOST_PERIODS = 25

Side = TypeVar("Side", bound=Hashable)


def _all_time(history: History) -> Window | None:
    """Only a window says for how long each device was heard, but it takes no undated frame."""
    database = history.database
    has_undated = any(database.has_undated(device.senders) for device in history.devices())
    return None if has_undated or database.has_merged else Window()


def _rank(cut: Cut) -> tuple[object, ...]:
    return cut.period.rank


class Sides(Generic[Side]):
    """The profiles in one window. `sort` gives the sides that a device's period belongs to.

    With `together`, clones count their common image once.
    """

    def __init__(
        self,
        history: History,
        wanted: Filter,
        window: Window | None,
        sort: Callable[[str, Tags], Iterable[Side]],
        level: float,
        together: bool = True,
    ) -> None:
        self.profiles = defaultdict[Side, dict[str, Profile]](dict)  # by device
        self.senders = defaultdict[Side, set[tuple[str, Tags]]](set)  # devices, with their tags
        self.roll = Roll()
        self.walk = Walk(history, wanted, several_passes=True)
        self._history = history
        self._wanted = wanted
        self._window = window or _all_time(history)
        devices = len(history.devices()) or 1
        self._enough = min(max(_PERIODS_IN_ALL // devices, _FEWEST_PERIODS), _MOST_PERIODS)
        # For each side and device: its last cuts; or None if some of its periods came as sums.
        self._last_cuts: dict[tuple[Side, str], list[Cut] | None] = {}
        self._sort = sort
        self._question = Question(level, quantiles=(), all_slots=True, stats=True)
        self._gather(together)
        self._add_periods()

    def _note_the_period(self, key: tuple[Side, str], part: Part) -> None:
        if not isinstance(part, Cut):
            self._last_cuts[key] = None
        elif any(kind_for(piece.form.spec).family == DISTINCT for piece in part.pieces):
            if (cuts := self._last_cuts.setdefault(key, [])) is not None:
                self._last_cuts[key] = sorted([*cuts, part], key=_rank)[-self._enough :]

    def _gather(self, together: bool) -> None:
        merged = self._history.database.has_merged
        totals = defaultdict[Side, Grouping](lambda: Grouping("device", merged))
        timed = defaultdict[Side, Grouping](lambda: Grouping("device", merged))
        rates = replace(self._window or Window(), per=None, for_rates=True)
        # A stored roll is of all the sketches, so it cannot serve a choice among them.
        asks = [Ask(self._window, True, bool(self._wanted.names)), Ask(rates, by_device=True)]
        for for_rates, part in self.walk.parts(asks, together):
            assert part.device is not None
            for side in self._sort(part.device, part.tags):
                (timed if for_rates else totals)[side].take(part)
                self.senders[side].add((part.device, part.tags))
                if not for_rates:
                    self._note_the_period((side, part.device), part)
            if for_rates:
                continue
            if isinstance(part, Cut):
                self.roll.add(part, rates.since)
            else:
                self.roll.merge(part.roll)
        for side, grouping in totals.items():
            profiles = self.profiles[side]
            for metric in metrics_of(grouping, self._question, Caveats()):
                device = str(metric.device)
                profiles.setdefault(device, Profile(device)).totals.append(metric)
            for metric in metrics_of(timed[side], self._question, Caveats()):
                if metric.device in profiles:
                    profiles[metric.device].timed.append(metric)

    def _add_periods(self) -> None:
        """Give each profile its last periods of distinct keys, which the stored sums lack."""
        names: set[str] = set()
        lacking: dict[tuple[Side, str], float] = {}  # each with the time of its last frame, or 0
        for side, profiles in self.profiles.items():
            for device, profile in profiles.items():
                for metric in profile.totals:
                    if metric.family == DISTINCT.name:
                        names.add(metric.name)
                        lacking[side, device] = metric.time or 0
        for side, device in list(lacking):
            if cuts := self._last_cuts.get((side, device)):
                self._estimate(self.profiles[side][device], cuts, names)
                del lacking[side, device]
        enough = self._enough
        whole = self._window or Window()
        reach = 3600.0 * (enough + 1)
        while lacking:
            since = max(lacking.values()) - reach
            is_last = since <= max(whole.since, 0)
            window = whole if is_last else replace(whole, since=since)
            found = self._cuts(names, {device for _, device in lacking}, window)
            for side, device in list(lacking):
                cuts = found[side, device]
                if is_last and not cuts and not self._window:  # its frames have no times
                    cuts = self._cuts(names, {device}, None)[side, device]
                if is_last or len(cuts) > enough:
                    self._estimate(self.profiles[side][device], cuts[-enough:], names)
                    del lacking[side, device]
            reach *= 24

    def _cuts(
        self, names: set[str], devices: set[str], window: Window | None
    ) -> defaultdict[tuple[Side, str], list[Cut]]:
        """Return each side's and device's periods that have these sketches, in order."""
        among = [device for device in self._history.devices() if device.name in devices]
        walk = Walk(self._history, replace(self._wanted, names=tuple(names)), among)
        found = defaultdict[tuple[Side, str], list[Cut]](list)
        for cut in sorted(walk.cuts(window), key=_rank):
            for side in self._sort(cut.device, cut.tags) if cut.pieces else ():
                found[side, cut.device].append(cut)
        return found

    def _estimate(self, profile: Profile, cuts: Iterable[Cut], names: set[str]) -> None:
        for cut in cuts:
            grouping = Grouping("device")
            grouping.add(cut, names)
            profile.periods += metrics_of(grouping, self._question, Caveats())
