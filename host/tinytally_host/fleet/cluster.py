"""Read many files on a Dask cluster. Each worker must see them under the same paths."""

from __future__ import annotations

import functools
import os
from collections.abc import Sequence

from tinytally_host.errors import TallyError, UsageError
from tinytally_host.fleet.ledger import Filter, Ledger
from tinytally_host.sources import Reader, each_item, files_in, receiver_for
from tinytally_host.sources.frames import Frame

Part = tuple[Ledger, list[str]]  # what was read, and the damage that was found


def _read(paths: list[str], wanted: Filter, layout: str | None) -> Part:
    ledger, damage = Ledger(wanted), []
    for item in each_item(paths, Reader(receiver_for(layout))):
        if isinstance(item, Frame):
            ledger.add(item)
        else:
            damage.append(str(item))
    return ledger, damage


def _join(parts: list[Part]) -> Part:
    empty = Ledger(parts[0][0].wanted)
    ledger = functools.reduce(Ledger.absorb, (ledger for ledger, _ in parts), empty)
    return ledger, [text for _, damage in parts for text in damage]


def collect(address: str, sources: Sequence[str], wanted: Filter, layout: str | None) -> Part:
    try:
        import dask.bag
        from distributed import Client
    except ImportError:
        raise UsageError(
            "--scheduler needs Dask: install tinytally with its [dask] extra"
        ) from None
    if not all(os.path.isfile(source) or os.path.isdir(source) for source in sources):
        raise UsageError("--scheduler takes only files and folders, which must exist")
    paths = [
        os.path.abspath(path)
        for source in sources
        for path in (files_in(source) if os.path.isdir(source) else [source])
    ]
    read = functools.partial(_read, wanted=wanted, layout=layout and os.path.abspath(layout))
    try:
        client = Client(address, timeout=10)
    except (OSError, ValueError):
        raise TallyError(f"no Dask scheduler answers at {address}: check the address") from None
    with client:
        bag = dask.bag.from_sequence(paths, npartitions=min(len(paths), 256) or 1)
        result: Part = bag.reduction(read, lambda parts: _join(list(parts))).compute()
    return result
