"""Answer the server's slow questions, each in a process of its own.

So a long view holds up neither the collector nor another reader, and it can be stopped at once.
"""

from __future__ import annotations

import contextlib
import gc
import json
import os
from collections.abc import Callable, Sequence
from importlib import import_module
from typing import NamedTuple, TypeVar, TypeVarTuple

import anyio
from anyio import to_process, to_thread

from tinytally_host.errors import StoreError
from tinytally_host.findings.rules import Rule
from tinytally_host.present.page import pages
from tinytally_host.query.answering import answer, opened
from tinytally_host.query.query import Query

AT_ONCE = 4  # questions. More wait for their turn, since each process takes memory.
_VIEWS_KEPT = 16
_VIEW_STANDS_S = 30  # if nothing arrives

Pairs = Sequence[tuple[str, str]]  # the parts of an address
_Arguments = TypeVarTuple("_Arguments")
_Result = TypeVar("_Result")


class _View(NamedTuple):
    """The page's data as JSON, and what it was made from."""

    last_write: int
    made_at: float
    text: str


def _view(
    path: str, pairs: Pairs, base: Query, rules: Sequence[Rule], now: float, known: _View | None
) -> _View:
    """Return the view that is `known`, unless something has arrived or the window has moved on."""
    with opened(path) as history:
        last_write = history.database.last_write
        is_recent = known and known.made_at // _VIEW_STANDS_S == now // _VIEW_STANDS_S
        if known and is_recent and known.last_write == last_write:
            return known
        view = pages.live_view(history, pairs, base, now, rules)
        return _View(last_write, now, json.dumps(view))


def _answers(path: str, query: Query) -> str:
    with opened(path) as history:
        return json.dumps(answer(history, query).records())


def _prepare() -> None:
    """Load what a view will need, and spare the garbage collector from going through all that."""
    import_module("scipy.special")
    gc.freeze()


def _politely(work: Callable[[*_Arguments], _Result], *arguments: *_Arguments) -> _Result:
    """Do some work in a reader's process, which gives way to the collector's."""
    if hasattr(os, "setpriority") and os.getpriority(os.PRIO_PROCESS, 0) < 10:
        os.setpriority(os.PRIO_PROCESS, 0, 10)
    gc.set_threshold(50_000)  # totals are many small objects, with no cycles
    return work(*arguments)


class Readers:
    """Answers from the database at `path`. Unless they are `apart`, it uses threads.

    A new process imports the program's main module, so only our own commands set `apart`.
    """

    def __init__(self, path: str, apart: bool) -> None:
        self._path = os.path.abspath(path)
        self._apart = apart
        self._turns = anyio.CapacityLimiter(AT_ONCE)
        self._is_warm = anyio.Event()
        self._views: dict[tuple[tuple[str, str], ...], _View] = {}  # the oldest first

    async def _run(
        self, work: Callable[[*_Arguments], _Result], *arguments: *_Arguments
    ) -> _Result:
        if not self._apart:
            return await to_thread.run_sync(work, *arguments, limiter=self._turns)
        await self._is_warm.wait()
        try:
            return await to_process.run_sync(
                _politely, work, *arguments, cancellable=True, limiter=self._turns
            )
        except anyio.BrokenWorkerProcess:
            cause = "the process that was answering has died, perhaps for lack of memory"
            raise StoreError(f"{cause}; ask again, or for a shorter window") from None

    async def warm_up(self) -> None:
        """Start the first process, so that the first question need not wait for that."""
        if self._apart:
            with contextlib.suppress(anyio.BrokenWorkerProcess):
                await to_process.run_sync(_prepare, cancellable=True)
        self._is_warm.set()

    async def view(self, pairs: Pairs, base: Query, rules: Sequence[Rule], now: float) -> str:
        """Return the page's data for the parts of its address, as JSON."""
        key = tuple(pairs)
        view = await self._run(_view, self._path, pairs, base, rules, now, self._views.get(key))
        self._views.pop(key, None)
        self._views[key] = view
        if len(self._views) > _VIEWS_KEPT:
            del self._views[next(iter(self._views))]
        return view.text

    async def answers(self, query: Query) -> str:
        """Return a query's rows, as JSON."""
        return await self._run(_answers, self._path, query)
