"""The rows of a table as a spreadsheet or a logger saves it, and where its columns are."""

from __future__ import annotations

import csv
import re
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from itertools import chain, islice, pairwise
from typing import NamedTuple

from tinytally_host.errors import TallyError
from tinytally_host.sources.textfile import DEBRIS, TextFile

Row = tuple[int, list[str]]  # with its line number
NONE = "\x1f"  # the separator of a value a line
GAPS = {"", "-", "--", "---", "?", "na", "n/a", "#n/a", "nan", "null", "nil", "none", "missing"}
GAPS |= {"unavailable", "unknown", "undefined", "err", "error", "#value!", "#div/0!"}
CUT, MARKUP, ABOVE = "rows that a power cut damaged", "lines of markup", "rows of headings or units"

_SEPARATORS = "\t;|,"
_QUOTED_LINES = 20
_DATA = re.compile(r"[+\u2212-]?[.,]?\d[\d.,:/ TZeE+-]*")  # a number, a date or a time
_MARKUP = re.compile(r"\s*(```|~~~).*\s*|\s*\|?(\s*:?-{2,}:?\s*\|)+[\s:-]*")  # Markdown's
_SUMMARY = re.compile(r"((grand |sub)?totals?|sum|average|mean):?", re.I)


class Shape(NamedTuple):
    separator: str
    width: int
    places: list[int]  # of the columns that are wanted
    line: int = 0  # of the headings
    headings: Sequence[str] = ()


def _split(line: str, separator: str) -> list[str]:
    if separator == " ":
        return line.split()
    if '"' in line:
        cells = next(csv.reader([line[:100_000]], delimiter=separator, skipinitialspace=True), [])
        return [cell.strip() for cell in cells]
    return [cell.strip() for cell in line.split(separator)]


def _is_open(line: str, separator: str) -> bool:
    """Whether it ends inside quotation marks."""
    longer = f"{line.rstrip()}{separator}."
    return line.count('"') % 2 == 1 and _split(longer, separator)[-1:] != ["."]


def _plain(name: str) -> str:
    return " ".join(name.casefold().split())


def _is_heading(row: Sequence[str], below: Sequence[Sequence[str]]) -> bool:
    """It has words above a column of numbers or times."""
    for i, cell in enumerate(row):
        rest = [own[i] for own in below if i < len(own) and own[i].lower() not in GAPS]
        word = cell.lower() not in GAPS and not _DATA.fullmatch(cell)
        if word and rest and all(map(_DATA.fullmatch, rest[-5:])):
            return True
    return False


def _by_name(top: Sequence[str], name: str) -> Shape | None:
    """The row that has the name, and is as wide as those below."""
    found = []
    for separator in NONE + _SEPARATORS:
        rows = [_split(line.replace(DEBRIS, ""), separator) for line in top]
        for i, cells in enumerate(rows):
            if _plain(name) in map(_plain, cells) and (len(cells) > 1 or separator == NONE):
                alike = sum(len(row) == len(cells) for row in rows[i + 1 :])
                rank = sum(map(bool, cells)), alike, -i
                found.append((rank, Shape(separator, len(cells), [], i + 1, cells)))
    return max(found)[1] if found else None


def _by_number(top: Sequence[str]) -> Shape:
    """By the first separator that cuts most lines into as many cells."""
    filled = [line for line in top if line.strip() and not _MARKUP.fullmatch(line)]
    for separator in _SEPARATORS + " ":
        widths = Counter(len(_split(line, separator)) for line in filled)
        for width, lines in widths.most_common(1):
            if width > 1 and 2 * lines >= len(filled):
                return Shape(separator, width, [])
    return Shape(NONE, 1, [])


def _numbers_head(shape: Shape, top: Sequence[str]) -> bool:
    """Whether a row in which a number was looked for is a row of headings, such as site,1,2."""
    numbers = [int(cell) for cell in shape.headings if cell.isdecimal() and len(cell) < 9]
    counting = 1 < len(numbers) < shape.width and all(b == a + 1 for a, b in pairwise(numbers))
    below = [_split(line, shape.separator) for line in top[shape.line :]]
    return shape.line == 1 and counting or _is_heading(shape.headings, below)


def shape_of(file: TextFile, names: Sequence[str]) -> Shape:
    """For columns by their headings, or by their numbers from 1."""
    named, plain = _by_name(file.top, names[0]), _by_number(file.top)
    numbers = [int(name) if name.isdecimal() and len(name) < 9 else 0 for name in names]
    if all(0 < number <= plain.width for number in numbers):
        if not (named and _numbers_head(named, file.top)):
            return plain._replace(places=[number - 1 for number in numbers])
    for name in names:
        headings = named.headings if named else ()
        places = [i for i, cell in enumerate(headings) if cell == name]
        places = places or [i for i, cell in enumerate(headings) if _plain(cell) == _plain(name)]
        if not named or not places:
            rows = (_split(line, separator) for line in file.top for separator in _SEPARATORS)
            widest = headings or max(rows, key=lambda row: sum(map(bool, row)), default=[])
            shown = ", ".join(cell[:30] for cell in widest[:12])
            raise TallyError(
                f"{file.name}: no column is called {name!r}; give a heading or a number, "
                f"of: {shown}"
            )
        if len(places) > 1:
            raise TallyError(f"{file.name}:{named.line}: {len(places)} columns are called {name!r}")
        named.places.append(places[0])
    assert named
    return named


class Rows:
    """One reading of a table. `skipped` counts what it passes over, and `notes` names some."""

    def __init__(self, file: TextFile, shape: Shape) -> None:
        self._file, self._shape = file, shape
        self.skipped, self.notes = Counter[str](), list[str]()

    def _rescued(self, line: str) -> Iterator[list[str]]:
        """Of the pieces on either side of debris, those whose wanted cells are surely whole."""
        shape, (*pieces, last) = self._shape, line.rstrip("\n").split(DEBRIS)
        for i, piece in enumerate([*pieces, last]):
            cells = _split(piece, shape.separator)
            begun = i == 0 or i == 1 and not pieces[0].strip()
            whole = (begun or min(shape.places) > 0) and (
                i == len(pieces) or max(shape.places) < shape.width - 1
            )
            if whole and len(cells) == shape.width and piece.count('"') % 2 == 0:
                yield cells
            elif piece.strip():
                self.skipped[CUT] += 1

    def _cells(self) -> Iterator[Row]:
        shape, quoted = self._shape, False
        lines = islice(self._file.lines(), shape.line, None)
        raw = not shape.line and shape.separator == NONE
        for number, line in lines:
            if DEBRIS in line:
                yield from ((number, cells) for cells in self._rescued(line))
                continue
            if ("--" in line or "``" in line or "~~" in line) and _MARKUP.fullmatch(line):
                self.skipped[MARKUP] += 1
                continue
            if not raw and '"' in line and _is_open(line, shape.separator):
                if quoted and line.startswith('"') and _DATA.match(line, 1):
                    self.skipped[CUT] += 1  # a logger's time, cut short
                    continue
                line = self._closed(number, line, lines)
            cells = [line.strip()] if raw else _split(line, shape.separator)
            quoted = line[:1] == '"'
            if line[-1:] != "\n" and max(shape.places) == len(cells) - 1 < shape.width - 1:
                self.skipped[CUT] += 1
            elif any(cells):
                yield number, cells

    def _closed(self, number: int, line: str, lines: Iterator[tuple[int, str]]) -> str:
        for _, more in islice(lines, _QUOTED_LINES):
            if (line := line + more).count('"') % 2 == 0:
                with suppress(csv.Error):  # a line's end lies outside the marks
                    _split(line, self._shape.separator)
                    return line
                break
        raise TallyError(f"{self._file.name}:{number}: a quotation mark is never closed")

    def _data(self, rows: Iterator[Row]) -> Iterator[Row]:
        """Without the rows of units or headings at the top, wherever joined files repeat them."""
        first, shape = list(islice(rows, 15)), self._shape
        above = [list(shape.headings)]
        while (shape.line or shape.width > 1) and len(first) > 1 and len(above) < 8:
            cells = first[0][1]
            words = (
                not any(map(_DATA.fullmatch, cells)) or not shape.line and len(cells) != shape.width
            )
            if not (words and _is_heading(cells, [row for _, row in first[1:]])):
                break
            above.append(first.pop(0)[1])
            self.skipped[ABOVE] += 1
        top = [_split(line, shape.separator) for line in self._file.top[: shape.line]]
        above += [cells for cells in top if len(cells) > 1]
        return (row for row in chain(first, rows) if row[1] not in above)

    def _fitting(self, rows: Iterable[Row]) -> Iterator[Row]:
        """A few rows may be too wide, since one was cut and the next written on."""
        width, wide, count, first = self._shape.width, 0, 0, 0
        for count, (number, cells) in enumerate(rows, 1):  # noqa: B007
            if len(cells) <= width or not any(cells[width:]):
                yield number, cells
                continue
            wide, first = wide + 1, first or number
            if self._shape.separator == "," and re.search(
                r"(^|,)-?\d{1,3},\d{3}(,|$)", ",".join(cells)
            ):
                wide, first = 1 << 60, number  # that may be a number with a comma in it
                break
        if 4 * wide > count:
            cure = f"quote any with {self._shape.separator!r}"
            raise TallyError(f"{self._file.name}:{first}: more cells than headings; {cure}")
        self.skipped[CUT] += wide

    def __iter__(self) -> Iterator[Row]:
        """A spreadsheet's closing rows open with a word such as Total, which no other row has."""
        closing, words = list[Row](), set[str]()
        for row in self._fitting(self._data(self._cells())):
            label = row[1][0] or next(filter(None, row[1]), "")
            if self._shape.width > 1 and _SUMMARY.fullmatch(label) and label not in words:
                closing.append(row)
                words.add(label)
            else:
                yield from closing
                closing.clear()
                yield row
        for number, cells in closing:
            self.notes.append(
                f"{self._file.name}:{number}: skipped the {next(filter(None, cells))!r} row"
            )
