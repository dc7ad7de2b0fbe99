"""A column of a user's own data: a value a line, or a table as a spreadsheet saves it."""

from __future__ import annotations

import csv
import io
import re
import sys
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

from tinytally_host.errors import TallyError
from tinytally_host.sources import lines

MAX_TABLE_BYTES = 256 << 20

_SEPARATORS = ",;\t|"
_GAPS = {"na", "n/a", "#n/a", "null", "none", "-"}
_SUMMARY = re.compile(r"((grand |sub)?totals?|sum|average|mean):?", re.I)
_NUMBER = re.compile(r"[+-]?((\d+\.?\d*|\.\d+)(e[+-]?\d+)?|nan|inf|infinity)", re.I | re.A)

Row = tuple[int, list[str]]  # with its line number


def load(source: str) -> str:
    try:
        with open(
            sys.stdin.fileno() if source == "-" else source, "rb", closefd=source != "-"
        ) as f:
            data, _ = lines.peek(lines.blocks(f), MAX_TABLE_BYTES + 1)
    except OSError as error:
        raise TallyError(f"{source}: {error.strerror}") from None
    except TallyError as error:
        raise TallyError(f"{source}: {error}") from None
    if len(data) > MAX_TABLE_BYTES:
        raise TallyError(
            f"{source}: over {MAX_TABLE_BYTES >> 20} MiB; split it, and merge the dumps"
        )
    if data.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        raise TallyError(f"{source}: this is a workbook or an archive; save the sheet as CSV")
    encoding = lines.wide_encoding(data)
    if not encoding and data[:200].count(0) > len(data[:200]) // 4:
        encoding = "utf-16-be" if data[:200:2].count(0) > data[1:200:2].count(0) else "utf-16-le"
    for attempt in [encoding] if encoding else ["utf-8-sig", "cp1252"]:
        try:
            text = data.decode(attempt).replace("\ufeff", "").rstrip("\x1a\0")
        except UnicodeError:
            continue
        if not re.search("[\0-\x08\x0e-\x1a]", text):
            return re.sub("\r*\n|\r", "\n", text)
    raise TallyError(f"{source}: this is not text, or it is cut short; save it as UTF-8")


def _rows(text: str, separator: str, source: str) -> Iterator[Row]:
    # An open quotation mark swallows the line ends that are added here, and so gives itself away.
    reader = csv.reader(io.StringIO(text + "\n" * 22), delimiter=separator, skipinitialspace=True)
    last = 0
    try:
        for cells in reader:
            if reader.line_num - last > 20:
                raise csv.Error("a quotation mark is never closed")
            last = reader.line_num
            if any(cells := [cell.strip() for cell in cells]):
                yield last, cells
    except csv.Error as error:
        raise TallyError(f"{source}:{last + 1}: {error}") from None


def _plain(name: str) -> str:
    return " ".join(name.casefold().split())


def _is_summary(row: Row, above: list[Row]) -> bool:
    """A spreadsheet's closing row: it opens with a word such as Total, which no other row has."""
    label = next(filter(None, row[1]))
    return bool(_SUMMARY.fullmatch(label)) and not any(label in cells for _, cells in above)


def _header(text: str, name: str, source: str) -> tuple[str, int, list[str]]:
    """(separator, line, headings): the row that has the name, and is as wide as those below."""
    top, found, widest = text.split("\n", 60)[:60], [], list[str]()
    for separator in "\x1f" + _SEPARATORS:
        readers = (
            csv.reader([line[:100_000]], delimiter=separator, skipinitialspace=True) for line in top
        )
        rows = [(n, next(reader, list[str]())) for n, reader in enumerate(readers, 1)]
        for i, (number, cells) in enumerate(rows):
            widest = max(widest, cells, key=lambda row: sum(map(bool, row)))
            if _plain(name) in map(_plain, cells) and (len(cells) > 1 or separator == "\x1f"):
                alike = sum(len(row) == len(cells) for _, row in rows[i + 1 :])
                named = sum(bool(cell.strip()) for cell in cells)
                found.append(((named, alike, -number), separator, number, cells))
    if not found:
        shown = ", ".join(cell.strip()[:30] for cell in widest[:12])
        raise TallyError(f"{source}: no column is called {name!r}; the widest row has: {shown}")
    return max(found)[1:]


@dataclass
class Column:
    source: str
    cells: list[tuple[int, str]]  # (line, text)
    key_type: str = "text"
    decimal: str | None = None
    named: bool = False
    separator: str = ""
    notes: list[str] = field(default_factory=list)

    @staticmethod
    def read(source: str, name: str | None = None, **options: Any) -> Column:
        """Empty cells are kept, so that the columns of one table line up."""
        return Column.from_text(load(source), source, name, **options)

    @staticmethod
    def from_text(text: str, source: str, name: str | None, **options: Any) -> Column:
        source = "<stdin>" if source == "-" else source
        if name is None:
            if source.lower().removesuffix(".gz").endswith((".csv", ".tsv")):
                first = text.strip().partition("\n")[0]
                if re.search(r"[;\t]|,\D|\D,", first):
                    raise TallyError(
                        f"{source}: choose a --column; the first row is {first[:80]!r}"
                    )
            cells = [(n, line.strip()) for n, line in enumerate(text.split("\n"), 1)]
            return Column(source, cells, **options)
        separator, line, header = _header(text, name, source)
        places = [i for i, cell in enumerate(header) if cell.strip() == name]
        places = places or [i for i, cell in enumerate(header) if _plain(cell) == _plain(name)]
        if len(places) > 1:
            raise TallyError(f"{source}:{line}: {len(places)} columns are called {name!r}")
        cells, header = [], [cell.strip() for cell in header]
        below = "\n" * line + "".join(text.split("\n", line)[line:])
        rows, notes = list(_rows(below, separator, source)), []
        while len(rows) > 1 and len(header) > 1 and _is_summary(rows[-1], rows[:-1]):
            number, row = rows.pop()
            notes.append(f"{source}:{number}: skipped the {next(filter(None, row))!r} row")
        for number, row in rows:
            if any(row[len(header) :]):
                raise TallyError(
                    f"{source}:{number}: more cells than headings; quote any with {separator!r}"
                )
            if row != header:  # files that were joined repeat it
                cells.append((number, row[places[0]] if places[0] < len(row) else ""))
        return Column(source, cells, named=True, separator=separator, notes=notes, **options)

    def key(self, line: int, text: str) -> str | int | bytes:
        try:
            if self.key_type == "hex":
                return bytes.fromhex(re.sub("[:.-]", "", text))
            if self.key_type == "int" and not -(2**63) <= int(text) < 2**64:
                raise ValueError
            return int(text) if self.key_type == "int" else text
        except ValueError:
            raise TallyError(
                f"{self.source}:{line}: {text[:40]!r} is no {self.key_type} key"
            ) from None

    def keys(self) -> list[str | int | bytes]:
        return [self.key(line, text) for line, text in self.cells if text]

    def tally(self) -> Counter[str]:
        return Counter(text for _, text in self.cells if text)

    def _decimal_mark(self, texts: list[str]) -> str:
        marks, doubtful = {}, None
        for text in texts:
            found = re.findall("[.,]", text)
            if len(set(found)) == 2:
                marks[found[-1]] = text
            elif len(found) > 1:
                marks["." if found[0] == "," else ","] = text
            elif found and not re.fullmatch(r"[+-]?[1-9]\d{0,2}[.,]\d{3}", text):
                marks[found[0]] = text
            elif found == [","] or (found and self.separator == ";"):  # as in much of Europe
                doubtful = text
        if len(marks) > 1:
            both = f"{marks['.']!r} and {marks[',']!r}"
            raise TallyError(
                f"{self.source}: it has both {both}; use one decimal mark, or --column"
            )
        if doubtful and not marks:
            raise TallyError(
                f"{self.source}: {doubtful!r} is ambiguous; give --decimal , or --decimal ."
            )
        return next(iter(marks), ".")

    def numbered(self) -> list[tuple[int, float]]:
        """(line, number) of each cell that is not a gap."""
        filled = [(n, text) for n, text in self.cells if text and text.lower() not in _GAPS]
        if gaps := sum(bool(text) or self.named for _, text in self.cells) - len(filled):
            self.notes.append(f"{self.source}: skipped {gaps:,} empty or NA cells")
        odd = {
            text
            for _, text in filled
            if re.fullmatch(r"[^a-df-zA-DF-Z]*[.,][^a-df-zA-DF-Z]*", text)
        }
        mark = self.decimal or self._decimal_mark(sorted(odd))
        group = re.compile(rf"(?<=\d)[{',' if mark == '.' else '.'} '\xa0\u202f](?=\d{{3}}(?!\d))")
        numbers: list[tuple[int, float]] = []
        for line, text in filled:
            clean = group.sub("", text.replace("\u2212", "-")).replace(mark, ".")
            if not _NUMBER.fullmatch(clean) or (mark == "," and "." in group.sub("", text)):
                hint = "" if self.named or numbers else "; if it is a heading, give --column"
                raise TallyError(f"{self.source}:{line}: {text[:40]!r} is not a number{hint}")
            exact = clean.lstrip("+-").isdigit() and len(clean) < 400
            numbers.append((line, int(clean) if exact else float(clean)))
        return numbers

    def numbers(self) -> list[float]:
        return [number for _, number in self.numbered()]
