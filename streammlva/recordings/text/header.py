"""The names and units of a text table's columns."""

import re
import unicodedata
from collections.abc import Sequence
from typing import NamedTuple

from streammlva.recordings.tables.roles import is_time_label
from streammlva.recordings.text import cells
from streammlva.recordings.text.rates import stated_rate_hz
from streammlva.recordings.text.shape import Shape, is_rule, kind_of
from streammlva.recordings.units import is_unit, label_and_unit

_LISTED_NAMES = re.compile(
    r"\W*(labels|(channel|column)[ _]?(title|name)s?|columns)\s*[:=]+ *\t?", re.I
)
_LISTED_UNITS = re.compile(r"\W*(units|unit ?names?)\s*[:=]+ *\t?", re.I)
_SETTING = re.compile(r": |^[-\d.:]+$")
# Rows of units, rates and periods may stand between the names and the samples.
_MAX_DESCRIPTIONS = 4


class Header(NamedTuple):
    """`lines` are those that gave the names and units, from 0."""

    labels: list[str]
    units: list[str]
    lines: list[int]


def find_header(
    preamble: Sequence[str], shape: Shape, needed: int, row: int | None
) -> Header | None:
    """The lines above the table that name its first `needed` columns; or line `row`, from 0.

    The result may name more or fewer columns than the table has.
    """
    first = shape.header_start if row is None else row
    numbers = [at for at in range(first, len(preamble)) if at == row or not is_rule(preamble[at])]
    if row is None:
        listed = _listed_header(preamble, numbers, shape, needed)
        numbers = _without_remarks(preamble, numbers, shape, needed)
        if listed and (not numbers or numbers[-1] <= listed.lines[0] or needed == 1):
            return listed
    if not numbers:
        return None
    numbers = numbers[-2 * _MAX_DESCRIPTIONS :] if row is None else numbers[:_MAX_DESCRIPTIONS]
    rows = [_names(preamble[at], shape) for at in numbers]
    named = 0 if row is not None else _row_of_names(rows, needed)
    if named == len(rows) - 1 or row is not None:
        rows[named] = _names_set_apart_otherwise(preamble[numbers[named]], shape) or rows[named]
    parsed, used = [label_and_unit(name) for name in rows[named]], [numbers[named]]
    labels, units = [label for label, _ in parsed], [unit for _, unit in parsed]
    if row is None and (grouped := _with_groups(labels, rows[:named], needed)):
        labels, used = grouped[0], [numbers[grouped[1]], *used]
    if row is None and (
        not _is_full(labels, min(needed, len(labels))) or len(labels) == 1 < needed
    ):
        return None
    for at in range(named + 1, len(rows)):
        if _are_units(rows[at], rows[named]):
            own = [cell.strip("[]()") for cell in rows[at]] + [""] * len(units)
            units = [
                new if not cells.is_missing(new) else old
                for new, old in zip(own, units, strict=False)
            ]
            used.append(numbers[at])
            break
    return Header(labels, units, used)


def _listed_header(
    preamble: Sequence[str], numbers: list[int], shape: Shape, needed: int
) -> Header | None:
    """Names and units that follow a key, as in `# Labels:= x y z`. Time may come before them."""

    def listed(key: re.Pattern[str]) -> tuple[list[str], list[int]]:
        for at in numbers:
            if found := key.match(preamble[at]):
                own = cells.split(preamble[at][found.end() :].rstrip(), shape.separator)
                if needed - 2 <= len(own) <= needed and not all(map(cells.is_number, own)):
                    return own, [at]
        return [], []

    (labels, lines), (units, more) = listed(_LISTED_NAMES), listed(_LISTED_UNITS)
    units = [""] * (needed - len(units)) + [unit.strip("*") for unit in units]
    return (
        Header(["Time"] * (needed - len(labels)) + labels, units, lines + more) if labels else None
    )


def _without_remarks(
    preamble: Sequence[str], numbers: list[int], shape: Shape, needed: int
) -> list[int]:
    if needed == 1 and numbers:  # any line would pass for one name
        numbers = numbers[-2 if is_unit(preamble[numbers[-1]].strip("'\"[]() ")) else -1 :]
    kept = list(numbers)
    while kept and _is_remark(preamble[kept[-1]], shape, needed):
        kept.pop()
    # Above remarks, words set apart by spaces are more likely a title.
    if kept and kept != numbers and not any(map(is_time_label, preamble[kept[-1]].split())):
        names = _names(preamble[kept[-1]], shape)
        if (shape.separator is None and cells.uncommented(preamble[kept[-1]])) or len(names) < 2:
            return []
    return kept


def _row_of_names(rows: Sequence[Sequence[str]], needed: int) -> int:
    """The last row, unless it holds units or numbers that describe the names above it."""
    for at in range(len(rows) - 2, max(-1, len(rows) - 2 - _MAX_DESCRIPTIONS), -1):
        above, below = rows[at], [cell for cell in rows[at + 1][:needed] if cell] or [""]
        numeric = (
            all(kind_of(cell) != "text" for cell in below[1:]) and kind_of(below[-1]) == "number"
        )
        if not (_are_units(rows[at + 1], above) or (numeric and not is_time_label(below[0]))):
            break
        worded = 2 * sum(kind_of(cell) == "text" for cell in above[:needed]) >= needed
        full = worded and _is_full(above, needed) and len(above) >= min(needed, len(rows[at + 1]))
        if full and not (at and _are_units(above, rows[at - 1])):
            return at
    return len(rows) - 1


def _with_groups(
    names: Sequence[str], above: Sequence[Sequence[str]], needed: int
) -> tuple[list[str], int] | None:
    """Names that repeat or are missing, completed by a row above whose cells may span several."""
    channels = [name for name in names[:needed] if not is_time_label(name)]
    if len(names) < needed or len(set(channels)) == len(channels):
        return None
    for at in reversed(range(len(above))):
        groups = [next(filter(None, above[at][column::-1]), "") for column in range(len(names))]
        joined = [f"{group} {name}".strip() for group, name in zip(groups, names, strict=True)]
        if len(set(joined[:needed])) == needed and not any(map(_SETTING.search, groups)):
            return joined, at
    return None


def _is_remark(line: str, shape: Shape, needed: int) -> bool:
    """A comment or a `key: value` line, and not a header that was written as a comment."""
    names = _names_set_apart_otherwise(line, shape) or _names(line, shape)
    if stated_rate_hz([line]) is not None:
        return True
    if re.match(r"\W*\w[\w ]*(:?=|:\s)", line) and not (
        needed > 1 and shape.separator in (",", ";")
    ):
        return True
    if shape.width == 1 and re.match(r"[^(\[]*\w,\S", line):  # key,value above a lone column
        return True
    commented = cells.uncommented(line) is not None
    return commented and not (needed <= len(names) <= shape.width and _is_full(names, needed))


def _names(line: str, shape: Shape) -> list[str]:
    line = unicodedata.normalize("NFC", line)
    text = cells.uncommented(line)
    # In `#,time,ecg` the first column is named #.
    if text is not None and not (shape.separator and text.startswith(shape.separator)):
        line = text
    names = cells.split(line, shape.separator)
    if len(names) > shape.width == sum(map(bool, names)):  # tabs that only line the names up
        return [name for name in names if name]
    return names


def _names_set_apart_otherwise(line: str, shape: Shape) -> list[str] | None:
    """Names with spaces in them, or with another separator than the rows have."""
    count = len(_names(line, shape))
    if count == shape.width or (shape.separator and count > 1):
        return None
    line = unicodedata.normalize("NFC", cells.uncommented(line) or line).strip()
    splits = [
        *(cells.split(line, separator) for separator in "\t,;"),
        re.split(r"\s{2,}|\t", line),
        re.split(r"\s+(?![\s(\[])", line),
        re.split(r"(?<=[)\]])\s+", line),
        re.split(r"\s+(?![\s(\[\d])", line),
    ]
    return next((split for split in splits if len(split) == shape.width), None)


def _is_full(names: Sequence[str], needed: int) -> bool:
    """A title that a spreadsheet has padded with separators is not."""
    filled = sum(bool(name) and kind_of(name) != "stamp" for name in names)
    return filled > 0 and (2 * filled > needed or (filled == 1 and needed == 2 and not names[0]))


def _are_units(names: Sequence[str], above: Sequence[str]) -> bool:
    if not names or not above or any(is_time_label(own) and not is_unit(own) for own in names):
        return False
    if is_time_label(above[0]) and is_unit(names[0]):
        return True
    filled = [name for name in names if not cells.is_missing(name)]
    known = sum(is_unit(name) or name[0] + name[-1] in ("[]", "()") for name in filled)
    return known > 0 and 2 * known >= len(filled)
