"""Reads the lines of a text table as rows of numbers, and keeps account of the faulty ones."""

import math
from collections import deque
from collections.abc import Callable, Iterable, Iterator

import numpy as np

from streammlva.recordings.faults import EMPTY, MISSHAPEN, REMARK, UNREADABLE, Faults
from streammlva.recordings.stored import Row
from streammlva.recordings.tables.roles import is_time_label
from streammlva.recordings.text import cells
from streammlva.recordings.text.layout import Field, Layout
from streammlva.recordings.text.shape import (
    MAX_SIDE_TABLE_ROWS,
    has_content,
    is_numeric,
    is_rule,
    kind_of,
)


class Rows:
    """One pass over a table. Lines count from 1.

    Attributes:
        last_line: That of the last row so far.
        later_rows: The rows of a second table, at which the pass ended; counted up to a limit.
    """

    def __init__(self, layout: Layout, skipped: int) -> None:
        """`skipped` lines of the file come before those that `read` is given."""
        self.layout, self._fields, self._skipped = layout, layout.fields, skipped
        self.faults = Faults()
        self.count = self.last_line = self.later_rows = 0
        self._columns = [field.at for field in layout.fields]
        self._converters: dict[int | str, Callable[[str], float]] = dict.fromkeys(
            set(range(layout.shape.width)) - set(self._columns), len
        )
        for own in layout.fields:
            if (
                own.time_format
                or own.affixes
                or own.decimal != "."
                or own.column.categories is not None
            ):
                self._converters[own.at] = own.value
        keyed = any(field.column.categories is not None for field in layout.fields)
        self._may_hold_events = len(layout.fields) > 2 and not keyed
        self._unwrapped = Unwrapper(layout.fields)
        # The lines since the last row, with their numbers.
        self._between: deque[tuple[int, str]] = deque(maxlen=200)

    def read(self, batches: Iterable[list[str]]) -> Iterator[np.ndarray]:
        seen = 0
        for lines in batches:
            before = max(0, self.layout.shape.start - seen)
            first, seen, lines = (
                self._skipped + seen + before + 1,
                seen + len(lines),
                lines[before:],
            )
            clean = not (self._between or self.later_rows) and lines and lines[-1].strip()
            if clean and (rows := self._parse_batch(lines)) is not None:
                self.last_line = first + len(lines) - 1
            else:
                rows = self._parse_lines(lines, first)
            if len(rows):
                self.count += len(rows)
                yield self._unwrapped(rows)
            if self.later_rows >= MAX_SIDE_TABLE_ROWS:
                return
        self._pass_over_text()

    def _parse_batch(self, lines: list[str]) -> np.ndarray | None:
        """The fast path; None unless every line is well formed."""
        shape = self.layout.shape
        if isinstance(lines[-1], Row) or any(f.date_at is not None for f in self._fields):
            return None
        try:
            rows = np.loadtxt(
                lines,
                delimiter=shape.separator,
                converters=self._converters,
                comments=None,
                quotechar='"',
                ndmin=2,
            )
        except ValueError:
            return None
        if rows.shape[1] != shape.width:
            return None
        rows = rows[:, self._columns]
        return None if np.isnan(rows).all(axis=1).any() else rows

    def _parse_lines(self, lines: list[str], first: int) -> np.ndarray:
        rows = (self.values(line, number) for number, line in enumerate(lines, first))
        return np.array([row for row in rows if row is not None], float)

    def values(self, line: str, number: int) -> list[float] | None:
        layout, shape = self.layout, self.layout.shape
        if self.later_rows:
            self.later_rows += is_numeric(line)
            return None
        if not has_content(line):
            self._between.append((number, line))
            return None
        row = cells.split(cells.without_remark(line), shape.separator)
        values = [_value(field, row) for field in self._fields]
        between = [own for _, own in self._between]
        if (between or None in values) and not shape.is_row(line, between):
            self._between.append((number, line))
            return None
        if between and shape.starts_table(between, line, layout.preamble):
            self.later_rows = 1
            self._between.clear()
            return None
        self._pass_over_text()
        self.last_line = number
        # Some apps write an event as a time stamp and a word, with no sample.
        rest = [cell for cell in row[self._columns[0] + 1 :] if cell]
        worded = len(rest) == 1 and kind_of(rest[0]) == "text"
        if self._may_hold_events and worded and len(row) > self._columns[-1]:
            self.faults.add(REMARK, number, line.strip())
            return None
        if self._is_misshapen(row):
            # No cell can be trusted to be in the right column, not even the time stamp.
            self.faults.add(MISSHAPEN, number, line.strip())
            return [math.nan] * len(values)
        for own, value in zip(self._fields, values, strict=True):
            if value is None:
                self.faults.add(UNREADABLE, number, row[own.at])
        return [math.nan if value is None else value for value in values]

    def _is_misshapen(self, row: list[str]) -> bool:
        """A row may stop where a table beside it has ended, or go on with a comment."""
        if len(row) <= self._columns[-1]:
            absent = next(field for field in self._fields if field.at >= len(row))
            timed = is_time_label(absent.column.label or "") or absent.column.unit == "s"
            return absent is self._fields[-1] or not timed
        return kind_of(next(filter(None, row[self.layout.named_width :]), "")) == "number"

    def _pass_over_text(self) -> None:
        while self._between:
            number, line = self._between.popleft()
            if has_content(line) and line.strip() not in self.layout.preamble:
                self.faults.add(REMARK, number, line.strip())
            elif cells.uncommented(line) is None and is_rule(line) and line.strip(" "):
                self.faults.add(EMPTY, number, line.strip())


class Unwrapper:
    """Carries clock times on past midnight, and minutes past the hour."""

    def __init__(self, fields: list[Field]) -> None:
        self._fields, self._last_stamps = fields, [(math.nan, 0)] * len(fields)

    def __call__(self, rows: np.ndarray) -> np.ndarray:
        for column, own in enumerate(self._fields):
            if own.time_format is None or (wrap_s := own.time_format.wrap_s) is None:
                continue
            known = np.flatnonzero(np.isfinite(rows[:, column]))
            if len(known):
                stamps_s = rows[known, column]
                last_s, wrapped = self._last_stamps[column]
                wraps = wrapped + np.cumsum(np.diff(stamps_s, prepend=last_s) < -wrap_s / 2)
                rows[known, column] += wraps * wrap_s
                self._last_stamps[column] = stamps_s[-1], wraps[-1]
        return rows


def _value(field: Field, row: list[str]) -> float | None:
    if field.at >= len(row):
        return math.nan
    cell = row[field.at]
    if field.date_at is not None and field.date_at < len(row) and cell:
        cell = f"{row[field.date_at]} {cell}"
    try:
        return field.value(cell)
    except ValueError:
        return None
