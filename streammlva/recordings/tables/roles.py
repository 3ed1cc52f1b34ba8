"""Which columns are time, which count the samples, and which are signals."""

import re
from dataclasses import dataclass, replace

import numpy as np

from streammlva.errors import InputError, option
from streammlva.recordings.hints import Hints
from streammlva.recordings.tables.breaks import is_random_loss
from streammlva.recordings.tables.losses import counter_step
from streammlva.recordings.tables.table import Column, Table
from streammlva.recordings.tables.time_units import (
    named_unit,
    stated_unit,
    unit_for_rate,
    usual_step,
    words,
)
from streammlva.recordings.track import NoSignal

_TIME_WORD = re.compile(
    r"\w*time(s|r|stamps?|step|ticks?)?\d*|time[mun]?s|time?stamp\w+|elapsed\w*|epoch|unix|utc|date|clock"
    r"|zeit\w*|temps|tiempo|tempo|tijd|tid|czas|aika|zaman|время|\w*时间\w*|\w*時[間刻]\w*|시간"
)
# These name other things too, so they are time only where their values agree.
_MAYBE_TIME = {"t", "ts", "x"}
# These name signals too, so they are counters only where their values count.
_MAYBE_COUNTER = re.compile(r"(n|i|no|nr|#|row|count|samples?|cnt|id)( no| number| #)?|.*counter|")
_COUNTER = re.compile(
    r"(unnamed 0|index|idx|n ?seq|seq|sequence|counter|frames?|packets?)( no| num| number| #)?"
    r"|(sample|packet|package|frame)s? ?(index|idx|number|num|no|nr|id|count|counter|cnt|#)"
)
_MARKER = r"(markers?|triggers?|trig|events?|stim|status|annotations?)\d*"
_AUXILIARY = re.compile(
    rf"{_MARKER}( .*)?|.* (marker|trigger)s?( .*)?|(.* )?id|sub ?frame|sti \d+"
    r"|(labels?|class|battery|not used|other|digital|validation indicator|sampling rate"
    r"|sample rate|fs|subject|epoch)( .*)?"
)
# No signal rises by even steps for this long.
_MIN_RAMP_ROWS = 200
# A column with scattered values in less than this share of the rows has a lower rate of its own.
_SPARSE_SHARE = 0.6


@dataclass(frozen=True, kw_only=True)
class Part:
    """Columns that are sampled together, by their indices in the table.

    Attributes:
        dated: Another column of time, that says when the first row was sampled.
        sparse: Rows in which all its channels are empty are not its samples.
        padded: It stands beside longer parts, and rows of zeros may fill the space below it.
    """

    channels: list[int]
    time: int | None = None
    dated: int | None = None
    counter: int | None = None
    sparse: bool = False
    padded: bool = False


def is_auxiliary(label: str) -> bool:
    """Whether the label is that of a marker, counter or status. `Marker1 X` is a position."""
    own = words(label)
    named = _AUXILIARY.fullmatch(" ".join(own)) or _COUNTER.fullmatch(" ".join(own))
    return bool(named) and own[-1] not in ("x", "y", "z")


def is_time_label(label: str) -> bool:
    own = words(label)
    return any(map(_TIME_WORD.fullmatch, own)) or own in (["t"], ["ts"], ["x", "value"])


def finite(values: np.ndarray) -> np.ndarray:
    return values[np.isfinite(values)]


def rises_evenly(values: np.ndarray) -> bool:
    """Whether whole numbers rise as only a clock's or a counter's do."""
    values = finite(values)
    if len(values) < _MIN_RAMP_ROWS or (values % 1).any() or (steps := np.diff(values)).min() <= 0:
        return False
    return bool(np.mean(np.abs(steps / np.median(steps) - 1) < 0.35) > 0.9)


def counts_samples(table: Table, at: int) -> bool:
    """Whether a column is named as a counter, or is the first of no name, and counts."""
    label, values = table.columns[at].label, finite(table.head[:, at])
    if table.columns[at].clock or (label is None and at):
        return False
    if label is None:
        ones = np.mean(np.diff(values) == 1) if counter_step(values) == 1 else 0
        return ones > 0.9 or (ones > 0 and is_random_loss(np.clip(np.diff(values), 1, 16)))
    spelled = " ".join(words(label))
    named = _COUNTER.fullmatch(spelled) or _MAYBE_COUNTER.fullmatch(spelled)
    return bool(named and counter_step(values))


def find_parts(table: Table, hints: Hints) -> list[Part]:
    everything = range(len(table.columns))
    times = [at for at in everything if _is_time(table, at)]
    if hints.time_column is None:
        times = times or [at for at in everything if _looks_like_time(table, at, hints)][:1]
        times = [at for at in everything if at in times or _repeats(table, at, times)]
        usable = times
    elif hints.time_column.casefold() == "none":
        usable = []
    else:
        usable = [_named(table, hints.time_column)]
    channels = [at for at in everything if at not in (*times, *usable)]
    if not channels:
        raise NoSignal(f"{table.name} holds times and no signal: give the recording they mark")
    counter = next((at for at in channels if counts_samples(table, at)), None)
    if not usable:
        rates_hz = dict.fromkeys(table.columns[at].rate_hz for at in channels)
        if len(rates_hz) > 1 and counter is None:
            groups = ([at for at in channels if table.columns[at].rate_hz == hz] for hz in rates_hz)
            return [Part(channels=own) for own in groups]
        return [Part(channels=channels, counter=counter)]
    if parts := _side_by_side(table, usable, channels):
        return parts
    time = min(usable, key=lambda at: _jitter_rank(table, at))
    dated = next((at for at in usable if _is_dated(table, at)), None)
    return by_presence(table, Part(channels=channels, time=time, dated=dated, counter=counter))


def _repeats(table: Table, at: int, times: list[int]) -> bool:
    return any(np.array_equal(table.head[:, at], table.head[:, t], equal_nan=True) for t in times)


def _named(table: Table, wanted: str) -> int:
    for at, column in enumerate(table.columns):
        spellings = [f"{column}", f"{column} ({column.unit})", f"{column} [{column.unit}]"]
        if wanted.strip().casefold() in [*map(str.casefold, spellings), str(column.number)]:
            return at
    listed = ", ".join(f"{column.number} {column.label or ''}".strip() for column in table.columns)
    flag = option("time_column")
    raise InputError(f"{table.name} has no {flag} {wanted!r}: its columns are {listed}")


def _rises(values: np.ndarray) -> bool:
    """Allowing for a few stamps out of order and a clock that is set back."""
    steps = np.diff(finite(values))
    return bool((steps < 0).sum() <= 0.25 * (steps > 0).sum())


def _is_time(table: Table, at: int) -> bool:
    """Whether the column's label or format declares it to be time."""
    column, values = table.columns[at], table.head[:, at]
    own = words(column.label or "")
    if not np.isfinite(values).any():
        return False
    if column.clock is not None or own in (["time"], ["timestamp"]):
        return True
    alone = len(own) == 1 and (len(own[0]) > 1 or at == 0)
    named = any(map(_TIME_WORD.fullmatch, own)) or (alone and named_unit(column) is not None)
    if named and not (own == ["epoch"] and not _is_dated(table, at)):
        return _rises(values)
    maybe = bool(own) and own[0] in _MAYBE_TIME and len(own) <= 2
    timed = named_unit(column) is not None or own in (["t"], ["ts"], ["x", "value"])
    return maybe and timed and _rises(values) and usual_step(finite(values)) > 0


def _looks_like_time(table: Table, at: int, hints: Hints) -> bool:
    """Whether a column that is not named as time rises as only time would."""
    values = finite(table.head[:, at])
    steps, step = np.diff(values), usual_step(values)
    if len(values) < 3 or step <= 0 or np.mean(steps < 0) > 0.002:
        return False
    if _is_dated(table, at):
        return True
    if at or (counts_samples(table, at) and hints.time_unit is None):
        return False
    even = np.mean(np.abs(steps - np.median(steps)) < 0.35 * np.median(steps)) > 0.9
    line = np.linspace(values[0], values[-1], len(values))
    straight = np.abs(values - line).max() <= max(step, 0.02 * np.ptp(values))
    rate_hz = hints.rate_hz or table.rate_hz
    if table.columns[at].label is not None:  # a name that is not time's needs stronger evidence
        if not (even and (values % 1).any()):
            return False
    elif not (even or straight):
        return False
    if table.columns[at].label is None and even and len(values) >= _MIN_RAMP_ROWS:
        return True
    return rate_hz is None or unit_for_rate(step, rate_hz) is not None


def _is_dated(table: Table, at: int) -> bool:
    column, values = table.columns[at], finite(table.head[:, at])
    if column.clock is not None or not len(values):
        return column.clock in ("date", "day")
    unit = stated_unit(Column(column.number), values[0], usual_step(values))
    return unit is not None and unit.seconds <= 1


def _jitter_rank(table: Table, at: int) -> tuple[bool, bool, float, bool]:
    """Sorts the steadiest clock first: a device's own, before that of the receiving phone."""
    values = finite(table.head[:, at])
    if (step := usual_step(values)) <= 0:
        return True, True, 0.0, True
    jitter = float(np.mean(np.minimum(np.abs(np.diff(values) / step - 1), 1)))
    no_unit = stated_unit(table.columns[at], values[0], step) is None
    return False, no_unit, round(jitter, 2), not _is_dated(table, at)


def _side_by_side(table: Table, times: list[int], channels: list[int]) -> list[Part]:
    """Tables set next to one another, each of which starts with its own column of time."""
    ends = [*times[1:], len(table.columns)]
    parts = [
        Part(channels=[at for at in channels if time < at < end], time=time, padded=True)
        for time, end in zip(times, ends, strict=True)
    ]
    if len(parts) < 2 or times[0] or not all(part.channels for part in parts):
        return []
    # Tables with the same stamps are one.
    merged: dict[bytes, Part] = {}
    for part in parts:
        first = merged.setdefault(table.head[:, part.time].tobytes(), replace(part, channels=[]))
        first.channels.extend(part.channels)
    return list(merged.values()) if len(merged) > 1 else []


def has_slower_columns(table: Table) -> bool:
    """Whether a column is filled only in every second, third or later row."""
    for values in table.head.T:
        spacing = np.diff(np.flatnonzero(~np.isnan(values)))
        if len(spacing) >= 4 and spacing.min() > 1 and np.ptp(spacing) <= 1:
            return True
    return False


def by_presence(table: Table, part: Part) -> list[Part]:
    """Slower sensors in a shared table leave their cells empty between their samples."""
    groups: dict[bytes, list[int]] = {}
    for at in part.channels:
        present = ~np.isnan(table.head[:, at])
        spacing = np.diff(np.flatnonzero(present))
        sparse = (
            len(spacing) >= 4
            and present.mean() < _SPARSE_SHARE
            and np.mean(spacing > 1) > 0.4
            and not is_auxiliary(table.columns[at].label or "")
        )
        groups.setdefault(present.tobytes() if sparse else b"", []).append(at)
    if list(groups) == [b""]:
        return [part]
    parts = []
    for key, own in groups.items():
        sparse = bool(key or _interleaved(table, own))
        counter = part.counter if part.counter in own else None
        parts.append(replace(part, channels=own, counter=counter, sparse=sparse))
    return parts


def _interleaved(table: Table, channels: list[int]) -> np.bool_:
    """Whether the other sensors' samples have rows of their own between these channels'."""
    return np.diff(np.isnan(table.head[:, channels]).all(axis=1)).sum() >= 8
