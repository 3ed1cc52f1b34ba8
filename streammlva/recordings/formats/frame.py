"""DataFrames, from a caller or from a Parquet file. Their columns are judged as a CSV's are."""

import math
from collections.abc import Callable, Iterator
from dataclasses import replace
from decimal import Decimal
from numbers import Real
from typing import Any

import numpy as np

from streammlva.recordings.faults import UNREADABLE, Faults
from streammlva.recordings.formats.arrays import as_floats
from streammlva.recordings.hints import Hints
from streammlva.recordings.limits import check_width
from streammlva.recordings.stored import Stored
from streammlva.recordings.tables.roles import is_time_label
from streammlva.recordings.tables.table import HEAD_ROWS, Column, Table
from streammlva.recordings.tables.tracks import add_tracks
from streammlva.recordings.text.layout import Field, find_fields
from streammlva.recordings.text.rows import Unwrapper
from streammlva.recordings.track import Contents, NoSignal
from streammlva.recordings.units import label_and_unit

# An index that skips more often than this is what a filter left of another table's rows.
_MAX_SKIPS = 0.1


def frame_contents(
    name: str, kind: str, pieces: Callable[[], Iterator[Any]], hints: Hints
) -> Contents:
    """`pieces` gives the rows as DataFrames. Each channel's position is its column's, from 1."""
    import pandas as pd

    first: list[Any] = []
    for piece in pieces():
        first.append(piece.iloc[:HEAD_ROWS])
        if sum(map(len, first)) >= HEAD_ROWS:
            break
    if sum(map(len, first)) < 2:
        raise NoSignal(f"{name} holds fewer than two samples: give one sample a row")
    head = pd.concat(first).iloc[:HEAD_ROWS]
    check_width(name, head.shape[1])
    contents = Contents(format=kind, tracks=[])
    before, after = _index_columns(head, hints)
    own = [Column(at + 1, *label_and_unit(label_of(key))) for at, key in enumerate(head.columns)]
    columns = [*before.values(), *own, *after.values()]

    def arrays(piece: Any) -> list[np.ndarray]:
        levels = [piece.index.get_level_values(at).to_series() for at in (*before, *after)]
        series = [*levels[: len(before)], *(own for _, own in piece.items())]
        return [_array(own) for own in (*series, *levels[len(before) :])]

    fields = _fields(name, columns, arrays(head), hints, contents)
    passes: list[Faults] = []

    def batches(source: Callable[[], Iterator[Any]] = pieces) -> Iterator[np.ndarray]:
        passes.append(faults := Faults("row"))
        unwrap, seen = Unwrapper(fields), 0
        for piece in filter(len, source()):
            cells = arrays(piece)
            yield unwrap(np.column_stack([_values(own, cells, faults, seen) for own in fields]))
            seen += len(piece)

    rows = next(batches(lambda: iter([head])))
    table = Table(name=name, columns=[own.column for own in fields], head=rows, batches=batches)
    add_tracks(contents, table, hints)
    contents.warnings += passes[1].warnings(timed=True)
    return contents


def label_of(key: Any) -> str:
    """A column's name as text; one of several levels has a tuple."""
    return " ".join(map(str, key if isinstance(key, tuple) else [key])).strip()


def _index_columns(head: Any, hints: Hints) -> tuple[dict[int, Column], dict[int, Column]]:
    """By level: those of the index that go before the columns, and a count of rows to go after."""
    before = {}
    for at, key in enumerate(head.index.names):
        label, values = "" if key is None else label_of(key), head.index.get_level_values(at)
        if values.dtype.kind not in "iu" or is_time_label(label) or label == hints.time_column:
            timed = values.dtype.kind in "mMf"
            before[at] = Column(0, *label_and_unit(label or ("time" if timed else "index")))
    timed = any(is_time_label(label_of(key)) or own.dtype.kind in "mM" for key, own in head.items())
    if before or timed or head.index.nlevels > 1 or hints.time_column is not None:
        return before, {}
    steps = np.diff(head.index.to_numpy(np.int64))
    counts = steps.min() > 0 and np.mean(steps > steps.min()) < _MAX_SKIPS
    plain = type(head.index).__name__ == "RangeIndex"
    return {}, {0: Column(head.shape[1] + 1, "index")} if counts and not plain else {}


def _array(series: Any) -> np.ndarray:
    """Floats, dates in UTC, durations, or else objects with None for what is missing."""
    kind = series.dtype.kind
    if kind in "biuf":
        return series.to_numpy(float, na_value=np.nan)
    if kind in "mM":
        zoned = kind == "M" and series.dt.tz is not None
        return (series.dt.tz_convert(None) if zoned else series).to_numpy(f"{kind}8[ns]")
    return series.astype(object).where(series.notna(), None).to_numpy()


def _text(cell: Any) -> str:
    if isinstance(cell, Real | Decimal | np.bool_):
        return Stored.of(float(cell))
    if isinstance(cell, complex):
        return "complex"
    return "" if cell is None else str(cell).strip()


def _fields(
    name: str, columns: list[Column], head: list[np.ndarray], hints: Hints, contents: Contents
) -> list[Field]:
    typed, written = [], {}
    for at, (column, cells) in enumerate(zip(columns, head, strict=True)):
        if cells.dtype == object:
            written[at] = column, [_text(cell) for cell in cells]
        else:
            clock = {"M": "date", "m": "elapsed"}.get(cells.dtype.kind)
            typed.append(Field(at=at, column=replace(column, clock=clock)))  # type: ignore[arg-type]
    fields = find_fields(name, written, typed, hints, contents)
    if not fields:
        raise NoSignal(f"{name} holds no column of numbers: give one sample a row")
    return fields


def _values(field: Field, arrays: list[np.ndarray], faults: Faults, seen: int) -> np.ndarray:
    cells = arrays[field.at]
    if cells.dtype != object:
        return as_floats(cells)
    values = np.full(len(cells), math.nan)
    for row, text in enumerate(map(_text, cells)):
        if field.date_at is not None and text:
            text = f"{_text(arrays[field.date_at][row])} {text}"
        try:
            values[row] = field.value(text)
        except ValueError:
            faults.add(UNREADABLE, seen + row + 1, text)
    return values
