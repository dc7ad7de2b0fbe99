"""One thing that needs a look."""

from __future__ import annotations

from typing import NamedTuple

from tinytally_host.grammar import iso
from tinytally_host.query.rows import Record
from tinytally_host.words.text import printable

KINDS = "silent", "restarting", "losing", "rule", "changed", "odd"  # in the order shown
STATISTICAL = "odd", "changed"
# These differ for reasons that are no fault: an update restarts a board, and so does a new battery.
UNJUDGED = frozenset({"uptime_s"})
# A statistical finding is *clear* if it stands with this share of the usual chance of being false.
CLEAR = 0.01


class Finding(NamedTuple):
    """Its first four fields tell it from every other finding, and stay while it lasts."""

    kind: str  # one of KINDS
    device: str | None  # None if it is about a version
    name: str | None  # of the metric, if it is about one
    subject: str | None  # the rule, or the two versions
    text: str
    ending: str  # the sentence for when it is over
    since: float | None  # when it began; or where that is not known, the first data that shows it
    is_clear: bool = True
    noticed: float | None = None  # since when a collector has found it at every look

    def printable(self) -> Finding:
        """Return it with sentences that a terminal will show, and not obey."""
        return self._replace(text=printable(self.text), ending=printable(self.ending))

    def record(self) -> Record:
        """Return its row, as JSON has it."""
        row = {"finding": self.kind, "device": self.device, "name": self.name, "text": self.text}
        row["since"] = iso(self.since)
        if self.noticed:
            row["noticed"] = iso(self.noticed)
        if self.kind == "rule":
            row["rule"] = self.subject
        return row
