"""The header of an EDF+ file, whose fields are ASCII of fixed widths."""

import re
import unicodedata
from collections import Counter
from collections.abc import Sequence
from datetime import datetime
from decimal import ROUND_CEILING, ROUND_FLOOR, Context, Decimal
from typing import NamedTuple

import numpy as np

from streammlva.errors import InputError
from streammlva.recordings.units import volts_per

LABEL_WIDTH, NUMBER_WIDTH = 16, 8
# Symmetric, so that 0 can stay 0.
DIGITAL_MAX = 32767
_MAX_SIGNALS = 9999
_MONTHS = ("JAN", "FEB", "MAR", "APR", "MAY", "JUN", "JUL", "AUG", "SEP", "OCT", "NOV", "DEC")
# MNE takes any other spelling for volts.
_VOLTS = {"uV": 1e-6, "mV": 1e-3, "V": 1.0}


class Scale(NamedTuple):
    """How values become 16-bit counts: times `factor` they are in `unit`, from `low` to `high`."""

    unit: str
    factor: float
    low: str
    high: str

    def counts(self, values: np.ndarray) -> np.ndarray:
        """What is missing becomes 0, or the middle of a range that lacks it."""
        low, high = float(self.low), float(self.high)
        filled = np.where(np.isfinite(values), values * self.factor, 0.0)
        if not low <= 0 <= high:
            filled[~np.isfinite(values)] = (low + high) / 2
        return np.round(((filled - low) / (high - low) * 2 - 1) * DIGITAL_MAX).astype("<i2")


class Signal(NamedTuple):
    label: str
    transducer: str
    scale: Scale
    per_record: int


def scale_for(low: float, high: float, unit: str, whole: bool) -> Scale:
    """The finest for values from `low` to `high`; whole numbers, such as a trigger's, stay so."""
    if whole and high - low <= 2 * DIGITAL_MAX and max(-low, high) < 1e6:
        start = -DIGITAL_MAX if max(-low, high) <= DIGITAL_MAX else low
        if volts_per(unit) in (None, *_VOLTS.values()):
            unit = next((own for own in _VOLTS if _VOLTS[own] == volts_per(unit)), unit)
            return Scale(unit, 1.0, f"{start:.0f}", f"{start + 2 * DIGITAL_MAX:.0f}")
    factor, peak = 1.0, max(-low, high)
    if volts := volts_per(unit):
        fitting = [own for own, size in _VOLTS.items() if peak * volts / size < 1e6] or ["V"]
        same = [own for own in fitting if _VOLTS[own] == volts and not 0 < peak < 1e-3]
        unit = (same or fitting)[0]
        factor = volts / _VOLTS[unit]
    return Scale(unit, factor, *range_for(low * factor, high * factor))


def range_for(low: float, high: float) -> tuple[str, str]:
    """One that holds these values, and is symmetric if they lie about 0."""
    if low <= 0 <= high or low == high:
        limit = number(float(max(-low, high)) or 1.0, up=True, width=NUMBER_WIDTH - 1)
        return f"-{limit}", limit
    return number(float(low), up=False), number(float(high), up=True)


def number(value: float, up: bool, width: int = NUMBER_WIDTH) -> str:
    """The nearest number on one side of `value` that fits a field."""
    for digits in range(width, 0, -1):
        own = Context(digits, ROUND_CEILING if up else ROUND_FLOOR).normalize(Decimal(repr(value)))
        for text in (f"{own:f}", f"{own:e}".replace("e+", "e")):
            if len(text) <= width:
                return text
    raise InputError(f"EDF cannot hold {value:g}: write CSV or Parquet")


def distinct_labels(labels: Sequence[str], groups: Sequence[str]) -> list[str]:
    """Labels that repeat take their group's name, and any that are still alike a number."""
    counts = Counter(labels)
    names = [
        plain(f"{group} {label}" if counts[label] > 1 else label).strip()
        for label, group in zip(labels, groups, strict=True)
    ]
    starts = Counter(name[:LABEL_WIDTH] for name in names)
    half = LABEL_WIDTH // 2
    taken: dict[str, None] = {}
    for name in names:
        if len(name) > LABEL_WIDTH and starts[name[:LABEL_WIDTH]] > 1:
            name = f"{name[: half - 1]}~{name[-half:]}"
        label, count = name[:LABEL_WIDTH].strip(), 1
        while label in taken or re.fullmatch(r"[EB]DF Annotations", label):
            count += 1
            label = f"{name[: LABEL_WIDTH - 1 - len(str(count))]}_{count}"
        taken[label] = None
    return list(taken)


def plain(text: str) -> str:
    """As printable ASCII."""
    split = unicodedata.normalize("NFKD", text.replace("°", "deg"))
    split = split.replace("\N{GREEK SMALL LETTER MU}", "u")
    kept = (letter for letter in split if not unicodedata.combining(letter))
    return "".join(letter if " " <= letter <= "~" else "_" for letter in kept)


def header(
    signals: Sequence[Signal], start: datetime, records: int, record_s: str, continuous: bool
) -> bytes:
    """A start outside EDF's years, 1985 to 2084, gives only its time of day."""
    if len(signals) > _MAX_SIGNALS:
        raise InputError(f"EDF holds at most {_MAX_SIGNALS} channels: write CSV or Parquet")
    dated = 1985 <= start.year <= 2084
    date = f"{start:%d}-{_MONTHS[start.month - 1]}-{start.year}" if dated else "X"
    fields: list[tuple[object, int]] = [
        ("0", 8),
        ("X X X X", 80),
        (f"Startdate {date} X X X", 80),
        (f"{start:%d.%m.%y}" if dated else "01.01.85", 8),
        (f"{start:%H.%M.%S}", 8),
        (256 * (len(signals) + 1), 8),
        ("EDF+C" if continuous else "EDF+D", 44),
        (records, 8),
        (record_s, 8),
        (len(signals), 4),
    ]
    rows = [
        (label, transducer, scale.unit, scale.low, scale.high, lowest, DIGITAL_MAX, "", count, "")
        for label, transducer, scale, count in signals
        for lowest in [-DIGITAL_MAX - (label == "EDF Annotations")]
    ]
    widths = (LABEL_WIDTH, 80, *[NUMBER_WIDTH] * 5, 80, NUMBER_WIDTH, 32)
    fields += [(row[at], width) for at, width in enumerate(widths) for row in rows]
    return "".join(plain(str(text))[:width].ljust(width) for text, width in fields).encode()
