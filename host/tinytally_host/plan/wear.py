"""How long the flash lasts under a save policy."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from tinytally_host.arrays import Floats
from tinytally_host.device import frames
from tinytally_host.device.sketches import spec_of
from tinytally_host.errors import UsageError
from tinytally_host.kinds import kind_of
from tinytally_host.kinds.parts import Planned
from tinytally_host.sources.frames import Frame

YEAR = 365.25 * 86400


@dataclass(frozen=True)
class Policy:
    """How often a program counts and saves, and the flash that it saves to."""

    rate: float  # events a second, into each sketch; to a distinct counter each is a new key
    save_every: float
    period: float = 10 * YEAR
    blocks: int = 16
    block_bytes: int = 4096
    program_bytes: int = 256
    endurance: int = 100_000

    def years(self, erases: float) -> float:
        """Return how long the flash lasts, if one period has so many erases, spread evenly."""
        return self.blocks * self.endurance / erases * self.period / YEAR


class _Saves(NamedTuple):
    """The saves of one period, in stretches that are alike."""

    writes: Floats  # in each stretch, the saves that find a change
    chunks: Floats  # and the chunks of 32 bytes that each of those changes


def _frame_bytes(layout: Frame) -> int:
    tags = tuple(layout.tags.items())
    return len(
        frames.built(layout.device, layout.period, frames.Header(0), layout.sketches, (), tags)
    )


def _saves(layout: Frame, policy: Policy) -> _Saves:
    calls = max(1, round(policy.period / policy.save_every))
    ends = np.unique(np.geomspace(1, calls, 2000).round())  # the last call of each stretch
    lengths = np.diff(ends, prepend=0)
    events = np.append(0, ends) * policy.rate * policy.save_every
    changes = np.zeros(len(ends))  # between two calls
    chunks = np.zeros(len(ends))
    for sketch in layout.sketches.values():
        kind = kind_of(sketch)
        so_far = kind.changes(spec_of(sketch), events) if isinstance(kind, Planned) else events
        own = np.diff(so_far) / lengths
        spread = sketch.nbytes / 32 + 1
        changes += own
        chunks += spread * -np.expm1(-own / spread)
    any_change = -np.expm1(-changes)
    # The revision and the checksum change in each record too.
    return _Saves(lengths * any_change, 2 + chunks / np.maximum(any_change, 1e-300))


def _journal_erases(size: int, saves: _Saves, policy: Policy) -> float:
    """A generation has one record of every chunk, and then as many small ones as fit."""
    block = policy.block_bytes

    def record_bytes(chunks: float) -> float:
        return math.ceil((24 + 34 * chunks) / policy.program_bytes) * policy.program_bytes

    whole = record_bytes(math.ceil(size / 32))
    span = min(math.ceil(2 * whole / block), policy.blocks // 2)
    if whole > span * block:
        raise UsageError(f"this tally needs --blocks {2 * math.ceil(whole / block)} or more")
    appended = np.array([(span * block - whole) // record_bytes(own) for own in saves.chunks])
    return float((saves.writes * span / (1 + appended)).sum())


def _erases_for_a_file(size: int, policy: Policy) -> float:
    """littlefs keeps a small file inside a directory's log, and gives a larger one new blocks."""
    block = policy.block_bytes
    unit = max(policy.program_bytes, 32)
    record = size + 16
    if record <= min(4 * unit, block // 8):
        commit = math.ceil((record + 16) / unit) * unit
        return commit / (block - 2 * record - 128)
    return unit / (block - 128) + math.ceil(record / block)


def erases(layout: Frame, policy: Policy) -> dict[str, float]:
    """Return the erases in one period, for each kind of store. Kept frames are not counted."""
    size = _frame_bytes(layout)
    saves = _saves(layout, policy)
    return {
        "JournalStore": max(1.0, _journal_erases(size, saves, policy)),
        "FileStore": max(1.0, float(saves.writes.sum()) * _erases_for_a_file(size, policy)),
    }
