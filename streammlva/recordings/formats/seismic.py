"""miniSEED and SAC, and any `Stream`, through ObsPy. Values stay in counts."""

import warnings
from collections.abc import Iterator, Sequence
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from streammlva.errors import InputError, import_extra
from streammlva.recordings.hints import Hints
from streammlva.recordings.track import BLOCK_VALUES, Block, Contents, Start, Track

# A trace, the index of its first sample on its channel's grid, and how many an earlier one covers.
Placed = tuple[Any, int, int]


def read_seismic(path: Path, hints: Hints) -> Contents:
    stream, said = load_stream(path)
    contents = stream_contents(stream, stream[0].stats._format if stream else "miniSEED")
    contents.warnings += said
    return contents


def load_stream(path: Path) -> tuple[Any, list[str]]:
    """The `Stream`, and what ObsPy warned of."""
    with warnings.catch_warnings(action="ignore", category=DeprecationWarning):
        obspy = import_extra("obspy", "seismic", f"{path} is miniSEED or SAC, which")
    kind = "SAC" if path.suffix.lower() == ".sac" else "MSEED"
    try:
        # Given a name, ObsPy would take it for a glob or an address; given no format, try pickle.
        with path.open("rb") as file, warnings.catch_warnings(record=True, action="always") as told:
            stream = obspy.read(file, kind)
    except MemoryError:
        raise
    except Exception as error:  # some of ObsPy's are plain exceptions
        cause = " ".join(str(error).split())
        raise InputError(f"{path} is not a whole {kind} file ({cause}): copy it again") from error
    said = [" ".join(str(own.message).split()) for own in told if _concerns_samples(own)]
    if kind == "MSEED" and path.stat().st_size % min(t.stats.mseed.record_length for t in stream):
        said.append("cut off within a record: read the whole ones")
    return stream, list(dict.fromkeys(said))


def _concerns_samples(told: warnings.WarningMessage) -> bool:
    """SAC's spacing is a 32-bit float, and ObsPy warns each time that it rounds one."""
    return issubclass(told.category, UserWarning) and "Sample spacing" not in str(told.message)


def stream_contents(stream: Any, kind: str) -> Contents:
    """A track for each channel, with the time between its traces as gaps."""
    contents = Contents(format=kind, tracks=[])
    for placed in placed_traces(stream):
        trace, end = placed[0][0], 0
        track = Track(
            labels=[trace.id],
            units=[""],
            rate_hz=float(trace.stats.sampling_rate),
            length=max(first + len(own) for own, first, _ in placed),
            read=partial(_blocks, placed),
            start=Start(trace.stats.starttime.timestamp, "date"),
            kinds=[(trace.stats.channel,) if trace.stats.channel else ()],
        )
        for own, first, _ in placed:
            track.gaps.add(end, first - end)
            end = max(end, first + len(own))
        if covered := sum(count for *_, count in placed):
            contents.warnings.append(f"{trace.id} overlaps itself by {covered} samples")
        contents.tracks.append(track)
    return contents


def placed_traces(stream: Any) -> list[list[Placed]]:
    """Each channel's traces in time order. Logs and empty traces are no channels."""
    channels: dict[tuple[str, float], list[Any]] = {}
    for trace in stream:
        if len(trace) and trace.stats.sampling_rate > 0 and trace.data.dtype.kind in "iuf":
            channels.setdefault((trace.id, trace.stats.sampling_rate), []).append(trace)
    found = []
    for (_, rate_hz), traces in channels.items():
        traces.sort(key=lambda trace: trace.stats.starttime)
        placed, end = [], 0
        for trace in traces:
            first = round((trace.stats.starttime - traces[0].stats.starttime) * rate_hz)
            placed.append((trace, first, min(len(trace), max(0, end - first))))
            end = max(end, first + len(trace))
        found.append(placed)
    return found


def _blocks(placed: list[Placed], columns: Sequence[int]) -> Iterator[Block]:
    for trace, first, covered in placed:
        for at in range(covered, len(trace), BLOCK_VALUES):
            samples = np.ma.filled(trace.data[at : at + BLOCK_VALUES].astype(float), np.nan)
            yield Block(first + at, samples[:, None][:, columns])
