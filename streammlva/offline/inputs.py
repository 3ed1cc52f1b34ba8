"""Opens whatever `process` or `clean` is given as a recording, and picks its channels."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import fields, replace
from numbers import Integral
from pathlib import Path
from typing import Any

import numpy as np

from streammlva.errors import InputError
from streammlva.offline.objects import array_contents, contents_of, kind_of
from streammlva.offline.playback import RecordedRun, find_run
from streammlva.recordings.formats.frame import label_of
from streammlva.recordings.hints import Hints
from streammlva.recordings.limits import check_rate
from streammlva.recordings.reader import assemble, open_recording
from streammlva.recordings.recording import Recording
from streammlva.recordings.selection import Named, default_sensors, listing, resolve_channels
from streammlva.recordings.source import Source
from streammlva.recordings.tables.roles import is_time_label
from streammlva.recordings.track import Contents, Start
from streammlva.recordings.units import label_and_unit
from streammlva.stream.preset import Preset

# A label, a glob, a type, a position from 0, or a list of those.
Channels = str | int | Sequence[str | int]
Rates = float | Mapping[str, float] | None
HINTS = [field.name for field in fields(Hints)]


def open_data(
    data: Any,
    rate_hz: Rates,
    sensors: Mapping[str, Channels] | None,
    preset: Preset,
    hints: Mapping[str, Any],
) -> tuple[Source | RecordedRun, list[str]]:
    """The source, and its reader's warnings. `hints` holds fields of `Hints`."""
    if isinstance(data, Mapping):
        if sensors is not None:
            raise InputError("a dict holds one array for each sensor: leave out sensors")
        recording, picked = _open_dict(data, rate_hz, Hints(**hints))
    elif isinstance(data, str | os.PathLike) and (run := find_run(Path(data))):
        if sensors is not None:
            raise InputError("a daemon's recording has its own sensors: leave out sensors")
        return run, []
    else:
        recording = open_any(data, {**hints, "rate_hz": as_rate(rate_hz)})
        if sensors is not None:
            picked = pick_channels(sensors, recording.channels, names_of(data))
        else:
            picked = default_sensors(recording.channels, preset.pick_leads)
    return Source(recording, picked), recording.warnings


def paths_of(data: Any) -> list[Path]:
    """Empty unless the data is a path, or a list of them."""
    paths = data if isinstance(data, list | tuple) else [data]
    named = all(isinstance(path, str | os.PathLike) for path in paths)
    return [Path(path).expanduser() for path in paths] if named else []


def names_of(data: Any) -> list[Any] | None:
    return list(data.columns) if kind_of(data) == "DataFrame" else None


def open_any(data: Any, hints: Mapping[str, Any]) -> Recording:
    if paths := paths_of(data):
        return open_recording(paths, **hints)
    stated = Hints(**hints)
    if kind_of(data) in ("DataFrame", "Raw", "Stream"):
        contents = contents_of(data, stated)
    elif isinstance(data, np.ndarray) and data.ndim == 2:
        contents = array_contents("the array", data, stated.rate_hz)
    else:
        raise InputError(
            f"cannot process this {type(data).__name__}: give a path, a DataFrame, an MNE Raw, an "
            'ObsPy Stream, or a dict of arrays such as {"first": a, "second": b}'
        )
    return assemble({contents.format: contents}, {}, stated.start_together)


def as_rate(rate_hz: Any) -> float | None:
    """A number, also as NumPy and MATLAB files give one: in an array."""
    if rate_hz is None:
        return None
    own = np.asarray(rate_hz)
    if own.size != 1 or own.dtype.kind not in "iuf":
        raise InputError("rate_hz must be one number, or for a dict of arrays a dict of numbers")
    check_rate("rate_hz", float(own.item()))
    return float(own.item())


def pick_channels(
    sensors: Mapping[str, Channels], channels: Sequence[Named], names: Sequence[Any] | None = None
) -> dict[str, list[int]]:
    """Each sensor's positions in `channels`. A whole number counts among a frame's `names`."""
    if not isinstance(sensors, Mapping):
        raise InputError('sensors must be a dict, such as {"first": "a", "second": ["b", "c"]}')

    def positions(item: Any) -> list[int]:
        if not isinstance(item, Integral):
            return resolve_channels(label_of(item), channels)
        count = len(channels if names is None else names)
        if names is not None and item in names:
            item = list(names).index(item)
        if not -count <= int(item) < count:
            raise InputError(f"there is no channel at position {item}: give 0 to {count - 1}")
        if names is None:
            return [int(item) % count]
        label, unit = label_and_unit(label_of(names[int(item)]))
        found = [
            i for i, own in enumerate(channels) if own.label == label and unit in ("", own.unit)
        ]
        if len(found) != 1:
            raise InputError(f"column {label!r} is no signal, or shares its name with another")
        return found

    picked = {}
    for name, items in sensors.items():
        listed = [items] if isinstance(items, str | Integral) else items
        picked[str(name)] = list(dict.fromkeys(i for item in listed for i in positions(item)))  # type: ignore[union-attr]
        if not picked[str(name)]:
            raise InputError(f"{name!r} has no channels: pick from {listing(channels)}")
    return picked


def _open_dict(
    data: Mapping[str, Any], rate_hz: Rates, hints: Hints
) -> tuple[Recording, dict[str, list[int]]]:
    rates = dict(rate_hz) if isinstance(rate_hz, Mapping) else dict.fromkeys(data, rate_hz)
    if rates.keys() != data.keys():
        raise InputError(f"the rates are for {list(rates)}: give one for each of {list(data)}")
    if not data:
        raise InputError("the dict is empty: give an array for each of two or more sensors")
    files = {
        str(name): _sensor(str(name), own, replace(hints, rate_hz=as_rate(rates[name])))
        for name, own in data.items()
    }
    _start_by_row_labels(files, list(data.values()))
    tracks = [track for contents in files.values() for track in contents.tracks]
    first = min((track.start for track in tracks if track.start), default=None)
    for track in tracks:  # an array has no stamps, so it starts with the rest
        track.start = track.start or first
    recording = assemble(files, {}, hints.start_together)
    sensors = {}
    for name, contents in files.items():
        own = [
            i for i, channel in enumerate(recording.channels) if channel.track in contents.tracks
        ]
        sensors[name] = [i for i in own if not recording.channels[i].auxiliary] or own
    return recording, sensors


def _sensor(name: str, samples: Any, hints: Hints) -> Contents:
    what, kind = f"sensor {name!r}", kind_of(samples)
    labels = [label_of(key) for key in names_of(samples) or ()]
    if kind in ("Series", "DataFrame"):
        frame = samples.to_frame("signal") if kind == "Series" else samples
        if not _is_plain(frame):
            contents = contents_of(frame, hints, what)
            for track in contents.tracks if kind == "Series" else ():
                track.labels[0] = name
            return contents
        samples = frame.to_numpy(float, na_value=np.nan)
    contents = array_contents(what, samples, hints.rate_hz)
    count = len(contents.tracks[0].labels)
    numbered = [name] if count == 1 else [f"{name}_{number + 1}" for number in range(count)]
    contents.tracks[0].labels = labels or numbered
    return contents


def _is_plain(frame: Any) -> bool:
    """Whether it holds only numbers, and has neither a time nor a hole in its index."""
    index = frame.index
    counted = index.dtype.kind in "iu" and len(np.unique(np.diff(index))) <= 1
    named = any(is_time_label(label_of(key)) for key in (index.name, *frame.columns))
    return counted and not named and all(own.kind in "biuf" for own in frame.dtypes)


def _start_by_row_labels(files: Mapping[str, Contents], given: Sequence[Any]) -> None:
    """Columns that were cut from one table at different rows keep that table's row numbers."""
    tracks = [contents.tracks[0] for contents in files.values()]
    if any(track.start or track.rate_hz != tracks[0].rate_hz for track in tracks):
        return
    indices = [own.index for own in given if kind_of(own) in ("Series", "DataFrame")]
    if len(indices) < len(given) or any(index.dtype.kind not in "iu" for index in indices):
        return
    if len({index[0] for index in indices}) == 1:
        return
    if len(set(map(len, indices))) == 1:
        text = "the indices start at different rows, but are as long: rows are paired by position"
        next(iter(files.values())).warnings.append(text)
        return
    for track, index in zip(tracks, indices, strict=True):
        track.start = Start(index[0] / np.diff(index).min(initial=2**62) / track.rate_hz)
