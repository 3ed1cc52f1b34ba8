"""Named arrays, as NumPy and MATLAB files hold them: which are signals, time, rate and labels."""

import re
from collections.abc import Mapping
from dataclasses import replace
from functools import partial

import numpy as np

from streammlva.errors import InputError, option
from streammlva.recordings.formats import variables
from streammlva.recordings.formats.variables import last, shared_words
from streammlva.recordings.hints import Hints
from streammlva.recordings.tables.roles import is_time_label
from streammlva.recordings.tables.table import Column, sliced_table
from streammlva.recordings.tables.time_units import words
from streammlva.recordings.tables.tracks import add_tracks
from streammlva.recordings.track import Contents

_SHORT_TIME = re.compile(r"(t|tm|tt)\d*")
# Arrays that share a rate and were recorded together are about as long as one another.
_SAME_LENGTH = 0.9


def add_arrays(
    contents: Contents, name: str, found: Mapping[str, np.ndarray], hints: Hints
) -> None:
    """Add the tracks of a file's variables. Names hold a dot for each level of nesting."""
    everything = {key: np.squeeze(array) for key, array in found.items()}
    found = variables.without_geometry(name, everything)
    numeric = {key: array for key, array in found.items() if array.dtype.kind in "biufM"}
    frequencies_hz = variables.frequencies_hz(found)
    series = {key: array for key, array in numeric.items() if array.ndim in (1, 2) and array.size}
    times = _times(name, series, hints)
    series = {key: array for key, array in series.items() if key not in times}
    if not series:
        held = ", ".join(f"{key} {array.shape} {array.dtype}" for key, array in found.items())
        raise InputError(
            f"{name} holds no signal ({held or 'nothing'}): "
            "save real numbers shaped (samples,) or (samples, channels)"
        )
    lengths = {len(array) for array in times.values()}
    series = {key: samples_first(array, hints, lengths) for key, array in series.items()}
    longest = max(map(len, series.values()))
    texts = {key: own for key, own in found.items() if own.dtype.kind in "US" and own.ndim == 1}

    left_out = [key for key in found if found[key].ndim > 2 or found[key].dtype.kind == "c"]
    left_out += [key for key in everything if key not in found]
    signals = []
    for key, array in series.items():
        time = _nearest(key, [own for own in times if len(times[own]) == len(array)])
        others = [other for other, own in series.items() if len(own) != len(array)]
        rates = variables.sampling_rates(key, frequencies_hz, others)
        rate = rates[0] if len({frequencies_hz[own] for own in rates}) == 1 else None
        has_own_rate = rate is not None and len(frequencies_hz) > 1 and _belongs(key, rate, series)
        if len(array) >= _SAME_LENGTH * longest or has_own_rate:
            signals.append((key, array, time, rate))
        elif time is not None:
            signals.append((key, array, time, None))
        else:
            left_out.append(key)
    _check_bulk(name, found, [key for key, *_ in signals], times)
    if len({(len(array), time, rate) for _, array, time, rate in signals}) > 1:
        hints = replace(hints, one_of_several=True)
    widths = [array.shape[1] for _, array, _, _ in signals]
    for key, array, time, rate in signals:
        count = array.shape[1]
        labels, units = variables.labels_and_units(count, texts if widths.count(count) == 1 else {})
        rows = partial(_rows, array, None if time is None else times[time])
        columns = [
            Column(at + 1, labels[at] if labels else None, units[at] if units else "")
            for at in range(count)
        ]
        columns[0] = replace(columns[0], label=key) if count == 1 else columns[0]
        if time is not None:
            dated = times[time].dtype.kind == "M"
            columns.insert(0, Column(0, last(time), clock="date" if dated else None))
        table = sliced_table(f"{name}: {key}", columns, len(array), rows)
        table.rate_hz = None if rate is None else frequencies_hz[rate]
        if time is not None and (hints.time_column or "").casefold() != "none":
            own = replace(hints, time_column=last(time))
        else:
            own = hints
        try:
            tracks = add_tracks(contents, table, own)
        except InputError as error:
            if frequencies_hz and rate is None and hints.rate_hz is None:
                listed = ", ".join(f"{other} = {hz:g}" for other, hz in frequencies_hz.items())
                error.args = (f"{error} (none of these is surely its rate: {listed})",)
            raise
        for track in tracks:
            track.group = key if array.shape[1] > 1 and len(signals) > 1 else ""
            track.labels = [label or f"{key}_{at}" for at, label in enumerate(track.labels, 1)]
            track.positions = ()
    if left_out:
        listed = ", ".join(f"{key} {everything[key].shape}" for key in left_out[:6])
        contents.notes.append(f"not taken as signals: {listed}{', ...' * (len(left_out) > 6)}")


def _belongs(key: str, rate: str, series: Mapping[str, np.ndarray]) -> bool:
    """Whether a rate is named for this array, or is in the struct whose longest array it is."""
    if shared_words(last(key), last(rate)):
        return True
    struct = key.rpartition(".")[0]
    lengths = [len(own) for other, own in series.items() if other.rpartition(".")[0] == struct]
    return struct == rate.rpartition(".")[0] != "" and len(series[key]) == max(lengths)


def _check_bulk(
    name: str, found: Mapping[str, np.ndarray], signals: list[str], times: Mapping[str, np.ndarray]
) -> None:
    """The signals are the bulk of a recording. If they are not, they are a program's settings."""
    size = sum(found[key].size for key in signals)
    length = max(max(found[key].shape) for key in signals)
    others = [key for key in found if key not in signals and found[key].dtype.kind not in "US"]
    largest = max(others, key=lambda key: found[key].size, default=None)
    if largest and found[largest].size > size and max(found[largest].shape) > length:
        what = "times with no signal" if largest in times else "not a continuous signal"
        raise InputError(
            f"{name}: its largest variable, {largest} {found[largest].shape}, is {what}: "
            "save arrays shaped (samples, channels) with their rate, or export it as EDF or CSV"
        )


def samples_first(array: np.ndarray, hints: Hints, lengths: set[int]) -> np.ndarray:
    """As (samples, channels): time runs along an axis as long as the stamps, else the longer."""
    if array.ndim == 1:
        return array[:, None]
    if hints.time_axis is not None:
        if hints.time_axis not in (0, 1):
            raise InputError(f"{option('time_axis')} must be 0 or 1, not {hints.time_axis}")
        return array.T if hints.time_axis else array
    stamped = [length in lengths for length in array.shape]
    transposed = stamped[1] if stamped[0] != stamped[1] else array.shape[1] > array.shape[0]
    return array.T if transposed else array


def as_floats(array: np.ndarray) -> np.ndarray:
    """Dates and durations become seconds."""
    if array.dtype.kind == "M":
        array = array - np.datetime64(0, "s")
    return array / np.timedelta64(1, "s") if array.dtype.kind == "m" else array.astype(float)


def _rows(array: np.ndarray, stamps: np.ndarray | None, first: int, end: int) -> np.ndarray:
    samples = as_floats(array[first:end])
    return samples if stamps is None else np.c_[as_floats(stamps[first:end]), samples]


def _times(name: str, series: Mapping[str, np.ndarray], hints: Hints) -> dict[str, np.ndarray]:
    vectors = {key: array for key, array in series.items() if array.ndim == 1}
    wanted = (hints.time_column or "").casefold()
    if named := {key: own for key, own in vectors.items() if key.casefold() == wanted}:
        return named
    if wanted not in ("", "none") and not wanted.isdigit():
        raise InputError(
            f"{name} has no {option('time_column')} {wanted!r}: try {', '.join(vectors)}"
        )
    return {
        key: array
        for key, array in vectors.items()
        if array.dtype.kind == "M"
        or (
            (is_time_label(last(key)) or any(map(_SHORT_TIME.fullmatch, words(last(key)))))
            and np.mean(np.diff(array.astype(float)) < 0) < 0.1
        )
    }


def _nearest(key: str, others: list[str]) -> str | None:
    """The one that goes with `key` by its name, as ecg_t with ecg; None if that is not clear."""
    ranked = sorted(others, key=lambda other: (-shared_words(key, other), len(words(other))))
    if not ranked:
        return None
    best = ranked[0]
    return best if len(ranked) == 1 or shared_words(key, best) or len(words(best)) == 1 else None
