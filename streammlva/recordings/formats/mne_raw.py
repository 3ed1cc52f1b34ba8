"""BrainVision, FIF, EEGLAB, GDF and SNIRF, through MNE, which gives values in SI units."""

import io
import re
import shutil
import tempfile
import warnings
from collections.abc import Iterator, Sequence
from contextlib import redirect_stdout
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from streammlva.errors import InputError, import_extra
from streammlva.recordings.formats.fnirs import separation
from streammlva.recordings.hints import Hints
from streammlva.recordings.marks import is_join, join_warnings
from streammlva.recordings.tables.roles import is_auxiliary
from streammlva.recordings.track import (
    BLOCK_VALUES,
    Annotation,
    Block,
    Contents,
    Gaps,
    MneHeader,
    Read,
    Start,
    Track,
)

_FORMATS = {".vhdr": "BrainVision", ".set": "EEGLAB", ".gdf": "GDF", ".snirf": "SNIRF"}
# By FIFF's codes.
_UNITS = {107: "V", 112: "T", 201: "T/m", 6: "M", 114: "°C", 110: "S"}
_NO_SIGNAL = ("stim", "syst", "ias", "exci", "chpi", "dipole", "gof")
# MNE's warnings about these say nothing of the samples.
_HARMLESS = re.compile(
    r"naming conventions|coordinate|positions|head radius|montage|fiducial|2D location", re.I
)


def read_mne(path: Path, hints: Hints) -> Contents:
    raw, said = load_raw(path)
    kind = _FORMATS.get(path.suffix.lower(), "FIF")
    contents = raw_contents(raw, kind)
    contents.parts = [Path(file) for file in raw.filenames[1:]]
    for text in said:
        (contents.notes if _HARMLESS.search(text) else contents.warnings).append(text)
    if kind == "BrainVision" and contents.tracks:
        _apply_header(path, raw, contents)
    return contents


def load_raw(path: Path) -> tuple[Any, list[str]]:
    """The `Raw`, and what MNE warned of."""
    kind = _FORMATS.get(path.suffix.lower(), "FIF")
    mne = import_extra("mne", "mne", f"{path} is {kind}, which")
    read = getattr(mne.io, f"read_raw_{kind.lower()}")
    if kind == "FIF":
        read = partial(read, allow_maxshield="yes", on_split_missing="warn")
    elif kind == "SNIRF":
        read = partial(_read_snirf, import_extra("h5py", "snirf", f"{path} is SNIRF, which"), read)
    try:
        # MNE logs to standard output, which may be a pipe of results.
        with (
            warnings.catch_warnings(record=True, action="always") as caught,
            redirect_stdout(io.StringIO()),
        ):
            raw = read(path, verbose="warning")
    except MemoryError:
        raise
    except Exception as error:  # MNE's readers fail with errors of every type
        cause = " ".join(str(error).split())
        raise InputError(f"{path} cannot be read as continuous {kind} ({cause})") from error
    said = (" ".join(str(own.message).split()) for own in caught if own.category is RuntimeWarning)
    return raw, list(dict.fromkeys(said))


def _read_snirf(h5py: Any, read: Any, path: Path, **options: Any) -> Any:
    """Homer3 writes the position of a lone source or detector as a vector, and MNE needs a row."""
    with h5py.File(path) as file:
        probe = file["nirs/probe"]
        flat = {key: own[()] for key, own in probe.items() if "Pos" in key and own.ndim == 1}
    if not flat:
        return read(path, **options)
    with tempfile.TemporaryDirectory() as folder:
        with h5py.File(copy := shutil.copyfile(path, Path(folder, path.name)), "r+") as file:
            for key, position in flat.items():
                del file["nirs/probe"][key]
                file["nirs/probe"][key] = position[None]
        raw = read(copy, preload=True, **options)
    raw.filenames = [path]
    return raw


def _apply_header(path: Path, raw: Any, contents: Contents) -> None:
    """MNE takes BrainVision's length from the data file, and drops units other than volts."""
    content, track = path.read_bytes(), contents.tracks[0]
    text = content.decode("utf-8" if b"=UTF-8" in content else "latin-1", "replace")
    stated = re.search(r"^DataPoints\s*=\s*(\d+)", text, re.MULTILINE | re.IGNORECASE)
    if stated and int(stated[1]) not in (0, raw.n_times):
        counts = f"{raw.n_times} samples of {stated[1]}"
        if re.search(r"^DataOrientation\s*=\s*VECTORIZED", text, re.MULTILINE | re.IGNORECASE):
            raise InputError(
                f"{path} is stored channel by channel, and its data file has room for {counts}: "
                "copy it again"
            )
        contents.warnings.append(
            f"{'cut off: ' * (int(raw.n_times) < int(stated[1]))}read {counts}"
        )
    elif re.search(r"^DataFormat\s*=\s*BINARY", text, re.MULTILINE | re.IGNORECASE):
        row_bytes = len(track.labels) * (2 if raw.orig_format == "short" else 4)
        if Path(raw.filenames[0]).stat().st_size % row_bytes:
            contents.warnings.append(f"cut off within a sample: read the {raw.n_times} whole ones")
    infos = text.partition("[Channel Infos]")[2].partition("\n[")[0]
    for number, unit in re.findall(r"^Ch(\d+)=(?:[^,\n]*,){3}([^,\r\n]+)", infos, re.MULTILINE):
        if (at := int(number) - 1) < len(track.units) and not track.units[at]:
            is_scaled = raw.info["chs"][at]["range"] != 1  # as from uS to S
            track.units[at] = unit.strip()[1:] if is_scaled else unit.strip()


def raw_contents(raw: Any, kind: str) -> Contents:
    rate_hz, length = raw.info["sfreq"], _readable_length(raw)
    is_single = raw.orig_format in ("single", "short")
    header = MneHeader(raw.info.copy(), raw.annotations.copy(), int(raw.first_samp), is_single)
    contents = Contents(format=kind, tracks=[], header=header)
    if length < raw.n_times:
        contents.warnings.append(f"cut off: read {length} samples of {raw.n_times}")
    events = []
    for own in raw.annotations:
        time_s, label = float(own["onset"] - raw.first_time), str(own["description"])
        joins = is_join(label, time_s - 1 / rate_hz)
        channels = tuple(map(str, own.get("ch_names", ())))
        events.append(Annotation(time_s, label, float(own["duration"]), channels, joins))
    contents.annotations = events.copy
    contents.warnings += join_warnings(events)
    skips, gaps, end = [], Gaps(), 0
    for own in sorted(own for own in events if own.label.upper() == "BAD_ACQ_SKIP"):
        first = max(end, round(own.time_s * rate_hz))  # MNE fills these with zeros
        end = max(first, min(length, round((own.time_s + own.duration_s) * rate_hz)))
        skips.append((first, end))
        gaps.add(first, end - first)
    track = info_track(raw.info, length, partial(_blocks, raw, length, skips))
    if date := raw.info["meas_date"]:
        track.start = Start(date.timestamp() + raw.first_time, "date")
    track.gaps = gaps
    contents.tracks += [track] * (length > 0)
    return contents


def info_track(info: Any, length: int, read: Read) -> Track:
    """The channels that an MNE `Info` describes."""
    names, types = list(info["ch_names"]), info.get_channel_types()
    return Track(
        labels=names,
        units=[_UNITS.get(int(channel["unit"]), "") for channel in info["chs"]],
        rate_hz=float(f"{info['sfreq']:.12g}"),
        length=length,
        read=read,
        auxiliary=frozenset(
            at for at, name in enumerate(names) if types[at] in _NO_SIGNAL or is_auxiliary(name)
        ),
        kinds=[_kinds(kind, own["loc"]) for kind, own in zip(types, info["chs"], strict=True)],
        bad=frozenset(map(names.index, info["bads"])),
    )


def _kinds(kind: str, location: np.ndarray) -> tuple[str, ...]:
    if kind in ("hbo", "hbr") or kind.startswith("fnirs"):
        return *separation(location[3:6], location[6:9]), kind, "fnirs"
    return (kind, "meg") if kind in ("mag", "grad") else (kind,)


def _readable_length(raw: Any) -> int:
    """A header may count more samples than its data file holds."""
    low, high = 0, int(raw.n_times)
    end = high
    while low < high:
        try:
            raw.get_data([0], end - 1, end, verbose="critical")
            low = end
        except (ValueError, RuntimeError, OSError, AssertionError):
            high = end - 1
        end = (low + high + 1) // 2
    return low


def _blocks(
    raw: Any, length: int, skips: list[tuple[int, int]], columns: Sequence[int]
) -> Iterator[Block]:
    step, start = max(1, BLOCK_VALUES // len(raw.ch_names)), 0
    for end, resumed in [*skips, (length, length)]:
        for first in range(start, min(end, length), step):
            stop = min(first + step, end, length)
            samples = raw.get_data(np.array(columns or [0]), first, stop, verbose="critical").T
            yield Block(first, samples[:, : len(columns)])
        start = resumed
