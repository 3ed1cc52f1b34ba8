"""Reads what a caller holds in memory as a file's reader would."""

import sys
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from streammlva.clocks.chunk import as_rows
from streammlva.errors import InputError
from streammlva.recordings.formats.frame import frame_contents
from streammlva.recordings.formats.mne_raw import raw_contents
from streammlva.recordings.formats.seismic import stream_contents
from streammlva.recordings.hints import Hints
from streammlva.recordings.tables.table import HEAD_ROWS
from streammlva.recordings.track import BLOCK_VALUES, Block, Contents, Track
from streammlva.waveform.grid import MIN_WINDOWS

# By module and name, so that no library is imported only to ask.
_CLASSES = {
    "DataFrame": ("pandas", "DataFrame"),
    "Series": ("pandas", "Series"),
    "Raw": ("mne.io", "BaseRaw"),
    "Epochs": ("mne.epochs", "BaseEpochs"),
    "Stream": ("obspy", "Stream"),
}


def kind_of(data: object) -> str | None:
    """A key of `_CLASSES`, if the data is of one."""
    for kind, (module, name) in _CLASSES.items():
        if module in sys.modules and isinstance(data, getattr(sys.modules[module], name)):
            return kind
    if type(data).__name__ in ("DataFrame", "LazyFrame", "Table"):
        library = type(data).__module__.partition(".")[0]
        raise InputError(f"this table is of {library}: give a pandas one, as by .to_pandas()")
    return None


def contents_of(data: Any, hints: Hints, name: str = "the DataFrame") -> Contents:
    """Of a DataFrame, a `Raw` or a `Stream`."""
    if (kind := kind_of(data)) == "DataFrame":
        return _frame_contents(name, data, hints)
    contents = raw_contents(data, "MNE Raw") if kind == "Raw" else stream_contents(data, "Stream")
    if not contents.tracks:
        raise InputError(f"the {kind} holds no samples")
    check_own_rate(str(kind), contents.tracks[0].rate_hz, hints.rate_hz)
    return contents


def check_own_rate(kind: str, own_hz: float, given_hz: float | None) -> None:
    if given_hz is not None and not np.isclose(given_hz, own_hz, rtol=1e-9, atol=0):
        raise InputError(f"the {kind} is at {own_hz:g} Hz: leave out rate_hz")


def _frame_contents(name: str, frame: Any, hints: Hints) -> Contents:
    if len(frame) < min(MIN_WINDOWS, frame.shape[1]):
        raise InputError(
            f"{name} has {len(frame)} rows and {frame.shape[1]} columns: if time runs along "
            "its columns, transpose it (.T)"
        )

    def pieces() -> Iterator[Any]:
        step = max(HEAD_ROWS, BLOCK_VALUES // max(1, frame.shape[1]))  # each column costs a call
        return (frame.iloc[at : at + step] for at in range(0, len(frame), step))

    return frame_contents(name, "DataFrame", pieces, hints)


def array_contents(what: str, samples: ArrayLike, rate_hz: float | None) -> Contents:
    """The samples as they stand, with no labels."""
    rows = rows_of(what, samples)
    if rate_hz is None:
        raise InputError(f"{what} needs its sample rate: give rate_hz")

    def read(columns: Sequence[int]) -> Iterator[Block]:
        step = max(1, BLOCK_VALUES // rows.shape[1])
        return (Block(at, rows[at : at + step, columns]) for at in range(0, len(rows), step))

    blank = [""] * rows.shape[1]
    track = Track(labels=blank, units=blank, rate_hz=rate_hz, length=len(rows), read=read)
    return Contents(format="array", tracks=[track])


def rows_of(what: str, samples: ArrayLike) -> np.ndarray:
    """(n, channels) floats, with NaN for what is masked."""
    if getattr(getattr(samples, "dtype", None), "kind", "") == "c":
        raise InputError(f"{what} is complex: give its real part or its magnitude")
    rows = as_rows(what.removeprefix("sensor ").strip("'"), samples)
    if not rows.size:
        raise InputError(f"{what} holds no samples")
    # With more rows than this, it may be frames of many pixels.
    if len(rows) < min(MIN_WINDOWS, rows.shape[1]):
        raise InputError(
            f"{what} has {len(rows)} samples of {rows.shape[1]} channels: if time runs along its "
            "second axis, transpose it (.T) to (samples, channels)"
        )
    return rows
