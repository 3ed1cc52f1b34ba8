"""Puts what `clean` made of a caller's object into a copy of it."""

from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np

from streammlva.errors import InputError
from streammlva.offline.stretches import Job
from streammlva.recordings.edits import Edit, Edits, edited_cells
from streammlva.recordings.formats.mne_raw import info_track
from streammlva.recordings.formats.seismic import placed_traces
from streammlva.recordings.mixing import Interpolator
from streammlva.recordings.reader import assemble
from streammlva.recordings.recording import Recording
from streammlva.recordings.track import Annotation, Block, Contents


def edits_of(job: Job) -> Edits:
    channels = job.recording.channels
    return {
        track: Edit([channels[i].column for i in picks], list(job.removed(track)).__iter__)
        for track, picks in job.picks.items()
    }


def like_array(given: Any, rows: np.ndarray) -> np.ndarray:
    """The rows in the shape of what was given, with its precision and its mask."""
    given = np.asanyarray(given)
    own = rows.reshape(given.shape).astype(
        given.dtype if given.dtype.kind == "f" else float, copy=False
    )
    if isinstance(given, np.ma.MaskedArray):
        return np.ma.array(np.where(given.mask, given.data, own), mask=given.mask.copy())
    return own


def cleaned_array(array: Any, job: Job) -> np.ndarray:
    rows = np.array(array, float)
    for edit in edits_of(job).values():
        for block in edit.removed():
            rows[block.first : block.end, edit.columns] -= block.samples
    return like_array(array, rows)


def cleaned_frame(frame: Any, job: Job) -> Any:
    (contents,) = job.recording.files.values()
    if not all(track.positions for track in contents.tracks):
        raise InputError(
            "each row of the DataFrame names its sensor: give each a column of its own, as by "
            ".pivot()"
        )
    batches = list(edited_cells(contents.table, edits_of(job)))
    result = frame.copy()
    for number in batches[0]:
        if not 1 <= number <= frame.shape[1]:
            raise InputError("a signal is in the DataFrame's index: use .reset_index()")
        new, old = np.concatenate([batch[number] for batch in batches]), frame.iloc[:, number - 1]
        if old.dtype.kind != "f":
            old = old.astype(float if old.dtype.kind in "biu" else object)
        result.isetitem(number - 1, old.mask(~np.isnan(new), new).astype(old.dtype).array)
    return result


def cleaned_raw(raw: Any, job: Job) -> Any:
    result = raw.copy().load_data(verbose="error")
    for edit in edits_of(job).values():
        for block in edit.removed():
            for column, removed in zip(edit.columns, block.samples.T, strict=True):
                span = column, slice(block.first, block.end)
                result[span] = result[span][0] - removed
    return result


def open_epochs(epochs: Any) -> Recording:
    """Loads them. Each is a run of its own, with a gap as long as itself after it."""
    from mne import use_log_level

    with use_log_level("error"):
        data = epochs.load_data().get_data(copy=False)
    if not len(data):
        raise InputError("the Epochs are empty")
    step = 2 * data.shape[2]

    def read(columns: Sequence[int]) -> Iterator[Block]:
        return (Block(number * step, own[columns].T) for number, own in enumerate(data))

    track = info_track(epochs.info, len(data) * step, read)
    joins = [Annotation(at * step / track.rate_hz, "", joins=True) for at in range(1, len(data))]
    contents = Contents(format="Epochs", tracks=[track], annotations=joins.copy)
    return assemble({contents.format: contents}, {}, False)


def cleaned_epochs(epochs: Any, job: Job) -> Any:
    """Changes those that `open_epochs` was given. A baseline that was 0 stays 0."""
    data = epochs.get_data(copy=False)
    for edit in edits_of(job).values():
        removed = np.vstack([block.samples for block in edit.removed()])
        removed = removed.reshape(len(data), data.shape[2], -1).transpose(0, 2, 1)
        if epochs.baseline is not None:
            start_s, end_s = epochs.baseline
            if (within := (start_s <= epochs.times) & (epochs.times <= end_s)).any():
                removed = removed - removed[..., within].mean(axis=2, keepdims=True)
        data[:, edit.columns] -= removed
    return epochs


def cleaned_stream(streams: Sequence[Any], job: Job) -> Any:
    """One `Stream` of those of each of the recording's files."""
    copies, edits = [stream.copy() for stream in streams], edits_of(job)
    channels = [placed for stream in copies for placed in placed_traces(stream)]
    for track, placed in zip(job.recording.offsets_s, channels, strict=True):
        for trace, first, _ in placed if track in edits else ():
            removed = Interpolator(edits[track].removed(), 1).at(first + np.arange(len(trace)))
            kind = trace.data.dtype if trace.data.dtype.kind == "f" else np.dtype(float)
            trace.data = (trace.data - np.nan_to_num(removed[:, 0])).astype(kind)
            if "mseed" in trace.stats:
                trace.stats.mseed.encoding = f"FLOAT{8 * kind.itemsize}"
    return sum(copies[1:], copies[0])


# By the kind of object; None is an array.
CLEANED: dict[str | None, Callable[[Any, Job], Any]] = {
    None: cleaned_array,
    "DataFrame": cleaned_frame,
    "Raw": cleaned_raw,
    "Epochs": cleaned_epochs,
    "Stream": lambda stream, job: cleaned_stream([stream], job),
}
