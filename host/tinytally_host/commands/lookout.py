"""How `collect` looks for findings again and again, and tells their owner."""

from __future__ import annotations

import os
import time
from collections.abc import Callable, Sequence
from functools import partial

from tinytally_host.errors import TallyError, UsageError
from tinytally_host.findings.cases import Cases
from tinytally_host.findings.checking import Checkup, watched_in
from tinytally_host.findings.rules import Rule
from tinytally_host.present.messages import message
from tinytally_host.present.targets import UNSENT, Target
from tinytally_host.query.query import Query
from tinytally_host.sources.messages import Delivery
from tinytally_host.store.collector import Collector
from tinytally_host.store.connection import CASES

_MANY_SENDERS = 200  # For more, a look has a process of its own, so that it holds nothing up.
_REST = 10  # times as long as a look took
# In seconds.
_LEAST_PAUSE = 1
_IDLE_PAUSE = 10  # with no new frame
_LONGEST_PAUSE = 300
_FIRST_RETRY = 5
_LONGEST_RETRY = 600
_FINDINGS = "the findings"  # their name among the collector's troubles
_RULES = "the rules"


class Lookout:
    """Looks at a collector's fleet. `checkup` has what it last saw."""

    def __init__(
        self, collector: Collector, query: Query, rules: Sequence[Rule], targets: Sequence[Target]
    ) -> None:
        self.checkup: Checkup | None = None
        self.after_each_look: Callable[[Checkup], object] = bool
        self.has_work = bool(rules or targets)
        self._collector = collector
        self._query = query
        self.rules = rules
        self._targets = targets
        self._retries: dict[str, tuple[float, float]] = {}  # by target: when, and after what pause
        keys = [target.key for target in targets]
        texts = [rule.text for rule in rules]
        self._cases = Cases(collector.database.fact(CASES), keys, texts, collector.clock())
        self._stored: object = None
        self._took = 0.0  # seconds, for the last checkup

    def _checkup(self, apart: bool) -> Checkup:
        path = os.path.abspath(self._collector.database.path or "")
        work = partial(watched_in, path, self._query, self.rules, self._collector.clock())
        if not apart:
            return work()
        import anyio.to_process

        async def in_a_process() -> Checkup:
            return await anyio.to_process.run_sync(work)

        return anyio.run(in_a_process)

    def _note_trouble(self, subject: str, trouble: str | None) -> None:
        if trouble:
            self._collector.tell(subject, trouble)
        else:
            self._collector.troubles.pop(subject, None)

    def _tell(self, target: Target, now: float, patient: bool) -> None:
        """Send a target its news, unless it has just failed. Then wait ever longer."""
        due, pause = self._retries.get(target.key, (now, _FIRST_RETRY / 2))
        cases = self._cases.news(target.key, now, patient) if now >= due else []
        if not cases:
            return
        if target.send(message(cases, target.key)):
            self._cases.were_told(target.key, cases, now)
            self._retries.pop(target.key, None)
            self._note_trouble(target.title, None)
        else:
            pause = min(2 * pause, _LONGEST_RETRY)
            self._retries[target.key] = now + pause, pause
            self._note_trouble(target.title, f"{UNSENT}; it will be tried again")

    def _store(self, keep: Callable[[Delivery], object]) -> None:
        state = self._cases.state()
        if state != self._stored:
            self._stored = state
            keep(Delivery([], facts=[(CASES, self._cases.records())]))

    def look(self, keep: Callable[[Delivery], object], live: bool = True) -> None:
        """Look once, and send what is due. `keep` gets what must be stored.

        Only a `live` collector looks again soon, so only then may a message wait for more news.
        """
        began = time.monotonic()
        checkup = self._checkup(live and len(self._collector.database.senders) > _MANY_SENDERS)
        self._took = time.monotonic() - began if self.checkup else 0  # the first loads libraries
        refusal = "; ".join(checkup.refusals)
        if refusal and not self.checkup:
            raise UsageError(refusal)
        self._note_trouble(_RULES, refusal)
        self.checkup = checkup
        for case in self._cases.update(checkup):
            if self.has_work:
                self._collector.say(case.text if case.is_open else case.ending)
        self._store(keep)
        self.after_each_look(checkup)
        for target in self._targets:
            self._tell(target, checkup.now, patient=live)
            self._store(keep)

    def look_once(self) -> bool:
        """Look once the sources have been read to their ends. Return whether all were told."""
        if self.has_work:
            self._cases.trust_silence()
            self.look(lambda delivery: self._collector.write([delivery]), live=False)
        return not self._retries

    def _last_write(self) -> object:
        database = self._collector.database
        return database.generation, max(list(database.last_writes.values()), default=0)

    def run(self) -> None:
        """Look whenever there is news or some time has passed, until the collector stops."""
        stopping = self._collector.stopping
        while not stopping.is_set():
            began = time.monotonic()
            seen = self._last_write()
            try:
                self.look(self._collector.deliver)
                self._note_trouble(_FINDINGS, None)
            except UsageError as refusal:
                self._collector.fatal = refusal
                stopping.set()
            except Exception as error:  # whatever is wrong here, frames must go on being kept
                cause = error if isinstance(error, TallyError) else repr(error)
                self._note_trouble(_FINDINGS, f"they are not up to date ({cause})")
            stopping.wait(min(max(_REST * self._took, _LEAST_PAUSE), _LONGEST_PAUSE))
            while seen == self._last_write() and time.monotonic() < began + _IDLE_PAUSE:
                if stopping.wait(_LEAST_PAUSE):
                    return

    def stop(self) -> Delivery:
        """Return the last state of the cases, for the collector to write."""
        if not self.checkup:
            return Delivery([])
        return Delivery([], facts=[(CASES, self._cases.records())])
