"""Delimited text, from a file or a pipe."""

import itertools
import logging
import re
import time
from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np

from streammlva.errors import InputError, option
from streammlva.recordings.faults import MISSHAPEN, UNREADABLE
from streammlva.recordings.hints import Hints
from streammlva.recordings.locating import is_pipe, name_of
from streammlva.recordings.tables.table import HEAD_ROWS, Table
from streammlva.recordings.tables.tracks import add_tracks
from streammlva.recordings.text.devices import find_stated
from streammlva.recordings.text.layout import find_layout
from streammlva.recordings.text.lines import FALLBACK_ENCODING, Lines
from streammlva.recordings.text.rates import stated_rate_hz
from streammlva.recordings.text.rows import Rows
from streammlva.recordings.text.shape import find_shape, is_side_table, outline, tables_in
from streammlva.recordings.text.transposed import may_be_transposed, upright
from streammlva.recordings.track import Contents, NoSignal

log = logging.getLogger(__name__)

# A file's head is cut short at this size.
_HEAD_CHARACTERS = 2**22
# The head of a pipe: the rows that show its columns, and those or the time that show its rate.
_PIPE_ROWS, _PIPE_RATE_ROWS, _PIPE_RATE_WAIT_S = 16, 1000, 2.5
# With more faults to a row than this, it is the layout that is misunderstood.
_MAX_FAULTS = 0.2
# A larger file keeps the user waiting for some seconds.
_SLOW_BYTES = 10**8
_FORMATS = {",": "CSV", ";": "CSV", "\t": "TSV"}


def read_text(path: Path, hints: Hints) -> Contents:
    lines = Lines(path, hints.encoding)
    if not is_pipe(path) and path.stat().st_size > _SLOW_BYTES:
        log.info("%s: reading it through for its rate and gaps", path)
    contents = read_lines(name_of(path), lines, path, hints)
    contents.encoding = lines.encoding
    if hints.encoding is None and lines.encoding == FALLBACK_ENCODING:
        _report_encoding(contents)
    return contents


def read_lines(name: str, lines: Iterable[list[str]], path: Path, hints: Hints) -> Contents:
    """Read the table in batches of lines. Unless `path` is a pipe, they are gone through anew."""
    live, opened = is_pipe(path), iter(lines)
    skipped, above, opened = _skip(opened, hints)
    head = _pipe_head(opened, hints) if live else _file_head(opened)
    if hints.header_row:
        hints = replace(hints, header_row=hints.header_row - skipped)
    whole, transposed = None, False
    if may_be_transposed(name, head, hints):
        whole, live = head + list(itertools.chain.from_iterable(opened)), False
        whole, transposed = upright(name, whole, hints)
        head = whole[:HEAD_ROWS] if transposed else head
    head = above + head
    chosen = hints.skip_rows is not None or bool(hints.header_row)
    shape = find_shape(head, len(above) if chosen else None)
    if shape is None:
        raise _no_table(name)
    stated = find_stated(path, head, shape)
    kind = stated.device or _FORMATS.get(shape.separator or "", "text")
    contents = Contents(format=kind, tracks=[])
    layout = find_layout(name, head, shape, stated, hints, contents)
    if not layout.fields:
        raise _no_table(name)
    contents.notes += ["each row is a channel"] * transposed
    if shape.header_start and not chosen:
        told = contents.warnings if tables_in(head[: shape.start]) else contents.notes
        told.append(f"lines 1-{shape.header_start} hold other numbers, and are left out")
    passes: list[Rows] = []
    contents.new_rows = partial(Rows, layout, skipped)

    def rows() -> Iterator[np.ndarray]:
        passes.append(own := contents.new_rows())
        if live:
            yield from _logging_faults(name, own, itertools.chain([head], opened))
        else:
            yield from own.read([above, whole] if whole else _after(skipped, iter(lines)))
        if own.later_rows and not chosen and not is_side_table(own.later_rows, own.count):
            skip = option("skip_rows")
            raise InputError(
                f"{name} holds a second table after line {own.last_line}: give {skip} 0 "
                f"for the first, or {skip} {own.last_line} for the second"
            )

    table = Table(
        name=f"{name} (too many columns to be channels, so read as one channel a row)"
        if transposed and hints.time_axis is None
        else name,
        columns=[field.column for field in layout.fields],
        head=np.vstack([np.empty((0, len(layout.fields))), *contents.new_rows().read([head])]),
        batches=rows,
        rate_hz=stated.rate_hz,
        start=stated.start,
        live=live,
        # LabVIEW rounds its period to microseconds, and writes 1 where it knows none.
        trust="stamps" if any(line.startswith("Delta_X") for line in layout.preamble) else None,
    )
    if len(table.head) < 2:
        raise NoSignal(f"{name} holds fewer than two samples: record or copy it again")
    for track in add_tracks(contents, table, hints):
        # Channels are numbered without the time column; these names show which column each is.
        for at, number in enumerate(track.positions):
            track.labels[at] = track.labels[at] or f"column_{number}"
    if not transposed:
        header, first = [skipped + at + 1 for at in layout.header_lines], layout.shape.start
        ends = [skipped + first + 1, *(own.last_line for own in passes[:1])]
        contents.lines = {"header": header, "samples": ends}
    if passes:
        _report_faults(name, contents, passes[0])
    return contents


def _no_table(name: str) -> NoSignal:
    return NoSignal(f"{name} holds no table of numbers: give a file with one sample a line")


def _skip(batches: Iterator[list[str]], hints: Hints) -> tuple[int, list[str], Iterator[list[str]]]:
    """Go past the lines that the flags put above the samples.

    Gives how many of them are dropped, the rest (which may state the rate), and the later batches.
    """
    count = max(hints.skip_rows or 0, hints.header_row or 0)
    above: list[str] = []
    seen, rest = 0, []
    while seen < count and (lines := next(batches, None)) is not None:
        above, rest = above[-HEAD_ROWS:] + lines[: count - seen], lines[count - seen :]
        seen = min(count, seen + len(lines))
    dropped = max((table.stop for table in tables_in(above)), default=0)
    if hints.header_row:
        dropped = min(dropped, hints.header_row - 1 - (seen - len(above)))
    if dropped < 0:
        header, skip = option("header_row"), option("skip_rows")
        raise InputError(f"{header} must be within {HEAD_ROWS} lines of {skip}")
    return seen - len(above) + dropped, above[dropped:], itertools.chain([rest], batches)


def _after(count: int, batches: Iterator[list[str]]) -> Iterator[list[str]]:
    for lines in batches:
        yield lines[count:]
        count = max(0, count - len(lines))


def _file_head(batches: Iterator[list[str]]) -> list[str]:
    head: list[str] = []
    for lines in batches:
        head += lines
        if len(head) >= HEAD_ROWS or (len(head) > 2 and sum(map(len, head)) > _HEAD_CHARACTERS):
            break
    return head


def _pipe_head(batches: Iterator[list[str]], hints: Hints) -> list[str]:
    """Read only as many lines as detection needs, since their samples are delayed."""
    head: list[str] = []
    outlines: Counter[str | None] = Counter()
    deadline, rated = None, hints.rate_hz is not None
    for lines in batches:
        head += lines
        outlines.update(map(outline, lines))
        rows = max((count for own, count in outlines.items() if own is not None), default=0)
        rated = rated or stated_rate_hz(lines[:100]) is not None
        if rows >= _PIPE_ROWS:
            deadline = deadline or time.monotonic() + _PIPE_RATE_WAIT_S
            if rated or rows >= _PIPE_RATE_ROWS or time.monotonic() > deadline:
                break
        elif len(head) >= _PIPE_RATE_ROWS:
            break
    return head


def _logging_faults(name: str, rows: Rows, batches: Iterable[list[str]]) -> Iterator[np.ndarray]:
    """A pipe has no end to wait for, so log each kind of fault when it first occurs."""
    told: set[str] = set()
    for batch in rows.read(batches):
        for kind in rows.faults.counts.keys() - told:
            log.warning("%s: %s", name, rows.faults.describe(kind))
            told.add(kind)
        yield batch


def _report_encoding(contents: Contents) -> None:
    text = f"not UTF-8, so read as {FALLBACK_ENCODING}; if names look wrong, give "
    text += option("encoding")
    names = "".join("".join(track.labels + track.units) for track in contents.tracks)
    # Units' signs are the same in nearly every code page; letters are not.
    (contents.warnings if re.search(r"[^\0-\x7fµ°²]", names) else contents.notes).append(text)


def _report_faults(name: str, contents: Contents, rows: Rows) -> None:
    for kind in (MISSHAPEN, UNREADABLE):
        if rows.faults.counts.get(kind, 0) > max(3, _MAX_FAULTS * rows.count):
            raise InputError(
                f"{name} is not one table throughout (see {rows.faults.firsts[kind]}): "
                f"correct the rows from there on, or say where it starts by {option('skip_rows')} N"
            )
    if rows.later_rows:
        contents.warnings.append(f"the table after line {rows.last_line} is left out")
    contents.warnings += rows.faults.warnings(timed=contents.time_column is not None)
