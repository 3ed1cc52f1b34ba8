"""The names and units of a text table's columns."""

import re
import unicodedata
from collections.abc import Sequence
from typing import NamedTuple

from streammlva.recordings.tables.roles import is_time_label
from streammlva.recordings.text import cells
from streammlva.recordings.text.devices import stated_rate_hz
from streammlva.recordings.text.shape import Shape, kind_of

_BASE = (
    r"[fpnuμmckM]?(V|A|S|T|G|g|m|s|N|Nm|Pa|W|Hz|Ohms?|Ω|l|L|sec)|(?i:"
    r"(milli|micro|nano)?(volts?|sec(ond)?s?)|[mu]v|[mu]s|min(ute)?s?|h|mm ?hg|cm ?h2o|bpm|rpm|pm"
    r"|deg(rees?)?( ?[cf])?|rad|dps|gauss|lux|lx|db|nu|a\.?u\.?|adu|adc|lsb|raw|counts?|bits?"
    r"|samples?|no_units|n/a|local_flux|bar)|%|°[CF]?|K"
)
_UNIT = re.compile(rf"({_BASE})([/·* ]\(?({_BASE})(\^?-?\d)?\)?)*|.*mm:ss.*|[\d.]+ ?sec")
_BRACKETED = re.compile(r"(.*?)\s*(?:\[([^\[\]]*)\]|\((.*)\))")
_RULE = re.compile(r"[-=_+|:,;\s]*")


class Header(NamedTuple):
    """`lines` are the header's own, by which a repeat of it is known."""

    labels: list[str]
    units: list[str]
    lines: frozenset[str] = frozenset()


def find_header(preamble: Sequence[str], shape: Shape, needed: int) -> Header | None:
    """The nearest lines above the table that name its first `needed` columns.

    The result may name more or fewer columns than the table has.
    """
    lines = [line for line in preamble if not _RULE.fullmatch(line)]
    if needed == 1:  # any line would pass for one name
        lines = lines[-2:] if lines and _is_unit(lines[-1].strip("'\"[]() ")) else lines[-1:]
    while lines and _is_remark(lines[-1], shape, needed):
        lines.pop()
    if not lines:
        return None
    names, units, used = _names(lines[-1], shape), [], lines[-1:]
    above = _names(lines[-2], shape) if len(lines) > 1 else []
    two_rows = _is_full(above, needed) and len(above) >= len(names)
    if two_rows and _are_units(names, above):
        names, units, used = above, [name.strip("[]()") for name in names], lines[-2:]
        units += [""] * (len(names) - len(units))
    elif len(above) == len(names) and len(set(names[:needed])) < needed <= len(names):
        # Channels are told apart by a group's name above them, which may span several.
        groups = [next(filter(None, above[at::-1]), "") for at in range(len(above))]
        joined = [f"{group} {name}".strip() for group, name in zip(groups, names, strict=True)]
        if len(set(joined[:needed])) == needed:
            names, used = joined, lines[-2:]
    if not _is_full(names, min(needed, len(names))) or (len(names) == 1 < needed):
        return None
    named = [_label_and_unit(name) for name in names]
    return Header(
        [label for label, _ in named],
        [(units[at] if units else "") or unit for at, (_, unit) in enumerate(named)],
        frozenset(line.strip() for line in used),
    )


def _is_remark(line: str, shape: Shape, needed: int) -> bool:
    """A comment or a `key: value` line, and not a header that was written as a comment."""
    names = _names(line, shape)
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
    if len(names) == shape.width or (shape.separator and len(names) > 1):
        return names
    # Names with spaces in them, or a header that is set apart otherwise than its rows.
    line = line.strip()
    splits = [
        *(cells.split(line, separator) for separator in "\t,;"),
        re.split(r"\s{2,}|\t", line),
        re.split(r"\s+(?![\s(\[])", line),
        re.split(r"(?<=[)\]])\s+", line),
        re.split(r"\s+(?![\s(\[\d])", line),
    ]
    return next((split for split in splits if len(split) == shape.width), names)


def _is_full(names: Sequence[str], needed: int) -> bool:
    """A title that a spreadsheet has padded with separators is not."""
    filled = sum(bool(name) and kind_of(name) != "stamp" for name in names)
    return filled > 0 and (2 * filled > needed or (filled == 1 and needed == 2 and not names[0]))


def _are_units(names: Sequence[str], above: Sequence[str]) -> bool:
    if is_time_label(above[0]) and _is_unit(names[0]):
        return True
    filled = [name for name in names if not cells.is_missing(name)]
    known = sum(_is_unit(name) or name[0] + name[-1] in ("[]", "()") for name in filled)
    return known > 0 and 2 * known >= len(filled)


def _is_unit(text: str) -> bool:
    return bool(_UNIT.fullmatch(unicodedata.normalize("NFKC", text)))


def _label_and_unit(name: str) -> tuple[str, str]:
    found = _BRACKETED.fullmatch(name)
    if found and found[1] and _is_unit(unit := (found[2] or found[3] or "").strip()):
        return found[1], unit
    return name, ""
