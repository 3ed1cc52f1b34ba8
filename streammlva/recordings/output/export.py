"""Any recording as EDF, FIF, CSV, Parquet or WAV, a piece at a time."""

import csv
from collections import Counter
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numpy as np

from streammlva.errors import InputError, import_extra, option
from streammlva.recordings.output.edf import write_edf
from streammlva.recordings.output.fif import write_fif
from streammlva.recordings.output.grid import full_grid
from streammlva.recordings.output.tables import as_text
from streammlva.recordings.recording import Recording
from streammlva.recordings.selection import full_label
from streammlva.recordings.track import BLOCK_VALUES
from streammlva.recordings.units import is_unit

# Gives warnings.
Writer = Callable[[Path, Recording], list[str]]
_WAV_MAX_BYTES = 2**32 - 2**16


def writer_for(out: Path, recording: Recording) -> Writer:
    """By the suffix. What cannot be written is refused now, before any work is done."""
    name = out.name.lower()
    if name.endswith(".edf"):
        return write_edf
    if name.endswith((".csv", ".tsv")):
        return _write_text
    if name.endswith(".parquet"):
        import_extra("pyarrow", "parquet", f"{out} is Parquet, which")
        return _write_parquet
    if out.name.endswith((".fif", ".fif.gz")):
        import_extra("mne", "mne", f"{out} is FIF, which")
        full_grid(recording, "FIF")
        return write_fif
    if name.endswith(".wav"):
        import_extra("soundfile", "wav", f"{out} is WAV, which")
        if not (rate_hz := full_grid(recording, "WAV").rate_hz).is_integer():
            raise InputError(f"WAV cannot state a rate of {rate_hz:g} Hz: write EDF or CSV")
        return _write_wav
    raise InputError(
        f"cannot write {out.name}: end {option('out')} in .edf, .fif, .csv, .parquet or .wav"
    )


def frames(recording: Recording, with_units: bool) -> Iterator[Any]:
    """The samples as DataFrames, indexed by time. Channels of other rates leave cells empty."""
    import pandas as pd

    names, start = _column_names(recording, with_units), recording.start
    members = {
        track: [i for i, channel in enumerate(recording.channels) if channel.track is track]
        for track in recording.offsets_s
    }

    def pieces(track: Any) -> Iterator[Any]:
        for block in recording.blocks(track, members[track]):
            times_s = recording.offsets_s[track] + np.arange(block.first, block.end) / track.rate_hz
            # Starts are known to a microsecond at best, so tracks are matched no more finely.
            times_s = times_s.round(6 if len(members) > 1 and track.rate_hz < 1e4 else 12)
            if len(times_s):
                yield pd.DataFrame(block.samples, times_s, members[track])

    readers = {track: pieces(track) for track in members}
    held = {track: own for track in members if (own := next(readers[track], None)) is not None}
    while held:
        until_s = min(own.index[-1] for own in held.values())
        frame = pd.concat([own.loc[:until_s] for own in held.values()], axis=1, sort=True)
        for track, own in list(held.items()):
            rest = own[own.index > until_s]
            if (rest := rest if len(rest) else next(readers[track], None)) is None:
                del held[track]
            else:
                held[track] = rest
        if start and start.clock == "date":
            since_ns = (frame.index.to_numpy() * 1e9).round().astype(np.int64)
            index = pd.to_datetime(1000 * round(start.seconds * 1e6) + since_ns, utc=True)
        else:
            index = (frame.index + (start.seconds if start else 0.0)).round(9)
        frame = frame.reindex(columns=range(len(names))).set_axis(names, axis=1)
        yield frame.set_axis(index.rename("time" if index.dtype.kind == "M" else "time (s)"))


def _column_names(recording: Recording, with_units: bool) -> list[str]:
    counts, names = Counter(channel.label for channel in recording.channels), []
    for number, channel in enumerate(recording.channels, 1):
        name = channel.label if counts[channel.label] == 1 else full_label(channel)
        unit = f" ({channel.unit})" if with_units and is_unit(channel.unit) else ""
        names.append(f"{name}_{number}{unit}" if name + unit in names else name + unit)
    return names


def _write_text(path: Path, recording: Recording) -> list[str]:
    separator = "\t" if path.suffix.lower() == ".tsv" else ","
    with path.open("w", encoding="utf-8", newline="") as file:
        for number, frame in enumerate(frames(recording, with_units=True)):
            if frame.index.dtype.kind == "M":
                stamps = frame.index.tz_convert(None).round("us").to_numpy()
                texts = np.datetime_as_string(stamps, "us", "UTC")
                frame = frame.set_axis(texts).rename_axis("time")
            header = [*map(as_text, frame.columns)] if not number else False
            frame.to_csv(file, sep=separator, header=header, lineterminator="\n")
    return _write_markers(path, recording)


def _write_parquet(path: Path, recording: Recording) -> list[str]:
    import pyarrow as arrow
    from pyarrow import parquet

    tables = (
        arrow.Table.from_pandas(frame.reset_index(), preserve_index=False)
        for frame in frames(recording, with_units=True)
    )
    with parquet.ParquetWriter(path, (first := next(tables)).schema) as writer:
        writer.write_table(first)
        for table in tables:
            writer.write_table(table)
    return _write_markers(path, recording)


def _write_wav(path: Path, recording: Recording) -> list[str]:
    """As floats, unless it came from a WAV of integers and still fits them."""
    import soundfile

    grid = full_grid(recording, "WAV")
    extent = grid.extent()
    subtypes = {
        soundfile.info(name).subtype if contents.format == "WAV" else "FLOAT"
        for name, contents in recording.files.items()
    }
    fits = len(subtypes) == 1 and extent.lows.min() >= -1 and extent.highs.max() < 1
    subtype = min(subtypes) if fits and min(subtypes).startswith(("PCM", "DOUBLE")) else "FLOAT"
    width, step = len(grid.channels), max(1, BLOCK_VALUES // len(grid.channels))
    kind = "WAV" if 8 * width * grid.length < _WAV_MAX_BYTES else "RF64"
    with soundfile.SoundFile(path, "w", round(grid.rate_hz), width, subtype, format=kind) as file:
        for first in range(0, grid.length, step):
            file.write(np.nan_to_num(grid.rows(first, min(first + step, grid.length))))
    holed = ["WAV has no gaps, so missing samples are 0"] * any(extent.holes)
    return [*grid.warnings, *holed, *_write_markers(path, recording)]


def _write_markers(path: Path, recording: Recording) -> list[str]:
    """For formats that have no place for annotations."""
    if not recording.spans:
        return []
    beside = path.with_suffix(".markers.csv")
    with beside.open("w", encoding="utf-8", newline="") as file:
        rows = csv.writer(file, lineterminator="\n", quoting=csv.QUOTE_NONNUMERIC)
        rows.writerow(["time_s", "duration_s", "label", "channels"])
        for own in recording.spans:
            texts = map(as_text, (own.label, "|".join(own.channels)))
            rows.writerow([own.time_s, own.duration_s, *texts])
    return [f"its annotations are in {beside.name}"]
