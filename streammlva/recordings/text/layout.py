"""Works out, from the head of a text file, how to read each column of its table."""

import math
import re
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise

from streammlva.errors import InputError, option
from streammlva.recordings.hints import Hints
from streammlva.recordings.stored import Stored
from streammlva.recordings.tables.long_format import MAX_KEYS, names_sensors
from streammlva.recordings.tables.roles import is_time_label
from streammlva.recordings.tables.table import Column
from streammlva.recordings.text import cells, dates
from streammlva.recordings.text.devices import Stated
from streammlva.recordings.text.header import Header, find_header
from streammlva.recordings.text.shape import Shape, has_content, kind_of, tables_in
from streammlva.recordings.track import Contents
from streammlva.recordings.turns import warn_of_names

# The columns are judged by the first rows, and by this many cells spread over the head.
_FIRST_ROWS, _JUDGED_CELLS = 64, 6000
_Cells = Mapping[int, Sequence[str]]


@dataclass(frozen=True, kw_only=True)
class Field:
    """How to read the column at index `at` of a line.

    Attributes:
        affixes: What stands before and after each number.
        time_format: Set for a column of dates or clock times.
        date_at: The index of the date that belongs to a time of day.
    """

    at: int
    column: Column
    decimal: str = "."
    affixes: tuple[str, str] | None = None
    time_format: dates.TimeFormat | None = None
    date_at: int | None = None

    def value(self, cell: str) -> float:
        """Raises ValueError for a cell that is not of the column's kind."""
        if self.time_format is not None:
            return dates.seconds(cell, self.time_format.day_first)
        if (codes := self.column.categories) is not None:
            if len(codes) > 4 * MAX_KEYS or not cell.strip():
                return codes.get(cell.strip(), math.nan)
            return codes.setdefault(cell.strip(), len(codes))
        if self.affixes is not None and not isinstance(cell, Stored):
            cell = cell.strip().removeprefix(self.affixes[0]).removesuffix(self.affixes[1])
        return cells.number(cell, self.decimal)


@dataclass(frozen=True, kw_only=True)
class Layout:
    """How to read a table.

    Attributes:
        named_width: The most cells that a row may have.
        preamble: The stripped lines above the table, which a logger may repeat within it.
        header_lines: Those that gave the names and units, from 0.
    """

    shape: Shape
    fields: list[Field]
    named_width: int
    preamble: set[str]
    header_lines: list[int]


def find_layout(
    name: str, lines: Sequence[str], shape: Shape, stated: Stated, hints: Hints, contents: Contents
) -> Layout:
    preamble = lines[: shape.start]
    shape = replace(shape, start=shape.start + stated.skipped, given_hz=hints.rate_hz)
    body = [line for line in _first_table(lines, shape) if has_content(line)]
    step = max(1, len(body) * shape.width // _JUDGED_CELLS)
    if not (rows := _whole(body[:_FIRST_ROWS] + body[_FIRST_ROWS::step], shape)):
        raise InputError(f"{name} holds no samples: record or copy it again")
    if not stated.labels and hints.header_row is None and _numbers_the_columns(rows):
        preamble = lines[: shape.start + 1]
        shape, rows = replace(shape, start=len(preamble)), rows[1:]
    columns = list(zip(*rows, strict=True))
    needed = max(at for at, own in enumerate(columns) if any(own)) + 1
    row = hints.header_row - 1 if hints.header_row else None
    header = None if hints.header_row == 0 else find_header(preamble, shape, needed, row)
    if stated.labels and row is None:
        header = Header([], [], header.lines if header else [])
    elif header is not None:
        header = _fitted(name, header, columns[:needed], shape, contents.warnings)

    written = {}
    for at, own in enumerate(columns):
        column = _column(at, header, stated)
        if column.label is None and at and (before := columns[at - 1][-1]).endswith(":"):
            column = replace(column, label=before[:-1])  # ECG: 512 PPG: 300
        written[at] = column, own
    hints = replace(hints, rate_hz=hints.rate_hz or stated.rate_hz)
    return Layout(
        shape=shape,
        fields=find_fields(name, written, [], hints, contents, shape.separator),
        named_width=max(shape.width, len(header.labels) if header else 0),
        preamble={line.strip() for line in preamble},
        header_lines=header.lines if header else [],
    )


def find_fields(
    name: str,
    written: Mapping[int, tuple[Column, Sequence[str]]],
    typed: list[Field],
    hints: Hints,
    contents: Contents,
    separator: str | None = None,
) -> list[Field]:
    """Those of the `written` columns' first cells, in order among those that need no judging."""
    columns = {at: own for at, (_, own) in written.items()}
    found = {at: _field(at, *own) for at, own in written.items()}
    fields = [field for field in found.values() if field]
    texts = [own for at, own in written.items() if not found[at] and any(columns[at])]
    timed = any(f.column.clock or is_time_label(f.column.label or "") for f in fields + typed)
    for column, own in texts:
        if is_time_label(column.label or "") and not (timed or hints.rate_hz):
            raise InputError(
                f"{name}: cannot read {own[0]!r} in {column} as a time: "
                f"give {option('rate_hz', 'HZ')}, or save the times as 2024-01-31 23:59:59.123"
            )
        warn_of_names(column, own[:_FIRST_ROWS], contents.warnings)
    contents.warnings += [
        f"{own.column} is taken as minutes:seconds; "
        f"for hours:minutes, give {option('time_unit')} min"
        for own in fields
        if own.time_format and re.fullmatch(r"\d+:\d+", columns[own.at][0]) and not hints.time_unit
    ]
    fields = _with_decimal_marks(name, _joined_dates(fields, columns), columns, separator, hints)
    contents.left_out += [str(column) for column, _ in texts]
    if texts:
        contents.notes.append(f"text is left out: {', '.join(contents.left_out)}")
    if any(field.decimal == "," for field in fields):
        contents.notes.append("the decimal mark is a comma")
    return sorted(fields + typed, key=lambda field: field.at)


def _first_table(lines: Sequence[str], shape: Shape) -> Sequence[str]:
    """The lines from the table's start to the next header, so that no other table is judged."""
    body = lines[shape.start :]
    known = {line.strip() for line in lines[: shape.start]}
    for before, after in pairwise(tables_in(body)):
        if shape.starts_table(body[before.stop : after.start], body[after.start], known):
            return body[: before.stop]
    return body


def _whole(lines: Sequence[str], shape: Shape) -> list[list[str]]:
    rows = (cells.split(line, shape.separator) for line in lines)
    return [row[: shape.width] for row in rows if len(row) >= shape.width]


def _numbers_the_columns(rows: Sequence[Sequence[str]]) -> bool:
    """Whether the first row is 0,1,2 above fractions, as pandas names columns by default."""
    names = list(rows[0][1:] if not rows[0][0] else rows[0])
    numbered = names in ([str(at + first) for at in range(len(names))] for first in (0, 1))
    fractions = all("." in row[-1] or not row[-1] for row in rows[1:20])
    return numbered and len(names) > 1 and len(rows) > 2 and fractions


def _fitted(
    name: str, header: Header, columns: Sequence[Sequence[str]], shape: Shape, warnings: list[str]
) -> Header | None:
    """The header, if it can be told which name belongs to which column."""
    count, needed = len(header.labels), len(columns)
    if count == needed or (count > needed and shape.separator is not None):
        return header
    first = list(columns[0][:20])
    if count == needed - 1:
        # R leaves its row names unnamed; a date and a time set apart by a space share a name.
        counted = all(map(str.isdigit, first)) and len(set(first)) == len(first)
        if (counted and sorted(first, key=int) == first) or kind_of(columns[1][0]) == "stamp":
            return header._replace(labels=["", *header.labels], units=["", *header.units])
        if kind_of(columns[-1][0]) in ("text", "missing"):
            return header
    whole_numbers = all(re.fullmatch(r"-?\d*", cell) for own in columns for cell in own)
    if shape.separator == "," and count < needed <= 2 * count and whole_numbers:
        raise InputError(
            f"{name} has {count} names above rows of {needed} cells, as if commas were both "
            "separator and decimal mark: save it with semicolons or tabs between the cells"
        )
    warnings.append(f"the line above the table has {count} names for {needed} columns: not used")
    return None


def _column(at: int, header: Header | None, stated: Stated) -> Column:
    label, unit = None, ""
    if header is not None and at < len(header.labels):
        label, unit = header.labels[at], header.units[at]
    label, unit = stated.labels.get(at, label), stated.units.get(at, unit)
    return Column(
        at + 1, label, unit, auxiliary=at in stated.auxiliary, rate_hz=stated.rates_hz.get(at)
    )


def _field(at: int, column: Column, own: Sequence[str]) -> Field | None:
    """None for a column of text, or an empty one with no name."""
    kinds = Counter(kind for cell in own if (kind := kind_of(cell)) != "missing")
    if not kinds:
        return Field(at=at, column=column) if column.label or any(own) else None
    kind = kinds.most_common(1)[0][0]
    if kind == "stamp":
        time_format = dates.time_format_of([cell for cell in own if kind_of(cell) == "stamp"])
        return Field(
            at=at, column=replace(column, clock=time_format.clock), time_format=time_format
        )
    if kind == "text":
        is_key = names_sensors(column.label) and own.count("") <= 0.1 * len(own)
        is_key = is_key and len(set(own)) <= MAX_KEYS
        return Field(at=at, column=replace(column, categories={})) if is_key else None
    found = Counter(cells.affixes(cell) for cell in own if kind_of(cell) == "number")
    affixes, count = found.most_common(1)[0]
    if 2 * count <= found.total():  # codes such as 3f and 7a
        return None
    if affixes is not None:
        label = column.label or affixes[0].strip(">:= ") or None
        column = replace(column, label=label, unit=column.unit or affixes[1].strip("; "))
    return Field(at=at, column=column, affixes=affixes)


def _joined_dates(fields: list[Field], columns: _Cells) -> list[Field]:
    """Make one field of a column of dates and a column of times of day."""
    stamps = [field for field in fields if field.time_format is not None]
    timed = [field for field in stamps if any(map(dates.has_time_of_day, columns[field.at]))]
    days = [field for field in stamps if field not in timed]
    if not days or not timed or timed[0].column.clock == "date":
        return fields
    day, time = days[0], timed[0]
    pairs = (f"{a} {b}" for a, b in zip(columns[day.at], columns[time.at], strict=True))
    if not (joined := [pair for pair in pairs if dates.is_stamp(pair)]):
        return fields
    time_format = dates.time_format_of(joined)
    column = replace(time.column, clock=time_format.clock)
    both = replace(time, column=column, time_format=time_format, date_at=day.at)
    return [both if field is time else field for field in fields if field is not day]


def _with_decimal_marks(
    name: str, fields: list[Field], columns: _Cells, separator: str | None, hints: Hints
) -> list[Field]:
    """Each column's own mark where it shows one, else the file's."""
    numbers = {
        field.at: [
            re.sub(r"^[^\d(+\u2212-]+|[^\d)-]+$", "", cell)
            for cell in columns[field.at]
            if not isinstance(cell, Stored)
        ]
        for field in fields
        if field.time_format is None and field.column.categories is None
    }
    marks = {at: cells.decimal_marks(own) for at, own in numbers.items()}
    shown = Counter(mark for own in marks.values() for mark in own)
    commas = next((cell for own in numbers.values() for cell in own if "," in cell), None)
    if commas and not shown and hints.decimal is None and separator != ";":
        mark = option("decimal")
        raise InputError(f"{name}: {commas} may be a fraction or thousands: give {mark} , or .")
    usual = shown.most_common(1)[0][0] if shown else "," if commas else "."
    return [
        replace(field, decimal=hints.decimal or (min(own) if len(own) == 1 else usual))
        if (own := marks.get(field.at)) is not None
        else field
        for field in fields
    ]
