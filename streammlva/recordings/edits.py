"""A recording less what was taken out of some channels: as tracks, and as its table's rows."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from streammlva.recordings.mixing import Interpolator
from streammlva.recordings.recording import Recording
from streammlva.recordings.tables.table import Table
from streammlva.recordings.track import ROW_NUMBER, Block, Track


class Edit(NamedTuple):
    """`removed` gives, each time that it is called, what to subtract from a track's `columns`."""

    columns: list[int]
    removed: Callable[[], Iterator[Block]]

    def beside(self, blocks: Iterator[Block]) -> Iterator[tuple[Block, np.ndarray]]:
        """Each block with what to subtract at its samples."""
        reader = Interpolator(self.removed(), len(self.columns))
        for block in blocks:
            yield block, np.nan_to_num(reader.at(np.arange(block.first, block.end)))


Edits = Mapping[Track, Edit]


def edited(recording: Recording, edits: Edits) -> Recording:
    tracks = {own: own for own in recording.offsets_s}
    tracks |= {own: replace(own, read=partial(_read, own, edit)) for own, edit in edits.items()}
    return Recording(
        {
            name: replace(contents, tracks=[tracks[own] for own in contents.tracks])
            for name, contents in recording.files.items()
        },
        [replace(channel, track=tracks[channel.track]) for channel in recording.channels],
        {tracks[own]: offset_s for own, offset_s in recording.offsets_s.items()},
    )


def _read(track: Track, edit: Edit, columns: Sequence[int]) -> Iterator[Block]:
    changed = [at for at, column in enumerate(columns) if column in edit.columns]
    parts = [edit.columns.index(columns[at]) for at in changed]
    for block, removed in edit.beside(track.read(columns)):
        samples = block.samples.astype(float)
        samples[:, changed] -= removed[:, parts]
        yield Block(block.first, samples)


def edited_cells(table: Table, edits: Edits) -> Iterator[dict[int, np.ndarray]]:
    """For each batch of the table, the new values by their column's number; NaN for no change."""
    numbers = [column.number for column in table.columns]
    readers = {track: _ByRow(track, edit) for track, edit in edits.items()}
    first = 0
    for batch in table.batches():
        cells = {}
        for track, reader in readers.items():
            removed = reader.take(first, first + len(batch))
            for column, own in zip(edits[track].columns, removed.T, strict=True):
                values = batch[:, numbers.index(number := track.positions[column])]
                cells[number] = np.where((own != 0) & np.isfinite(values), values - own, np.nan)
        first += len(batch)
        yield cells


class _ByRow:
    """What an edit removes at each row of the table that its track came from."""

    def __init__(self, track: Track, edit: Edit) -> None:
        self._pieces = edit.beside(track.read([ROW_NUMBER]))
        self._held = np.empty((0, 1 + len(edit.columns)))

    def take(self, first: int, end: int) -> np.ndarray:
        parts = [self._held]
        while not (len(parts[-1]) and parts[-1][-1, 0] >= end) and (
            own := next(self._pieces, None)
        ):
            parts.append(np.hstack([own[0].samples, own[1]]))
        held = np.vstack(parts)
        self._held = held[max(0, int(np.searchsorted(held[:, 0], end)) - 1) :]
        rows, wanted = held[:, 0], np.arange(first, end)
        if not len(rows):
            return np.zeros((len(wanted), held.shape[1] - 1))
        removed = np.column_stack([np.interp(wanted, rows, own, 0, 0) for own in held.T[1:]])
        # Only rows of uneven times, which were interpolated onto the grid, lie between samples.
        return removed if (rows % 1).any() else removed * np.isin(wanted, rows)[:, None]
