"""Opens a recording: finds its files, and the reader for each."""

import logging
from collections.abc import Mapping, Sequence
from dataclasses import replace
from importlib import import_module
from operator import attrgetter
from pathlib import Path
from typing import Any

from streammlva.errors import InputError, option
from streammlva.recordings.hints import Hints
from streammlva.recordings.limits import check_rate
from streammlva.recordings.locating import files_of, format_of, is_pipe, name_of
from streammlva.recordings.recording import Channel, Recording
from streammlva.recordings.siblings import is_numbered_part, read_siblings
from streammlva.recordings.track import Contents, NoSignal, Start, Track

log = logging.getLogger(__name__)

# Imported on use: wfdb alone takes a second, and others may not be installed.
_READERS = {
    "edf": ("formats.edf", "read_edf"),
    "wfdb": ("formats.wfdb_record", "read_wfdb"),
    "numpy": ("formats.numpy_file", "read_numpy"),
    "matlab": ("formats.matlab", "read_matlab"),
    "xdf": ("formats.xdf", "read_xdf"),
    "mne": ("formats.mne_raw", "read_mne"),
    "seismic": ("formats.seismic", "read_seismic"),
    "ppd": ("formats.ppd", "read_ppd"),
    "biopac": ("formats.biopac", "read_biopac"),
    "wav": ("formats.wav", "read_wav"),
    "parquet": ("formats.parquet", "read_parquet"),
    "spreadsheet": ("formats.spreadsheet", "read_spreadsheet"),
    "text": ("text.delimited", "read_text"),
}
_STATE_THEIR_RATE = ("edf", "wfdb", "mne", "seismic", "ppd", "biopac", "wav")
# A file of these holds a whole session, so another with the same channels is another session.
_SESSIONS = ("edf", "wfdb", "mne", "seismic", "ppd", "biopac")
_DAY_S = 86400.0
# A stream may start this long after another has ended, and still be on the same clock.
_MAX_PAUSE_S = 60.0


def open_recording(paths: Path | str | Sequence[Path | str], **hints: Any) -> Recording:
    """Open a file, a folder, or several files recorded together; `-` is standard input.

    The keywords are the fields of `Hints`.
    """
    given = [Path(paths)] if isinstance(paths, Path | str) else [Path(path) for path in paths]
    stated = Hints(**hints)
    if len(given) > 1 and any(map(is_pipe, given)):
        raise InputError("a pipe cannot be lined up with other files: save it to a file first")
    found = list(dict.fromkeys(file for path in given for file in files_of(path)))
    files = _read_all(found, [path for path in given if path.is_dir()], stated)
    parts = {part.resolve() for contents in files.values() for part in contents.parts}
    found = [path for path in found if path.resolve() not in parts]
    groups = {name_of(path): _group(path, found) for path in found}
    files = {name: contents for name, contents in files.items() if name in groups}
    if not files:
        raise InputError(f"{given[0]} holds no recording: name a file, or the folder it is in")
    if len(given) == 1:
        _refuse_a_data_set(given[0], files)
    recording = assemble(files, groups, stated.start_together)
    if not stated.start_together:
        _check_assumed_rates(files)
    for name, contents in files.items():
        for warning in contents.warnings:
            log.warning("%s: %s", name, warning)
    if len(files) > len(given):
        log.info("one recording, of %s", ", ".join(Path(name).name for name in files))
    return recording


def assemble(
    files: dict[str, Contents], groups: Mapping[str, str], start_together: bool
) -> Recording:
    """Put what was read on one time axis. `groups` holds the short name of each file."""
    _use_measured_rates([track for contents in files.values() for track in contents.tracks])
    channels = [own for name in files for own in _channels(files[name], groups.get(name, ""))]
    return Recording(files, channels, start_offsets_s(files, start_together))


def _read(path: Path, hints: Hints) -> Contents:
    kind = format_of(path)
    module, function = _READERS[kind]
    read = getattr(import_module(f"streammlva.recordings.{module}"), function)
    try:
        contents = read(path, hints)
    except MemoryError:
        raise InputError(f"{path} does not fit in memory: export it as EDF or CSV") from None
    if not contents.tracks:
        raise NoSignal(f"{path} holds no samples: export it again")
    rates_hz = {track.rate_hz for track in contents.tracks}
    for rate_hz in rates_hz:
        check_rate(f"{path}: its rate", rate_hz)
    if (
        kind in _STATE_THEIR_RATE
        and not hints.one_of_several
        and hints.rate_hz not in (None, *rates_hz)
    ):
        contents.warnings.append(f"{option('rate_hz')} is not used, since the file states its own")
    return contents


def _read_all(paths: list[Path], folders: list[Path], hints: Hints) -> dict[str, Contents]:
    def read(path: Path, hints: Hints) -> Contents | None:
        try:
            return _read(path, hints)
        except NoSignal as error:
            if path.parent not in folders:
                raise
            log.warning("left out: %s", error)
            return None

    found = read_siblings(paths, read, replace(hints, one_of_several=len(paths) > 1))
    return {name_of(path): contents for path, contents in found.items()}


def _check_assumed_rates(files: dict[str, Contents]) -> None:
    """A slow sensor that is read at a fast one's --rate ends far too early."""
    lengths_s = {
        (name, track): (track.length or 0) / track.rate_hz
        for name, contents in files.items()
        for track in contents.tracks
    }
    longest_s = max(lengths_s.values())
    for (name, track), length_s in lengths_s.items():
        if track.rate_assumed and length_s < 0.55 * longest_s:
            raise InputError(
                f"{name}: at {option('rate_hz')} {track.rate_hz:g}, {track.labels[0]} lasts "
                f"{length_s:g} s of {longest_s:g} s: give it a time column or a rate of its own, "
                f"or add {option('start_together')} if it did end early"
            )


def _refuse_a_data_set(folder: Path, files: dict[str, Contents]) -> None:
    """Sessions and parts follow one another. Phone sensors, which all use x, y, z, do not."""
    first_with: dict[frozenset[str], str] = {}
    for name, contents in files.items():
        labels = {label.casefold() for track in contents.tracks for label in track.labels}
        serial = len(files) > 1 and (
            format_of(Path(name)) in _SESSIONS or is_numbered_part(Path(name).name)
        )
        if serial and (other := first_with.setdefault(frozenset(labels), name)) != name:
            raise InputError(
                f"{folder} seems to hold separate recordings, since {Path(other).name} and "
                f"{Path(name).name} have the same channels: name each file, or join files "
                "recorded together by --with"
            )


def _use_measured_rates(tracks: list[Track]) -> None:
    """Tracks on separate clocks stay aligned only at their measured rates, not nominal ones."""
    if len({track.measured_hz for track in tracks}) > 1:
        for track in tracks:
            track.rate_hz = track.measured_hz or track.rate_hz


def _group(path: Path, paths: list[Path]) -> str:
    """The shortest name that tells a file from the recording's others."""
    if len(paths) == 1:
        return ""
    for naming in map(attrgetter, ("stem", "name", "parent.name")):
        if len({naming(other).casefold() for other in paths}) == len(paths) and naming(path):
            return naming(path)
    return str(path)


def _channels(contents: Contents, file_group: str) -> list[Channel]:
    columns = [(track, column) for track in contents.tracks for column in range(len(track.labels))]
    columns.sort(key=lambda pair: pair[0].positions[pair[1]] if pair[0].positions else 0)
    return [
        Channel(
            label=track.labels[column] or f"channel_{number}",
            rate_hz=track.rate_hz,
            unit=track.units[column],
            group=":".join(filter(None, [file_group, track.group])),
            auxiliary=column in track.auxiliary,
            track=track,
            column=column,
            kinds=track.kinds[column] if track.kinds else (),
            bad=column in track.bad,
        )
        for number, (track, column) in enumerate(columns, 1)
    ]


def start_offsets_s(files: Mapping[str, Contents], start_together: bool) -> dict[Track, float]:
    """When each track starts, in seconds from the start of the first."""
    for contents in files.values():
        _join_unrelated_clocks(contents)
    starts = {name: min(t.start or Start() for t in own.tracks) for name, own in files.items()}
    files_s = dict.fromkeys(files, 0.0) if start_together else _on_one_clock(starts)
    offsets_s = {
        track: files_s[name] + ((track.start or Start()).seconds - starts[name].seconds)
        for name, contents in files.items()
        for track in contents.tracks
    }
    latest = max(files_s, key=files_s.__getitem__)
    for name, contents in files.items():
        end_s = max(offsets_s[t] + (t.length or 0) / t.rate_hz for t in contents.tracks)
        if name != latest and end_s <= files_s[latest]:
            raise InputError(
                f"{name} ends {files_s[latest] - end_s:g} s before {latest} starts: if they were "
                f"recorded together on different clocks, add {option('start_together')}"
            )
    return offsets_s


def _join_unrelated_clocks(contents: Contents) -> None:
    """A track that lies far from its file's longest was stamped by another clock."""
    lengths_s = {track: (track.length or 0) / track.rate_hz for track in contents.tracks}
    main = max(lengths_s, key=lengths_s.__getitem__)
    main_start = main.start or Start()
    for track in contents.tracks:
        apart_s = (track.start or Start()).seconds - main_start.seconds
        if abs(apart_s) > 2 * lengths_s[main] + _MAX_PAUSE_S:
            track.start = main_start
            contents.warnings.append(
                f"{track.group or track.labels[0]} is stamped {abs(apart_s):.3g} s away from "
                f"{main.group or main.labels[0]}, so their clocks are unrelated: they are taken "
                "to start together, and may be out of step"
            )


def _on_one_clock(starts: Mapping[str, Start]) -> dict[str, float]:
    clocks = {start.clock: name for name, start in starts.items()}
    if "elapsed" in clocks and len(clocks) > 1:
        raise InputError(
            f"{clocks.get('date') or clocks['day']} says when it starts and {clocks['elapsed']} "
            f"does not: if they start at the same moment, add {option('start_together')}"
        )
    first_s = next(iter(starts.values())).seconds
    apart_s = {name: start.seconds - first_s for name, start in starts.items()}
    if "day" in clocks:  # with no date, assume that the starts are within 12 h
        apart_s = {name: (s + _DAY_S / 2) % _DAY_S - _DAY_S / 2 for name, s in apart_s.items()}
    return {name: s - min(apart_s.values()) for name, s in apart_s.items()}
