"""Draft the periods of a board that came by wire: as dumps, and not as radio packets."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from itertools import pairwise

from tinytally_host.device.frames import AFTER_DAMAGE, MERGED, common_tags
from tinytally_host.device.sketches import Reading
from tinytally_host.history import clocks, restores
from tinytally_host.history.devices import Board
from tinytally_host.history.drafts import Draft, Start
from tinytally_host.history.parents import Life
from tinytally_host.history.periods import Form, Note, Rise, Settled
from tinytally_host.history.restores import Inheritances
from tinytally_host.history.runs import Run
from tinytally_host.kinds.base import Growth, Share
from tinytally_host.store.database import Database
from tinytally_host.store.times import looks_unset

_CLASH = "boots that cannot be told apart; see nonce=, or in C the seed"


def _latest(form: Form, runs: Sequence[Run]) -> Reading | None:
    """Return the state that has the newest event, if arrivals show which that is."""
    # An arrival that was set back goes by the board's clock, which may be the wrong one.
    if len(runs) == 1 or any(run.started == math.inf or run.set_back for run in runs):
        return None
    latest = None
    for run in sorted(runs, key=lambda run: run.started):
        if track := run.tracks.get(form):
            # A boot that was not seen to count may hold only what is older.
            counted = track.climbs[-1].first.state != track.last.state
            known = counted or track.kind.family.lasts or latest == track.last
            latest = track.last if known else None
    return latest


def settled(form: Form, runs: Sequence[Run], inheritances: Inheritances) -> Settled:
    """Return what one sketch comes to, over the runs of one period."""
    rises = []
    states: list[Reading] = []
    why = None
    clashes = False
    mixed = False
    for run in runs:
        track = run.tracks.get(form)
        if track is None:
            continue
        inherited = inheritances.get((run, form))
        for climb in track.climbs:
            whole = timed = Growth(climb.last)
            if inherited and climb is track.climbs[0]:
                whole = Growth(climb.last, *inherited.whole)
                timed = Growth(climb.last, *inherited.timed)
                why = why or inherited.why
                mixed |= inherited.mixed
            rises.append(Rise(run.key, climb.start, climb.end, climb.first, whole, timed))
        states += track.states
        clashes |= track.clashes
    share = Share(
        form.spec,
        growths=tuple([rise.whole for rise in rises]),
        states=tuple(states),
        why=_CLASH if clashes else why,
        unbounded=clashes,
        mixed=mixed,
        latest=_latest(form, runs),
        merged=bool(runs[-1].parts),
    )
    return Settled(share, tuple(rises))


def _notes(subject: str, runs: Sequence[Run]) -> Iterator[Note]:
    if len(runs) > 1 and restores.rolled_back(runs):
        text = "rolled back to an older save; what it had sent since then is counted too"
        yield Note(subject, text)
    for run in runs:
        if run.flags & AFTER_DAMAGE:
            yield Note(subject, "its store was damaged, so it started afresh")
        if run.set_back:
            text = "the host's time for some frames is too early; they go by the frames beside them"
            yield Note(subject, text)
        for (name, _), track in run.tracks.items():
            if len(track.climbs) > 1:
                text = f"{name} was cleared within a boot; what it held before is counted too"
                yield Note(subject, text, name)


def _draft(device: str, board: Board, runs: list[Run], life: Life, database: Database) -> Draft:
    """Return the draft for the runs of one period."""
    inheritances = {}
    if len(runs) > 1:
        runs.sort(key=lambda run: (run.key.base, run.revision, run.key.boot))
        inheritances = restores.resolve(life.boots(runs), database)
    forms = {form: None for run in runs for form in run.tracks}
    sketches = {form: settled(form, runs, inheritances) for form in forms}
    key = runs[0].key
    title = label = next((run.label for run in runs if run.label is not None), None)
    if label is None and key.number:
        title = f"#{key.number + 1}"
    tags = common_tags(run.layout.tags for run in runs)
    draft = Draft(device, board, key.period, key.number, label, title, tags, sketches, runs)
    draft.notes = tuple(dict.fromkeys(_notes(draft.subject, runs)))
    return draft


def _claimed(period: Draft) -> int:
    """Return the last time that only the board's clock gives. A set clock goes first."""
    read = [run.clock for run in period.runs if run.clock]
    return ([clock for clock in read if not looks_unset(clock)] or read or [0])[-1]


def _times(periods: Sequence[Draft]) -> list[float | None]:
    """Return the time of each. A clock that no arrival vouches for must agree with the order."""
    times = [max(run.time or 0 for run in period.runs) or None for period in periods]
    claims = [max(_claimed(p), time or 0) or None for p, time in zip(periods, times, strict=True)]
    believed = clocks.in_order(claims)
    following = math.inf
    for i in reversed(range(len(periods))):
        if i in believed:
            times[i] = claims[i]
        if times[i] is None and (kept := min(run.kept for run in periods[i].runs)) < math.inf:
            times[i] = min(kept, following)  # it came late, but had ended before the next
        following = times[i] or following
    return times


def _present(periods: Sequence[Draft]) -> Draft:
    """Return the highest, unless the board has since gone back to a backup from an earlier one."""
    period_of = {run: period for period in periods for run in period.runs}
    top = max(period_of, key=lambda run: (run.key.number, run.revision))
    since = max(run.until for run in period_of[top].runs)
    saves = {run.key.base for run in period_of}  # a frame of one of these may be a kept one
    later = [
        run
        for run in period_of
        if -math.inf < since < run.started < math.inf
        and 0 < run.key.base <= top.revision
        and (run.first_revision == run.key.base or run.first_revision not in saves)
    ]
    last = max(reversed(later), key=lambda run: (run.started, run.key.number), default=top)
    return period_of[last]


def _start(periods: list[Draft]) -> Start:
    """Date the periods of one fresh start, and find the gaps between them."""
    periods.sort(key=lambda period: (period.number, period.runs[0].started, period.id))
    for before, period in pairwise(periods):
        if period.number > before.number + 1:
            period.gap = range(before.id + 1, before.id + period.number - before.number)
    for period, time in zip(periods, _times(periods), strict=True):
        period.time = time
    arrivals: dict[object, float] = {}  # the first of each boot
    serials: dict[object, float] = {}
    for period in periods:
        for run in period.runs:
            boot = run.key.boot_key
            arrivals[boot] = min(run.started, arrivals.get(boot, math.inf))
            serials[boot] = min(run.serial, serials.get(boot, math.inf))
    present = _present(periods)
    return Start(
        [period for period in periods if period is not present] + [present],
        max(filter(math.isfinite, arrivals.values()), default=-math.inf),
        max(filter(math.isfinite, serials.values()), default=-math.inf),
    )


def starts(
    device: str, board: Board, runs: Sequence[Run], life: Life, database: Database
) -> list[Start]:
    """Return the fresh starts of one board."""
    by_id = defaultdict[int, list[Run]](list)
    for run in runs:
        by_id[run.key.period].append(run)
    by_origin = defaultdict[object, list[Draft]](list)
    for same in by_id.values():
        origin = same[0].key if same[0].flags & MERGED else same[0].key.origin
        by_origin[origin].append(_draft(device, board, same, life, database))
    found = []
    for periods in by_origin.values():
        # Two fresh starts in 65,536 share their low bits, but each has only one first period.
        firsts = sorted((p for p in periods if not p.number), key=lambda period: period.id)
        found += [_start([period]) for period in firsts[1:]]
        found.append(_start(firsts[:1] + [period for period in periods if period.number]))
    return found
