"""Cuts a line into cells, and reads a cell as a number."""

import csv
import math
import re
import unicodedata
from collections.abc import Iterable

from streammlva.recordings.stored import Row, Stored

_MISSING = re.compile(
    r"|[-\u2013\u2014?.*]+|n/?a|n\.a\.|<na>|nat|null|none|nil|missing|ovf|#[\w/]+[!?]?|-?1\.#(ind|qnan)0*",
    re.IGNORECASE,
)
_COMMENT = re.compile(r"""["']?\s*(#(?![A-Z/0]+[!?]|N/?[AV]\b)|%|//)\s*""")
_GROUPED = {
    ".": re.compile(r"[+-]?[1-9]\d{0,2}([,'\u2019 ]\d{3})+(\.\d*)?"),
    ",": re.compile(r"[+-]?[1-9]\d{0,2}([.'\u2019 ]\d{3})+(,\d*)?"),
}
_PLAIN = re.compile(
    r"[+-]?((\d+([.,]\d+|\.)?|[.,]\d+)([ed][+-]?\d+)?|nan|inf(inity)?)", re.IGNORECASE
)
_HEXADECIMAL = re.compile(r"0x[\da-f]{1,16}", re.IGNORECASE)
_NEGATIVE = re.compile(r"\(([\d.,]+)\)|([\d.,]+)-")
# Arduino's plotter takes `ecg:512`; spreadsheets can show `1.5 mV`.
_AFFIXED = re.compile(
    r"(>?[^\W\d][\w ]*[:=]\s*)?([-+\u2212]?[\d.,]*\d)(\s*[^\W\d][\w/^²]*|\s*[%°]\w?|;)?"
)
_WORD = re.compile(r""""[^"]*"|'[^']*'|\S+""")


def split(line: str, separator: str | None) -> list[str]:
    """The cells, trimmed and unquoted. A separator of None stands for runs of spaces."""
    if isinstance(line, Row):
        return list(line.cells)
    quoted = '"' in line or "'" in line
    if separator is None:
        cells = _WORD.findall(line) if quoted else line.split()
    elif '"' in line and len(line) < csv.field_size_limit():
        cells = next(csv.reader([line], delimiter=separator, skipinitialspace=True))
    else:
        cells = line.split(separator)
    return [_unquoted(cell.strip()) if quoted else cell.strip() for cell in cells]


def _unquoted(cell: str) -> str:
    return cell[1:-1].strip() if len(cell) > 1 and cell[0] == cell[-1] in "'\"" else cell


def uncommented(line: str) -> str | None:
    """The text of a comment line; None for any other."""
    found = _COMMENT.match(line)
    return line[found.end() :] if found else None


def without_remark(line: str) -> str:
    """Cut off a comment that follows the cells."""
    whole = "#" not in line or '"' in line or isinstance(line, Row)
    return line if whole else re.split(r"\s#[\s*]", line)[0]


def is_missing(cell: str) -> bool:
    return bool(_MISSING.fullmatch(cell))


def number(cell: str, decimal: str = ".") -> float:
    """NaN for a missing value; raises ValueError for text."""
    if isinstance(cell, Stored):
        return float(cell)
    if "_" not in cell and (decimal == "." or "." not in cell):
        try:
            return float(cell if decimal == "." else cell.replace(",", "."))
        except ValueError:
            pass
    cell = unicodedata.normalize("NFKC", cell).replace("\N{MINUS SIGN}", "-").strip()
    if is_missing(cell):
        return math.nan
    if negative := _NEGATIVE.fullmatch(cell):
        return -number(negative[1] or negative[2], decimal)
    if _GROUPED[decimal].fullmatch(cell):
        return float(re.sub(rf"[^\d{decimal}+-]", "", cell).replace(",", "."))
    if _HEXADECIMAL.fullmatch(cell):
        return float(int(cell, 16))
    if _PLAIN.fullmatch(cell):  # Fortran writes its exponents with a D
        return float(cell.replace(",", ".").lower().replace("d", "e"))
    raise ValueError(f"{cell!r} is not a number")


def is_number(cell: str) -> bool:
    """With either decimal mark."""
    for decimal in ".,":
        try:
            number(cell, decimal)
        except ValueError:
            continue
        return not is_missing(cell)
    return False


def affixes(cell: str) -> tuple[str, str] | None:
    """The name before and the unit after a number, if the cell has either."""
    found = _AFFIXED.fullmatch(cell)
    if not found or not (found[1] or found[3]) or is_number(cell) or not is_number(found[2]):
        return None
    return found[1] or "", found[3] or ""


def decimal_marks(cells: Iterable[str]) -> set[str]:
    """The marks that some cell can only be read with: 0,5 and 1.234,5 show a comma; 1,234 none."""
    marks = set()
    for cell in cells:
        last = max(".,", key=cell.rfind)
        if last in cell and is_number(cell):
            other = "." if last == "," else ","
            if cell.count(last) > 1:
                marks.add(other)
            elif not _GROUPED[other].fullmatch(cell):
                marks.add(last)
    return marks
