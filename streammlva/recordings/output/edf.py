"""A recording as EDF+, a few records at a time. edfio would need all of it in memory."""

import math
import re
from collections import defaultdict
from collections.abc import Iterator, Sequence
from datetime import UTC, datetime, timedelta
from pathlib import Path

import numpy as np

from streammlva.recordings.limits import is_mostly_gap
from streammlva.recordings.output import edf_header
from streammlva.recordings.output.edf_header import Scale, Signal
from streammlva.recordings.output.grid import Extent, Grid, gap_annotations
from streammlva.recordings.recording import Recording
from streammlva.recordings.track import BLOCK_VALUES, Annotation

# A record holds a whole number of each channel's samples; 60 s serves every rate like 33.33 Hz.
_MIN_RECORD_S, _MAX_RECORD_S = 0.01, 60
# Room for a record's own onset.
_ONSET_BYTES = 24


def write_edf(path: Path, recording: Recording, transducer: str = "") -> list[str]:
    """Gives warnings. `transducer` goes before each channel's group in that field."""
    grids = [Grid(recording, track) for track in recording.offsets_s]
    extents = [grid.extent() for grid in grids]
    record_s = _record_s([grid.rate_hz for grid in grids], [grid.length for grid in grids])
    counts = [round(grid.rate_hz * float(record_s)) for grid in grids]
    runs = _record_runs(extents, counts)
    records = np.concatenate([np.arange(*run) for run in runs])
    ends = [runs[-1][1] * count for count in counts]

    signals: dict[int, Signal] = {}
    channels = recording.channels
    labels = edf_header.distinct_labels([c.label for c in channels], [c.group for c in channels])
    for grid, extent, count in zip(grids, extents, counts, strict=True):
        for at, i in enumerate(grid.channels):
            low, high = float(extent.lows[at]), float(extent.highs[at])
            scale = edf_header.scale_for(low, high, channels[i].unit, extent.whole[at])
            signals[i] = Signal(labels[i], transducer + channels[i].group, scale, count)

    stated = recording.start
    start_s = stated.seconds if stated and stated.clock != "elapsed" else 0.0
    start = datetime.fromtimestamp(0, UTC) + timedelta(seconds=start_s)
    shift_s = start.microsecond / 1e6
    renamed = {channel.label: label for channel, label in zip(channels, labels, strict=True)}
    spans = [
        own._replace(channels=tuple(renamed[name] for name in own.channels if name in renamed))
        for own in recording.spans
        if not own.channels or renamed.keys() & own.channels
    ]
    spans += gap_annotations(grids, extents, ends, labels)
    notes = _notes(spans, records * float(record_s), shift_s)
    note_bytes = 2 * math.ceil((_ONSET_BYTES + max(map(len, notes.values()), default=0)) / 2)
    ordered = [signals[i] for i in sorted(signals)]
    ordered.append(Signal("EDF Annotations", "", Scale("", 1, "-1", "1"), note_bytes // 2))
    continuous, written = len(runs) == 1, 0
    with path.open("wb") as file:
        file.write(edf_header.header(ordered, start, len(records), record_s, continuous))
        for first, end in _batches(runs, sum(signal.per_record for signal in ordered)):
            parts = {}
            for grid, count in zip(grids, counts, strict=True):
                rows = grid.rows(first * count, end * count)
                for i, values in zip(grid.channels, rows.T, strict=True):
                    parts[i] = signals[i].scale.counts(values).reshape(-1, count)
            samples = np.hstack([parts[i] for i in sorted(parts)])
            for record, row in enumerate(samples, first):
                onset = f"{_seconds(shift_s + record * float(record_s))}\x14\x14\0".encode()
                file.write(
                    row.tobytes() + (onset + notes.get(written, b"")).ljust(note_bytes, b"\0")
                )
                written += 1
    leap = "its time leaps, so it is EDF+D: some programs, MNE among them, close up such gaps"
    return [] if continuous else [leap]


def _record_s(rates_hz: Sequence[float], lengths: Sequence[int]) -> str:
    """The duration that states the rates best. Of several, one that needs no padding, near 1 s."""
    slowest_hz = min(rates_hz)
    longest_s = min(_MAX_RECORD_S, max(np.divide(lengths, rates_hz)))
    most = min(math.ceil(longest_s * slowest_hz), 2**20)
    counts = np.arange(min(math.ceil(_MIN_RECORD_S * slowest_hz), most), most + 1)
    exact_s = np.r_[counts / slowest_hz, np.arange(1, math.ceil(longest_s) + 1)]
    scales = 10.0 ** (edf_header.NUMBER_WIDTH - 2 - np.floor(np.log10(np.maximum(exact_s, 1))))
    durations_s = np.round(exact_s * scales) / scales
    per_record = np.round(np.outer(durations_s, rates_hz))
    misfit = np.abs(per_record / durations_s[:, None] / rates_hz - 1).max(axis=1)
    padded = (np.array(lengths) % np.maximum(per_record, 1)).any(axis=1)
    keys = np.abs(np.log(durations_s)), durations_s % 1 > 0, padded, misfit > 0, misfit.round(7)
    return f"{durations_s[np.lexsort(keys)[0]]:.7g}"


def _record_runs(extents: Sequence[Extent], counts: Sequence[int]) -> list[tuple[int, int]]:
    """The records to write: all, unless nearly all would be empty."""
    held = sorted(
        (first // count, -(-end // count))
        for extent, count in zip(extents, counts, strict=True)
        for first, end in extent.runs
    )
    runs = [(0, 1)]
    for first, end in held:
        if first > runs[-1][1]:
            runs.append((first, end))
        runs[-1] = runs[-1][0], max(end, runs[-1][1])
    values = sum(count * len(own.lows) for own, count in zip(extents, counts, strict=True))
    filled, total = sum(end - first for first, end in runs), runs[-1][1]
    return runs if is_mostly_gap(filled * values, total * values) else [(0, total)]


def _batches(runs: Sequence[tuple[int, int]], values: int) -> Iterator[tuple[int, int]]:
    step = math.ceil(BLOCK_VALUES / values)
    return ((at, min(at + step, end)) for first, end in runs for at in range(first, end, step))


def _notes(spans: Sequence[Annotation], onsets_s: np.ndarray, shift_s: float) -> dict[int, bytes]:
    """By the position of their record. Every record is as large as the fullest, so they spread."""
    texts = []
    for own in sorted(spans):
        length = f"\x15{_seconds(own.duration_s)[1:]}" * (own.duration_s > 0)
        for label in [f"{own.label}@@{name}" for name in own.channels] or [own.label]:
            label = re.sub(r"[\0\x14\x15]", " ", label)
            text = f"{_seconds(shift_s + own.time_s)}{length}\x14{label}\x14\0"
            texts.append(text.encode(errors="replace"))
    notes: dict[int, bytes] = defaultdict(bytes)
    for number, content in enumerate(texts):
        notes[number * len(onsets_s) // len(texts)] += content
    return notes


def _seconds(time_s: float) -> str:
    return f"{time_s:+.6f}".rstrip("0").rstrip(".")
