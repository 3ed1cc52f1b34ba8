"""Excel and OpenDocument workbooks, through calamine. A sheet's table is found as a CSV's is."""

from dataclasses import replace
from datetime import timedelta
from itertools import pairwise
from pathlib import Path
from typing import Any

from streammlva.errors import InputError, import_extra
from streammlva.recordings.hints import Hints
from streammlva.recordings.siblings import is_numbered_part, read_siblings
from streammlva.recordings.stored import Row, Stored
from streammlva.recordings.tables.table import HEAD_ROWS
from streammlva.recordings.tables.time_units import UnknownUnit
from streammlva.recordings.text.cells import is_number
from streammlva.recordings.text.delimited import read_lines
from streammlva.recordings.text.shape import is_side_table
from streammlva.recordings.track import Contents, NoSignal, Track


def read_spreadsheet(path: Path, hints: Hints) -> Contents:
    sheets = _sheets(path)
    longest = max(map(len, sheets.values()), default=0)
    several = sum(not is_side_table(len(lines), longest) for lines in sheets.values()) > 1
    hints = replace(hints, one_of_several=hints.one_of_several or several)
    found: list[str] = []

    def read_sheet(name: str, hints: Hints) -> Contents | None:
        lines, short = sheets[name], bool(found) and is_side_table(len(sheets[name]), longest)
        batches = [lines[at : at + HEAD_ROWS] for at in range(0, len(lines), HEAD_ROWS)]
        if short:  # it holds settings, unless it has a rate or a time column of its own
            hints = Hints(
                time_unit=hints.time_unit, one_of_several=True, sibling_unit_s=hints.sibling_unit_s
            )
        try:
            contents = read_lines(f"{path}: sheet {name}", batches, path, hints)
        except InputError as error:
            if isinstance(error, UnknownUnit) and error.label in times:
                raise
            if short or isinstance(error, NoSignal):
                return None
            raise
        found.append(name)
        times.add(contents.time_column)
        return contents

    times: set[str | None] = set()
    read = read_siblings(sorted(sheets, key=lambda name: -len(sheets[name])), read_sheet, hints)
    if not read:
        raise NoSignal(f"{path} holds no table of numbers: give a sheet with one sample a row")
    main = next(iter(read.values()))
    contents = replace(main, format="spreadsheet", tracks=[], notes=[], warnings=[])
    contents.lines = main.lines if len(read) == 1 else None
    for name in sheets:
        if name not in read:
            contents.notes.append(f"sheet {name} holds no signal, and is left out")
            continue
        prefix = f"sheet {name}: " * (len(read) > 1)
        contents.notes += [prefix + note for note in read[name].notes]
        contents.warnings += [prefix + warning for warning in read[name].warnings]
        for track in read[name].tracks:
            if len(read) > 1:
                track.group, track.positions = ":".join(filter(None, [name, track.group])), ()
            contents.tracks.append(track)
    for (name, one), (other, two) in pairwise(read.items()):
        if _follow(one.tracks[0], two.tracks[0], is_numbered_part(name)):
            contents.warnings.append(
                f"sheets {name} and {other} seem to be parts or sessions, and are read as sensors "
                "side by side: pick the channels of one, or join them in one sheet"
            )
            break
    return contents


def _follow(one: Track, two: Track, is_numbered: bool) -> bool:
    starts_s = [own.start.seconds if own.start else 0.0 for own in (one, two)]
    ends_s = [
        s + (own.length or 0) / own.rate_hz for s, own in zip(starts_s, (one, two), strict=True)
    ]
    return one.labels == two.labels and (is_numbered or min(ends_s) <= max(starts_s) + 1e-6)


def _sheets(path: Path) -> dict[str, list[str]]:
    """The rows of each sheet that is not empty."""
    calamine = import_extra("python_calamine", "excel", f"{path} is a spreadsheet, which")
    try:
        with calamine.CalamineWorkbook.from_path(path) as book:
            sheets = {
                name: _rows(book.get_sheet_by_name(name).to_python(False))
                for name in book.sheet_names
            }
    except calamine.CalamineError as error:
        raise InputError(f"{path} cannot be read ({error}): save the sheet as CSV") from None
    return {name: lines for name, lines in sheets.items() if lines}


def _rows(values: list[list[Any]]) -> list[str]:
    rows = [[_cell(value) for value in row] for row in values]
    # A CSV that was opened with the wrong separator has each of its lines in one cell.
    if rows and len(rows[0]) == 1 and not is_number(rows[len(rows) // 2][0]):
        return [row[0] for row in rows]
    return [Row.of(row) if any(row) else "" for row in rows]


def _cell(value: Any) -> str:
    if isinstance(value, timedelta):
        minutes, seconds = divmod(value.total_seconds(), 60)
        return f"{minutes // 60:.0f}:{minutes % 60:02.0f}:{seconds:09.6f}"
    return Stored.of(value) if isinstance(value, int | float) else " ".join(str(value).split())
