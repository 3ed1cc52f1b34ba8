"""What a column of numeric time stamps counts."""

import re
from typing import NamedTuple

import numpy as np

from streammlva.errors import InputError, option
from streammlva.recordings.hints import SECONDS_PER_UNIT
from streammlva.recordings.tables.breaks import period_under_loss
from streammlva.recordings.tables.table import Column
from streammlva.recordings.track import Clock, Start

_SPELLINGS = {
    "ms": r"ms|msecs?|millis?|millisec(ond)?s?",
    "us": r"[uμ]s|[uμ]secs?|micros?|microsec(ond)?s?",
    "ns": r"ns|nsecs?|nanos?|nanosec(ond)?s?",
    "s": r"s|secs?|seconds?|sek|sekunden|secondes|segundos",
    "min": r"mins?|minutes?",
    "h": r"h|hrs?|hours?",
    "day": r"days?",
}
# The years 2001 to 2096, in seconds since 1970, and in days as spreadsheets and MATLAB count them.
_EPOCH_S = (1e9, 4e9)
_DAYS_AT_1970 = {(36892, 71589): 25569, (730852, 765549): 719529}
# A step this small is a date in days, or else seconds at over 50 kHz.
_MAX_STEP_DAYS = 2e-5
# No daemon takes a rate over 200 kHz.
_MIN_STEP_S = 5e-6
# A longer step may as well be milliseconds (under 4 kHz) as seconds (under 4 Hz).
_MAX_BARE_STEP_S = 0.2501
# From here on, milliseconds are possible though less likely, and the user is told.
_AMBIGUOUS_STEP_S = 0.101
# Phones count nanoseconds from their last boot; in any other unit these steps are under 2 Hz.
_NANOSECOND_STEPS = (5e5, 2.5e8)


class UnknownUnit(InputError):
    """Time stamps that could count in more than one unit. `label` is their column's."""

    label = ""


class Unit(NamedTuple):
    """Seconds per count. `guessed` names the unit if the user should be told of the choice."""

    seconds: float
    guessed: str | None = None


def words(label: str) -> list[str]:
    """Sample_Index, sampleIndex and SAMPLE INDEX all give the same."""
    return re.findall(r"[^\W_]+|#", re.sub(r"(?<=[a-z])(?=[A-Z][a-z])", " ", label).casefold())


def named_unit(column: Column) -> str | None:
    """The unit of time in the column's unit, or else in its label."""
    # The first word of a longer label is no unit: S_Timestamp.
    own = words(column.label or "")
    for word in [column.unit.casefold(), *reversed(own[1:]), *own[:1]]:
        for unit, spellings in _SPELLINGS.items():
            initial = len(own) > 1 and word == own[0] != column.unit and len(word) == 1
            bare = word if word == "times" else word.removeprefix("time")
            if re.fullmatch(spellings, bare) and not initial:
                return unit
    return None


def stated_unit(column: Column, first: float, step: float) -> Unit | None:
    """The unit, where the column's name or the size of its stamps determines it."""
    if column.clock is not None:
        return Unit(1.0)
    if unit := named_unit(column):
        return Unit(SECONDS_PER_UNIT[unit])
    for seconds in (1.0, 1e-3, 1e-6, 1e-9):
        if _EPOCH_S[0] <= first * seconds < _EPOCH_S[1] and step * seconds <= 60:
            return Unit(seconds)
    if 0 < step < _MAX_STEP_DAYS and any(low <= first < high for low, high in _DAYS_AT_1970):
        return Unit(SECONDS_PER_UNIT["day"])
    return None


def unit_for_rate(step: float, rate_hz: float) -> Unit | None:
    """The unit in which stamps with this step agree with a rate."""
    for seconds in (1.0, 1e-3, 1e-6, 1e-9):
        if abs(step * seconds * rate_hz - 1) < 0.1:
            return Unit(seconds)
    return None


def guessed_unit(name: str, column: Column, step: float) -> Unit:
    """The one unit that gives a likely rate; if there are two, the user must say."""
    if 0 < step < _MIN_STEP_S:  # a spreadsheet's time of day, shown as a number
        return Unit(SECONDS_PER_UNIT["day"], "day")
    if step <= _MAX_BARE_STEP_S:
        return Unit(1.0, "s" if step > _AMBIGUOUS_STEP_S else None)
    if _NANOSECOND_STEPS[0] <= step <= _NANOSECOND_STEPS[1]:
        return Unit(1e-9, "ns")
    units = ("ms", "s") if step < 200 else ("us", "ms")
    choices = " or ".join(f"{u} ({1 / (step * SECONDS_PER_UNIT[u]):.4g} Hz)" for u in units)
    error = UnknownUnit(
        f"{name}: {column} rises by {step:.4g} a row and names no unit: "
        f"give {option('rate_hz', 'HZ')}, or {option('time_unit')} {choices}"
    )
    error.label = str(column)
    raise error


def start_of(column: Column, unit: Unit, first_s: float) -> Start:
    clock: Clock = column.clock or "elapsed"
    if unit.seconds == SECONDS_PER_UNIT["day"]:
        for (low, high), at_1970 in _DAYS_AT_1970.items():
            if low <= first_s / unit.seconds < high:
                return Start(first_s - at_1970 * unit.seconds, "date")
    if column.clock is None and _EPOCH_S[0] <= first_s < _EPOCH_S[1]:
        clock = "date"
    return Start(first_s, clock)


def usual_step(stamps: np.ndarray) -> float:
    """The mean step between rows, gaps excluded, in the stamps' own unit; 0 if they do not rise."""
    steps = np.diff(stamps)
    if not (steps > 0).any():
        return 0.0
    if period := period_under_loss(steps):
        return period
    longest = 3 * np.quantile(steps[steps > 0], 0.995, method="lower")
    return max(float(steps[np.abs(steps) <= longest].mean()), 0.0)
