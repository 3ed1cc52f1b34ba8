"""BIOPAC's AcqKnowledge files, through bioread."""

import logging
import struct
import zlib
from collections.abc import Iterator, Sequence
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from streammlva.errors import InputError, import_extra
from streammlva.recordings.hints import Hints
from streammlva.recordings.marks import join_warnings
from streammlva.recordings.tables.roles import is_auxiliary
from streammlva.recordings.track import BLOCK_VALUES, Annotation, Block, Contents, Track

_DAMAGE = (
    ValueError,
    IndexError,
    AttributeError,
    TypeError,
    ArithmeticError,
    struct.error,
    zlib.error,
)


def read_biopac(path: Path, hints: Hints) -> Contents:
    bioread = import_extra("bioread", "biopac", f"{path} is an AcqKnowledge file, which")
    logging.getLogger("bioread").setLevel(logging.CRITICAL)  # it prints what it then raises
    try:
        with path.open("rb") as file:
            loaded = bioread.read(file)
        channels = loaded.channels
    except _DAMAGE as error:
        raise InputError(f"{path} is not a whole AcqKnowledge file: save it again") from error
    events = [_annotation(own, loaded.samples_per_second) for own in loaded.event_markers or ()]
    contents = Contents(format="AcqKnowledge", tracks=[], annotations=events.copy)
    contents.warnings += join_warnings(events)
    if loaded.event_markers is None:  # they follow the samples
        contents.warnings.append("its markers cannot be read, so it may be cut off")
    grids = [(own.samples_per_second, len(own.raw_data)) for own in channels]
    for rate_hz, length in dict.fromkeys(grid for grid in grids if grid[1]):
        members = [at for at, grid in enumerate(grids) if grid == (rate_hz, length)]
        own = [channels[at] for at in members]
        track = Track(
            labels=[channel.name.strip() for channel in own],
            units=[channel.units.strip() for channel in own],
            rate_hz=float(f"{rate_hz:.12g}"),
            length=length,
            read=partial(_blocks, own),
            auxiliary=frozenset(at for at, channel in enumerate(own) if is_auxiliary(channel.name)),
            positions=members,
        )
        contents.tracks.append(track)
    return contents


def _annotation(marker: Any, rate_hz: float) -> Annotation:
    """bioread gives the number of a sample before the first without its sign."""
    time_s = float(marker.time_index - (marker.sample_index >= 2**31) * 2**32 / rate_hz)
    label = marker.text or (marker.type if marker.type_code else "marker")
    return Annotation(time_s, label, joins=marker.type_code == "apnd" and time_s > 0)


def _blocks(channels: Sequence[Any], columns: Sequence[int]) -> Iterator[Block]:
    """Scaled a piece at a time, since the stored integers take a quarter of the memory."""
    wanted, step = [channels[column] for column in columns], BLOCK_VALUES // len(channels)
    for first in range(0, len(channels[0].raw_data), step):
        pieces = [
            own.raw_data[first : first + step].astype(float) * own.raw_scale_factor + own.raw_offset
            for own in wanted
        ]
        yield Block(first, np.column_stack(pieces))
