"""Tables with one channel a row, which are turned upright before they are read."""

from collections.abc import Sequence
from itertools import pairwise

from streammlva.errors import InputError, option
from streammlva.recordings.hints import Hints
from streammlva.recordings.limits import check_width
from streammlva.recordings.stored import Row
from streammlva.recordings.text import cells
from streammlva.recordings.text.shape import find_separator, has_content, kind_of
from streammlva.recordings.track import NoSignal

# A table with this many columns, and far fewer rows, holds one channel a row.
_WIDE = 300
_COLUMNS_PER_ROW = 4
# The start of a line shows its separator and what it holds.
_JUDGED_CHARACTERS = 4000


def may_be_transposed(name: str, head: Sequence[str], hints: Hints) -> bool:
    """Judges by the head, in a time that does not depend on how long its lines are."""
    if hints.time_axis not in (None, 0, 1):
        axis = option("time_axis")
        raise InputError(f"{axis} of a table is 0 (one sample a row) or 1 (one channel a row)")
    if hints.time_axis == 1 or max(map(len, head), default=0) < 2 * _WIDE:
        return hints.time_axis == 1
    separator, width, rows = _rows(head)
    starts = [cells.split(head[at][:_JUDGED_CHARACTERS], separator)[1:-1] for at in rows]
    named = [2 * [*map(kind_of, start)].count("text") >= len(start) for start in starts[:8]]
    if all(named) and len(head[rows[0]]) > 250 * _JUDGED_CHARACTERS and width < _WIDE:
        raise NoSignal(f"{name} holds no table of numbers: give a file with one sample a line")
    if (
        hints.time_axis is None
        and not any(named)
        and width >= max(_WIDE, _COLUMNS_PER_ROW * len(rows))
    ):
        return True
    check_width(name, width)
    return False


def upright(name: str, lines: list[str], hints: Hints) -> tuple[list[str], bool]:
    """All the lines with one sample each, and whether they had to be transposed for that."""
    if not any(map(has_content, lines)):
        return lines, False
    separator, width, rows = _rows(lines)
    if hints.time_axis is None:
        firsts = [cells.split(lines[at][:100], separator)[0] for at in rows]
        if width < _COLUMNS_PER_ROW * len(rows) or _rise(firsts):
            check_width(name, width)
            return lines, False
    split = [cells.split(line, separator) for line in lines[rows[0] :] if has_content(line)]
    if len({len(row) for row in split}) > 1:
        raise InputError(
            f"{name} has one channel a row, of unequal lengths: give each its own file"
        )
    return [*lines[: rows[0]], *map(Row.of, zip(*split, strict=True))], True


def _rows(lines: Sequence[str]) -> tuple[str | None, int, list[int]]:
    """The separator and width of the last line, and the lines that are about as wide."""
    filled = [at for at, line in enumerate(lines) if has_content(line)] or [0]
    separator = find_separator([lines[at][:_JUDGED_CHARACTERS] for at in filled[-2:]], [])
    widths = [
        lines[at].count(separator) + 1 if separator else len(lines[at].split()) for at in filled
    ]
    width = max(widths[-2:])
    return separator, width, [at for at, own in zip(filled, widths, strict=True) if 2 * own > width]


def _rise(firsts: Sequence[str]) -> bool:
    """Whether the first column is time after all."""
    try:
        return len(firsts) >= 8 and all(float(a) < float(b) for a, b in pairwise(firsts))
    except ValueError:
        return False
