"""Finds the main table in a text file: its separator, its width and the line at which it starts."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import lru_cache
from itertools import groupby
from typing import Literal

from streammlva.recordings.stored import Row
from streammlva.recordings.tables.roles import is_time_label
from streammlva.recordings.text import cells, dates
from streammlva.recordings.text.rates import stated_rate_hz

_VALUES = ("number", "stamp")
_SEPARATORS = ("\t", ";", ",", "|")
_JUDGED_LINES = 40
# Fewer lines of numbers in a row than this may be settings, and are no table.
_MIN_TABLE_ROWS = 8
# Settings above a table can fill this many lines with numbers.
_MAX_SETTINGS = 32
# A table beside the main one is left out if it has fewer rows than this, and under a tenth as many.
MAX_SIDE_TABLE_ROWS = 100
_RULE = re.compile(r"[-=_*+|:,;\s]*")
Kind = Literal["number", "stamp", "missing", "text"]


def kind_of(cell: str) -> Kind:
    return _kind_of(cell) if len(cell) < 100 else "text"


@lru_cache(maxsize=4096)
def _kind_of(cell: str) -> Kind:
    if cells.is_missing(cell):
        return "missing"
    if cells.is_number(cell) and not dates.is_compact(cell):
        return "number"
    if dates.is_stamp(cell):
        return "stamp"
    return "number" if cells.affixes(cell) else "text"


@dataclass(frozen=True, kw_only=True)
class Shape:
    """What the rows of a table have in common. Lines count from 0.

    Attributes:
        separator: None stands for runs of spaces.
        kinds: What each column usually holds.
        affixed: The columns whose numbers come with a name or a unit.
        start: The line of the first row.
        header_start: The line after any earlier table.
        given_hz: The rate that the user gave.
    """

    separator: str | None
    kinds: tuple[Kind, ...]
    affixed: frozenset[int]
    start: int = 0
    header_start: int = 0
    given_hz: float | None = None

    @property
    def width(self) -> int:
        return len(self.kinds)

    def filled(self, line: str) -> list[str]:
        return [cell for cell in cells.split(line, self.separator) if cell]

    def is_row(self, line: str, above: Sequence[str]) -> bool:
        """`above` holds the lines since the last row. Below text, a row must look the part."""
        row = cells.split(cells.without_remark(line), self.separator)
        fits = [
            kind_of(cell) in (kind, "missing") and (at in self.affixed or not cells.affixes(cell))
            for at, (cell, kind) in enumerate(zip(row, self.kinds, strict=False))
            if cell and kind in _VALUES
        ]
        keyed = self.kinds[0] != "text" and kind_of(row[0]) == "text"
        if True not in fits or (keyed and (above or row[0].endswith(("=", ":")))):
            return False
        if not any(map(has_content, above)):
            return True
        cut_short = len(row) == 1 < self.width - self.kinds.count("missing")
        units = False in fits and not any(kind_of(cell) in _VALUES for cell in row)
        fitting = fits.count(True) + (kind_of(row[0]) in _VALUES and fits[0])
        return not (is_rule(line) or cut_short or units) and fitting > fits.count(False)

    def names_columns(self, line: str, row: str) -> bool:
        """Whether a line could be the header of a row."""
        names = self.filled(cells.uncommented(line) or line)
        kinds = [kind_of(name) for name in names]
        worded = 2 * kinds.count("text") >= len(names) or is_time_label(names[0])
        count = len(self.filled(row))
        return (
            bool(names) and worded and max(2, count - 1) <= len(names) <= max(count, self.width) + 1
        )

    def starts_table(self, between: Sequence[str], row: str, known: set[str]) -> bool:
        """Whether the lines `between` two rows head a new table, rather than interrupt one.

        `known` holds the stripped lines above the first of the rows, which a logger may repeat.
        """
        rate_hz = stated_rate_hz([line for line in between if line.strip() not in known])
        if rate_hz and rate_hz not in (self.given_hz, stated_rate_hz(list(known))):
            return True
        new = [line for line in between if has_content(line) and line.strip() not in known]
        for line in (line for line in new if self.names_columns(line, row)):
            # A remark can have as many words as the table has columns, but it stands alone.
            delimited = self.separator is not None and len(self.filled(line)) > 2
            if len(between) > 1 or delimited or is_time_label(self.filled(line)[0]):
                return True
        return bool(known) and any(map(has_content, between)) and len(self.filled(row)) > self.width


def has_content(line: str) -> bool:
    return bool(line.strip(" \t,;|")) and cells.uncommented(line) is None


def is_rule(line: str) -> bool:
    """Also true of a blank line."""
    return bool(_RULE.fullmatch(line))


def is_numeric(line: str) -> bool:
    """Whether a line could be a row of some table."""
    start = line[:200]
    return has_content(start) and sum(map(str.isdigit, start)) > sum(map(str.isalpha, start))


def tables_in(lines: Sequence[str]) -> list[range]:
    """The runs of numeric lines that are long enough to be tables, whatever their shape."""
    numbered = [at for at, line in enumerate(lines) if line.strip()]
    runs = (
        [*run] for numeric, run in groupby(numbered, lambda at: is_numeric(lines[at])) if numeric
    )
    return [range(run[0], run[-1] + 1) for run in runs if len(run) >= _MIN_TABLE_ROWS]


def is_side_table(rows: int, main_rows: int) -> bool:
    return rows < min(MAX_SIDE_TABLE_ROWS, max(_MIN_TABLE_ROWS, main_rows / 10))


def outline(line: str) -> str | None:
    """What is left of a line without its numbers, which a table's rows have in common."""
    if not has_content(line) or not re.search(r"\d", line):
        return None
    return re.sub(r"\d[eE]|[-+\d.,\s]", "", line)


def find_shape(lines: Sequence[str], first: int | None = None) -> Shape | None:
    """The first large table, or any that follows line `first`; None if there is no table."""
    region = lines[first:]
    tables = tables_in(region)
    if first is None:
        tables = [own for own in tables if len(own) > _MAX_SETTINGS]
        tables = [own for own in tables if not is_side_table(len(own), len(lines))]
    later = [line for line in region if has_content(line) and re.search(r"\d", line)]
    if tables:
        later = [line for line in region[tables[0].start : tables[0].stop] if has_content(line)]
    else:
        later = later[len(later) // 2 :]  # clear of any preamble
    top = [line for line in region[:_JUDGED_LINES] if has_content(line)][:1]
    shape = _shape_of(later[:: max(1, len(later) // _JUDGED_LINES)], top)
    if shape is None or (shape := _with_start(shape, lines, first or 0)) is None:
        return None
    # Of tables side by side, the shorter ones may leave no empty cells below them.
    opening = lines[shape.start : shape.start + _MIN_TABLE_ROWS]
    wider = _shape_of(opening, top)
    if len(opening) < _MIN_TABLE_ROWS or wider is None or wider.separator != shape.separator:
        return shape
    if wider.width > shape.width and wider.kinds[shape.width] in _VALUES:
        return replace(wider, start=shape.start, header_start=shape.header_start)
    return shape


def _shape_of(lines: Sequence[str], top: Sequence[str]) -> Shape | None:
    if not lines:
        return None
    separator = find_separator(lines, top)
    rows = _usual_rows(lines, separator)
    kinds = tuple(_usual_kind(column) for column in zip(*rows, strict=True))
    valued = [at for at, kind in enumerate(kinds) if kind in _VALUES]
    if not valued or 2 * len(rows) < len(lines):
        return None
    affixed = frozenset(at for at in valued if any(cells.affixes(row[at]) for row in rows[-8:]))
    return Shape(separator=separator, kinds=kinds, affixed=affixed)


def _with_start(shape: Shape, lines: Sequence[str], first: int) -> Shape | None:
    """The first row, passing over numbers in the preamble and small tables that come first."""
    start: int | None = None
    header_start = rows = 0
    headed, between = False, ["start of the file"]
    for at in range(first, len(lines)):
        line = lines[at]
        if not (has_content(line) and shape.is_row(line, between)):
            between.append(line)
            continue
        texts = [own for own in between if has_content(own)]
        named = any(shape.names_columns(own, line) for own in between[at == first :][-5:])
        if start is None and not named and not first and _is_lone_number(shape, line):
            between.append(line)
            continue
        if start is not None and between:
            known = {own.strip() for own in lines[:start]}
            new = [own for own in texts if own.strip() not in known]
            titled = bool(new) and (len(between) > 1 or (rows <= 4 and (named or not headed)))
            reshaped = len(shape.filled(lines[start])) > shape.width
            if titled or reshaped or shape.starts_table(between, line, known):
                if not is_side_table(rows, len(lines) - at):
                    break
                start, header_start = None, at - len(between)
        if start is None:
            start, rows, headed = at, 0, named
        rows, between = rows + 1, []
        if rows >= MAX_SIDE_TABLE_ROWS:
            break
    return None if start is None else replace(shape, start=start, header_start=header_start)


def _is_lone_number(shape: Shape, line: str) -> bool:
    """As a spreadsheet pads one to the table's width."""
    row = cells.split(line, shape.separator)
    return kind_of(row[0]) == "number" and not any(row[1:]) and shape.kinds[1:].count("number") > 1


def _usual_rows(lines: Sequence[str], separator: str | None) -> list[list[str]]:
    rows = [cells.split(line, separator) for line in lines]
    width = Counter(map(len, rows)).most_common(1)[0][0]
    return [row for row in rows if len(row) == width]


def _usual_kind(column: Sequence[str]) -> Kind:
    kinds = Counter(kind for cell in column if (kind := kind_of(cell)) != "missing")
    return kinds.most_common(1)[0][0] if kinds else "missing"


def find_separator(lines: Sequence[str], first: Sequence[str]) -> str | None:
    def score(separator: str | None) -> tuple[int, int]:
        """Cells that are values, and less those that are not."""
        found = [cell for row in _usual_rows(lines, separator) for cell in row[:64]]
        # With commas for separators, 0,123 456,789 would seem to hold the number 123 456.
        kinds = Counter(
            "text" if separator == "," and re.fullmatch(r"\d+ \d+", cell) else kind_of(cell)
            for cell in found
        )
        return kinds["number"] + kinds["stamp"], -kinds["text"]

    if any(isinstance(line, Row) for line in lines):
        return "\t"
    present = [own for own in _SEPARATORS if 2 * sum(own in line for line in lines) > len(lines)]
    if not present or _is_one_column_with_commas(lines, first):
        spaced = any(len(cells.split(line, None)) > 1 for line in lines)
        return None if spaced else ";"
    best = max(present, key=score)
    (values, faults), (spaced_values, spaced_faults) = score(best), score(None)
    # Spaces win only where the mark is a decimal comma or stray padding, and no cell is empty.
    regular = len(_usual_rows(lines, None)) >= len(_usual_rows(lines, best))
    return None if regular and spaced_values >= values and spaced_faults > faults else best


def _is_one_column_with_commas(lines: Sequence[str], first: Sequence[str]) -> bool:
    """Whether 1,5 is one number: so say a header of one name, or digits such as 1,05."""
    if not all(re.fullmatch(r"\s*-?(0|[1-9]\d*)(,\d+([eE][-+]?\d+)?)?\s*", line) for line in lines):
        return False
    one_name = any(len(line.split()) <= 2 and not re.search(r"^\W*\d|,", line) for line in first)
    return one_name or any(re.search(r",0\d", line) for line in lines)
