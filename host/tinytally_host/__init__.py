"""Turn a board's bytes into answers with confidence intervals.

Names load on first use, so that the command starts quickly.
"""

from __future__ import annotations

TYPE_CHECKING = False
if TYPE_CHECKING:
    from tinytally_host.answer import Answer as Answer
    from tinytally_host.errors import TallyError as TallyError
    from tinytally_host.findings.checking import check as check
    from tinytally_host.kinds import estimate as estimate
    from tinytally_host.kinds import feed as feed
    from tinytally_host.kinds.histogram import mean as mean
    from tinytally_host.kinds.histogram import rank as rank
    from tinytally_host.query.answering import answers as answers
    from tinytally_host.query.comparisons import compare as compare
    from tinytally_host.query.frequency import by_frequency as by_frequency
    from tinytally_host.query.overlaps import overlap as overlap
    from tinytally_host.sources import read as read

_HOMES = {
    "Answer": "answer",
    "TallyError": "errors",
    "answers": "query.answering",
    "by_frequency": "query.frequency",
    "check": "findings.checking",
    "compare": "query.comparisons",
    "estimate": "kinds",
    "feed": "kinds",
    "mean": "kinds.histogram",
    "overlap": "query.overlaps",
    "rank": "kinds.histogram",
    "read": "sources",
}
__all__ = sorted(_HOMES)


def __getattr__(name: str) -> object:
    from importlib import import_module

    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)
